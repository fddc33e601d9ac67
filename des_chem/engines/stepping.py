"""Batches and logs from any algorithm that is written in Python."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from des_chem.clocks.streams import BadSample
from des_chem.engines.job import Batch, Job, Log, check_log_room
from des_chem.engines.state import State
from des_chem.events.event import KINDS, Event
from des_chem.network.start_table import StartTable


class Stepper(Protocol):
    def run_until(self, time: float) -> None:
        """Carry out every event up to and including `time`, without affecting the path after it."""


Algorithm = Callable[[State], Stepper]


def _run(algorithm: Algorithm, state: State, times: np.ndarray) -> Iterator[tuple[int, Any]]:
    """Do a run, and yield the index of each of `times` when it is reached."""
    try:
        state.horizon = float(times[-1])
        stepper = algorithm(state)
        for point, time in enumerate(times.tolist()):
            stepper.run_until(time)
            state.integrals.write(time)
            yield point, stepper
    except BadSample as error:
        raise state.explain(error) from None


def run_batch(algorithm: Algorithm, job: Job, batch: Batch, stop: np.ndarray) -> None:
    ends = []
    try:
        for row, run in enumerate(batch.runs.tolist()):
            state = State(job.network, batch.starts.start(job.network, row), job.seed, run, job.max_events)
            for point, stepper in _run(algorithm, state, job.times):
                if stop[0]:
                    break
                batch.counts[:, row, point] = [state.counts[index] for index in job.species]
                if job.parameters:
                    time = float(job.times[point])
                    batch.parameters[:, row, point] = [state.read(index, time) for index in job.parameters]
                if job.keeps_ends and point == len(job.times) - 1:
                    ends.append(stepper.save())
            if stop[0]:
                break
            batch.events[row], batch.stop_times[row] = state.events, state.stop_time
            batch.draws[row], batch.discards[row] = state.draws, state.discards
            batch.finished[row] = 1
    except (Exception, KeyboardInterrupt) as error:
        batch.error = error
    if ends := ends[: batch.finished.sum()]:
        batch.ends = StartTable.of(job.network, ends)


def log_run(algorithm: Algorithm, job: Job, batch: Batch) -> Log:
    network = job.network
    state = State(network, batch.starts.start(network, 0), job.seed, int(batch.runs[0]), job.max_events)
    owners = {name: n for n, name in enumerate(network.event_names)}
    events: list[Event] = []
    counts: list[int] = []
    parameters: list[float] = []

    def note(event: Event) -> None:
        state.integrals.write(event.time)
        counts.extend([state.counts[index] for index in job.species])
        parameters.extend([state.read(index, event.time) for index in job.parameters])
        events.append(event)
        if len(events) % (1 + 1_000_000 // (20 + len(job.species))) == 0:
            check_log_room(len(events), 20 + len(job.species))

    state.observers.append(note)
    error = None
    try:
        list(_run(algorithm, state, job.times))
    except Exception as raised:
        error = raised
    return Log(
        np.array([event.time for event in events], float),
        np.array([owners[event.name] for event in events], int),
        np.array([KINDS.index(event.kind) for event in events], int),
        np.array([event.outcome for event in events], object),
        np.array(counts, np.int64).reshape(len(events), len(job.species)).T,
        np.array(parameters, float).reshape(len(events), len(job.parameters)).T,
        error,
    )
