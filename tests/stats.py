"""Comparisons of samples with exact answers.

Each fails an exact sampler with probability SIGNIFICANCE. The suite makes some hundreds of them,
so on any one choice of seeds the chance of a false alarm anywhere is below 1%.
"""

import numpy as np
from scipy import linalg, stats

SIGNIFICANCE = 1e-5
_LEAST_EXPECTED = 20  # In a cell, so that the chi-square tail holds as far out as SIGNIFICANCE.


class Misfit(AssertionError):
    """A sample does not come from the distribution that it should."""


def _judge(p_value, what):
    if not p_value >= SIGNIFICANCE:
        raise Misfit(f"{what}: p = {p_value:.2g}, below {SIGNIFICANCE:g}")


def assert_counts(sample, distribution):
    """Pearson's test against a frozen discrete distribution, or the probabilities of 0, 1, 2, ..."""
    sample = np.ravel(sample)
    if hasattr(distribution, "pmf"):
        distribution = distribution.pmf(np.arange(distribution.isf(1e-14) + 1))
    pmf = np.asarray(distribution, float)
    assert abs(pmf.sum() - 1) < 1e-5, f"the exact probabilities sum to {pmf.sum()}"
    if sample.min() < 0 or sample.max() >= len(pmf) or not (pmf[sample] > 0).all():
        raise Misfit(f"the sample, from {sample.min()} to {sample.max()}, has an impossible value")
    expected = len(sample) * pmf / pmf.sum()
    starts, filled = [0], 0.0
    for value, share in enumerate(expected):
        if filled >= _LEAST_EXPECTED and expected[value:].sum() >= _LEAST_EXPECTED:
            starts.append(value)
            filled = 0.0
        filled += share
    assert len(starts) > 1, "the sample is too small to test"
    cells = [np.add.reduceat(counts, starts) for counts in (np.bincount(sample, None, len(pmf)), expected)]
    values = np.arange(len(pmf))
    mean = values @ pmf
    _judge(stats.chisquare(*cells).pvalue, f"a sample of mean {sample.mean():.5g} against {mean:.5g}")
    # Pearson's test spreads its power over all cells, so it is slow to see a small shift.
    assert_mean(sample, mean, (values - mean) ** 2 @ pmf)


def assert_continuous(sample, cdf):
    """The Kolmogorov-Smirnov test against a frozen distribution or a cumulative distribution function."""
    _judge(stats.kstest(np.ravel(sample), getattr(cdf, "cdf", cdf)).pvalue, "Kolmogorov-Smirnov")


def assert_mean(sample, mean, variance=None):
    """The z test, with the sample's own variance unless the exact one is given."""
    sample = np.ravel(sample)
    error = np.sqrt((sample.var(ddof=1) if variance is None else variance) / len(sample))
    _judge(2 * stats.norm.sf(abs(sample.mean() - mean) / error), f"mean {sample.mean():.6g}, not {mean:.6g}")


def assert_share(outcomes, probability):
    """The exact binomial test of how many outcomes are true."""
    hits, trials = int(np.sum(outcomes)), np.size(outcomes)
    _judge(stats.binomtest(hits, trials, probability).pvalue, f"{hits} of {trials} against {probability:.6g}")


def assert_uncorrelated(first, second):
    """Spearman's test, which two independent samples pass."""
    _judge(stats.spearmanr(np.ravel(first), np.ravel(second)).pvalue, "rank correlation")


def steps_taken(propensities, time):
    """The master equation of a chain that leaves state n for n + 1 at `propensities[n]`, from state 0."""
    rates = np.append(np.asarray(propensities, float), 0)
    generator = np.diag(-rates) + np.diag(rates[:-1], 1)
    return np.maximum(linalg.expm(generator * time)[0], 0)
