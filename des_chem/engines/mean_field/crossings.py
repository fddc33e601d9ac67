"""Finds the first time within a step of the solver at which a threshold is passed."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

Margins = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # See `Regime.margins`.

_POINTS = chebyshev.chebpts2(7)
SAMPLES, _TO_SERIES = (1 + _POINTS) / 2, np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1)).T
_MOST_LOOKS = 400


def first_crossing(margins: Margins, start: float, end: float) -> tuple[float, int] | None:
    """The time, and which margin runs out then."""
    from scipy.optimize import brentq

    if (found := _first_excess(margins, start, end)) is None:
        return None
    late, passed = found

    def root(row: int) -> float:
        times = start + SAMPLES * (late - start)
        times[-1] = late
        if not len(positive := np.flatnonzero(margins(times)[0][row, :-1] > 0)):
            return start
        low, high = times[positive[-1] :][:2]
        if not margins(times[positive[-1] + 1, None])[0][row, 0] <= 0:
            return high
        return brentq(
            lambda t: margins(np.array([t]))[0][row, 0], low, high, xtol=1e-300, rtol=9e-16, disp=False
        )

    return min((float(root(row)), row) for row in passed)


def _first_excess(margins: Margins, start: float, end: float) -> tuple[float, list[int]] | None:
    """A time at which some margins are past their slack. Stretches that might hide one are halved."""
    stack, found = [(start, end)], None
    for _ in range(_MOST_LOOKS):
        if not stack:
            break
        low, high = stack.pop()
        times = low + SAMPLES * (high - low)
        room = np.add(*margins(times))
        if (is_past := room < 0).any():
            first = int(is_past.any(axis=0).argmax())
            found = float(times[first]), np.flatnonzero(is_past[:, first]).tolist()
            stack = [(low, times[first - 1])] if first > 1 else []
            continue
        series = room @ _TO_SERIES
        sizes = abs(series)
        # The bound on the polynomial is blunt where a margin only leaves or nears 0, so also ask if it bends.
        could_dip = (series[:, 0] < sizes[:, 1:].sum(axis=1) + 4 * sizes[:, -2:].sum(axis=1)) & (
            sizes[:, 1] < sizes[:, 2:] @ np.arange(2, len(_POINTS)) ** 2
        )
        if could_dip.any() and high - low > 1e-4 * (end - start):
            stack += [((low + high) / 2, high), (low, (low + high) / 2)]
    return found
