"""The random draws of assignments, made from a stream of unit exponentials.

Both engines run these very functions, so they get the same bits. Every method is exact.
"""

import math
from enum import IntEnum
from typing import Any

DrawLaw = IntEnum(
    "DrawLaw", "UNIFORM NORMAL LOGNORMAL EXPONENTIAL GAMMA POISSON BINOMIAL GEOMETRIC NEGATIVE_BINOMIAL"
)
Gaps = Any  # A function that gives the next unit exponential, or the compiled engine's run.

_FEW = 30.0  # Up to this many successes are counted one by one.
_MOST = 2.0**63


def next_gap(gaps: Gaps) -> float:
    return gaps()


def impossible_argument(law: int, a: float, b: float) -> int:
    """1 or 2 if that argument is out of range; otherwise 0."""
    if law == DrawLaw.UNIFORM:
        return 1 if not abs(a) < math.inf else 0 if a <= b < math.inf else 2
    if law == DrawLaw.NORMAL or law == DrawLaw.LOGNORMAL:
        return 1 if not abs(a) < math.inf else 0 if 0 <= b < math.inf else 2
    if law == DrawLaw.GEOMETRIC:
        return 0 if 0 < a <= 1 else 1
    if law == DrawLaw.BINOMIAL:
        return 1 if not (0 <= a < _MOST and a % 1 == 0) else 0 if 0 <= b <= 1 else 2
    if law == DrawLaw.NEGATIVE_BINOMIAL:
        return 1 if not 0 < a < math.inf else 0 if 0 < b <= 1 else 2
    return (
        1 if not 0 <= a < (_MOST if law == DrawLaw.POISSON else math.inf) else 0 if 0 <= b < math.inf else 2
    )


def draw_from(gaps: Gaps, law: int, a: float, b: float) -> float:
    if law == DrawLaw.UNIFORM:
        return a + (b - a) * uniform(gaps)
    if law == DrawLaw.NORMAL or law == DrawLaw.LOGNORMAL:
        x = a + b * normal(gaps)
        return x if law == DrawLaw.NORMAL else math.exp(x) if x < 709.78 else math.inf
    if law == DrawLaw.EXPONENTIAL:
        return a * next_gap(gaps)
    if law == DrawLaw.GAMMA:
        return b * gamma(gaps, a)
    if law == DrawLaw.BINOMIAL:
        return binomial(gaps, a, b)
    if law == DrawLaw.GEOMETRIC:
        return trials_to_success(gaps, a)
    return poisson(gaps, a if law == DrawLaw.POISSON else min(gamma(gaps, a) * (1 - b) / b, 2 * _MOST))


def uniform(gaps: Gaps) -> float:
    return math.exp(-next_gap(gaps))


def normal(gaps: Gaps) -> float:
    """Box and Muller's method."""
    radius = math.sqrt(2 * next_gap(gaps))
    return radius * math.cos(math.tau * uniform(gaps))


def gamma(gaps: Gaps, shape: float) -> float:
    """Marsaglia and Tsang's method, written so that a large shape loses no digits."""
    if shape == 0:
        return 0.0
    boost = math.exp(-next_gap(gaps) / shape) if shape < 1 else 1.0
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    while True:
        x = normal(gaps)
        y = x / (3 * math.sqrt(d))
        if y > -1 and -next_gap(gaps) < x * x / 2 + d * (3 * (math.log1p(y) - y) - y * y * (3 + y)):
            return d * (1 + y) * (1 + y) * (1 + y) * boost


def trials_to_success(gaps: Gaps, p: float) -> float:
    trials = next_gap(gaps) / -math.log1p(-p) if p < 1 else 0.0
    return trials - trials % 1 + 1 if trials < _MOST else math.inf


def binomial(gaps: Gaps, n: float, p: float) -> float:
    """The middle one of n uniforms has a beta distribution, and settles half of them (Knuth, 3.4.1 F)."""
    successes = 0.0
    while n * min(p, 1 - p) > _FEW:
        below = (n - n % 2) / 2
        lower = gamma(gaps, below + 1)
        middle = lower / (lower + gamma(gaps, n - below))
        if middle < p:
            successes, n, p = successes + below + 1, n - below - 1, (p - middle) / (1 - middle)
        else:
            n, p = below, p / middle
    rare, count, left = min(p, 1 - p), 0.0, n
    while rare > 0 and left > 0:
        left -= trials_to_success(gaps, rare)
        count += 1.0 if left >= 0 else 0.0
    return successes + (count if p <= 0.5 else n - count)


def poisson(gaps: Gaps, mean: float) -> float:
    """The m-th arrival has a gamma distribution, and those before it are uniform (Knuth, 3.4.1 F)."""
    arrivals = 0.0
    while mean > _FEW:
        m = 0.875 * mean - 0.875 * mean % 1
        time = gamma(gaps, m)
        if time >= mean:
            return arrivals + binomial(gaps, m - 1, mean / time)
        arrivals, mean = arrivals + m, mean - time
    mean -= next_gap(gaps)
    while mean > 0:
        arrivals, mean = arrivals + 1, mean - next_gap(gaps)
    return arrivals
