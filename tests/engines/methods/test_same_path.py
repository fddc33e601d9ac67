"""Gibson and Bruck's method, and the benchmark's Algorithm 7, follow the default's path."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem.engines.methods.system import System
from des_chem.ensembles import choice
from tests.models import build

PAPER = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "paper.py"))
CLOCKS = [None, None, dc.Gamma(3), dc.Weibull(0.7, memory="restart"), dc.Exponential(memory="restart")]


def assert_same(found, expected):
    assert found.drop(columns="time").equals(expected.drop(columns="time"))
    np.testing.assert_allclose(found["time"], expected["time"], rtol=1e-9)


@st.composite
def networks(draw):
    def side(most):
        return st.lists(st.sampled_from("ABC"), max_size=most).map(lambda names: " + ".join(names) or "0")

    options = st.fixed_dictionaries({"rate": st.floats(0.1, 3), "clock": st.sampled_from(CLOCKS)})
    equations = st.tuples(side(3), side(1)).filter(lambda sides: sides != ("0", "0")).map(" -> ".join)
    counts = {name: draw(st.integers(0, 4)) for name in "ABC"}
    reactions = draw(st.lists(st.tuples(equations, options), min_size=1, max_size=5))
    return build(counts, ("0 -> A", {"rate": 2}), *reactions)


@settings(max_examples=40)
@given(networks(), st.integers(0, 1000))
def test_next_reaction_on_random_networks(model, seed):
    assert_same(
        dc.trace(model, 5, seed=seed, method="next_reaction"), dc.trace(model, 5, seed=seed, engine="simpy")
    )


def test_next_reaction_with_a_hub():
    reactions = [(f"H -> H + X{n}", {"rate": 0.1}) for n in range(40)]
    model = build({"H": 0} | {f"X{n}": 0 for n in range(40)}, ("0 <-> H", {"rate": (1, 1)}), *reactions)
    assert_same(
        dc.trace(model, 40, seed=1, method="next_reaction"), dc.trace(model, 40, seed=1, engine="simpy")
    )


@pytest.mark.parametrize(("memory", "first", "discards"), [("resume", 2.4, 0), ("restart", 3.0, 1)])
def test_a_propensity_that_is_zero_for_a_while(memory, first, discards):
    """G is absent from t = 0.6 to 2."""
    model = build(
        {"G": 1, "X": 0},
        ("G -> 0", {"rate": 1, "clock": dc.Replay([0.6, 99])}),
        ("0 -> G", {"rate": 1, "clock": dc.Replay([2, 99])}),
        ("G -> G + X", {"rate": 1, "clock": dc.Deterministic(memory=memory)}),
    )
    assert dc.trace(model, 3.1, method="next_reaction")["time"].tolist() == pytest.approx([0.6, 2, first])
    assert dc.simulate(model, 3.1, method="next_reaction").discards == discards


@pytest.mark.parametrize("variant", ["algorithm_7", "lazily"])
@pytest.mark.parametrize(("model", "until"), [(PAPER["example_1"](), 1), (PAPER["example_2"](2), 12)])
def test_the_benchmarks_algorithm_7(variant, model, until, monkeypatch):
    expected = dc.trace(model, until, seed=1, engine="simpy")
    monkeypatch.setattr(choice, "_algorithm", lambda method, network: partial(System, PAPER[variant]))
    assert len(expected) > 900
    assert_same(dc.trace(model, until, seed=1, method="the benchmark's"), expected)


def test_the_benchmark_does_the_same_work_with_every_method():
    model = PAPER["example_1"]()
    methods = PAPER["METHODS"] | {"replay": PAPER["bookkeeping"](model, 1.0, 5)}
    for rows in PAPER["measure"](methods, [model], 1.0, 5)[0].values():
        # Twice the 500 initiations, less 26 still in flight, with a standard error of 11.
        assert rows[:, 1].mean() == pytest.approx(974, abs=50)
