"""Reactions that fire in no time."""

import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_counts


def now(equation, **options):
    return equation, {"immediate": True, **options}


def test_the_highest_priority_goes_first_and_equals_by_weight_whatever_the_counts(engine):
    model = build(
        {"A": 10, "Pass": 3, "Many": 50, "B": 0, "C": 0, "D": 0, "E": 0},
        now("A + Many -> B", weight=1),
        now("A -> C", weight="w"),
        now("A + Pass -> D", priority=1, weight=1e-30),
        now("A -> E", priority=2, weight=0),
        w=3,
    )
    result = dc.simulate(model, [0], runs=300, seed=1, engine=engine)
    assert (result["D"] == 3).all() and not result["A"].any() and not result["E"].any()
    assert_counts(result["B"], stats.binom(7, 0.25))


def test_a_weight_is_a_guard_and_all_the_reactants_are_needed(engine):
    arrivals = ("0 -> A", {"rate": 1, "clock": dc.Deterministic()})
    model = build({"A": 0, "B": 0}, arrivals, now("3 A -> B", weight="B < 2"))
    result = dc.simulate(model, range(1, 11), engine=engine)
    assert result["A"].tolist() == [1, 2, 0, 1, 2, 0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("weight", "times"),
    [
        ("t >= 2.5", [2.5, 2.5, 3]),
        ("max(0, t - 1.5)", [1.5, 2, 3]),
        ("mod(t, 1.25) < 0.6", [1.25, 2.5, 3]),
        ("mod(t, 0.7) == 0", [1.4, 2.1, 3.5]),
        ("t < 2.5", [1, 2]),
    ],
)
def test_a_weight_that_reads_the_time(weight, times, engine):
    arrivals = ("0 -> A", {"rate": 1, "clock": dc.Deterministic()})
    frame = dc.trace(build({"A": 0}, arrivals, now("A -> 0", weight=weight)), 3.9, engine=engine)
    assert frame["time"][frame["name"] == "A -> 0"].tolist() == pytest.approx(times, rel=1e-14)


def test_reactions_that_open_together_compete_by_their_weights_then(engine):
    rivals = now("A -> B", weight="t >= 3"), now("A -> 0", weight="t * (t >= 3)")
    counts = dc.simulate(build({"A": 5, "B": 0}, *rivals), [2.9, 3], runs=200, seed=1, engine=engine)["B"]
    assert not counts[:, 0].any()
    assert_counts(counts[:, 1], stats.binom(5, 0.25))


def test_they_settle_before_the_next_of_simultaneous_events_and_before_a_stop(engine):
    model = build({"A": 2, "B": 0, "C": 0}, ("A -> B", {"lifetime": 1}), now("B -> C"))
    model.add_trigger("C == 2", {"B": 2}, stop=True, name="end")
    assert (
        dc.trace(model, 5, engine=engine)["name"].tolist()
        == ["A -> B", "B -> C"] * 2 + ["end"] + ["B -> C"] * 2
    )
    result = dc.simulate(model, [1, 5], engine=engine)
    assert (result["B"].tolist(), result["C"].tolist(), result.stop_times) == ([0, 0], [4, 4], 1)


def test_a_simulation_settles_after_a_change_from_outside():
    simulation = dc.Simulation(build({"A": 1, "B": 0}, now("A -> B")))
    simulation.run(1)
    simulation.state["A"] = 2
    simulation.run(1)
    assert dict(simulation.state) == {"A": 0, "B": 3}


def test_many_firings_in_a_row_are_no_stall():
    assert dc.simulate(build({"A": 3_000_000, "B": 0}, now("A -> B")), [0])["B"] == 3_000_000


@pytest.mark.parametrize(
    ("reactions", "names"),
    [
        ([now("A -> B"), now("B -> A")], "'A -> B', 'B -> A'"),
        ([now("0 -> B")], "'0 -> B'"),
        ([now("A -> 2 A")], "'A -> 2 A'"),
    ],
)
def test_reactions_that_never_settle_are_named(reactions, names):
    with pytest.raises(dc.SimulationError, match=f"immediate reactions {names} never settle"):
        dc.simulate(build({"A": 1, "B": 0}, *reactions), 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weight": -1}, dc.ModelError, "weight is -1"),
        ({"weight": "A - 2"}, dc.SimulationError, "it has the weight -1"),
        ({"rate": 1}, dc.ModelError, "rate= and immediate="),
        ({"clock": dc.Gamma(2)}, dc.ModelError, "it has no clock"),
    ],
)
def test_bad_input(options, error, message, engine):
    with pytest.raises(error, match=message):
        dc.simulate(build({"A": 1}, now("A -> 0", **options)), 1, engine=engine)


def test_the_other_methods_refuse_them():
    with pytest.raises(dc.ModelError, match="immediate"):
        dc.simulate(build({"A": 1}, now("A -> 0")), 1, method="direct")
