"""Refilling sampled streams without Python. It mirrors `Sheets.blocks_of`, in `clocks/streams.py`.

A clock with a recipe is drawn by numpy's own C function, from an SFC64 that is seeded here as it is there.
"""

import math

import numpy as np

from des_chem.clocks.philox import GAPS_PER_BLOCK
from des_chem.clocks.streams import LAYERS, PURPOSE_SHIFT
from des_chem.engines.compiled.layout import NONE, Feed, RecipeRecord, Sfc64, Stream, Supply
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.structs import Array

# The Keccak permutation and SHAKE-128 are those of FIPS 202.
STATE_WORDS, _RATE_BYTES, _ROUNDS = 25, 168, 24
_SHAKE_SUFFIX, _LAST_PAD = 0x1F, 0x80
_WARM_UP = 12  # The outputs that numpy discards after seeding an SFC64.
_SPACE, _ZERO, _X, _A = b" 0xa"


@Routine
def sample_natively(supply: Supply, index: int) -> float:
    """Returns 1 if the stream has its next values, or 0 if Python must first draw them."""
    stream, feed = supply.streams[index], supply.feeds[index]
    given, recipe = stream.counter & ((1 << PURPOSE_SHIFT) - 1), supply.recipes[feed.recipe]
    shared = LAYERS[-1] if feed.chunk != NONE and recipe.is_independent else 0
    if given < shared:
        return 1.0 if _from_sheet(supply, stream, feed, given) else 0.0
    if not recipe.function:
        return 0.0
    generator, given = supply.generators[index], given - shared
    if stream.size == 0 or given == 0 or given != generator.given:
        _seed(supply, generator, stream.counter >> PURPOSE_SHIFT, stream.position, NONE)
        for _ in range(given):
            call(recipe.function, (supply.bit_generator, recipe.first, recipe.second))
    first, count = index * GAPS_PER_BLOCK, min(max(given, 2), GAPS_PER_BLOCK)
    if not _draw(supply, generator, recipe, supply.buffers, first, first + count):
        generator.given = NONE  # It has stopped part of the way.
        return 0.0
    generator.given = given + count
    _point(stream, supply.buffers, first, first + count)
    return 1.0


@inlined
def _point(stream: Stream, values: Array[float], first: int, end: int) -> None:
    stream.gaps, stream.cursor, stream.size = values, first, end
    stream.counter += end - first


@inlined
def _from_sheet(supply: Supply, stream: Stream, feed: Feed, given: int) -> bool:
    chunk, recipe, layer = supply.chunks[feed.chunk], supply.recipes[feed.recipe], 0
    while given >= LAYERS[layer + 1]:
        layer += 1
    start, width = LAYERS[layer] * supply.row_count, LAYERS[layer + 1] - LAYERS[layer]
    if chunk.run != supply.run or chunk.key != supply.key:
        chunk.run, chunk.key, chunk.drawn = supply.run, supply.key, 0
    if not chunk.drawn >> layer & 1:
        if not recipe.function:
            return False
        first = start + chunk.first_row * width
        _seed(supply, supply.spare, chunk.purpose, chunk.position, layer)
        if not _draw(supply, supply.spare, recipe, supply.sheets, first, first + chunk.size * width):
            return False
        chunk.drawn |= 1 << layer
    row = start + feed.row * width
    _point(stream, supply.sheets, row + given - LAYERS[layer], row + width)
    return True


@kernel
def _draw(
    supply: Supply, generator: Sfc64, recipe: RecipeRecord, values: Array[float], first: int, end: int
) -> bool:
    """Returns whether all are waits. If not, Python draws them again and says what is wrong."""
    out_of_line()
    supply.bit_generator.state = generator
    for place in range(first, end):
        value = call(recipe.function, (supply.bit_generator, recipe.first, recipe.second)) * recipe.scale
        if not 0 <= value < math.inf:
            return False
        values[place] = value
    return True


@kernel
def _seed(supply: Supply, generator: Sfc64, purpose: int, position: int, layer: int) -> None:
    out_of_line()
    state = supply.sponge
    for word in range(STATE_WORDS):
        state[word] = 0
    length = 0
    for number in (supply.key, supply.run, purpose, position, layer):
        if number != NONE:
            length = _absorb_hex(state, length, number)
    _absorb(state, length, _SHAKE_SUFFIX)
    _absorb(state, _RATE_BYTES - 1, _LAST_PAD)
    _permute(state)
    generator.a, generator.b, generator.c, generator.counter = state[0], state[1], state[2], 1
    generator.spare_bits = 0
    supply.bit_generator.state = generator
    for _ in range(_WARM_UP):
        call(supply.bit_generator.next_double, (generator,))


@inlined
def _absorb(state: Array[int], place: int, byte: int) -> int:
    state[place >> 3] ^= byte << 8 * (place & 7)
    return place + 1


@inlined
def _absorb_hex(state: Array[int], length: int, number: int) -> int:
    """Append `hex(number)`, after a space unless it is the first."""
    length = _absorb(state, length, _SPACE) if length else 0
    length, shift = _absorb(state, _absorb(state, length, _ZERO), _X), 0
    while number >> shift > 15:
        shift += 4
    while shift >= 0:
        digit = number >> shift & 15
        length, shift = _absorb(state, length, digit + (_ZERO if digit < 10 else _A - 10)), shift - 4
    return length


@inlined
def _rotated(word: int, places: int) -> int:
    return word << places | int(np.int64(np.uint64(word) >> np.uint64(64 - places)))


@inlined
def _permute(state: Array[int]) -> None:
    """Lane (x, y) is word x + 5y. Five more words after the state hold a row."""
    row, register = STATE_WORDS, 1
    for _ in range(_ROUNDS):
        for x in range(5):  # θ
            state[row + x] = state[x] ^ state[x + 5] ^ state[x + 10] ^ state[x + 15] ^ state[x + 20]
        for x in range(5):
            parity = state[row + (x + 4) % 5] ^ _rotated(state[row + (x + 1) % 5], 1)
            for y in range(5):
                state[x + 5 * y] ^= parity
        x, y, moving = 1, 0, state[1]
        for step in range(24):  # ρ and π
            x, y = y, (2 * x + 3 * y) % 5
            moving, state[x + 5 * y] = state[x + 5 * y], _rotated(moving, (step + 1) * (step + 2) // 2 % 64)
        for y in range(5):  # χ
            for x in range(5):
                state[row + x] = state[x + 5 * y]
            for x in range(5):
                state[x + 5 * y] ^= ~state[row + (x + 1) % 5] & state[row + (x + 2) % 5]
        for bit in range(7):  # ι
            state[0] ^= (register & 1) << (1 << bit) - 1
            register = (register << 1 ^ (register >> 7) * 0x71) & 0xFF
