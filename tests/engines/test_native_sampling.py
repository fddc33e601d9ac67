"""Clocks that state a recipe are drawn in the kernel, to the same bits as in Python."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem.engines.compiled import recipes, sampling
from des_chem.network.build import network_of
from tests.models import build

BUILT_IN = [dc.Exponential(mean=2), dc.Deterministic(mean=0.3), dc.Gamma(0.4), dc.Gamma(3, mean=2)]
BUILT_IN += [dc.Weibull(2), dc.LogNormal(1.5, mean=0.1)]


class ByRecipe(dc.Clock):
    def __init__(self, law, *arguments):
        self.law, self.arguments = law, arguments

    def sample(self, rng, size):
        return 0.7 * getattr(rng, self.law)(*self.arguments, size)

    def recipe(self):
        return self.law, self.arguments, 0.7


OWN = [ByRecipe(law, *(1.5, 2.5)[:count]) for law, count in recipes._ARGUMENTS.items()]


def renewal(clock, **parameters):
    return build({"X": 0}, ("0 -> X", {"rate": 1, "clock": clock}), **parameters)


def firings(model, engine, until=60, **options):
    return dc.trace(model, until, engine=engine, **options)["time"].tolist()


@pytest.fixture
def no_python(monkeypatch):
    monkeypatch.setattr(sampling.Streams, "sample", lambda *_: pytest.fail("Python was asked to sample"))


@pytest.mark.parametrize("clock", BUILT_IN + OWN, ids=lambda clock: getattr(clock, "law", repr(clock)))
def test_the_kernel_draws_what_python_does(clock, no_python):
    model = renewal(clock)
    assert not network_of(model).samples_in_python
    assert firings(model, "compiled", seed=1) == firings(model, "simpy", seed=1) != []


@settings(max_examples=25)
@given(seed=st.integers(0, 2**70), run=st.integers(0, 2**32 - 1))
def test_any_seed_and_run(seed, run):
    model = renewal(dc.Gamma(2))
    assert firings(model, "compiled", 5, seed=seed, run=run) == firings(model, "simpy", 5, seed=seed, run=run)


def test_parameters_reach_the_recipe_on_either_kernel(no_python):
    model = renewal(dc.Gamma("shape", mean="period"), shape=2, period=1)
    for options in ({"sweep": {"period": [0.5, 2]}}, {"per_run": {"shape": np.linspace(0.2, 5, 20)}}):
        ours, python = (
            dc.simulate(model, 30, runs=20, seed=1, engine=engine, **options)["X"]
            for engine in ("compiled", "simpy")
        )
        assert np.array_equal(ours, python)


def test_a_run_goes_on_from_a_snapshot(no_python):
    model = renewal(dc.Weibull(2))
    past = dc.simulate(model, [37], runs=3, seed=1, snapshot=True).snapshot
    unbroken = dc.simulate(model, np.arange(38, 90), runs=3, seed=1)
    assert np.array_equal(dc.simulate(model, np.arange(38, 90), start=past)["X"], unbroken["X"])


def test_a_subclass_that_samples_otherwise_has_no_recipe():
    class Doubled(dc.Gamma):
        def sample(self, rng, size):
            return 2 * super().sample(rng, size)

    model = renewal(Doubled(2))
    assert network_of(model).samples_in_python
    assert firings(model, "compiled", seed=1) == firings(model, "simpy", seed=1)


@pytest.mark.parametrize("recipe", [("gamma", (2.0, 1.0), 3.0), ("zipf", (2.0,), 1.0), ("gamma", (-1, 1), 1)])
def test_a_recipe_that_is_not_what_sample_does_is_left_unused(recipe):
    class Mistaken(dc.Clock):
        def sample(self, rng, size):
            return rng.gamma(2, 1, size)

        def recipe(self):
            return recipe

    model = renewal(Mistaken())
    assert firings(model, "compiled", seed=1) == firings(model, "simpy", seed=1)


def test_python_draws_if_numpy_hides_its_functions(monkeypatch):
    monkeypatch.setattr(recipes, "_function", lambda law: 0)
    monkeypatch.setattr(recipes, "_trusted", {})
    model = renewal(dc.Gamma(2))
    assert firings(model, "compiled", seed=1) == firings(model, "simpy", seed=1)


def test_a_value_that_is_no_wait_is_reported(engine):
    with pytest.raises(dc.SimulationError, match=r"returned -0\.\d+\. Each value must be finite"):
        dc.simulate(renewal(ByRecipe("uniform", -0.01, 2)), 5000, seed=1, engine=engine)


def test_each_class_has_a_trial_of_its_own():
    class Mistaken(dc.Gamma):
        def recipe(self):
            return "standard_gamma", (self.shape,), 7.0

    for model in (renewal(dc.Gamma(2)), renewal(Mistaken(2))):
        assert firings(model, "compiled", seed=1) == firings(model, "simpy", seed=1)


def test_a_stream_goes_on_after_a_wait_that_overflows():
    """Python draws the block that holds it, and the kernel the next."""
    assert recipes.call_for(dc.Exponential())[0]  # The class passes its trial with an ordinary mean.
    model = build({"X": 100}, ("X -> 0", {"lifetime": dc.Exponential(mean=4e307)}))
    with np.errstate(over="ignore"):
        ours, python = (
            dc.simulate(model, 1e308, runs=40, seed=1, engine=engine, workers=1)["X"]
            for engine in ("compiled", "simpy")
        )
    assert np.array_equal(ours, python)


@pytest.mark.parametrize("nodes", [2, 16, 80])
@pytest.mark.parametrize("has_recipe", [False, True])
def test_what_a_clock_reads_may_change_between_calls(nodes, has_recipe):
    shape = 1.0

    class Reading(dc.Clock):
        def sample(self, rng, size):
            return rng.gamma(shape, 1, size)

        if has_recipe:

            def recipe(self):
                return "gamma", (shape, 1), 1

    model = dc.Model()
    model.include_graph(nx.empty_graph(nodes), node=renewal(Reading()))
    for shape in (1.0, 3.0):  # noqa: B007
        ours, python = (dc.simulate(model, 9, seed=1, engine=engine)["X"] for engine in ("compiled", "simpy"))
        assert np.array_equal(ours, python)
