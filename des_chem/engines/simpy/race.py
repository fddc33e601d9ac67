"""Races between fast clocks; see `network/resolution.py`. Most runs never have one."""

import math
from collections.abc import Callable
from typing import NamedTuple

from des_chem.clocks.streams import Source
from des_chem.engines.simpy.channel import ChannelProcess
from des_chem.engines.simpy.shared_time import SharedTime
from des_chem.engines.state import State
from des_chem.events.calendar import EventCalendar, EventSource
from des_chem.network.faults import Fault
from des_chem.network.network import Wait
from des_chem.network.resolution import (
    AMBIGUOUS,
    FAST,
    SOON,
    is_resolved,
    is_steady,
    last_instant,
    usual_wait,
)


class _Entrant(NamedTuple):
    wait: float
    rank: int
    channel: ChannelProcess
    propensity: float
    remainder: float


class Race:
    def __init__(self, state: State, calendar: EventCalendar) -> None:
        self._state, self._calendar = state, calendar
        self._fast_from: dict[ChannelProcess, float] = {}  # The a_k · t from which a clock is fast.
        self._briefs: dict[EventSource, tuple[float, str]] = {}  # The last end of a brief wait, and whose.
        self._entrants: list[_Entrant] = []
        self._rivals: list[str] = []
        self.is_on = False  # Whether the next event needs `finish`.
        self._start = self.lag = 0.0
        self.lag_at = -math.inf

    def admit(self, channel: ChannelProcess, gaps: Source) -> None:
        self._fast_from[channel] = FAST * usual_wait(self._state.start.bound(gaps), 1.0)

    def waiter(self, source: EventSource, wait: Wait, name: str) -> Callable[[], float]:
        """`State.waiter`, which also notes the brief waits of `source`."""
        draw, usual = self._state.waiter(wait, name), usual_wait(self._state.start.bound(wait), 0.0)

        def noted() -> float:
            length, now = draw(), self._state.now
            if length > 0 and max(length, usual) * FAST < now:
                self.note_brief(source, now + length, name)
            return length

        return noted

    def note_brief(self, source: EventSource, end: float, name: str) -> None:
        self._briefs[source] = max(self._briefs.get(source, (end,))[0], end), name

    def check(self, time: float, source: EventSource | None) -> tuple[float, EventSource | None]:
        """What is truly next, given the first on the calendar. It changes no clock."""
        if source is None or not (owner := self._hasty_owner(time, source)):
            self.is_on = False
            return time, source
        return self._hold(time, source, owner)

    def _hold(self, time: float, source: EventSource, owner: str) -> tuple[float, EventSource | None]:
        self.is_on, self._entrants = True, []
        self._start, leader = self._calendar.now, _leader(source)
        soon = sorted([entry for entry in self._calendar.entries.values() if entry[0] <= time + time * SOON])
        clocks = [channel for *_, each in soon if leader and (channel := _leader(each))]
        others = [
            (due, each) for due, *_, each in soon if each is not source and not (leader and _leader(each))
        ]
        if leader and others and others[0][0] == time:  # A panel ends, and the next may start a fast clock.
            self.is_on = False
            return others[0]
        close = sorted([(each.rank, due, each) for due, each in others if due <= time + time * AMBIGUOUS])
        self._rivals = [owner, *filter(None, [self._hasty_owner(due, each) for _, due, each in close])]
        steady = False not in [self._enter(channel, time) for channel in clocks]
        if leader and not steady and not is_resolved(self._start, time):
            outsiders = [
                (rank, channel) for _, rank, channel, *_ in self._entrants if channel not in _allies(leader)
            ]
            self._rivals += [channel.clock.name for _, channel in sorted(outsiders)]
        if len(self._rivals) > 1 or not steady or not self._entrants:
            self._entrants = []
            return time, source
        winner = min(self._entrants)
        time = self._start + max(0.0, self._carried() + winner.wait)
        if others and others[0][0] <= time:
            self._entrants = []
            return others[0]
        return time, winner.channel

    def finish(self) -> None:
        """The time has moved on. Advance each entrant's T_k by the winner's wait."""
        state = self._state
        if len(self._rivals) > 1:
            state.fail(Fault.RACE, self._rivals[0], target=state.network.event_names.index(self._rivals[1]))
        if self._entrants:
            winner = min(self._entrants)
            self.lag, self.lag_at = (self._carried() + winner.wait) - (state.now - self._start), state.now
            for _, _, channel, propensity, remainder in self._entrants:
                channel.clock.remainder = (
                    0.0 if channel is winner.channel else remainder - propensity * winner.wait
                )
                channel.clock.since = channel.clock.base.position(state.now)
                channel.refresh()

    def _carried(self) -> float:
        """How far the true time of the last event lay beyond its float."""
        return self.lag if self.lag_at == self._start else 0.0

    def _hasty_owner(self, time: float, source: EventSource) -> str | None:
        """The reaction or trigger behind `source`, if its clock is fast or its wait brief."""
        if (channel := source if type(source) is ChannelProcess else _leader(source)) is None:
            end, name = self._briefs.get(source, (-math.inf, ""))
            return name if time <= end else None
        clock, limit = channel.clock, self._fast_from[channel]
        is_fast = clock.factor * (clock.base.mean_speed * time) > limit or clock.factor * clock.since > limit
        return clock.name if is_fast else None

    def _enter(self, leader: ChannelProcess, time: float) -> bool:
        """Enter a clock in the race, with all that share its base. Says whether their rates are steady."""
        base, start = leader.clock.base, self._start
        speed = base.speed_at(start)
        steady = is_steady(speed, base.speed_at(last_instant(start, time)))
        for channel in _allies(leader):
            if (propensity := channel.clock.factor * (speed if steady else 1.0)) > 0:
                left = channel.clock.remainder_at(base.position_at(start))
                self._entrants.append(_Entrant(left / propensity, channel.rank, channel, propensity, left))
        return steady


def _leader(source: EventSource) -> ChannelProcess | None:
    return source if type(source) is ChannelProcess else getattr(source, "leader", None)


def _allies(channel: ChannelProcess) -> list[ChannelProcess]:
    base = channel.clock.base
    return base.members if isinstance(base, SharedTime) else [channel]
