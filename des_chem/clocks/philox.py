"""Unit exponential gaps from a counter-based generator.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11). Gap n of a stream is a pure
function of (key, run, stream, n), so a stream costs nothing to set up.

Both engines run these very functions, one on numpy arrays and one on SIMD packs. The logarithm is
spelled out in + − × ÷ so that it gives the same bits on both, and on every processor.
"""

import math
from typing import Any

import numpy as np

# A block is made from eight counters, each of which gives two gaps.
COUNTERS_PER_BLOCK = 8
GAPS_PER_BLOCK = 2 * COUNTERS_PER_BLOCK

_LOW = 0xFFFFFFFF
_MANTISSA = (1 << 52) - 1
_BITS_OF_ONE = 0x3FF << 52
BITS_OF_TWO_TO_52 = 0x433 << 52
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_LOG_TWO = math.log(2)

Words = Any  # An array or pack of uint64.
Floats = Any  # An array or pack of float64.


def as_floats(bits: Words) -> Floats:
    return bits.view(np.float64)


def as_bits(floats: Floats) -> Words:
    return floats.view(np.uint64)


def philox(c0: Words, c1: Words, c2: Words, c3: Words, key: int) -> tuple[Words, Words, Words, Words]:
    """Four random 32-bit words from four counter words and a 64-bit key."""
    for step in range(10):
        first = (c0 & _LOW) * 0xD2511F53
        second = (c2 & _LOW) * 0xCD9E8D57
        c0 = (second >> 32) ^ c1 ^ (((key & _LOW) + step * 0x9E3779B9) & _LOW)
        c2 = (first >> 32) ^ c3 ^ (((key >> 32) + step * 0xBB67AE85) & _LOW)
        c1, c3 = second, first
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


def exponential(high: Words, low: Words) -> Floats:
    """−log(u), for the u in (0, 1) that 52 of the given bits make."""
    uniform = as_floats((high << 20) | (low >> 12) | _BITS_OF_ONE) - (1 - 2.0**-53)
    # Write u = m · 2^e with m between √½ and √2.
    shifted = as_bits(uniform) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    minus_e = (2.0**52 + 1023) - as_floats((shifted >> 52) | BITS_OF_TWO_TO_52)
    m = as_floats((shifted & _MANTISSA) + _BITS_OF_ROOT_HALF)
    # log m = 2 (s + s³/3 + s⁵/5 + ...) with s = (m − 1)/(m + 1); the terms left out are below 1e-16.
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    head = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    tail = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19)
    return minus_e * _LOG_TWO - s * (2.0 + z * (head + z4 * tail))


def gap_pairs(counters: Words, stream: Words, run: Words, key: int) -> tuple[Floats, Floats]:
    """Two unit exponential gaps for each 64-bit counter."""
    w0, w1, w2, w3 = philox(counters, counters >> 32, stream, run, key)
    return exponential(w0, w1), exponential(w2, w3)
