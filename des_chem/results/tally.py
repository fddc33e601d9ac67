"""Moments and histograms of some runs, in a form that merges without loss of accuracy."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from des_chem.results.histograms import Histograms


class Moments(NamedTuple):
    """Of one output, at each time."""

    runs: int
    # The least finite value, in the output's own type. Moments are taken about it, so that counts
    # above 2^53 keep their differences.
    origin: np.ndarray
    offset: np.ndarray  # The mean, less the origin.
    squares: np.ndarray  # The sum of squared deviations from the mean.

    @classmethod
    def of(cls, values: np.ndarray) -> "Moments":
        """`values` has shape (runs, times), with at least one run."""
        if values.dtype.kind == "i":
            origin = values.min(axis=0)
        else:
            origin = np.nan_to_num(values.min(axis=0, where=np.isfinite(values), initial=np.inf), posinf=0)
        with np.errstate(invalid="ignore", over="ignore"):
            deviations = (values - origin).astype(float, copy=False)
            offset = deviations.mean(axis=0)
            deviations -= offset
            return cls(len(values), origin, offset, np.einsum("ij,ij->j", deviations, deviations))

    def merge(self, other: "Moments") -> "Moments":
        """By the formulas of Chan, Golub and LeVeque."""
        origin, share = np.minimum(self.origin, other.origin), other.runs / (self.runs + other.runs)
        with np.errstate(invalid="ignore", over="ignore"):
            ours, theirs = self.offset + (self.origin - origin), other.offset + (other.origin - origin)
            shift = theirs - ours
            offset = np.where(np.isfinite(shift), ours + shift * share, ours + theirs)
            squares = self.squares + other.squares + shift**2 * self.runs * share
        return Moments(self.runs + other.runs, origin, offset, squares)


class Distribution(NamedTuple):
    """One output at each time.

    Histograms merge exactly, but moments round. So those of each block of runs stay apart until they
    can be merged in order from the first, and the outcome does not depend on how blocks were shared out.
    """

    blocks: Sequence[Moments]
    histograms: Histograms

    @property
    def moments(self) -> Moments:
        return reduce(Moments.merge, self.blocks)

    def merge(self, later: "Distribution") -> "Distribution":
        moments = reduce(Moments.merge, later.blocks, self.moments)
        return Distribution([moments], self.histograms.merge(later.histograms))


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
        blocks: Sequence[slice] = (slice(None),),
    ) -> "Tally":
        distributions = {
            name: Distribution([Moments.of(values[rows]) for rows in blocks], Histograms.of(values, bins))
            for name, values in outputs.items()
        }
        events = per_run["events"]
        total = (int((events >> 31).sum()) << 31) + int((events & 2**31 - 1).sum())  # Leaps can pass 2^63.
        return cls(len(events), total, count_stopped(per_run["stop_times"], times), distributions)

    def merge(self, later: "Tally") -> "Tally":
        outputs = {name: own.merge(later.outputs[name]) for name, own in self.outputs.items()}
        return Tally(
            self.runs + later.runs, self.events + later.events, self.stopped + later.stopped, outputs
        )


def count_stopped(stop_times: np.ndarray, times: np.ndarray) -> np.ndarray:
    """How many of `stop_times` are at or before each time; nan sorts last, so it never counts."""
    return np.searchsorted(np.sort(stop_times), times, side="right")
