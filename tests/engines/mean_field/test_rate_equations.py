"""The mean field without waits, against exact solutions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import exp
from scipy import integrate, linalg

import des_chem as dc
from des_chem.engines.mean_field import solvers
from des_chem.engines.mean_field.assembly import assemble
from des_chem.engines.mean_field.field import Field
from des_chem.network.start import start_of
from tests.engines.mean_field.building import births, error, model

DECAY = ("X -> 0", {"rate": 1})
PEAK = "100 * exp(-(({} - 61.3) / 0.05)^2)"
CLOCK = [("V", 0, 1)]


class Regular(dc.Clock):
    def sample(self, rng, size):
        return rng.uniform(0.5, 1.5, size)


def assigning(new, rate=2, start=0):
    return model({"X": start}, ("0 -> 0", {"rate": rate, "assign": {"X": new}}))


def blocked(t):
    return 5 * (t - 10 * math.log(2)).clip(0)


def pulse(state, t):
    return 1e4 * (5.2 < t < 5.201)


# A model, its times, and X at those.
CASES = {
    "dimers": (model({"X": 10}, ("2 X -> 0", {"rate": 0.3})), 5, lambda t: 10 / (1 + 3 * t)),
    "trimers in a volume": (
        model({"X": 10}, ("3 X -> 0", {"rate": 4}), volume=2),
        5,
        lambda t: (0.01 + t) ** -0.5,
    ),
    "a growing volume": (
        model({"X": 4, "Y": 4}, ("X + Y -> 0", {"rate": 1}), volume="1 + t"),
        5,
        lambda t: 1 / (0.25 + np.log1p(t)),
    ),
    "a propensity as written": (
        model({"X": 2}, ("2 X -> 0", {"propensity": "X * (X - 1) / 2"})),
        5,
        lambda t: 1 / (1 - exp(-t) / 2),
    ),
    "a rate that is undefined without reactants": (
        model({"X": 0, "Y": 0}, ("X + Y -> 0", {"rate": "2 / (X + Y)"}), ("0 -> X", {"rate": 1})),
        5,
        lambda t: t,
    ),
    "stiffness": (
        model({"A": 1000, "B": 0, "X": 0}, ("A <-> B", {"rate": (1e9, 1e9)}), ("B -> X", {"rate": 1})),
        10,
        lambda t: 1000 * (1 - exp(-t / 2)),
    ),
    "row 12": (births(propensity="100 * (5.2 < t < 5.3)"), [10], [10]),
    "row 13": (births(propensity=PEAK.format("t")), [100], [5 * math.sqrt(math.pi)]),
    "row 14": (births(propensity="exp(-t)"), [1e6], [1]),
    "daily doses": (births(propensity="50 * (mod(t, 24) < 0.1)"), [100], [25]),
    "a rate that is infinite at 0": (births(propensity="piecewise(1 / sqrt(t), t > 0, 0)"), [4], [4]),
    "a peak in a variable": (
        model({"X": 0}, ("0 -> X", {"propensity": PEAK.format("V")}), variables=CLOCK),
        [100],
        [5 * math.sqrt(math.pi)],
    ),
    "a tent in a variable": (
        model({"X": 0}, ("0 -> X", {"rate": "max(0, min(V - 61, 61.2 - V))"}), variables=CLOCK),
        [100],
        [0.01],
    ),
    "a tent in a count": (
        model(
            {"X": 0, "Y": 0}, ("0 -> Y", {"rate": 1}), ("0 -> X", {"rate": "max(0, 1 - 10 * abs(Y - 61))"})
        ),
        [100],
        [0.1],
    ),
    "periods of a variable": (
        model(
            {"X": 0},
            ("0 -> X", {"propensity": "50 * (mod(V, 24) < 0.1)"}),
            variables=CLOCK,
            triggers=[("mod(V, 10) == 0", {"assign": {"X": "X + 1000"}})],
        ),
        [95],
        [10_020],
    ),
    "a Python pulse": (births(propensity=pulse, reads=["t"], breakpoints=[5.2, 5.201]), [10], [10]),
    "a Python law": (
        model({"X": 8}, ("X -> 0", {"propensity": lambda state, t: state["X"] ** 2, "reads": ["X"]})),
        3,
        lambda t: 8 / (1 + 8 * t),
    ),
    "a capacity": (
        model({"X": 0}, ("0 -> X", {"propensity": "100 * (X < 50) * (t < 3)"}), DECAY),
        5,
        lambda t: np.minimum(50, 100 * (1 - exp(-t))) * exp(-np.maximum(t - 3, 0)),
    ),
    "a reactant that runs out for a while": (
        model({"X": 10}, ("X -> 0", {"propensity": "5 * (X >= 1)"}), ("0 -> X", {"rate": "t"})),
        10,
        lambda t: np.where(t < 5, (10 - 5 * t + t * t / 2).clip(0), (t - 5) ** 2 / 2),
    ),
    "a capacity in two wordings": (
        model(
            {"X": 0, "Y": 0},
            ("0 -> Y", {"rate": "10 * (Y < 50)"}),
            ("0 -> X", {"rate": "10 * (Y / N >= 0.5)"}),
            ("Y -> 0", {"rate": 0.1}),
            parameters={"N": 100},
        ),
        20,
        blocked,
    ),
    "a capacity and the places that it leaves": (
        model(
            {"X": 0, "Y": 0, "Free": 50},
            ("Free -> Y", {"propensity": "10 * (Free > 0)"}),
            ("0 -> X", {"rate": "10 * (Y >= 50)"}),
            ("Y -> Free", {"rate": 0.1}),
        ),
        20,
        blocked,
    ),
    "the idle time of a server": (
        model(
            {"Q": 3, "X": 0},
            ("0 -> Q", {"rate": 2}),
            ("Q -> 0", {"propensity": "5 * (Q > 0)"}),
            ("0 -> X", {"propensity": "Q == 0"}),
        ),
        4,
        lambda t: 0.6 * (t - 1).clip(0),
    ),
    "a gamma clock": (births(rate=2, clock=dc.Gamma(3, mean=4)), 3, lambda t: t / 2),
    "a clock by its hazard": (births(rate=2, clock=dc.FromHazard("3")), 3, lambda t: 6 * t),
    "a clock that only samples": (births(rate=2, clock=Regular()), 3, lambda t: 2 * t),
    "outcomes": (
        model({"X": 0, "Y": 0}, ("0 -> 0", {"rate": 6, "outcomes": {"2 X": "t", "Y": 1}})),
        3,
        lambda t: 12 * (t - np.log1p(t)),
    ),
    "row 34": (
        model({"X": 0}, ("0 -> 0", {"rate": 2, "assign": {"X": "X + geometric(1 / 6) - 1"}}), DECAY),
        10,
        lambda t: 10 * (1 - exp(-t)),
    ),
    "nested draws": (assigning("X + poisson(gamma(2, 3)) * binomial(4, 0.25)"), [1], [12]),
    "functions of draws": (
        assigning("floor(X + exponential(5)) + (uniform() < 0.3) + min(poisson(3), 2)"),
        [1],
        [2 * (1 / math.expm1(0.2) + 0.3 + 2 - 5 * exp(-3))],
    ),
    "resets in a linear model": (assigning("binomial(X, 0.25)", start=100), 2, lambda t: 100 * exp(-1.5 * t)),
    "sales that are lost once a stock is out": (
        model(
            {"Stock": 50, "X": 0},
            ("0 -> Stock", {"rate": "4 * (t > 7)"}),
            ("0 -> 0", {"rate": 10, "assign": {"Stock": "max(Stock - 1, 0)", "X": "X + (Stock == 0)"}}),
        ),
        10,
        lambda t: 10 * (t - 5).clip(0) - 4 * (t - 7).clip(0),
    ),
    "steps up to a cap": (assigning("min(9, X + 2)"), 5, lambda t: np.minimum(9, 4 * t)),
    "row 35": (
        model(
            {"X": 0},
            ("0 -> X", {"rate": 40}),
            triggers=[("t % 1 == 0", {"assign": {"X": "binomial(X, 0.5)"}})],
        ),
        [1, 2, 40],
        [20, 30, 40],
    ),
    "a sawtooth": (
        model({"X": 0}, ("0 -> X", {"rate": 10}), triggers=[("X == 7", {"assign": {"X": 0}})]),
        [1, 2, 3],
        [3, 6, 2],
    ),
    "a brief crossing": (
        model(
            {"X": 0},
            variables=[("V", 0, "2 - 2 * t")],
            triggers=[("V > 0.999999", {"assign": {"X": "X + 1000 * t"}})],
        ),
        [50],
        [999],
    ),
    "a queue": (
        model(
            {"X": 0, "Idle": 50, "Busy": 0},
            ("0 -> X", {"rate": "100 * (t < 3)"}),
            ("X + Idle -> Busy", {"immediate": True}),
            ("Busy -> Idle", {"rate": 1}),
        ),
        [0.5, 3, 4, 10],
        [0, 50 * (3 - math.log(2)), 50 * (2 - math.log(2)), 0],
    ),
    "priorities and weights": (
        model(
            {"A": 12, "B": 4, "X": 0, "Y": 0},
            ("0 -> A", {"rate": 8}),
            ("0 -> B", {"rate": 4}),
            ("A + B -> 0", {"immediate": True, "priority": 1}),
            ("A -> X", {"immediate": True, "weight": 3}),
            ("A -> Y", {"immediate": True}),
        ),
        2,
        lambda t: 6 + 3 * t,
    ),
    "a gate that opens": (
        model({"A": 0, "X": 0}, ("0 -> A", {"rate": 2}), ("A -> X", {"immediate": True, "weight": "t >= 3"})),
        [2, 3, 4],
        [0, 6, 8],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_known_solutions(case):
    m, times, exact = CASES[case]
    assert error(m, times, "X", exact) < 3e-8


@pytest.mark.parametrize("case", ["row 13", "a peak in a variable", "a tent in a count", "a capacity"])
def test_a_loose_tolerance_misses_nothing(case):
    m, times, exact = CASES[case]
    assert error(m, times, "X", exact, tolerance=1e-2) < 0.03


def test_row_49():
    rates = {"0 -> M": 25, "M -> M + P": 1000, "2 P -> D": 0.002, "M -> 0": 0.1, "P -> 0": 1}
    m = model(dict.fromkeys("MPD", 0), *[(equation, {"rate": rate}) for equation, rate in rates.items()])
    assert dc.mean_field(m, [1])["D"][0] == pytest.approx(3692.42, abs=0.005)


def test_tables_of_the_time_and_of_a_count():
    m = model({"X": 0, "Y": 0}, ("0 -> X", {"propensity": "light"}), ("0 -> Y", {"propensity": "step(X)"}))
    m.add_table("light", [0, 16], [1, 0], period=24)
    m.add_table("step", [0, 20, 20.001], [0, 1000, 0])
    result = dc.mean_field(m, [48])
    assert (result["X"][0], result["Y"][0]) == pytest.approx((32, 1), rel=1e-7)


def test_observables():
    formulas = {"flux": "propensity(bind)", "bound": "firings(bind)", "area": "integral(X * (t > 1))"}
    m = model({"X": 10}, ("2 X -> 0", {"rate": 0.1, "name": "bind"}), observables=formulas)
    result = dc.mean_field(m, [3])
    assert [result[name][0] for name in formulas] == pytest.approx([0.3125, 3.75, 10 * math.log(2)], rel=1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"delay": 0.5},
        {"delay": "Y", "values_at": "trigger"},
        {"delay": 3, "persistent": False},
        {"stop": True},
        {"fire_at_start": False},
        {"priority": 2},
    ],
    ids=str,
)
def test_triggers_act_as_in_a_run_that_has_nothing_random(options):
    m = model(
        {},
        parameters={"k": 1, "n": 0},
        variables=[("Y", 1, "k * cos(t)")],
        triggers=[
            ("Y > 0.8 and t != 4", {"assign": {"n": "2 * n + Y"}, **options}),
            ("Y > 0.8", {"assign": {"n": "n + 1", "k": "1.1 * k"}, "priority": 1}),
            ("t > 7", {"assign": {"Y": "Y / 2"}}),
        ],
    )
    run, field = (solve(m, 14, record=["Y", "n", "k"]) for solve in (dc.simulate, dc.mean_field))
    for name in field:
        assert field[name] == pytest.approx(run[name], rel=1e-6, abs=1e-6)
    assert field.stop_times == pytest.approx(run.stop_times, nan_ok=True)


@pytest.mark.parametrize("wording", ["X / N >= 0.1", "X - 100 >= 0", "log10(X) >= 2", "floor(X / 100) >= 1"])
@pytest.mark.parametrize(("priority", "expected"), [(0, 14), (2, 7)])
def test_one_threshold_in_two_wordings_sets_off_both_triggers_in_order(wording, priority, expected):
    triggers = [
        ("X >= 100", {"assign": {"X": "X / 2", "k": "k + 1"}, "priority": 1}),
        (wording, {"assign": {"k": "2 * k"}, "priority": priority}),
    ]
    m = model({"X": 50}, ("X -> 2 X", {"rate": 0.37}), parameters={"N": 1000, "k": 0}, triggers=triggers)
    assert dc.mean_field(m, [7], record=["k"])["k"] == [expected]


def test_observables_on_a_capacity_are_means_over_both_sides():
    formulas = {"flux": "propensity(enter)", "full": "X >= 50"}
    m = model(
        {"X": 0}, ("0 -> X", {"rate": "100 * t * (X < 50)", "name": "enter"}), DECAY, observables=formulas
    )
    result = dc.mean_field(m, [0.1, 2, 5])
    assert result["flux"] == pytest.approx([10, 50, 50])
    assert result["full"] == pytest.approx([0, 0.75, 0.9])


def test_counts_that_fall_by_forty_decades_come_back_on_time():
    rates = {"X -> 2 X": 1, "X + Y -> 2 Y": 1e-4, "Y -> 0": 1}
    m = model({"X": 1e6, "Y": 10}, *[(equation, {"rate": rate}) for equation, rate in rates.items()])
    result = dc.mean_field(m, 300)
    logs = integrate.odeint(
        lambda y, t: [1 - 1e-4 * exp(y[1]), 1e-4 * exp(y[0]) - 1],
        np.log([1e6, 10]),
        result.times,
        rtol=1e-12,
        atol=1e-12,
        mxstep=10**5,
        hmax=0.5,
    )
    assert result["X"].min() < 1e-36
    assert result["X"] == pytest.approx(exp(logs[:, 0]), rel=1e-4, abs=0)


def test_a_count_that_only_nears_a_level_does_not_cross_it():
    triggers = [("X <= 0", {"stop": True}), ("Y >= 100", {"stop": True})]
    m = model({"X": 100, "Y": 0}, ("X -> Y", {"rate": 3}), triggers=triggers)
    assert np.isnan(dc.mean_field(m, 1000).stop_times)


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.floats(-2, 5)), min_size=1, max_size=8))
def test_a_linear_network_follows_its_matrix_exponential(steps):
    m, matrix = model({f"X{n}": 100 * n for n in range(4)}), np.zeros((4, 4))
    for source, target, exponent in steps:
        m.add_reaction(f"X{source} -> X{target}", rate=10**exponent)
        matrix[target, source] += 10**exponent
        matrix[source, source] -= 10**exponent
    result = dc.mean_field(m, [2])
    exact = linalg.expm(2 * matrix) @ [0, 100, 200, 300]
    assert [result[name][0] for name in result] == pytest.approx(exact, abs=1e-5)


def test_the_jacobian_is_that_of_the_slopes():
    laws = "X^2.5/(1+Y) exp(-X)*sin(Y)^2 sqrt(X+Z)*tanh(Y) log(1+Z)*atan(X) Y^X max(X,Z)*cos(Z)"
    reactions = [
        (f"{'XYZ'[n % 3]} -> 2 {'XYZ'[n // 2]}", {"propensity": law}) for n, law in enumerate(laws.split())
    ]
    assembly = assemble(model({"X": 1, "Y": 2, "Z": 3}, *reactions, ("2 X + Y -> Z", {"rate": 2})))
    field = Field(assembly, start_of(assembly.equations.network, None, {"Z": 0.7}), 1e-9)

    def slopes(step):
        field.evaluate(0.0, field.state + step)
        return field.rows[:3].copy()

    differences = np.ravel([(slopes(step) - slopes(-step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    slopes(0)
    assert field.jacobian_cells() == pytest.approx(differences[assembly.sparsity.cells], abs=1e-7)
    assert len(assembly.sparsity.cells) == 9


@pytest.mark.parametrize("case", ["stiffness", "dimers", "a capacity"])
def test_the_solvers_for_large_systems_agree(case, monkeypatch):
    monkeypatch.setattr(solvers, "_MOST_DENSE", 0)
    m, times, exact = CASES[case]
    assert error(m, times, "X", exact, tolerance=1e-7) < 1e-5


@pytest.mark.slow
def test_a_large_stiff_network_agrees_with_its_runs(shared):
    m = dc.load_model(shared / "bionetgen" / "fceri_gamma2.net.gz")
    result = dc.mean_field(m, 100, tolerance=1e-6)
    run = dc.simulate(m, [100], runs=8, seed=1, record=list(m.observables))
    for name in m.observables:
        assert abs(result[name][-1] - run.mean(name, 100)) <= 2 * run.std(name, 100) + 1


@pytest.mark.parametrize("law", ["N * S / (S + 5)", "N * S^2 / (S^2 + 25)"])
@pytest.mark.parametrize(("size", "tolerance"), [(1e13, 1e-9), (1e5, 1e-3)])
def test_a_saturated_law_stops_when_its_reactant_runs_out(law, size, tolerance):
    coded = model({"S": int(size), "P": 0}, ("S -> P", {"propensity": law}), parameters={"N": size})
    loaded = dc.load_model(f"species S = {size}, P = 0; N = {size}\nS => P; {law}")
    for m in (coded, loaded):
        assert error(m, [0.5, 1.7, 4], "S", [size / 2, 0, 0], tolerance=tolerance) < tolerance


@pytest.mark.slow
def test_a_count_that_the_solver_loses_below_zero_is_an_error():
    m = model({"S": 10**17, "P": 0}, ("S -> P", {"propensity": "1e17 * S^2 / (S^2 + 25)", "delay": 0.3}))
    with pytest.raises(dc.SimulationError, match="it has lost 'S'"):
        dc.mean_field(m, [0.5, 1.7, 4])
