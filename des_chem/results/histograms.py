"""Histograms that merge exactly, in any order."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np


class Histograms(NamedTuple):
    """One output's histogram at each time.

    Bin b at time i starts at (first[i] + b) · width[i]. Widths are the least powers of two that
    cover the range, so bins only ever merge whole and the outcome does not depend on the order.
    """

    frequencies: np.ndarray  # (times, bins), of the finite values.
    low: np.ndarray  # The least finite value, or inf.
    high: np.ndarray
    whole: np.ndarray  # Whether all finite values are whole numbers, which need no bin narrower than 1.
    below: np.ndarray  # How many values are -inf.
    above: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, bins: int) -> "Histograms":
        """`values` has shape (runs, times)."""
        finite = None
        if values.dtype.kind == "i" and len(values):
            low, high = values.min(axis=0).astype(float), values.max(axis=0).astype(float)
            whole, below, above = np.ones(len(low), bool), *np.zeros((2, len(low)), np.int64)
        else:
            values = values.astype(float, copy=False)
            finite = np.isfinite(values)
            low = values.min(axis=0, where=finite, initial=np.inf)
            high = values.max(axis=0, where=finite, initial=-np.inf)
            whole = np.all(values == np.floor(values), axis=0, where=finite)
            below, above = (values == -np.inf).sum(axis=0), (values == np.inf).sum(axis=0)
        unfilled = cls(np.empty((len(low), 0), np.int64), low, high, whole, below, above)
        return unfilled._replace(frequencies=_bin(values, finite, *unfilled.grid(bins), bins))

    @property
    def bins(self) -> int:
        return self.frequencies.shape[1]

    def span(self) -> tuple[np.ndarray, np.ndarray]:
        """`low` and `high`, with 0 where no value is finite."""
        filled = self.low <= self.high
        return np.where(filled, self.low, 0), np.where(filled, self.high, 0)

    def grid(self, bins: int) -> tuple[np.ndarray, np.ndarray]:
        """`first` and `width`, for that many bins."""
        low, high = self.span()
        finest = np.maximum(np.spacing(np.maximum(abs(low), abs(high)) / 2) * 4, 2.0**-1000)
        finest = np.maximum(finest, self.whole)
        width = np.maximum(finest, np.ldexp(0.25, np.frexp(np.maximum(high / bins - low / bins, finest))[1]))
        while (narrow := high // width - low // width >= bins).any():
            width = np.where(narrow, 2 * width, width)
        return low // width, width

    def merge(self, other: "Histograms") -> "Histograms":
        both = self._replace(
            low=np.minimum(self.low, other.low),
            high=np.maximum(self.high, other.high),
            whole=self.whole & other.whole,
            below=self.below + other.below,
            above=self.above + other.above,
        )
        grid = both.grid(self.bins)
        return both._replace(frequencies=self.regrid(*grid, self.bins) + other.regrid(*grid, self.bins))

    def regrid(self, first: np.ndarray, width: np.ndarray, bins: int) -> np.ndarray:
        """The frequencies on a grid that covers at least this range with at most this many bins."""
        own_first, own_width = self.grid(self.bins)
        if bins == self.bins and np.array_equal(own_first, first) and np.array_equal(own_width, width):
            return self.frequencies
        with np.errstate(over="ignore"):
            starts = (own_first + np.arange(self.bins)[:, None]) * own_width
        return _bin(starts, self.frequencies.T, first, width, bins)

    def at(self, times: slice) -> "Histograms":
        return Histograms(*(field[times] for field in self))

    def ranked(self, ranks: np.ndarray, runs: int) -> np.ndarray:
        """The values at these places in sorted order, shape (ranks, times); nan where any run is nan.

        The least and the greatest are exact. Others are taken as evenly spread within their bin.
        """
        first, width = self.grid(self.bins)
        low, high = self.span()
        totals = self.frequencies.cumsum(axis=1)
        finite, times = totals[:, -1], np.arange(len(totals))
        values = np.empty((len(ranks), len(times)))
        for row, rank in enumerate(ranks):
            place = rank - self.below
            holder = np.minimum((totals <= place[:, None]).sum(axis=1), self.bins - 1)
            inside = self.frequencies[times, holder]
            along = np.clip((place - (totals[times, holder] - inside) + 0.5) / np.maximum(inside, 1), 0, 1)
            step = np.where(self.whole, np.floor(along * width), along * width)
            values[row] = np.select(
                [place < 0, place >= finite, place == 0, place == finite - 1],
                [-np.inf, np.inf, low, high],
                np.clip((first + holder) * width + step, low, high),
            )
        return np.where(self.below + finite + self.above == runs, values, np.nan)


def on_common_edges(histograms: Sequence[Histograms], bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, with a row for each of `histograms` (which are of one time), and their shared edges."""
    together = reduce(Histograms.merge, histograms)
    bins = min(bins, together.bins)
    first, width = together.grid(bins)
    used = int((together.span()[1] // width - first)[0]) + 1
    frequencies = np.array([each.regrid(first, width, bins)[0, :used] for each in histograms])
    return frequencies, (first + np.arange(used + 1)) * width - 0.5 * together.whole


def _bin(
    values: np.ndarray, weights: np.ndarray | None, first: np.ndarray, width: np.ndarray, bins: int
) -> np.ndarray:
    """Histograms of the columns of `values`. A value with no weight may lie anywhere."""
    with np.errstate(over="ignore"):
        places = values / width
    if weights is not None:  # Without weights the values are counts, which need neither step.
        places[(places == 0) & (values < 0)] = -1  # The quotient has underflowed.
        places = np.where(weights, places, first)
        weights = np.ravel(weights)
    np.floor(places, out=places)
    places -= first
    places += bins * np.arange(len(first))
    flat = np.bincount(places.astype(np.intp).ravel(), weights, len(first) * bins)
    return flat.astype(np.int64, copy=False).reshape(-1, bins)
