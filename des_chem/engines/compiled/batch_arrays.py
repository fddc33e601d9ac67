"""A `Batch` as kernels see it."""

import numpy as np

from des_chem.clocks.streams import seed_key
from des_chem.engines.compiled import layout
from des_chem.engines.job import Batch, Job
from des_chem.native.memory import address, record
from des_chem.native.structs import layout as layout_of
from des_chem.network.moment_table import MomentTable
from des_chem.network.start_table import StartTable

_ENDLESS = np.array([np.inf])
_FIRST_WAITS = 1 << 14  # Room that is never written to takes no memory.


class BatchArrays:
    """It keeps alive all that its `Output` points to."""

    def __init__(self, job: Job, batch: Batch, stop: np.ndarray, native_sizes: tuple[int, ...]) -> None:
        self._batch, network, starts, rows = batch, job.network, batch.starts, len(batch.runs)
        self._times, self._stop = np.concatenate([job.times, _ENDLESS]), stop
        self._columns = np.array([*job.species, *job.parameters], np.int32)
        self._past = starts.moments and _moment_arrays(starts.moments)
        self.binds = starts.clocks_differ(network)
        last = {"last_counts": 0, "last_values": 0, "ends": 0}
        if job.keeps_ends:
            self._counts = np.empty((rows, starts.counts.shape[1]), np.int64)
            self._values = np.empty((rows, starts.values.shape[1]))
            self._moments = MomentTable.empty(network, rows, native_sizes)
            self._ends = _moment_arrays(self._moments).view(layout_of(layout.MomentArrays))
            if network.delays or network.populations or network.triggers:
                self.grow_waits(_FIRST_WAITS + (2 * len(starts.moments.waits) if starts.moments else rows))
            last = dict(zip(last, map(address, (self._counts, self._values, self._ends)), strict=True))
        columns = address(self._columns)
        self._output = record(
            layout.Output,
            times=address(self._times),
            time_count=len(job.times),
            species=columns,
            species_count=len(job.species),
            parameters=columns + 4 * len(job.species),
            parameter_count=len(job.parameters),
            runs=address(batch.runs),
            run_count=rows,
            counts=address(batch.counts),
            values=address(batch.parameters),
            finished=address(batch.finished),
            events=address(batch.events),
            draws=address(batch.draws),
            discards=address(batch.discards),
            stop_times=address(batch.stop_times),
            key=seed_key(job.seed),
            max_events=job.max_events,
            stop=address(stop),
            first_counts=address(starts.counts),
            first_values=address(starts.values),
            row_step=len(starts) > 1,
            binds=self.binds,
            resumes=self._past is not None,
            past=0 if self._past is None else address(self._past),
            keeps_ends=job.keeps_ends,
            **last,
        )
        self.address = address(self._output)

    def grow_waits(self, more: int) -> None:
        used, old = int(self._ends["wait_count"][0]), self._moments.waits
        waits = np.zeros((2 * used + more, old.shape[1]))
        waits[:used] = old[:used]
        self._moments = self._moments._replace(waits=waits)
        self._ends["waits"], self._ends["wait_capacity"] = address(waits), len(waits)

    def ends(self) -> StartTable:
        """Those of the finished rows."""
        moments = self._moments._replace(waits=self._moments.waits[: self._ends["wait_count"][0]])
        ends = StartTable(self._counts, self._values, self._batch.starts.settings, moments)
        finished = self._batch.finished
        return ends if finished.all() else ends.take(np.flatnonzero(finished))


def _moment_arrays(table: MomentTable) -> np.ndarray:
    return record(
        layout.MomentArrays,
        integers=address(table.integers),
        integer_width=table.integers.shape[1],
        floats=address(table.floats),
        float_width=table.floats.shape[1],
        clocks=address(table.clocks),
        natives=address(table.natives),
        native_width=table.natives.shape[1],
        spans=address(table.spans),
        waits=address(table.waits),
        wait_width=table.waits.shape[1],
        wait_count=0,
        wait_capacity=0,
    )
