"""Finding, to the last bit, the next time at which a formula switches."""

import math
import sys

from des_chem.native.formula import Formula, is_crawling, known_until, refresh
from des_chem.native.intervals import enclose
from des_chem.native.jit import Routine, inlined, kernel

_FAR = sys.float_info.max
_MOST_STEPS = 4096
# A variable that creeps over a level is within rounding of it for very many floats. So once a formula has
# crawled for a while, its switches are found only to this share of the time.
_BLUR, _MOST_DOUBTS = 1e-11, 16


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
    growth, stride = 2.0, _BLUR * time if formula.end_count and formula.crawl > _MOST_DOUBTS else 0.0
    for _ in range(_MOST_STEPS):
        least = max(after(time), min(time + stride, limit))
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
