"""Moments and histograms of some runs, in a form that merges without loss of accuracy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Distribution(NamedTuple):
    """One output at each time.

    Bin b at time i starts at (first[i] + b) · width[i]. Widths are the least powers of two that
    cover the range, so bins only ever merge whole and the outcome does not depend on the order.
    """

    mean: np.ndarray
    squares: np.ndarray  # The sum of squared deviations from the mean.
    low: np.ndarray  # Of the finite values, which are all that the bins hold.
    high: np.ndarray
    frequencies: np.ndarray  # (times, bins)
    whole: bool

    @classmethod
    def of(cls, values: np.ndarray, bins: int) -> "Distribution":
        whole = values.dtype.kind == "i"
        values = values.astype(float)
        finite = np.True_ if whole else np.isfinite(values)
        low = values.min(axis=0, where=finite, initial=np.inf)
        high = values.max(axis=0, where=finite, initial=-np.inf)
        with np.errstate(invalid="ignore", over="ignore"):
            mean = values.mean(axis=0)
            deviations = values - mean
            squares = np.einsum("ij,ij->j", deviations, deviations)
        frequencies = _bin(values, None if whole else finite, *_grid(low, high, bins, whole), bins)
        return cls(mean, squares, low, high, frequencies, whole)

    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """`first` and `width`."""
        return _grid(self.low, self.high, self.frequencies.shape[1], self.whole)

    def merge(self, runs: int, other: "Distribution", other_runs: int) -> "Distribution":
        """The moments are merged by the formulas of Chan, Golub and LeVeque."""
        share, bins = other_runs / (runs + other_runs), self.frequencies.shape[1]
        with np.errstate(invalid="ignore", over="ignore"):
            shift = other.mean - self.mean
            mean = np.where(np.isfinite(shift), self.mean + shift * share, self.mean + other.mean)
            squares = self.squares + other.squares + shift**2 * runs * share
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        grid = _grid(low, high, bins, self.whole)
        return Distribution(mean, squares, low, high, self._regrid(*grid) + other._regrid(*grid), self.whole)

    def _regrid(self, first: np.ndarray, width: np.ndarray) -> np.ndarray:
        own_first, own_width = self.grid()
        if np.array_equal(own_first, first) and np.array_equal(own_width, width):
            return self.frequencies
        bins = self.frequencies.shape[1]
        return _bin(
            (own_first + np.arange(bins)[:, None]) * own_width, self.frequencies.T, first, width, bins
        )


def _grid(low: np.ndarray, high: np.ndarray, bins: int, whole: bool) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.where(low <= high, low, 0), np.where(low <= high, high, 0)
    finest = np.maximum(np.spacing(np.maximum(abs(low), abs(high))) * 2, 1.0 if whole else 2.0**-1000)
    width = np.maximum(finest, np.ldexp(0.5, np.frexp(np.maximum(high / bins - low / bins, finest))[1] - 1))
    while (narrow := np.floor(high / width) - np.floor(low / width) >= bins).any():
        width = np.where(narrow, 2 * width, width)
    return np.floor(low / width), width


def _bin(
    values: np.ndarray, weights: np.ndarray | np.bool | None, first: np.ndarray, width: np.ndarray, bins: int
) -> np.ndarray:
    """Histograms of the columns of `values`. A value with no weight may lie anywhere."""
    places = np.floor(values / width) - first
    if weights is not None:
        places = np.where(weights, places, 0)
        weights = np.ravel(weights)
    places += bins * np.arange(len(first))
    flat = np.bincount(places.astype(np.intp).ravel(), weights, len(first) * bins)
    return flat.astype(np.int64, copy=False).reshape(-1, bins)


class Tally(NamedTuple):
    runs: int
    events: int
    stopped: np.ndarray  # How many runs have stopped by each time.
    outputs: dict[str, Distribution]

    @classmethod
    def of(
        cls,
        outputs: Mapping[str, np.ndarray],
        per_run: Mapping[str, np.ndarray],
        times: np.ndarray,
        bins: int,
    ) -> "Tally":
        stopped = np.searchsorted(np.sort(per_run["stop_times"]), times, side="right")
        distributions = {name: Distribution.of(values, bins) for name, values in outputs.items()}
        return cls(len(per_run["events"]), int(per_run["events"].sum()), stopped, distributions)

    def merge(self, other: "Tally") -> "Tally":
        outputs = {
            name: own.merge(self.runs, other.outputs[name], other.runs) for name, own in self.outputs.items()
        }
        return Tally(
            self.runs + other.runs, self.events + other.events, self.stopped + other.stopped, outputs
        )
