"""Runs that go back and forth between the general kernel's exact events and leaps.

While it leaps, a run takes every channel with an exponential clock off the calendar. Those that do not leap
keep their marks, and end a leap when they reach one. Everything else stays on the calendar, and ends a leap
when it is due. A run that never leaps has the path of the exact method.
"""

import math

from des_chem.clocks.streams import PURPOSE_SHIFT, Purpose
from des_chem.engines.compiled.basics import fill
from des_chem.engines.compiled.beginning import begin
from des_chem.engines.compiled.general_kernel import finish, next_event
from des_chem.engines.compiled.layout import ABANDONED, FINISHED, NONE, RUNNING, Run, Stream
from des_chem.engines.compiled.leaping.cohorts import FIRST_CROWD
from des_chem.engines.compiled.leaping.known_marks import next_gap
from des_chem.engines.compiled.leaping.leap_layout import DONE, GIVE_UP, Leap
from des_chem.engines.compiled.queue import earliest, place
from des_chem.engines.compiled.recording import record
from des_chem.engines.compiled.rescaling import position_of, touch
from des_chem.engines.compiled.transitions import FIRING, carry_out
from des_chem.engines.compiled.updating import notify, settle, update
from des_chem.native.interpreter import bits_of
from des_chem.native.intrinsics import call, is_raised, out_of_line, plain_loops
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.panels import forget

_FIRST_COUNTER = Purpose.LEAPS << PURPOSE_SHIFT
_MOST_CREDIT, _LONGEST_BURST = 16, 128  # In the cost of a leap.


@Routine
def run_leaping(run: Run, leap: Leap, seeds: Stream) -> float:
    """Do each run of the output that is not finished yet, until one fails."""
    out = run.output
    for row in range(out.run_count):
        if not out.finished[row]:
            run.transitions, run.dependents = leap.all_transitions, leap.all_dependents
            begin(run, row)
            _reset(run, leap, seeds)
            _run_to_end(run, leap)
            if run.status != FINISHED:
                break
            out.events[row], out.discards[row] = run.events, run.discards
            out.draws[row], out.finished[row] = run.draws + leap.generator.counter, 1
    return 0.0


@inlined
def _run_to_end(run: Run, leap: Leap) -> None:
    point = 0
    while run.status == RUNNING:
        if not leap.is_on:
            leap.burst_left -= 1
            if leap.burst_left < 0:
                _consider_leaping(run, leap, point)
                continue
            if leap.horizon < math.inf and leap.horizon < earliest(run.calendar):
                _single_out(run, leap)
        elif earliest(run.calendar) > run.now:
            point = _go_on(run, leap, point)
            continue
        else:
            leap.is_stale, leap.upset = 1, run.now
        point, slot = next_event(run, point)
        if leap.is_informed and run.channels_slot <= slot < run.panels_slot:
            _follow_known_marks(run, leap, slot - run.channels_slot)
    finish(run, point)


@kernel
def _reset(run: Run, leap: Leap, seeds: Stream) -> None:
    out_of_line()
    seeds.counter, generator = _FIRST_COUNTER, leap.generator
    fill(seeds, run.number, run.output.key)
    generator.a, generator.b, generator.c = _word(seeds, 0), _word(seeds, 2), _word(seeds, 4)
    generator.counter = leap.is_on = leap.is_informed = leap.has_moved = leap.burst = leap.burst_left = 0
    leap.horizon, leap.width, leap.relaxation, leap.cohort_cost = math.inf, math.inf, 0.0, 0.0
    for number in range(leap.event_count):
        flux = leap.fluxes[number]
        flux.stretch_count = flux.is_forced = 0
        flux.start = flux.debt = 0.0
    for number in range(leap.fork_count):
        for outcome in range(leap.forks[number].first, leap.forks[number].end):
            leap.fluxes[outcome].share = 1.0
    for entry in range(leap.sensed_count):
        leap.mode[leap.sensed[entry]] = 1.0
    for number in range(leap.timeline_count):
        forget(leap.timelines[number].panel)
    for number in range(leap.stage_count):
        stage = leap.stages[number]
        stage.last_rate = 0.0
        stage.head = stage.tail = stage.part_count = 0
        stage.crowd, stage.born_until, stage.horizon, stage.stride = FIRST_CROWD, -math.inf, math.inf, 0.0


@inlined
def _word(seeds: Stream, first: int) -> int:
    """64 random bits, from the mantissas of two gaps."""
    return bits_of(seeds.gaps[first]) << 24 & -(1 << 32) | bits_of(seeds.gaps[first + 1]) >> 8 & 0xFFFFFFFF


@kernel
def _consider_leaping(run: Run, leap: Leap, point: int) -> None:
    """Begin to leap, or else a burst of exact events. Bursts grow for as long as leaps do not pay."""
    out_of_line()
    times, last = run.output.times, run.output.time_count - 1
    span = max(times[point] - run.now, times[min(point + 1, last)] - times[point])
    leap.burst = leap.burst_left = min(leap.burst + int(leap.cost), _LONGEST_BURST * int(leap.cost))
    rate = call(leap.probe, (run, leap, span))
    if rate > 0:
        cost = leap.cost + leap.cohort_cost
        leap.is_on, leap.is_informed, leap.is_stale, leap.upset = 1, 0, 1, run.now
        leap.credit, leap.profit = 4 * cost, 0.0
        leap.width = max(leap.width, 16 * cost / rate, 1e-15 * run.now)
        _take_clocks(run, leap)


@inlined
def _take_clocks(run: Run, leap: Leap) -> None:
    for number in range(leap.channel_count):
        flux = leap.fluxes[number]
        clock, position = run.clocks[flux.number], _position(run, flux.number)
        flux.remainder = max(0.0, clock.remainder - clock.factor * (position - clock.since))
        flux.has_remainder, flux.debt = 1, 0.0
        clock.factor, clock.remainder, clock.since = 0.0, 1.0, position
        if clock.group == NONE:
            place(run.calendar, run.channels_slot + flux.number, math.inf)
        else:
            place(run.groups[clock.group].queue, clock.member, math.inf)
            _renew_group(run, clock.group)
    run.transitions, run.dependents = leap.other_transitions, leap.other_dependents
    settle(run)


@kernel
def _give_clocks_back(run: Run, leap: Leap) -> None:
    out_of_line()
    for number in range(leap.channel_count):
        flux = leap.fluxes[number]
        clock = run.clocks[flux.number]
        clock.remainder = flux.remainder if flux.has_remainder else next_gap(run, flux)
        clock.factor, clock.since = -1.0, _position(run, flux.number)
        notify(run, flux.number)
        if clock.group != NONE:
            _renew_group(run, clock.group)
        leap.is_informed |= flux.stretch_count > 0
    for number in range(leap.event_count):
        leap.fluxes[number].is_forced = 0
    run.transitions, run.dependents = leap.all_transitions, leap.all_dependents
    for entry in range(leap.holder_count):
        notify(run, leap.holders[entry])
    _tell_followers(run, leap)
    settle(run)
    leap.is_on, leap.horizon = 0, -math.inf if leap.stage_count else math.inf
    leap.burst = leap.burst_left = (
        int(leap.cost) if leap.profit > _MOST_CREDIT * leap.cost else 2 * leap.burst
    )


@inlined
def _position(run: Run, k: int) -> float:
    group = run.clocks[k].group
    return run.now if group == NONE else position_of(run, run.groups[group])


@inlined
def _renew_group(run: Run, number: int) -> None:
    run.groups[number].stale = 1
    touch(run, number)


@kernel
def _go_on(run: Run, leap: Leap, point: int) -> int:
    """Record the present if it is an output time, or else attempt a leap."""
    out_of_line()
    out = run.output
    if out.times[point] <= run.now:
        point = record(run, point, math.nextafter(run.now, math.inf))
        run.status = FINISHED if point == out.time_count else RUNNING
        return point
    _tell_followers(run, leap)
    verdict = call(leap.attempt, (run, leap, out.times[point]))
    cost = leap.cost + leap.cohort_cost
    run.steps_left -= int(cost)
    if run.status == RUNNING and (run.steps_left < 0 or is_raised(out.stop)):
        run.status = ABANDONED
    if verdict == DONE or _firings_in(leap, leap.width) < 4 * cost:
        leap.credit, leap.profit = min(leap.credit - cost, _MOST_CREDIT * cost), leap.profit - cost
    if verdict == DONE and run.status == RUNNING:
        _follow_up(run, leap)
    if run.status == RUNNING and (verdict == GIVE_UP or leap.credit < 0):
        _give_clocks_back(run, leap)
    return point


@inlined
def _firings_in(leap: Leap, span: float) -> float:
    plain_loops()
    rate = 0.0
    for number in range(leap.event_count):
        rate += leap.fluxes[number].start * leap.fluxes[number].gate
    return rate * span


@inlined
def _follow_up(run: Run, leap: Leap) -> None:
    leap.has_moved = 1
    if leap.is_cut:
        leap.upset = run.now
    if leap.winner != NONE and leap.fluxes[leap.winner].start > 0:
        flux = leap.fluxes[leap.winner]
        made, flux.remainder = carry_out(run, flux.number, FIRING), next_gap(run, flux)
        update(run, run.transitions[made])
        settle(run)
        leap.is_stale = 1


@inlined
def _tell_followers(run: Run, leap: Leap) -> None:
    """Not until the events at the end of a leap are over, or a hazard could drop a candidate that is due."""
    for entry in range(leap.follower_count * leap.has_moved):
        notify(run, leap.followers[entry])
    leap.has_moved = 0


@kernel
def _follow_known_marks(run: Run, leap: Leap, k: int) -> None:
    """A channel has fired exactly. If a rejected leap has looked beyond, its next gap must agree."""
    out_of_line()
    if leap.places[k] != NONE and leap.fluxes[leap.places[k]].stretch_count:
        clock = run.clocks[k]
        clock.remainder, clock.factor = next_gap(run, leap.fluxes[leap.places[k]]), -1.0
        clock.since = _position(run, k)
        notify(run, k)
        settle(run)


@kernel
def _single_out(run: Run, leap: Leap) -> None:
    out_of_line()
    leap.horizon = math.inf
    for number in range(leap.stage_count):
        call(leap.single_out, (run, leap, number, earliest(run.calendar)))
        leap.horizon = min(leap.horizon, leap.stages[number].horizon)
