"""The SimPy engine as users drive it."""

import gc
import math
import tracemalloc

import numpy as np
import pytest
import simpy

import des_chem as dc
from tests.known_answers import example_2
from tests.models import build


def by_hand(**options):
    return build(
        {"A": 2, "B": 0}, ("A -> B", {"rate": "k", "clock": dc.Replay([1, 3]), "name": "r", **options}), k=1
    )


def reading(clock):
    return clock.propensity, clock.internal_time, clock.next_firing, clock.scheduled_time


def test_live_clocks_follow_the_papers_steps():
    simulation = dc.Simulation(by_hand(delay=1))
    clock = simulation.clocks["r"]
    assert reading(clock) == (2, 0, 1, 0.5)
    assert simulation.step() == (0.5, "r", "initiation")
    assert reading(clock) == (1, 1, 4, 3.5)
    assert [(completion.time, completion.name) for completion in simulation.pending] == [(1.5, "r")]
    assert simulation.step(until=1) is None and simulation.now == 1
    assert reading(clock) == (1, 1.5, 4, 3.5)
    simulation.run()
    assert (simulation.now, dict(simulation.state), simulation.pending) == (4.5, {"A": 0, "B": 2}, [])
    assert reading(clock) == (0, 4, 5, math.inf)
    assert simulation.step() is None


def test_the_live_clock_of_a_rate_that_varies():
    simulation = dc.Simulation(by_hand(rate="t"))
    simulation.run(0.5)
    assert reading(simulation.clocks["r"]) == pytest.approx((1, 0.25, 1, 1))
    simulation.run(2)
    assert reading(simulation.clocks["r"]) == pytest.approx((2, 2.5, 4, math.sqrt(7)))


def test_the_live_clocks_of_a_hub():
    model = build({"H": 3, "X": 0}, *[("H -> H + X", {"rate": n + 1, "name": f"r{n}"}) for n in range(40)])
    simulation = dc.Simulation(model, seed=1)
    simulation.run(0.01)
    simulation.state["H"] = 1
    simulation.run(0.02)
    for n, clock in enumerate(simulation.clocks.values()):
        assert (clock.propensity, clock.internal_time) == pytest.approx((n + 1, 0.04 * (n + 1)))
        assert clock.scheduled_time == pytest.approx(
            0.02 + (clock.next_firing - clock.internal_time) / (n + 1)
        )


def test_continuing_a_run_follows_the_path_of_simulate():
    expected = dc.simulate(example_2(), [0, 0.1, 6, 6.5], runs=range(3, 4), seed=1)["mRNA"][0]
    simulation = dc.Simulation(example_2(), seed=1, run=3)
    for time, count in zip([0, 0.1, 6, 6.5], expected, strict=True):
        simulation.run(time)
        simulation.run(time)
        assert (simulation.now, simulation.state["mRNA"]) == (time, count)
    with pytest.raises(ValueError, match=r"already 6\.5"):
        simulation.run(2)


@pytest.mark.parametrize("rate", ["k", "k*(1 + sin(t))", "k*A/(A + t)"])
def test_outside_changes_rescale_as_triggers_do(rate):
    model = build(
        {"A": 30, "B": 0},
        ("A -> B", {"rate": rate, "clock": dc.Gamma(2)}),
        ("B -> A", {"lifetime": dc.Gamma(2)}),
        k=1,
    )
    env = simpy.Environment()
    simulation, times = dc.Simulation(model, seed=1, env=env), []

    def steer():
        yield env.timeout(0.5)
        simulation.parameters["k"] = 0
        yield env.timeout(0.5)
        simulation.state.update(k=3, A=10, B=4)

    def watch():
        while True:
            times.append((yield simulation.fired("A -> B")).time)

    env.process(steer())
    env.process(watch())
    env.run(3)
    model.add_trigger("t >= 0.5", {"k": 0})
    model.add_trigger("t >= 1", {"k": 3, "A": 10, "B": 4})
    assert times == dc.trace(model, 3, seed=1, engine="compiled").query("name == 'A -> B'")["time"].tolist()
    assert len(times) > 20


def test_processes_wait_for_firings_and_completions():
    env = simpy.Environment(initial_time=10)
    simulation, seen = dc.Simulation(by_hand(delay=1), env=env), []

    def watch():
        seen.append((*(yield simulation.fired("r")), simulation.state["A"]))
        seen.append((*(yield simulation.pending[0]), simulation.state["B"]))
        yield env.timeout(2)  # It wakes at the instant of the next initiation, and sees it done.
        seen.append(simulation.state["A"])
        seen.append((*(yield simulation.completed("r")), simulation.state["B"]))

    env.run(env.process(watch()))
    assert seen == [
        (10.5, "r", "initiation", 1),
        (11.5, "r", "completion", 1),
        0,
        (14.5, "r", "completion", 2),
    ]


def test_a_waiting_process_misses_none_of_the_events_of_one_instant():
    simulation, seen = dc.Simulation(by_hand(rate=0, delay=1, in_flight=[1, 1, 1])), []

    def watch():
        while True:
            yield simulation.completed("r")
            seen.append(simulation.state["B"])

    simulation.env.process(watch())
    simulation.run(1)
    assert seen == [1, 2, 3]


def test_two_simulations_share_an_environment_without_disturbing_each_other():
    env = simpy.Environment()
    pair = [dc.Simulation(example_2(), seed=1, run=run, env=env) for run in range(2)]
    pair[0].run(6)
    expected = dc.simulate(example_2(), [6], runs=2, seed=1)["mRNA"].ravel().tolist()
    assert [simulation.state["mRNA"] for simulation in pair] == expected


def test_an_outside_change_sets_off_a_trigger_that_stops_the_run():
    model = by_hand(rate=0)
    model.add_trigger("B > 5", stop=True)
    simulation = dc.Simulation(model)
    simulation.run(2)
    simulation.state["B"] = 6
    simulation.run(9)
    assert simulation.stopped and simulation.now == 2
    with pytest.raises(dc.SimulationError, match="final"):
        simulation.state["B"] = 0


def test_a_refused_change_leaves_the_run_as_it_was():
    simulation = dc.Simulation(by_hand())
    for values, error in (
        ({"k": 5, "A": -1}, ValueError),
        ({"A": 1.5}, ValueError),
        ({"k": 5, "Z": 1}, KeyError),
    ):
        with pytest.raises(error):
            simulation.state.update(values)
    assert simulation.step().time == 0.5


def test_a_failed_run_cannot_go_on():
    simulation = dc.Simulation(build({"X": 0}, ("X -> 0", {"propensity": 1})), seed=1)
    with pytest.raises(dc.SimulationError, match="would go negative"):
        simulation.run(99)
    with pytest.raises(dc.SimulationError, match="cannot go on"):
        simulation.run(200)
    assert simulation.state["X"] == 0


def test_a_clock_can_choose_its_gap_from_the_state_the_time_and_its_history():
    class Slowing(dc.Clock):
        def next_gap(self, rng, state, t, history):
            return 1 + state["X"] + t + sum(history)

    model = build({"X": 0}, ("0 -> X", {"rate": 1, "clock": Slowing()}))
    assert dc.trace(model, 20)["time"].tolist() == [1, 5, 19]
    result = dc.simulate(model, 1)
    assert result.engine == "simpy" and "next_gap" in result.engine_reason


def often_rescaled():
    return build(
        {"A": 10, "Z": 0},
        ("0 -> A", {"rate": 10, "delay": 0.5}),
        ("A -> 0", {"rate": 1}),
        ("A -> 0", {"lifetime": 1e9}),
        ("A -> A + Z", {"rate": 1e-9}),
    )


@pytest.mark.parametrize("events", [20_000, pytest.param(2_000_000, marks=pytest.mark.slow)])
def test_nothing_piles_up_on_the_environment(events):
    simulation, longest = dc.Simulation(often_rescaled(), seed=1), 0
    for event in range(events):
        simulation.step()
        longest = max(longest, len(simulation.env._queue))
        if event == events // 10:
            gc.collect()
            objects = len(gc.get_objects())
    gc.collect()
    assert longest < 100
    assert len(gc.get_objects()) < objects + 200


@pytest.mark.parametrize("steered", [False, True])
@pytest.mark.slow
def test_memory_stays_flat(steered):
    model = build({"A": 1}, ("A -> A", {"rate": "k"}), k=1e-9) if steered else often_rescaled()
    simulation, used = dc.Simulation(model, seed=1), []
    tracemalloc.start()
    try:
        for step in range(1, 6001):
            if steered:  # Each change brings the firing a little nearer.
                simulation.parameters["k"] *= 1.0001
            simulation.run(step / 10)
            if step % 3000 == 0:
                used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 50_000


def test_a_run_can_go_on_until_a_simpy_event():
    model = build({"X": 0}, ("0 -> X", {"rate": 10, "delay": 5, "name": "make"}))
    sim = dc.Simulation(model, seed=1)
    started = sim.step().time
    sim.run(until=sim.pending[0])
    assert (sim.now, sim.state["X"]) == (started + 5, 1)
    sim.run(until=sim.completed("make"))
    assert sim.state["X"] == 2
    idle = dc.Simulation(build({"X": 0}, ("X -> 0", {"rate": 1})))
    with pytest.raises(ValueError, match="never will"):
        idle.run(until=idle.fired("X -> 0"))


def test_an_unknown_clock_gets_the_nearest_name():
    sim = dc.Simulation(build({"X": 0}, ("0 -> X", {"rate": 1, "name": "make"})))
    with pytest.raises(KeyError, match="Did you mean 'make'"):
        sim.clocks["mke"]
    assert sim.clocks.get("mke") is None


def ten_at_once():
    return build({"A": 10, "B": 0}, ("A -> B", {"lifetime": 1, "delay": 1, "name": "x"}))


@pytest.mark.parametrize("kind", ["fired", "completed"])
@pytest.mark.parametrize("form", ["or", "nested", "process"])
def test_a_process_wakes_for_each_simultaneous_event_however_it_waits(kind, form):
    simulation, seen = dc.Simulation(ten_at_once(), seed=1), []
    env, next_event = simulation.env, lambda: getattr(simulation, kind)("x")

    def inner():
        yield next_event()

    def watch():
        while True:
            if form == "process":
                yield env.process(inner()) | env.timeout(100)
            else:
                yield (
                    next_event() | env.timeout(100)
                    if form == "or"
                    else env.all_of([next_event() | env.event()])
                )
            seen.append(simulation.state["B"] if kind == "completed" else 10 - simulation.state["A"])

    def look():
        yield env.timeout(1 if kind == "fired" else 2)
        seen.append("timeout")

    env.process(look())
    env.process(watch())
    simulation.run(5)
    assert seen == [*range(1, 11), "timeout"]


@pytest.mark.parametrize("kind", [np.float32, np.float16, np.int32])
def test_a_timeout_of_a_narrow_type_leaves_the_path_alone(kind):
    model = build({"X": 0}, ("0 -> X", {"rate": 30, "delay": 0.3}))
    simulation, times = dc.Simulation(model, seed=1), []

    def tick():
        while True:
            yield simulation.env.timeout(kind(1.1))

    simulation.env.process(tick())
    while event := simulation.step(9.7):
        times.append(event.time)
    assert times == dc.trace(model, 9.7, seed=1, engine="simpy")["time"].tolist()
    assert simulation.now == 9.7


@pytest.mark.parametrize("until", [math.inf, 9, "the event"])
def test_a_process_that_waits_for_a_stop_is_resumed(until):
    model = build({"X": 0}, ("0 -> X", {"rate": 5}))
    model.add_trigger("X >= 3", stop=True, name="full")
    simulation, seen = dc.Simulation(model, seed=1), []

    def watch():
        yield simulation.fired("full") | simulation.env.timeout(50)
        seen.append(simulation.now)

    simulation.env.process(watch())
    simulation.run(simulation.fired("full") if until == "the event" else until)
    assert simulation.stopped and seen == [simulation.now]


def never_acting():
    """The trigger is set off in each period, and called off before its delay is over."""
    model = build({"X": 0})
    model.add_trigger("mod(t, 1) < 0.5", delay=2, persistent=False, assign={"X": 1}, name="dose")
    return model


@pytest.mark.parametrize("wait", [dc.Simulation.step, dc.Simulation.run, lambda s: s.run(s.fired("dose"))])
def test_an_endless_wait_on_a_periodic_trigger_ends_with_an_error_and_the_run_goes_on(wait):
    simulation = dc.Simulation(never_acting())
    with pytest.raises(dc.SimulationError, match=r"only 'dose' may still act.*`until`"):
        wait(simulation)
    assert simulation.step(until=2500) is None and simulation.now == 2500


def test_an_endless_wait_on_a_rate_that_stays_zero_ends_too(monkeypatch):
    monkeypatch.setattr("des_chem.engines.simpy.simulation._MOST_LOOKS", 20)
    model = build({"X": 0}, ("0 -> X", {"rate": "max(0, sin(t) + cos(t) - 1.9)", "name": "birth"}))
    with pytest.raises(dc.SimulationError, match="only 'birth'"):
        dc.Simulation(model).step()


def test_a_long_wait_goes_on_while_a_reaction_or_a_process_is_due():
    model = never_acting()
    model.add_reaction("0 -> X", propensity="1 - X", clock=dc.Replay([1500, 1500]), name="late")
    simulation = dc.Simulation(model)
    assert simulation.step() == (1500, "late", "firing")

    def empty():
        yield simulation.env.timeout(1500)
        simulation.state["X"] = 0

    simulation.env.process(empty())
    assert simulation.step() == (4500, "late", "firing")
