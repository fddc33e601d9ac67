"""Rate rules, read as continuous variables."""

import math
import pickle
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.cli import main
from des_chem.network.build import network_of
from tests.formats.documents import (
    COMP,
    compartment,
    drift,
    event,
    function,
    initial,
    parameter,
    propensities,
    rate_rule,
    reaction,
    rule,
    sbml,
    species,
    starts,
    value_of,
)
from tests.formats.sbml.test_hierarchy import definitions, submodel
from tests.stats import assert_counts, assert_mean

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::des_chem.KineticLawWarning")
T = np.array([0, 0.5, 1.5, 3])


def load(*elements, unit=None, laws=None):
    return dc.load_model(sbml(*elements), molecules_per_unit=unit, laws=laws)


def variable(name, value, derivative):
    return parameter(name, value, constant=False), rate_rule(name, derivative)


def growing(rate="cell"):
    return compartment("cell", 2, constant=False), rate_rule("cell", rate)


def test_a_model_of_rate_rules_alone_has_no_counts_to_warn_of(engine):
    text = sbml(
        *variable("y", None, "-k * x"),
        species("x", -0.25),
        rate_rule("x", "k * y"),
        parameter("k", 2),
        initial("y", "k + x"),
        model='substanceUnits="mole"',
    )
    result = dc.simulate(dc.load_model(text), T, engine=engine, parameters={"k": 3}, initial={"x": -1})
    assert result["x"] == pytest.approx(2 * np.sin(3 * T) - np.cos(3 * T))


# Each gives a compartment of size 2 at the start, and its size at the times T.
SIZES = {
    "constant": ([compartment("cell", 2)], 2 + 0 * T),
    "rate rule": (growing(), 2 * np.exp(T)),
    "assignment rule": ([compartment("cell", None, constant=False), rule("cell", "2 + time")], 2 + T),
    "rule in a variable": (
        [compartment("cell", None, constant=False), rule("cell", "2 * m"), *variable("m", 1, "m")],
        2 * np.exp(T),
    ),
}


@pytest.mark.parametrize("unit", [None, 6.022e23])
@pytest.mark.parametrize("size", SIZES)
def test_a_species_follows_its_rule_and_reports_its_amount(size, unit):
    elements, volume = SIZES[size]
    model = load(
        *elements,
        species("C", initialConcentration=0.3),
        species("D", 0.6, boundaryCondition=True),
        species("N", initialConcentration=0.3, hasOnlySubstanceUnits=True),
        *(rate_rule(name, f"1 - {name}") for name in "CDN"),
        unit=unit,
    )
    result, scale = dc.simulate(model, T), unit or 1
    for name in "CD":
        assert result[name] == pytest.approx((1 - 0.7 * np.exp(-T)) * volume * scale)
    assert result["N"] == pytest.approx((1 - 0.4 * np.exp(-T)) * scale)


DOUBLED = {
    "size": ([compartment("cell", 2, constant=False)], "cell"),
    "rule": ([compartment("cell", None, constant=False), rule("cell", "p")], "p"),
    "gliding rule": ([compartment("cell", None, constant=False), rule("cell", "p + 0 * time")], "p"),
    "rate rule": (growing("0"), "cell"),
}


@pytest.mark.parametrize("size", DOUBLED)
def test_an_event_that_changes_the_size_keeps_the_amount(size):
    elements, target = DOUBLED[size]
    parts = *elements, parameter("p", 2, constant=False), species("C", 1), rate_rule("C", "1")
    model = load(
        *parts, event("time > 1", {target: 4}), event("time > 2", {"C": 0.1}, "f", delay=0.5), unit=10
    )
    assert dc.simulate(model, T)["C"] == pytest.approx([10, 20, 30 + 20, 4 + 20])
    with pytest.warns(UserWarning, match="concentration times the old size"):
        model = load(*parts, event("time > 1", {target: 4, "C": 3}))
    assert dc.simulate(model, T)["C"] == pytest.approx([1, 2, 6 + 2, 6 + 8])


def test_laws_follow_a_growing_compartment():
    model = load(
        *growing(),
        *(species(name, 0) for name in "PQ"),
        species("A", 30, hasOnlySubstanceUnits=False),
        species("E", 400, boundaryCondition=True),
        reaction("-> P", "cell"),
        reaction("-> Q", "cell * E^2 / 20000", "pairs"),
        reaction("A ->", "cell * A", "decay"),
    )
    result = dc.simulate(model, [1], runs=1000, seed=1)
    assert_counts(result["P"], stats.poisson(2 * (math.e - 1)))
    assert_counts(result["Q"], stats.poisson(4 * (1 - 1 / math.e)))
    assert_counts(result["A"], stats.binom(30, 1 / math.e))
    assert [channel.propensity.of_time is None for channel in network_of(model).channels] == [0, 0, 1]


def test_equal_concentrations_in_a_growing_compartment_are_seen_to_stay_equal(engine):
    model = load(
        *growing(),
        *(species(name, amount) for name, amount in (("A", 200), ("B", 203), ("C", 0))),
        parameter("free", constant=False),
        parameter("seen", 0, constant=False),
        rule("free", "B"),
        reaction("-> A", "20 * cell * (free - A)"),
        reaction("-> C", "cell * (max(A, B) - B + piecewise(1, A > B, 0))", "never"),
        event("A >= B", {"seen": "seen + 1"}),
    )
    result = dc.simulate(model, [5], seed=1, engine=engine, record=["A", "C", "seen"])
    assert (result["A"], result["C"], result["seen"]) == (203, 0, 1)


def test_events_watch_and_set_variables_and_round_the_counts_that_they_set(engine):
    with pytest.warns(UserWarning, match="events set 'A' from what a rate rule changes"):
        model = load(
            *growing(),
            species("A", 0),
            species("S", 0, boundaryCondition=True),
            *variable("x", 0, "-1"),
            reaction("A ->", "0"),
            event("cell >= 5", {"cell": "cell / 2", "x": "x - 1"}),
            event("x < -0.5", {"A": 100, "S": "x"}, "dose"),
        )
    result = dc.simulate(model, [1], engine=engine)
    assert [result[name][0] for name in ("cell", "x", "S")] == pytest.approx([math.e, -2, -math.exp(0.5)])
    assert result["A"] == round(200 * math.exp(0.5))


def test_sizes_and_overrides_reach_a_variable():
    model = load(compartment("cell", 2), species("C", initialConcentration=0.5), rate_rule("C", "1"), unit=10)
    for each in (model, pickle.loads(pickle.dumps(model))):
        assert dc.simulate(each, [1], sweep={"cell": [2, 6]})["C"][:, 0] == pytest.approx([30, 90])
    assert dc.simulate(model, [1], initial={"C": 0.25})["C"] == pytest.approx([20.25])


def test_rates_of_change_and_reaction_ids():
    marker = (
        '<annotation><symbols xmlns="http://sbml.org/annotations/symbols" '
        'definition="http://en.wikipedia.org/wiki/Derivative"/></annotation>'
    )
    formulas = {
        "rateOf(x)": 12,
        "older(x)": 12,
        "wrapped(cell)": 2,
        "rateOf(k)": 0,
        "rateOf(A)": (-2 * 12 - 4 * 2) / 2,
        "rateOf(S)": -3 * 2 / 2,
    }
    with pytest.warns(UserWarning, match="rateOf of 'A' is the net rate"):
        model = load(
            *growing(),
            *variable("x", 1, "r"),
            species("A", 8),
            species("S", 6, boundaryCondition=True),
            parameter("k", 3),
            function("older", "a, NaN").replace(">{", f">{marker}{{"),
            function("wrapped", "a, rateOf(a)"),
            reaction("2 A + S ->", "k * A"),
            *(parameter(f"y{n}", constant=False) for n in range(len(formulas))),
            *(rule(f"y{n}", formula) for n, formula in enumerate(formulas)),
            unit=1000,
        )
    assert [value_of(model, e) for e in model.observables.values()] == pytest.approx([*formulas.values()])


@pytest.mark.parametrize(
    ("start", "derivative", "others", "may_turn"),
    [
        (1, "A - x^2", (), False),
        (0, "x * (1 - x) - x / (1 + x)", (), False),
        (1, "y - x", variable("y", 0, "x"), False),
        (1, "y - x", variable("y", 0, "-x"), True),
        (1, "-A", (), True),
        (1, "sin(time)", (), True),
        (-1, "1", (), True),
        (1, "-x", [event("time > 1", {"x": "x - 1"})], True),
    ],
)
def test_a_law_can_run_backwards_if_its_variable_can_turn_negative(start, derivative, others, may_turn):
    model = load(species("A", 500), *variable("x", start, derivative), *others, reaction("-> A", "x"))
    assert list(model.reactions) == ["r", "r.backward"][: 1 + may_turn]


def test_a_law_runs_backwards_while_it_is_negative():
    model = load(species("A", 500), *variable("x", 1, "-1"), reaction("-> A", "6 * x"))
    counts = dc.simulate(model, [3], runs=1000, seed=1)["A"]
    assert_counts(counts - 400, stats.skellam(3, 12, loc=100))


@pytest.mark.parametrize(
    ("law", "others", "mean"),
    [
        ("x - 1", (), 1),
        ("x - y", variable("y", 0, "1 - y"), 2),
        ("y - 0.3", (*variable("y", 2, "z"), *variable("z", 0, "0.3 - y - z")), 1.7),
        ("y", variable("y", 2, "piecewise(-1, y > 0, 0)"), 2),
        ("y", variable("y", 1, "-2 * sqrt(y)"), 1 / 3),
    ],
)
def test_a_law_that_settles_on_zero_does_not_trip(law, others, mean):
    model = load(species("A", 500), *variable("x", 2, "1 - x"), *others, reaction("-> A", f"1000 * ({law})"))
    assert_mean(dc.simulate(model, [200], seed=1)["A"], 500 + 1000 * mean, variance=3000)  # None is larger.


LAWS = [
    "x * A - y * B",
    "cell * x * (A - B)",
    "x * A * (1 - B / (y * A))",
    "x * B * (1 - B / y)",
    "cell * (x * A * B - x * B + y * A / (A + B))",
    "min(A, B) * x - max(x * A, x * B) * (x * A > x * B)",
    "(abs(x - B) + (x - B)) * A",
]


@settings(max_examples=25)
@given(st.sampled_from(LAWS), st.sampled_from(["->", "<->"]), st.permutations([-2.5, 0.7, 3]), st.data())
def test_the_channels_have_the_drift_of_the_law_at_any_sign(law, arrow, values, data):
    parts = *growing(), *variable("x", 1, "-1"), *variable("y", 2, "-1"), species("A", 1), species("B", 1)
    model, plain = (
        load(*parts, reaction(f"A {arrow} B", law), unit=1000, laws=laws) for laws in (None, "as_written")
    )
    state = {name: data.draw(st.integers(1, 5000)) for name in "AB"} | {"x": values[0], "y": values[1]}
    assert min(propensities(model, **state, cell=0.3)) >= 0
    assert drift(model, **state, cell=0.3) == pytest.approx(drift(plain, **state, cell=0.3), abs=1e-6)


def test_a_rate_rule_has_a_value_at_counts_of_zero():
    parts = species("A", 0), species("B", 0), *variable("x", 0, "1 + A / (A + B)")
    with pytest.warns(dc.KineticLawWarning, match="1 defined at 0/0"):
        assert dc.simulate(load(*parts), [2])["x"] == pytest.approx([2])
    with pytest.raises(dc.SimulationError, match=r"'x'.* nan"):
        dc.simulate(load(*parts, laws={"x": "as_written"}), 2)
    with pytest.raises(dc.ModelError, match="split the rate rule for 'x'"):
        load(*parts, laws={"x": "split"})


def test_what_a_rate_rule_reads_is_no_balance():
    model = load(species("A", 0), reaction("A ->", "1"), *variable("x", 0, "A"), unit=10)
    assert list(model.species) == ["A"]


def test_a_fraction_with_a_rate_rule_suggests_concentrations():
    with pytest.warns(UserWarning, match="'C', which has a rate rule, is not whole"):
        load(species("A", 20), species("C", 0.5), rate_rule("C", "A"), reaction("A ->", "A"))


def test_submodels_and_archives_keep_their_rate_rules(tmp_path):
    slow = submodel("b", "part", 'comp:timeConversionFactor="two"')
    inner = definitions(part=variable("x", 1, "-x"))
    with zipfile.ZipFile(tmp_path / "study.omex", "w") as archive:
        archive.writestr(
            "m.xml", sbml(parameter("two", 2), submodel("a", "part"), slow, root=COMP, after=inner)
        )
    result = dc.simulate(dc.load_model(tmp_path / "study.omex" / "m.xml"), T)
    assert np.array([result["a__x"], result["b__x"]]) == pytest.approx(np.exp([-T, -T / 2]))


def test_antimony_and_the_command_line(tmp_path, capsys):
    pytest.importorskip("antimony")
    (tmp_path / "m.ant").write_text("species S = 0.5; S' = -k * S; k = 2; k' = 1")
    assert starts(dc.load_model(tmp_path / "m.ant", molecules_per_unit=3)) == {"S": 1.5, "k": 2}
    main(["info", str(tmp_path / "m.ant")])
    shown = capsys.readouterr().out
    assert "variables: S = 0.5, k = 2" in shown and "k' = 1" in shown
