"""The paper's counts of random numbers."""

import numpy as np
import pytest

import des_chem as dc
from tests.known_answers import example_1
from tests.models import build

BIRTH_DEATH = build({"X": 0}, ("0 -> X", {"rate": 10}), ("X -> 0", {"rate": 1}))


def tally(model, until, **options):
    """The result, and the numbers of initiations and of completions."""
    kinds = dc.trace(model, until, seed=1, **options)["kind"]
    completions = int((kinds == "completion").sum())
    return dc.simulate(model, [until], seed=1, **options), len(kinds) - completions, completions


@pytest.mark.parametrize("rate", [10, "10 * (1 + sin(t))"])
def test_the_direct_method_draws_two_for_each_event(rate):
    model = build({"X": 0}, ("0 -> X", {"rate": rate}), ("X -> 0", {"rate": 1}))
    result, events, _ = tally(model, 20, method="direct")
    assert events > 300
    assert (result.draws, result.discards) == (2 * events + 1, 0)  # One more times the event after the end.


def test_the_modified_method_draws_one_for_each_initiation():
    result, initiations, completions = tally(example_1(), 1, engine="simpy")
    assert completions > 400
    assert (result.draws, result.discards) == (initiations + 2, 0)  # And one for each channel at the start.


def test_the_next_reaction_method_draws_one_for_each_event():
    result, events, _ = tally(BIRTH_DEATH, 20, method="next_reaction")
    assert (result.draws, result.discards) == (events + 2, 0)


def test_the_first_reaction_method_keeps_one_of_all_that_it_draws():
    model = build({"X": 0}, *[("0 -> X", {"rate": rate}) for rate in (1, 2, 3, 0)])
    result, events, _ = tally(model, 20, method="first_reaction")
    assert (result.draws, result.discards) == (3 * (events + 1), 2 * events)


def test_cai_discards_none():
    result, initiations, _ = tally(example_1(), 1, method="cai_direct")
    assert (result.draws, result.discards) == (2 * initiations + 1, 0)


def test_rejection_discards_one_for_each_completion():
    result, initiations, completions = tally(example_1(), 1, method="rejection")
    assert (result.draws, result.discards) == (2 * initiations + completions + 1, completions)


@pytest.mark.parametrize("k1", [0.25, 1, 5])
@pytest.mark.slow
def test_the_share_gamma_of_example_2(k1):
    """At equilibrium, γ = k1/(2(k1 + 1)) of the initiations have a delay, and each costs one discard."""
    model = build(
        {"TProt": 15, "mRNA": 0},
        ("TProt -> TProt + mRNA", {"rate": k1, "delay": 5, "consume": "completion"}),
        ("mRNA -> 0", {"rate": 1}),
        ("0 -> TProt", {"rate": 15}),
        ("TProt -> 0", {"rate": 1}),
    )
    early, late = (dc.simulate(model, [t], runs=12, seed=1, method="rejection", workers=1) for t in (15, 45))
    discards = late.discards - early.discards
    shares = discards / (late.events - early.events - discards)
    error = shares.std(ddof=1) / np.sqrt(len(shares))
    assert error < 0.05 * shares.mean()
    assert shares.mean() == pytest.approx(k1 / (2 * (k1 + 1)), abs=4.5 * error)  # t test at 0.001
