"""Completions in flight, and molecules with lifetimes."""

import math

from des_chem.engines.compiled.basics import ask, draw, wait_for
from des_chem.engines.compiled.layout import ABANDONED, GROW_QUEUE, NONE, RUNNING, PendingQueue, Queue, Run
from des_chem.engines.compiled.queue import (
    MANY_SLOTS,
    bring_forward,
    earliest,
    place,
    replace,
    slot_of,
    time_in,
    upcoming_block,
)
from des_chem.native.intrinsics import call, is_raised, out_of_line, prefetch
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.moment import ENDS


@inlined
def publish(run: Run, number: int) -> None:
    """Put the queue's earliest time on the calendar."""
    pending = run.queues[number]
    time = (
        earliest(pending.queue)
        if not pending.ordered
        else pending.queue.times[pending.head]
        if pending.count
        else math.inf
    )
    place(run.calendar, run.stages_slot + number, time)


@kernel
def add(run: Run, number: int, time: float, tag: int) -> None:
    out_of_line()
    if run.queues[number].count < run.queues[number].capacity or ask(run, GROW_QUEUE, number):
        _append(run, number, time, tag)


@inlined
def _append(run: Run, number: int, time: float, tag: int) -> None:
    pending = run.queues[number]
    if pending.ordered:
        pending.queue.times[(pending.head + pending.count) & (pending.capacity - 1)] = time
    else:
        bring_forward(pending.queue, pending.count, time)
        pending.tags[pending.count] = tag
        if pending.width:  # One that was in flight at the start has the tag NONE, and no known start.
            pending.rows[pending.count * pending.width] = math.nan if tag == NONE else run.now
    pending.count += 1
    run.pending_count += 1
    bring_forward(run.calendar, run.stages_slot + number, time)


@inlined
def remove(run: Run, number: int, slot: int) -> None:
    """The last entry takes its place, so that the slots in use stay dense."""
    pending = run.queues[number]
    pending.count -= 1
    pending.tags[slot] = pending.tags[pending.count]
    place(run.calendar, run.stages_slot + number, _move(pending.queue, pending.count, slot))
    run.pending_count -= 1
    if pending.width:
        _move_row(run, pending, slot)


@inlined
def _move(queue: Queue, last: int, slot: int) -> float:
    """Returns the earliest time that is left."""
    first = replace(queue, slot, math.inf if slot == last else time_in(queue, last))
    place(queue, last, math.inf)
    return first


@kernel
def _move_row(run: Run, pending: PendingQueue, slot: int) -> None:
    out_of_line()
    for column in range(pending.width):
        pending.rows[slot * pending.width + column] = pending.rows[pending.count * pending.width + column]
    if pending.watched:
        pending.watched -= 1
        for each in range(pending.first_hazard, pending.first_hazard + pending.hazard_count):
            _move(run.hazards[each].queue, pending.count, slot)


@kernel
def take_first(run: Run, number: int) -> int:
    """Remove the entry that is due now, and return its tag."""
    pending, tag = run.queues[number], 0
    if pending.ordered:
        pending.head = (pending.head + 1) & (pending.capacity - 1)
        pending.count -= 1
        run.pending_count -= 1
        publish(run, number)
    else:
        slot = slot_of(pending.queue, run.now)
        tag = pending.tags[slot]
        remove(run, number, slot)
        if pending.count > MANY_SLOTS:
            block = upcoming_block(pending.queue, slot)
            prefetch(pending.queue.times, pending.queue.leaves + block)
            prefetch(pending.tags, block)
    return tag


@Routine
def match_count(run: Run, number: int) -> float:
    """Give new molecules their clocks, and take away those of molecules chosen uniformly."""
    pending = run.queues[number]
    while pending.count != run.counts[pending.species] and run.status == RUNNING:
        if is_raised(run.output.stop):
            run.status = ABANDONED
        elif pending.count > run.counts[pending.species]:
            chosen = int(math.exp(-draw(run, pending.removal_stream)) * pending.count)
            remove(run, number, min(chosen, pending.count - 1))
        elif pending.count < pending.capacity or ask(run, GROW_QUEUE, number):
            shortest, channel = math.inf, 0
            for competitor in range(pending.wait_count):
                length = wait_for(run, pending.waits[competitor])
                if length < shortest:
                    shortest, channel = length, pending.waits[competitor].owner
                if pending.width:
                    pending.rows[pending.count * pending.width + ENDS + competitor] = run.now + length
            _append(run, number, run.now + shortest, channel)
    return call(run.watch_ages, (run, number)) if pending.hazard_count else 0.0
