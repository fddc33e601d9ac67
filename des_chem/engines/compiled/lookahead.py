"""Fetching what an event will touch from memory, well before it happens.

In a very large network each event follows a chain of addresses, and each link misses the cache. The
calendar says which events are coming, so every event moves one of them a link along that chain.
This changes nothing but the speed.
"""

from des_chem.engines.compiled.layout import Run
from des_chem.engines.compiled.queue import first_in_block, upcoming_block
from des_chem.native.intrinsics import out_of_line, prefetch
from des_chem.native.jit import kernel


@kernel
def look_ahead(run: Run, slot: int) -> None:
    out_of_line()
    transition = run.transitions[run.nearest]
    for entry in range(transition.changes, transition.changes_end):
        prefetch(run.counts, run.changes[entry].species)
        prefetch(run.values, run.changes[entry].species)
    for entry in range(transition.dependents, min(transition.plain_end, transition.dependents + 8)):
        prefetch(run.clocks, run.dependents[entry])

    run.nearest = k = run.nearer
    prefetch(run.changes, run.transitions[k].changes)
    prefetch(run.dependents, run.transitions[k].dependents)
    prefetch(run.streams[k].gaps, run.streams[k].cursor)

    run.nearer = k = min(
        max(first_in_block(run.calendar, run.near_block) - run.channels_slot, 0), run.channel_count - 1
    )
    prefetch(run.transitions, k)
    prefetch(run.streams, k)

    run.near_block = upcoming_block(run.calendar, slot)
    prefetch(run.calendar.times, run.calendar.leaves + run.near_block)
