"""One clock for each molecule of a species with lifetimes."""

import math
from collections.abc import Callable, Mapping
from heapq import heapify, heappop, heappush

from des_chem.events.calendar import EventCalendar, EventSource


class Lifetimes(EventSource):
    """Of a molecule's competing lifetimes only the shortest matters, so each is (its end, the channel).

    Args:
        calendar: The run's.
        count: Gives the number of molecules.
        waits: For each competing channel, what gives its next lifetime.
        draw_removal: Gives a unit exponential.
        fire: Makes a channel fire.
    """

    def __init__(
        self,
        calendar: EventCalendar,
        count: Callable[[], int],
        waits: Mapping[int, Callable[[], float]],
        draw_removal: Callable[[], float],
        fire: Callable[[int], object],
    ) -> None:
        self.alive: list[tuple[float, int]] = []
        self._calendar, self._count, self._waits, self._draw_removal, self._fire = (
            calendar,
            count,
            waits,
            draw_removal,
            fire,
        )
        self._heap: list[tuple[float, int]] = []  # (end, place in `alive`), some of them outdated.

    def next_time(self) -> float:
        alive, heap = self.alive, self._heap
        while heap and not (heap[0][1] < len(alive) and alive[heap[0][1]][0] == heap[0][0]):
            heappop(heap)
        return heap[0][0] if heap else math.inf

    def happen(self) -> None:
        place = self._heap[0][1]
        channel = self.alive[place][1]
        self._remove(place)
        self._fire(channel)
        self.update()

    def update(self) -> None:
        """Give new molecules their clocks, and take away those of molecules chosen uniformly."""
        alive, count = self.alive, self._count()
        while len(alive) < count:
            wait, channel = min([(draw(), channel) for channel, draw in self._waits.items()])
            self.add(self._calendar.now + wait, channel)
        while len(alive) > count:
            self._remove(min(int(math.exp(-self._draw_removal()) * len(alive)), len(alive) - 1))
        if len(self._heap) > 2 * len(alive) + 64:
            self._heap = [(end, place) for place, (end, _) in enumerate(alive)]
            heapify(self._heap)
        self._calendar.reschedule(self)

    def add(self, end: float, channel: int) -> None:
        heappush(self._heap, (end, len(self.alive)))
        self.alive.append((end, channel))

    def _remove(self, place: int) -> None:
        last = self.alive.pop()
        if place < len(self.alive):
            self.alive[place] = last
            heappush(self._heap, (last[0], place))
