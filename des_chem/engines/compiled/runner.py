"""Calls the kernels, and does for them what only Python can."""

from collections.abc import Callable

import numpy as np

from des_chem.clocks.streams import BadSample, seed_key
from des_chem.engines.compiled import fast_clocks, general_kernel, layout, simd_setup
from des_chem.engines.compiled.batch_arrays import BatchArrays
from des_chem.engines.compiled.network_tables import Tables
from des_chem.engines.compiled.sampling import Service, refuse
from des_chem.engines.compiled.spares import MOST_KEPT, borrow
from des_chem.engines.compiled.workspace import Workspace, native_sizes, ordered_delays, routines
from des_chem.engines.job import NO_LIMIT, Batch, Job, Log, check_log_room, stop_flag
from des_chem.native.memory import address
from des_chem.network.ages import aged_molecules, check_room
from des_chem.network.faults import Fault, failure, fault

_LOG_NUMBERS = 1 << 18
_NEVER = stop_flag()


def prepare(job: Job, runs: int, resumes: bool) -> int:
    """Compile or load the kernels here, where Ctrl-C reaches. Returns how many runs go at once.

    With `runs` 0, it prepares for `log_run`.
    """
    if lanes := simd_setup.lanes_for(job, runs, resumes):
        simd_setup.routines_for(job.network, lanes, resumes, job.keeps_ends)
        return lanes
    job.network.derive(routines)
    Workspace.routines_for(resumes, job.keeps_ends)
    general_kernel.run_batch.load()
    return 1


def run_batch(job: Job, batch: Batch, stop: np.ndarray | int) -> None:
    """If `stop` is a number of steps, it gives up after those, or at the first need of Python."""
    flag, steps = flag_and_steps(stop)
    arrays = BatchArrays(job, batch, flag, job.network.derive(native_sizes) if job.keeps_ends else ())
    resumes = batch.starts.moments is not None
    if lanes := not arrays.binds and simd_setup.lanes_for(job, len(batch.runs), resumes):
        simd_setup.run_batch(job, batch, arrays, lanes, steps)
    # This takes any run that the vector kernel has left, and so gives every error its details.
    if not lanes or (steps == NO_LIMIT and not flag[0] and not batch.finished.all()):
        batch.error = Runner(job, batch, arrays).run(steps)
    if job.keeps_ends:
        batch.ends = arrays.ends()


def flag_and_steps(stop: np.ndarray | int) -> tuple[np.ndarray, int]:
    return (_NEVER, stop) if isinstance(stop, int) else (stop, NO_LIMIT)


def log_run(job: Job, batch: Batch, stop: np.ndarray) -> Log:
    runner = Runner(job, batch, BatchArrays(job, batch, stop, ()))
    runner.start_log()
    error = runner.run(NO_LIMIT)
    floats, integers = (np.concatenate(blocks).T for blocks in zip(*runner.finish_log(), strict=True))
    outcomes = np.array(job.network.derive(Tables).labels, object)[integers[1] // 8]
    return Log(floats[0], integers[0], integers[1] % 8, outcomes, integers[2:], floats[1:], error)


class Runner:
    """`loan` is a workspace and what hands it back, if the usual one will not do."""

    def __init__(
        self,
        job: Job,
        batch: Batch,
        arrays: BatchArrays,
        loan: tuple[Workspace, Callable[[], None]] | None = None,
    ) -> None:
        self._job, self._starts, self._arrays, network = job, batch.starts, arrays, job.network
        self._log: list[tuple[np.ndarray, np.ndarray]] = []
        self._space, self._hand_back = loan or borrow(
            network, Workspace, job.keeps_ends, ordered_delays(network, batch.starts)
        )
        self._run = self._space.run
        self._space.take_on(arrays.address, batch.starts)

    def run(self, steps: int) -> BaseException | None:
        service = Service(self._serve) if steps == NO_LIMIT else None
        network, run = self._job.network, self._run
        run["service"], run["steps_left"] = service.address if service else refuse.load(), steps
        self._call_kernel()
        error = service and service.error
        if isinstance(error, BadSample):
            return failure(network, error.owner, float(run["now"]), error.problem)
        if run["status"] > 0:
            details = float(run["now"]), float(run["bad_value"]), int(run["target"])
            name = "" if run["culprit"] == layout.NONE else network.event_names[run["culprit"]]
            return fault(network, Fault(run["status"]), name, *details)
        if not (error or self._log) and self._space.growth <= MOST_KEPT:
            self._hand_back()
        return error or None

    def _call_kernel(self) -> None:
        general_kernel.run_batch.call(self._space.address)

    def _serve(self, request: int, index: int) -> None:
        if request == layout.SAMPLE:
            self._space.streams.sample(index)
        elif request == layout.GROW_QUEUE:
            self._grow_pending(index)
        elif request == layout.GROW_ACTIONS:
            self._space.hold_actions(2 * self._run["action_capacity"] + 8)
        elif request == layout.GROW_WAITS:
            self._arrays.grow_waits(index)
        elif request == layout.SET_AGES:
            self._set_ages(index)
        elif request == layout.LOAD_RACE:  # Few runs need it, so few wait for it to compile.
            self._run["choose_in_race"], self._run["finish_race"] = (
                fast_clocks.choose_in_race.load(),
                fast_clocks.finish_race.load(),
            )
        elif request == layout.BIND:
            self._space.bind(self._starts, index)
        else:
            self.start_log()

    def _grow_pending(self, number: int) -> None:
        network, space = self._job.network, self._space.queues[number]
        wanted = 2 * int(space.pending["count"])
        if number < len(network.delays):
            channel = network.delays[number].channel
        else:
            population = network.populations[number - len(network.delays)]
            channel = population.channels[0]
            wanted = max(wanted, int(self._space.counts[population.species]))
        if wanted > 100_000:
            check_room(wanted, 32 + 16 * int(space.pending["width"]), network.channels[channel].name)
        self._space.growth += int(space.pending["count"])
        space.grow()

    def _set_ages(self, number: int) -> None:
        network, queue = self._job.network, self._space.queues[number]
        start = self._starts.start(network, int(self._run["row"]), with_moment=False)
        population = network.populations[number - len(network.delays)]
        count = start.counts[population.species]
        check_room(count, 128, network.channels[population.channels[0]].name)
        table = aged_molecules(population, count, start, seed_key(self._job.seed), int(self._run["number"]))
        self._space.growth = max(self._space.growth, count)
        queue.hold(table, max(0, int(queue.pending["capacity"]) - count))

    def start_log(self) -> None:
        """Give the kernel an empty block of rows."""
        widths = 1 + len(self._job.parameters), 2 + len(self._job.species)
        rows = _LOG_NUMBERS // sum(widths) + 1
        if len(self._log) % 8 == 7:
            check_log_room(len(self._log) * rows, sum(widths))
        floats, integers = np.empty((rows, widths[0])), np.empty((rows, widths[1]), np.int64)
        self._log.append((floats, integers))
        run = self._run
        run["log_floats"], run["log_integers"] = address(floats), address(integers)
        run["log_count"], run["log_capacity"] = 0, rows

    def finish_log(self) -> list[tuple[np.ndarray, np.ndarray]]:
        (floats, integers), used = self._log[-1], self._run["log_count"]
        return [*self._log[:-1], (floats[:used], integers[:used])]
