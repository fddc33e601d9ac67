"""Triggers: conditions that are watched, and the actions that they set off."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from des_chem.events.calendar import EventCalendar, EventSource


@dataclass(eq=False)
class TriggerWatch(EventSource):
    """One trigger. Its own next time is when the passing of time may turn its condition."""

    name: str
    calendar: EventCalendar
    actions: "TriggerActions"
    condition: Callable[[], bool]
    next_turn: Callable[[], float]
    delay: Callable[[], float]
    priority: Callable[[], float]
    draw_lot: Callable[[], float]
    new_values: Callable[[], list[float]]
    act: Callable[[list[float] | None], None]
    holds: bool
    persistent: bool
    early_values: bool
    settling: float  # For how long after a turn, relative to t, time alone does not turn it again.
    settled = -math.inf
    turn = math.inf

    def next_time(self) -> float:
        return max(self.turn, self.settled)

    def happen(self) -> None:
        self.update()

    def update(self) -> None:
        now, held, self.holds = self.calendar.now, self.holds, self.condition()
        if self.holds and not held:
            self.actions.add(
                Action(now + self.delay(), self, now, self.new_values() if self.early_values else None)
            )
        elif held and not self.holds and not self.persistent:
            self.actions.cancel(self)
        if self.holds != held:
            self.settled = now + self.settling * abs(now)
        self.turn = self.next_turn()
        self.calendar.reschedule(self)


class Action(NamedTuple):
    time: float
    trigger: TriggerWatch
    begun: float
    values: list[float] | None


class TriggerActions(EventSource):
    """The actions of all the triggers that are set off."""

    def __init__(self, calendar: EventCalendar) -> None:
        self.waiting: list[Action] = []
        self._calendar = calendar

    def add(self, action: Action) -> None:
        if action.time < math.inf:
            self.waiting.append(action)
        self._calendar.reschedule(self)

    def cancel(self, trigger: TriggerWatch) -> None:
        self.waiting = [action for action in self.waiting if action.trigger is not trigger]
        self._calendar.reschedule(self)

    def next_time(self) -> float:
        return min([action.time for action in self.waiting], default=math.inf)

    def happen(self) -> None:
        action = self.waiting.pop(self._foremost())
        self._calendar.reschedule(self)
        action.trigger.act(action.values)

    def _foremost(self) -> int:
        """By priority, and then by lot. Those with no priority go last, in the order of addition."""
        due = [(place, a.trigger) for place, a in enumerate(self.waiting) if a.time <= self._calendar.now]
        ranked = [(trigger.priority(), trigger, place) for place, trigger in due]
        top = max([priority for priority, _, _ in ranked])
        tied = [(trigger, place) for priority, trigger, place in ranked if priority == top]
        if top == -math.inf or len(tied) == 1:
            return min([(trigger.rank, place) for trigger, place in tied])[1]
        # The least of independent exponential draws is a uniform choice. Each puts up its oldest action.
        return min([(trigger.draw_lot(), place) for trigger, place in dict(reversed(tied)).items()])[1]
