"""A lane as a row of a `MomentTable`, and back. Its network has only exponential clocks and fixed delays."""

import math

from des_chem.engines.compiled.lane_clocks import draw_next_firing
from des_chem.engines.compiled.lane_layout import Lanes
from des_chem.engines.compiled.lane_queues import put_in_ring, ring_place
from des_chem.engines.compiled.resuming import CLOCK_WIDTH, given, last_gap, reserve, seek
from des_chem.native.jit import Routine
from des_chem.native.simd import LANES
from des_chem.network import moment as clock
from des_chem.network import moment_table as table


@Routine
def restore_lane(state: Lanes, lane: int) -> float:
    """Returns 0 if only the general kernel can go on from this moment."""
    out, run = state.output, state.lanes[lane]
    past, row, now = out.past, run.row, state.times[lane]
    integers, floats = row * past.integer_width, row * past.float_width
    if not past.integers[integers + table.IS_CHANGED]:
        if past.floats[floats + table.LAG] != 0:
            return 0.0
        state.times[lane] = past.floats[floats + table.LAST_EVENT]
    run.key, run.number = past.integers[integers + table.KEY], past.integers[integers + table.RUN]
    run.first_step -= past.integers[integers + table.EVENTS]
    run.more_draws = past.integers[integers + table.DRAWS] - past.integers[integers + table.EVENTS]
    out.discards[row] = past.integers[integers + table.DISCARDS]
    for k in range(state.channel_count):
        at, first = k * LANES + lane, (row * state.channel_count + k) * CLOCK_WIDTH
        seek(state.streams[at], past.integers[integers + table.USED + k], run.number, run.key)
        state.factors[at] = past.clocks[first + clock.FACTOR]
        state.since[at] = past.clocks[first + clock.SINCE]
        state.remainders[at] = past.clocks[first + clock.REMAINDER]
        if math.isnan(state.remainders[at]):
            draw_next_firing(state, k, lane, state.since[at])
            run.more_draws += 1
    for entry in range(past.spans[2 * row], past.spans[2 * row] + past.spans[2 * row + 1]):
        queue = int(past.waits[entry * past.wait_width + table.QUEUE])
        due = past.waits[entry * past.wait_width + table.END]
        tail = state.tails[queue * LANES + lane]
        is_early = (
            tail > state.heads[queue * LANES + lane]
            and due < state.rings[ring_place(state, queue, lane, tail - 1)]
        )
        if is_early or due > now + run.values[state.waits[queue].length]:  # A ring keeps no other order.
            return 0.0
        put_in_ring(state, queue, lane, due)
    return 1.0


@Routine
def save_lane(state: Lanes, lane: int) -> float:
    """Returns 0 if there is no room."""
    out, run, count = state.output, state.lanes[lane], 0
    ends, row, time = out.ends, run.row, out.times[out.time_count - 1]
    for queue in range(state.queue_count):
        count += state.tails[queue * LANES + lane] - state.heads[queue * LANES + lane]
    at = reserve(ends, row, count, state.service)
    if at < 0:
        state.abandoned = 1
        return 0.0
    for queue in range(state.queue_count):
        for entry in range(state.heads[queue * LANES + lane], state.tails[queue * LANES + lane]):
            ends.waits[at + table.QUEUE], ends.waits[at + table.BEGAN] = queue, math.nan
            ends.waits[at + table.END] = state.rings[ring_place(state, queue, lane, entry)]
            at += ends.wait_width
    for index in range(state.value_count - 1):
        out.last_values[row * state.value_count + index] = run.values[index * LANES]
    out.last_values[(row + 1) * state.value_count - 1] = time
    for index in range(state.species_count):
        out.last_counts[row * state.species_count + index] = int(run.values[index * LANES])
    integers, floats = row * ends.integer_width, row * ends.float_width
    ends.integers[integers + table.KEY], ends.integers[integers + table.RUN] = run.key, run.number
    ends.integers[integers + table.EVENTS] = out.events[row]
    ends.integers[integers + table.DRAWS] = out.draws[row]
    ends.integers[integers + table.DISCARDS] = out.discards[row]
    ends.integers[integers + table.ARE_WATCHED] = 1
    ends.floats[floats + table.LAST_EVENT] = state.last_times[lane]
    ends.floats[floats + table.STOP_TIME] = math.nan
    for k in range(state.channel_count):
        at, first = k * LANES + lane, (row * state.channel_count + k) * CLOCK_WIDTH
        ends.integers[integers + table.USED + k] = given(state.streams[at], 0)
        ends.clocks[first + clock.FACTOR] = state.factors[at]
        ends.clocks[first + clock.SINCE] = state.since[at]
        ends.clocks[first + clock.REMAINDER], ends.clocks[first + clock.HAS_GAP] = state.remainders[at], 1.0
        ends.clocks[first + clock.GAP] = last_gap(out, state.streams[at], first)
        ends.clocks[first + clock.POSITION] = time
    return 1.0
