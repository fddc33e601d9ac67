"""A group of clocks that share a factor g (see `network/groups.py`), as one source of events."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable

from des_chem.clocks.live import TimeBase
from des_chem.engines.curves import open_curve
from des_chem.engines.integrator import Flows
from des_chem.engines.simpy.channel import ChannelProcess
from des_chem.engines.state import State
from des_chem.errors import SimulationError
from des_chem.events.calendar import EventCalendar, EventSource
from des_chem.network.groups import COARSEST
from des_chem.network.moment import GroupState
from des_chem.network.network import ClockGroup, values_behind

_MOST_PANELS_FORECAST = 10_000


class SharedTime(TimeBase, EventSource):
    """To its members it is the calendar, in the time u = ∫g dt. To the calendar, the earliest of them."""

    end = math.inf
    mean_speed = _start = _origin = _strongest = 0.0
    leader: ChannelProcess

    def __init__(
        self, state: State, calendar: EventCalendar, group: ClockGroup, present: Callable[[], float]
    ) -> None:
        super().__init__(present)
        self.members: list[ChannelProcess] = []
        self.panel_end = PanelEnd(self)
        self._state, self._calendar, self._group = state, calendar, group
        self._at, self._position = state.now, 0.0
        self._stale = True  # Whether g has changed.
        self._time: float | None = None  # Of the leader, while that holds.

    def reschedule(self, member: EventSource) -> None:
        self._time = None
        self._calendar.reschedule(self)
        self._calendar.reschedule(self.panel_end)

    def update(self) -> None:
        self._stale = True
        self.reschedule(self)

    def next_time(self) -> float:
        if self._time is None:
            self._renew(self.position(self._state.now))
        self._stale = False
        due = [member.clock.due() for member in self.members]
        self.leader = self.members[due.index(first := min(due))]
        self.rank = self.leader.rank
        self._time = self._time_of(first) if self._time is None else self._time
        return self._time

    def save(self) -> GroupState:
        numbers = self._at, self._position, self._start, self._origin, self.mean_speed, self._strongest
        return GroupState(math.inf if self._time is None else self._time, *numbers, self.off, None)

    def load(self, saved: GroupState) -> None:
        self.reschedule(self)
        self._time, self._at, self._position, self._start, self._origin, self.mean_speed = saved[:6]
        self._strongest, self.off, self._stale = saved.strongest, saved.off, False

    def happen(self) -> None:
        self.leader.happen()

    def position_at(self, time: float) -> float:
        return self._position if self._at == time else max(self._position, self._integral(time))

    def position(self, now: float) -> float:
        self._position, self._at = self.position_at(now), now
        return self._position

    def arrive(self, now: float, position: float) -> float:
        self._position, self._at = max(self._position, position), now
        return self._position

    def _restart_from_zero(self, position: float) -> None:
        for member in self.members:
            member.clock.rescale(member.clock.factor, position)
            member.clock.since = 0.0
        self._position = 0.0

    @abstractmethod
    def _integral(self, time: float) -> float: ...

    @abstractmethod
    def _time_of(self, position: float) -> float: ...

    @abstractmethod
    def _renew(self, position: float) -> None: ...


class PanelEnd(EventSource):
    """The time up to which a group knows its g."""

    def __init__(self, group: SharedTime) -> None:
        self._group = group

    def next_time(self) -> float:
        return self._group.end

    def happen(self) -> None:
        self._group.update()


class HubTime(SharedTime):
    """g is the count of a species that is a factor of many propensities."""

    def speed_at(self, time: float) -> float:
        return self.mean_speed

    def forecast(self, position: float) -> float:
        return self._time_of(position)

    def _integral(self, time: float) -> float:
        return self._origin + self.mean_speed * (time - self._start)

    def _time_of(self, position: float) -> float:
        if self.mean_speed == 0:
            return math.inf
        return max(self._state.now, self._start + (position - self._origin) / self.mean_speed)

    def _renew(self, position: float) -> None:
        if self._stale:
            self._start, self.mean_speed = self._state.now, self._state.law(self._group.speed, "")()
            if self.mean_speed > 0 and position > COARSEST * self.mean_speed * self._start:
                self._restart_from_zero(position)
            self._origin = self._position


class CurveTime(SharedTime):
    """g is a function of time, known one panel at a time. u counts from the start of the panel."""

    off = True

    def __init__(
        self, state: State, calendar: EventCalendar, group: ClockGroup, present: Callable[[], float]
    ) -> None:
        super().__init__(state, calendar, group, present)
        self._curve = open_curve(state, group)

    def save(self) -> GroupState:
        return super().save()._replace(curve=self._curve.save())

    def load(self, saved: GroupState) -> None:
        super().load(saved)
        self._curve.load(saved.curve)
        self.end = self._curve.end

    def speed_at(self, time: float) -> float:
        return self._curve.at(time)

    def forecast(self, position: float) -> float:
        """It looks ahead on a state of its own. Past _MOST_PANELS_FORECAST, or a fault, it gives nan."""
        time = self.present()
        if (left := position - self.position_at(time)) == math.inf:
            return left
        ahead, read = copy.copy(self._state), values_behind(self._group.speed)
        ahead.values = ahead.values.copy()
        flows = Flows(ahead, [flow for flow in ahead.network.flows if not read.isdisjoint(flow.variables)])
        curve = open_curve(ahead, self._group)
        try:
            for _ in range(_MOST_PANELS_FORECAST):
                flows.step(time)
                curve.renew(time, self._strongest, left)
                found = curve.invert(left, time, 0.0)
                if found < math.inf or curve.end == math.inf:
                    return found
                time, left = curve.end, left - curve.integral(curve.end)
        except SimulationError:
            pass
        return math.nan

    def _integral(self, time: float) -> float:
        return self._curve.integral(time)

    def _time_of(self, position: float) -> float:
        return self._curve.invert(position, self._state.now, self._position)

    def _renew(self, position: float) -> None:
        strongest = max([member.clock.factor for member in self.members])
        if self._stale or strongest > self._strongest:
            self._strongest = 2 * strongest
            # A clock that has no gap yet will draw one of about 1.
            first = min([member.clock.due() for member in self.members])
            reach = first - position if first < math.inf or not strongest else 1 / strongest
            self._curve.renew(self._state.now, self._strongest, reach)
            self.end, self.off, self.mean_speed = self._curve.end, self._curve.off, self._curve.mean
            self._restart_from_zero(position)
