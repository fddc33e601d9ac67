"""The runs of the vector kernel: one to a lane, each carrying out the event that `vector_kernel.py` chose.

A run that meets anything unusual is dropped, and the general kernel does it from the start.
Arrays with a row for each species, channel or stage hold row r of lane n at r · LANES + n.
"""

import math

from des_chem.engines.compiled.basics import refill
from des_chem.engines.compiled.layout import NONE, Output, Stream, Supply
from des_chem.native.intrinsics import compact, out_of_line
from des_chem.native.jit import inlined, kernel
from des_chem.native.simd import WIDTH
from des_chem.native.structs import Array, Int32, Struct
from des_chem.network.faults import has_advanced

LANES = 2 * WIDTH
# Counts are floats here. Below this they stay exact until the next check, whatever the changes.
LARGEST_COUNT = 2.0**52


class Law(Struct):
    coefficient: float
    offset: float
    first: Int32  # Rows, times LANES.
    second: Int32
    slot: int


class LaneChange(Struct):
    delta: float
    row: int  # Times LANES.


class Lane(Struct):
    row: int  # Of the output, or NONE when the lane is idle.
    point: int
    next_output: float  # nan when idle, so that no event comes before it.
    first_step: int
    completions: int
    checked_time: float


class Lanes(Struct):
    output: Output
    lanes: Array[Lane]
    lane_count: int  # LANES, or 1.
    next_row: int
    busy: int
    step: int
    zero: float  # Against a constant 0, LLVM would take two instructions for a maximum.
    fast: float  # The least a_k · t from which a clock is fast.
    species_count: int
    stage_count: int
    channel_count: int
    initial: Array[float]
    laws: Array[Law]
    # For each stage, then each channel: its changes, padded to one length, and the stage that it begins.
    changes: Array[LaneChange]
    change_count: int
    begins: Array[Int32]
    values: Array[float]
    factors: Array[float]
    remainders: Array[float]
    since: Array[float]
    streams: Array[Stream]
    supply: Supply
    service: int
    # The completions of each stage are a ring, in which unused places hold inf.
    delays: Array[float]
    rings: Array[float]
    ring_size: int
    ring_stride: int
    heads: Array[int]
    tails: Array[int]
    next_completions: Array[float]
    overflowed: int
    abandoned: int  # A clock has failed.
    # The next event of each lane.
    times: Array[float]
    slots: Array[int]
    # Used with one lane only: a column for each channel, padded to whole packs.
    columns: int
    column_numbers: Array[int]
    coefficients: Array[float]
    firsts: Array[float]
    seconds: Array[float]
    first_steps: Array[float]  # A row for each slot: what its event adds to `firsts`.
    second_steps: Array[float]
    column_factors: Array[float]
    column_remainders: Array[float]
    column_since: Array[float]
    column_due: Array[float]
    column_gaps: Array[float]  # The next gap, drawn one firing ahead so that no step waits for it.


@inlined
def carry_out(state: Lanes, lane: int) -> None:
    compact()
    time, slot = state.times[lane], state.slots[lane]
    if not time <= state.lanes[lane].next_output and not _record(state, lane):
        return
    lowest = 0.0
    for entry in range(slot * state.change_count, (slot + 1) * state.change_count):
        change = state.changes[entry]
        count = state.values[change.row + lane] + change.delta
        state.values[change.row + lane] = count
        lowest = count if count < lowest else lowest
    if slot >= state.stage_count:
        if state.factors[(slot - state.stage_count) * LANES + lane] * time > state.fast:
            lowest = -1.0  # Only the general kernel holds races.
        draw_next_firing(state, slot - state.stage_count, lane, time)
    else:
        _complete(state, slot, lane)
        state.lanes[lane].completions += 1
    if state.begins[slot] != NONE:
        _begin_stage(state, state.begins[slot], lane, time)
    if lowest < 0:
        next_run(state, lane)


@inlined
def draw_next_firing(state: Lanes, k: int, lane: int, time: float) -> None:
    at = k * LANES + lane
    stream = state.streams[at]
    if stream.cursor == stream.size and not _refill(state, at, lane):
        return
    state.remainders[at], state.since[at] = stream.gaps[stream.cursor], time
    stream.cursor += 1


@kernel
def _refill(state: Lanes, at: int, lane: int) -> bool:
    out_of_line()
    run = state.output.first_run + state.lanes[lane].row
    if state.abandoned or not refill(state.supply, at, run, state.output.key, state.service):
        state.abandoned = 1
    return not state.abandoned


@inlined
def _ring(state: Lanes, stage: int, lane: int) -> int:
    return (lane * state.stage_count + stage) * state.ring_stride


@inlined
def _complete(state: Lanes, stage: int, lane: int) -> None:
    at = stage * LANES + lane
    ring, mask, head = _ring(state, stage, lane), state.ring_size - 1, state.heads[at]
    state.rings[ring + (head & mask)] = math.inf
    state.heads[at] = head + 1
    state.next_completions[at] = state.rings[ring + ((head + 1) & mask)]


@inlined
def _begin_stage(state: Lanes, stage: int, lane: int, time: float) -> None:
    at, due = stage * LANES + lane, time + state.delays[stage]
    tail = state.tails[at]
    state.overflowed |= tail - state.heads[at] >= state.ring_size
    state.rings[_ring(state, stage, lane) + (tail & (state.ring_size - 1))] = due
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
    events = out.events[run.row] = state.step - run.first_step
    out.draws[run.row] = state.channel_count + events - run.completions
    out.finished[run.row] = events <= out.max_events
    next_run(state, lane)
    return False


@kernel
def next_run(state: Lanes, lane: int) -> None:
    """Leave the lane's run as it is, and start the next one that is not finished."""
    out_of_line()
    out, run = state.output, state.lanes[lane]
    while state.next_row < out.run_count and out.finished[state.next_row]:
        state.next_row += 1
    if state.next_row == out.run_count:
        run.row, run.next_output = NONE, math.nan
        state.busy -= 1
        return
    run.row, run.point, run.next_output, run.checked_time = state.next_row, 0, out.times[0], -math.inf
    run.first_step, run.completions = state.step + 1, 0
    state.next_row += 1
    state.times[lane] = 0.0
    for row in range(state.species_count + 1):
        state.values[row * LANES + lane] = state.initial[row]
    for k in range(state.channel_count):
        stream = state.streams[k * LANES + lane]
        stream.cursor = stream.size = stream.counter = 0
        draw_next_firing(state, k, lane, 0.0)
    for stage in range(state.stage_count):
        at = stage * LANES + lane
        while state.heads[at] < state.tails[at]:
            _complete(state, stage, lane)
        state.next_completions[at] = math.inf


@kernel
def drop_suspects(state: Lanes) -> None:
    """Drop the runs that stall, pass the limit on events, or near the end of exact counting."""
    out_of_line()
    for lane in range(state.lane_count):
        run = state.lanes[lane]
        if run.row != NONE:
            suspect = (
                not has_advanced(run.checked_time, state.times[lane])
                or state.step - run.first_step > state.output.max_events
            )
            for row in range(state.species_count):
                suspect |= state.values[row * LANES + lane] > LARGEST_COUNT
            run.checked_time = state.times[lane]
            if suspect:
                next_run(state, lane)
