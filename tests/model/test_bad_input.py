"""Each mistake gets a message that names the object, the value and the remedy."""

import math

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.marks import slow_on_simpy
from tests.models import build


def plain():
    return build({"A": 3, "B": 0}, ("A -> B", {"rate": "kcat", "name": "r"}), kcat=1)


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        ("A => B", {"rate": 1}, "one arrow"),
        ("A -> B -> A", {"rate": 1}, "second one at column 8"),
        ("A + -> B", {"rate": 1}, "column 5"),
        ("1.5 A -> B", {"rate": 1}, r"whole number.*'1\.5 A'"),
        ("A B -> 0", {"rate": 1}, "'A B' at column 1"),
        ("A -> B", {"rate": "2*(kcat"}, r"expected '\)' but found the end at column 8"),
        ("A -> B", {"rate": "2 kcat"}, "operator.*column 3"),
        ("A -> B", {"rate": "__import__('os')"}, "column 12"),
        ("A -> B", {"rate": "exp(1, 2)"}, "exp takes 1 argument"),
        ("A -> B", {"rate": "(" * 5000}, "nesting"),
        ("A -> B", {"rate": -1}, r"'A -> B': rate is -1\.0.*not negative"),
        ("A -> B", {"rate": math.nan}, "rate is nan"),
        ("A -> B", {"rate": math.inf}, "rate is inf"),
        ("A -> B", {"rate": 10**400}, "rate is"),
        ("A -> B", {"rate": lambda state, t: 1}, "rate is <function"),
        ("A -> B", {}, "exactly one of"),
        ("A -> B", {"rate": 1, "propensity": 1}, "rate= and propensity="),
        ("A -> B", {"rate": 1, "name": "r"}, "already a reaction or trigger named 'r'"),
        ("A -> B", {"rate": 1, "delay": -2}, r"delay is -2\.0"),
        ("A -> B", {"rate": 1, "delay": stats.norm(5)}, "from -inf up.*truncate"),
        ("A -> B", {"rate": 1, "delay": stats.gamma}, "not a frozen"),
        ("A -> B", {"rate": 1, "delay": dc.Empirical([3, 4])}, "mean=None"),
        ("A -> B", {"rate": 1, "clock": dc.Gamma}, "Give an instance"),
        ("A -> B", {"rate": 1, "consume": "completion"}, "no delay"),
        ("A -> B", {"rate": 1, "delay": 1, "consume": "end"}, "'initiation' or 'completion'"),
        ("A -> B", {"rate": 1, "delay": 1, "on_shortage": "skip"}, "only with consume='completion'"),
        ("A -> B", {"rate": 1, "delay": 1, "stages": [(1, "B")]}, "both delay= and stages="),
        ("A -> B", {"rate": 1, "stages": [(1, "B"), (1, "B + A")]}, r"release B \+ A beyond the B"),
        ("A -> B", {"rate": 1, "stages": [1, "B"]}, r"\(wait, products\) pairs"),
        ("A -> B", {"rate": 1, "in_flight": [1]}, "in_flight= but no delay"),
        ("A -> B", {"rate": 1, "delay": 1, "in_flight": [1, -1]}, r"-1\.0 at position 1"),
        ("A -> B", {"rate": 1, "delay": 1, "in_flight": {1: [1]}}, "names stage 1"),
        ("2 A -> B", {"lifetime": 1}, "2 reactant molecules"),
        ("0 -> B", {"lifetime": 1}, "0 reactant molecules"),
        ("A -> B", {"lifetime": 1, "clock": dc.Gamma(2)}, "both lifetime= and clock="),
        ("A <-> B", {"rate": 1}, r"rate=\(forward, reverse\)"),
        ("A <-> B", {"rate": (1, -1)}, "'B -> A': rate is -1"),
        ("A <-> B", {"rate": (1, 1), "delay": 1}, "either direction"),
        ("A -> B", {"rate": (1, 2)}, "write <->"),
        ("A -> B", {"propensity": lambda state, t: 1}, "does not say what it reads"),
        ("A -> B", {"propensity": lambda state, t: 1, "reads": 3}, "reads is 3"),
        ("A -> B", {"propensity": "t", "breakpoints": [1]}, "expression needs none"),
    ],
)
def test_a_bad_reaction_is_refused_and_changes_nothing(equation, options, message):
    model = plain()
    with pytest.raises(dc.ModelError, match=message):
        model.add_reaction(equation, **options)
    assert repr(model) == repr(plain())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.add_species(C=1, A=1), "'A' has the name of an existing species"),
        (lambda m: m.add_parameters(A=1), "'A' has the name of an existing species"),
        (lambda m: m.add_species(C=-1), "'C' is -1.*whole number"),
        (lambda m: m.add_species(C=0.5), r"'C' is 0\.5"),
        (lambda m: m.add_species(C=2**63), r"2\^63 - 1"),
        (lambda m: m.add_species({"a b": 1}), "cannot name a species"),
        (lambda m: m.add_species("C"), "Use keywords"),
        (lambda m: m.add_parameters(k=None), "'k' is None"),
        (lambda m: m.add_parameters(k=10**400), "'k' is"),
        (lambda m: m.add_table("T", [0, 0], [1, 2]), "must increase"),
        (lambda m: m.add_table("T", [0, 1], [1]), "2 times but 1 values"),
        (lambda m: m.add_table("T", [0, 5], [1, 2], period=3), "covers its span"),
        (lambda m: m.add_trigger("A = 1"), "column 3"),
        (lambda m: m.add_trigger("A > 1", "B = 0"), "Give a mapping"),
        (lambda m: m.set_ages("A", [1, -1]), "at least 0"),
        (lambda m: m.set_ages("A", np.array(-1.0)), "at least 0"),
        (lambda m: m.include(plain()), "'A' clashes with an existing species"),
        (lambda m: m.include(plain(), "p", share=["kat"]), "Did you mean 'kcat'"),
        (lambda m: m.include(plain(), "p", share={"A": "kcat"}), "species 'A' onto the parameter"),
        (lambda m: setattr(m, "volume", 0), "above 0"),
        (lambda m: dc.Gamma(0), "shape=0"),
        (lambda m: dc.Weibull(0.001), "shape=0.001"),
        (lambda m: dc.Deterministic(memory="forget"), "'resume' or 'restart'"),
    ],
)
def test_a_bad_declaration_is_refused_and_changes_nothing(mistake, message):
    model = plain()
    with pytest.raises(dc.ModelError, match=message):
        mistake(model)
    assert repr(model) == repr(plain())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.add_reaction("a -> B", 1), "unknown species 'a'. Did you mean 'A'"),
        (lambda m: m.add_reaction("A -> B", "kat"), "'A -> B'.*unknown name 'kat'. Did you mean 'kcat'"),
        (lambda m: m.add_reaction("A -> B", "sine(t)"), "Did you mean 'sin'"),
        (lambda m: m.add_reaction("A -> B", "-kcat"), "rate -kcat is -1"),
        (lambda m: m.add_reaction("A -> B", 1, delay="kcat - 2"), "delay kcat - 2 is -1"),
        (lambda m: m.add_reaction("kcat -> B", 1), "That is a parameter"),
        (lambda m: m.add_observable("o", "o + 1"), "circle: o -> o"),
        (lambda m: m.add_parameters(p="q", q="p"), "circle"),
        (lambda m: m.add_species(C="A/2"), r"initial count of C is 1\.5"),
        (lambda m: m.add_trigger("t > 1", {"A": -1}), "sets A to -1"),
        (lambda m: m.add_trigger("t > 1", {"A": 0.5}), r"sets A to 0\.5"),
        (lambda m: m.add_trigger("t > 1", {"kat": 1}), "Did you mean 'kcat'"),
        (lambda m: m.set_ages("A", 1), "ages but no lifetime"),
        (
            lambda m: (m.add_reaction("A -> 0", lifetime=1), m.set_ages("A", [0, 0])),
            "3 molecules but has 2 ages",
        ),
        (lambda m: (m.add_reaction("A -> 0", lifetime=1), m.set_ages("A", 2)), "past the lifetime"),
    ],
)
def test_a_bad_model_is_refused_before_the_run(mistake, message, engine):
    model = plain()
    mistake(model)
    with pytest.raises(dc.ModelError, match=message):
        dc.simulate(model, 1, engine=engine)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [0, 2, 1]}, r"must increase, but 1\.0 follows 2\.0"),
        ({"times": [-1, 1]}, "at least 0"),
        ({"times": []}, "empty"),
        ({"times": 0}, "end time is 0"),
        ({"times": math.inf}, "end time is inf"),
        ({"times": 5e-323}, "must increase"),
        ({"runs": 0}, "runs is 0"),
        ({"runs": 2.5}, r"runs is 2\.5"),
        ({"runs": range(0, 9, 2)}, "consecutive"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"executor": "cluster"}, "Dask client"),
        ({"engine": "fast"}, "'auto' or 'simpy' or 'compiled'"),
        ({"record": ["b"]}, "Did you mean 'B'"),
        ({"record": 3}, "record is 3"),
        ({"parameters": {"kat": 1}}, "Did you mean 'kcat'"),
        ({"parameters": {"A": 1}}, "Set it with initial="),
        ({"parameters": {"kcat": -1}}, "rate kcat is -1"),
        ({"initial": {"A": 0.5}}, "whole number"),
        ({"sweep": {"kcat": []}}, "empty"),
        ({"sweep": {"kcat": [1, -1]}}, "rate kcat is -1"),
        ({"sweep": {"kcat": [1]}, "parameters": {"kcat": 1}}, "both swept and set"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        dc.simulate(plain(), **{"times": 1, **options})


class Returning(dc.Clock):
    def __init__(self, make):
        self.make = make

    def sample(self, rng, size):
        return self.make(size)


TICK = {"clock": dc.Deterministic()}


@pytest.mark.parametrize(
    ("equation", "options", "time", "message"),
    [
        ("0 -> X", {"propensity": "1 - 2*X", **TICK}, 1, "propensity is -1"),
        ("0 -> X", {"propensity": "piecewise(-1, X == 1, 1)", **TICK}, 1, "propensity is -1"),
        ("0 -> X", {"propensity": "X - 1"}, 0, "propensity is -1"),
        ("0 -> X", {"propensity": "sqrt(1 - 2*X)", **TICK}, 1, "propensity is nan"),
        ("0 -> X", {"propensity": "1/(1 - X)", **TICK}, 1, "propensity is inf"),
        ("0 -> X", {"propensity": "2 - t"}, 2, "propensity is -"),
        ("0 -> X", {"propensity": "sqrt(2 - t)"}, 2, "propensity is nan"),
        ("0 -> X", {"propensity": "piecewise(1, t < 2)"}, 2, "propensity is nan"),
        ("0 -> X", {"propensity": "1 - 2*exp(-((t - 5)/0.001)^2)"}, 5 - 0.001 * math.log(2) ** 0.5, "is -"),
        ("0 -> X", {"rate": 1, "delay": "X - 1", **TICK}, 1, "delay or lifetime is -1"),
        ("X -> 0", {"propensity": 1, **TICK}, 1, "X = 0, so that count would go negative"),
        ("0 -> full", {"rate": 1, **TICK}, 1, "count of full would overflow"),
        ("0 -> X", {"rate": 1, "clock": Returning(lambda size: -np.ones(size))}, 0, r"returned -1\.0"),
        ("0 -> X", {"rate": 1, "clock": Returning(lambda size: [math.nan] * size)}, 0, "returned nan"),
        ("0 -> X", {"rate": 1, "clock": Returning(lambda size: [math.inf] * size)}, 0, "returned inf"),
        ("0 -> X", {"rate": 1, "clock": Returning(lambda size: 1.0)}, 0, r"shape \(\)"),
        ("0 -> X", {"rate": 1, "clock": Returning(lambda size: None)}, 0, "returned None"),
        ("0 -> X", {"rate": 1, "delay": Returning(lambda size: np.ones((size, 1))), **TICK}, 1, "shape"),
        ("0 -> X", {"rate": 1, "clock": Returning(np.zeros)}, 0, "stopped advancing"),
        ("0 -> X", {"rate": 1e9, **TICK}, 1001e-9, "max_events = 1000"),
    ],
)
def test_a_fault_in_a_run_names_the_reaction_and_the_time(equation, options, time, message, engine):
    model = build({"X": 0, "full": 2**63 - 1}, (equation, {"name": "r", **options}))
    with pytest.raises(dc.SimulationError, match=f"^reaction 'r' at t = .*{message}") as caught:
        dc.simulate(model, 10, seed=1, engine=engine, max_events=1000 if "max_events" in message else None)
    assert (caught.value.reaction, caught.value.time) == ("r", pytest.approx(time, rel=1e-6))


def test_a_fault_after_the_last_output_time_does_not_count(engine):
    assert (
        dc.simulate(build({"X": 0}, ("0 -> X", {"propensity": "2.5 - t", **TICK})), [2.5], engine=engine)["X"]
        == 3
    )


@pytest.mark.parametrize(("value", "shown"), [("A - 4", r"-1\.0"), ("A/2", r"1\.5"), ("A/B", "inf")])
def test_a_trigger_that_computes_a_bad_count(value, shown, engine):
    model = build({"A": 3, "B": 0})
    model.add_trigger("t >= 1", {"A": value}, name="dose")
    with pytest.raises(dc.SimulationError, match=f"trigger 'dose' at t = 1: it sets A to {shown}"):
        dc.simulate(model, 2, engine=engine)


@slow_on_simpy
def test_triggers_that_set_each_other_off_for_ever(engine):
    model = build({"A": 0})
    model.add_trigger("A == 0", {"A": 1}, name="up")
    model.add_trigger("A == 1", {"A": 0}, name="down")
    with pytest.raises(dc.SimulationError, match="'up', 'down' set each other off for ever"):
        dc.simulate(model, 1, engine=engine)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda state, t: state["B"], "reads 'B'.*list it in reads="),
        (lambda state, t: state.get("B", 1), "reads 'B'"),
        (lambda state, t: math.sin(t), "Add 't' to reads="),
        (lambda state, t: np.interp(t, [0, 1], [0, 1]), "Add 't' to reads="),
        (lambda state, t: 1 if t > 2 else 0, "Add 't' to reads="),
        (lambda state, t: None, "returned None"),
        (lambda state, t: -1, "propensity is -1"),
    ],
)
def test_a_faulty_python_propensity(law, message):
    model = build({"A": 1, "B": 0}, ("0 -> A", {"propensity": law, "reads": ["A"]}))
    with pytest.raises(dc.SimulationError, match=message):
        dc.simulate(model, 1)
    with pytest.raises(dc.ModelError, match="'0 -> A' is a Python callable"):
        dc.simulate(model, 1, engine="compiled")
