"""The unit of work: some consecutive runs of one job."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from des_chem.ensembles.plan import Plan
from des_chem.results.tally import Tally

_MOST_NUMBERS = 1 << 20  # That one task holds, so that its output stays in the processor's cache.
_MOST_TALLIED = _MOST_NUMBERS // 4  # Tallying makes several copies.


class Task(NamedTuple):
    point: int  # Of the sweep.
    runs: range
    bins: int | None  # If set, only a tally comes back.


class Piece(NamedTuple):
    """The finished runs of a task, and what kept it from finishing the others."""

    task: Task
    runs: np.ndarray
    outputs: dict[str, np.ndarray]  # (runs, times)
    per_run: dict[str, np.ndarray]
    tally: Tally | None
    error: BaseException | None
    failed_run: int


def split(plan: Plan, runs: range, bins: int | None, wanted: int, multiple: int) -> Iterator[Task]:
    """About `wanted` tasks in all, or more if they would be large."""
    job = plan.jobs[0]
    per_run = len(job.times) * (len(plan.outputs) + len(job.species) + len(job.parameters)) / 2 + 4
    size = min(len(runs) * len(plan.jobs) / wanted, (_MOST_NUMBERS if bins is None else _MOST_TALLIED) / per_run)
    step = multiple * math.ceil(size / multiple)
    for point in range(len(plan.jobs)):
        for start in range(0, len(runs), step):
            yield Task(point, runs[start : start + step], bins)


def perform(plan: Plan, task: Task, stop: np.ndarray) -> Piece:
    job = plan.jobs[task.point]
    batch = plan.choice.run_batch(job, task.runs, stop)
    rows = slice(None) if batch.finished.all() else np.flatnonzero(batch.finished)
    runs = np.arange(task.runs.start, task.runs.stop)[rows]
    outputs = plan.read(job, batch.counts[:, rows], batch.parameters[:, rows], job.times)
    per_run = {name: getattr(batch, name)[rows] for name in ("events", "stop_times", "draws", "discards")}
    failed_run = task.runs[int(batch.finished.argmin())]
    if task.bins is None:
        return Piece(task, runs, outputs, per_run, None, batch.error, failed_run)
    tally = Tally.of(outputs, per_run, job.times, task.bins) if len(runs) else None
    return Piece(task, runs, {}, {}, tally, batch.error, failed_run)
