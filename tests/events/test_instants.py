"""Conditions that hold only at instants act exactly once each time."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from tests.models import build

TENTHS, DAYS, THIRDS = np.arange(101) / 10, np.arange(5) * 24, np.arange(1, 31) / 3


def times_of(condition, until, engine, **parameters):
    model = build({"X": 0}, **parameters)
    model.add_table("ramp", [0, 1, 2, 5], [0, 0.3, 3, 0], interpolation="linear")
    model.add_table("stairs", [0, 3], [0, 9])
    model.add_trigger(condition, {"X": "X + 1"})
    return dc.trace(model, until, seed=1, engine=engine)["time"].tolist()


@pytest.mark.parametrize(
    ("condition", "until", "times"),
    [
        ("t % 24 == 0", 100, DAYS),
        ("mod(t, 0.1) <= 0", 10.05, TENTHS),
        ("t/24 == 2", 100, [48]),
        ("0 == rem(t, 0.1)", 10.05, TENTHS),
        ("not (mod(t, 0.1) > 0)", 10.05, TENTHS),
        ("mod(t, 0.1) != 0", 10.05, TENTHS),
        ("mod(t, 0.1) < 1e-20", 10.05, TENTHS),
        ("mod(t, 0.1) + 1 == 1", 10.05, TENTHS),
        ("t - 0.1 * floor(t / 0.1) == 0", 10.05, TENTHS),
        ("t == 0.1 * floor(t / 0.1)", 10.05, TENTHS),
        ("10 * t == floor(10 * t)", 10.05, TENTHS),
        ("t / 0.1 == ceil(t / 0.1)", 10.05, TENTHS),
        ("mod(20 - t, 0.1) == 0", 10.05, TENTHS),
        ("mod(t + 1000, 0.1) == 0", 10.05, TENTHS),
        ("mod(t - 1000, 0.1) == 0", 10.05, TENTHS),
        ("mod(t + 0.9, 0.3) == 0", 1, [0, 0.3, 0.6, 0.9]),
        ("mod(3 * t, 1) == 0 and t > 0", 10.1, THIRDS),
        ("mod(t, 24) == 8.1", 100, DAYS[:4] + 8.1),
        ("mod(t, 0.1) == 0.03", 10.05, TENTHS + 0.03),
        ("mod(t, 24) == 24", 100, []),
        ("mod(t, 24) == 0 and X < 3", 100, DAYS[:3]),
        ("sin(t) == 0", 10, np.arange(4) * math.pi),
        ("abs(cos(t)) <= 0", 9, np.arange(0.5, 3) * math.pi),
        ("cos(t)^2 == 0", 9, np.arange(0.5, 3) * math.pi),
        ("cos(t) * cos(t) <= 0", 9, np.arange(0.5, 3) * math.pi),
        ("t^2 >= 2 and t^2 <= 2", 9, [2**0.5]),
        ("t / (1 + t) == 0.6", 9, [1.5]),
        ("tan(t) == 1", 6, [math.pi / 4, 5 * math.pi / 4]),
        ("1 / (t - 5.1) == 2", 9, [5.6]),
        ("ramp(t / 0.7) == 0.3", 9, [0.7, 3.29]),
        ("t + stairs == 7", 20, []),
    ],
)
def test_it_acts_once_at_each_instant(condition, until, times, engine):
    assert times_of(condition, until, engine) == pytest.approx(list(times), abs=1e-12)


def test_an_instant_that_is_a_float_is_met_exactly(engine):
    assert times_of("t % 24 == 0", 96, engine) == DAYS.tolist()
    assert times_of("t % 24 == 8 or t / 3 == 7", 50, engine) == [8, 21, 32]


@settings(max_examples=30)
@given(st.floats(1e-3, 1e3), st.floats(0.01, 0.99), st.sampled_from(["== 0", "<= 0", "== period / 128"]))
def test_no_dose_is_lost_or_doubled(period, phase, test):
    times = times_of(
        f"mod(t - late, period) {test}", 200 * period, "compiled", period=period, late=phase * period
    )
    assert len(times) == 200
    assert np.diff(times) == pytest.approx(period)


def test_reactions_between_the_instants_change_nothing(engine):
    model = build({"X": 0, "N": 0}, ("0 -> N", {"rate": 30}))
    model.add_trigger("mod(t, 0.1) == 0 and N >= 0", {"X": "X + 1"})
    assert dc.simulate(model, [10.05], seed=1, engine=engine)["X"] == 101
