"""Batches and logs from any algorithm that is written in Python."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from des_chem.clocks.streams import BadSample
from des_chem.engines.job import Batch, Job, Log, check_log_room
from des_chem.engines.state import State
from des_chem.events.event import KINDS, Event


class Stepper(Protocol):
    def run_until(self, time: float) -> None:
        """Carry out every event up to and including `time`, without affecting the path after it."""


Algorithm = Callable[[State], Stepper]


class _Stopped(Exception):
    pass


def _run(
    algorithm: Algorithm, state: State, times: np.ndarray, reached: Callable[[int], None]
) -> BaseException | None:
    """Call `reached` at each of `times`, and return whatever prevents that."""
    try:
        stepper = algorithm(state)
        for point, time in enumerate(times.tolist()):
            stepper.run_until(time)
            reached(point)
    except BadSample as error:
        return state.explain(error)
    except (Exception, KeyboardInterrupt) as error:
        return error
    return None


def run_batch(algorithm: Algorithm, job: Job, runs: range, stop: np.ndarray) -> Batch:
    batch = Batch.empty(job, runs)
    for row, run in enumerate(runs):
        state = State(job.network, job.start, job.seed, run, job.max_events)

        def record(point: int, row: int = row, state: State = state) -> None:
            if stop[0]:
                raise _Stopped
            batch.counts[:, row, point] = [state.counts[index] for index in job.species]
            if job.parameters:
                batch.parameters[:, row, point] = [state.values[index] for index in job.parameters]

        if error := _run(algorithm, state, job.times, record):
            batch.error = None if isinstance(error, _Stopped) else error
            break
        batch.finished[row] = 1
        batch.events[row], batch.draws[row], batch.discards[row] = state.events, state.draws, state.discards
        batch.stop_times[row] = state.stop_time
    return batch


def log_run(algorithm: Algorithm, job: Job, run: int) -> Log:
    network = job.network
    state = State(network, job.start, job.seed, run, job.max_events)
    owners = {name: n for n, name in enumerate(network.event_names)}
    events: list[Event] = []
    counts: list[int] = []
    parameters: list[float] = []

    def note(event: Event) -> None:
        counts.extend([state.counts[index] for index in job.species])
        parameters.extend([state.values[index] for index in job.parameters])
        events.append(event)
        if len(events) % 100_000 == 0:
            check_log_room(len(events), 20 + len(job.species))

    state.observers.append(note)
    error = _run(algorithm, state, job.times, lambda point: None)
    if isinstance(error, KeyboardInterrupt):
        raise error
    return Log(
        np.array([event.time for event in events], float),
        np.array([owners[event.name] for event in events], int),
        np.array([KINDS.index(event.kind) for event in events], int),
        np.array(counts, np.int64).reshape(len(events), len(job.species)).T,
        np.array(parameters, float).reshape(len(events), len(job.parameters)).T,
        error,
    )
