"""A call's arguments, checked and turned into jobs."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from des_chem.coercion import as_mapping, scalar
from des_chem.engines.job import Job, as_limit, as_seed
from des_chem.ensembles.choice import DEFAULT_METHOD, Choice, choose
from des_chem.ensembles.per_run import RunStarts, fitted, numbering, rows_for
from des_chem.errors import ModelError, suggest
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import Expr, values_read
from des_chem.free_memory import shortage
from des_chem.model.arguments import as_names, as_numbers, check_increasing, length_of
from des_chem.network.network import Network
from des_chem.network.origin import Origin
from des_chem.network.start import Start, followers

_DEFAULT_POINTS = 101


class Request(NamedTuple):
    """The arguments that `simulate`, `summarize` and `trace` share, but for those in the `Origin`."""

    times: np.ndarray
    runs: range
    may_select: bool  # Whether `runs` may be some of those that an array holds.
    seed: int | None
    sweep: Mapping[str, Any]
    per_run: Mapping[str, Any]
    record: Iterable[str] | None
    engine: str
    method: str
    max_events: int | None
    keeps_ends: bool = False


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]  # One for each point of the sweep.
    sweep: dict[str, np.ndarray]
    outputs: dict[str, Expr]
    choice: Choice
    time: float
    varying: frozenset[int]  # The values that may differ between the starts of one job.
    goes_on: bool  # Whether the runs are those of a snapshot, with their own randomness.

    def job_for(self, point: int, runs: range) -> Job:
        job = self.jobs[point]
        if not isinstance(job.starts, RunStarts):
            return job
        return job._replace(starts=job.starts.part(job.network, runs))

    def counts_molecules(self, name: str) -> bool:
        network = self.jobs[0].network
        if name in network.whole_observables:
            return True
        index = network.index.get(name, math.inf)
        return index < len(network.species) and (
            index not in network.fractional or index in self.jobs[0].species
        )

    def narrowed(self, name: str, values: np.ndarray) -> np.ndarray:
        """The amounts of a boundary species are integers, like any others, if all are whole."""
        network = self.jobs[0].network
        is_boundary = network.index.get(name) in network.fractional and values.dtype == float
        whole = is_boundary and np.all((values % 1 == 0) & (values < 2.0**63))
        return values.astype(np.int64) if whole else values

    def read(
        self, job: Job, counts: np.ndarray, parameters: np.ndarray, times: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The outputs, from what an engine has recorded."""
        values: dict[int, Any] = dict(enumerate(job.start.values))
        values.update(zip((*job.species, *job.parameters), (*counts, *parameters), strict=True))
        return {
            name: _counted(expression, values)
            if self.counts_molecules(name)
            else np.broadcast_to(evaluate_arrays(expression, values, times), counts.shape[1:])
            for name, expression in self.outputs.items()
        }

    def swept_values(self, point: int) -> dict[str, Any]:
        places = (
            np.unravel_index(point, [len(values) for values in self.sweep.values()]) if self.sweep else ()
        )
        return {
            name: values[place].item()
            for (name, values), place in zip(self.sweep.items(), places, strict=True)
        }

    def describe_point(self, point: int) -> dict[str, Any]:
        return {**self.describe([point]), "selected": self.swept_values(point)}

    def describe(self, points: Iterable[int]) -> dict[str, Any]:
        """What a Result or a Summary of these points of the sweep says about itself."""
        first, *others = [self.jobs[point] for point in points]
        network = first.network
        indices = {name: network.index[name] for name in network.own_parameters}
        return {
            "model_name": network.name,
            "times": first.times,
            "start_time": self.time,
            "seed": first.seed,
            "parameters": {
                name: first.start.values[index]
                for name, index in indices.items()
                if index not in self.varying
                and all(job.start.values[index] == first.start.values[index] for job in others)
            },
            "engine": self.choice.engine,
            "engine_reason": self.choice.reason,
            "method": self.choice.method,
        }


def _counted(total: Expr, counts: Mapping[int, np.ndarray]) -> np.ndarray:
    """A count, or a sum of counts, in integers."""
    return (
        reduce(np.add, (_counted(term, counts) for term in total.args)) if total.args else counts[total.value]
    )


def make_plan(
    origin: Origin, request: Request, check_size: Callable[[int, int], None] = lambda points, outputs: None
) -> Plan:
    """`check_size` may refuse the number of points and outputs, before any point is made."""
    network, snapshot, runs = origin.network, origin.snapshot, request.runs
    choice = choose(network, request.engine, request.method)
    if request.method != DEFAULT_METHOD and (snapshot or request.keeps_ends):
        raise ModelError(f"method={request.method!r} has no snapshots. Leave out method=.")
    outputs, sweep = _outputs(network, request.record), _sweep_from(origin, request.sweep)
    points = math.prod(map(length_of, sweep.values()))
    remedy = "Sweep fewer values at a time; every combination of them is a point."
    check_fits(points * (40 + 5 * len(network.initial)), f"a sweep of {points:,} points", remedy)
    check_size(points, len(outputs))
    if request.keeps_ends:
        numbers = 500 + 5 * len(network.initial) + 20 * len(network.channels)
        check_fits(points * len(runs) * numbers, f"a snapshot of {points * len(runs):,} runs", "Do fewer.")
    columns = fitted(network, request.per_run, runs, request.may_select)
    for name in columns.keys() & {*origin.parameters, *origin.initial, *request.sweep}:
        raise ModelError(f"{name!r} is in per_run, and is also set or swept. Give it in one place.")
    is_inherited = bool(snapshot and snapshot._sweep)
    axes = _axes(network, sweep, set() if is_inherited else {*origin.parameters, *origin.initial})

    branches = origin.branches(request.seed)
    seed = snapshot.seed if snapshot and not branches else as_seed(request.seed)
    pasts, each = _pasts(origin, request, points, branches), []
    for past, values in zip(pasts, product(*axes.values()), strict=True):
        point = {} if is_inherited else dict(zip(axes, values, strict=True))
        counts = {name: point.pop(name) for name in list(point) if name in network.species}
        parameters, initial = {**origin.parameters, **point}, {**origin.initial, **counts}
        each.append(RunStarts(runs, seed, branches, past, parameters, initial, columns))
    starts = [own.part(network, runs[:1])(network, runs[0])._replace(moment=None) for own in each]

    varying = _varying(origin, pasts, columns)
    read = set().union(*map(values_read, outputs.values()))
    unsteady = network.assigned.union(varying, network.integrands)
    real = {x for x in network.fractional if x in unsteady or any(type(s.counts[x]) is float for s in starts)}
    species = tuple(sorted(index for index in read - real if index < len(network.species)))
    changing = tuple(sorted(unsteady.intersection(read).difference(species)))
    shared = seed, request.times, species, changing, as_limit(request.max_events)
    jobs = [
        Job(network, start, *shared, own if snapshot or columns else None, request.keeps_ends)
        for start, own in zip(starts, each, strict=True)
    ]
    sweep = {name: np.array(values) for name, values in axes.items()}
    return Plan(jobs, sweep, outputs, choice, origin.time, varying, bool(snapshot) and not branches)


def as_times(times: Any, start: float) -> np.ndarray:
    if isinstance(times := scalar(times), Real):
        if not start < float(times) < math.inf:
            raise ModelError(
                f"the end time is {times}. Give a finite time above {start:.17g}, or a sequence of times."
            )
        times = np.linspace(start, float(times), _DEFAULT_POINTS)
    points = as_numbers(times, "times", least=0)
    check_increasing(points, "times")
    if points[0] < start:
        raise ModelError(f"times begins at {points[0]}, before the start at {start}. Times are absolute.")
    return np.array(points)


def _outputs(network: Network, record: Iterable[str] | None) -> dict[str, Expr]:
    if record is None:
        record = network.recorded
    outputs = {}
    for name in as_names(record, "record"):
        if not network.has(name) and name not in network.observables:
            hint = suggest(name, [*network.own_species, *network.own_parameters, *network.observables])
            raise ModelError(f"record names {name!r}, which is no species, parameter or observable. {hint}")
        outputs[name] = network.observables.get(name) or Expr("value", value=network.index[name])
    return outputs


def as_sweep(sweep: Any) -> Mapping[str, Any]:
    if hasattr(sweep, "columns"):
        raise ModelError(
            "sweep is a table, but it tries every combination of its values, not rows. Give a mapping, or "
            "pass the table as per_run=."
        )
    return as_mapping(sweep, "sweep", "Give a mapping, as in {'k': [1, 2, 5]}.")


def _sweep_from(origin: Origin, sweep: Mapping[str, Any]) -> Mapping[str, Any]:
    """The snapshot of a sweep goes on at each of its points."""
    earlier = origin.snapshot._sweep if origin.snapshot else {}
    is_same = list(sweep) == list(earlier) and all(np.array_equal(sweep[n], earlier[n]) for n in sweep)
    if earlier and sweep and not is_same:
        raise ModelError(
            f"the snapshot is of a sweep of {', '.join(earlier)}, so it cannot have another. Leave out "
            "sweep=, or take one point, as in result.sel(...).snapshot."
        )
    return earlier or sweep


def _axes(network: Network, sweep: Mapping[str, Any], fixed: set[str]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in sweep.items():
        if not network.has(name):
            hint = suggest(name, [*network.own_species, *network.own_parameters])
            raise ModelError(f"sweep names {name!r}, which is no species or parameter. {hint}")
        if name in fixed:
            raise ModelError(f"{name!r} is both swept and set. Give it in one place.")
        if not as_numbers(values, f"the sweep of {name}"):
            raise ModelError(f"the sweep of {name} is empty. Give at least one value.")
        # Floats among them must not round a large count.
        axes[name] = list(map(scalar, np.asarray(values, object)))
    return axes


def _pasts(origin: Origin, request: Request, points: int, branches: bool) -> list[np.ndarray | Start | float]:
    """What the runs of each point begin from."""
    if not (snapshot := origin.snapshot):
        return [origin.time] * points
    if snapshot.runs is None:
        pasts, distinct = list(snapshot._states.flat), 1
    else:
        rows = rows_for(request.runs, numbering(snapshot), request.may_select, "the snapshot")
        pasts = list(snapshot._states.reshape(-1, len(snapshot))[:, rows])
        distinct = len(set(snapshot.runs[rows].tolist()))
    if distinct < len(request.runs) and not branches:
        warnings.warn(
            f"{len(request.runs):,} runs go on from {distinct:,} of the snapshot with no seed, so the copies "
            "of a run share their randomness. Give seed= for independent futures.",
            stacklevel=4,
        )
    return pasts if snapshot._sweep else pasts * points


def _varying(origin: Origin, pasts: list[Any], columns: Mapping[str, Any]) -> frozenset[int]:
    network, given = origin.network, {*origin.parameters, *origin.initial}
    fixed = {network.index[name] for name in given}
    varying = {network.index[name] for name in columns}
    for states in {id(past): past for past in pasts if isinstance(past, np.ndarray)}.values():
        first = np.array(states[0].values[: network.one])
        differs = np.zeros(len(first), bool)
        for state in {id(state): state for state in states}.values():
            differs |= first != state.values[: network.one]
            if state.settings != states[0].settings:
                varying.update(dict(state.settings.overrides.items() ^ states[0].settings.overrides.items()))
        varying.update(np.flatnonzero(differs).tolist())
    return frozenset(varying - fixed).union(index for index, _ in followers(network, varying - fixed, fixed))


def check_fits(numbers: float, what: str, remedy: str) -> None:
    if lack := shortage(8 * numbers):
        raise ModelError(f"{what} would take {lack}. {remedy}")
