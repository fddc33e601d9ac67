"""The vector kernel, for small networks.

After each event it recomputes every propensity, rescales the clocks whose propensity changed and
finds the earliest, all in SIMD packs and with no branch. With many runs, a pack holds one channel of
eight runs, which advance in lock step. With few, it holds eight channels of one run. The arithmetic
is that of the general kernel, so the paths are the same to the bit.
"""

import math
from typing import Any

import numpy as np

from des_chem.clocks.philox import as_bits, as_floats
from des_chem.engines.compiled.lane_clocks import draw_next_firing, factors_of, rescale_pack
from des_chem.engines.compiled.lane_layout import TRIGGERS, Lanes, Law
from des_chem.engines.compiled.lane_tables import MOST_COLUMNS
from des_chem.engines.compiled.lanes import carry_out, carry_out_firings, drop_suspects, other_entry
from des_chem.native.intrinsics import call, compact, is_raised, out_of_line
from des_chem.native.jit import Routine, inlined, kernel, share
from des_chem.native.simd import (
    LANES,
    WIDTH,
    bits,
    load,
    lowest_bit,
    magnitude,
    smallest,
    splat,
    store,
    where,
)
from des_chem.network.faults import CHECK_INTERVAL

# Often enough that any stall which the general kernel would report spans two checks.
_STEPS_PER_CHECK = CHECK_INTERVAL // 4
_STEPS_PER_LOOK = 64  # At whether to stop.
# With its channel written into these last bits of each time, one minimum says which is first. That
# saves a search, and is checked against the true times.
_LABEL = MOST_COLUMNS - 1

# For a pack of lanes: the time, the earliest event so far and its slot, and the largest factor so far.
Choice = tuple[Any, Any, Any, Any]


@Routine
def run_together(state: Lanes) -> float:
    """In each step, bring every lane up to date with its last event, find its next, and carry that out."""
    compact()
    _open(state)
    while _goes_on(state):
        state.step += 1
        if state.evaluate_laws:
            call(state.evaluate_laws, (state,))
        if state.watch_conditions:
            call(state.watch_conditions, (state,))
        _choose_across_runs(state)
        if state.follow_curves:
            call(state.follow_curves, (state,))
        faulty = state.faulty & state.busy
        others = faulty | state.busy & ~carry_out_firings(state)
        while others:
            lane = lowest_bit(others)
            others &= others - 1
            if faulty >> lane & 1:
                call(state.next_run, (state, lane))
            elif not carry_out(state, lane):
                other_entry(state, lane)
    return 0.0


@Routine
def run_alone(state: Lanes) -> float:
    """The same for one lane, which has no triggers or curves."""
    compact()
    _open(state)
    while _goes_on(state):
        state.step += 1
        if state.evaluate_laws:
            call(state.evaluate_laws, (state,))
        _choose_across_channels(state)
        if state.faulty:
            call(state.next_run, (state, 0))
        else:
            carry_out(state, 0)
    return 0.0


@inlined
def _open(state: Lanes) -> None:
    state.step = state.next_row = state.faulty = state.overflowed = state.abandoned = 0
    state.busy = (1 << state.lane_count) - 1
    for lane in range(state.lane_count):
        call(state.next_run, (state, lane))


@inlined
def _goes_on(state: Lanes) -> bool:
    if state.step % _STEPS_PER_LOOK == 0:
        if (
            state.step >= state.most_steps
            or state.overflowed
            or state.abandoned
            or is_raised(state.output.stop)
        ):
            return False
        if state.step % _STEPS_PER_CHECK == 0 and state.step:
            drop_suspects(state)
    return state.busy != 0


@inlined
def _choose_across_runs(state: Lanes) -> None:
    """Rescale the clocks of both packs of lanes at the times of their last events, and find their next."""
    compact()
    low, high = _open_choice(state, 0), _open_choice(state, WIDTH)
    for entry in range(state.plain_count):
        law = state.laws[entry]
        low, high = _with_channel(state, law, 0, low), _with_channel(state, law, WIDTH, high)
    _close_choice(state, 0, low)
    _close_choice(state, WIDTH, high)


def _open_choice(state: Lanes, lane: int) -> Choice:
    compact()
    now = load(state.times, lane)
    store(state.last_times, lane, now)
    store(state.last_slots, lane, load(state.slots, lane))
    best, slot = load(state.next_triggers, lane), splat(TRIGGERS)
    for queue in range(state.queue_count):
        due = load(state.next_ends, queue * LANES + lane)
        best, slot = where(due < best, due, best), where(due < best, state.queues_slot + queue, slot)
    return now, best, slot, splat(0.0)


def _with_channel(state: Lanes, law: Law, lane: int, choice: Choice) -> Choice:
    now, best, slot, fastest = choice
    factor = factors_of(state, law, lane)
    due = rescale_pack(state, law.clock + lane, factor, now)
    fastest = where(factor > fastest, factor, fastest)
    return now, where(due < best, due, best), where(due < best, law.slot, slot), fastest


def _close_choice(state: Lanes, lane: int, choice: Choice) -> None:
    store(state.times, lane, choice[1])
    store(state.slots, lane, choice[2])
    store(state.fastest, lane, choice[3])


share(_open_choice, _with_channel, _close_choice)


@inlined
def _choose_across_channels(state: Lanes) -> None:
    """The same for lane 0 alone, whose clocks are kept in columns."""
    compact()
    now, row = state.times[0], state.slots[0]
    if state.lanes[0].first_step == state.step:
        row = _start_columns(state)
    fired = row - state.channels_slot
    labelled = splat(math.inf)
    for at in range(0, state.columns, WIDTH):
        first = load(state.firsts, at) + load(state.first_steps, row * state.columns + at)
        store(state.firsts, at, first)
        second = load(state.seconds, at) + load(state.second_steps, row * state.columns + at)
        store(state.seconds, at, second)
        factor = magnitude(load(state.coefficients, at) * first * second)
        old = load(state.column_factors, at)
        store(state.column_factors, at, factor)
        numbers, last = load(state.column_numbers, at), load(state.column_since, at)
        is_fired = numbers == fired
        since = where(is_fired, now, where(factor == old, last, now))
        store(state.column_since, at, since)
        kept = load(state.column_remainders, at)
        left = kept - old * (now - last)
        left = where(factor == old, kept, where(left > state.zero, left, state.zero))
        left = where(is_fired, load(state.column_gaps, at), left)
        store(state.column_remainders, at, left)
        due = since + left / factor
        store(state.column_due, at, due)
        label = as_floats(as_bits(due) & ~_LABEL | numbers)
        labelled = where(label < labelled, label, labelled)
    if 0 <= fired < state.channel_count:
        state.column_gaps[fired] = state.remainders[fired * LANES]
    k = int(np.float64(smallest(labelled)).view(np.int64)) & _LABEL
    time, earlier = state.column_due[k], 0
    for at in range(0, state.columns, WIDTH):
        earlier |= bits(load(state.column_due, at) < time)
    if earlier or not time < math.inf:
        time, k = _first_column(state)
    slot, state.factors[k * LANES] = state.channels_slot + k, state.column_factors[k]
    for queue in range(state.queue_count - 1, -1, -1):
        if state.next_ends[queue * LANES] <= time:
            time, slot = state.next_ends[queue * LANES], state.queues_slot + queue
    state.times[0], state.slots[0] = time, slot


@kernel
def _start_columns(state: Lanes) -> int:
    """Copy a new run into the columns. Returns the spare row of steps, which changes nothing."""
    out_of_line()
    for k in range(state.channel_count):
        law = state.laws[k]
        state.firsts[k], state.seconds[k] = state.values[law.first], state.values[law.second] - law.offset
        state.column_remainders[k], state.column_since[k] = state.remainders[k * LANES], state.times[0]
        state.coefficients[k] = state.values[law.coefficient]
        draw_next_firing(state, k, 0, 0.0)
        state.column_gaps[k] = state.remainders[k * LANES]
    return state.channels_slot + state.channel_count


@kernel
def _first_column(state: Lanes) -> tuple[float, int]:
    out_of_line()
    time, first = math.inf, 0
    for k in range(state.channel_count):
        if state.column_due[k] < time:
            time, first = state.column_due[k], k
    return time, first
