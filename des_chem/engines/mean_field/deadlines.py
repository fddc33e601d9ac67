"""Waits that are expressions in what changes. A molecule born at s ends at s + wait(s)."""

import numpy as np
from numpy.polynomial import chebyshev

from des_chem.engines.mean_field.chebyshev_panels import DERIVATIVE, INNER_NODES, series

_FLAT = 1e-7


def unexpired(
    young: np.ndarray,
    lengths: np.ndarray,
    tops: np.ndarray,
    widths: np.ndarray,
    waits: np.ndarray,
    slack: float,
) -> tuple[np.ndarray, np.ndarray, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]:
    """Of each interval of ages from `young` on, the part whose waits have not ended.

    An interval begins at the share `tops` of its panel of births, on which the ends must be monotone. For
    each kind of wait, it also gives the intervals in which one ends just now, where, and how densely.
    """
    low, high, found = np.zeros(len(young)), lengths.copy(), []
    for wait in waits.swapaxes(0, 1):
        first, last = (young + z + slack - series(wait, tops - z / widths) for z in (0, lengths))
        high[(first >= 0) & (last >= 0)] = 0
        rows = np.flatnonzero((first < 0) != (last < 0))
        rises, own, slopes = first[rows] < 0, wait[rows], wait[rows] @ DERIVATIVE.T / widths[rows, None]
        left, right = np.zeros(len(rows)), lengths[rows]
        root, slope = right * first[rows] / (first - last)[rows], np.ones(len(rows))
        for _ in range(60 if len(rows) else 0):  # Newton's method, within a bracket.
            shares = tops[rows] - root / widths[rows]
            excess, slope = young[rows] + root + slack - series(own, shares), 1 + series(slopes, shares)
            if (abs(excess) <= slack / 16).all():
                break
            left, right = np.where((excess < 0) == rises, (root, right), (left, root))
            guess = root - excess / slope
            root = np.where((left <= guess) & (guess <= right), guess, (left + right) / 2)
        low[rows], high[rows] = np.where(
            rises, (low[rows], np.minimum(high[rows], root)), (np.maximum(low[rows], root), high[rows])
        )
        found.append((rows, root, 1 / abs(slope).clip(_FLAT)))
    ending = [(low[rows] <= root) & (root <= high[rows]) & (high > low)[rows] for rows, root, _ in found]
    return (
        low,
        high,
        [(rows[on], root[on], size[on]) for (rows, root, size), on in zip(found, ending, strict=True)],
    )


def turning_points(wait: np.ndarray, width: float) -> np.ndarray:
    """The shares of a panel at which later births begin or cease to end earlier."""
    slope = wait @ DERIVATIVE.T / width
    slope[0] += 1
    values = series(slope, np.concatenate([[0], INNER_NODES, [1]]))
    if not values.min() < -_FLAT < _FLAT < values.max():
        return np.empty(0)
    roots = chebyshev.chebroots(chebyshev.chebtrim(slope, 1e-13))
    return (1 + roots[(roots.imag == 0) & (abs(roots.real) < 1)].real) / 2
