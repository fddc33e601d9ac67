"""Exact Poisson and binomial variates in constant time, for means up to 2^60.

Large means take the transformed rejection of Hörmann (PTRS and BTRS). A value is a whole base plus an
offset, and chances are computed from the offset, so that no digits are lost.
"""

import math

import numpy as np

from des_chem.engines.compiled.layout import Sfc64
from des_chem.native.jit import inlined, kernel

_SMALL = 10.0  # Up to this mean, inversion.


@inlined
def uniform(generator: Sfc64) -> float:
    """A number strictly between 0 and 1."""
    b, c = np.uint64(generator.b), np.uint64(generator.c)
    word = np.uint64(generator.a) + b + np.uint64(generator.counter)
    generator.a, generator.b = np.int64(b ^ b >> np.uint64(11)), np.int64(c + (c << np.uint64(3)))  # type: ignore[assignment]
    generator.c = int(np.int64((c << np.uint64(24) | c >> np.uint64(40)) + word))
    generator.counter += 1
    return (int(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def _chance(count: float, mean: float, excess: float) -> tuple[float, float]:
    """That of a Poisson `count` is exp(second) / first. `excess` is count − mean, with all its digits."""
    if count < 10:
        return 1.0, count * math.log(mean) - mean - math.lgamma(count + 1)
    inverse = 1 / count
    stirling = inverse * (1 / 12 - inverse * inverse * (1 / 360 - inverse * inverse * (1 / 1260)))
    return math.sqrt(math.tau * count), excess - count * math.log1p(excess / mean) - stirling


@kernel
def poisson(generator: Sfc64, mean: float) -> int:
    if mean < _SMALL:
        left, count = uniform(generator), 0
        if left <= 1 - mean:
            return 0
        chance = math.exp(-mean)
        while left > chance > 1e-18:
            left, count = left - chance, count + 1
            chance *= mean / count
        return count
    base, b = np.floor(mean), 0.931 + 2.53 * math.sqrt(mean)
    a, fraction = -0.059 + 0.02483 * b, mean - base
    while True:
        u, v = uniform(generator) - 0.5, uniform(generator)
        edge = 0.5 - abs(u)
        offset = np.floor((2 * a / edge + b) * u + fraction + 0.43)
        if edge >= 0.07 and (0.9277 - v) * (b - 2) >= 3.6224:
            break
        if offset >= -base and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            factor, exponent = _chance(base + offset, mean, offset - fraction)
            if math.log(height * factor) <= exponent:
                break
    return int(base) + int(offset)


@kernel
def binomial(generator: Sfc64, trials: int, chance: float) -> int:
    """A chance beyond 0 or 1 counts as that."""
    if trials == 0 or not 0 < chance < 1:
        return trials if chance >= 1 else 0
    rare = min(chance, 1 - chance)
    count = (
        _by_inversion(generator, trials, rare)
        if trials * rare < _SMALL
        else _by_rejection(generator, trials, rare)
    )
    return count if chance <= 0.5 else trials - count


@inlined
def _by_inversion(generator: Sfc64, trials: int, p: float) -> int:
    left, count = uniform(generator), 0
    if left <= 1 - trials * p:
        return 0
    chance, odds = math.exp(trials * math.log1p(-p)), p / (1 - p)
    while left > chance > 1e-18 and count < trials:
        left, count = left - chance, count + 1
        chance *= odds * (trials - count + 1) / count
    return count


@inlined
def _by_rejection(generator: Sfc64, trials: int, p: float) -> int:
    mean = trials * p
    base, deviation = np.floor(mean), math.sqrt(mean * (1 - p))
    b, fraction, rest = 1.15 + 2.53 * deviation, mean - base, float(trials - int(base))
    a, mode = -0.0873 + 0.0248 * b + 0.01 * p, np.floor(fraction + p)
    while True:
        u, v = uniform(generator) - 0.5, uniform(generator)
        edge = 0.5 - abs(u)
        offset = np.floor((2 * a / edge + b) * u + fraction + 0.5)
        if -base <= offset <= rest:
            if edge >= 0.07 and (0.92 - v) * b >= 4.2:
                break
            height = v * (2.83 + 5.1 / b) * deviation / (a / (edge * edge) + b)
            if math.log(height) <= _log_pair(base, rest, fraction, offset) - _log_pair(
                base, rest, fraction, mode
            ):
                break
    return int(base) + int(offset)


@kernel
def _log_pair(base: float, rest: float, fraction: float, offset: float) -> float:
    """A binomial chance is, but for a constant, that of two Poisson counts: successes and failures."""
    factor, exponent = _chance(base + offset, base + fraction, offset - fraction)
    other_factor, other_exponent = _chance(rest - offset, rest - fraction, fraction - offset)
    return exponent + other_exponent - math.log(factor * other_factor)
