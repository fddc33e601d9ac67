"""Continuous variables, one step of their flow at a time. See `expressions/variables.py`."""

from collections.abc import Callable

from des_chem.events.calendar import EventCalendar, EventSource


class FlowSteps(EventSource):
    """A step gives each variable as a polynomial in t. It ends early if what a derivative reads changes.

    Args:
        name: For messages.
        calendar: The run's.
        take_step: Begins a step now, updates what reads the variables, and returns when that step ends.
    """

    def __init__(self, name: str, calendar: EventCalendar, take_step: Callable[[], float]) -> None:
        self.name, self._calendar, self._take_step = name, calendar, take_step
        self.due = 0.0

    def next_time(self) -> float:
        return self.due

    def happen(self) -> None:
        self.due = self._take_step()
        self._calendar.reschedule(self)

    def update(self) -> None:
        self.due = self._calendar.now
        self._calendar.reschedule(self)
