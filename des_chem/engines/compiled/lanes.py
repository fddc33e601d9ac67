"""The runs of the vector kernel: one to a lane, each carrying out the event that `vector_kernel.py` chose.

A run that meets anything unusual is dropped, and the general kernel does it from the start.
"""

import math

from des_chem.clocks.philox import BITS_OF_TWO_TO_52, as_floats
from des_chem.engines.compiled.lane_clocks import draw_next_firing
from des_chem.engines.compiled.lane_layout import LARGEST_COUNT, TRIGGERS, Lanes
from des_chem.engines.compiled.lane_queues import begin_wait, empty, end_wait
from des_chem.engines.compiled.layout import ABANDONED, FINISHED, NONE, RUNNING
from des_chem.native.intrinsics import call, compact, out_of_line
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.simd import LANES, WIDTH, bits, load, lowest_bit, splat, store, where
from des_chem.native.structs import Array
from des_chem.network.faults import has_advanced
from des_chem.network.resolution import FAST

_LARGEST_COEFFICIENT = 1e250  # Times two counts, it is still finite.
_BIASES = int.from_bytes(bytes([128] * 8), signed=True)  # Flipping its sign bit adds 128 to a signed byte.


@inlined
def carry_out(state: Lanes, lane: int) -> bool:
    """Returns False if what is due is no reaction, and so is left to `other_entry`."""
    compact()
    time, slot = state.times[lane], state.slots[lane]
    if not time <= state.next_outputs[lane] and not _record(state, lane):
        return True
    if slot < state.queues_slot:
        return False
    for entry in range(slot * state.change_count, (slot + 1) * state.change_count):
        change = state.changes[entry]
        count = state.values[change.row + lane] + change.delta
        state.values[change.row + lane] = count
        if count < 0:
            state.faulty |= 1 << lane
    if slot >= state.channels_slot:
        if state.factors[(slot - state.channels_slot) * LANES + lane] * time > state.fast:
            state.faulty |= 1 << lane  # Only the general kernel holds races.
        draw_next_firing(state, slot - state.channels_slot, lane, time)
    else:
        end_wait(state, slot - state.queues_slot, lane)
        state.lanes[lane].more_draws -= 1
    _begin_waits(state, lane, slot, time)
    return True


@inlined
def carry_out_firings(state: Lanes) -> int:
    """`carry_out` in packs, for the usual event: a firing before any output time. Returns those lanes."""
    compact()
    firings = 0
    for lane in range(0, LANES, WIDTH):
        time, is_firing = load(state.times, lane), load(state.slots, lane) >= state.first_coded
        is_early = (time <= load(state.next_outputs, lane)) & (load(state.fastest, lane) * time <= state.fast)
        firings |= bits(is_firing & is_early) << lane
    left = firings
    while left:
        lane = lowest_bit(left)
        left &= left - 1
        slot, time = state.slots[lane], state.times[lane]
        for word in range(state.word_count):
            state.words[word * LANES + lane] = state.codes[slot * state.word_count + word]
        draw_next_firing(state, slot - state.channels_slot, lane, time)
        if state.queue_count:
            _begin_waits(state, lane, slot, time)
    for lane in range(0, LANES, WIDTH):
        _add_words(state, lane)
    return firings


@inlined
def _add_words(state: Lanes, lane: int) -> None:
    """Add to the counts of a pack of lanes the changes that its words hold, and clear those."""
    compact()
    lowest = splat(0.0)
    for word in range(state.word_count):
        deltas = load(state.words, word * LANES + lane) ^ _BIASES
        store(state.words, word * LANES + lane, splat(0))
        for entry in range(8 * word, min(8 * word + 8, state.coded_count)):
            # With these high bits, the float is 2^52 plus the byte.
            delta = as_floats(deltas & 255 | BITS_OF_TWO_TO_52) - (2.0**52 + 128)
            count = load(state.values, state.coded_rows[entry] + lane) + delta
            store(state.values, state.coded_rows[entry] + lane, count)
            lowest, deltas = where(count < lowest, count, lowest), deltas >> 8
    state.faulty |= bits(lowest < 0.0) << lane


@inlined
def _begin_waits(state: Lanes, lane: int, slot: int, time: float) -> None:
    compact()
    for entry in range(state.begins[slot], state.begins[slot + 1]):
        begin_wait(state, state.begins[entry], lane, time)


@kernel
def other_entry(state: Lanes, lane: int) -> None:
    """A trigger's look or action; or the end of a panel, which `follow_curves` sees to."""
    out_of_line()
    run, time = state.lanes[lane], state.times[lane]
    run.first_step += 1
    if state.slots[lane] == TRIGGERS:
        status = int(call(state.attend_triggers, (state, lane)))
        if status == ABANDONED or not _take_values(state, lane, run.run.values, 0):
            call(state.next_run, (state, lane))
        elif status == FINISHED:
            state.output.stop_times[run.row], state.times[lane] = time, math.inf
            run.first_step -= 1
            _record(state, lane)


@kernel
def _record(state: Lanes, lane: int) -> bool:
    """Fill in the output times that the lane's next event passes. Returns whether its run goes on."""
    out_of_line()
    out, run, time = state.output, state.lanes[lane], state.times[lane]
    stride = out.run_count * out.time_count
    while out.times[run.point] < time:
        at = run.row * out.time_count + run.point
        for column in range(out.species_count):
            out.counts[column * stride + at] = int(run.values[out.species[column] * LANES])
        for column in range(out.parameter_count):
            out.values[column * stride + at] = run.values[out.parameters[column] * LANES]
        run.point += 1
    state.next_outputs[lane] = out.times[run.point]
    if run.point < out.time_count:
        return True
    events = out.events[run.row] = state.step - run.first_step
    out.draws[run.row] = events + run.more_draws
    if events <= out.max_events and not (state.abandoned or state.overflowed):
        out.finished[run.row] = not out.keeps_ends or call(state.save_lane, (state, lane)) != 0
    call(state.next_run, (state, lane))
    return False


@Routine
def next_run(state: Lanes, lane: int) -> float:
    """Leave the lane's run as it is, and start the next one that is not finished and that lanes can do."""
    compact()
    out, run = state.output, state.lanes[lane]
    state.faulty &= ~(1 << lane)
    while state.next_row < out.run_count and not state.overflowed:
        run.row, state.next_row = state.next_row, state.next_row + 1
        if not out.finished[run.row] and _begin(state, lane):
            return 0.0
    run.row, state.next_outputs[lane] = NONE, math.nan
    state.busy &= ~(1 << lane)
    return 0.0


@inlined
def _begin(state: Lanes, lane: int) -> bool:
    out, run = state.output, state.lanes[lane]
    if not _take_values(state, lane, out.first_values, run.row * out.row_step * state.value_count):
        return False
    run.point, state.next_outputs[lane], run.checked_time = 0, out.times[0], -math.inf
    run.first_step, run.more_draws = state.step + 1, state.channel_count
    run.number, run.key, out.stop_times[run.row] = out.runs[run.row], out.key, math.nan
    now = state.times[lane] = run.values[(state.value_count - 1) * LANES]
    for index in range(state.stream_count):
        stream = state.streams[index * LANES + lane]
        stream.cursor, stream.size, stream.counter = 0, 0, state.first_counters[index]
    for k in range(state.channel_count):
        state.factors[k * LANES + lane] = 0.0
    for queue in range(state.queue_count):
        empty(state, queue, lane)
        species = state.waits[queue].species
        for _ in range(0 if species == NONE else min(int(run.values[species]), state.ring_size + 1)):
            begin_wait(state, queue, lane, now)
    if out.resumes:
        return call(state.restore_lane, (state, lane)) != 0
    for k in range(state.channel_count):
        draw_next_firing(state, k, lane, now)
    if state.begin_triggers and call(state.begin_triggers, (state, lane)) != RUNNING:
        return False
    return not state.begin_curves or call(state.begin_curves, (state, lane)) != 0


@kernel
def _take_values(state: Lanes, lane: int, values: Array[float], first: int) -> bool:
    """Give a lane new counts and parameters. Says whether its mass action then needs no checks."""
    out_of_line()
    own, out, is_usual = state.lanes[lane].values, state.output, True
    for index in range(state.value_count):
        own[index * LANES] = values[first + index]
    if state.programs[0].length:
        call(state.evaluate, (state.programs[0], own, state.memo))
    for index in range(state.species_count):
        is_usual &= own[index * LANES] < LARGEST_COUNT
    for entry in range(state.constant_count):
        coefficient = own[state.constants[entry]]
        is_usual &= 0 <= coefficient < _LARGEST_COEFFICIENT
    for queue in range(state.queue_count):
        length = own[state.waits[queue].length] if state.waits[queue].stream == NONE else 0.0
        is_usual &= length == 0 or out.times[out.time_count - 1] <= length * FAST < math.inf
    return is_usual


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
                suspect |= run.values[row * LANES] > LARGEST_COUNT
            run.checked_time = state.times[lane]
            if suspect:
                call(state.next_run, (state, lane))
