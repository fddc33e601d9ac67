import pickle
import statistics

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import des_chem as dc
from tests.results.samples import assert_same, awkward, births, holding, mixed

SWEEP = {"k": [2.0, 20.0, 5.0], "X": [0, 7]}


@pytest.fixture(scope="module")
def swept():
    return dc.simulate(mixed(), [0, 0.5, 1, 2], runs=200, seed=1, sweep=SWEEP)


@pytest.mark.parametrize("name", ["X", "twice", "pace"])
def test_statistics_are_those_of_numpy(swept, name):
    values, levels = swept[name], [0, 0.05, 1 / 3, 0.5, 1]
    with np.errstate(invalid="ignore"):
        assert_array_equal(swept.mean(name), values.mean(axis=2), strict=True)
        assert_allclose(swept.var(name), values.var(axis=2, ddof=1), rtol=1e-12, strict=True)
        assert_allclose(swept.std(name, ddof=0), values.std(axis=2), rtol=1e-12, strict=True)
    expected = np.quantile(values[..., 1:], levels, axis=2).astype(float)
    assert_allclose(swept.quantile(name, levels)[..., 1:], expected, rtol=1e-12, strict=True)
    assert_allclose(swept.quantile(name, 0.5)[..., 1:], expected[3], rtol=1e-12, strict=True)


def test_a_time_drops_the_axis_of_times(swept):
    assert_array_equal(swept.mean("X", 1), swept.mean("X")[..., 2], strict=True)
    assert_array_equal(
        swept.quantile("X", [0.1, 0.9], 1), swept.quantile("X", [0.1, 0.9])[..., 2], strict=True
    )
    assert isinstance(swept.sel(k=2, X=0).std("X", time=0.5), float)


def test_times_and_swept_values_are_found_despite_rounding():
    grid = np.linspace(0, 1, 11)
    assert grid[3] != 0.3
    result = dc.simulate(births(), grid, runs=3, seed=1, sweep={"k": grid})
    assert result.sel(k=0.3).mean("X", 0.3) == result["X"][3, :, 3].mean()


def test_a_histogram_has_a_bin_for_each_count_and_edges_shared_by_the_sweep(swept):
    frequencies, edges = swept.histogram("X", 1)
    values = swept["X"][:, :, :, 2]
    assert_array_equal(edges, np.arange(values.min() - 0.5, values.max() + 1))
    for point in np.ndindex(3, 2):
        assert_array_equal(frequencies[point], np.histogram(values[point], edges)[0])
    assert_array_equal(swept.histogram("X")[0], swept.histogram("X", 2)[0])
    assert set(np.diff(swept.histogram("twice")[1])) == {1}


def test_values_that_are_not_finite():
    result = holding(np.array([[1.5, 1, np.nan], [2.5, np.nan, np.nan], [np.inf, 3, np.nan]]))
    assert_array_equal(result.mean("X"), [np.inf, np.nan, np.nan])
    assert_array_equal(result.quantile("X", [0.25, 0.5, 0.75])[:, 0], [2, 2.5, np.inf])
    assert np.isnan(result.quantile("X", 0.5, 1))
    assert [result.histogram("X", time)[0].sum() for time in range(3)] == [2, 2, 0]


def test_the_variance_of_counts_that_floats_cannot_tell_apart():
    counts = [2**62 + step for step in (0, 1, 5, 2)]
    assert holding(np.array(counts)[:, None]).var("X", 0) == pytest.approx(statistics.variance(counts))


def test_one_run_has_statistics_but_no_sample_variance():
    result = dc.simulate(births(), 1, seed=1)
    assert_array_equal(result.mean("X"), result["X"])
    assert_array_equal(result.quantile("X", 0.3), result["X"])
    assert np.isnan(result.var("X")).all()
    assert not result.std("X", ddof=0).any()


@pytest.mark.filterwarnings("error")
def test_no_runs_give_nan():
    result = holding(np.empty((0, 2), np.int64))
    for values in (result.mean("X"), result.std("X"), result.quantile("X", 0.5), result.stopped()):
        assert_array_equal(values, [np.nan, np.nan], strict=True)
    assert result.histogram("X")[0].sum() == 0
    assert result.to_dataframe().shape == (0, 3)


def test_the_share_stopped(swept):
    assert_array_equal(swept.stopped(), (swept["X"] >= 25).mean(axis=2), strict=True)
    assert 0 < swept.sel(k=20, X=0).stopped(1) < 1


def test_a_selection_equals_the_same_point_simulated_alone(swept):
    alone = dc.simulate(mixed(), swept.times, runs=200, seed=1, parameters={"k": 20}, initial={"X": 7})
    point = swept.sel({"X": 7}, k=20)
    assert_array_equal(point["X"], alone["X"], strict=True)
    assert_array_equal(point.stop_times, alone.stop_times, strict=True)
    assert (point.sweep, point.selected) == ({}, {"X": 7, "k": 20})
    assert_same(swept.sel(X=7).sel(k=20), point)
    assert list(swept.sel(k=5).sweep) == ["X"]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda result: result["x"], KeyError, "'x' was not recorded. Did you mean 'X'"),
        (lambda result: result.mean("twise"), KeyError, "Did you mean 'twice'"),
        (lambda result: result.mean("X", 0.9), ValueError, "0.9 is not among the output times.*nearest is 1"),
        (lambda result: result.histogram("X", "end"), ValueError, "'end' is not a finite number"),
        (lambda result: result.histogram("X", bins=[1, 2]), ValueError, r"bins is \[1, 2\]"),
        (lambda result: result.quantile("X", 95), ValueError, "q is 95. Give numbers from 0 to 1"),
        (lambda result: result.quantile("X", np.nan), ValueError, "q is nan"),
        (lambda result: result.sel(kk=2), KeyError, "'kk' was not swept. Did you mean 'k'"),
        (lambda result: result.sel(k=4), ValueError, "4 is not among the swept values of k.*nearest is 5"),
    ],
)
def test_mistakes(swept, call, error, message):
    with pytest.raises(error, match=message):
        call(swept)


def test_to_xarray(swept):
    data = swept.to_xarray()
    assert list(data.data_vars) == swept.names
    assert data["X"].dims == ("k", "X_initial", "run", "time")
    assert_array_equal(data["X"].sel(k=20, X_initial=7), swept["X"][1, 1], strict=True)
    assert_array_equal(data["events"], swept.events)
    assert data.attrs["seed"] == "1"
    assert swept.sel(k=5).to_xarray()["k"] == 5


def test_to_dataframe(swept):
    table = swept.to_dataframe()
    assert list(table) == ["k", "X_initial", "run", "time", "X", "twice", "pace"]
    assert len(table) == swept["X"].size
    assert_array_equal(table.query("k == 5 and X_initial == 0 and run == 3")["X"], swept["X"][2, 0, 3])
    assert list(dc.simulate(births(), 1, seed=1).to_dataframe()) == ["time", "X"]


def test_names_that_clash_lose_nothing():
    result = dc.simulate(awkward(), [0, 2], runs=2, seed=1, sweep={"time": [0, 1]})
    data, table = result.to_xarray(), result.to_dataframe()
    assert data["events"].dims == ("time_initial", "run", "time")
    assert_array_equal(data["events_"], result.events)
    for name in result:
        label = {"time": "time__", "run": "run_"}.get(name, name)
        assert_array_equal(data[label], result[name], strict=True)
        assert_array_equal(table[label], result[name].ravel(), strict=True)


def test_repr(swept):
    assert repr(swept.sel(X=7)).splitlines() == [
        "Result of 'births': 200 runs at 4 times from 0 to 2",
        "  swept k: 2, 20, 5",
        "  selected X = 7",
        "  outputs: X, twice, pace",
        "  seed 1, compiled engine, method modified_next_reaction",
    ]


def test_pickling(swept):
    assert_same(pickle.loads(pickle.dumps(swept)), swept)
