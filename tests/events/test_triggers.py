import math

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_share


def ticking(**parameters):
    """X goes up by one at t = 1, 2, 3, ..."""
    return build({"X": 0, "Y": 0}, ("0 -> X", {"rate": 1, "clock": dc.Deterministic()}), **parameters)


def actions(model, until, engine):
    return dc.trace(model, until, seed=1, engine=engine).query("kind == 'trigger'")


@pytest.mark.parametrize(
    ("condition", "options", "times"),
    [
        ("t >= 0.1", {}, [0.1]),
        ("t > 0.1", {}, [math.nextafter(0.1, 1)]),
        ("t == 2.5", {}, [2.5]),
        ("X == 2 or X == 4", {}, [2, 4]),
        ("X >= 2", {}, [2]),
        ("X >= 2 and t >= 2.5", {}, [2.5]),
        ("t >= X + 0.5", {}, [0.5, 1.5, 2.5, 3.5, 4.5]),
        ("mod(t, 2) < 1", {}, [0, 2, 4]),
        ("mod(t, 2) < 1", {"fire_at_start": False}, [2, 4]),
        ("mod(X, 2)", {"delay": 1.5}, [2.5, 4.5]),
        ("mod(X, 2)", {"delay": 1.5, "persistent": False}, []),
        ("mod(X, 2)", {"delay": 0.5, "persistent": False}, [1.5, 3.5]),
        ("mod(X, 2)", {"delay": "X/4"}, [1.25, 3.75]),
        ("3 <= t <= 3 + 1e-12", {}, [3]),
    ],
)
def test_a_trigger_acts_each_time_its_condition_turns_true(condition, options, times, engine):
    model = ticking()
    model.add_trigger(condition, {"Y": "Y + 1"}, **options)
    assert actions(model, 5, engine)["time"].tolist() == times


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("sin(t) > 0.5", [math.pi / 6 + n * math.tau for n in range(3)]),
        ("exp(-((t - 9)/1e-4)^2) > 0.5", [9 - 1e-4 * math.sqrt(math.log(2))]),
        ("t*exp(-t) > 0.3", [0.4894022271802149]),
        ("t^2 - 6*t + 8 < 0", [2]),
        ("ramp >= 3", [7.5]),
    ],
)
def test_smooth_conditions_are_met_once_for_each_crossing(condition, times, engine):
    model = build({"Y": 0})
    model.add_table("ramp", [0, 10], [0, 4], interpolation="linear")
    model.add_trigger(condition, {"Y": "Y + 1"})
    assert actions(model, 15, engine)["time"].tolist() == pytest.approx(times, rel=1e-12)


def test_all_values_are_computed_before_any_is_assigned(engine):
    model = build({"A": 1, "B": 2})
    model.add_trigger("t >= 1", {"A": "B", "B": "A"})
    result = dc.simulate(model, [0.5, 1], engine=engine)
    assert (result["A"].tolist(), result["B"].tolist()) == ([1, 2], [2, 1])


@pytest.mark.parametrize(("values_at", "copied"), [("trigger", 1), ("execution", 3)])
def test_when_values_are_computed(values_at, copied, engine):
    model = ticking()
    model.add_trigger("X >= 1", {"Y": "X"}, delay=2.5, values_at=values_at)
    assert dc.simulate(model, [5], engine=engine)["Y"] == copied


def test_priorities_order_the_triggers_of_one_instant(engine):
    model = build({"Y": 0})
    for name, priority in {"plain": None, "low": -5, "also plain": None, "high": 2, "rising": "3*Y"}.items():
        model.add_trigger("t >= 1", {"Y": "Y + 1"}, priority=priority, name=name)
    assert actions(model, 2, engine)["name"].tolist() == ["high", "rising", "low", "plain", "also plain"]


def test_equal_priorities_go_in_random_order(engine):
    model = build({"last": 0})
    for number in range(3):
        model.add_trigger("true", {"last": number}, priority=1)
    assert_counts(dc.simulate(model, [1], runs=300, seed=1, engine=engine)["last"], [1 / 3] * 3)


def test_an_action_can_cancel_another_of_the_same_instant(engine):
    model = build({"Y": 0})
    model.add_trigger("t >= 1 and Y == 0", {"Y": 1}, name="first")
    model.add_trigger("t >= 1 and Y == 0", {"Y": 2}, persistent=False, name="second")
    model.add_trigger("Y == 1", name="set off")
    assert actions(model, 2, engine)["name"].tolist() == ["first", "set off"]


def test_a_new_parameter_reaches_rates_delays_and_records(engine):
    model = build({"X": 0}, ("0 -> X", {"rate": "2*k", "delay": "k", "clock": dc.Deterministic()}), k=0.5)
    model.add_observable("twice", "2*k")
    model.add_trigger("t >= 1.5", {"k": 2})
    completions = dc.trace(model, 3.9, engine=engine).query("kind == 'completion'")
    assert completions["time"].tolist() == [1.5, 3.625, 3.875]
    result = dc.simulate(model, [1, 1.5], record=["k", "twice"], engine=engine)
    assert (result["k"].tolist(), result["twice"].tolist()) == ([0.5, 2], [1, 4])


def test_a_shorter_delay_overtakes_a_longer_one(engine):
    model = build({"X": 0}, ("0 -> X", {"rate": 1, "delay": "wait", "clock": dc.Deterministic()}), wait=5)
    model.add_trigger("t >= 1.5", {"wait": 0.25})
    completions = dc.trace(model, 6, engine=engine).query("kind == 'completion'")
    assert completions["time"].tolist() == [2.25, 3.25, 4.25, 5.25, 6]


def test_stop_times_are_first_passage_times(engine):
    model = build({"X": 0}, ("0 -> X", {"rate": 2}))
    model.add_trigger("X >= 4", stop=True)
    result = dc.simulate(model, [2, 100], runs=400, seed=1, engine=engine)
    assert_continuous(result.stop_times, stats.gamma(4, scale=0.5))
    assert (result["X"][:, 1] == 4).all()
    early = dc.simulate(model, [2], runs=400, seed=1, engine=engine).stop_times
    assert np.array_equal(early, np.where(result.stop_times <= 2, result.stop_times, np.nan), equal_nan=True)


def test_a_random_delay_of_a_trigger(engine):
    model = build({"Y": 0})
    model.add_trigger("t >= 1", {"Y": 1}, delay=stats.expon(scale=2))
    assert_share(dc.simulate(model, [3], runs=300, seed=1, engine=engine)["Y"], 1 - math.exp(-1))


def test_the_order_of_simultaneous_events(engine):
    """Triggers, then completions, lifetimes and firings, each kind in the order of addition."""
    model = build({"A": 1, "B": 1})
    for name in "ba":
        model.add_reaction("0 -> 0", 1, clock=dc.Deterministic(), name=f"firing {name}")
        model.add_reaction(f"{name.upper()} -> 0", lifetime=1, name=f"lifetime {name}")
        model.add_reaction("0 -> 0", 0, delay=9, in_flight=[1], name=f"completion {name}")
        model.add_trigger("t >= 1", name=f"trigger {name}")
    model.add_trigger("B == 0", name="set off")
    assert dc.trace(model, 1, engine=engine)["name"].tolist() == [
        *("trigger b", "trigger a", "completion b", "completion a"),
        *("lifetime b", "set off", "lifetime a", "firing b", "firing a"),
    ]


def test_the_first_of_two_tied_firings_can_disable_the_second(engine):
    options = {"rate": 1, "clock": dc.Deterministic()}
    model = build({"A": 1, "B": 0, "C": 0}, ("A -> B", options), ("A -> C", options))
    assert dc.trace(model, 5, engine=engine)["name"].tolist() == ["A -> B"]
