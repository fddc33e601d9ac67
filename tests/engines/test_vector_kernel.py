"""The vector kernel gives the runs of the general one, to the last bit."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem import free_memory
from des_chem.engines.compiled import simd_setup
from des_chem.ensembles import dispatch
from tests.engines.test_same_path import ensemble, no_shrinking, seeds
from tests.models import build
from tests.random_models import random_for_lanes, random_mass_action


def in_the_general_kernel():
    return mock.patch.object(simd_setup, "lanes_for", return_value=0)


@contextmanager
def runs_done_in_lanes():
    counts, original = [], simd_setup.run_batch

    def run_batch(job, batch, *more):
        original(job, batch, *more)
        counts.append(int(batch.finished.sum()))

    no_first_try = mock.patch.object(dispatch._Pace, "steps_for", return_value=0)
    with mock.patch.object(simd_setup, "run_batch", run_batch), no_first_try:
        yield counts


def assert_lock_step_equals_single_runs(model, times, runs=19, **options):
    with in_the_general_kernel():
        expected = ensemble(model, times, runs=runs, **options)
    assert ensemble(model, times, runs=runs, **options) == expected
    # A few runs are laid out differently in the vectors.
    for few in (1, 3, 9):
        if few <= len(expected[0]):
            assert ensemble(model, times, runs=few, **options) == (
                {n: expected[0][n] for n in range(few)},
                None,
            )
    if expected[1]:
        failing = len(expected[0])
        assert ensemble(model, times, runs=range(failing, failing + 1), **options) == ({}, expected[1])
    return expected


@pytest.mark.parametrize("examples", [50, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize("make", [random_mass_action, random_for_lanes])
def test_lock_step_equals_single_runs(make, examples):
    @settings(no_shrinking, max_examples=examples)
    @given(seeds, st.sampled_from([[0, 0.25, 1, 2], [1.5], [0]]))
    def check(seed, times):
        model = make(seed)
        note(repr(model))
        record = [*model.species, *model.parameters]
        assert_lock_step_equals_single_runs(model, times, seed=seed, max_events=2000, record=record)

    check()


def test_that_comparison_is_between_different_kernels():
    options = {"times": [2], "runs": 19, "seed": 1, "max_events": 2000}
    with in_the_general_kernel(), runs_done_in_lanes() as counts:
        ensemble(random_mass_action(0), **options)
    assert not counts
    with runs_done_in_lanes() as counts:
        for seed in range(40):
            ensemble(random_for_lanes(seed), **options)
    assert counts.count(19) >= 25


FEATURES = {
    "a Hill law": lambda m: m.add_reaction("0 -> X", propensity="60 / (1 + (X / 20)^k)"),
    "a rate in time": lambda m: m.add_reaction("X -> 0", rate="1 + sin(k * t)"),
    "a dose": lambda m: m.add_trigger("mod(t, 25) == 0", {"X": "X + poisson(30)", "k": "k + 1"}, delay=0.5),
    "a threshold": lambda m: m.add_trigger("X > 25", {"X": "floor(X / 2)"}),
    "a stop": lambda m: m.add_trigger("X > 22 + 3 * k", stop=True),
    "a delay": lambda m: m.add_reaction("0 -> X", rate=5, delay="k / 2"),
    "a random delay": lambda m: m.add_reaction("X -> 2 X", rate=0.5, delay=dc.Gamma(2)),
    "a lifetime": lambda m: (
        m.add_species(Y=7),
        m.add_reaction("X -> 2 Y", rate=1),
        m.add_reaction("Y -> X", lifetime=dc.Weibull(2)),
    ),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_long_runs_with_their_own_values_stay_in_lanes(feature):
    """Rounding grows from event to event, so a last bit that differs shows in the counts."""
    model = build({"X": "floor(5 * k)"}, ("0 -> X", {"rate": "10 * k"}), ("2 X -> X", {"rate": 0.1}), k=2)
    FEATURES[feature](model)
    options = {"runs": 21, "seed": 1, "per_run": {"k": stats.uniform(1, 2)}, "start": 0.5, "max_events": None}
    with in_the_general_kernel():
        expected = ensemble(model, 500, **options)
    with runs_done_in_lanes() as counts:
        assert ensemble(model, 500, **options) == expected
    assert counts == [21]


@pytest.mark.filterwarnings("ignore:the clock of")
@settings(no_shrinking, max_examples=25)
@given(seeds, st.floats(0, 2), st.sampled_from([None, 5]), st.sampled_from([{}, {"k0": 0.75}, {"k1": 0.25}]))
def test_snapshots_pass_between_the_kernels(seed, time, new_seed, change):
    model, options = random_mass_action(seed), {"max_events": 2000, "workers": 1}
    note(repr(model))

    def in_three_steps(first, second):
        try:
            with first():
                snapshot = dc.simulate(model, [time], runs=19, seed=seed, snapshot=True, **options).snapshot
            with second():
                later = {"seed": new_seed, "parameters": change, "snapshot": True}
                snapshot = dc.simulate(model, [time + 0.25], start=snapshot, **later, **options).snapshot
        except dc.SimulationError as error:
            return str(error)
        with first():
            return ensemble(model, [2.5], start=snapshot, **options)

    expected = in_three_steps(in_the_general_kernel, in_the_general_kernel)
    assert in_three_steps(runs_done_in_lanes, in_the_general_kernel) == expected
    assert in_three_steps(in_the_general_kernel, runs_done_in_lanes) == expected


@pytest.mark.parametrize("seed", [None, 2])
def test_a_step_from_a_snapshot_stays_in_lanes(seed):
    model = build({"X": 0}, ("0 -> X", {"rate": 90, "delay": 0.5}), ("X -> 0", {"propensity": "X^1.5"}))
    with runs_done_in_lanes() as counts:
        first = dc.simulate(model, 1, runs=40, seed=1, snapshot=True, workers=1)
        dc.simulate(model, 2, start=first.snapshot, seed=seed, snapshot=True, workers=1)
    assert counts == [40, 40]


@pytest.mark.parametrize("lifetime", [None, dc.Gamma("k")])
def test_a_call_is_not_affected_by_the_calls_before_it(lifetime):
    """They share memory, and the first attempt at a long run is cut short."""

    def model():
        death = {"lifetime": lifetime} if lifetime else {"propensity": "X^1.1 / k"}
        return build({"X": 3}, ("0 -> X", {"rate": "k", "delay": "1 / k"}), ("X -> 0", death), k=5)

    used = model()
    calls = [(1, 5), (dispatch._FEW_STEPS, 5), (2, 900), (1, 0.5), (3, 5)]
    for runs in (1, 20):
        for until, k in calls:
            options = {"runs": runs, "seed": 1, "parameters": {"k": k}, "max_events": None}
            assert ensemble(used, until, **options) == ensemble(model(), until, **options)
        assert ensemble(used, 9, runs=runs, seed=1, max_events=5)[1]
    assert np.array_equal(*(dc.simulate(used, 3, seed=1, engine=e)["X"] for e in ("simpy", "compiled")))


@pytest.mark.parametrize(
    ("species", "reactions", "max_events", "problem"),
    [
        ({"X": 0}, [("0 -> X", {"rate": 100})], 118, "max_events"),
        ({"X": 0}, [("0 -> X", {"rate": 40_000})], 40_250, "max_events"),
        ({"X": 8}, [("X -> 0", {"propensity": 4})], None, "negative"),
        ({"X": 3}, [("X -> 0", {"rate": 0.7, "delay": 0.1, "consume": "completion"})], None, "negative"),
        ({"X": 2**53 + 1}, [("0 -> X", {"rate": 9})], None, None),
        ({"X": 2**52 - 9}, [("0 -> 2147483647 X", {"rate": 50_000})], None, None),
        ({"X": 2**63 - 15}, [("0 -> X", {"rate": 9})], None, "overflow"),
        ({"X": 0}, [("0 -> X", {"rate": 3000, "delay": 0.5})], None, None),
        ({"X": 0}, [("0 -> X", {"rate": 80_000, "delay": 0.9})], None, None),
        (
            {"X": 9000},
            [("0 -> X", {"rate": 9000}), ("X -> 0", {"lifetime": dc.Gamma(2, mean=9)})],
            None,
            None,
        ),
        ({"X": 0}, [("0 -> 64 X", {"rate": 2}), ("X -> 0", {"lifetime": dc.Gamma(2)})], None, None),
        ({"X": 600}, [("0 -> X", {"rate": 2}), ("X -> X", {"lifetime": 0.3})], None, None),
        ({"X": 1}, [("0 -> X", {"rate": 2}), ("X -> 0", {"lifetime": dc.Gamma(0.02)})], None, None),
        ({"X": 0}, [("0 -> 128 X", {"rate": 2}), ("127 X -> 0", {"propensity": "X > 126"})], None, None),
        ({"X": 1}, [("X -> X", {"rate": 1e-320}), ("X -> 0", {"rate": 1e300})], None, None),
        ({"X": 1, "Y": 0}, [("X -> Y", {"rate": 0.3}), ("Y -> Y", {"rate": 1e30})], None, "advancing"),
    ],
)
def test_runs_that_are_unusual_for_lock_step(species, reactions, max_events, problem):
    model = build(species, *reactions)
    _, error = assert_lock_step_equals_single_runs(
        model, [0.5, 1], 64 if problem else 17, seed=1, max_events=max_events
    )
    assert problem in error if problem else error is None


def test_lanes_leave_the_runs_whose_waits_would_not_fit_in_memory(monkeypatch):
    model = build({"X": 0}, ("0 -> X", {"rate": 40_000, "delay": 0.9}))
    options = {"times": [1], "runs": 8, "seed": 1, "max_events": None}
    with runs_done_in_lanes() as counts:
        expected = ensemble(model, **options)
        monkeypatch.setattr(free_memory, "_allowances", lambda: [(2e7, "here")])
        assert ensemble(model, **options) == expected
    assert counts == [8, 0]
