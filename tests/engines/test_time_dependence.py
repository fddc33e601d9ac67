"""With a deterministic clock, the n-th firing is where the integral of the propensity reaches n."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import des_chem as dc
from tests.models import build
from tests.stats import assert_counts

TOLERANCES = [1e-6, 1e-9, 1e-12]


def peak(t, centre, width):
    return width * math.sqrt(math.pi) / 2 * (math.erf((t - centre) / width) + math.erf(centre / width))


def dosing(t, period, length):
    return t // period * length + min(t % period, length)


def arches(t, period, rising):
    """The integral of |sin| for a period of π, and of max(0, sin) for one of 2π."""
    return t // period * 2 + 1 - math.cos(min(t % period, rising))


def ramp(t, times, values):
    knots = [*(time for time in times if time < t), t]
    return np.trapezoid(np.interp(knots, times, values), knots)


# The propensity, its integral from 0, and the end of the run.
SHAPES = [
    ("2*t", lambda t: t * t, 6.05),
    ("t^7", lambda t: t**8 / 8, 1.9),
    ("3*(1 + sin(t))", lambda t: 3 * (t + 1 - math.cos(t)), 20),
    ("1 + cos(200*t)", lambda t: t + math.sin(200 * t) / 200, 9.5),
    ("sin(t)^2", lambda t: t / 2 - math.sin(2 * t) / 4, 30),
    ("1 - cos(t)", lambda t: t - math.sin(t), 30),
    ("exp(t)", math.expm1, 4),
    ("2^t", lambda t: math.expm1(t * math.log(2)) / math.log(2), 5),
    ("20.5*exp(-t)", lambda t: -20.5 * math.expm1(-t), 1e9),
    ("1/(1 + t)", math.log1p, 1e12),
    ("9.5/(1 + t)^2", lambda t: 9.5 * t / (1 + t), 1e15),
    ("1/(10.5 - t)", lambda t: -math.log1p(-t / 10.5), 10.4999),
    ("log(1 + t)", lambda t: (1 + t) * math.log1p(t) - t, 15),
    ("5*t^2/(4 + t^2)", lambda t: 5 * (t - 2 * math.atan(t / 2)), 9),
    ("1 + tanh(50*(t - 3))", lambda t: np.logaddexp(0, 100 * (t - 3)) / 50, 9.2),
    ("4/(1 + exp(-1000*(t - 3)))", lambda t: np.logaddexp(0, 1000 * (t - 3)) / 250, 9.1),
    ("atan(t)", lambda t: t * math.atan(t) - math.log1p(t * t) / 2, 15),
    ("20*asin(t)", lambda t: 20 * (t * math.asin(t) + math.sqrt(1 - t * t) - 1), 0.999),
    ("cosh(t) + sinh(t)", math.expm1, 3),
    ("5*tan(t)", lambda t: -5 * math.log(math.cos(t)), 1.57),
    # Scales of time.
    ("2e24*t", lambda t: 1e24 * t * t, 5.5e-12),
    ("1e15*(1 + sin(1e15*t))", lambda t: 1e15 * t + 1 - math.cos(1e15 * t), 2e-14),
    ("2e-24*t", lambda t: 1e-24 * t * t, 5.5e12),
    ("1e-9*(1 + sin(1e-9*t))", lambda t: 1e-9 * t + 1 - math.cos(1e-9 * t), 2e10),
    ("piecewise(0, t < 1e9, 2*(t - 1e9))", lambda t: max(0, t - 1e9) ** 2, 1e9 + 4.5),
    # Singular derivatives.
    ("3*sqrt(t)", lambda t: 2 * t**1.5, 6),
    ("t^0.1", lambda t: t**1.1 / 1.1, 15),
    ("3*sqrt(abs(t - 2))", lambda t: 2 * (2**1.5 + math.copysign(abs(t - 2) ** 1.5, t - 2)), 6),
    ("0.5/sqrt(t + 1e-12)", lambda t: math.sqrt(t + 1e-12) - 1e-6, 99),
    ("piecewise(0.5/sqrt(t), t > 0, 0)", math.sqrt, 99),
    # Kinks and steps.
    ("abs(t - 3.3)", lambda t: (3.3**2 + (t - 3.3) * abs(t - 3.3)) / 2, 9),
    ("min(t, 2.2)", lambda t: min(t, 2.2) ** 2 / 2 + 2.2 * max(0, t - 2.2), 9),
    ("2.317*max(0, sin(t))", lambda t: 2.317 * arches(t, math.tau, math.pi), 30),
    ("2.317*abs(sin(t))", lambda t: 2.317 * arches(t, math.pi, math.pi), 15),
    ("0.7*floor(t)", lambda t: 0.7 * (t // 1) * (t - (t // 1 + 1) / 2), 8.5),
    ("mod(t, 1.7)", lambda t: t // 1.7 * 1.7**2 / 2 + (t % 1.7) ** 2 / 2, 20),
    ("137*(mod(t, 24) < 0.01)", lambda t: 137 * dosing(t, 24, 0.01), 250),
    ("0.317*(mod(t, 0.1) < 0.03)", lambda t: 0.317 * dosing(t, 0.1, 0.03), 60),
    ("3.1*exp(-mod(t, 8))", lambda t: -3.1 * (t // 8 * math.expm1(-8) + math.expm1(-(t % 8))), 50),
    ("1.3*(sin(t) > 0)", lambda t: 1.3 * dosing(t, math.tau, math.pi), 30),
    ("1 + 5e6*(700 <= t < 700.000001)", lambda t: t + 5e6 * (min(max(t, 700), 700.000001) - 700), 705.5),
    # Narrow peaks.
    ("100*exp(-((t - 61.3)/0.05)^2)", lambda t: 100 * peak(t, 61.3, 0.05), 1e4),
    ("1e4*exp(-(t - 4321)*(t - 4321)/1e-6)", lambda t: 1e4 * peak(t, 4321, 1e-3), 1e5),
    (
        "2 + sin(t) + 0.01*exp(-((t - 7.123)/0.002)^2)",
        lambda t: 2 * t + 1 - math.cos(t) + 0.01 * peak(t, 7.123, 0.002),
        12,
    ),
    ("1 + 0.001/(1e-6 + (t - 5)^2)", lambda t: t + math.atan((t - 5) * 1e3) + math.atan(5e3), 9),
    ("1 + 1/cosh(300*(t - 5))^2", lambda t: t + (math.tanh(300 * (t - 5)) + 1) / 300, 9.5),
    # A masked switch: it falls where the other factor has rounded to zero.
    ("290*(t > 0.503)*exp(-((t - 0.803)/0.01)^2)", lambda t: 290 * peak(t, 0.803, 0.01), 4),
    ("290*(t < 0.497)*exp(-((t - 0.197)/0.01)^2)", lambda t: 290 * peak(t, 0.197, 0.01), 4),
    ("9*(t > 0.6)*(1 + tanh(200*(t - 0.8)))", lambda t: 9 * np.logaddexp(0, 400 * (t - 0.8)) / 200, 1.5),
    # A sigmoid whose exponential overflows.
    ("t + 1/(1 + exp(2000*(3 - t)))", lambda t: t * t / 2 + np.logaddexp(0, 2000 * (t - 3)) / 2000, 4.1),
    ("t/99 + 1/(1 + exp(10*(t - 5)))", lambda t: t * t / 198 + 5 - np.logaddexp(0, 50 - 10 * t) / 10, 100),
    # Tables.
    ("steps", lambda t: 0.7 * min(t, 2) + 3.1 * max(0, t - 5), 9),
    ("ramp", lambda t: ramp(t, [0, 1, 2, 4, 6], [2.1, 2.1, 0, 0, 5]), 9),
    ("ramp(t/2)", lambda t: 2 * ramp(t / 2, [0, 1, 2, 4, 6], [2.1, 2.1, 0, 0, 5]), 15),
    ("light", lambda t: 0.37 * dosing(max(0, t - 6), 24, 12), 100),
    ("saw", lambda t: t // 3 * 2.55 + ramp(t % 3, [0, 1, 3], [0, 1.7, 0]), 20),
    ("log", lambda t: ramp(t, np.arange(2000) / 100, 1 + np.cos(np.arange(2000.0))), 21),
]


def ticker(tolerance=1e-9, **options):
    model = build({"X": 0}, ("0 -> X", {"clock": dc.Deterministic(), **options}))
    model.tolerance = tolerance
    model.add_table("steps", [1, 2, 5], [0.7, 0, 3.1])
    model.add_table("ramp", [1, 2, 4, 6], [2.1, 0, 0, 5], interpolation="linear")
    model.add_table("light", [6, 18], [0.37, 0], period=24)
    model.add_table("saw", [0, 1], [0, 1.7], interpolation="linear", period=3)
    model.add_table("log", np.arange(2000) / 100, 1 + np.cos(np.arange(2000.0)), interpolation="linear")
    return model


def assert_fires_at_whole_integrals(times, integral, until, tolerance):
    """Each firing is within the tolerance in internal time, give or take the rounding of t itself."""
    assert len(times) == math.floor(integral(until)) > 0
    for n, time in enumerate(times, 1):
        blur = 8 * math.ulp(time)
        assert integral(time - blur) <= n * (1 + tolerance), (n, time)
        assert integral(time + blur) >= n * (1 - tolerance), (n, time)


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize(("law", "integral", "until"), SHAPES, ids=[shape[0] for shape in SHAPES])
def test_firing_times_match_the_closed_form(law, integral, until, tolerance):
    model = ticker(tolerance, propensity=law)
    times = dc.trace(model, until, engine="compiled")["time"].tolist()
    assert_fires_at_whole_integrals(times, integral, until, tolerance)
    if tolerance == 1e-9:
        assert dc.trace(model, until, engine="simpy")["time"].tolist() == times


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize(
    ("law", "between"),
    [
        ("(1 + X)/(1 + X + t)", lambda x, a, b: (1 + x) * math.log1p((b - a) / (1 + x + a))),
        (
            "2 + sin(t*(1 + X))",
            lambda x, a, b: 2 * (b - a) + (math.cos(a * (1 + x)) - math.cos(b * (1 + x))) / (1 + x),
        ),
        ("max(0, t - 2*X)", lambda x, a, b: (max(0, b - 2 * x) ** 2 - max(0, a - 2 * x) ** 2) / 2),
        (
            "(1 + X)^2*exp(-t/9)",
            lambda x, a, b: -9 * (1 + x) ** 2 * math.exp(-a / 9) * math.expm1((a - b) / 9),
        ),
        ("(9 - X)*(9 + sin(t) - 8)", lambda x, a, b: (9 - x) * (b - a + math.cos(a) - math.cos(b))),
        ("(X - 9)*(cos(t) - 1)", lambda x, a, b: (9 - x) * (b - a + math.sin(a) - math.sin(b))),
    ],
)
def test_laws_of_time_and_state(law, between, tolerance, engine):
    model = ticker(tolerance, propensity=law)
    model.add_trigger("X == 8", stop=True)
    times = [0, *dc.trace(model, 1000, engine=engine)["time"][:-1]]
    gaps = [between(x, *span) for x, span in enumerate(pairwise(times))]
    assert gaps == pytest.approx([1] * 8, rel=tolerance)


@pytest.mark.parametrize("volume", ["1 + t", "2.5"])
@pytest.mark.parametrize(("left", "ways"), [("0", 1), ("A", 6), ("2 A", 15), ("A + B", 18), ("2 A + B", 45)])
def test_the_volume_scales_a_rate_by_its_order(left, ways, volume, engine):
    equation = f"{left} -> {left} + X".replace("0 + ", "")
    model = build({"A": 6, "B": 3, "X": 0}, (equation, {"rate": 0.53, "clock": dc.Deterministic()}))
    model.volume = volume
    power = 1 - sum(count for _, count in model.reactions[equation].reactants)

    def integral(t):
        return 0.53 * ways * integrate.quad(lambda s: (2.5 if volume == "2.5" else 1 + s) ** power, 0, t)[0]

    assert_fires_at_whole_integrals(dc.trace(model, 3, engine=engine)["time"], integral, 3, 1e-9)


@pytest.mark.parametrize("tolerance", TOLERANCES)
@pytest.mark.parametrize("given", [(), ("breakpoints",), ("integral",), ("breakpoints", "integral")])
@pytest.mark.parametrize(
    ("law", "integral", "breakpoints"),
    [
        (lambda t: 3 * (1 + math.sin(t)), lambda t: 3 * (t + 1 - math.cos(t)), []),
        (lambda t: 3 * math.sqrt(t), lambda t: 2 * t**1.5, []),
        (lambda t: abs(t - 3.3), lambda t: (3.3**2 + (t - 3.3) * abs(t - 3.3)) / 2, [3.3]),
        (lambda t: 4.3 * (2.2 < t < 4), lambda t: 4.3 * (min(max(t, 2.2), 4) - 2.2), [4, 2.2]),
        (lambda t: 5.5 * math.exp(-t), lambda t: -5.5 * math.expm1(-t), []),
    ],
)
def test_python_callables(law, integral, breakpoints, given, tolerance):
    hints = {"breakpoints": breakpoints, "integral": lambda state, a, b: integral(b) - integral(a)}
    model = ticker(tolerance, propensity=lambda state, t: law(t), reads=["t"], **{h: hints[h] for h in given})
    assert_fires_at_whole_integrals(dc.trace(model, 7)["time"], integral, 7, tolerance)


def test_breakpoints_reveal_a_pulse_that_samples_would_miss():
    end = 900.000001
    model = ticker(propensity=lambda state, t: 5.5e6 * (900 < t < end), reads="t", breakpoints=[900, end])
    assert dc.simulate(model, [1000])["X"] == 5


@pytest.mark.parametrize(
    "integral",
    [None, lambda state, a, b: state["A"] * math.log1p((b - a) / (state["A"] + a)) if state["A"] else 0],
)
def test_a_callable_of_time_and_state_follows_the_path_of_its_expression(integral):
    def law(state, t):
        return state["A"] / (state["A"] + t)

    others = ("0 -> A", {"rate": 0.5})
    written = build({"A": 3}, ("A -> 0", {"propensity": "A/(A + t)"}), others)
    coded = build(
        {"A": 3}, ("A -> 0", {"propensity": law, "reads": ["A", "t"], "integral": integral}), others
    )
    expected, found = dc.trace(written, 20, seed=1), dc.trace(coded, 20, seed=1)
    assert found["A"].tolist() == expected["A"].tolist()
    assert found["time"].tolist() == pytest.approx(expected["time"].tolist(), rel=1e-8)


@pytest.mark.parametrize(
    "law",
    [
        "1.2*max(0, sin(pi*t))*pi/2",
        "1.2*(mod(t, 2) < 1)",
        "piecewise(2.4*mod(t, 2), mod(t, 2) < 1, 0)",
        "1.2*gate",
    ],
)
def test_a_restarting_clock_forgets_whenever_its_rate_is_zero(law, engine):
    """Each period holds 1.2 units of internal time."""
    for memory, firings in (("restart", 9), ("resume", 10)):
        model = ticker(propensity=law, clock=dc.Deterministic(memory=memory))
        model.add_table("gate", [0, 1], [1, 0], period=2)
        assert dc.simulate(model, [17.5], engine=engine)["X"] == firings


@pytest.mark.parametrize("law", ["max(0, 1.5 - t)*2", "2.5*exp(-t)*(1 + 0.1*sin(t))", "2.5*t*exp(-t)"])
def test_a_rate_that_ends_at_zero_lets_the_run_end(law, engine):
    assert dc.simulate(ticker(propensity=law), [1e12], engine=engine)["X"] == 2


@pytest.mark.parametrize("law", ["mod(t, 0.203)", "sqrt(rem(t, 0.203))^2", "t - 0.203*floor(t/0.203)"])
def test_rounding_just_below_zero_is_not_a_fault(law, engine):
    assert dc.simulate(ticker(propensity=law), [25], engine=engine)["X"] == 2


def test_a_faint_member_of_a_shared_curve_is_as_exact_as_a_strong_one(engine):
    model = ticker(propensity="1e-6*(1 + sin(t/1e6))")
    model.add_species(A=10**9)
    model.add_reaction("1000000000 A -> 0", propensity="A*(1 + sin(t/1e6))")
    times = dc.trace(model, 1e7, seed=1, engine=engine).query("name == '0 -> X'")["time"]
    assert_fires_at_whole_integrals(times, lambda t: t / 1e6 + 1 - math.cos(t / 1e6), 1e7, 1e-9)


def test_time_dependence_a_gamma_clock_and_a_delay_combine():
    model = build({"X": 0}, ("0 -> X", {"propensity": "2*t", "clock": dc.Gamma(3), "delay": 1}))
    pmf = -np.diff(np.append(1, special.gammainc(3 * np.arange(1, 30), 12)))
    assert_counts(dc.simulate(model, [3], runs=5000, seed=1)["X"], pmf)


def test_molecules_decay_independently_at_a_rate_that_varies():
    model = build({"X": 40}, ("X -> 0", {"rate": "0.2*(1 + sin(5*t))"}))
    survival = math.exp(-0.2 * (4 + (1 - math.cos(20)) / 5))
    assert_counts(dc.simulate(model, [4], runs=20_000, seed=1)["X"], stats.binom(40, survival))


# Functions of time that are not negative: their text, their value, and where they are not smooth.
_numbers = st.integers(2, 39).map(lambda n: n / 10 + 0.003)
_leaves = st.one_of(
    _numbers.map(lambda c: (f"{c}", lambda t: c, ())),
    _numbers.map(lambda c: (f"t/{c}", lambda t: t / c, ())),
    _numbers.map(lambda c: (f"1 + sin({c}*t)", lambda t: 1 + math.sin(c * t), ())),
    _numbers.map(lambda c: (f"abs(t - {c})", lambda t: abs(t - c), (c,))),
    _numbers.map(lambda c: (f"t > {c}", lambda t: float(t > c), (c,))),
    _numbers.map(lambda c: (f"max(0, {c} - t)", lambda t: max(0, c - t), (c,))),
    _numbers.map(lambda c: (f"mod(t, {c})", lambda t: t % c, tuple(np.arange(c, 4, c)))),
    _numbers.map(
        lambda c: (
            f"exp(-((t - {c})/0.01)^2)",
            lambda t: math.exp(-(((t - c) / 0.01) ** 2)),
            (c - 0.07, c, c + 0.07),
        )
    ),
)
_COMBINATIONS = {
    "({0}) + ({1})": lambda a, b: a + b,
    "({0}) * ({1})": lambda a, b: a * b,
    "({0})/(0.5 + ({1}))": lambda a, b: a / (0.5 + b),
    "(({0}) - ({1}))^2": lambda a, b: (a - b) ** 2,
    "({0})*exp(-({1}))": lambda a, b: a * math.exp(-b),
    "log(1 + ({0})) + sqrt(0.1 + ({1}))": lambda a, b: math.log(1 + a) + math.sqrt(0.1 + b),
    "tanh({0}) + atan({1})": lambda a, b: math.tanh(a) + math.atan(b),
    "(0.5 + ({0}))^cos({1})": lambda a, b: (0.5 + a) ** math.cos(b),
    "piecewise({0}, t < 2, {1})": None,
}


def _combine(form, first, second):
    operation = _COMBINATIONS[form]

    def value(t):
        return operation(first[1](t), second[1](t)) if operation else (first if t < 2 else second)[1](t)

    return form.format(first[0], second[0]), value, (*first[2], *second[2], 2)


def _compound(inner):
    return st.builds(_combine, st.sampled_from(list(_COMBINATIONS)), inner, inner)


functions_of_time = st.recursive(_leaves, _compound, max_leaves=5)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("examples", [100, pytest.param(1500, marks=pytest.mark.slow)])
def test_random_expressions_against_quadrature(examples):
    @settings(max_examples=examples)
    @given(functions_of_time)
    def check(function):
        text, value, corners = function
        note(text)

        def integral(end):
            knots = sorted({0, end, *(corner for corner in corners if corner < end)})
            pieces = (
                integrate.quad(value, *span, epsabs=0, epsrel=1e-12, limit=200) for span in pairwise(knots)
            )
            return sum(area for area, _ in pieces)

        if (total := integral(4)) > 1e-6:
            scale = (2 + math.pi) / total
            times = dc.trace(ticker(propensity=f"{scale} * ({text})"), 4)["time"]
            assert [scale * integral(time) for time in times] == pytest.approx([1, 2, 3, 4, 5], rel=1e-9)

    check()


def test_a_parameter_that_turns_out_negative_is_explained(engine):
    reaction = ("0 -> X", {"propensity": "a * (sin(t) - 2)", "clock": dc.Deterministic()})
    with pytest.raises(dc.SimulationError, match="declare it with a negative value"):
        dc.simulate(build({"X": 0}, reaction, a=1), 1, parameters={"a": -1}, engine=engine)
    assert dc.simulate(build({"X": 0}, reaction, a=-1), [1], engine=engine)["X"] == 1  # The integral is 1.54.
