"""The filter's mean likelihood is the exact one, and data is read as it is meant or refused by its row."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import des_chem as dc
from des_chem.analysis.noise import NOISES
from tests.models import build
from tests.stats import assert_mean


def assert_likelihood(model, data, observe, exact, repeats=12, **options):
    options = {"particles": 200, "workers": 1} | options
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the log-likelihood is -inf")
        found = np.array([dc.log_likelihood(model, data, observe, seed=n, **options) for n in range(repeats)])
    ratios = np.exp(found - exact)
    assert_mean(ratios, 1)
    assert ratios.std() / math.sqrt(repeats) < (0.15 if repeats > 8 else 0.3)


def eyam():
    return build(
        {"S": 254, "I": 7}, ("S + I -> 2 I", {"rate": "b"}), ("I -> 0", {"rate": "g"}), b=0.019601, g=3.2038
    )


@pytest.mark.parametrize("repeats", [8, pytest.param(60, marks=pytest.mark.slow)])
def test_row_53(shared, repeats):
    observe = {"S": "S", "I": "I"}
    assert_likelihood(eyam(), shared / "data" / "eyam.csv", observe, -40.51799, repeats, particles=10_000)


def births(**options):
    return build({"X": 0}, ("0 -> X", {"rate": "k", "name": "birth", **options}), k=4, tau=1.5)


def test_completions_in_flight_are_carried_along():
    """Y counts the initiations, and X repeats it 1.5 later: so X(2) and X(3) are no news."""
    model = build({"X": 0, "Y": 0}, ("0 -> X + Y", {"rate": 2, "stages": [(1.5, "X")]}))
    data = {"time": [0.5, 1.5, 2, 3], "Y": [1, 3, None, None], "X": [None, 0, 1, 3]}
    assert_likelihood(model, data, {"X": "X", "Y": "Y"}, stats.poisson.logpmf([1, 2], [1, 2]).sum())


def test_ages_are_carried_along():
    model, alive = (
        build({"I": 8}, ("I -> 0", {"lifetime": dc.Gamma(4, mean=2)})),
        stats.gamma(4, scale=0.5).sf,
    )
    exact = stats.binom.logpmf([7, 3], [8, 7], [alive(1), alive(2) / alive(1)]).sum()
    assert_likelihood(model, {"time": [1, 2], "I": [7, 3]}, {"I": "I"}, exact, particles=100)


@pytest.mark.slow
def test_a_users_clock_is_carried_along():
    class Erlang3(dc.Clock):
        def sample(self, rng, size):
            return rng.gamma(3, 1 / 3, size)

    first = np.arange(3, 6)  # X is a third of the steps of a Poisson process.
    exact = stats.poisson.pmf(first, 6) @ (
        stats.poisson.cdf(14 - first, 6) - stats.poisson.cdf(11 - first, 6)
    )
    data = {"time": [0.5, 1], "X": [1, 4]}
    assert_likelihood(births(clock=Erlang3()), data, {"X": "X"}, math.log(exact), particles=100)


def test_a_rate_in_time_does_not_start_afresh():
    exact = stats.poisson.logpmf([1, 5], [2, 6]).sum()
    assert_likelihood(births(rate="k * t"), {"time": [1, 2], "X": [1, 6]}, {"X": "X"}, exact)


@pytest.mark.parametrize(
    ("law", "density"),
    [
        ("poisson(rho * X)", lambda y, x: stats.poisson.pmf(y, 0.6 * x)),
        ("binomial(X, rho)", lambda y, x: stats.binom.pmf(y, x, 0.6)),
        ("floor(X / 2)", lambda y, x: y == x // 2),
    ],
)
def test_a_hidden_markov_chain(law, density):
    model = build({"X": 5}, ("0 -> X", {"rate": 4}), ("X -> 0", {"rate": 1}))
    counts, seen = np.arange(40), [3, 1, math.nan, 2]
    rates = np.diag(np.full(39, 4.0), 1) + np.diag(counts[1:], -1)
    step, chances = linalg.expm(0.5 * (rates - np.diag(rates.sum(axis=1)))), 1.0 * (counts == 5)
    for y in seen:
        chances = chances @ step * (1 if math.isnan(y) else density(y, counts))
    data = pd.DataFrame({"time": [0.5, 1, 1.5, 2], "y": seen})
    parameters = {"rho": 0.6} if "rho" in law else {}
    assert_likelihood(model, data, {"y": law}, math.log(chances.sum()), 12, parameters=parameters)


def test_a_derived_parameter_keeps_its_first_value():
    model = build({"X": 6}, ("X -> 0", {"rate": "k"}), k="X / 6")
    exact = stats.binom.logpmf([2, 1], [6, 2], math.exp(-1)).sum()
    assert_likelihood(model, {"time": [1, 2], "X": [2, 1]}, {"X": "X"}, exact)


@pytest.mark.slow
def test_counts_since_the_last_row():
    model = births()
    model.add_trigger("mod(t, 1) > 0", assign={"X": 0})
    exact = stats.poisson.logpmf([3, 6, 4], 4).sum()
    assert_likelihood(model, {"time": [1, 2, 3], "new": [3, 6, 4]}, {"new": "X"}, exact, 8)


@given(st.integers(1, 60), st.integers(1, 60), st.floats(0.01, 0.99))
def test_the_densities_are_scipys(y, n, p):
    expected = {
        "poisson": ([n * p], stats.poisson.logpmf(y, n * p)),
        "binomial": ([n, p], stats.binom.logpmf(y, n, p)),
        "negative_binomial": ([n / 3, p], stats.nbinom.logpmf(y, n / 3, p)),
        "normal": ([n, p], stats.norm.logpdf(y, n, p)),
        "lognormal": ([math.log(n), p], stats.lognorm.logpdf(y, p, scale=n)),
    }
    for name, (arguments, value) in expected.items():
        assert NOISES[name].log_density(y, *np.array(arguments, float)) == pytest.approx(value)


def test_densities_at_a_count_of_zero():
    observe = {"a": "poisson(X)", "b": "binomial(X, 1)", "c": "negative_binomial(X, 0.5)", "d": "normal(X)"}
    data = {"time": [0], **dict.fromkeys(observe, (0,))}
    assert dc.log_likelihood(births(), data, observe, particles=2) == pytest.approx(stats.norm.logpdf(0))
    with pytest.warns(match="at time 0 .* Check the initial counts"):
        assert (
            dc.log_likelihood(births(), {"time": [0], "y": [1]}, {"y": "lognormal(log(X), 1)"}) == -math.inf
        )


def test_the_seed_alone_decides():
    data, observe = {"time": [2, 3], "y": [2, 5]}, {"y": "poisson(X + 1)"}
    first, again, other = (
        dc.log_likelihood(births(delay="tau"), data, observe, particles=50, seed=seed, workers=workers)
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    )
    assert first == again != other


def test_no_particle_fits():
    with pytest.warns(match=r"none of 50 particles fits the data at time 2 \(X = 1; row 1 .* more particles"):
        found = dc.log_likelihood(births(), {"time": [1, 2], "X": [4, 1]}, {"X": "X"}, particles=50, seed=1)
    assert found == -math.inf


@pytest.fixture
def from_file(tmp_path):
    def call(content, observe=None):
        (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        observe = observe or {"y": "poisson(X + 1)", "z": "normal(X, 2)"}
        return dc.log_likelihood(births(), tmp_path / "data.csv", observe, particles=10, seed=1)

    return call


@pytest.mark.parametrize(
    "content",
    [
        "time,y,z\n0.5,3,\n1,,4.5\n",
        "Counts of May\r\n\r\nTime;Y;Z\r\n0,5;3;NA\r\n1;#N/A;4,5\r\n;;\r\n".encode("utf-16"),
        ",z,time,y\n0,nan,0.5,3.0\n1,4.5,1,-\n2,,2,\n",
        "time y z\n0.5 3 NA\n1 NA 4.5",
    ],
)
def test_a_file_reads_as_its_table(from_file, content):
    table = pd.DataFrame({"time": [0.5, 1], "y": pd.array([3, None], "Int64"), "z": [None, 4.5]})
    observe = {"y": "poisson(X + 1)", "z": "normal(X, 2)"}
    assert from_file(content) == dc.log_likelihood(
        births(), table.set_index("time"), observe, particles=10, seed=1
    )


def test_a_warning_points_at_the_call(from_file):
    with pytest.warns(match="'remarks' holds no numbers") as caught:
        from_file("time,y,z,remarks\n1,2,3,late")
    assert [each.filename for each in caught] == [__file__]


def test_an_empty_column_is_pointed_out(from_file):
    with pytest.warns(match="the column 'z' is empty"):
        assert from_file("time,y,z\n1,2,") == from_file("time,y\n1,2", {"y": "poisson(X + 1)"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("day,y,z\n1,2,3", "no column 'time'; line 1 has 'day', 'y', 'z'. If 'day' holds the times, rename"),
        ("y,z,Time (h)\n1,2,3", r"If 'Time \(h\)' holds the times"),
        ("total,y,z\n1,2,3", "Call the times 'time'"),
        ("time,y,z\n2,2,3\n1,2,3", "line 3 of .* has the time 1, after 2"),
        ("time,y,z\n1,2,3\n1,2,3", "line 3 of .* repeats the time 1"),
        ("time,y,z\n-1,2,3", "line 2 of .* has the time -1"),
        ("time,y,z\n1,2,3\n,2,3", "line 3 of .* has no time"),
        ("time,y,z\n2024-01-05,2,3", "line 2 has the time '2024-01-05'.* subtract the start from a date"),
        ("time,y,z\n20240105,2,3", "line 2 of .* which is a date"),
        ("time,y,z\n1,<5,3", "line 2, column 'y', has '<5'"),
        ("time,y,z\n1,2,inf", "line 2 of .* has inf for 'z'"),
        ("time,y,z,w\n1,2,3,4", "the heading 'w' names no column that observe lists"),
        ("time,y\n1,2", "observe lists 'z', but the data has no such column"),
        ("time,y,z\n1,2,3\n2,2.5,3", "line 3 of .* has 2.5 for 'y'.* a whole number"),
        ("time,y,z\n1,-2,3", "line 2 of .* has -2 for 'y'"),
        ("time,y,z\n1,,", "no value of 'y', 'z'"),
        ("time y z\n1 2", "line 2 lacks a value"),
    ],
)
def test_mistakes_in_a_file(from_file, content, message):
    with pytest.raises(dc.ModelError, match=message):
        from_file(content)


@pytest.mark.parametrize(
    ("columns", "law", "message"),
    [
        ({"time": pd.to_datetime(["2024-01-05"])}, "X", "row 0 of the data has '2024-01-05.* from a date"),
        ({"time": pd.to_timedelta([1], "D")}, "X", "row 0 of the data has '1 days"),
        ({"y": ["few"]}, "X", "row 0 of the data has 'few' for 'y'"),
        ({"w": [1]}, "X", "a column 'w', but observe has no entry"),
        ({"y": [2.5]}, "2 * X + 1", "row 0 of the data has 2.5 for 'y'"),
        ({"y": [0]}, "lognormal(log(X), 1)", "Give a number above 0"),
        ({}, "poisson(Z)", r"observe\['y'\].* unknown name 'Z'"),
        ({}, "poison(X)", "Did you mean 'poisson'"),
        ({}, "2 * poisson(X)", "Give an expression with no draw in it, or one of poisson"),
        ({}, "gamma(X)", "or one of poisson"),
        ({}, "binomial(X)", r"Call it as binomial\(n, p\)"),
        ({}, "binomial(X, k)", r"comes to binomial\(\d+, 4\) at t = 1"),
        ({"y": [0]}, "normal(0 * X, 0)", "a standard deviation above 0"),
    ],
)
def test_mistakes_in_a_table_or_in_observe(columns, law, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.log_likelihood(births(), pd.DataFrame({"time": [1], "y": [2]} | columns), {"y": law}, particles=5)
