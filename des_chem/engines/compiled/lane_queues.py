"""The waits under way in lanes: a queue for each stage of a delay, and then for each species with a lifetime.

Waits of a fixed length end in order, so their queue is a ring. That of random waits is a binary heap,
whose root is its entry 1. In both, unused places hold inf.
"""

import math

from des_chem.engines.compiled.lane_clocks import draw
from des_chem.engines.compiled.lane_layout import Lanes
from des_chem.engines.compiled.layout import NONE
from des_chem.native.intrinsics import call, compact
from des_chem.native.jit import Routine, inlined
from des_chem.native.simd import LANES
from des_chem.network.resolution import FAST


@inlined
def ring_place(state: Lanes, queue: int, lane: int, entry: int) -> int:
    return (lane * state.queue_count + queue) * state.ring_stride + (entry & (state.ring_size - 1))


@inlined
def begin_wait(state: Lanes, queue: int, lane: int, time: float) -> None:
    wait = state.waits[queue]
    if wait.stream == NONE:
        put_in_ring(state, queue, lane, time + state.values[wait.length + lane])
    else:
        call(state.add_to_heap, (state, queue, lane))


@inlined
def end_wait(state: Lanes, queue: int, lane: int) -> None:
    """The earliest."""
    if state.waits[queue].stream == NONE:
        at = queue * LANES + lane
        head = state.heads[at]
        state.rings[ring_place(state, queue, lane, head)] = math.inf
        state.heads[at] = head + 1
        state.next_ends[at] = state.rings[ring_place(state, queue, lane, head + 1)]
    else:
        call(state.take_from_heap, (state, queue, lane))


@inlined
def put_in_ring(state: Lanes, queue: int, lane: int, end: float) -> None:
    at = queue * LANES + lane
    tail = state.tails[at]
    state.overflowed |= tail - state.heads[at] >= state.ring_size
    state.rings[ring_place(state, queue, lane, tail)] = end
    state.tails[at] = tail + 1
    state.next_ends[at] = min(state.next_ends[at], end)


@inlined
def empty(state: Lanes, queue: int, lane: int) -> None:
    compact()
    at = queue * LANES + lane
    for entry in range(state.heads[at], state.tails[at] + 1):
        state.rings[ring_place(state, queue, lane, entry)] = math.inf
    state.heads[at] = state.tails[at] = 0
    state.next_ends[at] = math.inf


@Routine
def add_to_heap(state: Lanes, queue: int, lane: int) -> float:
    """Draw a wait that begins at the lane's time."""
    at, heap, now = queue * LANES + lane, ring_place(state, queue, lane, 0), state.times[lane]
    length, entry = draw(state, state.waits[queue].stream + lane, lane), state.tails[at] + 1
    if entry >= state.ring_size:
        state.overflowed = 1
        return 0.0
    if length * FAST < now and length > 0:  # Only the general kernel holds races.
        state.faulty |= 1 << lane
    state.tails[at] = entry
    state.lanes[lane].more_draws += 1
    _rise(state, heap, entry, now + length)
    state.next_ends[at] = state.rings[heap + 1]
    return 0.0


@Routine
def take_from_heap(state: Lanes, queue: int, lane: int) -> float:
    """The hole at the root sinks to the bottom, with no branch to guess, and the last entry fills it."""
    compact()
    at, heap, hole = queue * LANES + lane, ring_place(state, queue, lane, 0), 1
    count = state.tails[at]
    last, state.rings[heap + count], state.tails[at] = state.rings[heap + count], math.inf, count - 1
    while 2 * hole < count:
        left, right = state.rings[heap + 2 * hole], state.rings[heap + 2 * hole + 1]
        state.rings[heap + hole] = right if right < left else left
        hole = 2 * hole + (right < left)
    if count > 1:
        _rise(state, heap, hole, last)
    state.next_ends[at] = state.rings[heap + 1]
    return 0.0


@inlined
def _rise(state: Lanes, heap: int, hole: int, end: float) -> None:
    compact()
    while hole > 1 and end < state.rings[heap + (hole >> 1)]:
        state.rings[heap + hole] = state.rings[heap + (hole >> 1)]
        hole >>= 1
    state.rings[heap + hole] = end
