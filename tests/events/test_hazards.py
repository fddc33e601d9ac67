"""Rates that read the age of each molecule."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_mean

# A rate, and its integral from birth at t = 0.
HAZARDS = {
    "age(A)^3": lambda x: x**4 / 4,
    "0.5 / sqrt(age(A))": np.sqrt,
    "1 / (3 - min(age(A), 2.999999))": lambda x: -np.log1p(-x / 3),
    "4 * (age(A) > 1)": lambda x: 4 * np.maximum(x - 1, 0),
    "1 + sin(20 * age(A))": lambda x: x + (1 - np.cos(20 * x)) / 20,
    "1 + 1000 * exp(-(1000 * (age(A) - 1))^2)": lambda x: (
        x + np.pi**0.5 * special.ndtr(2**0.5 * 1000 * (x - 1))
    ),
    "t * age(A) + 1": lambda x: x**3 / 3 + x,
    "3 * (mod(age(A), 1) < 0.5)": lambda x: 3 * (x // 1 / 2 + np.minimum(x % 1, 0.5)),
    "1e6 * age(A)": lambda x: 5e5 * x**2,
    "1e-8 * age(A)": lambda x: 5e-9 * x**2,
}


@pytest.mark.parametrize("rate", HAZARDS)
def test_molecules_live_by_their_hazard(rate):
    model = build({"A": 5000}, ("A -> 0", {"rate": rate}))
    ends = dc.trace(model, 1e6, seed=1)["time"]
    assert len(ends) == 5000
    assert_continuous(HAZARDS[rate](ends.to_numpy()), stats.expon)


def test_each_molecule_has_its_own_age_and_others_take_any():
    model = build(
        {"A": 0}, ("0 -> A", {"rate": 20}), ("A -> 0", {"rate": "2 * age(A)"}), ("A -> 0", {"rate": 1})
    )
    mean = 20 * integrate.quad(lambda x: math.exp(-x * x - x), 0, 2)[0]
    assert_counts(dc.simulate(model, [2], runs=4000, seed=1)["A"], stats.poisson(mean))


def test_the_molecule_that_fires_is_the_one_that_reacts(engine):
    model = build({"A": 4, "B": 0}, ("A -> 0", {"rate": "1e3 * (age(A) > 5)"}), ("A -> B", {"lifetime": 9}))
    model.set_ages("A", [0, 8, 1, 7])
    assert dc.simulate(model, [0.5, 3.9, 4.5, 6], seed=1, engine=engine)["A"].tolist() == [2, 2, 1, 0]


def test_a_hazard_follows_a_count_that_keeps_changing():
    """Given E, the deaths are independent, so the time-rescaled process has unit rate."""
    model = build(
        {"A": 3000, "E": 0}, ("0 <-> E", {"rate": (30, 10)}), ("A -> 0", {"rate": "age(A) * E^2 / (4 + E)"})
    )
    frame = dc.trace(model, 4, seed=1)
    a, e = (np.append(first, frame[x][:-1]) for x, first in (("A", 3000), ("E", 0)))
    spent = np.cumsum(a * e**2 / (4 + e) * np.diff(np.append(0, frame["time"]) ** 2) / 2)
    assert_continuous(np.diff(spent[frame["name"] == "A -> 0"]), stats.expon)


def test_a_parent_keeps_its_age_and_a_child_is_new():
    model = build({"C": 1}, ("C -> 2 C", {"rate": "age(C) > 1"}))
    counts = dc.simulate(model, [2], runs=4000, seed=1)["C"]
    assert_counts(counts - 1, stats.poisson(1))


def test_a_catalyst_keeps_its_age_through_a_delay():
    step = {"rate": "2 * age(I)", "delay": 1, "consume": "completion"}
    counts = dc.simulate(build({"I": 1, "C": 0}, ("I -> I + C", step)), [3], runs=4000, seed=1)["C"]
    assert_counts(counts, stats.poisson(4))


def test_the_rest_of_the_mass_action_counts():
    model = build({"A": 2, "B": 3, "X": 0}, ("A + 2 B -> A + 2 B + X", {"rate": "age(A)"}))
    plain = build({"A": 2, "B": 3, "X": 0}, ("A + 2 B -> A + 2 B + X", {"rate": 1}))
    model.volume = plain.volume = 2
    rate = dc.Simulation(plain).clocks["A + 2 B -> A + 2 B + X"].propensity
    assert_mean(dc.simulate(model, [2], runs=4000, seed=1)["X"], 2 * rate, 2 * rate)


@pytest.mark.parametrize(
    ("equation", "options", "error", "message"),
    [
        ("A -> 0", {"rate": "age(B)"}, dc.ModelError, "age.*'?B'?.*reactant"),
        ("2 A -> 0", {"rate": "age(A)"}, dc.ModelError, "2 molecules of A react"),
        ("A + B -> 0", {"rate": "age(A) * age(B)"}, dc.ModelError, "age"),
        ("A -> 0", {"propensity": "age(A)"}, dc.ModelError, "age.*rate="),
        ("A -> 0", {"rate": "age(A)", "clock": dc.Gamma(2)}, dc.ModelError, "clock"),
        ("A -> A", {"rate": "1 - age(A)"}, dc.SimulationError, "its hazard for one molecule is -"),
        ("A -> 0", {"rate": "log(age(A) - 9)"}, dc.SimulationError, "its hazard for one molecule is nan"),
    ],
)
def test_bad_input(equation, options, error, message, engine):
    with pytest.raises(error, match=message):
        dc.simulate(build({"A": 1, "B": 1}, (equation, options)), 3, seed=1, engine=engine)
