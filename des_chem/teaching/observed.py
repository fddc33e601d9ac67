"""The columns of a trace that hold observables, worked out anew."""

from collections.abc import Iterator

import numpy as np

from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import reads_time, values_read
from des_chem.teaching.history import History
from des_chem.teaching.report import FAILED, OK, UNCHECKED, Finding


def check_observables(history: History) -> Iterator[Finding]:
    network, times, events = history.network, history.times[:-1], history.events
    moments = np.arange(len(times))
    for name, column in history.observed.items():
        subject, read = f"observable {name}", values_read(network.observables[name])
        integrands = {x: network.integrands[x] for x in read if x in network.integrands}
        if reason := history.lacks(read, *map(values_read, integrands.values())):
            yield Finding(subject, UNCHECKED, reason)
            continue
        if any(map(reads_time, integrands.values())):
            yield Finding(subject, UNCHECKED, "it integrates a function of time")
            continue
        values = {x: history.read(x, events, times[events]) for x in read}
        for x, integrand in integrands.items():
            waits = np.diff(times)
            values[x] = np.cumsum(
                np.where(waits > 0, history.evaluate(integrand, moments[:-1], 0.0), 0) * waits
            )[events - 1]
        expected = np.broadcast_to(
            evaluate_arrays(network.observables[name], values, times[events]), column.shape
        )
        slack = history.slack(expected)
        if len(wrong := np.flatnonzero(~np.isclose(column, expected, 1e-9, slack, equal_nan=True))):
            n, time = wrong[0], times[events[wrong[0]]]
            yield Finding(
                subject, FAILED, f"at t = {time:.10g}, it is {column[n]} and not {expected[n]:.15g}"
            )
        else:
            yield Finding(subject, OK, "it follows from the events")
