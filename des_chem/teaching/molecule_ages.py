"""The ages of molecules along a trace, and the sum of their hazards, integrated.

A trace does not say which molecule leaves. That is no loss if all are of one age, if all leave, or if a fixed
lifetime takes the oldest. Otherwise the ages are unknown until the species next dies out.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from des_chem.engines.curves import open_curve
from des_chem.engines.state import State
from des_chem.expressions.tree import ONE, TIME, Expr, apply, rewrite, values_read
from des_chem.network.network import ClockGroup, Hazard, Population
from des_chem.teaching.history import History
from des_chem.teaching.internal_times import Climb

_MOST_INTEGRALS = 1_000_000  # For one reaction: one for each age in each interval.


class HazardClimb(NamedTuple):
    """`climb` stands still, with no firing, wherever it cannot be followed. `gap` says why, if it does."""

    climb: Climb
    gap: str
    is_resolved: bool  # Whether rounding of the times is too small to matter.


def hazard_climb(
    history: History, population: Population, hazard: Hazard, longest: float = math.inf
) -> HazardClimb:
    """Σ ∫hazard ds over the molecules. `longest` bounds the time between points."""
    reads, last = values_read(hazard.rate), len(history.times) - 1
    changes = [history.steps(index)[0] for index in (population.species, *reads)]
    changes += [np.array(history.firings[k], int) for k in population.channels]
    moments = np.unique(np.concatenate([*changes, [last]]))
    starts, ends = history.times[moments[:-1]].tolist(), history.times[moments[1:]].tolist()
    values = {index: history.values(index, moments).tolist() for index in reads}
    fires = np.isin(moments[1:], history.firings[hazard.channel]).tolist()
    molecule, spent, gap, is_resolved = _Molecule(history, hazard), 0, "", True
    points: list[tuple[float, float, float, bool, bool]] = []
    for n, cohorts in enumerate(_cohorts(history, population, moments[:-1])):
        start, end, spent = starts[n], ends[n], spent + len(cohorts or ())
        if cohorts is None or spent > _MOST_INTEGRALS:
            points.append((start, 0.0, 0.0, True, False))
            gap = gap or _why_unknown(history, population, start, n, is_too_long=cohorts is not None)
            continue
        molecule.read({index: column[n] for index, column in values.items()})
        times = np.linspace(start, end, 2 + int((end - start) / longest)).tolist()
        areas = sum(
            (count * molecule.areas(birth, times, count) for birth, count in cohorts.items()),
            np.zeros(len(times) - 1),
        )
        speed = sum(count * molecule.hazard(birth, start) for birth, count in cohorts.items())
        is_off = not areas.any()
        if fires[n]:
            blur = 4 * math.ulp(end)
            near = [count * molecule.hazard(b, end + x) for b, count in cohorts.items() for x in (0, blur)]
            is_off, is_resolved = is_off and not any(near), is_resolved and sum(near) * blur < 0.01
        points += [
            (t, area, speed, is_off, fires[n] and place == len(areas) - 1)
            for place, (t, area) in enumerate(zip(times, areas, strict=False))
        ]
    at, areas, speeds, off, fired = map(np.array, zip(*points, strict=True))
    internal, firings = np.append(0.0, np.cumsum(areas)), np.flatnonzero(fired) + 1
    climb = Climb(np.append(at, ends[-1]), internal, speeds, np.zeros(len(at), bool), off, firings)
    return HazardClimb(climb, gap, is_resolved)


def _why_unknown(history: History, population: Population, time: float, n: int, is_too_long: bool) -> str:
    name = history.network.species[population.species]
    if is_too_long:
        return f"after t = {time:.6g} there are too many ages to follow. Shorten the trace"
    if n == 0:
        return f"the trace does not hold the ages of {name} at its snapshot"
    return f"the trace does not say which {name} left at t = {time:.6g}, so their ages are unknown"


def _cohorts(
    history: History, population: Population, moments: np.ndarray
) -> Iterator[Counter[float] | None]:
    """From each of `moments`, how many molecules have each time of birth; or None if that is unknown."""
    counts, times = history.values(population.species, moments).astype(int).tolist(), history.times[moments]
    leavers = [k for k, _ in population.lifetimes] + [h.channel for h in population.hazards if h.consumes]
    fixed = [k for k, wait in population.lifetimes if isinstance(wait, Expr) and history.is_constant(wait)]
    leaves, oldest_leaves = (
        np.isin(moments, [moment for k in channels for moment in history.firings[k]]).tolist()
        for channels in (leavers, fixed)
    )
    cohorts: Counter[float] | None = None
    if isinstance(population.ages, tuple) and not history.from_snapshot:
        cohorts = Counter(float(times[0] - age) for age in population.ages)
    elif not (history.from_snapshot and counts[0]):
        cohorts = +Counter({float(times[0] - (population.ages or 0.0)): counts[0]})
    yield cohorts
    for n in range(1, len(moments)):
        staying = min(counts[n - 1] - leaves[n], counts[n])
        if staying <= 0:
            cohorts = Counter()
        elif cohorts is not None and (gone := counts[n - 1] - staying):
            if len(cohorts) == 1 or (gone == 1 and oldest_leaves[n]):
                cohorts -= Counter({min(cohorts): gone})
            else:
                cohorts = None
        if cohorts is not None and counts[n] > staying:
            cohorts[float(times[n])] += counts[n] - max(staying, 0)
        yield cohorts


class _Molecule:
    """The hazard as a curve in age, for the integrator of rates in time. The birth is one more value."""

    def __init__(self, history: History, hazard: Hazard) -> None:
        self._state = state = State(history.network, history.start, 0, 0)
        state.values.insert(-1, 0.0)
        time = apply("add", Expr("value", value=len(state.values) - 2), TIME)
        rate = rewrite(hazard.rate, lambda x: TIME if x.op == "age" else time if x == TIME else x)
        self._curve = open_curve(state, ClockGroup(rate, {hazard.channel: ONE}, True))
        self._youngest = math.ulp(history.times[-1])  # A hazard may be infinite at age 0.

    def read(self, values: dict[int, float]) -> None:
        for index, value in values.items():
            self._state.values[index] = value

    def hazard(self, birth: float, time: float) -> float:
        self._state.values[-2] = birth
        return max(0.0, self._curve.at(max(time - birth, self._youngest)))

    def areas(self, birth: float, times: list[float], molecules: int) -> np.ndarray:
        """∫hazard between each two of `times`."""
        curve, self._state.values[-2] = self._curve, birth
        age, *ages = [max(time - birth, self._youngest) for time in times]
        areas, end = np.zeros(len(ages)), age
        for n, goal in enumerate(ages):
            while age < goal:
                if age == end:
                    self._state.now = birth + age  # For the message of a fault.
                    curve.renew(age, molecules, 1 / molecules)
                    end = curve.end
                reached = min(goal, end)
                areas[n] += max(0.0, curve.integral(reached) - curve.integral(age))
                age = reached
        return areas
