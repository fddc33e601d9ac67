"""Parameters and initial counts that differ between runs."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_uncorrelated


def cell():
    reactions = ("0 -> X", {"rate": "twice", "delay": "lag"}), ("X -> 0", {"rate": "g"})
    reactions += (("Y -> 0", {"lifetime": dc.Gamma("k", mean="lag + 1")}),)
    model = build({"X": 0, "Y": "ceil(k)"}, *reactions, k=1, twice="2*k", g=1, lag=0.1)
    model.add_observable("scaled", "X / twice")
    return model


def test_run_i_is_run_i_of_a_call_with_its_values(engine):
    table = pd.DataFrame({"k": [1.5, 8, 30], "X": [0, 2**55 + 1, 7], "g": [1, 0, 2]}, index=[7, 3, 5])
    options = {"seed": 1, "engine": engine}
    result = dc.simulate(cell(), 2, per_run=table, **options)
    assert result.parameters == {"lag": 0.1} and result.per_run["X"].tolist() == table["X"].tolist()
    for i, (k, x, g) in enumerate(table.itertuples(index=False)):
        given = {"parameters": {"k": k, "g": g}, "initial": {"X": x}, **options}
        alone = dc.simulate(cell(), 2, runs=range(i, i + 1), **given)
        assert all(result[name][i].tolist() == alone[name][0].tolist() for name in result)
        assert dc.trace(cell(), 2, run=i, per_run=table, **options).equals(
            dc.trace(cell(), 2, run=i, **given)
        )


@pytest.mark.slow
def test_drawn_values_have_their_laws_and_depend_on_the_seed_and_the_run_alone():
    laws = {"k": stats.gamma(4), "g": stats.uniform(), "X": stats.poisson(3)}
    result = dc.simulate(cell(), [0, 1], runs=2000, seed=1, per_run=laws)
    assert_continuous(result.per_run["k"], laws["k"])
    assert_counts(result["X"][:, 0], laws["X"])
    assert_uncorrelated(result.per_run["k"], result.per_run["g"])
    for per_run in (
        dict(reversed(laws.items())),
        result.per_run,
        {n: v[50:60] for n, v in result.per_run.items()},
    ):
        part = dc.simulate(cell(), [0, 1], runs=range(50, 60), seed=1, per_run=per_run, engine="simpy")
        assert part["scaled"].tolist() == result["scaled"][50:60].tolist()
    summary = dc.summarize(cell(), [0, 1], runs=2000, seed=1, per_run=laws)
    np.testing.assert_allclose(summary.mean("scaled"), result.mean("scaled"))


def test_with_a_sweep_and_on_an_executor():
    options = {"seed": 1, "per_run": {"k": [1, 5, 9], "g": stats.expon()}, "engine": "simpy"}
    with ProcessPoolExecutor(1) as executor:
        swept = dc.simulate(cell(), 2, sweep={"lag": [0, 1]}, executor=executor, **options).sel(lag=1)
    alone = dc.simulate(cell(), 2, parameters={"lag": 1}, **options)
    assert swept["Y"].tolist() == alone["Y"].tolist()
    assert (
        swept["X"].tolist() == alone["X"].tolist()
        and swept.per_run["g"].tolist() == alone.per_run["g"].tolist()
    )


def test_a_sweep_reaches_a_clock_on_an_executor():
    options = {"seed": 1, "runs": 4, "sweep": {"lag": [0, 9]}, "initial": {"Y": 20}, "engine": "simpy"}
    with ProcessPoolExecutor(1) as executor:
        there = dc.simulate(cell(), 2, executor=executor, **options)
    assert there["Y"].tolist() == dc.simulate(cell(), 2, **options)["Y"].tolist()


def test_a_value_that_the_model_refuses_names_its_run_and_the_earlier_runs_are_kept(engine):
    with pytest.raises(dc.ModelError, match="-1") as raised:
        dc.simulate(cell(), 1, seed=1, per_run={"g": [1, 2, -1, 3]}, engine=engine, workers=1)
    assert raised.value.run == 2 and raised.value.partial.per_run["g"].tolist()[:2] == [1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"per_run": {"k": [1, 2], "g": [1, 2, 3]}}, "unequal length: 2 for 'k', 3 for 'g'"),
        ({"per_run": {"k": [1, 2, 3]}, "runs": 2}, r"per_run\['k'\] has 3 runs.* for 2 runs"),
        ({"per_run": {"k": [1, 2, 3]}, "runs": range(2, 4)}, "for runs 2 to 3"),
        ({"per_run": {"kk": [1]}}, "'kk', which is no species or parameter.*'k'"),
        ({"per_run": {"k": [1, np.nan]}}, "nan at position 1"),
        ({"per_run": {"k": []}}, "no values for 'k'"),
        ({"per_run": {"k": 2}}, "flat sequence"),
        ({"per_run": {"X": [1, 2.5]}}, "'X' that per_run gives run 1 is 2.5"),
        ({"per_run": {"X": stats.norm(9)}, "runs": 2}, "'X' that per_run gives run 0 is .* whole number"),
        ({"per_run": {"k": stats.gamma}, "runs": 2}, "with its parameters"),
        ({"per_run": {"k": stats.gamma(-1)}, "runs": 2}, r"gamma\(-1\), whose median is nan"),
        ({"per_run": {"k": [1]}, "parameters": {"k": 1}}, "'k' is in per_run, and is also set or swept"),
        ({"per_run": [1, 2]}, "Give a table, or a mapping"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.simulate(cell(), 1, **options)


def test_editing_the_values_in_a_result_leaves_its_snapshot_alone():
    first = dc.simulate(cell(), 0.1, seed=1, per_run={"k": [5.0, 9.0]}, snapshot=True, workers=1)
    expected = dc.simulate(cell(), 3, start=first.snapshot, seed=2)["Y"]
    first.per_run["k"][:] = 0.1
    assert np.array_equal(dc.simulate(cell(), 3, start=first.snapshot, seed=2)["Y"], expected)


def test_each_call_starts_from_its_own_values():
    model = build({"X": "floor(twice)", "Y": 1}, ("X -> 0", {"rate": "g"}), k=1, g=0, twice="2 * k + t")
    calls = [{}, {"parameters": {"g": 3}}, {"parameters": {"k": 4}}, {"initial": {"Y": 2}}, {"start": 1}, {}]
    results = [dc.simulate(model, [call.get("start", 0)], **call) for call in calls]
    firsts = [(result["X"][0], result["Y"][0], result.parameters["g"]) for result in results]
    assert firsts == [(2, 1, 0), (2, 1, 3), (8, 1, 0), (2, 2, 0), (3, 1, 0), (2, 1, 0)]
