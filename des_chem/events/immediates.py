"""Events that take no time."""

import math
from collections.abc import Callable
from typing import NamedTuple

from des_chem.events.calendar import EventCalendar, EventSource


class Immediates(EventSource):
    """All the immediate reactions. While one is enabled, it is next."""

    def __init__(
        self, calendar: EventCalendar, choose: Callable[[list[float]], int], fire: Callable[[int], object]
    ) -> None:
        self.calendar, self._choose, self._fire = calendar, choose, fire
        self.enabled: dict[int, tuple[float, float]] = {}  # The priority and the weight, by channel.
        self.rivals = dict(self.enabled)  # Those that were enabled at the last choice, for display.

    def next_time(self) -> float:
        return self.calendar.now if self.enabled else math.inf

    def happen(self) -> None:
        self.rivals = dict(self.enabled)
        top = max([priority for priority, _ in self.enabled.values()])
        equals = sorted([channel for channel, (priority, _) in self.enabled.items() if priority == top])
        self._fire(equals[self._choose([self.enabled[channel][1] for channel in equals])])
        self.calendar.reschedule(self)


class ImmediateReaction(NamedTuple):
    channel: int
    weight: Callable[[], float]
    priority: Callable[[], float]
    among: Immediates

    def update(self) -> None:
        if weight := self.weight():
            self.among.enabled[self.channel] = self.priority(), weight
        else:
            self.among.enabled.pop(self.channel, None)
        self.among.calendar.reschedule(self.among)


class Stop(EventSource):
    """The end of a run that a trigger has stopped, which waits for the immediate reactions to settle."""

    def __init__(self, calendar: EventCalendar, stop: Callable[[], None]) -> None:
        self.is_asked = False
        self._calendar, self._stop = calendar, stop

    def ask(self) -> None:
        self.is_asked = True
        self._calendar.reschedule(self)

    def next_time(self) -> float:
        return self._calendar.now if self.is_asked else math.inf

    def happen(self) -> None:
        self._stop()
