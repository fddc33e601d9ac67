"""The unit of work: some consecutive rows of a call."""

import math
from collections.abc import Iterator
from itertools import groupby, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from des_chem.engines.job import Batch
from des_chem.ensembles.plan import Plan, Work
from des_chem.errors import ModelError
from des_chem.network.origin import Beginning
from des_chem.network.start_table import StartTable
from des_chem.results.tally import Tally

MANY_TASKS = 128
_MOST_NUMBERS = 1 << 20  # That one task holds, so that its output stays in the processor's cache.
_MOST_TALLIED = _MOST_NUMBERS // 4  # Tallying makes several copies.
# With this many runs, a point of a sweep is worth tasks of its own, whose runs can share one start.
_MANY_RUNS = 1024


class Task(NamedTuple):
    rows: range  # See `RunStarts`.
    bins: int | None  # If set, only a tally comes back,
    block: int = 0  # with moments for each block of this many runs, or for all.


class Piece(NamedTuple):
    """The finished runs of a task, and what kept it from finishing the others."""

    task: Task
    rows: range | np.ndarray
    outputs: dict[str, np.ndarray]  # (rows, times)
    per_run: dict[str, np.ndarray]
    tallies: list[Tally]  # One, if it was asked for and any run finished.
    error: BaseException | None
    failed_row: int
    ends: StartTable | None = None  # For a snapshot.


def numbers_per_run(plan: Plan, bins: int | None) -> float:
    job, readout, _ = plan.work
    numbers = len(job.times) * (len(readout.outputs) + len(job.species) + len(job.parameters)) / 2 + 4
    if not plan.is_uniform or job.keeps_ends or _joins_points(plan, bins):
        numbers += len(job.network.initial) + 8 * len(job.network.channels) * (plan.resumes or job.keeps_ends)
    return numbers


def _joins_points(plan: Plan, bins: int | None) -> bool:
    """Whether a task may hold several points of a sweep."""
    is_few = plan.points > 1 and len(plan.starts.runs) < _MANY_RUNS
    return is_few and bins is None and not plan.firsts.clocks_differ(plan.work.job.network)


def tasks_for_a_cluster(runs: int) -> int:
    """More runs make both more tasks and longer ones: 1,400 tasks of 700 for a million."""
    return max(MANY_TASKS, math.isqrt(2 * runs))


def split(plan: Plan, bins: int | None, workers: int | None, number: int, multiple: int) -> Iterator[Task]:
    """Tasks whose runs are a `multiple` in number.

    For a known number of `workers` they shrink towards the end, so that they are few and all workers
    finish together. Otherwise they are equal, and about `number` unless that would make them too large.
    """
    left = len(plan.rows)
    largest = (_MOST_NUMBERS if bins is None else _MOST_TALLIED) / numbers_per_run(plan, bins)
    # Lanes stand idle at the end of a task, so they get several runs each if there are enough.
    least = min(4 * multiple, left / workers) if workers and multiple > 1 else 1
    size, stretch = left / number, left if _joins_points(plan, bins) else len(plan.starts.runs)
    for first in plan.rows[::stretch]:
        rows = range(first, first + stretch)
        while rows:
            if workers:
                size = max(left / (2 * workers - 1), least)
            task = Task(rows[: multiple * math.ceil(min(size, largest) / multiple)], bins)
            rows, left = rows[len(task.rows) :], left - len(task.rows)
            yield task


def joined(plan: Plan, tasks: Iterator[Task], most: int) -> Iterator[Task]:
    """Up to `most` equal tasks of a summary as one, which is set up once and gives the same moments."""
    for _, group in groupby(tasks, lambda task: task.rows.start // len(plan.starts.runs)):
        for first in group:
            fitting = int(_MOST_TALLIED / numbers_per_run(plan, first.bins) / len(first.rows))
            *_, last = first, *islice(group, max(min(most, fitting) - 1, 0))  # noqa: B031
            yield first._replace(rows=range(first.rows.start, last.rows.stop), block=len(first.rows))


def perform_here(plan: Plan, task: Task, stop: np.ndarray | int) -> Piece:
    if plan.is_uniform and (plan.points == 1 or task.rows == range(plan.points) == plan.rows):
        first = plan.starts.runs.start + task.rows.start
        runs = np.arange(first, first + len(task.rows)) if plan.points == 1 else np.full(plan.points, first)
        return _perform(plan.work, task, runs, plan.firsts, None, stop)
    return perform(plan.work, task, plan.beginning(task.rows), stop)


def perform(work: Work, task: Task, beginning: Beginning, stop: np.ndarray | int) -> Piece:
    """If the start of some run is refused, it does the runs before that."""
    network = work.job.network
    sound, refused, starts, refusal = 0, len(task.rows), None, None
    try:
        starts, sound = beginning.starts(network), refused
    except ModelError as raised:
        refusal = raised
    while refused - sound > 1:
        try:
            starts = beginning.first(middle := (sound + refused) // 2).starts(network)
            sound = middle
        except ModelError as raised:
            refused, refusal = middle, raised
    if starts is None:
        return Piece(task, range(0), {}, {}, [], refusal, task.rows.start)
    return _perform(work, task, beginning.indices[:sound], starts, refusal, stop)


def _perform(
    work: Work,
    task: Task,
    runs: np.ndarray,
    starts: StartTable,
    refusal: BaseException | None,
    stop: np.ndarray | int,
) -> Piece:
    job, readout, choice = work
    choice.run_batch(job, batch := Batch.empty(job, runs, starts), stop)
    places: Any = slice(None)
    rows: Any = task.rows[: len(runs)]
    failed, error = rows.stop, refusal
    if np.count_nonzero(batch.finished) < len(runs):
        places = np.flatnonzero(batch.finished)
        rows, failed, error = rows.start + places, rows[int(batch.finished.argmin())], batch.error
    firsts = starts.values[places] if len(starts) > 1 else starts.values
    outputs = readout.read(firsts, batch.counts[:, places], batch.parameters[:, places], job.times)
    per_run = {name: getattr(batch, name)[places] for name in ("events", "stop_times", "draws", "discards")}
    if task.bins is None:
        return Piece(task, rows, outputs, per_run, [], error, failed, batch.ends)
    done = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
    edges = np.searchsorted(done, [*task.rows[:: task.block or len(task.rows)], task.rows.stop])
    blocks = [slice(start, end) for start, end in pairwise(edges) if start < end]
    tallies = [Tally.of(outputs, per_run, job.times, task.bins, blocks)] if blocks else []
    return Piece(task, rows, {}, {}, tallies, error, failed)
