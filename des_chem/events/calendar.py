"""What happens next: step 5 of the paper's Algorithm 7."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from heapq import heapify, heappop, heappush


class EventSource(ABC):
    """Something that makes events happen. To add a kind of event, add a subclass.

    Whenever its next time may have changed, a source passes itself to the calendar's `reschedule`.
    """

    rank = 0  # At equal times, the lowest goes first. No two share one.

    @abstractmethod
    def next_time(self) -> float:
        """When am I next, if nothing else happens first? Never is inf."""

    @abstractmethod
    def happen(self) -> None:
        """That time has come."""

    def update(self) -> None:  # noqa: B027
        """Something that I read has changed."""


class EventCalendar:
    """The sources in order of (time, rank), as a heap that drops outdated entries when they surface."""

    def __init__(self) -> None:
        self.now = 0.0  # The time of the present event, or of the last.
        self.entries: dict[EventSource, tuple[float, int, EventSource]] = {}
        self._heap: list[tuple[float, int, EventSource]] = []
        self._changed: dict[EventSource, None] = {}
        # A source that is passed to this will be asked for its time once the present event is over.
        self.reschedule: Callable[[EventSource], None] = self._changed.setdefault

    def first(self) -> tuple[float, EventSource | None]:
        """Step 5: Δ = min{Δt_k, s_k(1) − t}, here as the time t + Δ; and whose it is."""
        heap, entries = self._heap, self.entries
        for source in self._changed:
            entries[source] = entry = (source.next_time(), source.rank, source)
            heappush(heap, entry)
        self._changed.clear()
        if len(heap) > 2 * len(entries) + 64:
            heap[:] = entries.values()
            heapify(heap)
        while heap:
            time, _, source = entry = heap[0]
            if entry is entries[source]:
                return time, source if time < math.inf else None
            heappop(heap)
        return math.inf, None
