"""Each draw has the law of numpy's function of that name, on both engines."""

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_uncorrelated

LAWS = {
    "uniform()": stats.uniform(),
    "uniform(-2, 5)": stats.uniform(-2, 7),
    "normal(3, 2)": stats.norm(3, 2),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "exponential(4)": stats.expon(scale=4),
    "gamma(0.1, 3)": stats.gamma(0.1, scale=3),
    "gamma(1)": stats.expon(),
    "gamma(2.5, 2)": stats.gamma(2.5, scale=2),
    "gamma(1e14)": stats.norm(1e14, 1e7),
    "poisson(0.2)": stats.poisson(0.2),
    "poisson(31)": stats.poisson(31),
    "poisson(700)": stats.poisson(700),
    "poisson(1e14)": stats.norm(1e14, 1e7),
    "binomial(7, 0.8)": stats.binom(7, 0.8),
    "binomial(63, 0.5)": stats.binom(63, 0.5),
    "binomial(1000, 0.9)": stats.binom(1000, 0.9),
    "binomial(1e13, 3e-13)": stats.poisson(3),
    "binomial(4e14, 0.5)": stats.norm(2e14, 1e7),
    "geometric(0.2)": stats.geom(0.2),
    "negative_binomial(2.5, 0.3)": stats.nbinom(2.5, 0.3),
}


def drawn(assign, count, engine, **options):
    event = {"rate": 1, "clock": dc.Deterministic(), "assign": assign, **options}
    model = build({}, ("0 -> N", event), x=0, y=0)
    model.add_species({"N": 0})
    return dc.trace(model, count, seed=1, record=["x", "y"], engine=engine)


@pytest.mark.parametrize("draw", LAWS)
def test_law(draw):
    values, law = drawn({"x": draw}, 20_000, "compiled")["x"].to_numpy(), LAWS[draw]
    assert_continuous(values, law) if hasattr(law, "pdf") else assert_counts(values.astype(int), law)
    assert drawn({"x": draw}, 200, "simpy")["x"].tolist() == values[:200].tolist()


@pytest.mark.parametrize(
    ("draw", "value"),
    [
        *[("binomial(0, 0.5)", 0), ("binomial(9, 0)", 0), ("binomial(9, 1)", 9), ("poisson(0)", 0)],
        *[("geometric(1)", 1), ("normal(2, 0)", 2), ("uniform(3, 3)", 3), ("negative_binomial(2, 1)", 0)],
        ("piecewise(1, N > 0, poisson(-1))", 1),
    ],
)
def test_the_edges_of_the_arguments(draw, value, engine):
    assert set(drawn({"x": draw}, 20, engine)["x"]) == {value}


def test_each_written_draw_is_its_own_and_a_named_one_is_shared(engine):
    apart = drawn({"x": "normal() - normal()", "y": "normal()"}, 1500, engine)
    assert_continuous(apart["x"], stats.norm(0, 2**0.5))
    assert_uncorrelated(apart["x"], apart["y"])
    shared = drawn({"x": "n", "y": "m - 2*n"}, 50, engine, draw={"n": "poisson(9)", "m": "3*n"})
    assert shared["x"].equals(shared["y"]) and shared["x"].nunique() > 5


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        ("binomial(N + 0.5, 0.5)", "binomial with n = 1.5. That must be a whole number"),
        ("binomial(N, N + 1)", "binomial with p = 2.0. That must be from 0 to 1"),
        ("poisson(-N)", "poisson with lam = -1.0"),
        ("geometric(N - 1)", "geometric with p = 0.0. That must be above 0"),
        ("normal(0, -N)", "normal with scale = -1.0"),
        ("uniform(N, 0)", "uniform with high = 0.0. That must be finite and at least low"),
    ],
)
def test_impossible_arguments(draw, message, engine):
    with pytest.raises(dc.SimulationError, match=f"reaction '0 -> N' at t = 1: it draws from {message}"):
        drawn({"x": draw}, 2, engine)
