"""Continuous variables: their flow against closed forms, and all that reads or sets them."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, special, stats

import des_chem as dc
from tests.known_answers import ageing, switching_gene
from tests.marks import slow_on_simpy
from tests.models import build
from tests.stats import assert_continuous, assert_counts, assert_mean


def flow(tolerance=1e-9, **variables):
    model = dc.Model(tolerance=tolerance)
    for name, (value, derivative) in variables.items():
        model.add_variable(name, value, derivative=derivative)
    return model


def following(rate, t):
    """The solution of V′ = rate · (cos t − V) from 0."""
    return rate * (rate * (np.cos(t) - np.exp(-rate * t)) + np.sin(t)) / (rate**2 + 1)


CHAIN = {"U0": (0, 1)} | {f"U{n}": (0, f"U{n - 1}") for n in range(1, 12)} | {"V": (0, "U11")}
PEAK = "100 * exp(-(({} - 61.3) / 0.05)^2)"
CLOSED_FORMS = {
    "growth": ({"V": (1, "V")}, 30, np.exp),
    "decay by 200 decades": ({"V": (1, "-V")}, 460, lambda t: np.exp(-t)),
    "a fall and a return": ({"V": (1, "(t - 20) * V")}, 40, lambda t: np.exp(t * (t / 2 - 20))),
    "logistic": ({"V": (1e-12, "V * (1 - V)")}, 50, lambda t: special.expit(t + special.logit(1e-12))),
    "an oscillator": ({"W": (1, "-U"), "U": (0, "W"), "V": (2, "W")}, 200, lambda t: 2 + np.sin(t)),
    "stiff": ({"V": (0, "1e3 * (cos(t) - V)")}, 1.5, lambda t: following(1e3, t)),
    "very stiff": ({"V": (0, "1e14 * (cos(t) - V)")}, 1.5, lambda t: following(1e14, t)),
    "a long chain from 0": (CHAIN, 5, lambda t: t**13 / math.factorial(13)),
    "roots of 0": (
        {"U": (0, 1), "W": (0, "U^2.5"), "V": (0, "W^2.5")},
        3,
        lambda t: t**9.75 / 3.5**2.5 / 9.75,
    ),
    "a root of time": ({"V": (0, "sqrt(t)")}, 3, lambda t: t**1.5 / 1.5),
    "a short pulse": ({"V": (1, "1e3 * (5.2 < t < 5.201)")}, 100, lambda t: 1.0 + (t > 5.201)),
    "daily doses": ({"V": (1, "mod(t + 0.5, 24) < 0.1")}, 2400, lambda t: 1 + (t + 0.5) // 24 / 10),
    "a kink": ({"V": (0, "min(1, 3 - V)")}, 9, lambda t: np.where(t < 2, t, 3 - np.exp(2 - t))),
    "a switch": ({"V": (3, "piecewise(-1, V > 1, 0)")}, 9, lambda t: np.maximum(3 - t, 1)),
    "a peak in time": ({"V": (1, PEAK.format("t"))}, 100, lambda t: 1 + 5 * math.pi**0.5 * (t > 61.3)),
    "a peak in a variable": (
        {"U": (0, 1), "V": (1, PEAK.format("U"))},
        100,
        lambda t: 1 + 5 * math.pi**0.5 * (t > 61.3),
    ),
    "nothing but rounding": (
        {"U": (0, "sin(t)^2 + cos(t)^2 - 1"), "V": (1, "U")},
        50,
        np.ones_like,
    ),
    "through 0/0": (
        {"U": (-2.1, 1), "V": (9, "U / (1 - exp(-U)) + U / (1 - exp(U))")},
        4,
        lambda t: 9 + t * (t / 2 - 2.1),
    ),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_a_flow_meets_its_closed_form(case):
    variables, until, exact = CLOSED_FORMS[case]
    times = np.linspace(0, until, 101)[1:]
    model, floor = flow(**variables), 1e-15 * exact(1) if variables["V"][0] == 0 else 0
    result = dc.simulate(model, times, engine="compiled")
    np.testing.assert_allclose(result["V"], exact(times), rtol=1e-8, atol=floor)
    assert result["V"].tolist() == dc.simulate(model, times, engine="simpy")["V"].tolist()


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-12])
def test_the_error_follows_the_tolerance(tolerance):
    times = np.linspace(0, 10, 500)
    values = dc.simulate(flow(tolerance, V=(1, "cos(t) * V")), times)["V"]
    assert tolerance / 1e4 < np.abs(values / np.exp(np.sin(times)) - 1).max() < 2 * tolerance


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 12), st.floats(0, 7))
def test_random_compartments_with_rates_over_many_decades(seed, size, decades):
    rng = np.random.default_rng(seed)
    rates = 10 ** rng.uniform(0, decades, (size, size)) * (rng.random((size, size)) < 0.4)
    matrix, first = rates - np.diag(rates.sum(axis=0)), rng.integers(0, 3, size)
    terms = [" + ".join(f"{float(rate)!r} * V{j}" for j, rate in enumerate(row)) for row in matrix]
    model = flow(**{f"V{i}": (first[i], terms[i]) for i in range(size)})
    result = dc.simulate(model, times := [1e-4, 0.1, 2])
    exact = np.transpose([linalg.expm(matrix * time) @ first for time in times])
    np.testing.assert_allclose([result[name] for name in model.variables], exact, atol=2e-7)


def test_robertsons_stiff_kinetics_over_eleven_decades():
    model = flow(A=(1, "-0.04*A + 1e4*B*C"), B=(0, "0.04*A - 1e4*B*C - 3e7*B^2"), C=(0, "3e7*B^2"))
    result = dc.simulate(model, times := np.logspace(-3, 8, 12))

    def slopes(t, y):
        loss, gain = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -loss, loss - gain, gain

    exact = integrate.solve_ivp(slopes, (0, 1e8), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-22).y
    np.testing.assert_allclose([result[name] for name in "ABC"], exact, rtol=1e-6)


def test_a_tank_that_empties_in_finite_time_stays_empty():
    result = dc.simulate(flow(V=(1, "-sqrt(V)")), [1, 1.9, 2.1, 50])
    np.testing.assert_allclose(result["V"], [0.25, 0.0025, 0, 0], rtol=1e-7)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"V": (1, "V^2")}, "variable 'V' at t = (1|0.99+\\d*): its flow is too stiff"),
        ({"V": (1, "piecewise(-1, V > 0, 1)")}, "variable 'V' at t = 1.*too stiff.*chatters"),
        ({"U": (1, -1), "V": (0, "sqrt(U)")}, "variable 'V' at t = 1.*nan"),
        ({"V": (0, "1 / V")}, "variable 'V' at t = 0: it or its derivative is inf"),
    ],
)
def test_a_flow_that_cannot_go_on_says_so(variables, message, engine):
    with pytest.raises(dc.SimulationError, match=message):
        dc.simulate(flow(**variables), 5, engine=engine)


@pytest.mark.parametrize("size", [2, pytest.param(300, marks=pytest.mark.slow)])
def test_a_flow_that_would_never_finish_is_an_error(size):
    ring = {f"V{n}": (n, f"1e12 * (V{(n + 1) % size} - V{n})") for n in range(size)}
    model = flow(**ring) if size > 2 else flow(V=(1, "1e12 * W"), W=(0, "-1e12 * V"))
    with pytest.raises(dc.SimulationError, match="too stiff"):
        dc.simulate(model, 5)


def test_firings_solve_the_integral_along_the_flow_with_the_same_random_numbers(engine):
    """With V = e^t, the same seed must fire when the rate in time does."""
    model, timed = (build({"X": 0}, ("0 -> X", {"propensity": law})) for law in ("V^2", "exp(2 * t)"))
    model.add_variable("V", 1, "V")
    ours, theirs = (dc.trace(each, 3, seed=1, engine=engine) for each in (model, timed))
    assert len(ours) > 100
    np.testing.assert_allclose(ours["time"], theirs["time"], rtol=1e-8)
    np.testing.assert_allclose(ours["V"], np.exp(ours["time"]), rtol=1e-8)
    draws = [dc.simulate(each, 3, seed=1, engine=engine).draws for each in (model, timed)]
    assert draws[0] == draws[1]


@slow_on_simpy
def test_a_gene_that_its_own_product_turns_off(engine):
    """With X′ = G − X, on at rate 2 and off at rate 1 + 3X, X has the density x · (1 − x)^3 · e^(3x)."""
    model = build({"G": 0}, ("0 -> G", {"propensity": "2 * (1 - G)"}), ("G -> 0", {"rate": "1 + 3 * X"}))
    model.add_variable("X", 0, "G - X")
    sample = dc.simulate(model, [15], runs=400 if engine == "simpy" else 8000, seed=1, engine=engine)["X"]
    x = np.linspace(0, 1, 2001)
    areas = integrate.cumulative_trapezoid(x * (1 - x) ** 3 * np.exp(3 * x), x, initial=0)
    assert_continuous(sample, lambda values: np.interp(values, x, areas / areas[-1]))


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ({"propensity": "100 * exp(-((V - 3) / 0.001)^2) / V"}, 0.1 * math.pi**0.5 / 9),
        ({"propensity": "1000 * (3 < V < 3.01)"}, 1000 * math.log(3.01 / 3)),
        ({"rate": 1}, math.e**2 - 1),
    ],
)
def test_a_narrow_law_in_a_variable_and_a_volume_that_grows(law, mean):
    model = build({"X": 0}, ("0 -> X", law))
    model.add_variable("V", 1, "V")
    model.volume = "V"
    assert_counts(dc.simulate(model, [2], runs=2000, seed=1)["X"], stats.poisson(mean))


def test_a_hazard_reads_age_and_a_variable():
    model = build({"A": 50}, ("A -> 0", {"rate": "age(A) * V"}))
    model.add_variable("V", 2, "-V")
    alive = math.exp(-2 * (1 - 4 * math.exp(-3)))
    assert_counts(dc.simulate(model, [3], runs=500, seed=1)["A"], stats.binom(50, alive))


def test_a_python_propensity_reads_a_variable_as_it_flows():
    written, called = ageing(), flow(V=(0, 1))
    called.add_species(X=0)
    called.add_reaction("0 -> X", propensity=lambda state, t: state["V"], reads=["V"], assign={"V": 0})
    times = [dc.trace(model, 3, seed=2)["time"] for model in (written, called)]
    assert len(times[0]) > 1
    np.testing.assert_allclose(*times, rtol=1e-8)


@pytest.mark.parametrize("condition", ["V >= 2", "V > 2", "V == 2", "log(V) > log(2)"])
def test_a_cell_divides_at_each_crossing(condition, engine):
    model = flow(V=(1, "V"))
    model.add_trigger(condition, {"V": "V / 2"})
    table = dc.trace(model, 10, engine=engine)
    np.testing.assert_allclose(table["time"], math.log(2) * np.arange(1, 15), rtol=1e-9)
    np.testing.assert_allclose(table["V"], 1, rtol=1e-12)


@pytest.mark.parametrize("condition", ["height < 0", "height == 0"])
def test_a_ball_bounces(condition, engine):
    model = flow(height=(1, "speed"), speed=(0, -2))
    model.add_trigger(condition, {"speed": "-speed / 2"})
    np.testing.assert_allclose(dc.trace(model, 2.99, engine=engine)["time"], 3 - 2 * 0.5 ** np.arange(8))


def test_brief_and_periodic_crossings_are_all_found(engine):
    model = flow(V=(0, "W"), W=(1, "-V"), phase=(0.5, 3))
    model.add_trigger("V > 0.999999", name="crest")
    model.add_trigger("mod(phase, 1) == 0", name="turn")
    table = dc.trace(model, 1020, start=1000, engine=engine)
    crests, turns = (table["time"][table["name"] == name] - 1000 for name in ("crest", "turn"))
    np.testing.assert_allclose(crests, math.asin(0.999999) + math.tau * np.arange(3), atol=1e-6)
    np.testing.assert_allclose(turns, (0.5 + np.arange(60)) / 3)


@pytest.mark.parametrize("condition", ["V == 2", "V >= 2", "mod(V, 1) == 0"])
@pytest.mark.parametrize("tolerance", [1e-9, 1e-12])
def test_a_variable_may_settle_on_a_level_that_is_watched(condition, tolerance):
    model = flow(tolerance, V=(1.25, "rate * (2 - V)"), W=(0, "min(V, 2)"))
    model.add_parameters(rate=1)
    model.add_species(X=0)
    model.add_reaction("0 -> X", f"({condition}) / 100")
    model.add_trigger(condition, {"X": "X + 1"})
    rates = np.logspace(0, 6, 40)
    result = dc.simulate(model, [1e-5, 100], per_run={"rate": rates}, seed=1, workers=1)
    assert not result["X"][:, 0].any()
    np.testing.assert_allclose(result["W"][:, 1], 200 - 0.75 / rates, rtol=1e-9)


def test_nothing_flows_after_a_stop_and_observables_follow(engine):
    model = flow(V=(1, "V"))
    model.add_observable("area", "integral(V)")
    model.add_observable("square", "V^2")
    model.add_trigger("V >= 3", stop=True)
    result = dc.simulate(model, [1, 5], engine=engine)
    assert result.names == ["V", "area", "square"] and result.parameters == {}
    expected = [[math.e, 3], [math.e - 1, 2], [math.e**2, 9]]
    np.testing.assert_allclose([result[name] for name in result], expected, rtol=1e-8)
    assert result.stop_times == pytest.approx(math.log(3))


def test_the_output_times_do_not_move_the_path():
    few, many = (dc.simulate(switching_gene(), np.linspace(0, 8, n), seed=1)["X"] for n in (3, 1025))
    assert few.tolist() == many[::512].tolist()


def test_first_values_come_from_every_source(engine):
    model = flow(V=("2 * k", "-k * V"))
    model.add_parameters(k=1)

    def final(**options):
        return dc.simulate(model, [1], engine=engine, **options)["V"][..., 0] * math.e

    assert final() == pytest.approx(2) and final(initial={"V": 0.5}) == pytest.approx(0.5)
    assert final(parameters={"k": 2}) == pytest.approx(4 / math.e)
    for how in ("sweep", "per_run"):
        assert final(**{how: {"V": [-1.5, 3]}}) == pytest.approx([-1.5, 3])
    half = dc.simulate(model, [0.5], snapshot=True, engine=engine).snapshot
    assert final(start=half, initial={"V": 7}) == pytest.approx(7 * math.exp(0.5))
    assert final(start=half, parameters={"k": 3}) == pytest.approx(2 / math.e)


def test_a_live_run_shows_sets_and_forecasts_a_variable():
    model = build({"X": 0}, ("0 -> X", {"propensity": "V / 100"}))
    model.add_variable("V", 1, "V")
    model.add_observable("twice", "2 * V")
    run = dc.Simulation(model, seed=1)
    run.run(0.25)
    assert dict(run.state) == {"X": 0, "V": pytest.approx(math.exp(0.25))}
    assert run.state["twice"] == 2 * run.state["V"]
    run.state["V"] = 0.001
    forecast = run.clocks["0 -> X"].scheduled_time
    assert run.step().time == pytest.approx(forecast, rel=1e-8) and forecast > 5
    assert run.state["V"] == pytest.approx(0.001 * math.exp(forecast - 0.25))
    assert dc.clock_tables(run)[0].variables == {"V": run.state["V"]}


def test_only_what_reads_a_variable_depends_on_it():
    model = switching_gene()
    model.add_species(P=0, Q=0)
    model.add_reaction("0 -> P", "X", name="reader")
    model.add_reaction("0 -> Q", 1, name="other")
    graph = model.dependency_graph()
    assert graph.edges["G -> 0", "reader"]["species"] == ["X"] and graph.degree("other") == 0
    alone = build({"G": 0, "Q": 0}, ("0 -> G", {"rate": 0}), ("G -> 0", {"rate": 0}))
    alone.add_reaction("0 -> G", 0)
    alone.add_reaction("0 -> Q", 1, name="other")
    ours, theirs = (dc.trace(each, 20, seed=1).query("name == 'other'")["time"] for each in (model, alone))
    assert ours.tolist() == theirs.tolist()


def test_variables_are_included_shared_and_spread_over_a_graph():
    cell, host = flow(V=(1, "rate * V")), dc.Model()
    cell.add_parameters(rate=1)
    host.add_variable("rate", 0, 2)
    host.include(cell, "a")
    host.include(cell, "b", share=["rate"])
    result = dc.simulate(host, [2])
    assert [result["a.V"][0], result["b.V"][0]] == pytest.approx([math.e**2, math.e**4])
    graph, tissue = nx.path_graph(3), dc.Model()
    graph.nodes[1].update(V=2.5, rate=-1)
    edge = dc.Model()
    edge.add_trigger("source.V > 2.6", {"target.V": 0})
    tissue.include_graph(graph, cell, edge)
    result = dc.simulate(tissue, [0.5, 1])
    assert result.names == ["V"]
    assert result["V"] == pytest.approx([2 * math.exp(0.5) + 2.5 * math.exp(-0.5), 2 * math.e])


def test_questions_take_variables():
    model = build({"N": 0}, ("0 -> N", {"propensity": "V"}), k=1)
    model.add_variable("V", 20, "-k * V")
    slopes = dc.sensitivity(model, [1], ["k", "V"], runs=2000, seed=1, workers=1)
    for name, exact in (("k", 20 * (2 / math.e - 1)), ("V", 1 - 1 / math.e)):
        assert abs(slopes.derivative("N", name) - exact) < 4.5 * slopes.error("N", name) < abs(exact) / 2
    data = {"time": [0.5, 1.0], "N": [7, 13]}
    means = 20 * -np.diff(np.exp([0, -0.5, -1]))
    exact = stats.poisson.logpmf([7, 6], means).sum()
    estimates = [dc.log_likelihood(model, data, {"N": "N"}, particles=300, seed=seed) for seed in range(12)]
    assert_mean(np.exp(np.array(estimates) - exact), 1)
    with pytest.raises(dc.ModelError, match="the variable 'V' is continuous"):
        dc.master_equation(model, [1])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.add_variable("V", 2), "name of an existing variable"),
        (lambda m: m.add_variable("W", math.inf), "variable 'W' is inf. Give a finite number"),
        (lambda m: m.add_variable("W", 0, [1]), "the derivative of W is \\[1\\]"),
        (lambda m: m.add_variable("W", 0, "Vv"), "the derivative of W: unknown name 'Vv'"),
        (lambda m: m.add_variable("W", 0, "normal()"), "the derivative of W: it draws"),
        (lambda m: m.add_reaction("V -> 0", 1), "unknown species 'V'. That is a variable"),
        (lambda m: m.add_reaction("X -> 0", lifetime=dc.Gamma("V")), "reads the variable 'V'"),
        (lambda m: m.add_reaction("0 -> X", propensity=max, reads=["V"], integral=max), "Drop integral="),
        (lambda m: dc.simulate(m, 1, parameters={"V": 1}), "Set it with initial="),
        (lambda m: dc.simulate(m, 1, initial={"V": math.nan}), "variable 'V' is nan"),
        (lambda m: dc.simulate(m, 1, method="direct"), "cannot simulate the variable 'V'"),
    ],
)
def test_mistakes_are_named(mistake, message):
    model = ageing()
    with pytest.raises(dc.ModelError, match=message):
        mistake(model)
        dc.simulate(model, 1)


@pytest.mark.parametrize("first", [2, 0.5], ids=["equal", "converging"])
def test_switches_between_variables_that_move_together(first, engine):
    """Their difference falls as e^−3t, and each of them as e^−t. A pulse in time is still found."""
    gap = "max(U - V, 0)"
    model = flow(
        U=(2, "1 + V - 2 * U"), V=(first, "1 + U - 2 * V"), W=(1, f"{gap} + 1e3 * (9.2 < t < 9.201)")
    )
    model.add_observable("area", f"integral({gap})")
    model.add_trigger("U < V - 1e-12", stop=True)
    result = dc.simulate(model, [50], engine=engine)
    assert [result["area"][0], result["W"][0]] == pytest.approx([(2 - first) / 3, 2 + (2 - first) / 3], 1e-8)


def test_two_variables_cross_at_a_very_small_angle(engine):
    model = flow(U=(1, "U"), V=("1 - 1e-6", "(1 + 1e-6) * V"))
    model.add_trigger("V > U")
    (time,) = dc.trace(model, 5, engine=engine)["time"]
    assert time == pytest.approx(1, abs=1e-4)


def test_a_sum_of_variables_just_reaches_a_level():
    model = flow(V=(0, "W"), W=(1, "-V"))
    model.add_trigger("V + W > sqrt(2) - 1e-5")
    expected = math.pi / 4 - math.acos(1 - 1e-5 / 2**0.5) + math.tau * np.arange(16)
    np.testing.assert_allclose(dc.trace(model, 100)["time"], expected, atol=1e-5)


def test_a_variable_that_dies_away_keeps_its_sign():
    result = dc.simulate(flow(V=(1, "-V"), W=(0, "V * log(1 / V)")), [1e12])
    assert 0 < result["V"][0] < 1e-249 and result["W"][0] == pytest.approx(1)
