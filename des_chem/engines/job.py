"""What an engine is asked for, and what it hands back."""

import secrets
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from des_chem.clocks.streams import MAX_RUNS
from des_chem.coercion import scalar, whole_number
from des_chem.errors import SimulationError
from des_chem.free_memory import shortage
from des_chem.network.network import Network
from des_chem.network.start_table import StartTable

NO_LIMIT = 2**62


class Job(NamedTuple):
    """Everything that the runs of one call share."""

    network: Network
    seed: int
    times: np.ndarray
    species: tuple[int, ...]  # The values to record, by index.
    parameters: tuple[int, ...]
    max_events: int
    keeps_ends: bool = False  # Whether to hand back the state at the last time.


@dataclass
class Batch:
    """Some runs of a job, with a row for each. Only the rows marked `finished` hold data."""

    runs: np.ndarray  # The index of each, which decides its randomness.
    starts: StartTable
    counts: np.ndarray  # (species, rows, times)
    parameters: np.ndarray  # (parameters, rows, times)
    finished: np.ndarray
    events: np.ndarray
    draws: np.ndarray
    discards: np.ndarray
    stop_times: np.ndarray
    ends: StartTable | None = None  # Of the finished rows.
    # What ended the batch early, in the first row that is not finished.
    error: BaseException | None = None

    @classmethod
    def empty(cls, job: Job, runs: np.ndarray, starts: StartTable) -> "Batch":
        shape, totals = (len(runs), len(job.times)), np.zeros((4, len(runs)), np.int64)
        counts = np.empty((len(job.species), *shape), np.int64)
        parameters, stop_times = np.empty((len(job.parameters), *shape)), np.empty(len(runs))
        return cls(runs, starts, counts, parameters, totals[0], totals[1], totals[2], totals[3], stop_times)


class Log(NamedTuple):
    """The events of one run, up to `error` if there was one."""

    times: np.ndarray
    owners: np.ndarray  # Channels, then triggers.
    kinds: np.ndarray  # Indices into KINDS.
    outcomes: np.ndarray  # Text, or None.
    counts: np.ndarray  # (species, events)
    parameters: np.ndarray  # (parameters, events)
    error: BaseException | None


def check_log_room(events: int, columns: int) -> None:
    """Stop a log while there is still room to turn it into a table."""
    if lack := shortage(3 * 8 * events * columns):
        raise SimulationError(
            f"the trace has reached {events:,} events and will not fit in memory: it would take {lack}. "
            "Shorten it, or name fewer outputs in record=."
        )


def stop_flag() -> np.ndarray:
    """Engines give up soon after another thread sets its one element."""
    return np.zeros(1, np.int64)


def as_whole(value: Any, what: str, least: int, most: float = np.inf) -> int:
    whole = whole_number(value := scalar(value))
    if isinstance(value, bool) or whole is None or not least <= whole <= most:
        limits = f"from {least} to {most}" if most < np.inf else f"that is at least {least}"
        raise ValueError(f"{what} is {value!r}. Give a whole number {limits}.")
    return whole


def as_seed(seed: Any) -> int:
    return secrets.randbits(63) if seed is None else as_whole(seed, "seed", 0)


def as_run(run: Any) -> int:
    return as_whole(run, "run", 0, MAX_RUNS - 1)


def as_limit(max_events: Any) -> int:
    return NO_LIMIT if max_events is None else min(as_whole(max_events, "max_events", 0), NO_LIMIT)
