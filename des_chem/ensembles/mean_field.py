"""The large-number limit of a model."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from des_chem.engines.mean_field.assembly import Assembly, assemble
from des_chem.engines.mean_field.course import Course
from des_chem.ensembles.plan import as_sweep, as_times, check_fits, sweep_axes
from des_chem.ensembles.readout import as_record, readout_for
from des_chem.errors import DesChemError, ModelError
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import values_read
from des_chem.model import Model
from des_chem.model.arguments import as_tolerance, length_of
from des_chem.network.network import Network
from des_chem.network.origin import Origin
from des_chem.network.start import is_state, start_of
from des_chem.results.result import Result
from des_chem.results.statistics import MEAN_FIELD


def mean_field(
    model: Model,
    times: float | ArrayLike,
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    sweep: Mapping[str, ArrayLike] | None = None,
    record: Iterable[str] | None = None,
    tolerance: float | None = None,
    start: float = 0.0,
) -> Result:
    """Solve the equations that `model` follows when its counts are large.

    Those are rate equations, with delays and convolutions where the model has delays, lifetimes or ages. The
    result holds floats and has no axis of runs. What has no such limit is refused by name.

    Args:
        model: The model.
        times: An end time, for 101 points from the start, or any increasing sequence.
        parameters: Values that replace the model's, for this call.
        initial: Amounts and values of variables that replace the model's. Amounts need not be whole.
        sweep: Values to try for parameters or initial amounts, in every combination. Each name adds a
            leading axis to the result.
        record: The species, variables, observables and parameters to keep; by default, all but parameters.
        tolerance: The relative error allowed in each step, from 1e-12 to 1e-2; by default, the model's.
        start: The time to start from. Times are absolute.
    """
    sweep = as_sweep(sweep)
    origin = Origin(model, start, parameters, initial, sweep)
    if origin.snapshot:
        raise ModelError("start is a snapshot, which holds runs. Give a time, with the amounts in initial=.")
    times = as_times(times, origin.time)
    tolerance = as_tolerance(model.tolerance if tolerance is None else tolerance)
    assembly = model._opened(origin.parameters, origin.initial, sweep)._derive(assemble)
    network = assembly.equations.network
    outputs, recorded = _outputs(assembly, as_record(record))
    shape = tuple(map(length_of, sweep.values()))
    check_fits(
        len(times) * (math.prod(shape) * len(outputs) + assembly.size), "the result", "Ask for less of it."
    )
    axes = sweep_axes(network, sweep, {*origin.parameters, *origin.initial})

    table = np.empty((len(outputs), math.prod(shape), len(times)))
    events, stop_times, firsts = [], [], []
    for place, point in enumerate(product(*axes.values())):
        given: list[dict[str, Any]] = [dict(origin.parameters), dict(origin.initial)]
        for name, amount in zip(axes, point, strict=True):
            given[is_state(network, network.index[name])][name] = amount
        try:
            first = start_of(network, given[0], given[1], origin.time)
            with np.errstate(all="ignore"):
                (course := Course(assembly, first, times, recorded, tolerance)).run()
        except DesChemError as error:
            if axes:
                error.args = (
                    f"{error} (at {', '.join(f'{n} = {v}' for n, v in zip(axes, point, strict=True))})",
                )
            raise
        columns = dict(zip(recorded, course.outputs.T, strict=True))
        for row, (name, (formula, constant)) in enumerate(outputs.items()):
            if constant:
                table[row, place] = constant(first.values)
            elif formula.op == "value":
                table[row, place] = columns[formula.value]
            else:
                table[row, place] = evaluate_arrays(formula, columns, times)
                if mixed := course.mixed.get(name):
                    table[row, place, list(mixed)] = list(mixed.values())
        events.append(course.triggers.events if course.triggers else 0)
        stop_times.append(course.stop_time)
        firsts.append([first.values[network.index[name]] for name in network.own_parameters])
    alike = zip(network.own_parameters, zip(*firsts, strict=True), strict=True)
    return Result(
        model_name=network.name,
        times=times,
        start_time=origin.time,
        sweep={name: np.array(values) for name, values in axes.items()},
        seed=0,
        parameters={name: values[0] for name, values in alike if len(set(values)) == 1},
        engine="scipy",
        engine_reason=f"the mean field is solved to a tolerance of {tolerance:g}",
        method=MEAN_FIELD,
        _data=dict(zip(outputs, table.reshape(len(outputs), *shape, len(times)), strict=True)),
        runs=None,
        events=np.array(events).reshape(shape),
        stop_times=np.array(stop_times).reshape(shape),
        draws=np.zeros(shape, int),
        discards=np.zeros(shape, int),
    )


def _outputs(assembly: Assembly, names: tuple[str, ...] | None) -> tuple[dict[str, Any], list[int]]:
    """For each, its formula and, if it never changes, an evaluator; and the values to record for the rest."""
    equations = assembly.equations
    if (found := (latest := equations.network.derive(_latest)).get(names)) is None:
        outputs, read = {}, set()
        for name, exact in readout_for(
            equations.network, names, equations.network.fractional
        ).outputs.items():
            can_change = equations.can_change(formula := equations.observables.get(name, exact))
            outputs[name] = formula, None if can_change else evaluator(formula)
            read |= values_read(formula) if can_change else set()
        latest.clear()
        found = latest[names] = outputs, sorted(read)
    return found


def _latest(network: Network) -> dict[Any, Any]:
    return {}
