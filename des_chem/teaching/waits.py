"""Tests of random delays and of lifetimes.

A trace does not say which start an end belongs to, so single waits are hidden. Their sum is not: it is
the integral of the number under way. That tests the mean of a wait, and little of its shape.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from des_chem.clocks import Clock, Deterministic
from des_chem.clocks.base import stated
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.network.network import Population, Wait
from des_chem.teaching.evidence import log_evidence_of_total, p_value
from des_chem.teaching.history import History
from des_chem.teaching.report import OK, UNCHECKED, Finding
from des_chem.teaching.survival import survival_of


def check_waits(history: History) -> Iterator[Finding]:
    network = history.network
    for number, stage in enumerate(network.delays):
        subject = f"delay of {stage.transition.name}" + f", stage {stage.stage}" * (stage.stage > 0)
        if reason := history.lacks_timing(stage):
            yield Finding(subject, UNCHECKED, reason)
        elif not isinstance(stage.wait, Expr):
            starts, ends = history.stage_starts[number], history.stage_ends[number]
            yield _check_total(history, subject, [stage.wait], np.array(starts), np.array(ends))
    for population in network.populations:
        if population.lifetimes:
            yield _check_lifetimes(history, population)


def _check_lifetimes(history: History, population: Population) -> Finding:
    network, species = history.network, population.species
    subject = f"lifetime of {network.species[species]}"
    moments, counts = history.steps(species)
    deaths = np.array([moment for k, _ in population.lifetimes for moment in history.firings[k]], int)
    births = np.diff(counts, prepend=0).astype(int) + np.isin(moments, deaths)
    waits = [wait for _, wait in population.lifetimes]
    if reason := history.lacks([species]) or max(map(history.lacks_clock, waits)):
        return Finding(subject, UNCHECKED, reason)
    if counts[0] if history.from_snapshot else population.ages is not None:
        return Finding(subject, UNCHECKED, "its molecules start with ages")
    if (births < 0).any() or any(
        each.consumes and history.firings[each.channel] for each in population.hazards
    ):
        return Finding(
            subject, UNCHECKED, "other events take molecules away, and the trace does not say which"
        )
    # A molecule that its own reaction gives back is born again, with no change of the count.
    born = np.append(np.repeat(moments, births), np.setdiff1d(deaths, moments))
    return _check_total(history, subject, waits, history.times[born], history.times[deaths])


def _check_total(
    history: History, subject: str, waits: Sequence[Wait], starts: np.ndarray, ends: np.ndarray
) -> Finding:
    """Test the time spent waiting for the shortest of `waits`."""
    end, clocks = history.times[-1], [c for wait in waits if (c := _as_clock(history, wait)) is not None]
    if len(clocks) < len(waits) or any(stated(clock, "scripted") for clock in clocks):
        return Finding(subject, UNCHECKED, "it has no one distribution")
    if history.stopped:
        return Finding(subject, UNCHECKED, "this test needs an end that was fixed in advance")
    if not (starts < end).any():
        return Finding(subject, UNCHECKED, "none was started")
    laws = [survival_of(clock, subject, len(starts)) for clock in clocks]
    if len(starts) > (capacity := min(law.capacity for law in laws)):
        return Finding(
            subject, UNCHECKED, f"a sample of its clock can judge {capacity:,.0f}. Shorten the trace."
        )
    total = (end - starts).sum() - (end - ends).sum()
    evidence = log_evidence_of_total(
        lambda x: np.prod([law.beyond(x) for law in laws], axis=0), end - starts, total
    )
    detail = f"{len(starts):,} started and waited {total / len(starts):.4g} each so far; tests the mean only"
    return Finding(subject, OK, detail, p_value(evidence))


def _as_clock(history: History, wait: Wait) -> Clock | None:
    if not isinstance(wait, Expr):
        return history.start.bound(wait).clock
    if not history.is_constant(wait):
        return None
    length = evaluator(wait)(history.start.values)
    return Deterministic(mean=length) if length > 0 else None
