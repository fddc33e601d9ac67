"""A reaction whose rate follows the age of each molecule. `native/thinning.py` explains the method."""

import math
from typing import NamedTuple, Protocol

from des_chem.events.calendar import EventCalendar, EventSource
from des_chem.events.lifetimes import Lifetimes, Roster


class Candidate(NamedTuple):
    time: float
    sought_from: float  # An age.
    age: float
    bound: float


class Thinner(Protocol):
    def is_outdated(self) -> bool:
        """Whether the candidates were drawn from a bound that no longer serves."""

    def find(self, birth: float, age: float) -> Candidate:
        """A molecule's next candidate after `age`."""

    def accepts(self, birth: float, candidate: Candidate, molecules: int) -> bool:
        """True with probability hazard/bound."""


class AgeHazard(EventSource):
    def __init__(
        self, calendar: EventCalendar, molecules: Lifetimes, thinner: Thinner, channel: int, consumes: bool
    ) -> None:
        self.roster: Roster[Candidate] = Roster()
        self.thinner, self.channel = thinner, channel
        self._calendar, self._molecules, self._consumes = calendar, molecules, consumes
        molecules.followers.append(self)

    def next_time(self) -> float:
        return self.roster.first()[0]

    def happen(self) -> None:
        molecules, place = self._molecules, self.roster.first()[1]
        birth, candidate = molecules.alive[place].birth, self.roster.entries[place]
        fires = self.thinner.accepts(birth, candidate, len(molecules.alive))
        if fires and self._consumes:
            molecules.remove(place)
        else:
            self.roster.put(place, self.thinner.find(birth, math.nextafter(candidate.age, math.inf)))
        if fires:
            molecules.fire(self.channel)
        molecules.update()

    def update(self) -> None:
        """Find candidates for the new molecules, or for all."""
        alive, known = self._molecules.alive, self.roster.entries
        for place in range(0 if self.thinner.is_outdated() else len(known), len(alive)):
            # A molecule can have reached an age that is too small to show in the time.
            age = max(
                self._calendar.now - alive[place].birth,
                known[place].sought_from if place < len(known) else 0.0,
            )
            self.roster.put(place, self.thinner.find(alive[place].birth, age))
        self._calendar.reschedule(self)

    def remove(self, place: int) -> None:
        if self.roster.entries:  # Before the first update it has none.
            self.roster.remove(place)
