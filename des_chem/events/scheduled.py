"""Delayed completions: the paper's lists s_k."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

import simpy

from des_chem.events.alarm import announce
from des_chem.events.calendar import EventCalendar, EventSource
from des_chem.events.event import Event


class Completion(simpy.Event):
    """A delayed completion that is under way. A process can yield it, and receives the `Event`.

    Attributes:
        time: When it will happen.
        name: Its reaction.
        stage: Its place among the reaction's stages, from 0.
    """

    def __init__(
        self, env: simpy.Environment, name: str, stage: int, time: float, begun: float = math.nan
    ) -> None:
        super().__init__(env)
        self.name, self.stage, self.time, self._begun = name, stage, time, begun

    def __repr__(self) -> str:
        return (
            f"<completion of {self.name!r}{f', stage {self.stage}' if self.stage else ''} at {self.time:.6g}>"
        )


class Completions(EventSource):
    """s_k for one reaction, or one of its stages. It is a heap, since random delays overtake each other."""

    def __init__(self, calendar: EventCalendar, complete: Callable[[], Event | None]) -> None:
        self.under_way: list[tuple[float, int, Completion]] = []
        self._calendar, self._complete, self._serial = calendar, complete, count()

    def insert(self, completion: Completion) -> None:
        """Steps 9 and 10: insert t + τ into s_k."""
        heappush(self.under_way, (completion.time, next(self._serial), completion))
        self._calendar.reschedule(self)

    def next_time(self) -> float:
        return self.under_way[0][0] if self.under_way else math.inf

    def happen(self) -> None:
        """Step 7: delete the first row of s_k, and update the system upon the completion."""
        *_, completion = heappop(self.under_way)
        self._calendar.reschedule(self)
        announce(completion, self._complete())  # That is `NextReactionEngine.carry_out`.
