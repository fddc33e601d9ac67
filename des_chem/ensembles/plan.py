"""A call's arguments, checked and turned into a job and the starts of its runs."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from des_chem.coercion import as_mapping, scalar
from des_chem.engines.job import Job, as_limit, as_seed
from des_chem.ensembles.choice import DEFAULT_METHOD, Choice, choose
from des_chem.ensembles.per_run import RunStarts, fitted, numbering, rows_for
from des_chem.ensembles.readout import Readout, as_record, readout_for
from des_chem.ensembles.tau_leaping import TauLeaping
from des_chem.errors import ModelError, suggest
from des_chem.free_memory import shortage
from des_chem.model.arguments import as_numbers, check_increasing, length_of
from des_chem.network.network import Network
from des_chem.network.origin import Beginning, Origin
from des_chem.network.snapshot import Snapshot
from des_chem.network.start import as_overrides, as_values_of, followers
from des_chem.network.start_table import StartTable, differing_columns

_STEPS = np.arange(101.0)  # Of the output times, if only the end is given.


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
    method: str | TauLeaping
    max_events: int | None
    keeps_ends: bool = False


class Work(NamedTuple):
    """All that a worker needs, beside how its runs begin."""

    job: Job
    readout: Readout
    choice: Choice


@dataclass
class Plan:
    work: Work
    starts: RunStarts
    sweep: dict[str, np.ndarray]
    firsts: StartTable  # The start of the first run of each point of the sweep.
    time: float
    varying: frozenset[int]  # The values that may differ between the starts of one point.
    goes_on: bool  # Whether the runs are those of a snapshot, with their own randomness.

    def __post_init__(self) -> None:
        self.points = len(self.firsts)
        self.rows = range(self.points * len(self.starts.runs))  # See `RunStarts`.
        self.resumes = self.starts.past_rows is not None
        self.is_uniform = not (self.starts.columns or self.resumes)  # Whether a point's runs start alike.

    def beginning(self, rows: range) -> Beginning:
        return self.starts.beginning(self.work.job.network, rows)

    def narrowed(self, name: str, values: np.ndarray) -> np.ndarray:
        """The amounts of a boundary species are integers, like any others, if all are whole."""
        network = self.work.job.network
        is_boundary = network.index.get(name) in network.fractional and values.dtype == float
        whole = is_boundary and np.all((values % 1 == 0) & (values < 2.0**63))
        return values.astype(np.int64) if whole else values

    def swept_values(self, point: int) -> dict[str, Any]:
        places = (
            np.unravel_index(point, [len(values) for values in self.sweep.values()]) if self.sweep else ()
        )
        return {
            name: values[place].item()
            for (name, values), place in zip(self.sweep.items(), places, strict=True)
        }

    def describe(self, point: int | None = None) -> dict[str, Any]:
        """What a Result or a Summary says about itself: that of one point of the sweep, or of all."""
        job, _, choice = self.work
        network, first, varying = job.network, self.firsts.values[point or 0].tolist(), self.varying
        if point is None and self.points > 1:
            varying = varying.union(differing_columns(self.firsts.values))
        indices = {name: network.index[name] for name in network.own_parameters}
        return {
            "model_name": network.name,
            "times": job.times,
            "start_time": self.time,
            "seed": job.seed,
            "parameters": {name: first[index] for name, index in indices.items() if index not in varying},
            "engine": choice.engine,
            "engine_reason": choice.reason,
            "method": choice.method,
            "epsilon": choice.epsilon,
        } | ({} if point is None else {"selected": self.swept_values(point)})


def make_plan(
    origin: Origin, request: Request, check_size: Callable[[int, int], None] = lambda points, outputs: None
) -> Plan:
    """`check_size` may refuse the number of points and outputs, before any point is made."""
    network, snapshot, runs = origin.network, origin.snapshot, request.runs
    choice = choose(network, request.engine, request.method)
    if choice.method != DEFAULT_METHOD and (snapshot or request.keeps_ends):
        raise ModelError(f"method={choice.method!r} has no snapshots. Leave out method=.")
    record, sweep = as_record(request.record), _sweep_from(origin, request.sweep)
    readout = readout_for(network, record, frozenset())
    points = math.prod(map(length_of, sweep.values()))
    if sweep:
        remedy = "Sweep fewer values at a time; every combination of them is a point."
        check_fits(points * (10 + 5 * len(network.initial)), f"a sweep of {points:,} points", remedy)
    check_size(points, len(readout.outputs))
    if request.keeps_ends:
        numbers = 40 + 5 * len(network.initial) + 20 * len(network.channels)
        check_fits(points * len(runs) * numbers, f"a snapshot of {points * len(runs):,} runs", "Do fewer.")
    columns = fitted(network, request.per_run, runs, request.may_select)
    for name in columns.keys() & {*origin.parameters, *origin.initial, *request.sweep}:
        raise ModelError(f"{name!r} is in per_run, and is also set or swept. Give it in one place.")
    is_inherited = bool(snapshot and snapshot._sweep)
    axes = sweep_axes(network, sweep, set() if is_inherited else {*origin.parameters, *origin.initial})

    branches = origin.branches(request.seed)
    seed = snapshot.seed if snapshot and not branches else as_seed(request.seed)
    past_rows = _past_rows(snapshot, request, branches) if snapshot else None
    swept = (
        {} if is_inherited else {network.index[n]: np.array(as_values_of(network, n, axes[n])) for n in axes}
    )
    fixed = as_overrides(network, origin.parameters, origin.initial)
    past = snapshot._states if snapshot else origin.time
    starts = RunStarts(runs, seed, branches, past, past_rows, fixed, swept, columns)
    first_rows = range(0, points * len(runs), len(runs)) if points > 1 else range(1)
    firsts = starts.beginning(network, first_rows)._replace(seed=None).starts(network)
    for point in range(points if firsts.clocks_differ(network) else 1):
        firsts.clocks(network, point)  # This checks them.

    varying = _varying(network, starts)
    if real := [
        x for x in network.fractional if x in varying or (firsts.values[:, x] != firsts.counts[:, x]).any()
    ]:
        readout = readout_for(network, record, frozenset(real))
    limit, goes_on = as_limit(request.max_events), bool(snapshot) and not branches
    job = Job(network, seed, request.times, readout.species, readout.parameters, limit, request.keeps_ends)
    sweep = {name: np.array(values) for name, values in axes.items()}
    return Plan(Work(job, readout, choice), starts, sweep, firsts, origin.time, varying, goes_on)


def as_times(times: Any, start: float) -> np.ndarray:
    if not isinstance(times := scalar(times), np.ndarray) and isinstance(times, Real):
        if not start < float(times) < math.inf:
            raise ModelError(
                f"the end time is {times}. Give a finite time above {start:.17g}, or a sequence of times."
            )
        # As `np.linspace` has them, in a tenth of its time.
        end, times = times, _STEPS * ((float(times) - start) / _STEPS[-1]) + start
        times[-1] = end
    if type(times) is np.ndarray and times.dtype == float and times.ndim == 1 and len(times):
        is_increasing = np.count_nonzero(times[1:] > times[:-1]) == len(times) - 1
        if is_increasing and start <= times[0] and times[-1] < math.inf:
            return times.copy()
    points = as_numbers(times, "times", least=0)
    check_increasing(points, "times")
    if points[0] < start:
        raise ModelError(f"times begins at {points[0]}, before the start at {start}. Times are absolute.")
    return np.array(points)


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


def sweep_axes(network: Network, sweep: Mapping[str, Any], fixed: set[str]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in sweep.items():
        if not network.has(name):
            hint = suggest(name, network.settable)
            raise ModelError(f"sweep names {name!r}, which is no species or parameter. {hint}")
        if name in fixed:
            raise ModelError(f"{name!r} is both swept and set. Give it in one place.")
        if not as_numbers(values, f"the sweep of {name}"):
            raise ModelError(f"the sweep of {name} is empty. Give at least one value.")
        # Floats among them must not round a large count.
        axes[name] = list(map(scalar, np.asarray(values, object)))
    return axes


def _past_rows(snapshot: Snapshot, request: Request, branches: bool) -> np.ndarray:
    """Which of its states each run of each point begins from."""
    states: np.ndarray = np.arange(len(snapshot._states))
    distinct = 1
    if snapshot.runs is None:
        states = states.reshape(-1, 1)
    else:
        rows = rows_for(request.runs, numbering(snapshot), request.may_select, "the snapshot")
        states, runs = states.reshape(-1, len(snapshot))[:, rows], snapshot.runs[rows]
        distinct = len(runs) if branches or np.all(runs[1:] > runs[:-1]) else len(np.unique(runs))
    if distinct < len(request.runs) and not branches:
        warnings.warn(
            f"{len(request.runs):,} runs go on from {distinct:,} of the snapshot with no seed, so the copies "
            "of a run share their randomness. Give seed= for independent futures.",
            stacklevel=4,
        )
    return states


def _varying(network: Network, starts: RunStarts) -> frozenset[int]:
    varying, past = {network.index[name] for name in starts.columns}, starts.past
    if isinstance(past, StartTable) and starts.past_rows is not None:
        overrides = {x: v for x, v in past.settings.overrides.items() if isinstance(v, np.ndarray)}
        for rows in starts.past_rows:
            span = slice(rows[0], rows[-1] + 1)
            varying.update(differing_columns(past.values[span, : network.one]))
            varying.update(
                index for index, values in overrides.items() if np.any(values[span] != values[span.start])
            )
    if not (varying := varying - starts.fixed.keys()):
        return frozenset()
    return frozenset(varying).union(index for index, _ in followers(network, varying, set(starts.fixed)))


def check_fits(numbers: float, what: str, remedy: str) -> None:
    if lack := shortage(8 * numbers):
        raise ModelError(f"{what} would take {lack}. {remedy}")
