"""Random outcomes and assignments of reactions."""

import math

import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_counts

FATES = {"2 R + C": "1 - p", "0": 0, "D": "p"}


@pytest.mark.parametrize(
    "timing",
    [{"rate": 9}, {"lifetime": 1}, {"immediate": True}, {"rate": "9 * age(I)"}, {"rate": 9, "delay": 1}],
    ids=str,
)
def test_one_outcome_is_added_to_the_products_in_proportion(timing):
    model = build({"I": 12, "R": 0, "D": 0, "C": 0}, ("I -> C", {**timing, "outcomes": FATES}), p=0.25)
    result = dc.simulate(model, [9], runs=4000, seed=1)
    assert_counts(result["D"], stats.binom(12, 0.25))
    assert (result["R"] == 2 * (12 - result["D"])).all() and (result["C"] == 24 - result["D"]).all()


@pytest.mark.parametrize("method", ["direct", "first_reaction", "next_reaction", "rejection", "cai_direct"])
@pytest.mark.slow
def test_the_other_methods_route_and_assign_too(method):
    step = {"rate": 9, "outcomes": FATES, "assign": {"n": "n + poisson(2)"}}
    model = build({"I": 4, "R": 0, "D": 0, "C": 0}, ("I -> 0", step), p=0.25, n=0)
    result = dc.simulate(model, [9], runs=250, seed=1, method=method, record=["D", "n"])
    assert_counts(result["D"], stats.binom(4, 0.25))
    assert_counts(result["n"].astype(int), stats.poisson(8))


def test_weights_read_the_state_as_in_an_urn(engine):
    draw = {"rate": 1, "clock": dc.Deterministic(), "outcomes": {"A": "A", "B": "B"}}
    model = build({"A": 1, "B": 1}, ("0 -> 0", draw))
    assert_counts(dc.simulate(model, [7], runs=400, seed=1, engine=engine)["A"] - 1, [1 / 8] * 8)


def test_a_delayed_reaction_chooses_and_assigns_when_its_products_arrive(engine):
    step = {
        "immediate": True,
        "delay": 2,
        "outcomes": {"B": "t < 1", "2 C": "t > 1"},
        "assign": {"k": "C + t"},
    }
    frame = dc.trace(
        build({"A": 1, "B": 0, "C": 0}, ("A -> 0", step), k=0), 3, record=["C", "k"], engine=engine
    )
    assert frame[["time", "kind", "outcome", "C", "k"]].to_numpy().tolist() == [
        [0, "initiation", None, 0, 0],
        [2, "completion", "2 C", 2, 4],
    ]


def test_an_assignment_rescales_clocks_and_sets_off_triggers_within_its_event(engine):
    model = build(
        {"A": 1, "X": 0, "Y": 1},
        ("A -> 0", {"lifetime": 1, "assign": {"k": 4, "Y": "X", "X": "Y"}}),
        ("0 -> X", {"rate": "k", "clock": dc.Deterministic()}),
        k=0.5,
    )
    model.add_trigger("k > 1 and X == 1 and Y == 0", name="seen")
    frame = dc.trace(model, 1.2, engine=engine)
    assert frame[["time", "name"]].to_numpy().tolist() == [[1, "A -> 0"], [1, "seen"], [1.125, "0 -> X"]]


def test_an_outcome_that_returns_the_reactant_gives_it_a_new_life(engine):
    model = build({"A": 1}, ("A -> 0", {"lifetime": 1, "outcomes": {"A": 3, "0": 1}}))
    model.add_observable("life", "integral(A)")
    lives = dc.simulate(model, [200], runs=400, seed=1, engine=engine)["life"]
    assert_counts(lives.astype(int), stats.geom(0.25))


@pytest.mark.parametrize(
    ("outcomes", "error", "message"),
    [
        ({"B": -1}, dc.ModelError, "the weight of 'B' is -1"),
        ({"B": 0, "0": 0}, dc.ModelError, "weights that are all zero"),
        ({"B": "k - 2", "0": 1}, dc.DesChemError, "A -> 0.*weight.* -1"),
        ({"B": "B - 1", "0": 1}, dc.SimulationError, "'A -> 0' at t = 1: it has the weight -1"),
        ({"B": "B", "0": "B"}, dc.SimulationError, "weights of its outcomes are all zero"),
        ({"B": math.inf}, dc.ModelError, "the weight of 'B' is inf"),
        ({"Z": 1}, dc.ModelError, "A -> 0.*'Z'"),
        ({"B": "uniform()"}, dc.ModelError, "uniform.*assign"),
        (["B"], dc.ModelError, "Map products to weights"),
    ],
)
def test_bad_outcomes(outcomes, error, message, engine):
    with pytest.raises(error, match=message):
        dc.simulate(
            build({"A": 1, "B": 0}, ("A -> 0", {"lifetime": 1, "outcomes": outcomes}), k=1), 2, engine=engine
        )


@pytest.mark.parametrize("option", ["rate", "propensity", "lifetime"])
def test_a_draw_outside_an_assignment_is_refused(option):
    with pytest.raises(dc.ModelError, match=r"'A -> 0'.*exponential.*assign"):
        dc.simulate(build({"A": 1}, ("A -> 0", {option: "exponential(2)"})), 1)
