"""Moments and histograms of some runs, in a form that merges without loss of accuracy."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from des_chem.results.histograms import Histograms


class Distribution(NamedTuple):
    """One output at each time."""

    # The least finite value, in the output's own type. Moments are taken about it, so that counts
    # above 2^53 keep their differences.
    origin: np.ndarray
    offset: np.ndarray  # The mean, less the origin.
    squares: np.ndarray  # The sum of squared deviations from the mean.
    histograms: Histograms

    @classmethod
    def of(cls, values: np.ndarray, bins: int) -> "Distribution":
        """`values` has shape (runs, times), with at least one run."""
        histograms = Histograms.of(values, bins)
        origin = values.min(axis=0) if values.dtype.kind == "i" else histograms.span()[0]
        with np.errstate(invalid="ignore", over="ignore"):
            deviations = (values - origin).astype(float, copy=False)
            offset = deviations.mean(axis=0)
            deviations -= offset
            return cls(origin, offset, np.einsum("ij,ij->j", deviations, deviations), histograms)

    def merge(self, runs: int, other: "Distribution", other_runs: int) -> "Distribution":
        """The moments are merged by the formulas of Chan, Golub and LeVeque."""
        origin, share = np.minimum(self.origin, other.origin), other_runs / (runs + other_runs)
        with np.errstate(invalid="ignore", over="ignore"):
            ours, theirs = self.offset + (self.origin - origin), other.offset + (other.origin - origin)
            shift = theirs - ours
            offset = np.where(np.isfinite(shift), ours + shift * share, ours + theirs)
            squares = self.squares + other.squares + shift**2 * runs * share
        return Distribution(origin, offset, squares, self.histograms.merge(other.histograms))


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
        distributions = {name: Distribution.of(values, bins) for name, values in outputs.items()}
        events = per_run["events"]
        return cls(len(events), int(events.sum()), count_stopped(per_run["stop_times"], times), distributions)

    def merge(self, other: "Tally") -> "Tally":
        outputs = {
            name: own.merge(self.runs, other.outputs[name], other.runs) for name, own in self.outputs.items()
        }
        return Tally(
            self.runs + other.runs, self.events + other.events, self.stopped + other.stopped, outputs
        )


def count_stopped(stop_times: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many of `stop_times` are at or before each time; nan sorts last, so it never counts."""
    return np.searchsorted(np.sort(stop_times), times, side="right")
