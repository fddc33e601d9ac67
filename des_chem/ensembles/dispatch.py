"""Where tasks run: here, on threads, in other processes or on an executor."""

import math
import multiprocessing
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from des_chem.engines.job import as_whole, stop_flag
from des_chem.ensembles.courier import Courier
from des_chem.ensembles.plan import Plan
from des_chem.ensembles.shipping import can_pack
from des_chem.ensembles.tasks import (
    MANY_TASKS,
    Piece,
    Task,
    joined,
    numbers_per_run,
    perform_here,
    split,
    tasks_for_a_cluster,
)
from des_chem.network.network import Network

T = TypeVar("T")
Collect = Callable[[Piece], None]

_SECONDS_WORTH_PROCESSES = 4.0
_SECONDS_TO_HALT = 5.0
# Many short runs with clocks that sample in Python would only queue for the GIL on threads.
_MANY_RUNS, _FEW_EVENTS = 1000, 10_000
_TASKS_PER_CORE = 4
_FEW_RUNS, _FEW_CHANNELS, _BRIEF_SECONDS = 16, 256, 0.015
_FEW_STEPS, _MORE_STEPS = 1 << 13, 1 << 17  # The first take about as long as a thread takes to start and end.
# Limits on the tasks under way on an executor that may have more cores than it says, and on their output.
_MOST_AHEAD, _MOST_NUMBERS_AHEAD = 4096, 1 << 27


class _Failed(Exception):
    """Carries the first piece that has an error."""


def dispatch(
    plan: Plan,
    bins: int | None,
    workers: int | None,
    executor: Any,
    collect: Collect,
    fine: bool,
) -> Piece | None:
    """Pass every piece to `collect`, in order, and return the first that has an error.

    After an error or Ctrl-C, `collect` still gets whatever else has finished. `fine` asks for small tasks.
    """
    if executor is not None:
        if workers is not None:
            raise ValueError(
                f"workers={workers} and executor= are both given. The executor has its own workers."
            )
        if not hasattr(executor, "submit"):
            raise ValueError(
                f"executor is {executor!r}. Give a concurrent.futures executor or a Dask client."
            )
    count = None if workers is None else as_whole(workers, "workers", 1)
    job, _, choice = plan.work
    if not choice.is_compiled or executor is not None or bins is not None:
        return _spread(plan, bins, count, executor, collect, fine)
    pace, began = job.network.derive(_Pace), time.perf_counter()
    size = len(plan.rows) * (float(job.times[-1]) - plan.time)
    steps, failed = pace.steps_for(plan, size), None
    # Starting a thread takes longer than a short call. Whatever is not short is begun again.
    if steps and len((piece := perform_here(plan, Task(plan.rows, None), steps)).rows) == len(plan.rows):
        collect(piece)
    else:
        failed = _spread(plan, bins, count, executor, collect, fine)
    pace.seconds, pace.size = time.perf_counter() - began, size
    return failed


class _Pace:
    """How long a network's last call took, and its runs times their span. It affects only the speed."""

    def __init__(self, network: Network) -> None:
        self._may_try = len(network.channels) <= _FEW_CHANNELS and not network.samples_in_python
        self.seconds, self.size = math.inf, 0.0

    def steps_for(self, plan: Plan, size: float) -> int:
        """How many steps are worth trying on this thread, which does not hear Ctrl-C meanwhile."""
        if len(plan.rows) <= _FEW_RUNS:
            return _FEW_STEPS * self._may_try
        return _MORE_STEPS * (self._may_try and self.seconds * size < _BRIEF_SECONDS * self.size)


def _spread(
    plan: Plan, bins: int | None, workers: int | None, executor: Any, collect: Collect, fine: bool
) -> Piece | None:
    (job, _, choice), total, count = plan.work, len(plan.rows), workers or usable_cores()
    share = len(plan.starts.runs) if bins else math.ceil(total / count)
    multiple = choice.prepare(job, share, plan.resumes)
    may_hold_gil = count > 1 and total >= _MANY_RUNS and job.network.samples_in_python
    # Tallies round according to how the runs are split, so their split ignores where they run.
    many = fine or bins is not None or executor is not None or may_hold_gil or not choice.is_compiled
    wanted = _TASKS_PER_CORE * (count if executor is None else _cores_of(executor))
    if bins is not None:
        number = tasks_for_a_cluster(total)
    else:
        number = max(wanted, MANY_TASKS if executor is None else tasks_for_a_cluster(total))
    tasks = split(plan, bins, None if many else count, number, multiple)
    if bins is not None and executor is None:
        tasks = joined(plan, tasks, number // max(wanted, MANY_TASKS))
    try:
        if isinstance(executor, ThreadPoolExecutor):
            _on_threads(plan, tasks, executor, max(wanted, 2 * MANY_TASKS), collect)
        elif executor is not None:
            _on_executor(plan, tasks, executor, max(wanted, _ahead(plan, total / number, bins)), collect)
        elif not choice.is_compiled:
            _in_python(plan, tasks, total, count, workers is None, collect)
        elif may_hold_gil and _has_short_runs(plan, next(tasks), collect):
            _in_python(plan, tasks, total, count, True, collect)
        else:
            _here(plan, tasks, count, collect)
    except _Failed as failed:
        return failed.args[0]
    return None


def interruptibly(work: Callable[[np.ndarray], T]) -> T:
    """Call `work(stop)` on a thread, since Python hears Ctrl-C only on the main one and not in a kernel."""
    stop = stop_flag()
    with ThreadPoolExecutor(1) as thread:
        try:
            return _outcome(thread.submit(work, stop))
        finally:
            stop[0] = 1


@cache
def usable_cores() -> int:
    from loky import cpu_count  # It knows of affinity masks and container limits.

    return int(cpu_count())


def _cores_of(executor: Any) -> int:
    """As far as it says."""
    if hasattr(executor, "nthreads"):
        return sum(executor.nthreads().values())
    return getattr(executor, "_max_workers", None) or 1


def _ahead(plan: Plan, runs: float, bins: int | None) -> int:
    """How many tasks of this many runs can wait here to be collected in order."""
    numbers = numbers_per_run(plan, bins) * (runs if bins is None else bins)
    return max(2 * MANY_TASKS, min(_MOST_AHEAD, int(_MOST_NUMBERS_AHEAD / numbers)))


def _outcome(future: "Future[T]") -> T:
    while not wait([future], timeout=0.1).done:  # On Windows, an endless wait would not hear Ctrl-C.
        pass
    return future.result()


def _deliver(piece: Piece, collect: Collect) -> None:
    collect(piece)
    if piece.error is not None:
        raise _Failed(piece)


def _in_order(
    futures: Iterator["Future[Any]"],
    window: int,
    outcome: Callable[["Future[Piece]"], Piece],
    halt: Callable[[list["Future[Any]"]], None],
    collect: Collect,
) -> None:
    """Collect from `futures`, of which no more than `window` are submitted ahead."""
    waiting: deque[Future[Any]] = deque()
    try:
        while True:
            waiting.extend(islice(futures, window - len(waiting)))
            if not waiting:
                return
            piece = outcome(waiting[0])
            waiting.popleft()
            _deliver(piece, collect)
    except BaseException:
        halt(list(waiting))
        for future in waiting:
            if future.done() and not future.cancelled() and future.exception() is None:
                collect(future.result())
        raise


def _on_threads(
    plan: Plan, tasks: Iterator[Task], threads: ThreadPoolExecutor, window: int, collect: Collect
) -> None:
    """Kernels release the GIL, so threads are enough."""
    stop = stop_flag()

    def halt(waiting: list["Future[Any]"]) -> None:
        started = [future for future in waiting if not future.cancel()]
        stop[0] = 1
        wait(started, _SECONDS_TO_HALT)

    futures = (threads.submit(perform_here, plan, task, stop) for task in tasks)
    _in_order(futures, window, _outcome, halt, collect)


def _on_executor(plan: Plan, tasks: Iterator[Task], executor: Any, window: int, collect: Collect) -> None:
    courier = Courier(plan, executor)
    _in_order(map(courier.submit, tasks), window, courier.outcome, courier.halt, collect)


def _here(plan: Plan, tasks: Iterator[Task], count: int, collect: Collect) -> None:
    if plan.work.choice.is_compiled:
        with ThreadPoolExecutor(count, "des_chem") as threads:
            _on_threads(plan, tasks, threads, 4 * count, collect)
    else:
        for task in tasks:
            _deliver(perform_here(plan, task, stop_flag()), collect)


def _has_short_runs(plan: Plan, task: Task, collect: Collect) -> bool:
    """Do `task`, and say whether its runs spend more on setting up their clocks than in the kernel."""
    events = 0

    def count_events(piece: Piece) -> None:
        nonlocal events
        events += sum(tally.events for tally in piece.tallies) + np.sum(piece.per_run.get("events", 0))
        collect(piece)

    _here(plan, iter([task]), 1, count_events)
    return events < _FEW_EVENTS * len(task.rows)


def _in_python(
    plan: Plan, tasks: Iterator[Task], runs: int, count: int, automatic: bool, collect: Collect
) -> None:
    """Python code needs processes to use several cores. Unless asked for, they start only if they pay."""
    may_spread = count > 1 and not multiprocessing.current_process().daemon
    done, pace = 0, 0.0
    for task in tasks:
        if (
            may_spread
            and runs - done > len(task.rows)
            and (not automatic or pace * (runs - done) > _SECONDS_WORTH_PROCESSES)
        ):
            may_spread = False
            if not automatic or can_pack(plan):
                return _on_processes(plan, chain([task], tasks), count, collect)
        started = time.perf_counter()
        _here(plan, iter([task]), 1, collect)
        seconds = time.perf_counter() - started
        # The first task may have been spent on imports.
        pace = seconds / len(task.rows) if done or seconds > _SECONDS_WORTH_PROCESSES else 0.0
        done += len(task.rows)


def _on_processes(plan: Plan, tasks: Iterator[Task], count: int, collect: Collect) -> None:
    from loky import ProcessPoolExecutor  # Unlike the standard one, it needs no `__main__` guard.

    processes = ProcessPoolExecutor(count)
    try:
        _on_executor(plan, tasks, processes, 4 * count, collect)
    finally:
        processes.shutdown(kill_workers=True)
