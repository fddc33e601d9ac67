"""The mean of the exact method approaches the mean field as the size N grows."""

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.engines.mean_field.building import model


def sized(species, *reactions, **options):
    return model(species, *reactions, parameters={"N": 1, "k": 1}, **options)


def infecting(*reactions, rate="3 / N", more=(), **options):
    return sized(
        {"S": "9 * N / 10", "X": "N / 10", **dict(more)},
        ("S + X -> 2 X", {"rate": rate}),
        *reactions,
        **options,
    )


def repressed(**options):
    return sized(
        {"X": 0},
        ("0 -> X", {"propensity": "4 * N / (1 + (4 * X / N)^3)", **options}),
        ("X -> 0", {"rate": 4}),
    )


PAIRS = ("2 X -> 0", {"rate": "8 / N"})
MODELS = {
    "mass action in a growing volume": sized({"X": "N"}, ("3 X -> X", {"rate": 20}), volume="N * (1 + t)"),
    "a fixed delay": repressed(delay=0.5),
    "a random delay": repressed(delay=stats.uniform(0.2, 0.6)),
    "a delay that reads a count": repressed(delay="0.2 + X / N / 4"),
    "a clock": repressed(clock=dc.Weibull(0.7, mean=2)),
    "stages": infecting(
        ("X -> S + E", {"rate": 1, "stages": [(0.3, "E"), (dc.Gamma(2), "S")]}), more={"E": 0}
    ),
    "skipped completions": sized(
        {"X": "N"},
        ("0 -> X", {"rate": "N * t / 4"}),
        ("X -> 0", {"rate": 2, "delay": 0.5, "consume": "completion", "on_shortage": "skip"}),
    ),
    "competing lifetimes": infecting(
        ("X -> S", {"lifetime": dc.Gamma(3)}),
        ("X -> 0", {"lifetime": 1.25}),
        ("X -> 0", {"rate": 0.2}),
        ages={"X": 0.3},
    ),
    "an age of infection": infecting(("X -> 0", {"lifetime": dc.Weibull(2)}), rate="8 * age(X) / N"),
    "an age of division": sized(
        {"X": "N / 10"}, ("X -> 0", {"rate": "5 * age(X)^2 * max(0, 1 - X / N)", "outcomes": {"2 X": 1}})
    ),
    "outcomes": infecting(("X -> 0", {"rate": 1, "outcomes": {"S": "X / N", "0": 0.2}})),
    "bursts": sized({"X": 0}, ("0 -> 0", {"rate": "N / 4", "assign": {"X": "X + poisson(4)"}}), PAIRS),
    "a capacity": sized({"X": 0}, ("0 -> X", {"propensity": "N * (X < N / 4)"}), PAIRS),
    "an immediate start and impatience": sized(
        {"X": 0, "Idle": "N / 2", "Busy": 0},
        ("0 -> X", {"rate": "N * piecewise(1, t < 2, 0.1)"}),
        ("X + Idle -> Busy", {"immediate": True}),
        ("Busy -> Idle", {"lifetime": dc.Gamma(4)}),
        ("X -> 0", {"lifetime": dc.Gamma(2)}),
    ),
    "a trigger": infecting(
        ("X -> S", {"rate": "k"}),
        triggers=[("X > 0.4 * N and k < 2", {"assign": {"k": 2.5, "S": "binomial(S, 0.5)"}})],
    ),
    "a variable": infecting(("X -> S", {"rate": "V"}), variables=[("V", 0.5, "3 * X / N - V")]),
}
QUICK = ("bursts",)


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.slow] * (c not in QUICK)) for c in MODELS]
)
def test_the_mean_approaches_the_mean_field(case):
    times, gaps = np.linspace(0.35, 3, 8), []
    field = dc.mean_field(MODELS[case], times, parameters={"N": 1e6}, tolerance=1e-6)["X"] / 1e6
    for size, runs in ((10, 2000), (20_000, 16)):
        result = dc.simulate(MODELS[case], times, parameters={"N": size}, runs=runs, seed=1, workers=1)
        gaps.append(abs(result.mean("X") / size - field).max() / field.max())
    assert gaps[1] < min(0.015, gaps[0] / 2), gaps
