"""Delays, lifetimes and ages in the mean field, against exact solutions."""

import math

import networkx as nx
import numpy as np
import pytest
from numpy import exp
from scipy import integrate, linalg, special, stats

import des_chem as dc
from tests.engines.mean_field.building import births, error, model

slow = pytest.mark.slow
SOURCE = ("0 -> X", {"rate": 10})


def quad(function, low, high, **options):
    return integrate.quad(function, low, high, epsabs=1e-13, epsrel=1e-12, limit=300, **options)[0]


def mortal(wait, **options):
    return model({"X": 100}, ("X -> 0", {"lifetime": wait}), **options)


def epidemic(wait, rate=0.0005):
    return model({"S": 990, "I": 10}, ("S + I -> 2 I", {"rate": rate}), ("I -> 0", {"lifetime": wait}))


def row_2(t):
    return 75 * (1 - exp(-(s := np.maximum(t - 5, 0))) * (1 + s))


def divisions(t, root=2**0.5):
    return 5 / root * ((1 + root) * exp((root - 1) * t) + (root - 1) * exp(-(root + 1) * t))


# A model, its times, and X at those.
CASES = {
    "row 2": (
        model(
            {"T": 0, "X": 0},
            ("T -> T + X", {"rate": 5, "delay": 5, "consume": "completion"}),
            *[
                (equation, {"rate": rate})
                for equation, rate in {"X -> 0": 1, "0 -> T": 15, "T -> 0": 1}.items()
            ],
        ),
        30,
        row_2,
    ),
    "row 17": (births(rate=10, delay=stats.gamma(2)), 3, lambda t: 10 * (t - 2 + exp(-t) * (2 + t))),
    "row 19": (mortal(dc.Gamma(4, mean=4)), 20, lambda t: 100 * stats.gamma(4).sf(t)),
    "row 20": (
        model(
            {"N": 0, "X": 0}, ("0 -> N", {"rate": 20}), ("N -> X", {"lifetime": 2}), ("N -> 0", {"rate": 0.5})
        ),
        5,
        lambda t: 20 / math.e * (t - 2).clip(0),
    ),
    "row 38": (mortal(dc.FromHazard("0.1 + age^2")), 3, lambda t: 100 * exp(-0.1 * t - t**3 / 3)),
    "row 39": (
        model({"I": 10, "X": 0}, ("I -> I + X", {"rate": "3 * age(I) * exp(-age(I))"})),
        2,
        lambda t: 30 * (1 - exp(-t) * (1 + t)),
    ),
    "row 40": (
        model(
            {"X": 100, "E": 0},
            ("X + E -> E", {"rate": "age(X)"}),
            triggers=[("t >= 1", {"assign": {"E": 2}})],
        ),
        2,
        lambda t: 100 * exp(-(t * t - 1).clip(0)),
    ),
    "no delay": (births(rate=10, delay=0), 8, lambda t: 10 * t),
    "stages and what is in flight": (
        model(
            {"A": 0, "X": 0},
            ("0 -> A + X", {"rate": 10, "stages": [(1, "A"), (2, "X")], "in_flight": {0: [0.5], 1: [0.25]}}),
        ),
        [0.2, 0.25, 2.5, 4],
        [0, 1, 2, 12],
    ),
    "skipped completions": (
        model(
            {"A": 100, "X": 0},
            ("A -> X", {"rate": 1, "delay": 5, "consume": "completion", "on_shortage": "skip"}),
        ),
        8,
        lambda t: 100 * (t - 5).clip(0, 1),
    ),
    "completions in flight that are skipped together": (
        model(
            {"A": 2, "X": 0},
            (
                "A -> X",
                {"rate": 0, "delay": 5, "consume": "completion", "on_shortage": "skip", "in_flight": [1] * 5},
            ),
        ),
        [0.5, 1, 3],
        [0, 2, 2],
    ),
    "a delayed peak": (
        births(propensity="exp(-((t - 61.3) / 0.05)^2)", delay=20),
        [100],
        [0.05 * math.sqrt(math.pi)],
    ),
    "a delay that a trigger shortens": (
        model(
            {"X": 0},
            ("0 -> X", {"rate": 10, "delay": "tau"}),
            parameters={"tau": 3},
            triggers=[("t >= 2", {"assign": {"tau": 0.5}})],
        ),
        8,
        lambda t: 10 * ((t - 3).clip(0, 2) + (t - 2.5).clip(0)),
    ),
    "a delay that reads a count": (
        model({"X": 0, "Y": 0}, ("0 -> Y", {"rate": 100}), ("0 -> X", {"rate": 10, "delay": "1 + Y / 100"})),
        8,
        lambda t: 5 * (t - 1).clip(0),
    ),
    "delays that end together": (births(rate=10, delay="2 - mod(t, 2)"), [1.9, 2, 3, 4.1], [0, 20, 20, 40]),
    "a lifetime that reads the time": (
        model(
            {"A": 100, "X": 0},
            ("0 -> A", {"rate": 10}),
            ("A -> X", {"lifetime": "1 + t"}),
            ("A -> 0", {"rate": 0.3}),
        ),
        [0.5, 1, 7],
        [0, 100 * exp(-0.3), 100 * exp(-0.3) + quad(lambda s: 10 * exp(-0.3 * (1 + s)), 0, 3)],
    ),
    "a short delay in a closed cycle": (
        model({"E": 100, "X": 0}, ("E -> E + X", {"rate": 50, "delay": 0.01})),
        [100],
        [5000 / 1.5 * (100 - 0.01 + 50 * 1e-4 / 3)],
    ),
    "division in step": (model({"X": 10}, ("X -> 2 X", {"lifetime": 1})), [0.5, 1, 5.5], [10, 20, 320]),
    "division": (model({"X": 10}, ("X -> 2 X", {"lifetime": dc.Gamma(2, mean=2)})), 10, divisions),
    "fast removal": (
        model(
            {"A": 0, "X": 0},
            ("0 -> A", {"rate": 1e6}),
            ("A -> 0", {"rate": 9999}),
            ("A -> X", {"lifetime": dc.Exponential()}),
        ),
        50,
        lambda t: 100 * (t - (1 - exp(-1e4 * t)) / 1e4),
    ),
    "competing lifetimes and ages": (
        model(
            {"I": 100, "X": 0},
            ("I -> X", {"lifetime": stats.gamma(4)}),
            ("I -> 0", {"lifetime": stats.weibull_min(2, scale=5)}),
            ("I -> 0", {"lifetime": 6}),
            ages={"I": 2},
        ),
        [3, 5],
        [
            100 * quad(lambda a: stats.gamma(4).pdf(a) * exp((4 - a * a) / 25), 2, b) / stats.gamma(4).sf(2)
            for b in (5, 6)
        ],
    ),
    "an age for each": (
        model({"X": 3}, ("X -> 0", {"lifetime": 2}), ages={"X": [0, 1, 2]}),
        [0, 1.5, 1.9],
        [2, 1, 1],
    ),
    "a dose and a cull": (
        mortal(3, triggers=[("t >= 1", {"assign": {"X": "X + 60"}}), ("t >= 2", {"assign": {"X": "X / 2"}})]),
        [1, 2, 3, 3.9, 4],
        [160, 80, 30, 30, 0],
    ),
    "a hazard with a step": (
        mortal(dc.FromHazard("0.1 + (age > 1.3)")),
        3,
        lambda t: 100 * exp(-0.1 * t - (t - 1.3).clip(0)),
    ),
    "a great age": (mortal(dc.FromHazard("age"), ages={"X": 9}), 1, lambda t: 100 * exp(-9 * t - t * t / 2)),
    "an age rate with a root": (
        model({"X": 100}, ("X -> 0", {"rate": "1.5 * sqrt(age(X))"})),
        3,
        lambda t: 100 * exp(-(t**1.5)),
    ),
    "an age rate that grows without bound": (
        model({"X": 0}, SOURCE, ("X -> 0", {"rate": "1e-4 * exp(0.1 * age(X))"})),
        [1000],
        [100 * exp(1e-3) * special.exp1(1e-3)],
    ),
    "waits that may never end": (mortal(dc.FromHazard("exp(-age)")), 300, lambda t: 100 * exp(exp(-t) - 1)),
    "an age rate with a step, in time": (
        model({"X": 0}, SOURCE, ("X -> 0", {"rate": "2 * t * (age(X) > 0.7)"})),
        [3],
        [quad(lambda s: 10 * exp(-max(9 - (s + 0.7) ** 2, 0)), 0, 3, points=[2.3])],
    ),
    "an age rate that is no product": (
        model({"X": 0, "Y": 0}, SOURCE, ("0 -> Y", {"rate": 1}), ("X -> 0", {"rate": "exp(-age(X) * Y)"})),
        [3],
        [quad(lambda s: 10 * exp(-quad(lambda u: exp((s - u) * u), s, 3)), 0, 3)],
    ),
    "a narrow peak in age": (
        model({"I": 10, "X": 0}, ("I -> I + X", {"rate": "exp(-((age(I) - 6.13) / 0.005)^2)"})),
        [10],
        [0.05 * math.sqrt(math.pi)],
    ),
}


COSTLY = (
    "a delayed peak",
    "a short delay in a closed cycle",
    "fast removal",
    "an age rate with a root",
    "an age rate that grows without bound",
    "waits that may never end",
    "an age rate with a step, in time",
    "a narrow peak in age",
)


@pytest.mark.parametrize("case", [pytest.param(case, marks=[slow] * (case in COSTLY)) for case in CASES])
def test_known_solutions(case):
    m, times, exact = CASES[case]
    assert error(m, times, "X", exact) < 3e-9


def test_row_45():
    result = dc.mean_field(epidemic(dc.Gamma(4, mean=4)), [10, 20])
    assert [*result["S"], result["I"][0]] == pytest.approx([660.384477, 243.083901, 204.333869], abs=6e-7)


@pytest.mark.parametrize("stages", [1, pytest.param(2, marks=slow)])
def test_an_infection_that_all_but_dies_out_comes_back_on_time(stages):
    m = model(
        {"X": 100},
        ("X -> 2 X", {"rate": "piecewise(0.5, t < 80, 2)"}),
        ("X -> 0", {"lifetime": dc.Gamma(stages)}),
    )
    ageing, born = stages * (np.eye(stages, k=-1) - np.eye(stages)), np.eye(stages, 1) * np.ones(stages)
    low = 100 * linalg.expm(80 * (ageing + 0.5 * born))[:, 0]
    exact = [low.sum(), (linalg.expm(40 * (ageing + 2 * born)) @ low).sum()]
    assert dc.mean_field(m, [80, 120])["X"] == pytest.approx(exact, rel=1e-5, abs=0)


def test_nothing_arrives_before_a_fixed_delay_has_passed():
    assert not dc.mean_field(CASES["row 2"][0], 5)["X"].any()


LAWS = [
    pytest.param(stats.gamma(0.5), id="singular", marks=slow),
    pytest.param(stats.pareto(1.1), id="heavy", marks=slow),
    pytest.param(stats.uniform(1, 2), id="bounded"),
    pytest.param(stats.poisson(3), id="discrete", marks=slow),
    pytest.param(stats.gamma(0.1), id="very singular", marks=slow),
    pytest.param(stats.gamma(0.5, loc=1.1), id="shifted", marks=slow),
    pytest.param(stats.beta(0.5, 0.5, scale=2.2), id="singular at both ends", marks=slow),
    pytest.param(stats.lognorm(1.5), id="lognormal", marks=slow),
    pytest.param(stats.triang(0.3, 1.1, math.pi), id="kinked", marks=slow),
    pytest.param(stats.gamma(1e4, scale=3e-4), id="narrow", marks=slow),
    pytest.param(stats.gamma(2, scale=1e-4), id="brief", marks=slow),
]


@pytest.mark.parametrize("law", LAWS)
def test_any_law_meets_the_tolerance(law):
    m = model(
        {"I": 100, "X": 0},
        ("I -> 0", {"lifetime": law}),
        ("0 -> X", {"rate": 10, "delay": law}),
        ("X -> 0", {"rate": 1}),
    )
    result = dc.mean_field(m, 9.5)
    assert result["I"] == pytest.approx(100 * law.sf(result.times), abs=1e-7)
    exact = quad(lambda a: 10 * law.cdf(a) * exp(a - 9.5), 0, 9.5, points=[1e-3, 1.1, 2.2, *range(1, 10)])
    assert result["X"][-1] == pytest.approx(exact, rel=1e-9)


@slow
@pytest.mark.parametrize("law", [stats.gamma(0.5, scale=4), stats.uniform(1, 2), stats.lognorm(0.5, scale=2)])
def test_an_epidemic_of_any_law_has_the_final_size_of_its_mean(law):
    left = dc.mean_field(epidemic(law, 0.001), [400])["S"][0]
    assert math.log(990 / left) == pytest.approx(0.001 * law.mean() * (1000 - left), rel=1e-8)


@slow
def test_the_error_of_a_convolution_falls_with_the_tolerance():
    m, times, exact = CASES["division"]
    errors = [error(m, times, "X", exact, tolerance=tolerance) for tolerance in (1e-3, 1e-7, 1e-11)]
    assert errors[0] > 30 * errors[1] > 900 * errors[2]
    assert np.all(np.array(errors) < [1e-2, 1e-6, 1e-10])


@slow
def test_delays_that_overtake_each_other():
    def exact(t):
        root = np.sqrt((t - 3.75).clip(0))
        return 10 * (2.5 + root - np.maximum(2.5 - root, 0))

    assert error(births(rate=10, delay="(t - 3)^2 + 1"), 12, "X", exact) < 1e-6


def test_parameters_reach_a_clock_and_a_start_moves_it():
    m = mortal(dc.Gamma("shape", mean=2), parameters={"shape": 1})
    result = dc.mean_field(m, [8], sweep={"shape": [2, 5]}, start=7)
    assert result["X"][:, 0] == pytest.approx([100 * stats.gamma(k, scale=2 / k).sf(1) for k in (2, 5)])


@slow
def test_a_clock_that_only_samples_is_estimated_with_a_warning():
    class Mixed(dc.Clock):
        def sample(self, rng, size):
            return np.where(rng.random(size) < 0.3, 0.505, rng.gamma(3, 1 / 3, size))

    with pytest.warns(UserWarning, match="'X -> 0': Mixed.. states no survival or hazard"):
        found = error(mortal(Mixed()), 3, "X", lambda t: 70 * stats.gamma(3).sf(3 * t) + 30 * (t < 0.505))
    assert found < 2e-3


@slow
def test_steps_that_feed_back_loosen_the_tolerance_with_a_warning():
    waits = np.random.default_rng(1).gamma(4, size=40)
    with pytest.warns(UserWarning, match="used a tolerance of"):
        left = dc.mean_field(epidemic(dc.Empirical(waits, mean=None)), [150])["S"][0]
    assert math.log(990 / left) == pytest.approx(0.0005 * waits.mean() * (1000 - left), rel=1e-3)


def test_a_regular_graph_is_its_one_node_many_times_over():
    life, rate = ("I -> 0", {"lifetime": dc.Gamma(4, mean=4)}), "0.001 * age({})"
    edge = model({}, ("source.I + target.S -> source.I + target.I", {"rate": rate.format("source.I")}))
    m = dc.Model()
    m.include_graph(nx.cycle_graph(9), model({"S": 99, "I": 1}, life), edge)
    one = model({"S": 99, "I": 1}, life, ("S + I -> 2 I", {"rate": f"2 * {rate.format('I')}"}))
    assert error(m, 20, "I", 9 * dc.mean_field(one, 20)["I"]) < 1e-8
