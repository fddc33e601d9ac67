"""Races between fast clocks; see `network/resolution.py`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from des_chem.clocks.live import LiveClock
from des_chem.engines.simpy.bases import SharedTime
from des_chem.engines.state import State
from des_chem.network.agenda import Agenda
from des_chem.network.faults import Fault
from des_chem.network.network import NONE
from des_chem.network.resolution import (
    AMBIGUOUS,
    FAST,
    SOON,
    is_resolved,
    is_steady,
    last_instant,
    usual_wait,
)


class _Racer(NamedTuple):
    wait: float
    channel: int
    propensity: float
    remainder: float


class Race:
    def __init__(
        self, state: State, due: list[float], clocks: list[LiveClock], shared: Sequence[SharedTime]
    ) -> None:
        self._state, self._due, self._clocks = state, due, clocks
        self._agenda = Agenda.of(state.network)
        self._bases = [None if c.base == NONE else shared[c.base] for c in state.network.channels]
        self._fast_from = [FAST * usual_wait(channel.gaps, 1.0) for channel in state.network.channels]
        self._racers: list[_Racer] = []
        self._rivals: list[str] = []
        self._start = self._lag = 0.0
        self._lag_at = -math.inf

    def choose(self, slot: int, due: list[float]) -> tuple[int, float]:
        """The slot that is truly next and its time, given the first on the agenda. It changes no clock."""
        self._racers, self._rivals, self._start, time = [], [], self._state.now, due[slot]
        if (owner := self._hasty_owner(slot, time)) is None:
            return slot, time
        channels = range(self._agenda.channels, self._agenda.panels)
        soon = [entry for entry, when in enumerate(due) if when <= time + time * SOON]
        clocks = [entry for entry in soon if entry in channels and slot in channels]
        others = [entry for entry in soon if entry not in clocks and entry != slot]
        other = min([(due[entry], entry) for entry in others], default=(math.inf, 0))
        if clocks and other[0] == time:  # A panel ends now, and the next may start another fast clock.
            return other[1], time
        close = [
            self._hasty_owner(entry, due[entry]) for entry in others if due[entry] <= time + time * AMBIGUOUS
        ]
        steady = False not in [self._enter(entry - channels.start, time) for entry in clocks]
        if not steady and not is_resolved(self._start, time):
            leader = slot - channels.start
            allies = base.members if (base := self._bases[leader]) else (leader,)
            close += [
                self._clocks[k].name for k in sorted(r.channel for r in self._racers) if k not in allies
            ]
        self._rivals = [owner, *filter(None, close)]
        if len(self._rivals) > 1 or not steady or not self._racers:
            self._racers = []
            return slot, time
        winner = min(self._racers)
        lag = self._lag if self._lag_at == self._start else 0.0
        first = self._start + max(0.0, lag + winner.wait), channels.start + winner.channel
        time, slot = other if other[0] <= first[0] else first
        self._racers = self._racers if slot in channels else []
        return slot, time

    def finish(self) -> list[int]:
        """Advance each T_k by the winner's wait. Returns the bases that this touches."""
        state, now, touched = self._state, self._state.now, []
        if len(self._rivals) > 1:
            state.fail(Fault.RACE, self._rivals[0], target=state.network.event_names.index(self._rivals[1]))
        if not self._racers:
            return []
        winner = min(self._racers)
        lag = self._lag if self._lag_at == self._start else 0.0
        self._lag, self._lag_at = (lag + winner.wait) - (now - self._start), now
        for _, k, propensity, remainder in self._racers:
            clock, base = self._clocks[k], self._bases[k]
            clock._remainder = 0.0 if k == winner.channel else remainder - propensity * winner.wait
            due = clock._rescale(clock._factor, clock._since, base.position() if base else now)
            if base:
                touched.append(state.network.channels[k].base)
            else:
                self._due[self._agenda.channels + k] = due
        return touched

    def _hasty_owner(self, slot: int, time: float) -> str | None:
        """The reaction or trigger in `slot`, if its clock is fast or its wait brief."""
        if not self._agenda.channels <= slot < self._agenda.panels:
            end, name = self._state.briefs.get(slot, (-math.inf, ""))
            return name if time <= end else None
        k = slot - self._agenda.channels
        clock, base = self._clocks[k], self._bases[k]
        reach = max(base.mean_speed * time, clock._since) if base else time
        return clock.name if clock._factor * reach > self._fast_from[k] else None

    def _enter(self, leader: int, time: float) -> bool:
        """Enter a clock in the race, with all that share its base. Says whether their rates are steady."""
        start, base = self._start, self._bases[leader]
        speed = base.speed_at(start) if base else 1.0
        steady = not base or is_steady(speed, base.speed_at(last_instant(start, time)))
        for k in base.members if base else [leader]:
            clock = self._clocks[k]
            if (propensity := clock._factor * (speed if steady else 1.0)) > 0:
                left = clock._left_at(base.peek_at(start) if base else start)
                self._racers.append(_Racer(left / propensity, k, propensity, left))
        return steady
