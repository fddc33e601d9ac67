import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_counts


class Nested(dc.Clock):
    def __init__(self, a, b):
        self.parts = {"scales": [(a, 1.0)], "inner": dc.Gamma(b)}

    def sample(self, rng, size):
        return self.parts["scales"][0][0] * self.parts["inner"].sample(rng, size)


class Ramp(dc.Clock):
    def __init__(self, slope):
        self.slope = slope

    def after_binding(self):
        if self.slope > 100:
            raise ValueError(f"the slope is {self.slope}.")

    def hazard(self, age):
        return self.slope * age


def own(value):
    return dc.Parameter(value) if isinstance(value, str) else value


BUILT_IN = {
    "exponential": lambda a, b: dc.Exponential(mean=a),
    "deterministic": lambda a, b: dc.Deterministic(mean=a),
    "gamma": lambda a, b: dc.Gamma(a, mean=b, memory="restart"),
    "weibull": lambda a, b: dc.Weibull(a, mean=b),
    "lognormal": lambda a, b: dc.LogNormal(a, mean=b),
    "empirical": lambda a, b: dc.Empirical([1, a, 3], mean=b),
    "unscaled": lambda a, b: dc.Empirical([1, a, b], mean=None),
    "rescaled scipy": lambda a, b: dc.FromScipy(stats.gamma(2), mean=b),
    "scipy": lambda a, b: dc.FromScipy(stats.gamma(a, scale=own(b)), mean=None),
    "replay": lambda a, b: dc.Replay([a, 0.3, b]),
    "hazard": lambda a, b: dc.FromHazard(f"{a} + ({b}) * age"),
}
CLOCKS = BUILT_IN | {"nested": lambda a, b: Nested(own(a), own(b)), "ramp": lambda a, b: Ramp(own(a))}


def everywhere(clock, **parameters):
    model = build(
        {"A": 5, "B": 0, "C": 0, "D": 0},
        ("0 -> A", {"rate": 2, "clock": clock}),
        ("A -> B", {"lifetime": clock}),
        ("B -> C", {"rate": 1, "delay": clock}),
        ("C -> A", {"rate": 1, "stages": [(clock, "0"), (clock, "A")]}),
        **parameters,
    )
    model.add_trigger("C > 0", assign={"D": "D + 1"}, delay=clock)
    model.set_ages("A", 0.1)
    return model


def times(model, **options):
    return dc.trace(model, 8, seed=3, **options)["time"].tolist()


@pytest.mark.parametrize("kind", CLOCKS)
def test_parameters_give_the_path_of_their_values(kind, engine):
    expected = times(everywhere(CLOCKS[kind](1.5, 0.75)), engine="simpy")
    model = everywhere(CLOCKS[kind]("a", "b / 2"), a=7, b="a")
    assert len(expected) > 20
    assert times(model, parameters={"a": 1.5}, engine=engine) == expected


@pytest.mark.parametrize("kind", CLOCKS)
def test_include_renames_and_shares_them(kind):
    host = dc.Model()
    host.add_parameters(a=9, b=9, common=0.75)
    host.include(everywhere(CLOCKS[kind]("a", "b"), a=7, b=7), prefix="cell", share={"b": "common"})
    expected = times(everywhere(CLOCKS[kind](1.5, 0.75)), engine="simpy")
    assert times(host, parameters={"cell.a": 1.5}, engine="simpy") == expected
    assert "cell.a" in repr(host) or "common" in repr(host.reactions["cell.0 -> A"].clock)


@pytest.mark.parametrize("kind", BUILT_IN)
def test_they_are_saved(kind, tmp_path):
    model = everywhere(BUILT_IN[kind]("a", "b / 2"), a=2, b=1)
    with pytest.warns(UserWarning):
        dc.save_model(model, tmp_path / "model.xml")
    loaded = dc.load_model(tmp_path / "model.xml")
    assert repr(loaded) == repr(model)
    options = {"parameters": {"a": 1.5}, "engine": "simpy"}
    assert times(loaded, **options) == times(model, **options)


def test_other_tools_see_the_mean_of_a_hazard(tmp_path):
    with pytest.warns(UserWarning):
        dc.save_model(build({"A": 1}, ("A -> 0", {"lifetime": dc.FromHazard("k")}), k=8), tmp_path / "m.xml")
    assert "0.125" in (tmp_path / "m.xml").read_text().partition("<kineticLaw>")[2]


@pytest.mark.parametrize(
    "options", [{"engine": "compiled"}, {"engine": "simpy"}, {"method": "next_reaction"}]
)
def test_a_sweep_reaches_a_clock(options):
    model = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": dc.Exponential(mean="m")}), m=1)
    counts = dc.simulate(model, [6], runs=200, seed=1, workers=1, sweep={"m": [1, 3]}, **options)["X"]
    assert_counts(counts[0], stats.poisson(6))
    assert_counts(counts[1], stats.poisson(2))


def test_a_sweep_reaches_a_clock_in_a_worker():
    model = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": dc.Deterministic(mean="m")}), m=1)
    with ThreadPoolExecutor(1) as pool:
        result = dc.simulate(model, [6.5], runs=2, sweep={"m": [1, 3]}, engine="simpy", executor=pool)
    assert result["X"].ravel().tolist() == [6, 6, 2, 2]


def test_a_parameter_makes_a_clock_fast(engine):
    fast = [
        (f"V -> {x}", {"rate": rate, "clock": dc.Exponential(mean="m")}) for x, rate in (("B", 3), ("C", 7))
    ]
    model = build({"V": 0, "B": 0, "C": 0}, ("0 -> V", {"rate": 1e-6}), *fast, m=1)
    result = dc.simulate(model, [1e7], runs=200, seed=1, workers=1, parameters={"m": 1e-11}, engine=engine)
    assert_counts(result["B"], stats.poisson(3))


def test_next_gap_gets_them_too():
    class Steady(dc.Clock):
        gap = dc.Parameter("k")  # An attribute of the class will do.

        def next_gap(self, rng, state, t, history):
            return self.gap

    assert times(build({"X": 0}, ("0 -> X", {"rate": 1, "clock": Steady()}), k=3)) == [3, 6]


@pytest.mark.parametrize(
    ("clock", "k", "problem"),
    [
        (dc.Gamma("k - 1"), 1, r"Gamma\(shape='k - 1'\): Gamma has shape=0.0"),
        (dc.Gamma(2, mean="k"), math.inf, "mean=inf"),
        (dc.Weibull("k"), 0.001, "shape=0.001"),
        (dc.Replay([1, "k"]), -1, r"gaps=\[1.0, -1.0\]"),
        (stats.uniform("k"), -1, "values from -1.0 up"),
        (Nested(1, "k"), -2, "shape=-2.0"),
        (Ramp(dc.Parameter("k")), 101, r"Ramp\(slope=Parameter\('k'\)\): the slope is 101"),
        (dc.Gamma("kk"), 1, "unknown name 'kk'. Did you mean 'k'"),
        (dc.Gamma("k * A"), 1, "reads the species 'A'"),
    ],
)
def test_bad_values_are_named(clock, k, problem):
    model = build({"A": 1}, ("A -> 0", {"rate": 1, "delay": clock}), k=5)
    with pytest.raises(dc.ModelError, match=f"reaction 'A -> 0': delay.*{problem}"):
        dc.simulate(model, 1, parameters={"k": k})


@pytest.mark.parametrize("use", [lambda k: 1 / k, math.gamma, lambda k: k > 0, lambda k: np.ones(2) * k])
def test_a_parameter_has_no_value_before_a_run(use):
    with pytest.raises(dc.ModelError, match="no value until a run starts"):
        use(dc.Parameter("k"))


def test_an_assignment_does_not_reach_a_clock_and_says_so():
    def model(name):
        made = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": dc.Deterministic(mean=name)}), k=3, k0="k")
        made.add_trigger("t >= 1", assign={"k": 1})
        return made

    with pytest.warns(UserWarning, match="reads 'k' once, at the start"):
        assert times(model("k"), engine="simpy") == [1, 3, 6]
    with warnings.catch_warnings(action="error"):
        assert times(model("k0"), engine="simpy") == [1, 3, 6]
