"""A run depends on the model, the seed and its index alone, to the last bit."""

import numpy as np
import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

import des_chem as dc
from tests.models import build
from tests.random_models import random_gsmp, random_hybrid, random_mass_action, random_model

UNTIL = 3
seeds = st.integers(0, 2**40)
no_shrinking = settings(phases=[Phase.generate])  # A smaller seed is no simpler a model.
SHAPES = {
    "small": ({}, 200),
    "over 16 channels": ({"extra_channels": 20}, 25),
    "over 128 channels": ({"extra_channels": 140}, 10),
    "a hub": ({"extra_channels": 70, "hub": True}, 25),
    "a GSMP": ({"make": random_gsmp}, 120),
    "a GSMP with a hub": ({"make": random_gsmp, "extra_channels": 70, "hub": True}, 10),
    "variables": ({"make": random_hybrid}, 60),
}


def path(model, engine, seed, run=0):
    """The rows of a trace, and the error that ended it."""
    record = [*model.species, *model.variables, *model.parameters]
    try:
        frame = dc.trace(model, UNTIL, seed=seed, run=run, engine=engine, record=record, max_events=300)
        error = None
    except dc.SimulationError as raised:
        frame, error = raised.partial, (str(raised), raised.reaction, raised.time)
    return list(frame.itertuples(index=False, name=None)), error


def ensemble(model, times, **options):
    """What `simulate` gives for each run that finishes, and the error that ended it."""
    try:
        result, error = dc.simulate(model, times, **{"workers": 1, "max_events": 300, **options}), None
    except dc.SimulationError as raised:
        result, error = raised.partial, raised
    runs = {
        run: (
            [result[name][row].tolist() for name in result.names],
            (result.events[row], result.draws[row], str(result.stop_times[row])),
        )
        for row, run in enumerate(result.runs.tolist())
        if error is None or run < error.run
    }
    return runs, error and str(error)


def check_engines_agree(seed, make=random_model, **shape):
    model = make(seed, **shape)
    note(repr(model))
    assert path(model, "simpy", seed) == path(model, "compiled", seed)
    # Several runs in one call show whether anything is left over from the run before.
    options = {"times": np.arange(13) / 4, "runs": range(1, 3), "seed": seed}
    assert ensemble(model, engine="simpy", **options) == ensemble(model, engine="compiled", **options)


@pytest.mark.parametrize("effort", [0.5, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_engines_give_the_same_events_draws_and_errors(shape, effort):
    options, examples = SHAPES[shape]

    @settings(no_shrinking, max_examples=int(examples * effort))
    @given(seeds)
    def check(seed):
        check_engines_agree(seed, **options)

    check()


@pytest.mark.slow
def test_the_engines_agree_on_a_very_large_network():
    size = 17_000
    ring = [(f"X{n} -> X{(n + 1) % size}", {"rate": 0.01 * (1 + n % 3)}) for n in range(size)]
    model = build({f"X{n}": 1 for n in range(size)}, *ring)
    simpy, compiled = (dc.trace(model, 1, seed=1, record=[], engine=e) for e in ("simpy", "compiled"))
    assert len(simpy) > 250 and simpy.equals(compiled)


def test_random_models_have_every_kind_of_event_and_mostly_run_to_the_end():
    paths = [path(random_model(seed), "compiled", seed) for seed in range(60)]
    kinds = {row[2] for rows, _ in paths for row in rows}
    assert kinds == {"firing", "initiation", "completion", "skipped", "trigger"}
    assert 30 < sum(error is None for _, error in paths) < 60
    assert sum(len({row[0] for row in rows}) < len(rows) for rows, _ in paths) > 15  # Ties.


@settings(no_shrinking, max_examples=30)
@given(seeds, st.sets(st.floats(0, UNTIL), max_size=6), st.sampled_from(["simpy", "compiled"]))
def test_counts_on_any_grid_are_those_of_the_trace(seed, extra, engine):
    model = random_model(seed)
    rows, error = path(model, engine, seed)
    times = [row[0] for row in rows]
    # The times of events, and the instants before them, are the hardest.
    grid = sorted({UNTIL, *extra, *times[::3], *np.nextafter(times[::5], 0).tolist()})
    runs, failure = ensemble(model, grid, runs=1, seed=seed, engine=engine, record=list(model.species))
    assert failure == (error and error[0])
    if error is None:
        counts = [tuple(model.species.values())] + [row[3 : 3 + len(model.species)] for row in rows]
        expected = [counts[place] for place in np.searchsorted(times, grid, side="right")]
        assert list(zip(*runs[0][0], strict=True)) == expected


@settings(no_shrinking, max_examples=30)
@given(seeds, st.sets(st.floats(0, UNTIL), max_size=6))
def test_a_simulation_that_is_paused_and_inspected_keeps_its_path(seed, pauses):
    model = random_model(seed)
    rows, error = path(model, "compiled", seed)
    if error is None:
        simulation, events = dc.Simulation(model, seed), []
        for pause in sorted({*pauses, UNTIL}):
            while event := simulation.step(pause):
                events.append((*event, *simulation.state.values(), *simulation.parameters.values()))
            for clock in simulation.clocks.values():
                assert clock.internal_time <= clock.next_firing
                assert not clock.scheduled_time < simulation.now
        assert events == rows


@settings(no_shrinking, max_examples=25)
@given(seeds)
def test_renaming_never_changes_a_path(seed):
    awkward = {"S0": "lambda", "S1": "time", "S2": "exp", "S3": "A.b", "k0": "pi", "k1": "µ", "total": "_"}
    renamed = random_model(seed, lambda name: awkward.get(name, name))
    assert path(renamed, "compiled", seed)[0] == path(random_model(seed), "compiled", seed)[0]


@pytest.mark.parametrize("model", [random_mass_action(4), random_model(4), random_model(9)])
def test_a_run_does_not_depend_on_the_other_runs_or_the_workers(model):
    options = {"times": [0.25, 0.5], "seed": 3, "max_events": None}
    whole, error = ensemble(model, runs=150, **options)
    assert error is None and len({str(run) for run in whole.values()}) > 1
    assert ensemble(model, runs=150, workers=3, **options)[0] == whole
    assert ensemble(model, runs=range(37, 90), **options)[0] == {run: whole[run] for run in range(37, 90)}


@pytest.mark.parametrize("runs", [3, 17])
def test_the_turns_that_one_run_has_found_serve_only_runs_with_the_same_values(runs):
    model = build({"X": 0, "Doses": 0}, ("0 -> X", {"rate": 1}), period=1)
    model.add_trigger("mod(t, period) < period / 2", {"Doses": "Doses + 1"})
    periods = np.resize([1, 2, 1, 0.5], runs)
    result = dc.simulate(model, [7.9], seed=1, per_run={"period": periods}, workers=1)
    assert result["Doses"][:, 0].tolist() == (8 / periods).tolist()
