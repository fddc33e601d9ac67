"""The arrays behind the kernel's queues, which Python replaces when they are full."""

import numpy as np

from des_chem.engines.compiled import layout
from des_chem.engines.compiled.queue import TOP, new_tree
from des_chem.native.memory import address, aligned
from des_chem.native.structs import Int32
from des_chem.network.moment import CANDIDATE_WIDTH, MoleculeTable

_NOTHING = np.empty(0)


class QueueSpace:
    """A Queue, and the `times` of its slots."""

    def __init__(self, record: np.ndarray, times: np.ndarray) -> None:
        self._queue, self.times = record, times

    @classmethod
    def empty(cls, capacity: int) -> "QueueSpace":
        space = cls(aligned(layout.Queue, 1), _NOTHING)
        space.hold(_NOTHING, capacity)
        return space

    @property
    def address(self) -> int:
        return address(self._queue)

    def hold(self, times: np.ndarray, capacity: int, as_ring: bool = False) -> None:
        if as_ring:
            self._tree, leaves = aligned(float, capacity), 0
            self._tree[: len(times)] = times
        else:
            self._tree, leaves = new_tree(times, capacity)
        self.times = self._tree[leaves:]
        self._queue[0] = (address(self._tree), leaves)


class PendingSpace:
    """A PendingQueue, with the queues of its hazards. It starts in the given rows of `PendingSpaces`."""

    def __init__(self, pending: np.void, hazards: list[QueueSpace], *first: np.ndarray) -> None:
        self.pending, self._hazards = pending, hazards
        record, times, self._tags, self._rows = first
        self._queue = QueueSpace(record, times)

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

    def _hold_candidates(self, watched: int) -> None:
        for place, queue in enumerate(reversed(self._hazards), 1):
            queue.hold(self._rows[:watched, -place * CANDIDATE_WIDTH], len(self._rows))


class PendingSpaces:
    """All the queues of a workspace. A graph has one or more for each node, so they start in shared arrays.

    Attributes:
        hazard_queues: The address of each hazard's Queue.
    """

    def __init__(self, table: np.ndarray) -> None:
        self._table, count = table, len(table) + int(table["hazard_count"].sum())
        self._records, self._times = (
            aligned(layout.Queue, count),
            aligned(float, count * TOP).reshape(-1, TOP),
        )
        self._tags = aligned(Int32, len(table) * TOP).reshape(-1, TOP)
        self._first_rows = TOP * np.cumsum([0, *table["width"].tolist()])
        self._rows = aligned(float, int(self._first_rows[-1]))
        self._times[:] = np.inf
        self._records["times"], queues = _addresses(self._times), _addresses(self._records)
        table["queue"], self.hazard_queues = queues[: len(table)], queues[len(table) :]
        table["tags"], table["rows"] = _addresses(self._tags), address(self._rows) + 8 * self._first_rows[:-1]
        table["capacity"] = TOP
        self._spaces: dict[int, PendingSpace] = {}

    def __getitem__(self, number: int) -> PendingSpace:
        if number not in self._spaces:
            pending, records = self._table[number], self._records
            first = len(self._table) + int(pending["first_hazard"])
            places = range(first, first + pending["hazard_count"])
            hazards = [QueueSpace(records[n : n + 1], self._times[n]) for n in places]
            rows = self._rows[self._first_rows[number] : self._first_rows[number + 1]].reshape(TOP, -1)
            own = records[number : number + 1], self._times[number], self._tags[number], rows
            self._spaces[number] = PendingSpace(pending, hazards, *own)
        return self._spaces[number]


def _addresses(rows: np.ndarray) -> np.ndarray:
    return address(rows) + rows.strides[0] * np.arange(len(rows))
