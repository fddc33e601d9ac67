"""The master equation gives known distributions within its own bound, and agrees with simulation."""

import math
import pickle
import random

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import des_chem as dc
from tests import known_answers
from tests.models import build
from tests.stats import assert_counts


def assert_exact(model, time, name, distribution, **options):
    exact = dc.master_equation(model, [time / 3, time], **options)
    found = exact.marginal(name)[-1]
    counts = np.arange(len(found) + 500)
    truth = distribution.pmf(counts) if hasattr(distribution, "pmf") else distribution
    size = max(len(found), len(truth))
    missed = abs(np.pad(found, (0, size - len(found))) - np.pad(truth, (0, size - len(truth)))).sum()
    assert missed <= exact.error + 1e-12 <= options.get("tolerance", 1e-6) + 1e-12
    return exact


def births(propensity, decay=0, **options):
    return build({"X": 0}, ("0 -> X", {"propensity": propensity, **options}), ("X -> 0", {"rate": decay}))


def test_row_50_schlogl():
    model = build(
        {"X": 250},
        ("2 X -> 3 X", {"rate": 0.03}),
        ("3 X -> 2 X", {"rate": 1e-4}),
        ("0 -> X", {"rate": 200}),
        ("X -> 0", {"rate": 3.5}),
    )
    exact = dc.master_equation(model, [4])
    assert exact.mean("X")[0] == pytest.approx(309.885, abs=5e-4)
    assert exact.std("X", 4) == pytest.approx(216.009, abs=5e-4)
    assert exact.marginal("X")[0, 250:].sum() == pytest.approx(0.486256, abs=5e-7)
    assert exact.error < 1e-6


@pytest.mark.parametrize("tolerance", [0.1, 1e-3, 1e-10])
def test_the_error_is_a_bound_at_any_tolerance(tolerance):
    exact = assert_exact(births(200, 1), 3, "X", stats.poisson(200 * -math.expm1(-3)), tolerance=tolerance)
    assert exact.marginal("X").shape[0] == 2


@pytest.mark.parametrize(
    ("propensity", "decay", "time", "mean"),
    [
        pytest.param("2*t", 0, 2, 4, marks=pytest.mark.slow),
        ("10*(1 + sin(t))", 1, 5, 10 + 5 * (math.sin(5) - math.cos(5)) - 5 * math.exp(-5)),
        ("100*(5.2 < t < 5.3)", 0, 10, 10),
        ("100*exp(-((t - 61.3)/0.05)^2)", 0, 100, 5 * math.sqrt(math.pi)),
        pytest.param("exp(-t)", 0, 1e6, 1, marks=pytest.mark.slow),
        ("50*(mod(t, 24) < 0.1)", 0, 100, 25),
        pytest.param("1e6*(1 + t)", 1e6, 1, 2 - 1e-6, marks=pytest.mark.slow),
        pytest.param("3e7", 1e7, 100, 3, marks=pytest.mark.slow),
    ],
)
def test_rates_in_time_and_stiff_ones(propensity, decay, time, mean):
    assert_exact(births(propensity, decay), time, "X", stats.poisson(mean))


def test_a_rate_that_does_not_separate():
    exact = dc.master_equation(build({"A": 3}, ("A -> 0", {"propensity": "A/(A + t)"})), [4])
    assert exact.marginal("A", 4) == pytest.approx([0.304762, 0.366440, 0.250081, 0.078717], abs=1e-6)


@pytest.mark.slow
def test_python_propensities():
    pulse = births(lambda state, t: 1e4 * (0.52 < t < 0.521), reads=["t"], breakpoints=[0.52, 0.521])
    assert_exact(pulse, 1, "X", stats.poisson(10))
    decay = build(
        {"A": 9}, ("A -> 0", {"propensity": lambda s, t: s["k"] * s["A"], "reads": ["A", "k"]}), k=2
    )
    assert_exact(decay, 1, "A", stats.binom(9, math.exp(-2)))


def test_exponential_waits_outcomes_and_a_delay_of_zero():
    model = build(
        {"I": "N", "R": 0, "X": 0},
        ("I -> 0", {"lifetime": dc.Exponential(mean="period"), "outcomes": {"R": 3, "0": 1}}),
        ("0 -> X", {"rate": 6, "clock": dc.Exponential(mean=3), "delay": "tau"}),
        **{"N": 5, "period": 1, "tau": 0},
    )
    changed = {"parameters": {"period": 2, "N": 20}}
    assert_exact(model, 2, "R", stats.binom(20, 0.75 * -math.expm1(-1)), **changed)
    assert_exact(model, 2, "X", stats.poisson(4), initial={"I": 0})


@pytest.mark.slow
def test_bursts():
    assert_exact(known_answers.bursts(), 40, "P", stats.nbinom(2, 1 / 6))


def test_triggers_in_time():
    assert_exact(known_answers.switched_on(), 10, "X", stats.poisson(50))
    model = births(40)
    model.add_trigger("mod(t, 1) == 0", assign={"X": "binomial(X, 0.5)"})
    assert_exact(model, 3, "X", stats.poisson(35))


def test_a_trigger_that_stops():
    model = births(2)
    model.add_trigger("X >= 3", stop=True)
    law = stats.poisson(2)
    assert_exact(model, 1, "X", np.array([*law.pmf([0, 1, 2]), law.sf(2)]))


def test_a_queue_with_immediate_starts():
    model = build(
        {"Queue": 5, "Idle": 1, "Busy": 0},
        ("0 -> Queue", {"rate": 0.5}),
        ("Queue + Idle -> Busy", {"immediate": True}),
        ("Busy -> Idle", {"rate": 1}),
    )
    model.add_observable("inside", "Queue + Busy")
    assert_exact(model, 400, "inside", stats.geom(0.5, loc=-1))
    assert dc.master_equation(model, [0]).marginal("Queue").tolist() == [[0, 0, 0, 0, 1]]


def test_observables_and_what_is_recorded():
    model = births(3, 1, name="birth")
    model.add_observable("born", "firings(birth)")
    model.add_observable("scaled", "X / (1 + t)")
    model.add_observable("area", "integral(X)")
    exact = assert_exact(model, 2, "born", stats.poisson(6))
    assert exact.names == ["X", "born", "scaled"]
    assert exact.mean("scaled", 2) == pytest.approx(-math.expm1(-2), rel=1e-6)
    assert exact.var("X", 2) == pytest.approx(-3 * math.expm1(-2), rel=1e-5)
    assert dc.master_equation(model, [2], record=["X"]).states < exact.states / 2
    with pytest.raises(ValueError, match=r"'scaled' takes the value .* no count"):
        exact.marginal("scaled")
    with pytest.raises(dc.ModelError, match="'area' has an integral"):
        dc.master_equation(model, 1, record=["area"])
    with pytest.raises(KeyError, match="Did you mean 'born'"):
        exact.mean("burn")


def with_trigger(condition, **options):
    model = births(1)
    model.add_parameters(k=1)
    model.add_trigger(condition, name="it", **options)
    return model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (births(1, delay=2, name="it"), "'it' has a delay, so the model is not Markov"),
        (births(1, clock=dc.Gamma(2), name="it"), "'it' has a clock"),
        (build({"A": 1}, ("A -> 0", {"lifetime": 1, "name": "it"})), "'it' has a lifetime"),
        (build({"A": 1}, ("A -> 0", {"rate": "age(A)", "name": "it"})), "'it' reads an age"),
        (births(1, outcomes={"X": "t", "0": 1}, name="it"), "reaction 'it' read the time"),
        (with_trigger("X > 1", assign={"k": 2}, delay=1), "trigger 'it' has a delay"),
        (with_trigger("X > t", assign={"k": 2}), "both the time and a value that changes"),
        (with_trigger("X > 1", assign={"k": "t"}), "'it' reads the time"),
        (with_trigger("X > 1", assign={"k": "normal()"}), "'it' draws from normal"),
        (with_trigger("X > 1", assign={"X": "X / 3"}), "'it' gives X an impossible value at X = 2"),
        (births("2.5 - X", name="it"), "'it' has a negative or undefined propensity at X = 3"),
        (births("1 - t", name="it"), "'it' has the rate -"),
        (build({"A": 1}, ("A -> 0", {"propensity": 1, "name": "it"})), "'it' fires without its reactants"),
        (build({"A": 1}, ("A -> A", {"immediate": True, "name": "it"})), "'it' never settles"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(model, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.master_equation(model, 3)


def test_too_many_states_are_refused():
    with pytest.raises(dc.ModelError, match=r"more than 50 states by t = .* max_states=50"):
        dc.master_equation(births(100), 3, max_states=50)
    wide = build(dict.fromkeys("ABCD", 0), *[(f"0 -> {name}", {"rate": 500}) for name in "ABCD"])
    with pytest.raises(dc.ModelError, match=r"more than 500,000 states .a few runs suggest"):
        dc.master_equation(wide, 10)


def test_files_and_the_plot(tmp_path):
    model = births(5, 1)
    exact = pickle.loads(pickle.dumps(dc.master_equation(model, [1, 2])))
    exact.save(tmp_path / "exact.nc")
    exact.save(tmp_path / "exact.csv")
    with xr.open_dataset(tmp_path / "exact.nc") as saved:
        xr.testing.assert_equal(saved, exact.to_xarray())
        assert (saved.format_version, saved.error) == (1, exact.error)
    again = dc.load_result(tmp_path / "exact.nc")
    xr.testing.assert_allclose(again.to_xarray(), exact.to_xarray(), rtol=1e-13, atol=0)
    assert repr(again) == repr(exact) and np.array_equal(again.marginal("X"), exact.marginal("X"))
    table = pd.read_csv(tmp_path / "exact.csv").query("time == 2")
    assert table["probability"].to_numpy() == pytest.approx(exact.marginal("X", 2))
    ax = exact.plot("X", ax=dc.simulate(model, [2], runs=50, seed=1).plot_histogram("X"), c="red")
    counts, chances = ax.lines[0].get_data()
    assert chances == pytest.approx(stats.poisson.pmf(counts, -5 * math.expm1(-2)), abs=1e-7)
    assert ax.patches
    pyplot.close("all")


def tangle(seed):
    """A few molecules, with immediate reactions and triggers that set each other off."""
    rng = random.Random(seed)
    model = build({"A": 2, "B": 1, "C": 0}, ("A -> B", {"rate": "k"}), ("B -> C", {"rate": 1}), k=1)
    model.add_reaction("C -> 0", rate=1, outcomes={"A": "1 + B", "B": 1})
    for equation in rng.sample(["2 B -> A + C", "B + C -> 2 A", "2 C -> 2 A"], rng.randint(0, 3)):
        model.add_reaction(
            equation, immediate=True, weight=rng.choice([1, "1 + A"]), priority=rng.randint(0, 1)
        )
    for _ in range(rng.randint(1, 4)):
        x, y = rng.sample("ABC", 2)
        model.add_trigger(
            rng.choice([f"{x} >= 2", f"{x} == 0", "B > A", "B > A", "mod(t, 0.5) < 0.25", "t > 1"]),
            rng.choice([{x: y}, {x: f"binomial({x}, 0.5)"}, {"k": f"1 + {x}"}, {x: f"min({y} + 1, 3)"}]),
            stop=rng.random() < 0.1,
            priority=rng.choice([None, 1, 1, x]),
            fire_at_start=rng.random() < 0.5,
            persistent=rng.random() < 0.5,
            values_at=rng.choice(["execution", "trigger"]),
        )
    return model


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 30), marks=pytest.mark.slow)])
def test_triggers_and_immediate_reactions_act_as_in_a_run(seeds):
    compared = 0
    for seed in seeds:
        try:
            exact = dc.master_equation(tangle(seed), [0, 1, 1.5], max_states=300)
        except dc.ModelError:
            continue
        runs = dc.simulate(tangle(seed), exact.times, runs=4000, seed=seed, workers=1)
        for name in "ABC":
            for counts, chances in zip(runs[name].T, exact.marginal(name), strict=True):
                if chances.max() < 0.98:
                    assert_counts(counts, chances)
                    compared += 1
                else:
                    assert np.mean(counts == chances.argmax()) > 0.97
    assert compared > 3 * len(seeds)
