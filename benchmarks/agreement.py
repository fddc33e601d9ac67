"""Whether two simulators draw from the same distribution."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

SIGNIFICANCE = 0.001
_MOST_COLUMNS = 40


class Agreement(NamedTuple):
    runs: int
    p_value: float  # The smallest, with Bonferroni's correction.

    @property
    def differs(self) -> bool:
        return self.p_value < SIGNIFICANCE


def compare(reference: np.ndarray, sample: np.ndarray) -> Agreement:
    """Test the columns that vary most. They are chosen from the pooled runs, which favours no outcome."""
    pooled = np.vstack([reference, sample])
    spread, p_values = pooled.var(axis=0), []
    for column in np.argsort(-spread)[: min(_MOST_COLUMNS, np.count_nonzero(spread))]:
        ours, theirs = reference[:, column], sample[:, column]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
            p_values.append(stats.ks_2samp(ours, theirs).pvalue)
        # Where one value dominates, the normal approximation of this test would raise false alarms.
        if np.unique_counts(pooled[:, column]).counts.max() <= len(pooled) / 2:
            p_values.append(stats.mannwhitneyu(ours, theirs).pvalue)
    return Agreement(len(sample), min(1.0, float(min(p_values)) * len(p_values)))
