"""What each SBML construct becomes."""

import math

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from des_chem.network.build import network_of
from des_chem.network.network import MassAction
from tests.formats.documents import (
    compartment,
    event,
    function,
    initial,
    mathml,
    parameter,
    propensities,
    reaction,
    rule,
    sbml,
    species,
    starts,
    value_of,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::des_chem.KineticLawWarning")


def load(*elements, unit=None, **options):
    return dc.load_model(sbml(*elements, **options), molecules_per_unit=unit)


def equations(model):
    return [(dict(channel.reactants), dict(channel.products)) for channel in model.reactions.values()]


FORMULAS = {
    "1 - x - 2 + -x": -2,
    "1 - (x - 2)": 2.5,
    "plus() + times() + plus(x) + times(x)": 2,
    "2^x * pow(2, x)": 2,
    "root(3, 27) + sqrt(16)": 7,
    "log10(1000) + log(2, 8) + log(3, 81) + ln(exponentiale)": 11,
    "abs(-x) + floor(-x) + ceil(x) + factorial(4)": 24.5,
    "quotient(-7, 2) + 10 * rem(-7, 2)": -13,
    "min(x) + max(1, x, 3) + min(2, x)": 4,
    "piecewise(1, x > 1, 2, x > 0, 3) + piecewise(10)": 12,
    "lt(0, x, 1) + 2 * lt(0, x, 0.2) + 4 * geq(1, 1, x) + 8 * eq(x, x, 1) + 16 * neq(x, 1)": 21,
    "and() + 2 * or() + 4 * xor(true, true, true) + 8 * implies(true, false) + 16 * and(x > 0)": 21,
    "not(false) + pi + avogadro / 6.02214179e23 + time": 5 + math.pi,
    "sec(x) + 2 * csc(x) + 3 * cot(x)": 1 / math.cos(0.5) + 2 / math.sin(0.5) + 3 / math.tan(0.5),
    "sech(x) + 2 * csch(x) + 3 * coth(x)": 1 / math.cosh(0.5) + 2 / math.sinh(0.5) + 3 / math.tanh(0.5),
    "asin(x) + 2 * acos(x) + 3 * atan(x)": math.asin(0.5) + 2 * math.acos(0.5) + 3 * math.atan(0.5),
    "arcsec(2) + 2 * arccsc(2) + 3 * arccot(2)": math.acos(0.5) + 2 * math.asin(0.5) + 3 * math.atan(0.5),
    "asinh(x) + 2 * acosh(2) + 3 * atanh(x)": math.asinh(0.5) + 2 * math.acosh(2) + 3 * math.atanh(0.5),
    "arcsech(x) + 2 * arccsch(2) + 3 * arccoth(2)": math.acosh(2) + 2 * math.asinh(0.5) + 3 * math.atanh(0.5),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_mathml(formula):
    model = load(parameter("x", 0.5), parameter("y", constant=False), rule("y", formula))
    assert value_of(model, model.observables["y"], t=3) == pytest.approx(FORMULAS[formula], rel=1e-14)


@pytest.mark.parametrize(
    ("literal", "value"),
    [
        ('<cn type="e-notation">1.667<sep/>-6</cn>', 1.667e-6),
        ('<cn type="rational">1<sep/>3</cn>', 1 / 3),
        ('<cn type="integer">602000000000</cn>', 6.02e11),
        ("<cn>0.12345678901234568</cn>", 0.12345678901234568),
    ],
)
def test_numbers_are_the_nearest_float(literal, value):
    law = f'<math xmlns="http://www.w3.org/1998/Math/MathML">{literal}</math>'
    assert propensities(load(species("A", 0), reaction("-> A", law))) == [value]


def test_function_arguments_and_local_parameters_shadow_globals():
    model = load(
        function("f", "k, A, k - 2 * A"),
        function("g", "A, k, f(A, k) * f(k + 9, A / 10)"),
        species("A", 10),
        parameter("k", 100),
        reaction("A ->", "g(A, k)", local={"k": 3}),
        reaction("A ->", "k", "other"),
    )
    assert propensities(model) == [4 * 10, 100, 0]
    assert model.parameters == {"k": 100, "r.k": 3}


def test_a_model_may_declare_t_and_still_use_time():
    model = load(species("A", 0), parameter("t", 7), reaction("-> A", "t * time"))
    assert value_of(model, model.reactions["r"].propensity, t=2) == 14


def test_math_reads_concentrations_and_results_hold_amounts():
    model = load(
        compartment("cell", 4),
        species("A", initialConcentration=5),
        species("B", 12, hasOnlySubstanceUnits=True),
        species("C", initialConcentration=2, hasOnlySubstanceUnits=True),
        species("total"),
        rule("total", "2 * A"),
        *(reaction("A ->", law, f"r{law}") for law in ("A", "B", "C", "total")),
    )
    assert model.species == {"A": 20, "B": 12, "C": 8}
    assert propensities(model) == [5, 12, 8, 10]
    assert value_of(model, model.observables["total"]) == 40


def test_a_compartment_without_dimensions_has_no_concentrations():
    model = load(compartment("cell", None, spatialDimensions=0), species("A", 6), reaction("A ->", "A"))
    assert propensities(model) == [6]


def test_initial_assignments_follow_overrides():
    model = load(
        compartment("cell", 1),
        species("A", 1),
        species("B", 1),
        parameter("n", 5),
        parameter("size", 2),
        parameter("k"),
        initial("cell", "size"),
        initial("B", "A + n + time"),
        initial("A", "2 * n"),
        initial("k", "r"),
        reaction("A -> B", "3 * A"),
    )
    assert starts(model) == {"A": 20, "B": 30, "cell": 2, "n": 5, "size": 2, "k": 30}
    assert starts(model, {"n": 1, "size": 3}) == {"A": 6, "B": 9, "cell": 3, "n": 1, "size": 3, "k": 6}


def test_boundary_species_do_not_change_and_may_be_concentrations():
    model = load(
        compartment("cell", 1e-15),
        species("S", 3, boundaryCondition=True),
        species("ATP", initialConcentration=20, boundaryCondition=True),
        species("dose", 0, boundaryCondition=True),
        species("P", 0),
        reaction("S + 0.5 ATP -> P", "ATP * S * cell"),
        event("time > 1", {"dose": "0.25"}),
    )
    assert equations(model) == [({}, {"P": 1})]
    assert (model.species, model.parameters) == ({"S": 3, "P": 0}, {"ATP": 20, "dose": 0})
    assert propensities(model) == pytest.approx([60])


def test_stoichiometry_is_summed_converted_and_not_left_as_a_dead_parameter():
    model = load(
        species("A", 9),
        species("B", 0, conversionFactor="half"),
        parameter("twice", 2),
        parameter("half", 0.5),
        parameter("size", 3),
        initial("n", "size + 1"),
        reaction("A + 0.5 A -> n B + 0 A", "n * twice"),
        model='conversionFactor="twice"',
    )
    assert equations(model) == [({"A": 3}, {"B": 2})]
    assert propensities(model) == [8]
    assert not model.parameters


def test_level_2_defaults():
    model = load(
        '<compartment id="cell" size="2"/>',
        '<species id="A" compartment="cell" initialConcentration="4"/>',
        '<species id="B" compartment="cell" initialAmount="6"/>',
        '<reaction id="r"><listOfReactants><speciesReference species="A"/></listOfReactants><listOfProducts>'
        '<speciesReference species="B"><stoichiometryMath>{1 + 1}</stoichiometryMath></speciesReference>'
        '</listOfProducts><kineticLaw>{k * A - B}<listOfParameters><parameter id="k" value="5"/>'
        "</listOfParameters></kineticLaw></reaction>",
        '<event><trigger>{A > 1}</trigger><listOfEventAssignments><eventAssignment variable="A">{1}'
        "</eventAssignment></listOfEventAssignments></event>",
        level=2,
        version=4,
    )
    assert equations(model) == [({"A": 1}, {"B": 2}), ({"B": 2}, {"A": 1})]
    assert propensities(model) == [20, 3]
    [trigger] = model.triggers.values()
    assert (trigger.fire_at_start, trigger.persistent, trigger.values_at) == (False, True, "trigger")


@pytest.mark.parametrize("size", [1, 1e-13])
@pytest.mark.parametrize("law", ["cell * k * A * B", "k * A^2", "f(k, A, B)", "k * A / Km"])
def test_mass_action_takes_the_fast_path(law, size):
    model = load(
        compartment("cell", size),
        function("f", "c, x, y, c * x * y"),
        *(species(name, 9) for name in "AB"),
        *(parameter(name, 2) for name in ("k", "Km")),
        reaction("A ->", law),
    )
    assert isinstance(network_of(model).channels[0].propensity.of_state, MassAction)


# At A = 5 and B = 3, with k = 2 and flux = k * A - B.
@pytest.mark.parametrize(
    ("equation", "law", "expected"),
    [
        ("A <-> B", "k * A - B", [10, 3]),
        ("A <-> B", "-1 * B + k * A", [10, 3]),
        ("A <-> B", "-(B - k * A) * 7", [70, 21]),
        ("A <-> B", "flux", [10, 3]),
        ("A <-> B", "k * (A - B / 3) / (1 + A + B - 1)", [10 / 8, 2 / 8]),
        ("A <-> B", "2 * (A - B) + 3 * (k * A - B)", [40, 15]),
        ("A <-> B", "piecewise(A - B, k > 1, 0)", [5, 3]),
        ("A <-> B", "(k - 1.5) * A - B", [2.5, 3]),
        ("2 A <-> B", "k * A * (A - 1) / 2 - B", [20, 3]),
        ("B <-> 2 A", "100 * B - k * A * (A - 1) / 2", [300, 20]),
        ("B <-> 2 A", "100 * B - k * (A^2 - A) / 2", [300, 20]),
        ("2 A <-> 3 A", "A * (A - 1) - A * (A - 1) * (A - 2) / 6", [20, 10]),
        ("<-> A", "20 - k * A", [20, 10]),
        ("A <->", "k * (A - 4)", [10, 8]),
        ("A <-> B", "k * A", [10]),
        ("A <-> B", "(k - 1.5) * A", [2.5]),
        ("2 A <-> B", "k * A * (A - 1) / 2", [20]),
        ("2 A <-> 3 A", "k * A * (A - 1) / 2", [20]),
        ("2 A <->", "k * (A^2 - A) / 2", [20]),
        ("-> A", "20 - k * A", [10, 0]),
        ("A -> 2 A", "k * A * (1 - A / 10)", [5, 0]),
        ("A -> B", "k * A * (1 - B / 6)", [5, 0]),
    ],
)
def test_only_a_net_law_becomes_two_channels(equation, law, expected):
    model = load(
        species("A", 5),
        species("B", 3),
        parameter("k", 2),
        parameter("flux", constant=False),
        rule("flux", "k * A - B"),
        reaction(equation, law),
    )
    assert propensities(model) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("equation", "law", "expected", "warning"),
    [
        ("A -> B", "2 * A - B", [10, 3], "1 split in two"),
        ("A <-> B", "A * (6 - B)", [15, 0], "1 read as filling a capacity"),
        ("<-> B", "(9 - B) * (6 - B)", [18, 0], "1 read as filling a capacity"),
    ],
)
def test_a_flag_that_the_law_contradicts_gets_a_warning(equation, law, expected, warning):
    with pytest.warns(dc.KineticLawWarning, match=warning):
        assert propensities(load(species("A", 5), species("B", 3), reaction(equation, law))) == expected


def test_molecules_per_unit_scales_counts_laws_and_events():
    model = load(
        compartment("cell", 2),
        species("A", initialConcentration=0.1234),
        species("B"),
        parameter("b", 0.05),
        initial("B", "b"),
        reaction("A + B ->", "cell * 3 * A * B"),
        reaction("-> A", "0.5", "inflow"),
        event("A < 0.01", {"A": "B / 3"}),
        unit=1000,
    )
    assert starts(model) == {"A": 247, "B": 100, "b": 0.05}
    assert starts(model, {"b": 0.0504})["B"] == 101
    assert propensities(model) == pytest.approx([3 * 247 * 100 / 2000, 500])
    trigger = model.triggers["e"]
    assert [value_of(model, trigger.condition, A=count) for count in (19, 21)] == [1, 0]
    assert value_of(model, trigger.assign[0][1]) == 33


def test_what_is_assumed_or_lost_gets_a_warning():
    decay = reaction("A ->", "A")
    with pytest.warns(UserWarning, match="'A' round to 0"):
        load(species("A", 0.001), decay, unit=10)
    with pytest.warns(UserWarning, match="taken as molecules"):
        load(species("A", 2), decay, model='substanceUnits="mole"')
    with pytest.warns(UserWarning, match="may be in moles"):
        load(compartment("cell", 1e-15), species("A", 0), reaction("-> A", "cell"))
    with pytest.warns(UserWarning, match="'e' adds 0.1 molecules to 'A'.*molecules_per_unit"):
        load(species("A", 200), decay, event("time > 1", {"A": "A + 0.1"}))
    with pytest.warns(UserWarning, match="constraints are not checked"):
        load(species("A", 2), "<constraint>{A > 0}</constraint>")


def test_a_balance_that_no_rate_reads_may_go_negative():
    with pytest.warns(dc.KineticLawWarning), pytest.warns(UserWarning, match="'medium' start at 0"):
        model = load(species("medium", 0), species("A", 0), reaction("medium <-> A", "2 - A"), unit=50)
    result = dc.simulate(model, 5, seed=1)
    assert result["A"][-1] > 50
    assert np.array_equal(result["medium"], -result["A"])


def test_a_net_law_has_the_distribution_of_two_channels():
    model = load(species("A", 20), species("B", 0), reaction("A <-> B", "A - 3 * B"))
    counts = dc.simulate(model, [10], runs=4000, seed=1)["B"][:, 0]
    expected = np.diff(stats.binom(20, 0.25).cdf([-1, *range(1, 10), 20])) * len(counts)
    assert stats.chisquare(np.bincount(np.clip(counts, 1, 10))[1:], expected).pvalue > 1e-3


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([event("time >= 0", {"x": "5"})], [1, 1, 1, 1]),
        ([event("time >= 0", {"x": "5"}, start=False)], [5, 5, 5, 5]),
        ([event("time >= 1", {"x": "time"}, delay=2)], [1, 1, 1, 1]),
        ([event("time >= 1", {"x": "time"}, delay=2, early=False)], [1, 1, 1, 3]),
        ([event("time >= 1 && time < 2", {"x": "5"}, delay=2)], [1, 1, 1, 5]),
        ([event("time >= 1 && time < 2", {"x": "5"}, delay=2, persistent=False)], [1, 1, 1, 1]),
        (
            [
                event("time >= 2", {"x": "x + 1"}, "low", priority=1, early=False),
                event("time >= 2", {"x": "10 * x"}, "high", priority=2, early=False),
            ],
            [1, 1, 11, 11],
        ),
    ],
)
def test_events(events, expected, engine):
    model = load(parameter("x", 1, constant=False), *events)
    assert dc.simulate(model, [0, 1, 2, 3], record=["x"], seed=1, engine=engine)["x"].tolist() == expected


def test_a_change_of_volume_keeps_amounts(engine):
    model = load(
        compartment("cell", 2, constant=False),
        species("A", initialConcentration=4),
        species("F", initialConcentration=0.25, boundaryCondition=True),
        parameter("seen", constant=False),
        rule("seen", "A + F"),
        event("time >= 1", {"cell": "4"}),
        event("time >= 2", {"A": "5"}, "refill"),
    )
    result = dc.simulate(model, [0, 1, 2], seed=1, engine=engine)
    assert result["A"].tolist() == [8, 8, 20]
    assert result["seen"].tolist() == [4.25, 2.125, 5.125]


def test_a_long_sum_is_not_deep():
    total = mathml("plus(A, A)").replace("<plus/>", "<plus/>" + "<ci>A</ci>" * 3000)
    assert propensities(load(species("A", 2), reaction("A ->", total))) == [6004]


@pytest.mark.parametrize("value", ["A + dose", "(A / 4 + dose / 4) * 4"])
def test_a_dose_that_a_parameter_gives_is_rounded(value):
    with pytest.warns(UserWarning, match="'e' adds 2.6 molecules to 'A'"):
        model = load(
            species("A", 200),
            parameter("dose", 2.6, constant=False),
            reaction("A ->", "0"),
            event("time > 1", {"A": value, "dose": 0}),
        )
    assert dc.simulate(model, [2])["A"] == 203


def test_level_2_may_declare_the_layout_of_level_3():
    layout = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1" layout:required="false"'
    older = 'xmlns:layout_L2="http://projects.eml.org/bcb/sbml/level2" layout_L2:required="false"'
    assert dc.load_model(sbml(species("A", 500), root=f"{layout} {older}", level=2, version=4)).species == {
        "A": 500
    }
