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
    spread = np.vstack([reference, sample]).var(axis=0)
    columns = [column for column in np.argsort(-spread)[:_MOST_COLUMNS] if spread[column] > 0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ks_2samp: Exact calculation unsuccessful")
        p_values = [
            test(reference[:, column], sample[:, column]).pvalue
            for column in columns
            for test in (stats.ks_2samp, stats.mannwhitneyu)
        ]
    return Agreement(len(sample), min(1.0, min(p_values) * len(p_values)))
