"""Completions in flight, and molecules with lifetimes."""

import math

from des_chem.engines.compiled.basics import ask, draw, wait_for
from des_chem.engines.compiled.layout import ABANDONED, GROW_POOL, RUNNING, Pool, Run
from des_chem.engines.compiled.queue import MANY_SLOTS, earliest, place, slot_of, time_in, upcoming_block
from des_chem.native.intrinsics import is_raised, out_of_line, prefetch
from des_chem.native.jit import Routine, inlined, kernel


@inlined
def _publish(run: Run, number: int) -> None:
    """Put the pool's earliest time on the agenda."""
    pool = run.pools[number]
    time = (
        earliest(pool.queue) if not pool.ordered else pool.queue.times[pool.head] if pool.count else math.inf
    )
    place(run.agenda, run.stages_slot + number, time)


@kernel
def add(run: Run, number: int, time: float, tag: int) -> None:
    out_of_line()
    pool = run.pools[number]
    if pool.count == pool.capacity and not ask(run, GROW_POOL, number):
        return
    if pool.ordered:
        pool.queue.times[(pool.head + pool.count) & (pool.capacity - 1)] = time
    else:
        place(pool.queue, pool.count, time)
        pool.tags[pool.count] = tag
    pool.count += 1
    run.pending += 1
    if time < time_in(run.agenda, run.stages_slot + number):
        place(run.agenda, run.stages_slot + number, time)


@kernel
def _remove(pool: Pool, slot: int) -> None:
    """The last entry takes its place, so that the slots in use stay dense."""
    pool.count -= 1
    pool.tags[slot] = pool.tags[pool.count]
    place(pool.queue, slot, time_in(pool.queue, pool.count))
    place(pool.queue, pool.count, math.inf)


@kernel
def take_first(run: Run, number: int) -> int:
    """Remove the entry that is due now, and return its tag."""
    pool, tag = run.pools[number], 0
    if pool.ordered:
        pool.head = (pool.head + 1) & (pool.capacity - 1)
        pool.count -= 1
    else:
        slot = slot_of(pool.queue, run.now)
        tag = pool.tags[slot]
        _remove(pool, slot)
        if pool.count > MANY_SLOTS:
            block = upcoming_block(pool.queue, slot)
            prefetch(pool.queue.times, pool.queue.leaves + block)
            prefetch(pool.tags, block)
    run.pending -= 1
    _publish(run, number)
    return tag


@Routine
def match_count(run: Run, number: int) -> float:
    """Give new molecules their clocks, and take away those of molecules chosen uniformly."""
    pool = run.pools[number]
    while pool.count != run.counts[pool.species] and run.status == RUNNING:
        if is_raised(run.output.stop):
            run.status = ABANDONED
        elif pool.count < run.counts[pool.species]:
            shortest, channel = math.inf, 0
            for competitor in range(pool.wait_count):
                length = wait_for(run, pool.waits[competitor])
                if length < shortest:
                    shortest, channel = length, pool.waits[competitor].owner
            add(run, number, run.now + shortest, channel)
        else:
            _remove(pool, min(int(math.exp(-draw(run, pool.victims)) * pool.count), pool.count - 1))
            run.pending -= 1
    _publish(run, number)
    return 0.0
