"""The whole state of a run between two events, but for its values, in a form that every engine shares."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

# The columns of Moment.clocks. All are as in `LiveClock`, but POSITION: where the clock's time base stands.
FACTOR, REMAINDER, SINCE, HAS_GAP, GAP, BEGUN, ELAPSED, POSITION = range(8)
# A molecule's row: its birth, the end of each of its lifetimes, then a `Candidate` for each hazard.
BIRTH, ENDS, CANDIDATE_WIDTH = 0, 1, 4

Native = np.ndarray  # From `Memory.save`.


class MoleculeTable(NamedTuple):
    ends: np.ndarray  # Of each molecule's shortest lifetime.
    channels: np.ndarray  # Whose that is.
    rows: np.ndarray
    are_watched: bool  # Whether the candidates in the rows hold.


class GroupState(NamedTuple):
    """See `SharedTime`."""

    time: float
    at: float
    position: float
    start: float
    origin: float
    speed: float
    strongest: float
    off: bool
    curve: Any


class Moment(NamedTuple):
    key: int
    run: int
    used: Mapping[tuple[int, int], int]  # How much of each stream, by its purpose and position.
    events: int
    draws: int
    discards: int
    last_event: float
    lag: float  # See `resolution.py`.
    stop_time: float
    is_stopping: bool  # Whether a stop waits for immediate reactions to settle.
    clocks: np.ndarray
    groups: list[GroupState]
    completions: list[np.ndarray]  # For each delay, rows of (end, start). An unknown start is nan.
    molecules: list[MoleculeTable]
    thinnings: list[Native]
    triggers: list[tuple[bool, float, float]]  # Whether it holds, when it has settled, its next look.
    actions: list[tuple[float, int, float, list[float]]]  # The time, trigger, start and any early values.
    integrals: list[Any]
    choosers: Mapping[int, Any]  # For clocks that override `next_gap`.
    is_changed: bool = False  # Whether values or waits were replaced, so that everything needs updating.
