"""An indexed priority queue: a shallow tree of minima, searched a pack at a time.

`times` starts with a top of 16 nodes. Node n has the 8 children from 8n + 16, one cache line, and
holds their minimum. The last level is the slots. At equal times the lowest slot comes first.
"""

import math

import numpy as np

from des_chem.engines.compiled.layout import Queue
from des_chem.native.intrinsics import compact
from des_chem.native.jit import inlined
from des_chem.native.memory import aligned
from des_chem.native.simd import WIDTH, bits, lane_numbers, load, lowest_bit, smallest, where
from des_chem.native.structs import Array

TOP = 2 * WIDTH
NOWHERE = -TOP  # No node has this parent.
# With fewer slots than this, everything is in the cache and fetching ahead would only cost time.
MANY_SLOTS = 1 << 14


def new_tree(slots: np.ndarray, capacity: int) -> tuple[np.ndarray, int]:
    """The `times` and `leaves` of a queue that starts with `slots`."""
    starts, reach = [0], TOP
    while reach < capacity:
        starts.append(starts[-1] + reach)
        reach *= WIDTH
    times = aligned(float, starts[-1] + max(TOP, capacity + -capacity % WIDTH))
    times[:] = np.inf
    times[starts[-1] :][: len(slots)] = slots
    for level in range(len(starts) - 1, 0, -1):
        minima = times[starts[level] : (starts[level] * WIDTH + TOP)].reshape(-1, WIDTH).min(axis=1)
        times[starts[level - 1] :][: len(minima)] = minima
    return times, starts[-1]


@inlined
def earliest(queue: Queue) -> float:
    left, right = load(queue.times, 0), load(queue.times, WIDTH)
    return smallest(where(left < right, left, right))


@inlined
def slot_of(queue: Queue, time: float) -> int:
    """The first slot that holds the `earliest` time; if that is inf, slot 0."""
    times = queue.times
    node = lowest_bit(bits(load(times, 0) == time) | bits(load(times, WIDTH) == time) << WIDTH)
    while node < queue.leaves:
        node = node * WIDTH + TOP
        node += lowest_bit(bits(load(times, node) == time))
    return node - queue.leaves


@inlined
def upcoming_block(queue: Queue, slot: int) -> int:
    """The block of 8 slots that is due first among the 4,096 around `slot`, without reading any slot."""
    times, node = queue.times, queue.leaves + slot
    for _ in range(4):
        node = (node - TOP) >> 3
    time = times[node]
    for _ in range(3):
        node = node * WIDTH + TOP
        node += lowest_bit(bits(load(times, node) == time))
    return node * WIDTH + TOP - queue.leaves


@inlined
def first_in_block(queue: Queue, block: int) -> int:
    slots = load(queue.times, queue.leaves + block)
    return block + lowest_bit(bits(slots == smallest(slots)))


@inlined
def time_in(queue: Queue, slot: int) -> float:
    return queue.times[queue.leaves + slot]


@inlined
def place(queue: Queue, slot: int, time: float) -> None:
    times, node = queue.times, queue.leaves + slot
    old = times[node]
    times[node] = time
    while node >= TOP:
        parent = (node - TOP) >> 3
        least = times[parent]
        if time >= least:
            if old > least:
                break
            time = smallest(load(times, node & -WIDTH))
        times[parent] = time
        node, old = parent, least


@inlined
def put(queue: Queue, slot: int, time: float) -> int:
    """The first half of `place`, for many slots at once. Returns the node that is then to be mended."""
    queue.times[queue.leaves + slot] = time
    return (queue.leaves + slot - TOP) >> 3


@inlined
def mend(queue: Queue, nodes: Array[int], count: int) -> None:
    """Recompute `count` nodes of one level, which are in order, and then those above them."""
    compact()
    while count and nodes[0] >= 0:
        kept, last = 0, NOWHERE
        for entry in range(count):
            node = nodes[entry]
            queue.times[node] = smallest(load(queue.times, node * WIDTH + TOP))
            nodes[kept] = parent = (node - TOP) >> 3
            kept, last = kept + (parent != last), parent
        count = kept


@inlined
def replace(queue: Queue, slot: int, time: float) -> float:
    """`place` for a slot that is often the earliest. Returns the new `earliest`.

    It has no branch that is hard to predict, and no level waits for what the one below has written.
    """
    times, node = queue.times, queue.leaves + slot
    while True:
        others = where(lane_numbers() == node & (WIDTH - 1), math.inf, load(times, node & -WIDTH))
        times[node] = time
        if node < TOP:
            rest = load(times, (node & WIDTH) ^ WIDTH)
            return _lesser(time, smallest(where(others < rest, others, rest)))
        node, time = (node - TOP) >> 3, _lesser(time, smallest(others))


@inlined
def bring_forward(queue: Queue, slot: int, time: float) -> None:
    """`place`, unless the slot's time is earlier already. It has no such branch either."""
    times, node = queue.times, queue.leaves + slot
    while node >= 0:
        times[node] = _lesser(time, times[node])
        node = (node - TOP) >> 3


@inlined
def _lesser(first: float, second: float) -> float:
    return first if first < second else second


@inlined
def clear(queue: Queue, used: int) -> None:
    """Empty a queue of which only the first `used` slots can be in use."""
    for node in range(queue.leaves + used):
        queue.times[node] = math.inf
