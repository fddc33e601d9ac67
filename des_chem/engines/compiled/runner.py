"""Calls the kernels, and does for them what only Python can."""

import ctypes
from collections.abc import Iterator

import numpy as np

from des_chem.clocks.streams import BadSample, sampled_blocks, seed_key
from des_chem.engines.compiled import lockstep, scalar, vector
from des_chem.engines.compiled.workspace import Workspace, routines, write_output
from des_chem.engines.job import Batch, Job, Log, check_log_room
from des_chem.native.memory import Memory, address
from des_chem.network.ages import aged_molecules, check_room
from des_chem.network.faults import Fault, failure, fault

_SERVICE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64)
_LOG_NUMBERS = 1 << 18


def prepare(job: Job, runs: int) -> int:
    """Compile or load the kernels here, where Ctrl-C reaches. Returns how many runs go at once."""
    if lockstep.suits(job, runs):
        vector.run_lanes.load()
        return vector.LANES
    job.network.derive(routines)
    scalar.run_batch.load()
    return 1


def run_batch(job: Job, runs: range, stop: np.ndarray) -> Batch:
    batch, memory = Batch.empty(job, runs), Memory()
    output = write_output(memory, job, batch, stop)
    if lockstep.suits(job, len(runs)):
        lockstep.run_batch(job, output)
    # This takes any run that the lock-step kernel has left, and so gives every error its details.
    if not batch.finished.all():
        batch.error = _Runner(job, output).run()
    return batch


def log_run(job: Job, run: int, stop: np.ndarray) -> Log:
    batch, memory = Batch.empty(job, range(run, run + 1)), Memory()
    runner = _Runner(job, write_output(memory, job, batch, stop))
    runner.start_log()
    error = runner.run()
    floats, integers = (np.concatenate(blocks).T for blocks in zip(*runner.finish_log(), strict=True))
    return Log(floats[0], integers[0], integers[1], integers[2:], floats[1:], error)


class _Runner:
    def __init__(self, job: Job, output: int) -> None:
        self._job, self._key = job, seed_key(job.seed)
        self._error: BaseException | None = None
        self._samplers: dict[int, Iterator[np.ndarray]] = {}
        self._blocks: dict[int, np.ndarray] = {}
        self._actions = np.empty(0)
        self._log: list[tuple[np.ndarray, np.ndarray]] = []
        self._space = Workspace(job, output)
        self._run = self._space.run

    def run(self) -> BaseException | None:
        # In the order of the requests in `layout`.
        requests = (
            self._sample,
            self._grow_pool,
            self._grow_actions,
            self._set_ages,
            lambda _: self.start_log(),
        )

        def serve(request: int, index: int) -> float:
            try:
                requests[request](index)
            except BaseException as error:  # Nothing may unwind through machine code.
                self._error = error
                return 0.0
            return 1.0

        service = _SERVICE(serve)
        self._run["service"] = ctypes.cast(service, ctypes.c_void_p).value
        scalar.run_batch.call(self._space.address)
        return self._explain()

    def _explain(self) -> BaseException | None:
        network, run = self._job.network, self._run
        if isinstance(self._error, BadSample):
            return failure(network, self._error.owner, float(run["now"]), self._error.problem)
        if run["status"] > 0:
            details = float(run["now"]), float(run["bad_value"]), int(run["target"])
            return fault(network, Fault(run["status"]), network.event_names[run["culprit"]], *details)
        return self._error

    def _sample(self, index: int) -> None:
        stream = self._space.streams[index]
        if stream["size"] == 0:
            self._samplers[index] = sampled_blocks(
                self._space.tables.sources[index], self._key, int(self._run["number"])
            )
        block = self._blocks[index] = next(self._samplers[index])
        stream["gaps"], stream["size"] = address(block), len(block)

    def _grow_pool(self, number: int) -> None:
        network, space = self._job.network, self._space.pools[number]
        wanted = 2 * int(space.pool["count"])
        if number < len(network.stages):
            channel = network.stages[number].channel
        else:
            population = network.populations[number - len(network.stages)]
            channel = population.lifetimes[0][0]
            wanted = max(wanted, int(self._space.counts[population.species]))
        if wanted > 100_000:
            check_room(wanted, 32, network.channels[channel].name)
        space.grow()

    def _grow_actions(self, _: int) -> None:
        capacity = 2 * self._run["action_capacity"] + 8
        self._actions = np.resize(self._actions, capacity * self._run["action_width"])
        self._run["actions"], self._run["action_capacity"] = address(self._actions), capacity

    def _set_ages(self, number: int) -> None:
        network, start = self._job.network, self._job.start
        population = network.populations[number - len(network.stages)]
        count, space = start.counts[population.species], self._space.pools[number]
        left, channels = aged_molecules(population, count, start.values, self._key, int(self._run["number"]))
        space.hold(left, channels, max(count, int(space.pool["capacity"])))

    def start_log(self) -> None:
        """Give the kernel an empty block of rows."""
        widths = 1 + len(self._job.parameters), 2 + len(self._job.species)
        rows = _LOG_NUMBERS // sum(widths) + 1
        if len(self._log) % 64 == 63:
            check_log_room(len(self._log) * rows, sum(widths))
        floats, integers = np.empty((rows, widths[0])), np.empty((rows, widths[1]), np.int64)
        self._log.append((floats, integers))
        run = self._run
        run["log_floats"], run["log_integers"] = address(floats), address(integers)
        run["log_count"], run["log_capacity"] = 0, rows

    def finish_log(self) -> list[tuple[np.ndarray, np.ndarray]]:
        (floats, integers), used = self._log[-1], self._run["log_count"]
        return [*self._log[:-1], (floats[:used], integers[:used])]
