"""Lifetimes give the same paths in the lanes of the vector kernel as in the general kernel."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem.engines.compiled import runner, simd_setup
from tests.models import build
from tests.random_models import Alternating

WAITS = [
    dc.Gamma(3),
    dc.Weibull(2, mean="k"),
    dc.Empirical([0, 0.5, 1], mean=None),
    Alternating(),
    0.5,
    "k / 2",
]
WAITS += [dc.FromHazard("exp(-age)"), dc.Deterministic()]


def mortal(seed):
    """Births, removals, competing lifetimes, delays and triggers, with many ties."""
    rng = np.random.default_rng(seed)
    model = build({name: int(rng.choice([0, 3, 40])) for name in "ABC"}, k=1)

    def any_of(choices):
        return choices[rng.integers(len(choices))]

    for _ in range(rng.integers(1, 5)):
        equation = f"{any_of('ABC')} -> {any_of(['0', 'A', 'B', 'C', 'A + B'])}"
        model.add_reaction(equation, lifetime=any_of(WAITS), delay=any_of([None, None, 0.5]))
    for _ in range(rng.integers(4)):
        equation = any_of(["0 -> A", "0 -> 2 B", "A -> C", "B + C -> A", "2 A -> 0"])
        model.add_reaction(equation, any_of([1, 2]), clock=any_of([None, dc.Deterministic()]))
    if seed % 3 == 0:
        model.add_trigger(any_of(["t >= 1", "A > 5"]), {"B": any_of([0, 7])}, stop=seed % 2)
    return model


def outcome(model, **options):
    try:
        result = dc.simulate(
            model, [0, 0.5, 1, 2.25, 3], runs=20, seed=1, workers=1, max_events=50_000, **options
        )
    except dc.SimulationError as error:
        return str(error)
    columns = result.events, result.draws, result.discards, *(result[name] for name in result.names)
    return [column.tolist() for column in columns]


def in_the_general_kernel(model, **options):
    with patch.object(simd_setup, "lanes_for", lambda *_: 0):
        return outcome(model, **options)


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_random_models(seed):
    assert outcome(mortal(seed)) == in_the_general_kernel(mortal(seed))


@pytest.mark.parametrize("people", [763, 3000])
def test_lanes_do_every_run_and_their_queues_grow(people):
    infection, recovery = {"rate": 5 / people}, {"lifetime": dc.Gamma(3)}
    model = build({"S": people, "I": 30, "R": 0}, ("S + I -> 2 I", infection), ("I -> R", recovery))
    with patch.object(runner, "Runner", side_effect=AssertionError("a run was left to the general kernel")):
        in_lanes = outcome(model)
    assert in_lanes == in_the_general_kernel(model)


@pytest.mark.parametrize(("lifetime", "count"), [(dc.Gamma(2, mean=9), 40_000), (dc.Gamma(2, mean=1e-14), 1)])
def test_runs_that_lanes_cannot_do(lifetime, count):
    model = build({"A": count, "B": 0}, ("0 -> A", {"rate": 3}), ("A -> B", {"lifetime": lifetime}))
    assert outcome(model) == in_the_general_kernel(model)
