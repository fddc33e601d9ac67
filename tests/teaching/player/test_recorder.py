import math

import pytest
import simpy
from hypothesis import given, settings, strategies

import des_chem as dc
from des_chem.teaching.player.recorder import Recorder
from tests.models import build
from tests.random_models import random_model
from tests.teaching.test_steps import by_hand


def record(simulation, steps):
    recorder = Recorder(simulation if isinstance(simulation, dc.Simulation) else dc.Simulation(simulation, 1))
    all(recorder.record_event() for _ in range(steps))
    return recorder.frames


def steps_of(frames):
    return [[phase.step for phase in frame.phases] for frame in frames]


@settings(max_examples=20)
@given(strategies.integers(0, 90))  # Some later models never have an event, which `clock_tables` would await.
def test_frames_hold_the_numbers_of_the_clock_tables(seed):
    model = random_model(seed)
    try:
        tables = dc.clock_tables(model, 8, seed=1)
    except dc.SimulationError as error:
        with pytest.raises(dc.SimulationError) as failure:
            record(model, 8)
        assert str(failure.value) == str(error)
        return
    first, *others = record(model, 8)
    for frame, table in zip([first, *(each for each in others if each.event)], tables, strict=True):
        assert (frame.times[0], frame.event) == (table.time, table.event and table.event.name)
        assert frame.times == sorted(frame.times)
        for clock in frame.clocks:
            row = table.rows[clock.name]
            assert repr(clock.readings[0][:4]) == repr(row[:4])
            assert len(clock.readings) in (min(2, len(frame.times)), len(frame.times))


def test_each_class_of_reaction_takes_its_own_step():
    assert steps_of(record(by_hand(), 4)) == [
        [1, 2, 3, 4, 5, 6],
        [10, 11, 12, 13, 14, 4, 5, 6],
        [7, 11, 13, 14, 4, 5, 6],
        [10, 11, 12, 13, 14, 4, 5, 6],
        [8, 11, 12, 13, 14],
    ]
    later = build({"A": 1}, ("A -> 0", {"rate": 1, "delay": 9, "consume": "completion"}))
    assert steps_of(record(later, 1))[1] == [9, 11, 12, 13, 14]
    mortal = build({"A": 1}, ("A -> 0", {"lifetime": 2}))
    mortal.add_trigger("t >= 1", assign={"A": 1})
    assert steps_of(record(mortal, 2))[1:] == [[0, 11, 13, 14, 4, 5, 6], [0, 11, 13, 14]]


@pytest.mark.parametrize("gap", [2, 60])
@pytest.mark.parametrize("law", ["1 + sin(t)", lambda state, t: 1 + math.sin(t)])
def test_a_rate_in_time_is_read_between_events(law, gap):
    options = {"propensity": law, "clock": dc.Replay([gap, 1]), "reads": ["t"] if callable(law) else None}
    first, second = record(build({"X": 0}, ("0 -> X", options)), 1)
    (clock,) = first.clocks
    assert 16 < len(first.times) <= 128
    assert max(b - a for a, b in zip(first.times, first.times[1:], strict=False)) < first.times[-1] / 15
    for time, reading in zip(first.times, clock.readings, strict=True):
        assert reading[:2] == pytest.approx((1 + math.sin(time), time + 1 - math.cos(time)), 1e-6, 1e-7)
    assert second.clocks[0].before[:3] == pytest.approx((1 + math.sin(second.times[0]), gap, gap))


def test_a_restart_between_events_drops_the_mark():
    options = {"rate": "piecewise(0, 0.6 <= t < 2, 1)", "clock": dc.Deterministic(memory="restart")}
    first, _ = record(build({"X": 0}, ("0 -> X", options)), 1)
    seen = [(time, *reading[1:]) for time, reading in zip(first.times, first.clocks[0].readings, strict=True)]
    assert {mark for time, _, mark, *_ in seen if time < 0.59} == {1}
    assert {mark for time, _, mark, *_ in seen if 0.61 < time < 1.99} == {math.inf}
    assert seen[-1] == pytest.approx((3, 1.6, 1.6, 3, 0.6))


def test_a_change_by_another_process_gets_a_frame():
    env = simpy.Environment()
    simulation = dc.Simulation(build({"A": 1}, ("A -> 0", {"rate": 1, "clock": dc.Replay([3, 1])})), env=env)

    def feed():
        yield env.timeout(1)
        simulation.state["A"] = 4

    env.process(feed())
    _, fed, fired = record(simulation, 1)
    assert (fed.event, fed.times, fed.counts, fed.clocks[0].rescaled) == (
        None,
        [1, 1.5],
        [("A", "4", "+3")],
        True,
    )
    assert (fired.step, simulation.now) == (1, 1.5)


def test_a_live_run_goes_on_as_if_unwatched():
    model = build({"X": 0}, ("0 -> X", {"propensity": "1 + sin(t)", "delay": 1}), ("X -> 0", {"rate": 1}))
    watched, unwatched = dc.Simulation(model, 1), dc.Simulation(model, 1)
    events = [unwatched.step() for _ in range(12)]
    watched.step()
    assert "10 events" in repr(dc.player(watched, 10))
    assert watched.step() == events[-1]


def test_it_gives_up_on_a_run_that_never_has_an_event():
    simulation = dc.Simulation(build({"X": 0}))

    def tick():
        while True:
            yield simulation.env.timeout(1)

    simulation.env.process(tick())
    assert "where the recording gave up" in dc.player(simulation)._repr_html_()


def test_bad_arguments(tmp_path):
    with pytest.raises(ValueError, match="steps"):
        dc.player(by_hand(), -1)
    with pytest.raises(ValueError, match="has its seed"):
        dc.player(dc.Simulation(by_hand()), seed=1)
    (model := tmp_path / "model.xml").write_text("mine")
    with pytest.raises(ValueError, match=r"End the name with \.html"):
        dc.player(by_hand(), 1).save(model)
    assert model.read_text() == "mine"
