"""Reactions that are fast beside the spacing of floats at t compete fairly, or stop the run by name."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import des_chem as dc
from tests.engines.test_vector_kernel import assert_lock_step_equals_single_runs
from tests.models import build
from tests.stats import assert_share

METHODS = ("direct", "first_reaction", "next_reaction", "rejection", "cai_direct", "algorithm_7")
WAYS = [{"engine": "simpy"}, {"engine": "compiled"}, *({"method": method} for method in METHODS)]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: next(iter(way.values())))


def late(*reactions, arrivals=1e-5, **more):
    """V arrives about 1,000 times by t = 1e8."""
    species = {"V": 0, "W": 0, "B": 0, "C": 0, "D": 0} | more
    return build(species, ("0 -> V", {"rate": arrivals}), *reactions)


def branch(scale, source="V", **options):
    return (f"{source} -> B", {"rate": 0.3 * scale, **options}), (
        f"{source} -> C",
        {"rate": 0.7 * scale, **options},
    )


def assert_branches(model, share, runs=3, **way):
    result = dc.simulate(model, [1e8], runs=runs, seed=1, workers=1, **way)
    assert_share(np.repeat([True, False], [result["B"].sum(), result["C"].sum()]), share)


@every_way
@pytest.mark.parametrize("scale", [1e8, 1e12, 1e200])
def test_a_branch(scale, way):
    assert_branches(late(*branch(scale)), 0.3, **way)


@pytest.mark.parametrize("scale", [1e5, 1e6, 1e7, 1e8, 1e9])
def test_no_bias_is_left_where_waits_are_a_few_floats(scale):
    assert_branches(late(*branch(scale)), 0.3, runs=400)


@every_way
@pytest.mark.slow
def test_a_chain_whose_steps_differ_vastly_in_speed(way):
    steps = ("V -> W", {"rate": 1e8}), ("V -> D", {"rate": 1e8}), ("W -> V", {"rate": 1e40})
    assert_branches(late(*steps, *branch(1e40, "W")), 0.3, runs=6, **way)


@every_way
def test_two_fast_steps_against_one(way):
    """W and D appear together. B is made if D takes both its steps before W takes its one."""
    model = late(
        ("V -> W + D", {"rate": 1}),
        ("D -> E", {"rate": 1e12}),
        ("W -> C", {"rate": 1e12}),
        ("E + W -> B", {"rate": 1e12}),
        ("E -> 0", {"rate": 1}),
        E=0,
    )
    assert_branches(model, 0.25, **way)


@every_way
@pytest.mark.slow
def test_a_hub(way):
    rivals = [(f"V -> {'BC'[n >= 12]}", {"rate": 1e11}) for n in range(40)]
    assert_branches(late(*rivals), 0.3, runs=1, **way)


@pytest.mark.parametrize("way", WAYS[:4])
def test_rates_in_time(way):
    rates = "3e11 * (1 + t / 1e8)", "7e11 * (2 + 2 * t / 1e8) / 2"
    model = late(
        *[(equation, {"rate": rate}) for equation, rate in zip(("V -> B", "V -> C"), rates, strict=True)]
    )
    assert_branches(model, 0.3, runs=1, **way)


@pytest.mark.parametrize("way", WAYS[:4])
def test_rates_that_switch_on(way):
    on = [("V -> B", {"rate": "3e11 * (t >= 1e7)"}), ("V -> C", {"rate": "piecewise(7e11, t >= 1e7, 0)"})]
    assert_branches(late(*on, arrivals=0, V=1000), 0.3, runs=1, **way)


@pytest.mark.parametrize("way", [*WAYS[:2], {"method": "next_reaction"}])
@pytest.mark.parametrize("in_the_clock", [False, True])
@pytest.mark.slow
def test_other_clocks(in_the_clock, way):
    def option(rate):
        clock = dc.Gamma(3, mean=1 / rate if in_the_clock else 1, memory="restart")
        return {"rate": 1 if in_the_clock else rate, "clock": clock}

    share = integrate.quad(lambda x: stats.gamma.pdf(x, 3) * stats.gamma.sf(x * 1.5, 3), 0, np.inf)[0]
    assert_branches(late(("V -> B", option(1e12)), ("V -> C", option(1.5e12))), share, **way)


@pytest.mark.parametrize("method", ["rejection", "cai_direct", "algorithm_7"])
def test_a_brief_delay_in_the_methods_that_keep_exact_times(method):
    model = late(
        ("V -> W + D", {"rate": 1, "stages": [(1e-12, "D")]}),
        *[
            (equation, {"rate": rate})
            for equation, rate in (("W -> C", 1e12), ("W + D -> B", 1e30), ("D -> 0", 1e20))
        ],
    )
    assert_branches(model, np.exp(-1), method=method)


@every_way
def test_time_keeps_pace_through_a_burst(way):
    """2,000 steps of a third of a float each take as long as they should."""
    unit = np.spacing(1e7)
    model = build({"G": 0, "A": 2000}, ("0 -> G", {"propensity": "1e-7 * (G == 0)"}))
    model.add_reaction("A -> 0", propensity=f"{3 / unit} * G * (A > 0)")
    times = dc.trace(model, 1e9, seed=1, **way)["time"].to_numpy()
    assert len(times) == 2001 and times[0] > 1e5
    assert 1e-5 < stats.gamma(2000).cdf((times[-1] - times[0]) * 3 / unit) < 1 - 1e-5


@pytest.mark.parametrize(
    "rivals",
    [
        [("V -> B", {"lifetime": dc.Exponential(mean=1e-12)}), ("V -> C", {"rate": 1e12})],
        [("V -> W + B", {"rate": 1, "stages": [(1e-12, "B")]}), ("W -> C", {"rate": 1e12})],
        [("W -> B", {"lifetime": 2e-12}), ("D -> C", {"lifetime": 1e-12}), ("V -> W + D", {"rate": 1})],
    ],
)
def test_a_brief_wait_that_competes_stops_the_run_and_names_both(rivals, engine):
    with pytest.raises(dc.SimulationError, match="cannot tell which is first") as raised:
        dc.simulate(late(*rivals), [1e8], seed=1, engine=engine)
    assert all(repr(equation) in str(raised.value) for equation, _ in rivals[:2])


@pytest.mark.parametrize("way", WAYS[:4])
def test_fast_rates_that_change_within_a_float_stop_the_run(way):
    ramps = [("V -> B", {"rate": "1e30 * max(0, t - 1e7)"}), ("V -> C", {"rate": "2e45 * max(0, t - 1e7)^2"})]
    with pytest.raises(dc.SimulationError, match=r"'V -> .'.*competes with 'V -> .'"):
        dc.simulate(late(*ramps, arrivals=0, V=9), [1e8], seed=1, **way)


def test_a_brief_wait_alone_does_no_harm(engine):
    assert_branches(late(("V -> W", {"lifetime": 1e-12}), *branch(1e12, "W")), 0.3, engine=engine)


def test_every_kernel_gives_one_path():
    assert (
        assert_lock_step_equals_single_runs(late(*branch(1e12)), [1e6, 1e7], seed=1, max_events=None)[1]
        is None
    )


@settings(phases=[Phase.generate], max_examples=40)
@given(st.randoms(use_true_random=True))
def test_both_engines_give_one_path(rng):
    model = late(arrivals=1e-6)
    for _ in range(rng.choice([2, 4, 6, 45])):
        rate = 10 ** rng.choice([-6, 5, 8, 8.5, 9, 12, 30])
        options = rng.choice([{}, {}, {}, {"clock": dc.Gamma(2, memory=rng.choice(["resume", "restart"]))}])
        options |= rng.choice([{}] * 9 + [{"delay": 0}, {"delay": 1e-9}, {"delay": 1e-7}])
        in_time = rng.choice([""] * 5 + ["* (1 + t / 1e7)", "* (t > 3e6)"])
        equation = (
            f"{rng.choice(['V'] * 9 + ['W', 'B', 'V + W'])} -> {rng.choice(['0', 'W', 'B', 'C', 'W + B'])}"
        )
        model.add_reaction(equation, f"{rate}{in_time}", **options)
    model.add_trigger("C >= 3", {"C": 0, "W": "W + 1"}, delay=rng.choice([None, 1e-9]))

    def path(engine):
        try:
            return dc.trace(model, 1e7, seed=1, engine=engine, max_events=200).values.tolist(), None
        except dc.SimulationError as error:
            return error.partial.values.tolist(), str(error)

    assert path("simpy") == path("compiled")
