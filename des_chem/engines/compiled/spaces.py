"""The arrays behind the kernel's queues, which Python replaces when they are full."""

import numpy as np

from des_chem.engines.compiled import layout
from des_chem.engines.compiled.queue import TOP, new_tree
from des_chem.native.memory import address, aligned
from des_chem.native.structs import Int32
from des_chem.network.moment import CANDIDATE_WIDTH, MoleculeTable

_NOTHING = np.empty(0)


class QueueSpace:
    def __init__(self, capacity: int) -> None:
        self._queue = aligned(layout.Queue, 1)
        self.address = address(self._queue)
        self.hold(_NOTHING, capacity)

    def hold(self, times: np.ndarray, capacity: int, as_ring: bool = False) -> None:
        if as_ring:
            self._tree, leaves = aligned(float, capacity), 0
            self._tree[: len(times)] = times
        else:
            self._tree, leaves = new_tree(times, capacity)
        self.times = self._tree[leaves:]
        self._queue[0] = (address(self._tree), leaves)


class PendingSpace:
    """A PendingQueue, with the queues of its hazards."""

    def __init__(self, pending: np.void, hazards: list[QueueSpace]) -> None:
        self.pending, self._hazards, self._queue = pending, hazards, QueueSpace(0)
        pending["queue"] = self._queue.address
        self.hold(MoleculeTable(_NOTHING, _NOTHING, np.empty((0, pending["width"])), False))

    def hold(self, table: MoleculeTable, room: int = 0) -> None:
        """Take the entries of `table`, with at least `room` for more."""
        pending, (times, tags, rows, are_watched) = self.pending, table
        count, width = len(times), int(pending["width"])
        capacity = max(4 * TOP, count + room)
        self._queue.hold(times, capacity, bool(pending["ordered"]))
        self._tags, self._rows = (
            aligned(Int32, capacity),
            aligned(float, capacity * width).reshape(capacity, width),
        )
        self._tags[:count], self._rows[:count] = tags, rows[:, :width]
        pending["tags"], pending["rows"] = address(self._tags), address(self._rows)
        pending["count"], pending["capacity"], pending["head"] = count, capacity, 0
        pending["watched"] = watched = count * are_watched if self._hazards else 0
        self._hold_candidates(watched)

    def grow(self) -> None:
        watched = self.pending["watched"]
        self.hold(self.table()._replace(are_watched=False), int(self.pending["count"]))
        self.pending["watched"] = watched
        self._hold_candidates(watched)

    def table(self) -> MoleculeTable:
        count, times = int(self.pending["count"]), self._queue.times
        times = np.roll(times, -self.pending["head"]) if self.pending["ordered"] else times
        return MoleculeTable(
            times[:count].copy(), self._tags[:count].astype(int), self._rows[:count].copy(), True
        )

    def earliest_candidates(self) -> list[float]:
        return [queue.times.min() for queue in self._hazards]

    def _hold_candidates(self, watched: int) -> None:
        for place, queue in enumerate(reversed(self._hazards), 1):
            queue.hold(self._rows[:watched, -place * CANDIDATE_WIDTH], len(self._rows))
