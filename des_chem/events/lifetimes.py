"""One clock for each molecule of a species with lifetimes."""

import math
from collections.abc import Callable, Mapping
from heapq import heapify, heappop, heappush
from typing import Generic, NamedTuple, Protocol, TypeVar

from des_chem.events.calendar import EventCalendar, EventSource

Entry = TypeVar("Entry", bound=tuple)


class Roster(Generic[Entry]):
    """An entry for each molecule, led by a time. The last entry fills the place of one that leaves."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self._heap: list[tuple[float, int]] = []  # (time, place), some of them outdated.

    def first(self) -> tuple[float, int]:
        """The earliest time, and its place."""
        entries, heap = self.entries, self._heap
        while heap and not (heap[0][1] < len(entries) and entries[heap[0][1]][0] == heap[0][0]):
            heappop(heap)
        return heap[0] if heap else (math.inf, 0)

    def put(self, place: int, entry: Entry) -> None:
        self.entries[place : place + 1] = [entry]
        heappush(self._heap, (entry[0], place))
        if len(self._heap) > 2 * len(self.entries) + 64:
            self._heap = [(each[0], place) for place, each in enumerate(self.entries)]
            heapify(self._heap)

    def remove(self, place: int) -> None:
        last = self.entries.pop()
        if place < len(self.entries):
            self.put(place, last)


class Molecule(NamedTuple):
    """Of its competing lifetimes, only the shortest makes an event."""

    end: float
    channel: int
    birth: float
    ends: list[float]


class Follower(Protocol):
    """Something else that has an entry for each molecule."""

    def update(self) -> None: ...
    def remove(self, place: int) -> None: ...


class Lifetimes(EventSource):
    """The molecules of one species.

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
        self.roster: Roster[Molecule] = Roster()
        self.alive, self.fire = self.roster.entries, fire
        self.followers: list[Follower] = []
        self._calendar, self._count, self._waits, self._draw_removal = calendar, count, waits, draw_removal

    def next_time(self) -> float:
        return self.roster.first()[0]

    def happen(self) -> None:
        channel = self.alive[place := self.roster.first()[1]].channel
        self.remove(place)
        self.fire(channel)
        self.update()

    def update(self) -> None:
        """Give new molecules their clocks, and take away those of molecules chosen uniformly."""
        alive, count, now = self.alive, self._count(), self._calendar.now
        while len(alive) < count:
            waits = [(draw(), channel) for channel, draw in self._waits.items()]
            wait, channel = min(waits, default=(math.inf, 0))
            self.roster.put(len(alive), Molecule(now + wait, channel, now, [now + each for each, _ in waits]))
        while len(alive) > count:
            self.remove(min(int(math.exp(-self._draw_removal()) * len(alive)), len(alive) - 1))
        for follower in self.followers:
            follower.update()
        self._calendar.reschedule(self)

    def remove(self, place: int) -> None:
        self.roster.remove(place)
        for follower in self.followers:
            follower.remove(place)
