"""Races between fast clocks; see `network/resolution.py`. It mirrors the SimPy engine's `Race`."""

import math

from des_chem.engines.compiled.basics import fail
from des_chem.engines.compiled.layout import NONE, Run
from des_chem.engines.compiled.queue import place, time_in
from des_chem.engines.compiled.rescaling import advance, is_fast, peek, position_of, touch
from des_chem.native.formula import value_at
from des_chem.native.jit import Routine, kernel, share
from des_chem.network.faults import Fault
from des_chem.network.resolution import AMBIGUOUS, SOON, is_resolved, is_steady, last_instant

share(is_resolved, is_steady, last_instant)

_RACE = int(Fault.RACE)


@Routine
def choose_in_race(run: Run, slot: int, time: float) -> float:
    """The slot that is truly next, given the first on the calendar. It changes no clock."""
    run.winning_time, run.racer_count, run.rival = time, 0, NONE
    run.winner = _hasty_owner(run, slot)
    if run.winner == NONE:
        return float(slot)
    steady, is_clock = True, slot >= run.channels_slot
    other, other_time = NONE, math.inf
    for entry in range(run.slot_count):
        due = time_in(run.calendar, entry)
        if due <= time + time * SOON:
            holds_clock = run.channels_slot <= entry < run.panels_slot
            close = entry != slot and due <= time + time * AMBIGUOUS
            if close and run.rival == NONE and not (is_clock and holds_clock):
                run.rival = _hasty_owner(run, entry)
            if holds_clock and is_clock:
                steady &= _enter(run, entry - run.channels_slot, time)
            elif due < other_time:
                other, other_time = entry, due
    if is_clock and other_time == time:  # A panel ends now, and the next may start another fast clock.
        run.racer_count, run.rival = 0, NONE
        return float(other)
    if not steady and run.rival == NONE and not is_resolved(run.now, time):
        run.rival = _other_racer(run)
    if run.rival != NONE or not steady or run.racer_count == 0:
        run.racer_count = 0
        return float(slot)
    _find_winner(run)
    if other_time <= run.winning_time:
        run.winning_time, run.racer_count = other_time, 0
        return float(other)
    return float(run.channels_slot + run.winner)


@Routine
def finish_race(run: Run, start: float) -> float:
    """The time has moved on from `start`. Advance each T_k by the winner's wait."""
    if run.rival != NONE:
        fail(run, _RACE, run.winner, 0.0, run.rival)
    if run.racer_count:
        lag = run.lag if run.lag_at == start else 0.0
        run.lag, run.lag_at = (lag + run.winning_wait) - (run.now - start), run.now
    for entry in range(run.racer_count):
        racer = run.racers[entry]
        k = racer.channel
        clock = run.clocks[k]
        clock.remainder = 0.0 if k == run.winner else racer.remainder - racer.propensity * run.winning_wait
        if clock.group == NONE:
            place(run.calendar, run.channels_slot + k, advance(run, k, clock.factor, clock.since, run.now, 0))
        else:
            group = run.groups[clock.group]
            place(
                group.queue,
                clock.member,
                advance(run, k, clock.factor, clock.since, position_of(run, group), group.off),
            )
            touch(run, clock.group)
    return 0.0


@kernel
def _hasty_owner(run: Run, slot: int) -> int:
    """The reaction or trigger in `slot`, if its clock is fast or its wait brief."""
    time, k = time_in(run.calendar, slot), slot - run.channels_slot
    if slot < run.channels_slot:
        return run.briefs[slot].owner if time <= run.briefs[slot].end else NONE
    return (
        k if slot < run.panels_slot and time < math.inf and is_fast(run, k, time, run.fast_from[k]) else NONE
    )


@kernel
def _enter(run: Run, k: int, time: float) -> bool:
    """Enter a clock in the race, with all that share its group. Says whether their rates are steady."""
    if run.clocks[k].group == NONE:
        _enter_clock(run, k, run.now, 1.0)
        return True
    group = run.groups[run.clocks[k].group]
    first = last = group.speed
    if group.hub == NONE:
        first, last = (
            value_at(group.curve.formula, run.now),
            value_at(group.curve.formula, last_instant(run.now, time)),
        )
    steady = is_steady(first, last)
    for member in range(group.member_count):
        _enter_clock(run, group.members[member], peek(run, group), first if steady else 1.0)
    return steady


@kernel
def _enter_clock(run: Run, k: int, position: float, speed: float) -> None:
    clock = run.clocks[k]
    if clock.factor * speed > 0:
        racer = run.racers[run.racer_count]
        racer.channel, racer.propensity = k, clock.factor * speed
        racer.remainder = max(0.0, clock.remainder - clock.factor * (position - clock.since))
        run.racer_count += 1


@kernel
def _other_racer(run: Run) -> int:
    """The first that is not on the group of the leader, within which the order is exact."""
    rival, group = run.channel_count, run.clocks[run.winner].group
    for entry in range(run.racer_count):
        k = run.racers[entry].channel
        if k != run.winner and (group == NONE or run.clocks[k].group != group):
            rival = min(rival, k)
    return rival if rival < run.channel_count else NONE


@kernel
def _find_winner(run: Run) -> None:
    run.winning_wait, run.winner = math.inf, run.channel_count
    for entry in range(run.racer_count):
        racer = run.racers[entry]
        wait = racer.remainder / racer.propensity
        if wait < run.winning_wait or (wait == run.winning_wait and racer.channel < run.winner):
            run.winning_wait, run.winner = wait, racer.channel
    lag = run.lag if run.lag_at == run.now else 0.0
    run.winning_time = run.now + max(0.0, lag + run.winning_wait)
