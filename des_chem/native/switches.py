"""Finding, to the last bit, the next time at which a formula switches."""

import math
import sys

from des_chem.native.formula import Formula, is_crawling, known_until, refresh
from des_chem.native.intervals import enclose
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.sides import has_switched, is_real, note_sides

_FAR = sys.float_info.max
_MOST_STEPS = 4096
_MOST_ADVANCES, _SAMPLES = 1024, 32


@inlined
def after(time: float) -> float:
    return math.nextafter(time, math.inf)


@inlined
def before(time: float) -> float:
    return math.nextafter(time, -math.inf)


@kernel
def next_switch(formula: Formula, time: float, step: float, limit: float) -> float:
    """A time up to `limit` such that the formula has no switch from `time` to just before it.

    It is the first switch, unless that lies beyond `limit` or beyond a bounded amount of work.
    """
    if formula.end_count:
        return _next_switch_on_flow(formula, time, step, limit)
    growth = 2.0
    for _ in range(_MOST_STEPS):
        least = after(time)
        stop = max(min(time + step, limit), least)
        if not enclose(formula, time, stop).rough:
            if stop >= limit:
                return limit
            time, step, growth = stop, growth * (stop - time), 2.0
        elif stop == least:
            return stop
        else:
            step, growth = (stop - time) / 2, 0.5
    return after(time)


@kernel
def _next_switch_on_flow(formula: Formula, time: float, step: float, limit: float) -> float:
    """Intervals bound each variable apart, so they cannot tell two that move together. Once they stall, they
    answer only for the time itself. The variables are then looked at in strides that double, up to one in
    _SAMPLES of what is left. A test that rounding makes flicker is passed over for one such stride.
    """
    growth, widest, advances, switched = 2.0, math.inf, 0, math.inf
    note_sides(formula, time)
    while time < limit:
        least = after(time)
        stop = max(min(time + min(step, widest), limit, switched), least)
        is_clear = not enclose(formula, time, stop).rough
        has_stalled = advances > _MOST_ADVANCES or (stop == least and not is_clear)
        if (stop == least or (is_clear and formula.holds_variables)) and has_switched(formula, stop):
            stride, is_clear = min(widest, (limit - stop) / _SAMPLES), False
            switched = stop if stop > least else math.inf
            if stop == least and is_real(formula, stop, stride):
                limit = stop
            elif stop == least:
                limit, growth, has_stalled = min(limit, stop + stride), stride / (stop - time), True
        if has_stalled and not formula.holds_variables:
            formula.holds_variables, widest = 1, (limit - time) / _SAMPLES
        if is_clear or stop == least:
            time, step, growth, advances = stop, growth * (stop - time), 2.0, advances + 1
        else:
            step, growth = (stop - time) / 2, 0.5
    formula.holds_variables = 0
    return limit


@Routine
def next_turn(condition: Formula, now: float) -> float:
    """The next time at which a condition, whose value is 0 or 1, may change; nan if it cannot be told."""
    refresh(condition)
    far = min(known_until(condition, now), _FAR)
    if not enclose(condition, now, far).rough:
        return math.inf
    # A change of state seldom moves the turn, so try the last answer first.
    last = before(condition.turn)
    if now < last < far and not enclose(condition, now, last).rough:
        turn = next_switch(condition, last, 0.0, far)
    else:
        turn = next_switch(condition, now, min(max(abs(now), 1.0), far - now), far)
    if turn == far:
        return math.inf
    if turn != condition.turn and is_crawling(condition, now, turn):
        return math.nan
    condition.turn = turn
    return turn
