"""Tests that stay valid however a run's own randomness decides how much data there is.

How many gaps a trace holds, and where the last is cut off, depend on the gaps. That biases tests made
for a fixed sample, such as Kolmogorov–Smirnov on the completed gaps. So each test here is a likelihood
ratio E, averaged over alternatives. Under the model it is a martingale with mean 1, and by Ville's
inequality P(E ≥ 1/p) ≤ p wherever the run stops. Averages of such ratios keep that bound.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

# An alternative multiplies the hazard in each group by its own Gamma variable with mean 1 and this shape.
_SHAPES = np.array([1.0, 8.0, 64.0, 512.0, 4096.0, 32768.0])[:, None]
_AGE_EDGES = -np.log1p(-np.array([0, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95]))
_THIRDS = -np.log([2 / 3, 1 / 3])

VIEWS = (
    "the rate is off",
    "the gaps have the wrong shape",
    "the rate drifts with time",
    "the rate is off at some propensities",
    "each gap depends on the one before",
)
CHOICE_VIEWS = (
    "the weights are off",
    "the weights are off in some states",
    "the weights drift with time",
    "each choice depends on the one before",
)
_LOG_ODDS = np.outer([-1, 1], 2.0 ** np.arange(-6, 3.5, 0.5)).ravel()  # How an alternative shifts a chance.


class Pieces(NamedTuple):
    """Parts of gaps, with the time, a_k and whether a_k is rising at the start of each."""

    lengths: np.ndarray
    ended: np.ndarray
    times: np.ndarray
    propensities: np.ndarray
    rising: np.ndarray


class Gaps(NamedTuple):
    """Gaps on the scale that makes them independent unit exponentials if the model is right.

    They are also cut into pieces, each grouped by what was known at its start.
    """

    lengths: np.ndarray
    ended: np.ndarray  # False where it was cut off, and so is only known to be longer.
    previous: np.ndarray  # In which third the channel's gap before fell, or 3 if that is not known.
    pieces: np.ndarray
    pieces_ended: np.ndarray
    eras: np.ndarray
    levels: np.ndarray  # Of the propensity, rising and falling apart.

    @classmethod
    def of(cls, lengths: np.ndarray, ended: np.ndarray, pieces: Pieces) -> "Gaps":
        """The gaps of one channel, in order."""
        previous = np.append(3, np.where(ended, np.searchsorted(_THIRDS, lengths), 3))[:-1]
        with np.errstate(divide="ignore"):
            eras, levels = np.floor(2 * np.log2([pieces.times, pieces.propensities]))
        return cls(lengths, ended, previous, pieces.lengths, pieces.ended, eras, levels + pieces.rising / 2)


def log_evidence(gaps: Gaps) -> np.ndarray:
    """log E for each of VIEWS."""
    ages = np.searchsorted(_AGE_EDGES, gaps.lengths, side="right") - 1
    reach = np.array([np.minimum(gaps.lengths, edge).sum() for edge in (*_AGE_EDGES, math.inf)])
    return np.array(
        [
            _grouped(np.zeros(len(gaps.lengths)), gaps.ended, gaps.lengths),
            _log_ratio(np.bincount(ages, gaps.ended, len(_AGE_EDGES)), np.diff(reach)),
            _grouped(gaps.eras, gaps.pieces_ended, gaps.pieces),
            _grouped(gaps.levels, gaps.pieces_ended, gaps.pieces),
            _grouped(gaps.previous, gaps.ended, gaps.lengths),
        ]
    )


def _grouped(keys: np.ndarray, ended: np.ndarray, lengths: np.ndarray) -> float:
    groups = np.unique(keys, return_inverse=True)[1]
    return _log_ratio(np.bincount(groups, ended), np.bincount(groups, lengths))


def _log_ratio(firings: np.ndarray, exposures: np.ndarray) -> float:
    """A hazard θ in place of 1 has the likelihood ratio θ^firings · exp((1 − θ) · exposure)."""
    a = _SHAPES
    each = (
        gammaln(a + firings) - gammaln(a) + a * np.log(a) - (a + firings) * np.log(a + exposures) + exposures
    )
    return log_mean(each.sum(axis=1))


def log_evidence_of_chances(chances: np.ndarray, happened: np.ndarray) -> np.ndarray:
    """log E for each of CHOICE_VIEWS, where each event in turn has its chance given the past.

    Odds that are θ times the model's have the likelihood ratio θ^happened / (1 + (θ − 1) · chance).
    """
    with np.errstate(divide="ignore"):
        levels = np.floor(2 * (np.log2(chances) - np.log2(1 - chances)))
    eras, before = np.floor(np.log2(np.arange(len(chances)) + 32)), np.append(False, happened[:-1])
    views = [np.unique(keys, return_inverse=True)[1] for keys in (0 * eras, levels, eras, before)]
    ratios = (shift * happened - np.log1p(np.expm1(shift) * chances) for shift in _LOG_ODDS)
    sums = zip(*([np.bincount(groups, each) for groups in views] for each in ratios), strict=True)
    return np.array([(np.logaddexp.reduce(each) - math.log(len(each))).sum() for each in sums])


def log_evidence_of_total(
    beyond: Callable[[np.ndarray], np.ndarray], room: np.ndarray, total: float
) -> float:
    """log E for the sum `total` of min(wait_i, room_i), where `beyond` is the survival function of a wait.

    For any tilt λ, exp(λ·total) over its expectation has mean 1. Waits are rounded to a fine grid in the
    direction that makes the expectation larger, which keeps the bound.
    """
    grid = np.append(0.0, np.geomspace(1e-9, 1.001, 20_000) * room.max())
    survival = np.append(1.0, beyond(grid[1:]))
    cell = np.searchsorted(grid, room, side="right") - 1
    mean = float(survival[:-1] @ np.diff(grid))
    with np.errstate(divide="ignore"):
        log_masses, log_tails = np.log(np.maximum(-np.diff(survival), 0)), np.log(survival[cell])
    ratios = []
    for size in 2.0 ** np.arange(-8, 6) / mean:
        for tilt, rounded in ((size, grid[1:]), (-size, grid[:-1])):
            below = np.append(-math.inf, np.logaddexp.accumulate(log_masses + tilt * rounded))
            ratios.append(tilt * total - np.logaddexp(below[cell], log_tails + tilt * rounded[cell]).sum())
    return log_mean(ratios)


def log_mean(logs: Sequence[float] | np.ndarray) -> float:
    return float(np.logaddexp.reduce(logs)) - math.log(len(logs))


def p_value(log_ratio: float) -> float:
    return math.exp(-max(0.0, log_ratio))
