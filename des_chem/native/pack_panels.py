"""`integral` and `invert` of `panels.py` for eight panels at once, with the same bits.

The panels lie side by side: number `row` of the panel in lane n is at rows[row · LANES + n].
"""

import math
from typing import Any

from des_chem.native.jit import inlined, share
from des_chem.native.panels import MOST_ATTEMPTS, MOST_NODES, Panel
from des_chem.native.simd import LANES, WIDTH, bits, load, magnitude, splat, store, where
from des_chem.native.structs import Array

Pack = Any

_START, END, _VALUE, MEAN, _FLAT, _SCALE, _OFFSET, _TOTAL, _SLOWNESS, _TWIST, _AREAS = range(11)
_SLOPES, _BENDS, PANEL_ROWS = (_AREAS + count * MOST_NODES for count in (1, 2, 3))


@inlined
def copy_panel(panel: Panel, rows: Array[float], lane: int) -> None:
    numbers = panel.start, panel.end, panel.value, panel.mean, float(panel.flat)
    for row, number in enumerate(
        (*numbers, panel.scale, panel.offset, panel.total, panel.slowness, panel.twist)
    ):
        rows[row * LANES + lane] = number
    for power in range(MOST_NODES):
        rows[(_AREAS + power) * LANES + lane] = panel.areas[power]
        rows[(_SLOPES + power) * LANES + lane] = panel.slopes[power]
        rows[(_BENDS + power) * LANES + lane] = panel.bends[power]


def _two_terms(rows: Array[float], at: int, power: Pack, x8: Pack) -> Pack:
    return load(rows, at) * power + load(rows, at + WIDTH * LANES) * (power * x8)


def _polynomial(rows: Array[float], at: int, x: Pack) -> Pack:
    """Its terms are summed in the order of `total`."""
    x2 = x * x
    x3, x4 = x * x2, x2 * x2
    x8 = x4 * x4
    p0 = _two_terms(rows, at, splat(1.0), x8) + _two_terms(rows, at + 4 * LANES, x4, x8)
    p1 = _two_terms(rows, at + LANES, x, x8) + _two_terms(rows, at + 5 * LANES, x * x4, x8)
    p2 = _two_terms(rows, at + 2 * LANES, x2, x8) + _two_terms(rows, at + 6 * LANES, x2 * x4, x8)
    p3 = _two_terms(rows, at + 3 * LANES, x3, x8) + _two_terms(rows, at + 7 * LANES, x3 * x4, x8)
    return (p0 + p2) + (p1 + p3)


def _area(rows: Array[float], lane: int, x: Pack) -> Pack:
    return load(rows, _OFFSET * LANES + lane) + x * _polynomial(rows, _AREAS * LANES + lane, x)


def integrals(rows: Array[float], lane: int, time: Pack) -> Pack:
    elapsed = time - load(rows, _START * LANES + lane)
    curved = _area(rows, lane, elapsed * load(rows, _SCALE * LANES + lane) - 1.0)
    return where(load(rows, _FLAT * LANES + lane) == 0.0, curved, load(rows, _VALUE * LANES + lane) * elapsed)


def inverses(
    rows: Array[float],
    lane: int,
    wanted: Pack,
    target: Pack,
    now: Pack,
    position: Pack,
    tolerance: float,
) -> Pack:
    """Only the lanes that are `wanted` get an answer."""
    start, end = load(rows, _START * LANES + lane), load(rows, END * LANES + lane)
    is_curved, time = load(rows, _FLAT * LANES + lane) == 0.0, splat(math.inf)
    if bits(wanted & ~is_curved):
        value = load(rows, _VALUE * LANES + lane)
        time = start + target / value
        time = where((value > 0.0) & (time <= end) & ~is_curved, where(time < now, now, time), math.inf)
    time = where(is_curved & (target <= position), now, time)
    solving = wanted & is_curved & (target > position) & (target <= load(rows, _TOTAL * LANES + lane))
    if not bits(solving):
        return time
    x = _solved(rows, lane, solving, target, now, position, tolerance)
    solved = start + (end - start) / 2.0 * (x + 1.0)
    solved = where(solved < now, now, solved)
    return where(solving, where(end < solved, end, solved), time)


def _solved(
    rows: Array[float],
    lane: int,
    solving: Pack,
    target: Pack,
    now: Pack,
    position: Pack,
    tolerance: float,
) -> Pack:
    low = (now - load(rows, _START * LANES + lane)) * load(rows, _SCALE * LANES + lane) - 1.0
    high, slowness, last_slope = splat(1.0), load(rows, _SLOWNESS * LANES + lane), splat(1.0)
    x, enough, going = low + (target - position) * slowness, tolerance * (target - position) / 16.0, solving
    for attempt in range(MOST_ATTEMPTS):
        guess = (low + high) / 2.0
        if not (attempt > 4 and attempt & 1):
            guess = where((low < x) & (x < high), x, guess)
        excess = _area(rows, lane, guess) - target
        slope = _polynomial(rows, _SLOPES * LANES + lane, guess)
        bend = _polynomial(rows, _BENDS * LANES + lane, guess)
        low, high = where(going & ~(excess > 0.0), guess, low), where(going & (excess > 0.0), guess, high)
        step = where(excess == 0.0, 0.0, (0.0 - excess) * slope / (slope * slope - excess * bend / 2.0))
        x, last_slope, size = where(going, guess + step, x), where(going, slope, last_slope), magnitude(step)
        left = magnitude(excess + step * (slope + step * bend / 2.0))
        going = going & ~(left + load(rows, _TWIST * LANES + lane) * (size * size * size) <= enough)
        if not bits(going):
            break
    store(rows, _SLOWNESS * LANES + lane, where(solving, 1.0 / last_slope, slowness))
    return where(x >= low, where(high < x, high, x), low)


share(_two_terms, _polynomial, _area, integrals, inverses, _solved)
