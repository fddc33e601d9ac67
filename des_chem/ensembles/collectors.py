"""Putting pieces together: every run in a Result, or only their tallies in a Summary."""

from collections.abc import Callable
from typing import Any

import numpy as np

from des_chem.ensembles.plan import Plan, check_fits
from des_chem.ensembles.tasks import Piece
from des_chem.network.origin import Origin
from des_chem.network.snapshot import Snapshot, state_array
from des_chem.results.result import Result
from des_chem.results.summary import Summary
from des_chem.results.tally import Tally


def check_result_size(runs: int, times: int, points: int, outputs: int) -> None:
    check_fits(
        points * runs * (outputs * times + 5),
        f"a result of {outputs:,} outputs at {times:,} times for {points * runs:,} runs",
        "Record fewer outputs or times, or use summarize, which does not keep the runs.",
    )


def check_summary_size(bins: int, times: int, points: int, outputs: int) -> None:
    swept = f", for each of {points:,} points," * (points > 1)
    check_fits(
        (points + 8) * outputs * (times * (bins + 5) + 128),
        f"a summary of {outputs:,} outputs at {times:,} times with {bins} bins{swept}",
        "Record fewer outputs or times, or lower bins.",
    )


class Keeper:
    def __init__(self, plan: Plan, origin: Origin, runs: range, has_run_axis: bool) -> None:
        self._plan, self._origin, self._runs, self._has_run_axis = plan, origin, runs, has_run_axis
        shape, times = (len(plan.jobs), len(runs)), len(plan.jobs[0].times)
        check_result_size(len(runs), times, len(plan.jobs), len(plan.outputs))
        self._finished = np.zeros(shape, bool)
        self._outputs = {
            name: np.empty((*shape, times), np.int64 if plan.counts_molecules(name) else float)
            for name in plan.outputs
        }
        kinds = {"events": np.int64, "draws": np.int64, "discards": np.int64, "stop_times": float}
        self._per_run = {name: np.empty(shape, kind) for name, kind in kinds.items()}
        self._ends = np.empty(shape, object) if plan.jobs[0].keeps_ends else None
        self._given = getattr(plan.job_for(0, runs).starts, "columns", {})

    def collect(self, piece: Piece) -> None:
        point, runs, first = piece.task.point, piece.task.runs, self._runs.start
        rows = (
            slice(runs.start - first, runs.stop - first)
            if len(piece.runs) == len(runs)
            else piece.runs - first
        )
        for kept, arrived in ((self._outputs, piece.outputs), (self._per_run, piece.per_run)):
            for name, values in arrived.items():
                kept[name][point, rows] = values
        self._finished[point, rows] = True
        if self._ends is not None:
            self._ends[point, runs.start - first : runs.stop - first] = state_array(piece.ends)

    def whole(self) -> Result:
        plan = self._plan
        shape = [len(values) for values in plan.sweep.values()] + [len(self._runs)] * self._has_run_axis
        fields: dict[str, Any] = {name: values.reshape(shape) for name, values in self._per_run.items()}
        runs = np.arange(self._runs.start, self._runs.stop) if self._has_run_axis else None
        return Result(
            _data={
                name: plan.narrowed(name, values).reshape(*shape, values.shape[-1])
                for name, values in self._outputs.items()
            },
            runs=runs,
            per_run={name: values.reshape(shape[len(plan.sweep) :]) for name, values in self._given.items()},
            snapshot=self._snapshot(lambda ends: ends.reshape(shape), runs, plan.sweep),
            sweep=plan.sweep,
            **fields,
            **plan.describe(range(len(plan.jobs))),
        )

    def finished(self, point: int) -> Result:
        """The runs of one point that have finished."""
        rows: Any = np.flatnonzero(self._finished[point])
        runs = rows + self._runs.start
        if len(rows) and rows[-1] == len(rows) - 1:
            rows = slice(len(rows))  # A view, as there may be no room for a copy.
        fields: dict[str, Any] = {name: values[point, rows] for name, values in self._per_run.items()}
        data = {
            name: self._plan.narrowed(name, values[point, rows]) for name, values in self._outputs.items()
        }
        fields["per_run"] = {name: values[rows] for name, values in self._given.items()}
        fields["snapshot"] = self._snapshot(lambda ends: ends[point, rows], runs, {})
        return Result(_data=data, runs=runs, **fields, **self._plan.describe_point(point))

    def _snapshot(self, take: Callable[[np.ndarray], np.ndarray], runs: Any, sweep: Any) -> Snapshot | None:
        if self._ends is None:
            return None
        job = self._plan.jobs[0]
        return self._origin.snapshot_of(take(self._ends), float(job.times[-1]), job.seed, runs, sweep)


class Tallier:
    def __init__(self, plan: Plan, bins: int) -> None:
        self._plan = plan
        check_summary_size(bins, len(plan.jobs[0].times), len(plan.jobs), len(plan.outputs))
        self._tallies: dict[int, Tally] = {}

    def collect(self, piece: Piece) -> None:
        for tally in piece.tallies:
            earlier = self._tallies.get(piece.task.point)
            self._tallies[piece.task.point] = tally if earlier is None else earlier.merge(tally)

    def whole(self) -> Summary:
        points = range(len(self._plan.jobs))
        return Summary(
            _tallies=[self._tallies[p] for p in points], sweep=self._plan.sweep, **self._plan.describe(points)
        )

    def finished(self, point: int) -> Summary | None:
        if point not in self._tallies:
            return None
        return Summary(_tallies=[self._tallies[point]], sweep={}, **self._plan.describe_point(point))
