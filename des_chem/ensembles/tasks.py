"""The unit of work: some consecutive runs of one job."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, islice, pairwise
from typing import NamedTuple

import numpy as np

from des_chem.ensembles.plan import Plan
from des_chem.network.start import Start
from des_chem.results.tally import Tally

MANY_TASKS = 128
_MOST_NUMBERS = 1 << 20  # That one task holds, so that its output stays in the processor's cache.
_MOST_TALLIED = _MOST_NUMBERS // 4  # Tallying makes several copies.


class Task(NamedTuple):
    point: int  # Of the sweep.
    runs: range
    bins: int | None  # If set, only a tally comes back,
    block: int = 0  # with moments for each block of this many runs, or for all.


class Piece(NamedTuple):
    """The finished runs of a task, and what kept it from finishing the others."""

    task: Task
    runs: np.ndarray
    outputs: dict[str, np.ndarray]  # (runs, times)
    per_run: dict[str, np.ndarray]
    tallies: list[Tally]  # One, if it was asked for and any run finished.
    error: BaseException | None
    failed_run: int
    ends: Sequence[Start | None] = ()  # Of all the task's runs, for a snapshot.


def numbers_per_run(plan: Plan) -> float:
    job = plan.jobs[0]
    return len(job.times) * (len(plan.outputs) + len(job.species) + len(job.parameters)) / 2 + 4


def tasks_for_a_cluster(runs: int) -> int:
    """More runs make both more tasks and longer ones: 1,400 tasks of 700 for a million."""
    return max(MANY_TASKS, math.isqrt(2 * runs))


def split(
    plan: Plan, runs: range, bins: int | None, workers: int | None, number: int, multiple: int
) -> Iterator[Task]:
    """Tasks whose runs are a `multiple` in number.

    For a known number of `workers` they shrink towards the end, so that they are few and all workers
    finish together. Otherwise they are equal, and about `number` unless that would make them too large.
    """
    left = len(runs) * len(plan.jobs)
    largest = (_MOST_NUMBERS if bins is None else _MOST_TALLIED) / numbers_per_run(plan)
    # Lanes stand idle at the end of a task, so they get several runs each if there are enough.
    least = min(4 * multiple, left / workers) if workers and multiple > 1 else 1
    size = left / number
    for point in range(len(plan.jobs)):
        start = 0
        while start < len(runs):
            if workers:
                size = max(left / (2 * workers - 1), least)
            task = Task(
                point, runs[start : start + multiple * math.ceil(min(size, largest) / multiple)], bins
            )
            start, left = start + len(task.runs), left - len(task.runs)
            yield task


def joined(plan: Plan, tasks: Iterator[Task], most: int) -> Iterator[Task]:
    """Up to `most` equal tasks of a summary as one, which is set up once and gives the same moments."""
    for _, group in groupby(tasks, lambda task: task.point):
        for first in group:
            fitting = int(_MOST_TALLIED / numbers_per_run(plan) / len(first.runs))
            *_, last = first, *islice(group, max(min(most, fitting) - 1, 0))  # noqa: B031
            yield first._replace(runs=range(first.runs.start, last.runs.stop), block=len(first.runs))


def perform(plan: Plan, task: Task, stop: np.ndarray) -> Piece:
    job = plan.job_for(task.point, task.runs)
    batch = plan.choice.run_batch(job, task.runs, stop)
    rows = slice(None) if batch.finished.all() else np.flatnonzero(batch.finished)
    runs = np.arange(task.runs.start, task.runs.stop)[rows]
    outputs = plan.read(job, batch.counts[:, rows], batch.parameters[:, rows], job.times)
    per_run = {name: getattr(batch, name)[rows] for name in ("events", "stop_times", "draws", "discards")}
    failed_run = task.runs[int(batch.finished.argmin())]
    if task.bins is None:
        return Piece(task, runs, outputs, per_run, [], batch.error, failed_run, batch.ends)
    edges = np.searchsorted(runs, [*task.runs[:: task.block or len(task.runs)], task.runs.stop])
    blocks = [slice(start, end) for start, end in pairwise(edges) if start < end]
    tallies = [Tally.of(outputs, per_run, job.times, task.bins, blocks)] if blocks else []
    return Piece(task, runs, {}, {}, tallies, batch.error, failed_run)
