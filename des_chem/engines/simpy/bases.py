"""The times in which clocks run. See `TimeBase`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from des_chem.clocks.live import LiveClock
from des_chem.engines.curves import open_curve
from des_chem.engines.state import State
from des_chem.errors import SimulationError
from des_chem.network.bases import COARSEST
from des_chem.network.network import Base

_MOST_PANELS_FORECAST = 10_000


class AbsoluteTime:
    off = False

    def __init__(self, present: Callable[[], float]) -> None:
        self.peek = present

    def speed(self) -> float:
        return 1.0

    def forecast(self, position: float) -> float:
        return position


class SharedTime(ABC):
    """A base with members, of which only the one that is due first has a place on the agenda."""

    off = False
    mean_speed = 0.0
    end = math.inf  # When it needs renewing.

    def __init__(self, state: State, base: Base, present: Callable[[], float]) -> None:
        self.members = base.members
        self.clocks: list[LiveClock] = []
        self.leader = base.members[0]
        self.stale = True  # Whether its speed has changed.
        self._state = state
        self._present = present
        self._at = state.now
        self._position = 0.0

    def peek(self) -> float:
        return self.peek_at(self._present())

    def peek_at(self, time: float) -> float:
        return self._position if self._at == time else max(self._position, self._integral(time))

    def speed(self) -> float:
        return self.speed_at(self._present())

    def position(self) -> float:
        """s now, which stays fixed for the rest of this instant."""
        self._position, self._at = self.peek(), self._state.now
        return self._position

    def arrive(self, position: float) -> None:
        """A member fires, so this is exactly where the base is."""
        self._position, self._at = max(self._position, position), self._state.now

    def elect(self) -> float:
        """Bring the base up to date, choose its leader, and return when that fires."""
        position = self.position()
        self._renew(position)
        self.stale = False
        due = [clock._due() for clock in self.clocks]
        first = min(due)
        self.leader = self.members[due.index(first)]
        return self._time_of(first)

    def _restart_from_zero(self, position: float) -> None:
        for clock in self.clocks:
            clock._rescale(clock._factor, position, 0.0)
        self._position = 0.0

    @abstractmethod
    def speed_at(self, time: float) -> float: ...

    @abstractmethod
    def forecast(self, position: float) -> float: ...

    @abstractmethod
    def _integral(self, time: float) -> float: ...

    @abstractmethod
    def _time_of(self, position: float) -> float: ...

    @abstractmethod
    def _renew(self, position: float) -> None: ...


class HubTime(SharedTime):
    """s = ∫x dt, for a species x that is a factor of many propensities."""

    def __init__(self, state: State, base: Base, present: Callable[[], float]) -> None:
        super().__init__(state, base, present)
        assert isinstance(base.speed, int)
        self._hub = base.speed
        self._start, self._origin, self.mean_speed = state.now, 0.0, 0.0

    def speed_at(self, time: float) -> float:
        return self.mean_speed

    def _integral(self, time: float) -> float:
        return self._origin + self.mean_speed * (time - self._start)

    def _time_of(self, position: float) -> float:
        if self.mean_speed == 0:
            return math.inf
        return max(self._state.now, self._start + (position - self._origin) / self.mean_speed)

    forecast = _time_of

    def _renew(self, position: float) -> None:
        if self.stale:
            self._start, self.mean_speed = self._state.now, self._state.values[self._hub]
            if self.mean_speed > 0 and position > COARSEST * self.mean_speed * self._start:
                self._restart_from_zero(position)
            self._origin = self._position


class CurveTime(SharedTime):
    """s = ∫g dt for a function of time g, counted from the start of the present panel."""

    off = True

    def __init__(self, state: State, base: Base, present: Callable[[], float]) -> None:
        super().__init__(state, base, present)
        self._base = base
        self._curve = open_curve(state, base)
        self._strongest = 0.0

    def speed_at(self, time: float) -> float:
        return self._curve.at(time)

    def _integral(self, time: float) -> float:
        return self._curve.integral(time)

    def _time_of(self, position: float) -> float:
        return self._curve.invert(position, self._state.now, self._position)

    def _renew(self, position: float) -> None:
        strongest = max([clock._factor for clock in self.clocks])
        if self.stale or strongest > self._strongest:
            self._strongest = 2 * strongest
            # A clock that has no gap yet will draw one of about 1.
            first = min([clock._due() for clock in self.clocks])
            reach = first - position if first < math.inf or not strongest else 1 / strongest
            self._curve.renew(self._state.now, self._strongest, reach)
            self.end, self.off, self.mean_speed = self._curve.end, self._curve.off, self._curve.mean
            self._restart_from_zero(position)

    def forecast(self, position: float) -> float:
        """It looks ahead on a curve of its own. Past _MOST_PANELS_FORECAST, or a fault, it gives nan."""
        time, left = self._present(), position - self.peek()
        if left == math.inf:
            return left
        curve = open_curve(self._state, self._base)
        try:
            for _ in range(_MOST_PANELS_FORECAST):
                curve.renew(time, self._strongest, left)
                found = curve.invert(left, time, 0.0)
                if found < math.inf or curve.end == math.inf:
                    return found
                time, left = curve.end, left - curve.integral(curve.end)
        except SimulationError:
            pass
        return math.nan
