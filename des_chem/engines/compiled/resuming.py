"""A run of the general kernel as a row of a `MomentTable`, and back."""

import math

from des_chem.clocks.philox import COUNTERS_PER_BLOCK, GAPS_PER_BLOCK
from des_chem.engines.compiled import pending_queues
from des_chem.engines.compiled.basics import ask, draw, fill
from des_chem.engines.compiled.flow_events import schedule_flow
from des_chem.engines.compiled.layout import (
    FINISHED,
    GROW_ACTIONS,
    GROW_WAITS,
    NONE,
    RUNNING,
    MomentArrays,
    Output,
    Run,
    Stream,
)
from des_chem.engines.compiled.queue import earliest, place, time_in
from des_chem.engines.compiled.rescaling import list_leader, peek
from des_chem.engines.compiled.trigger_checks import BEGUN, TIME, TRIGGER
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.structs import Array
from des_chem.network import moment as clock
from des_chem.network import moment_table as table

CLOCK_WIDTH = clock.POSITION + 1


@inlined
def given(stream: Stream, first_counter: int) -> int:
    """How many values it has given."""
    return (stream.counter - first_counter) * (1 if stream.sampled else 2) - (stream.size - stream.cursor)


@inlined
def seek(stream: Stream, count: int, run: int, key: int) -> None:
    """Pass over values at the start of a run."""
    stream.counter += count if stream.sampled else count // GAPS_PER_BLOCK * COUNTERS_PER_BLOCK
    if not stream.sampled and count % GAPS_PER_BLOCK:
        fill(stream, run, key)
        stream.cursor = count % GAPS_PER_BLOCK


@inlined
def last_gap(out: Output, stream: Stream, first: int) -> float:
    """That of the clock whose numbers begin at `first`. This engine keeps no P_k beyond that gap."""
    if stream.size:
        return stream.gaps[stream.cursor - 1]
    return out.past.clocks[first + clock.GAP] if out.resumes else 0.0


@inlined
def reserve(ends: MomentArrays, row: int, count: int, service: int) -> int:
    """Where the `count` waits of a run go, or NONE if Python has made no room."""
    if ends.wait_count + count > ends.wait_capacity and not call(service, (int(GROW_WAITS), count)):
        return NONE
    ends.spans[2 * row], ends.spans[2 * row + 1] = ends.wait_count, count
    ends.wait_count += count
    return ends.spans[2 * row] * ends.wait_width


@kernel
def _copy(source: Array[float], start: int, target: Array[float], at: int, count: int) -> None:
    out_of_line()
    for offset in range(count):
        target[at + offset] = source[start + offset]


@Routine
def save_run(run: Run) -> float:
    """Returns 0 if there is no room."""
    out, row = run.output, run.row
    ends, width = out.ends, run.time_register + 1
    at = reserve(ends, row, run.pending_count + run.action_count, run.service)
    if at == NONE:
        return 0.0
    _save_waits(run, ends, at)
    integers, floats = row * ends.integer_width, row * ends.float_width
    for column, number in enumerate((out.key, run.number, run.events, run.draws, run.discards, 0, 0, 1)):
        ends.integers[integers + column] = number
    for index in range(run.stream_count):
        count = given(run.streams[index], run.first_counters[index])
        ends.integers[integers + table.USED + run.stream_columns[index]] = count
    ends.floats[floats + table.LAST_EVENT] = run.now
    ends.floats[floats + table.STOP_TIME] = out.stop_times[row]
    ends.floats[floats + table.LAG] = run.lag if run.lag_at == run.now else 0.0
    if math.isnan(out.stop_times[row]):
        run.now = run.values[run.time_register] = out.times[out.time_count - 1]
    _copy(run.values, 0, out.last_values, row * width, width)
    for index in range(run.species_count):
        out.last_counts[row * run.species_count + index] = run.counts[index]
    _save_clocks(run, ends)
    _save_sources(run, ends.floats, floats + table.GROUPS)
    for word in range(ends.native_width):
        ends.natives[row * ends.native_width + word] = run.native_places[word][0]
    return 1.0


@inlined
def _save_waits(run: Run, ends: MomentArrays, at: int) -> None:
    for number in range(run.queue_count):
        pending = run.queues[number]
        for entry in range(pending.count):
            ends.waits[at + table.QUEUE], ends.waits[at + table.BEGAN] = number, math.nan
            if pending.ordered:
                ends.waits[at + table.END] = pending.queue.times[
                    (pending.head + entry) & (pending.capacity - 1)
                ]
            else:
                ends.waits[at + table.END] = time_in(pending.queue, entry)
                ends.waits[at + table.CHANNEL] = pending.tags[entry]
                _copy(pending.rows, entry * pending.width, ends.waits, at + table.BEGAN, pending.width)
            at += ends.wait_width
    for action in range(0, run.action_count * run.action_width, run.action_width):
        ends.waits[at + table.QUEUE] = run.queue_count + run.actions[action + TRIGGER]
        ends.waits[at + table.END] = run.actions[action + TIME]
        _copy(run.actions, action + BEGUN, ends.waits, at + table.BEGAN, run.action_width - BEGUN)
        at += ends.wait_width


@inlined
def _save_clocks(run: Run, ends: MomentArrays) -> None:
    for k in range(run.channel_count):
        own, first = run.clocks[k], (run.row * run.channel_count + k) * CLOCK_WIDTH
        has_gap = 1.0 if own.armed or not own.restarts else 0.0
        gap = last_gap(run.output, run.streams[k], first) if has_gap else 0.0
        position = run.now if own.group == NONE else peek(run, run.groups[own.group])
        numbers = own.factor, own.remainder, own.since, has_gap, gap, 0.0, run.elapsed[k], position
        for column, number in enumerate(numbers):
            ends.clocks[first + column] = number


@inlined
def _save_sources(run: Run, floats: Array[float], at: int) -> None:
    for number in range(run.group_count):
        group = run.groups[number]
        floats[at], floats[at + 1] = group.due, group.at
        floats[at + 2], floats[at + 3], floats[at + 4] = group.position, group.start, group.origin
        floats[at + 5], floats[at + 6], floats[at + 7] = group.speed, group.strongest, group.off
        at += table.GROUP_WIDTH
    for number in range(run.trigger_count):
        trigger = run.triggers[number]
        floats[at] = trigger.holds
        floats[at + 1] = trigger.settled
        floats[at + 2] = time_in(run.calendar, number)
        at += table.TRIGGER_WIDTH
    for number in range(run.integral_count):
        integral = run.integrals[number]
        floats[at], floats[at + 1], floats[at + 2] = integral.area, integral.since, integral.level
        at += table.INTEGRAL_WIDTH


@Routine
def restore_run(run: Run) -> float:
    """For a run that has just been reset. Returns whether everything needs updating."""
    out, row = run.output, run.row
    past = out.past
    integers, floats = row * past.integer_width, row * past.float_width
    out.key, run.number = past.integers[integers + table.KEY], past.integers[integers + table.RUN]
    run.events = run.checkpoint = past.integers[integers + table.EVENTS]
    run.draws, run.discards = past.integers[integers + table.DRAWS], past.integers[integers + table.DISCARDS]
    for index in range(run.stream_count):
        count = past.integers[integers + table.USED + run.stream_columns[index]]
        seek(run.streams[index], count, run.number, out.key)
    _restore_natives(run, past)
    _restore_clocks(run, past)
    _restore_sources(run, past.floats, floats + table.GROUPS)
    _restore_waits(run, past)
    for number in range(run.flow_count):
        schedule_flow(run, number)
    if run.status == RUNNING and past.integers[integers + table.ARE_WATCHED]:
        _restore_candidates(run)
    if past.integers[integers + table.IS_STOPPING]:
        place(run.calendar, run.immediates_slot + 1, run.now)
    is_changed = past.integers[integers + table.IS_CHANGED]
    if not is_changed:
        for number in range(run.immediate_count):
            call(run.update_immediate, (run, number))
        run.now = run.lag_at = past.floats[floats + table.LAST_EVENT]
        run.lag = past.floats[floats + table.LAG]
    if run.status == RUNNING and not math.isnan(past.floats[floats + table.STOP_TIME]):
        run.status, run.now = FINISHED, past.floats[floats + table.STOP_TIME]
    return float(is_changed)


@kernel
def _restore_natives(run: Run, past: MomentArrays) -> None:
    out_of_line()  # Inlined, these words could be taken for others than the fields that they are.
    for word in range(past.native_width):
        run.native_places[word][0] = past.natives[run.row * past.native_width + word]


@inlined
def _restore_clocks(run: Run, past: MomentArrays) -> None:
    for k in range(run.channel_count):
        own, first = run.clocks[k], (run.row * run.channel_count + k) * CLOCK_WIDTH
        own.factor, own.since = past.clocks[first + clock.FACTOR], past.clocks[first + clock.SINCE]
        own.armed = past.clocks[first + clock.HAS_GAP] != 0
        run.elapsed[k] = past.clocks[first + clock.ELAPSED]
        remainder = past.clocks[first + clock.REMAINDER]
        own.remainder = draw(run, k) if math.isnan(remainder) else remainder
        due = own.since + own.remainder / own.factor if own.factor > 0 else math.inf
        if own.group == NONE:
            place(run.calendar, run.channels_slot + k, due)
        else:
            place(run.groups[own.group].queue, own.member, due)


@inlined
def _restore_sources(run: Run, floats: Array[float], at: int) -> None:
    for number in range(run.group_count):
        group = run.groups[number]
        group.stale = 0
        list_leader(run, group, earliest(group.queue), floats[at])
        group.at, group.position, group.start = floats[at + 1], floats[at + 2], floats[at + 3]
        group.origin, group.speed, group.off = floats[at + 4], floats[at + 5], floats[at + 7] != 0
        if group.hub == NONE:
            group.strongest = floats[at + 6]
            place(run.calendar, run.panels_slot + number, group.curve.end)
        at += table.GROUP_WIDTH
    for number in range(run.trigger_count):
        run.triggers[number].holds, run.triggers[number].settled = floats[at] != 0, floats[at + 1]
        place(run.calendar, number, floats[at + 2])
        at += table.TRIGGER_WIDTH
    for number in range(run.integral_count):
        integral = run.integrals[number]
        integral.area, integral.since, integral.level = floats[at], floats[at + 1], floats[at + 2]
        at += table.INTEGRAL_WIDTH


@inlined
def _restore_waits(run: Run, past: MomentArrays) -> None:
    first, count = past.spans[2 * run.row], past.spans[2 * run.row + 1]
    for at in range(first * past.wait_width, (first + count) * past.wait_width, past.wait_width):
        number, end = int(past.waits[at + table.QUEUE]), past.waits[at + table.END]
        if number < run.queue_count:
            pending = run.queues[number]
            pending_queues.add(run, number, end, int(past.waits[at + table.CHANNEL]))
            if run.status != RUNNING:
                return
            _copy(
                past.waits, at + table.BEGAN, pending.rows, (pending.count - 1) * pending.width, pending.width
            )
        elif run.action_count < run.action_capacity or ask(run, GROW_ACTIONS, 0):
            action = run.action_count * run.action_width
            run.actions[action + TIME], run.actions[action + TRIGGER] = end, number - run.queue_count
            _copy(past.waits, at + table.BEGAN, run.actions, action + BEGUN, run.action_width - BEGUN)
            run.action_count += 1
            place(run.calendar, run.actions_slot, min(end, time_in(run.calendar, run.actions_slot)))


@inlined
def _restore_candidates(run: Run) -> None:
    for number in range(run.channels_slot - run.hazards_slot):
        hazard = run.hazards[number]
        pending = run.queues[hazard.population]
        pending.watched = pending.count
        for molecule in range(pending.count):
            place(hazard.queue, molecule, pending.rows[molecule * pending.width + hazard.column])
        place(run.calendar, run.hazards_slot + number, earliest(hazard.queue))
