import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import des_chem as dc
from des_chem.clocks import tabulation
from des_chem.clocks.base import table_of
from des_chem.clocks.conditioning import survival
from tests.marks import slow_on_simpy
from tests.models import build
from tests.stats import assert_counts, assert_share


class ByHazard(dc.Clock):
    def __init__(self, function, breakpoints=()):
        self.function, self.breakpoints = function, breakpoints

    def hazard(self, age):
        return self.function(age)


class BySurvival(dc.Clock):
    def __init__(self, function):
        self.function = function

    def survival(self, age):
        return self.function(age)


LEVELS = np.append(np.geomspace(1e-12, 1, 3000), np.linspace(1, 25, 3000))
GAMMA = stats.gamma(3)
# Each clock, and its exact cumulative hazard.
EXACT = {
    "constant": (dc.FromHazard(2), lambda a: 2 * a),
    "singular": (dc.FromHazard("0.1 * age^-0.9"), lambda a: a**0.1),
    "nanoseconds": (dc.FromHazard("2e18 * age"), lambda a: 1e18 * a * a),
    "decades": (dc.FromHazard("2e-18 * age"), lambda a: 1e-18 * a * a),
    "jumps": (
        ByHazard(lambda a: np.select([a < 1.3, a < 2.1], [0, 0.2], 5)),
        lambda a: 0.2 * np.clip(a - 1.3, 0, 0.8) + 5 * np.maximum(a - 2.1, 0),
    ),
    "peak": (
        ByHazard(lambda a: 0.1 + stats.norm.pdf(a, 5.3, 0.001)),
        lambda a: 0.1 * a + special.ndtr((a - 5.3) / 0.001),
    ),
    "declared needle": (
        ByHazard(lambda a: 0.1 + stats.norm.pdf(a, 5.3, 1e-6), [5.3]),
        lambda a: 0.1 * a + special.ndtr((a - 5.3) / 1e-6),
    ),
    "needle": (
        dc.FromHazard("0.1 + 1e6 / sqrt(2 * pi) * exp(-((age - 5.3) * 1e6)^2 / 2)"),
        lambda a: 0.1 * a + special.ndtr((a - 5.3) * 1e6),
    ),
    "window": (
        dc.FromHazard("0.1 + 1e4 * (5 < age < 5.0001)"),
        lambda a: 0.1 * a + 1e4 * np.clip(a - 5, 0, 5.0001 - 5),
    ),
    "heavy tail": (dc.FromHazard("0.3 / (1 + age)"), lambda a: 0.3 * np.log1p(a)),
    "bounded": (dc.FromHazard("0.1 / (3.3 - age)"), lambda a: -0.1 * np.log1p(-a / 3.3)),
    "wall": (dc.FromHazard("piecewise(0.1, age < 2, inf)"), lambda a: np.where(a < 2, 0.1 * a, np.inf)),
    "finite integral": (dc.FromHazard("age^2 * exp(-age)"), lambda a: 2 * special.gammainc(3, a)),
    "overflows": (dc.FromHazard("exp(age) / (1 + exp(age))^2"), lambda a: np.tanh(a / 2) / 2),
    "periodic": (dc.FromHazard("1 + sin(7 * age)"), lambda a: a + 2 * np.sin(3.5 * a) ** 2 / 7),
    "noisy tail": (ByHazard(lambda a: GAMMA.pdf(a) / (1 - GAMMA.cdf(a))), lambda a: -GAMMA.logsf(a)),
    "1 - cdf": (BySurvival(lambda a: 1 - GAMMA.cdf(a * 1e9)), lambda a: -GAMMA.logsf(a * 1e9)),
    "uniform": (BySurvival(lambda a: 1 - a / 3), lambda a: -np.log1p(-a / 3)),
    "cured": (BySurvival(lambda a: 0.3 + 0.7 * np.exp(-a)), lambda a: -np.log1p(0.7 * np.expm1(-a))),
}


def assert_inverts(clock, exact):
    ages = table_of(clock).ages_at(LEVELS)
    ends, ages = np.isfinite(ages), np.minimum(ages, 1e100)
    with np.errstate(all="ignore"):
        before, after = (
            np.nan_to_num(np.exp(-exact(a))) for a in (ages * (1 - 2e-15), ages * (1 + 2e-15) + 1e-60)
        )
    assert (np.exp(-LEVELS) <= before + 1e-9).all()
    assert (np.exp(-LEVELS) >= after - 1e-9)[ends].all()


@pytest.mark.parametrize("name", EXACT)
def test_the_inverse_meets_its_tolerance(name):
    assert_inverts(*EXACT[name])


def test_that_comparison_sees_a_small_error():
    with pytest.raises(AssertionError):
        assert_inverts(dc.FromHazard(2 + 2e-8), lambda a: 2 * a)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.1, 30), st.floats(-9, 9))
def test_any_weibull_at_any_scale(shape, exponent):
    scale = 10**exponent
    clock = ByHazard(lambda a: shape / scale * (a / scale) ** (shape - 1))
    assert_inverts(clock, lambda a: (a / scale) ** shape)
    ages = scale * np.array([0.01, 0.7, 1, 1.1])
    assert survival(clock, ages) == pytest.approx(np.exp(-((ages / scale) ** shape)), abs=1e-9)


def test_jumps_of_a_survival_are_exact_atoms():
    waits = BySurvival(stats.poisson(3).sf).sample(np.random.default_rng(1), 20_000)
    assert (waits % 1 == 0).all()
    assert_counts(waits.astype(int), stats.poisson(3))


@pytest.mark.parametrize(
    ("clock", "problem"),
    [
        (dc.FromHazard("1 - age"), "hazard is negative, -0.125 at age 1.125"),
        (dc.FromHazard("sqrt(1 - age)"), "hazard is nan at age 1"),
        (dc.FromHazard("1 / age"), "no finite integral"),
        (dc.FromHazard("age * A"), "reads the species 'A'"),
        (dc.FromHazard("age * t"), "reads the time"),
        (dc.FromHazard("agee"), "unknown name 'agee'"),
        (BySurvival(GAMMA.cdf), "survival rises from"),
        (BySurvival(lambda a: np.exp(np.where(a < 1, -a, -a / 2))), "survival rises from 0.36.* to 0.60"),
        (BySurvival(lambda a: 2 * np.exp(-a)), "survival is 2 .*between 0 and 1"),
        (BySurvival(lambda a: np.exp(-a).astype("float32")), "too rough"),
        (ByHazard(lambda a: 1 if a < 1 else 2), "array of ages"),
        (ByHazard(lambda a: a[:2]), "a number for each"),
    ],
)
def test_a_faulty_law_is_named(clock, problem):
    with pytest.raises(dc.ModelError, match=f"reaction 'A -> 0': lifetime.*{problem}"):
        dc.simulate(build({"A": 1}, ("A -> 0", {"lifetime": clock})), 1, engine="simpy")


def test_one_table_serves_all_runs_until_the_hazard_changes(monkeypatch):
    made, tabulate, rate = [], tabulation.tabulate, [1.0]
    monkeypatch.setattr(tabulation, "tabulate", lambda *args: made.append(args) or tabulate(*args))
    model = build({"A": 50}, ("A -> 0", {"lifetime": ByHazard(lambda a: rate[0])}))
    for expected in (1, 2):
        for seed in (1, 2):
            result = dc.simulate(model, [1], runs=100, seed=seed, workers=1)
        assert len(made) == expected
        assert result.engine == "compiled"
        assert_counts(result["A"], stats.binom(50, math.exp(-rate[0])))
        rate[0] = 0.5


def test_a_table_stays_out_of_pickles():
    clock = dc.FromHazard("age")
    clock.sample(np.random.default_rng(0), 3)
    assert len(pickle.dumps(clock)) < 1000


def test_a_hazard_can_read_a_table(engine):
    model = build({"A": 100}, ("A -> 0", {"lifetime": dc.FromHazard("k * mortality(age)")}), k=2)
    model.add_table("mortality", [0, 1, 1.00001], [0.1, 1e4, 0.2], interpolation="step")
    counts = dc.simulate(model, [2], runs=100, seed=1, workers=1, engine=engine)["A"]
    assert_counts(counts, stats.binom(100, math.exp(-2 * (0.1 + 0.1 + 0.2 * 0.99999))))


def ending_or_not():
    """Each wait ends with probability 1 − 1/e."""
    wait = dc.FromHazard("k * exp(-k * age)")
    model = build(
        {"Gaps": 0, "A": 10, "B": 10, "C": 0, "D": 0, "Restarts": 0},
        ("0 -> Gaps", {"rate": "1 + A", "clock": wait}),
        ("A -> 0", {"lifetime": wait}),
        ("B -> C", {"rate": 5, "delay": wait}),
        ("0 -> Restarts", {"rate": "mod(t, 10) < 5", "clock": dc.FromHazard("exp(-age)", memory="restart")}),
        k=2,
    )
    model.add_trigger("t > 1", assign={"D": 1}, delay=wait)
    return model


@slow_on_simpy
def test_waits_that_never_end(engine):
    result, chance = (
        dc.simulate(ending_or_not(), [30], runs=200, seed=1, workers=1, engine=engine),
        1 - 1 / math.e,
    )
    assert_counts(result["Gaps"], stats.geom(1 - chance, loc=-1))
    assert_counts(result["A"], stats.binom(10, 1 - chance))
    assert_counts(result["C"], stats.binom(10, chance))
    assert_share(result["D"] == 1, chance)


@pytest.mark.parametrize("seed", range(6))
def test_they_give_one_path_which_passes_its_check(seed):
    model = ending_or_not()
    first, second = (dc.trace(model, 30, seed=seed, engine=engine) for engine in ("simpy", "compiled"))
    assert first.equals(second)
    assert dc.check_trace(model, first)


@pytest.mark.parametrize("runs", [3, 40])
def test_the_vector_kernel_and_the_methods_take_an_endless_gap(runs):
    wait = dc.FromHazard("exp(-age)")
    model = build({"A": 5}, ("A -> 0", {"rate": 1, "clock": wait}), ("0 -> A", {"rate": 1, "clock": wait}))
    expected = dc.simulate(model, 20, runs=runs, seed=1, workers=1, engine="simpy")["A"]
    for options in ({"engine": "compiled"}, {"method": "next_reaction"}):
        assert np.array_equal(dc.simulate(model, 20, runs=runs, seed=1, workers=1, **options)["A"], expected)


def test_internal_time_runs_on_in_an_endless_gap():
    model = build({"X": 0}, ("0 -> X", {"rate": "piecewise(2, t < 1, 3)", "clock": dc.FromHazard(0)}))
    simulation = dc.Simulation(model, seed=1)
    simulation.run(2)
    clock = simulation.clocks["0 -> X"]
    assert (clock.internal_time, clock.next_firing) == (pytest.approx(5), math.inf)
