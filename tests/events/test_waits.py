"""Delays, stages and lifetimes."""

import math

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.marks import slow_on_simpy
from tests.models import build
from tests.stats import assert_continuous, assert_counts

ONCE = {"rate": 1, "clock": dc.Replay([1, 1e9])}


class Uniform(dc.Clock):
    def sample(self, rng, size):
        return rng.uniform(0, 4, size)


def rows(model, until, engine):
    frame = dc.trace(model, until, seed=1, engine=engine).drop(columns="name")
    return list(frame.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"delay": 2}, [(1, "initiation", 0, 0, 0), (3, "completion", 1, 0, 2)]),
        ({"delay": 0}, [(1, "initiation", 0, 0, 0), (1, "completion", 1, 0, 2)]),
        ({"delay": "3*S + t"}, [(1, "initiation", 0, 0, 0), (5, "completion", 1, 0, 2)]),
        ({"delay": 2, "consume": "completion"}, [(1, "initiation", 1, 1, 0), (3, "completion", 1, 0, 2)]),
        (
            {"stages": [(2, "P"), (1, "0"), (4, "P")]},
            [
                (1, "initiation", 1, 0, 0),
                (3, "completion", 1, 0, 1),
                (4, "completion", 1, 0, 1),
                (8, "completion", 1, 0, 2),
            ],
        ),
    ],
)
def test_what_changes_when(options, expected, engine):
    model = build({"E": 1, "S": 1, "P": 0}, ("E + S -> E + 2 P", ONCE | options))
    assert rows(model, 10, engine) == expected


def test_reactions_in_flight_at_the_start(engine):
    staged = {"rate": 0, "stages": [(9, "A"), (2, "B")], "in_flight": {0: [1, 0], 1: [0.5]}}
    model = build({"A": 0, "B": 0}, ("0 -> A + B", staged))
    result = dc.simulate(model, [0, 0.5, 1, 2, 3], runs=20, engine=engine)
    assert (result["A"] == [1, 1, 2, 2, 2]).all() and (result["B"] == [0, 1, 1, 2, 3]).all()


def test_a_completion_in_flight_for_longer_than_the_delay_is_overtaken(engine):
    model = build({"X": 0}, ("0 -> X", ONCE | {"delay": 1, "in_flight": [5]}))
    assert [row[0] for row in rows(model, 9, engine)] == [1, 2, 5]


def test_random_stages_are_independent(engine):
    model = build(
        {"X": 0},
        (
            "0 -> X",
            {
                "rate": 0,
                "stages": [(1, "0"), *[(dc.Exponential(), "0")] * 2, (dc.Exponential(), "X")],
                "in_flight": [0] * 1000,
            },
        ),
    )
    ends = dc.trace(model, 99, seed=1, engine=engine).drop_duplicates("X")["time"][1:]
    assert_continuous(ends, stats.gamma(3))


@pytest.mark.parametrize("age", [None, 1.5])
@pytest.mark.parametrize(
    ("lifetime", "exact"),
    [
        (dc.Gamma(3, mean=2), stats.gamma(3, scale=2 / 3)),
        (dc.Weibull(2, mean=2), stats.weibull_min(2, scale=2 / math.gamma(1.5))),
        (dc.LogNormal(0.5, mean=2), stats.lognorm(0.5, scale=2 * math.exp(-0.125))),
        (dc.Exponential(mean=2), stats.expon(scale=2)),
        (stats.pareto(3), stats.pareto(3)),
        (dc.FromScipy(stats.uniform(0, 1), mean=2), stats.uniform(0, 4)),
        (Uniform(), stats.uniform(0, 4)),
    ],
)
def test_lifetimes_given_an_age(lifetime, exact, age, engine):
    model = build({"A": 1500}, ("A -> 0", {"lifetime": lifetime}))
    if age:
        model.set_ages("A", age)
    deaths = dc.trace(model, 1e6, seed=1, engine=engine)["time"]
    assert len(deaths) == 1500
    assert_continuous(deaths, lambda t: 1 - exact.sf(t + (age or 0)) / exact.sf(age or 0))


def test_each_molecule_has_its_own_age(engine):
    model = build({"A": 3}, ("A -> 0", {"lifetime": 4}), ("0 -> A", ONCE))
    model.set_ages("A", [0.5, 4, 2])
    assert [row[0] for row in rows(model, 9, engine)] == [0, 1, 2, 3.5, 5]


def test_competing_lifetimes(engine):
    model = build(
        {"A": 20, "B": 0},
        ("A -> B", {"lifetime": Uniform()}),
        ("A -> 0", {"lifetime": dc.Exponential(mean=2)}),
    )
    counts = dc.simulate(model, [4], runs=200, seed=1, engine=engine)["B"]
    assert_counts(counts, stats.binom(20, (1 - math.exp(-2)) / 2))


@pytest.mark.parametrize("by", ["reaction", "trigger"])
@slow_on_simpy
def test_the_molecules_that_are_taken_are_chosen_uniformly(by, engine):
    """Of four molecules with known ends, two are taken: each of the six pairs is equally likely."""
    model = build({"A": 4}, ("A -> 0", {"lifetime": 10}))
    model.set_ages("A", [4, 3, 2, 1])
    if by == "trigger":
        model.add_trigger("t >= 1", {"A": 2})
    else:
        model.add_reaction("2 A -> 0", **ONCE)
    counts = dc.simulate(model, [5, 6, 7, 8, 9], runs=400, seed=1, engine=engine)["A"]
    pairs = -np.diff(counts) @ [1, 2, 4, 8]
    assert_counts(pairs, [(n.bit_count() == 2) / 6 for n in range(16)])


def test_a_catalyst_keeps_its_age_unless_a_delay_takes_it_away(engine):
    for options, death in (({}, 3), ({"delay": 1, "consume": "completion"}, 3), ({"delay": 1}, 5)):
        model = build({"A": 1, "B": 0}, ("A -> 0", {"lifetime": 3}), ("A -> A + B", ONCE | options))
        assert rows(model, 9, engine)[-1] == (death, "firing", 0, 1)


def test_both_daughters_of_a_division_are_newborn(engine):
    model = build({"A": 1}, ("A -> 2 A", {"lifetime": 1}))
    assert dc.simulate(model, np.arange(9), engine=engine)["A"].tolist() == [2**n for n in range(9)]


def test_molecules_that_a_trigger_adds_are_newborn(engine):
    model = build({"A": 1}, ("A -> 0", {"lifetime": 3}))
    model.add_trigger("t >= 1", {"A": 3})
    assert dc.simulate(model, [1, 3, 4], engine=engine)["A"].tolist() == [3, 2, 0]


def test_a_great_many_lifetimes_may_end_at_one_instant():
    model = build({"A": 300_000, "B": 0}, ("A -> B", {"lifetime": 1, "delay": 0}))
    assert dc.simulate(model, [0.5, 1])["B"].tolist() == [0, 300_000]
