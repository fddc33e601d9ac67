"""Runs that go on from a snapshot: unbroken without a seed, and with the conditional law with one."""

import copy
import math
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest
import simpy
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.network import snapshot as snapshots
from tests.known_answers import queue
from tests.marks import slow_on_simpy
from tests.models import build
from tests.random_models import random_gsmp, random_hybrid
from tests.stats import assert_continuous, assert_counts, assert_share, assert_uncorrelated

ENGINES = ["simpy", "compiled"]
UNTIL = 3
times = st.floats(0, UNTIL) | st.sampled_from([0, 0.25, 0.5, 1, 1.5])  # Events often fall on these.


def rows(model, engine, **options):
    record = [*model.species, *model.variables, *model.parameters, *model.observables]
    try:
        frame, error = dc.trace(model, UNTIL, engine=engine, record=record, max_events=300, **options), None
    except dc.SimulationError as raised:
        frame, error = raised.partial, (raised.reaction, raised.time)
    return list(frame.itertuples(index=False, name=None)), error


def birth_and_death():
    return build({"X": 3}, ("0 -> X", {"rate": "k"}), ("X -> 0", {"lifetime": dc.Gamma(2)}), k=5, twice="2*k")


@pytest.mark.filterwarnings("ignore:the clock of")
@pytest.mark.parametrize(
    ("examples", "make"),
    [
        (40, random_gsmp),
        (3, partial(random_gsmp, extra_channels=70, hub=True)),
        (12, random_hybrid),
        pytest.param(800, random_gsmp, marks=pytest.mark.slow),
        pytest.param(300, random_hybrid, marks=pytest.mark.slow),
    ],
)
def test_a_broken_run_equals_the_unbroken_one_and_branches_alike_on_both_engines(examples, make):
    @settings(phases=[Phase.generate], max_examples=examples)
    @given(st.integers(0, 2**40), times, times, st.permutations(ENGINES))
    def check(seed, first, second, engines):
        model, (first, second) = make(seed), sorted([first, second])
        note(repr(model))
        whole, error = rows(model, "compiled", seed=seed)
        if error and error[1] <= second:
            return
        futures = []
        for one, other in (engines, engines[::-1]):
            early = dc.simulate(model, [first], seed=seed, engine=one, snapshot=True).snapshot
            late = dc.simulate(model, [second], start=early, engine=other, snapshot=True).snapshot
            late = pickle.loads(pickle.dumps(late))
            assert rows(model, one, start=late) == ([row for row in whole if row[0] > second], error)
            futures.append(rows(model, one, start=late, seed=1))
        assert futures[0] == futures[1]

    check()


@settings(phases=[Phase.generate], max_examples=25)
@given(st.integers(0, 2**40), st.integers(0, 12))
@pytest.mark.parametrize("make", [random_gsmp, random_hybrid])
def test_a_simulation_is_copied_between_any_two_events(make, seed, steps):
    model = make(seed)
    whole, error = rows(model, "compiled", seed=seed)
    if error is None:
        simulation = dc.Simulation(model, seed)
        done = sum(simulation.step(UNTIL) is not None for _ in range(steps))
        rest, twin = [row[:3] for row in whole[done:]], copy.deepcopy(simulation)
        assert [row[:3] for row in rows(model, "compiled", start=simulation.snapshot())[0]] == rest
        for each in (twin, simulation):
            assert list(iter(lambda each=each: each.step(UNTIL), None)) == rest


def test_an_ensemble_goes_on_with_its_indices_its_sweep_and_its_totals(engine):
    options = {"runs": range(4, 9), "seed": 1, "sweep": {"k": [1, 9]}, "engine": engine}
    whole = dc.simulate(birth_and_death(), [1, 2, 3], **options)
    first = dc.simulate(birth_and_death(), [1], snapshot=True, **options)
    rest = dc.simulate(birth_and_death(), [2, 3], start=first.snapshot, engine=engine)
    assert (rest.seed, rest.start_time, rest.runs.tolist()) == (1, 1, [4, 5, 6, 7, 8])
    assert rest["X"].tolist() == whole["X"][..., 1:].tolist()
    assert (rest.events.tolist(), rest.draws.tolist()) == (whole.events.tolist(), whole.draws.tolist())
    part = dc.simulate(birth_and_death(), [3], start=first.sel(k=9).snapshot[[3, 0]], engine=engine)
    assert part["X"][:, 0].tolist() == whole["X"][1, [3, 0], 2].tolist() and part.parameters["k"] == 9
    one = dc.trace(birth_and_death(), 3, start=first.sel(k=9).snapshot, run=6, engine=engine)
    assert one["X"].iloc[-1] == whole["X"][1, 2, 2]
    summary = dc.summarize(birth_and_death(), [3], start=first.snapshot, engine=engine)
    np.testing.assert_allclose(summary.mean("X", 3), whole.mean("X", 3))


@pytest.mark.slow
def test_snapshots_travel_to_other_processes(tmp_path):
    model = queue()
    first = dc.simulate(model, [5], runs=6, seed=1, snapshot=True)
    expected = dc.simulate(model, [9], start=first.snapshot, seed=2)["area"].tolist()
    with ProcessPoolExecutor(1) as executor:
        there = dc.simulate(model, [5], runs=6, seed=1, snapshot=True, executor=executor, engine="simpy")
        rest = dc.simulate(model, [9], start=there.snapshot, seed=2, executor=executor, engine="simpy")
    assert rest["area"].tolist() == expected
    (path := tmp_path / "kept").write_bytes(pickle.dumps(first))
    code = (
        "import pickle, sys, des_chem as dc; from tests.known_answers import queue;"
        "start = pickle.load(open(sys.argv[1], 'rb')).snapshot;"
        "print(dc.simulate(queue(), [9], start=start, seed=2, engine='simpy')['area'].tolist())"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).strip() == str(expected)


WEIBULL = stats.weibull_min(2.5, scale=2)
WAIT = dc.FromScipy(WEIBULL, mean=None)


class Sampled(dc.Clock):
    def sample(self, rng, size):
        return 2 * rng.weibull(2.5, size)


class Chosen(dc.Clock):
    def next_gap(self, rng, state, t, history):
        return 2 * rng.weibull(2.5)


def waiting(kind):
    """A model in which A turns into B at a time that is WEIBULL, whatever happens meanwhile."""
    timing = {
        "a lifetime": {"lifetime": WAIT},
        "a lifetime that only samples": {"lifetime": Sampled()},
        "a delay": {"immediate": True, "delay": WAIT},
        "a stage": {"immediate": True, "stages": [(0, "0"), (WAIT, "B")]},
        "a clock": {"rate": WEIBULL.mean() ** -1, "clock": dc.Weibull(2.5)},
        "a clock in varying time": {"rate": "2.5 * t^1.5 / 2^2.5"},
        "a hazard of age": {"rate": "2.5 * age(A)^1.5 / 2^2.5"},
        "a clock that chooses": {"rate": 1, "clock": Chosen()},
        "a trigger's delay": {"rate": 0},
    }[kind]
    model = build({"A": 1, "B": 0}, ("A -> B", timing))
    model.add_observable("before", "integral(1 - B)")
    if kind == "a trigger's delay":
        model.add_trigger("true", {"B": 1}, delay=WAIT)
    return model


@pytest.mark.parametrize(
    "kind",
    [
        *("a lifetime that only samples", "a delay", "a clock", "a hazard of age"),
        *[
            pytest.param(kind, marks=pytest.mark.slow)
            for kind in (
                "a lifetime",
                "a stage",
                "a clock in varying time",
                "a clock that chooses",
                "a trigger's delay",
            )
        ],
    ],
)
def test_futures_have_the_law_of_the_wait_given_its_age(kind):
    model = waiting(kind)

    @settings(max_examples=2, phases=[Phase.generate])
    @given(st.floats(0.5, 2))
    def check(time):
        first = dc.simulate(model, [time], runs=30, seed=1, snapshot=True)
        past = first.snapshot[int(first["B"].argmin())]
        ends = dc.simulate(model, [9], runs=400, start=past, seed=2)["before"][:, 0]
        assert_continuous(ends, lambda x: 1 - WEIBULL.sf(x) / WEIBULL.sf(time))
        assert_uncorrelated(ends[1:], ends[:-1])

    check()


@slow_on_simpy
def test_a_paused_clock_keeps_its_internal_age(engine):
    model = build({"X": 0}, ("0 -> X", {"rate": "k", "clock": Sampled()}), k=3)
    model.add_trigger("t >= 0.3", {"k": 0})
    model.add_trigger("t >= 2", {"k": 1})
    first = dc.simulate(model, [1], runs=9, seed=1, snapshot=True, engine=engine)
    past = first.snapshot[int(first["X"].argmin())]
    counts = dc.simulate(model, [3], runs=600, start=past, seed=1, engine=engine)["X"]
    assert_share(counts == 0, WEIBULL.sf(1.9) / WEIBULL.sf(0.9))


@pytest.mark.parametrize("memory", ["resume", "restart"])
@slow_on_simpy
def test_a_gap_that_never_ends_has_an_age_too(memory, engine):
    clock = dc.FromHazard("h * exp(-age)", memory=memory)
    model = build({"X": 0}, ("0 -> X", {"rate": "k", "clock": clock}), k=2, h=1)
    model.add_trigger("t >= 0.25", {"k": 1})
    first = dc.simulate(model, [0.5], runs=400, seed=1, snapshot=True, engine=engine)
    pasts = first.snapshot[first["X"][:, 0] == 0]
    for h in (1, 3):  # The gap under way keeps its law.
        counts = dc.simulate(model, [30], start=pasts, seed=h, parameters={"h": h}, engine=engine)["X"]
        assert_share(counts == 0, math.exp(-math.exp(-0.75)))


@slow_on_simpy
def test_competing_lifetimes_are_all_drawn_anew(engine):
    fates = [("A -> B", {"lifetime": WAIT}), ("A -> C", {"lifetime": stats.uniform(0, 4)})]
    model = build({"A": 50, "B": 0, "C": 0}, *fates)
    past = dc.simulate(model, [1], seed=1, snapshot=True, engine=engine)
    futures = dc.simulate(model, [2], runs=300, start=past.snapshot, seed=1, engine=engine)
    assert_counts(futures["A"], stats.binom(past["A"][0], WEIBULL.sf(2) / WEIBULL.sf(1) * 2 / 3))


@pytest.mark.parametrize("birth", [0, 0.1, 0.7])
def test_an_atom_that_has_just_passed_does_not_come_again(birth, engine):
    model = build({"A": 0}, ("A -> 0", {"lifetime": dc.Empirical([0.2, 1, 2], mean=None)}))
    model.add_trigger(f"t >= {birth}", {"A": 40})
    past = dc.simulate(model, [birth + 0.2], seed=1, snapshot=True, engine=engine)
    counts = dc.simulate(model, [birth + 0.5, birth + 1.5], runs=100, start=past.snapshot, seed=1)["A"]
    assert (counts[:, 0] == past["A"][0]).all()
    assert_counts(counts[:, 1], stats.binom(past["A"][0], 0.5))


def test_a_timetable_goes_on_where_it_was(engine):
    model = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": dc.Replay([1, 2, 3, 4, 99])}))
    past = dc.simulate(model, [2], seed=1, snapshot=True, engine=engine).snapshot
    assert dc.trace(model, 20, start=past, seed=5, engine=engine)["time"].tolist() == [3, 6, 10]


def test_the_same_seed_again_gives_futures_that_repeat_neither_the_past_nor_each_other():
    model = build({"X": 0}, ("0 -> X", {"rate": 50}))
    first = dc.simulate(model, [1], runs=400, seed=1, snapshot=True)
    halves = [dc.simulate(model, [2], start=first.snapshot[[n] * 400], seed=1)["X"] for n in (0, 1)]
    assert_uncorrelated(*halves)
    assert_uncorrelated(first["X"], dc.simulate(model, [2], start=first.snapshot, seed=1)["X"] - first["X"])


def test_values_can_be_changed_at_a_snapshot(engine):
    model = build(
        {"X": 0, "Y": 5}, ("0 -> X", {"rate": "twice"}), ("Y -> 0", {"lifetime": 3}), k=0, twice="2*k"
    )
    past = dc.simulate(model, [2], seed=1, snapshot=True, engine=engine).snapshot
    changes = {"parameters": {"k": 4}, "initial": {"Y": 7}, "engine": engine}
    result = dc.simulate(model, [2, 3, 5], runs=300, start=past, seed=1, **changes)
    assert result.parameters == {"k": 4, "twice": 8} and result["Y"][0].tolist() == [7, 2, 0]
    assert_counts(result["X"][:, 1], stats.poisson(8))
    swept = dc.simulate(model, [3], start=past, sweep={"k": [0, 100]}, engine=engine)
    assert swept["X"][0] == 0 and swept["X"][1] > 100


def test_derived_parameters_follow_their_definitions_at_the_start_unless_they_were_set(engine):
    model = build(
        {"S": 10}, ("S -> 0", {"rate": 0.1}), k=2, g=1, share="k / S", own="k", set="k", both="k * g"
    )
    model.add_trigger("t >= 0.5", {"g": 3, "set": 7})
    first = dc.simulate(model, [1], seed=1, per_run={"own": [1, 2, 3] * 3}, snapshot=True, engine=engine)
    names = ["share", "own", "set", "both"]
    result = dc.simulate(model, [2], start=first.snapshot, parameters={"k": 5}, record=names, engine=engine)
    assert len(set(first["S"].flat)) > 1
    assert [result[name][:, 0].tolist() for name in names] == [[0.5] * 9, [1, 2, 3] * 3, [7] * 9, [5] * 9]


@pytest.mark.parametrize("seed", [None, 1])
def test_a_new_parameter_of_a_clock_reaches_the_waits_that_begin_later(seed):
    model = build({"X": 5}, ("X -> 0", {"lifetime": stats.uniform("p", 1)}), p=10)
    simulation = dc.Simulation(model, 1)
    simulation.run(4)
    with pytest.warns(UserWarning, match="read 'p' at the start, so its new value does not reach it"):
        simulation.parameters["p"] = 1
    changes = {"parameters": {"p": 1}, "initial": {"X": 8}}
    result = dc.simulate(model, [4.9, 6, 9.9, 11], start=simulation.snapshot(), seed=seed, **changes)
    assert result["X"].tolist() == [8, 5, 5, 0]
    later = dc.simulate(model, [5], start=simulation.snapshot(), snapshot=True, **changes).snapshot
    with pytest.raises(dc.ModelError, match="'X -> 0' that is under way at t = 5 cannot be drawn anew"):
        dc.simulate(model, [6], start=later, seed=1)


def test_a_stopped_run_stays_stopped(engine):
    model = build({"X": 0}, ("0 -> X", {"rate": 1}))
    model.add_trigger("X == 2", stop=True)
    first = dc.simulate(model, [2], runs=30, seed=1, snapshot=True, engine=engine)
    rest, stopped = (
        dc.simulate(model, [50], start=first.snapshot, seed=2, engine=engine),
        first.stop_times <= 2,
    )
    assert 0 < stopped.sum() < 30 and (rest["X"] == 2).all()
    assert (rest.stop_times[stopped] == first.stop_times[stopped]).all() and (
        rest.stop_times[~stopped] > 2
    ).all()


@slow_on_simpy
def test_a_start_that_is_a_time(engine):
    model = build({"X": 0, "A": 4}, ("0 -> X", {"rate": "t"}), ("A -> 0", {"lifetime": 0.5}))
    model.add_observable("span", "integral(1)")
    result = dc.simulate(model, 11, runs=300, seed=1, start=10, engine=engine)
    assert (
        result.times[0] == 10 and result["A"][0, [49, 50]].tolist() == [4, 0] and result["span"][0, -1] == 1
    )
    assert_counts(result["X"][:, -1], stats.poisson(10.5))
    simulation = dc.Simulation(model, 1, start=10)
    simulation.run(11)
    assert simulation.state["X"] == result["X"][0, -1]


def test_a_copy_with_a_seed_has_its_own_future():
    simulation = dc.Simulation(waiting("a lifetime"), 3)
    simulation.run(0.5)
    ends = [simulation.copy(seed).step().time for seed in range(300)]
    assert_continuous(ends, lambda x: 1 - WEIBULL.sf(x) / WEIBULL.sf(0.5))
    assert (
        simulation.now == 0.5 and simulation.step().time == dc.trace(waiting("a lifetime"), 9, seed=3).time[0]
    )


def test_copies_without_a_seed_are_warned_of():
    past = dc.simulate(queue(), [1], runs=2, seed=1, snapshot=True).snapshot
    with pytest.warns(UserWarning, match="5 runs go on from 1 .* Give seed="):
        dc.simulate(queue(), [2], start=past[[1] * 5])
    with warnings.catch_warnings(action="error"):
        dc.simulate(queue(), [2], start=past[::-1])


def test_a_snapshot_from_another_version_is_refused_but_its_result_opens(monkeypatch):
    kept = pickle.dumps(dc.simulate(queue(), [1], runs=2, seed=1, snapshot=True))
    monkeypatch.setattr(snapshots, "__version__", "99.0")
    result = pickle.loads(kept)
    assert result["Idle"].shape == (2, 1)
    with pytest.raises(dc.ModelError, match=f"from version {dc.__version__} .* this is 99.0"):
        dc.simulate(queue(), [2], start=result.snapshot[0])


def test_a_sweep_that_version_0_2_pickled_can_be_taken_apart():
    """Its snapshot held an object for each run, where there is now a table."""
    result = dc.simulate(birth_and_death(), [1], runs=2, seed=1, sweep={"k": [1, 9]}, snapshot=True)
    vars(result.snapshot).update(_version="0.2.0", _states=np.empty((2, 2), object))
    part = pickle.loads(pickle.dumps(result)).sel(k=9)
    assert part["X"].tolist() == result["X"][1].tolist()
    with pytest.raises(dc.ModelError, match=r"from version 0\.2\.0"):
        dc.simulate(birth_and_death(), [2], start=part.snapshot)


def other_model():
    return build({"X": 3}, ("0 -> X", {"rate": "k"}), ("X -> 0", {"lifetime": dc.Gamma(3)}), k=5, twice="2*k")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, s: dc.simulate(other_model(), 5, start=s), "from another model"),
        (lambda m, s: dc.simulate(m, [1, 3], start=s), "begins at 1.0, before the start at 2.0"),
        (lambda m, s: dc.simulate(m, 2, start=s), "end time is 2. Give a finite time above 2"),
        (lambda m, s: dc.trace(m, 1, start=s), "at least the start, 2.0"),
        (lambda m, s: dc.trace(m, 3, start=s, run=3), "has 3 runs, 0 to 2, but the call is for run 3"),
        (lambda m, s: dc.simulate(m, 5, start=s, runs=2), "has 3 runs, 0 to 2, but the call is for 2 runs"),
        (lambda m, s: dc.simulate(m, 5, start=s[[]]), "no runs"),
        (lambda m, s: dc.simulate(m, 5, start=dc.simulate(m, 1).snapshot), "start is None.*snapshot=True"),
        (lambda m, s: dc.simulate(m, 5, start=-math.inf), "start is -inf"),
        (lambda m, s: dc.Simulation(m, start=s), r"3 runs>, but a Simulation is one run"),
        (lambda m, s: dc.Simulation(m, start=s[0], env=simpy.Environment()), r"simpy.Environment\(2.0\)"),
        (lambda m, s: dc.simulate(build({"X": 1}), 1, method="direct", snapshot=True), "has no snapshots"),
    ],
)
def test_bad_input(call, message):
    snapshot = dc.simulate(birth_and_death(), [2], runs=3, seed=1, snapshot=True).snapshot
    with pytest.raises(ValueError, match=message):
        call(birth_and_death(), snapshot)
