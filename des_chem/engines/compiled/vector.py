"""The lock-step kernel: several runs of a small mass-action network at once, one to a SIMD lane.

Each step gives every run one event. A vector pass recomputes all propensities, rescales the clocks
whose propensity changed and finds the earliest, with no branch. A scalar pass then carries out each
lane's event. The arithmetic is that of the general kernel, so the paths are the same to the bit.

A run that meets anything unusual is dropped, and the general kernel does it from the start.
Arrays with a row for each species, channel or stage hold row r of lane n at r · LANES + n.
"""

import math

from des_chem.clocks.philox import GAPS_PER_BLOCK
from des_chem.engines.compiled.basics import fill
from des_chem.engines.compiled.layout import Output
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.packs import WIDTH, load, splat, store, where
from des_chem.native.structs import out_of_line, Array, Int32, Struct, is_raised
from des_chem.network.faults import CHECK_INTERVAL
from des_chem.network.network import NONE

LANES = 2 * WIDTH
# Counts are floats here. Below this they stay exact until the next check, whatever the changes.
LARGEST_COUNT = 2.0**52
_STEPS_PER_CHECK = CHECK_INTERVAL // 4


class Law(Struct):
    coefficient: float
    offset: float
    first: Int32  # Rows, times LANES.
    second: Int32


class Change(Struct):
    delta: float
    row: int  # Times LANES.


class Lane(Struct):
    row: int  # Of the output, or NONE when the lane is idle.
    point: int
    next_output: float
    first_step: int
    checked_time: float


class Lanes(Struct):
    output: Output
    lanes: Array[Lane]
    lane_count: int  # LANES; as a constant it would have LLVM unroll every loop, and take long over it.
    next_row: int
    busy: int
    step: int
    species_count: int
    stage_count: int
    channel_count: int
    initial: Array[float]
    laws: Array[Law]
    # For each slot (the stages, then the channels): its changes, padded to one length, and the stage it begins.
    changes: Array[Change]
    change_count: int
    begins: Array[Int32]
    values: Array[float]
    factors: Array[float]
    remainders: Array[float]
    since: Array[float]
    gaps: Array[float]
    drawn: Array[int]
    # The completions of each stage are a ring, in which unused places hold inf.
    delays: Array[float]
    rings: Array[float]
    ring_size: int
    ring_stride: int
    heads: Array[int]
    tails: Array[int]
    next_completions: Array[float]
    overflowed: int
    # The next event of each lane.
    times: Array[float]
    slots: Array[int]


@Routine
def run_lanes(state: Lanes) -> float:
    for lane in range(state.lane_count):
        state.busy += 1
        _next_run(state, lane)
    while state.busy and not state.overflowed and not is_raised(state.output.stop):
        state.step += 1
        for lane in range(0, LANES, WIDTH):
            _choose(state, lane)
        for lane in range(state.lane_count):
            _carry_out(state, lane)
        if state.step % _STEPS_PER_CHECK == 0:
            _drop_suspects(state)
    return 0.0


@inlined
def _choose(state: Lanes, lane: int) -> None:
    """Rescale the clocks of a pack of lanes at the times of their last events, and find their next."""
    now = load(state.times, lane)
    best, slot = splat(math.inf), splat(0)
    for stage in range(state.stage_count):
        due = load(state.next_completions, stage * LANES + lane)
        best, slot = where(due < best, due, best), where(due < best, stage, slot)
    for k in range(state.channel_count):
        law, at = state.laws[k], k * LANES + lane
        second = load(state.values, law.second + lane) - law.offset
        factor = law.coefficient * load(state.values, law.first + lane) * where(second > 0.0, second, 0.0)
        old, last = load(state.factors, at), load(state.since, at)
        since = where(factor == old, last, now)
        left = load(state.remainders, at) - old * (since - last)
        left = where(left > 0.0, left, 0.0)
        store(state.factors, at, factor)
        store(state.since, at, since)
        store(state.remainders, at, left)
        due = since + left / factor  # 0/0 is nan, which is never the best.
        best, slot = where(due < best, due, best), where(due < best, state.stage_count + k, slot)
    store(state.times, lane, best)
    store(state.slots, lane, slot)


@inlined
def _carry_out(state: Lanes, lane: int) -> None:
    time, slot = state.times[lane], state.slots[lane]
    if time > state.lanes[lane].next_output and not _record(state, lane):
        return
    lowest = 0.0
    for entry in range(slot * state.change_count, (slot + 1) * state.change_count):
        change = state.changes[entry]
        count = state.values[change.row + lane] + change.delta
        state.values[change.row + lane] = count
        lowest = count if count < lowest else lowest
    if slot >= state.stage_count:
        _wind(state, slot - state.stage_count, lane, time)
    else:
        _complete(state, slot, lane)
    if state.begins[slot] != NONE:
        _begin_stage(state, state.begins[slot], lane, time)
    if lowest < 0:
        _next_run(state, lane)


@inlined
def _wind(state: Lanes, k: int, lane: int, time: float) -> None:
    at = k * LANES + lane
    drawn = state.drawn[at]
    place = drawn & (GAPS_PER_BLOCK - 1)
    if place == 0:
        out = state.output
        fill(state.gaps, at * GAPS_PER_BLOCK, drawn >> 1, k, out.first_run + state.lanes[lane].row, out.key)
    state.drawn[at] = drawn + 1
    state.remainders[at], state.since[at] = state.gaps[at * GAPS_PER_BLOCK + place], time


@inlined
def _complete(state: Lanes, stage: int, lane: int) -> None:
    at = stage * LANES + lane
    ring, mask, head = at * state.ring_stride, state.ring_size - 1, state.heads[at]
    state.rings[ring + (head & mask)] = math.inf
    state.heads[at] = head + 1
    state.next_completions[at] = state.rings[ring + ((head + 1) & mask)]


@inlined
def _begin_stage(state: Lanes, stage: int, lane: int, time: float) -> None:
    at, due = stage * LANES + lane, time + state.delays[stage]
    tail = state.tails[at]
    state.overflowed |= tail - state.heads[at] >= state.ring_size
    state.rings[at * state.ring_stride + (tail & (state.ring_size - 1))] = due
    state.tails[at] = tail + 1
    state.next_completions[at] = min(state.next_completions[at], due)


@kernel
def _record(state: Lanes, lane: int) -> bool:
    """Fill in the output times that the lane's next event passes. Returns whether its run goes on."""
    out_of_line()
    out, run, time = state.output, state.lanes[lane], state.times[lane]
    if run.row == NONE:
        state.times[lane] = 0.0
        return False
    stride = out.run_count * out.time_count
    while out.times[run.point] < time:
        at = run.row * out.time_count + run.point
        for column in range(out.species_count):
            out.counts[column * stride + at] = int(state.values[out.species[column] * LANES + lane])
        run.point += 1
    run.next_output = out.times[run.point]
    if run.point < out.time_count:
        return True
    events, draws = state.step - run.first_step, 0
    for k in range(state.channel_count):
        draws += state.drawn[k * LANES + lane]
    out.finished[run.row], out.events[run.row], out.draws[run.row] = events <= out.max_events, events, draws
    _next_run(state, lane)
    return False


@kernel
def _next_run(state: Lanes, lane: int) -> None:
    """Leave the lane's run as it is, and start the next one that is not finished."""
    out_of_line()
    out, run = state.output, state.lanes[lane]
    while state.next_row < out.run_count and out.finished[state.next_row]:
        state.next_row += 1
    if state.next_row == out.run_count:
        run.row, run.next_output = NONE, -math.inf
        state.busy -= 1
        return
    run.row, run.point, run.next_output, run.checked_time = state.next_row, 0, out.times[0], -math.inf
    run.first_step = state.step + 1
    state.next_row += 1
    state.times[lane] = 0.0
    for row in range(state.species_count + 1):
        state.values[row * LANES + lane] = state.initial[row]
    for k in range(state.channel_count):
        state.drawn[k * LANES + lane] = 0
        _wind(state, k, lane, 0.0)
    for stage in range(state.stage_count):
        at = stage * LANES + lane
        while state.heads[at] < state.tails[at]:
            _complete(state, stage, lane)
        state.next_completions[at] = math.inf


@kernel
def _drop_suspects(state: Lanes) -> None:
    """Drop the runs that stall, pass the limit on events, or near the end of exact counting."""
    out_of_line()
    for lane in range(state.lane_count):
        run = state.lanes[lane]
        if run.row != NONE:
            suspect = (
                state.times[lane] == run.checked_time or state.step - run.first_step > state.output.max_events
            )
            for row in range(state.species_count):
                suspect |= state.values[row * LANES + lane] > LARGEST_COUNT
            run.checked_time = state.times[lane]
            if suspect:
                _next_run(state, lane)
