"""Putting pieces together: every run in a Result, or only their tallies in a Summary."""

from typing import Any

import numpy as np

from des_chem.ensembles.plan import Plan, check_fits
from des_chem.ensembles.tasks import Piece
from des_chem.free_memory import NEGLIGIBLE
from des_chem.network.origin import Origin
from des_chem.network.snapshot import Snapshot
from des_chem.network.start_table import StartTable
from des_chem.results.result import Result
from des_chem.results.summary import Summary
from des_chem.results.tally import Tally


def check_result_size(runs: int, times: int, points: int, outputs: int) -> None:
    if 8 * (numbers := points * runs * (outputs * times + 5)) <= NEGLIGIBLE:
        return
    check_fits(
        numbers,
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
    def __init__(self, plan: Plan, origin: Origin, has_run_axis: bool) -> None:
        self._plan, self._origin, self._has_run_axis = plan, origin, has_run_axis
        self._finished = np.zeros(len(plan.rows), bool)
        self._outputs: dict[str, np.ndarray] = {}
        self._per_run: dict[str, np.ndarray] = {}
        self._ends: dict[int, StartTable] = {}  # By the first row of their task.
        # Copies, since a snapshot keeps the same values.
        self._given = {name: v.copy() for name, v in plan.starts.given(plan.work.job.network).items()}

    def collect(self, piece: Piece) -> None:
        rows = slice(piece.rows.start, piece.rows.stop) if isinstance(piece.rows, range) else piece.rows
        if len(piece.rows) == len(self._finished):
            # A count is the engine's own array, which only one output may have.
            self._per_run, counted = piece.per_run, self._plan.work.job.network.index
            self._outputs = {
                name: values if name in counted and values.flags.writeable else values.copy()
                for name, values in piece.outputs.items()
            }
        else:
            self._make_room()
            for kept, arrived in ((self._outputs, piece.outputs), (self._per_run, piece.per_run)):
                for name, values in arrived.items():
                    kept[name][rows] = values
        self._finished[rows] = True
        if piece.ends is not None:
            self._ends[piece.task.rows.start] = piece.ends

    def _make_room(self) -> None:
        if not self._per_run:
            (job, readout, _), rows = self._plan.work, len(self._finished)
            kinds = {name: np.int64 if name in readout.whole else float for name in readout.outputs}
            self._outputs = {name: np.empty((rows, len(job.times)), kind) for name, kind in kinds.items()}
            kinds = {"events": np.int64, "draws": np.int64, "discards": np.int64, "stop_times": float}
            self._per_run = {name: np.empty(rows, kind) for name, kind in kinds.items()}

    def whole(self) -> Result:
        plan, indices = self._plan, self._plan.starts.runs
        shape = [len(values) for values in plan.sweep.values()] + [len(indices)] * self._has_run_axis
        fields: dict[str, Any] = {name: values.reshape(shape) for name, values in self._per_run.items()}
        runs = np.arange(indices.start, indices.stop) if self._has_run_axis else None
        on_grid = (*shape, len(plan.work.job.times))
        return Result(
            _data={
                name: plan.narrowed(name, values).reshape(on_grid) for name, values in self._outputs.items()
            },
            runs=runs,
            per_run={name: values.reshape(shape[len(plan.sweep) :]) for name, values in self._given.items()},
            snapshot=self._snapshot(self._all_ends(), runs, plan.sweep),
            sweep=plan.sweep,
            **fields,
            **plan.describe(),
        )

    def finished(self) -> list[Result]:
        """For each point, the runs that have finished."""
        self._make_room()
        plan, ends, results, earlier = self._plan, self._all_ends(), [], 0
        for point, is_finished in enumerate(self._finished.reshape(plan.points, -1)):
            places, first = np.flatnonzero(is_finished), point * len(is_finished)
            runs = places + plan.starts.runs.start
            # A view if it can be, as there may be no room for a copy.
            rows = slice(first, first + len(places)) if is_finished[: len(places)].all() else first + places
            fields: dict[str, Any] = {name: values[rows] for name, values in self._per_run.items()}
            data = {name: plan.narrowed(name, values[rows]) for name, values in self._outputs.items()}
            fields["per_run"] = {name: values[places] for name, values in self._given.items()}
            own = np.arange(earlier, earlier := earlier + len(places))
            fields["snapshot"] = self._snapshot(None if ends is None else ends.take(own), runs, {})
            results.append(Result(_data=data, runs=runs, **fields, **plan.describe(point)))
        return results

    def _all_ends(self) -> StartTable | None:
        if not self._plan.work.job.keeps_ends:
            return None
        tables = [self._ends[row] for row in sorted(self._ends)]
        return StartTable.joined(tables) if tables else self._plan.firsts.take(np.arange(0))

    def _snapshot(self, ends: StartTable | None, runs: Any, sweep: Any) -> Snapshot | None:
        job = self._plan.work.job
        return (
            None
            if ends is None
            else self._origin.snapshot_of(ends, float(job.times[-1]), job.seed, runs, sweep)
        )


class Tallier:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._tallies: dict[int, Tally] = {}

    def collect(self, piece: Piece) -> None:
        point = piece.task.rows.start // len(self._plan.starts.runs)
        for tally in piece.tallies:
            earlier = self._tallies.get(point)
            self._tallies[point] = tally if earlier is None else earlier.merge(tally)

    def whole(self) -> Summary:
        tallies = [self._tallies[point] for point in range(self._plan.points)]
        return Summary(_tallies=tallies, sweep=self._plan.sweep, **self._plan.describe())

    def finished(self) -> list[Summary | None]:
        return [
            Summary(_tallies=[self._tallies[point]], sweep={}, **self._plan.describe(point))
            if point in self._tallies
            else None
            for point in range(self._plan.points)
        ]
