import statistics

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import des_chem as dc
from tests.results.samples import births, holding, mixed, summary_of

LEVELS = [0, 0.01, 0.25, 0.5, 0.731, 1]
ARGUMENTS = {"times": [0, 0.5, 1, 2], "runs": 600, "seed": 3, "sweep": {"k": [2, 20], "X": [0, 7]}}


@pytest.fixture(scope="module")
def result():
    return dc.simulate(mixed(), **ARGUMENTS)


@pytest.fixture(scope="module")
def summary():
    return dc.summarize(mixed(), **ARGUMENTS, workers=1)


@pytest.mark.parametrize("name", ["X", "twice", "pace"])
def test_a_summary_agrees_with_the_runs(result, summary, name):
    assert_allclose(summary.mean(name), result.mean(name), rtol=1e-13, strict=True)
    assert_allclose(summary.var(name), result.var(name), rtol=1e-12, strict=True)
    # Fractions are known to within a bin, and whole numbers exactly.
    width = max(np.diff(summary.histogram(name, time)[1])[0] for time in result.times[1:]) * (name == "pace")
    assert_allclose(summary.quantile(name, LEVELS), result.quantile(name, LEVELS), 0, width, strict=True)
    for time in result.times:
        for bins in (512, 7):
            np.testing.assert_equal(*(each.histogram(name, time, bins=bins) for each in (summary, result)))


def test_runs_events_and_stops(result, summary):
    assert summary.runs == 600
    assert_array_equal(summary.events, result.events.sum(axis=2), strict=True)
    assert_array_equal(summary.stopped(), result.stopped(), strict=True)
    assert_array_equal(summary.sel(X=7).quantile("X", 0.5, 1), result.sel(X=7).quantile("X", 0.5, 1))
    assert summary.sel(k=20, X=0).stopped(1) == result.sel(k=20, X=0).stopped(1) > 0


@pytest.mark.parametrize("workers", [2, 3])
def test_every_bit_is_the_same_for_any_workers(summary, workers):
    assert dc.summarize(mixed(), **ARGUMENTS, workers=workers).to_xarray().identical(summary.to_xarray())


@pytest.mark.parametrize("start", [10**12, 2**62])
def test_a_huge_mean_costs_the_variance_nothing(start):
    small = dc.simulate(births(), [1], runs=500, seed=1)["X"][:, 0]
    huge = dc.summarize(births(start), [1], runs=500, seed=1)
    assert huge.var("X", 1) == pytest.approx(statistics.variance(small.tolist()), rel=1e-12)
    assert huge.mean("X", 1) == pytest.approx(start + small.mean(), rel=1e-15)


def test_to_xarray(result, summary):
    data = summary.to_xarray()
    assert data["X"].dims == ("k", "X_initial", "statistic", "time")
    assert_allclose(data["X"].sel(statistic="std"), result.std("X"))
    assert_array_equal(data["X"].sel(statistic="95%"), result.quantile("X", 0.95))
    assert_array_equal(data["stopped"], result.stopped())
    assert data.attrs["runs"] == 600


def test_it_describes_itself(summary):
    assert repr(summary).startswith("Summary of 'births': 600 runs at 4 times")
    assert "X" in summary
    with pytest.raises(TypeError, match="keeps no runs"):
        summary["X"]


FLOATS = st.one_of(
    st.floats(-1e100, 1e100),
    st.floats(-3, 3),
    st.integers(-9, 9).map(float),
    st.sampled_from([np.nan, np.inf, -np.inf, 0.5]),
)
COUNTS = st.one_of(st.integers(0, 5), st.integers(0, 1000), st.integers(0, 2**63 - 1))


def batches(kind, elements):
    return st.lists(
        arrays(kind, st.tuples(st.integers(1, 5), st.just(2)), elements=elements), min_size=1, max_size=4
    )


@pytest.mark.filterwarnings("error")
@settings(max_examples=100)
@given(st.one_of(batches(float, FLOATS), batches(np.int64, COUNTS)), st.sampled_from([2, 3, 16, 512]))
@example([np.array([[0, 3e54]]), np.array([[0, -1e-269]])], 2)
@pytest.mark.slow
def test_merging_any_values_in_any_parts(parts, bins):
    values = np.concatenate(parts)
    merged, whole = summary_of(parts, bins), holding(values)
    for time, column in enumerate(values.T.astype(float)):
        finite = column[np.isfinite(column)]
        scale = abs(finite).max(initial=1e-100)
        assert_allclose(merged.mean("X", time), whole.mean("X", time), atol=1e-14 * scale)
        assert_allclose(merged.std("X", time), whole.std("X", time), atol=1e-14 * scale)

        frequencies, edges = merged.histogram("X", time)
        assert len(frequencies) <= bins and frequencies.sum() == len(finite) and np.all(np.diff(edges) > 0)
        assert_array_equal(frequencies, np.histogram(finite, edges)[0])
        np.testing.assert_equal((frequencies, edges), whole.histogram("X", time, bins=bins))

        width = edges[1] - edges[0]
        exact = width == 1 and not np.any(finite % 1)
        found, expected = merged.quantile("X", LEVELS, time), whole.quantile("X", LEVELS, time)
        assert_allclose(found, expected, atol=0 if exact else width, rtol=1e-14)
        assert_array_equal(found[[0, -1]], expected[[0, -1]])
