"""Calls the kernels, and does for them what only Python can."""

import numpy as np

from des_chem.clocks.streams import BadSample
from des_chem.engines.compiled import fast_clocks, general_kernel, layout, simd_setup, vector_kernel
from des_chem.engines.compiled.network_tables import Tables
from des_chem.engines.compiled.resuming import restore, saved
from des_chem.engines.compiled.sampling import Service
from des_chem.engines.compiled.workspace import Workspace, routines, write_output
from des_chem.engines.job import Batch, Job, Log, check_log_room
from des_chem.native.memory import Memory, address
from des_chem.network.ages import aged_molecules, check_room
from des_chem.network.faults import Fault, failure, fault

_LOG_NUMBERS = 1 << 18


def prepare(job: Job, runs: int) -> int:
    """Compile or load the kernels here, where Ctrl-C reaches. Returns how many runs go at once.

    With `runs` 0, it prepares for `log_run`.
    """
    if runs and simd_setup.suits(job):
        vector_kernel.run_lanes.load()
        return simd_setup.lanes_for(runs)
    job.network.derive(routines)
    general_kernel.run_batch.load()
    return 1


def run_batch(job: Job, runs: range, stop: np.ndarray) -> Batch:
    batch, memory = Batch.empty(job, runs), Memory()
    output = write_output(memory, job, batch, stop)
    if simd_setup.suits(job):
        simd_setup.run_batch(job, address(output), len(runs))
    # This takes any run that the vector kernel has left, and so gives every error its details.
    if not batch.finished.all() and not stop[0]:
        batch.error = _Runner(job, batch, output).run()
    return batch


def log_run(job: Job, run: int, stop: np.ndarray) -> Log:
    batch, memory = Batch.empty(job, range(run, run + 1)), Memory()
    runner = _Runner(job, batch, write_output(memory, job, batch, stop))
    runner.start_log()
    error = runner.run()
    floats, integers = (np.concatenate(blocks).T for blocks in zip(*runner.finish_log(), strict=True))
    outcomes = np.array(job.network.derive(Tables).labels, object)[integers[1] // 8]
    return Log(floats[0], integers[0], integers[1] % 8, outcomes, integers[2:], floats[1:], error)


class _Runner:
    def __init__(self, job: Job, batch: Batch, output: np.ndarray) -> None:
        self._job, self._batch, self._output = job, batch, output
        self._log: list[tuple[np.ndarray, np.ndarray]] = []
        self._space = Workspace(job, address(output))
        self._run = self._space.run

    def run(self) -> BaseException | None:
        service = Service(self._serve)
        network, run = self._job.network, self._run
        run["service"] = service.address
        general_kernel.run_batch.call(self._space.address)
        if isinstance(service.error, BadSample):
            return failure(network, service.error.owner, float(run["now"]), service.error.problem)
        if run["status"] > 0:
            details = float(run["now"]), float(run["bad_value"]), int(run["target"])
            return fault(network, Fault(run["status"]), network.event_names[run["culprit"]], *details)
        return service.error

    def _serve(self, request: int, index: int) -> None:
        if request == layout.SAMPLE:
            self._space.streams.sample(index)
        elif request == layout.GROW_QUEUE:
            self._grow_pending(index)
        elif request == layout.GROW_ACTIONS:
            self._space.hold_actions(2 * self._run["action_capacity"] + 8)
        elif request == layout.SET_AGES:
            self._set_ages(index)
        elif request == layout.LOAD_RACE:  # Few runs need it, so few wait for it to compile.
            self._run["choose_in_race"], self._run["finish_race"] = (
                fast_clocks.choose_in_race.load(),
                fast_clocks.finish_race.load(),
            )
        elif request == layout.PREPARE:
            self._prepare(self._batch.runs[index])
        elif request == layout.RESTORE:
            restore(self._space)
        elif request == layout.SAVE:
            self._batch.ends[index] = saved(
                self._space, float(self._job.times[-1]), float(self._batch.stop_times[index])
            )
        else:
            self.start_log()

    def _prepare(self, run: int) -> None:
        self._space.start_from(start := self._job.start_of(run))
        self._run["resumes"] = start.moment is not None
        if start.moment:
            self._run["number"] = start.moment.run
            self._output["key"] = self._space.streams.key = start.moment.key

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
        space.grow()

    def _set_ages(self, number: int) -> None:
        network, start = self._job.network, self._space.start
        population = network.populations[number - len(network.delays)]
        count = start.counts[population.species]
        check_room(count, 128, network.channels[population.channels[0]].name)
        table = aged_molecules(population, count, start, self._space.streams.key, int(self._run["number"]))
        self._space.queues[number].hold(
            table, max(0, int(self._space.queues[number].pending["capacity"]) - count)
        )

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
