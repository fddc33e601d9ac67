"""Rates in time, for eight lanes at once. It mirrors the groups of `rescaling.py`, to the bit.

Each lane makes its panels by itself, in its `Run`. They are then copied into rows, so that the integrals
and their inverses, which most events need, are found across lanes.
"""

import math
from typing import Any

from des_chem.engines.compiled.lane_clocks import factors_of, rescale_pack
from des_chem.engines.compiled.lane_layout import TRIGGERS, LaneCurve, Lanes
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import Routine, inlined, kernel, share
from des_chem.native.pack_panels import END, MEAN, PANEL_ROWS, copy_panel, integrals, inverses
from des_chem.native.simd import LANES, WIDTH, bits, lane_numbers, load, lowest_bit, splat, store, where

# The rows of a LaneCurve after those of its panel. FIRST is where its leader is due, and DUE is when.
_AT, _POSITION, _STRONGEST, _FIRST, _DUE, _ROWS_END = range(
    PANEL_ROWS * LANES, (PANEL_ROWS + 6) * LANES, LANES
)
CURVE_SIZE = _ROWS_END


@Routine
def begin_curves(state: Lanes, lane: int) -> float:
    state.slots[lane] = TRIGGERS
    for number in range(state.curve_count):
        curve = state.curves[number]
        curve.rows[_AT + lane], curve.rows[_POSITION + lane] = state.times[lane], 0.0
        curve.rows[_STRONGEST + lane] = -1.0  # So any factor calls for a panel.
        for member in range(curve.law_count):
            state.since[curve.laws[member].clock + lane] = 0.0
    return 1.0


@Routine
def follow_curves(state: Lanes) -> float:
    """Bring each curve up to date with the last events, and let it compete for the next."""
    for lane in range(0, LANES, WIDTH):
        if (state.busy >> lane) & 255:
            for number in range(state.curve_count):
                _settle(state, number, lane)
            _compete(state, lane)
    return 0.0


@inlined
def _settle(state: Lanes, number: int, lane: int) -> None:
    curve = state.curves[number]
    rows, now, slot = curve.rows, load(state.last_times, lane), load(state.last_slots, lane)
    stale, strongest = slot == TRIGGERS + 1 + number, load(rows, _STRONGEST + lane)
    touched, has_fired = stale, slot < 0
    for member in range(curve.law_count):
        law = curve.laws[member]
        factor = factors_of(state, law, lane)
        touched = touched | ~(factor == load(state.factors, law.clock + lane))
        has_fired, stale = has_fired | (slot == law.slot), stale | (factor > strongest)
    touched = touched | has_fired | stale
    if not bits(touched) & (state.busy >> lane):
        return
    # When its leader fires, the curve is exactly where that was due.
    position, at = load(rows, _POSITION + lane), load(rows, _AT + lane)
    reached = where(at == now, position, integrals(rows, lane, now))
    reached = where(has_fired, load(rows, _FIRST + lane), reached)
    position = where(touched & (reached > position), reached, position)
    store(rows, _POSITION + lane, position)
    store(rows, _AT + lane, where(touched, now, at))
    span = load(rows, MEAN * LANES + lane) * now
    for member in range(curve.law_count):
        law = curve.laws[member]
        is_fired, clock = slot == law.slot, law.clock + lane
        is_fast = load(state.factors, clock) * where(span > position, span, position) > state.fast
        state.faulty |= bits(is_fired & is_fast) << lane
        store(state.since, clock, where(is_fired, position, load(state.since, clock)))
    _rescale_members(state, curve, lane, position)
    renewing = bits(stale) << lane & state.busy & ~state.faulty
    if renewing:
        while renewing:
            _renew(state, number, lowest_bit(renewing))
            renewing &= renewing - 1
        position = load(rows, _POSITION + lane)
        _rescale_members(state, curve, lane, position)
    wanted = touched & _is_sound(state, lane)
    due = inverses(rows, lane, wanted, load(rows, _FIRST + lane), now, position, curve.tolerance)
    store(rows, _DUE + lane, where(touched, due, load(rows, _DUE + lane)))


def _is_sound(state: Lanes, lane: int) -> Any:
    return (splat((state.busy & ~state.faulty) >> lane) >> lane_numbers()) & 1 == 1


def _rescale_members(state: Lanes, curve: LaneCurve, lane: int, position: Any) -> None:
    first, leader = splat(math.inf), splat(0)
    for member in range(curve.law_count):
        law = curve.laws[member]
        due = rescale_pack(state, law.clock + lane, factors_of(state, law, lane), position)
        first, leader = where(due < first, due, first), where(due < first, law.slot, leader)
    store(curve.rows, _FIRST + lane, first)
    store(curve.leaders, lane, leader)


share(_is_sound, _rescale_members)


@kernel
def _renew(state: Lanes, number: int, lane: int) -> None:
    """Start a panel, from which the position counts anew."""
    out_of_line()
    curve, run, strongest = state.curves[number], state.lanes[lane].run, 0.0
    position, first, panel = curve.rows[_POSITION + lane], curve.rows[_FIRST + lane], run.groups[number].curve
    for member in range(curve.law_count):
        at = curve.laws[member].clock + lane
        strongest = max(strongest, state.factors[at])
        left = state.remainders[at] - state.factors[at] * (position - state.since[at])
        state.remainders[at], state.since[at] = left if left > 0 else 0.0, 0.0
    reach = first - position if first < math.inf or strongest == 0 else 1 / strongest
    if call(run.curve_renew, (panel, state.last_times[lane], 2 * strongest, reach)) != 0:
        state.faulty |= 1 << lane
    copy_panel(panel, curve.rows, lane)
    curve.rows[_POSITION + lane], curve.rows[_STRONGEST + lane] = 0.0, 2 * strongest


@inlined
def _compete(state: Lanes, lane: int) -> None:
    """At equal times the lower channel goes first, and the end of a panel last."""
    best, slot = load(state.times, lane), load(state.slots, lane)
    for number in range(state.curve_count):
        due, leader = load(state.curves[number].rows, _DUE + lane), load(state.curves[number].leaders, lane)
        wins = (due < best) | ((due == best) & (leader < slot))
        best, slot = where(wins, due, best), where(wins, leader, slot)
    for number in range(state.curve_count):
        end = load(state.curves[number].rows, END * LANES + lane)
        best, slot = where(end < best, end, best), where(end < best, TRIGGERS + 1 + number, slot)
    store(state.times, lane, best)
    store(state.slots, lane, slot)
