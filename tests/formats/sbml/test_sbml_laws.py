"""Kinetic laws that were written for differential equations, read as a jump process."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.cli import main
from tests.formats.documents import (
    compartment,
    content,
    drift,
    event,
    parameter,
    propensities,
    reaction,
    rewritten,
    rule,
    sbml,
    species,
)
from tests.marks import slow_on_simpy
from tests.stats import assert_counts, assert_mean

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::des_chem.KineticLawWarning")


def antimony(text, **options):
    pytest.importorskip("antimony")
    return dc.load_model(text, **options)


def final(model, name, until, engine, **options):
    runs = 4000 if engine == "compiled" else 250
    return dc.simulate(model, [until], runs=runs, seed=1, engine=engine, workers=1, **options)[name][..., 0]


def one_reaction(equation, law, laws=None, boundary="X"):
    """With A = 5, B = 3, X = 4, k = 2, N = 6 and free = N - B."""
    amounts = {"A": 5, "B": 3, "X": 4}
    document = sbml(
        *(species(own, n, boundaryCondition=own in boundary) for own, n in amounts.items()),
        parameter("k", 2),
        parameter("N", 6),
        parameter("free", constant=False),
        rule("free", "N - B"),
        reaction(equation, law),
    )
    return dc.load_model(document, laws=laws)


def rates(model, **counts):
    return dict(zip(model.reactions, propensities(model, **counts), strict=True))


@pytest.mark.parametrize("law", ["kon*(1 - G)", "kon - kon*G", "(1 + -1*G)*kon"])
@slow_on_simpy
def test_a_gene_stays_one_gene(law, engine):
    model = antimony(f"on: -> G; {law}; off: G -> ; koff*G; G = 0; kon = 1; koff = 1")
    assert_counts(final(model, "G", 20, engine), stats.bernoulli(0.5))


def test_an_epidemic_stays_within_its_population(engine):
    model = antimony("-> I; beta*I*(N - I)/N; I = 1; N = 3; beta = 1.5")
    # Both steps have the rate 1.
    assert_counts(final(model, "I", 1, engine), [0, 1 / math.e, 1 / math.e, 1 - 2 / math.e])


@slow_on_simpy
def test_a_square_counts_pairs(engine):
    model = antimony("2 A => B; 0.5*A*A; B => 2 A; B; A = 4; B = 0")
    assert_counts(final(model, "A", 20, engine) // 2, [0.3, 0.6, 0.1])
    assert_counts(final(model, "A", 20, engine, initial={"A": 3}) // 2, [0.75, 0.25])


@pytest.mark.parametrize("arrow", ["->", "=>"])
@slow_on_simpy
def test_a_net_law_from_a_boundary_species(arrow, engine):
    model = antimony(f"J: $X {arrow} S; k1*X - k2*S; X = 10; S = 0; k1 = 1; k2 = 1")
    assert_counts(final(model, "S", 12, engine), stats.poisson(10 * (1 - math.exp(-12))))


def test_a_net_law_in_terms_of_its_equilibrium(engine):
    model = antimony("A -> B; k*A*(1 - B/(A*K)); A = 3; B = 0; k = 1; K = 2")
    assert_counts(final(model, "A", 20, engine), stats.binom(3, 1 / 3))


def test_a_negative_law_runs_backwards(engine):
    model = antimony("=> A; 2 - 0.1*A; A = 30")
    counts = final(model, "A", 8, engine)
    assert_mean(counts, 20 + 10 * math.exp(-0.8))
    assert_counts(counts - 20, stats.binom(10, math.exp(-0.8)))


@slow_on_simpy
def test_a_boundary_species_is_diluted(engine):
    model = antimony("r: $L => X; L; L = 10; X = 0; at time > 1: L = L/2; at time > 2: L = L/2")
    assert_counts(final(model, "X", 3, engine), stats.poisson(17.5))
    assert dc.simulate(model, [0, 1.5, 3], seed=1, engine=engine)["L"].tolist() == [10, 5, 2.5]
    swept = final(model, "X", 1, engine, sweep={"L": [0.5, 3]})
    assert_counts(swept[0], stats.poisson(0.5))


def test_a_species_that_only_events_set_reports_its_amount(engine, tmp_path):
    model = antimony("compartment c = 2; species X in c = 0; at time >= 1: X = time")
    dc.save_model(model, tmp_path / "saved.xml")
    for same in (model, dc.load_model(tmp_path / "saved.xml")):
        assert dc.simulate(same, [0, 2], seed=1, engine=engine)["X"].tolist() == [0, 2]
    for options, start in (({"parameters": {"X": 0.25}}, 0.5), ({"initial": {"X": 0.25}}, 0.25)):
        assert dc.simulate(model, [0, 2], seed=1, engine=engine, **options)["X"].tolist() == [start, 2]
    host = dc.Model()
    host.include(model, "cell")
    assert dc.simulate(host, [0, 2], seed=1, engine=engine)["cell.X"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("equation", "law", "expected"),
    [
        ("X -> B", "k * (X - B)", {"r.forward": 8, "r.reverse": 6}),
        ("A -> X", "k * A - X", {"r.forward": 10, "r.reverse": 4}),
        ("X <-> B", "k * X * (1 - B / (X * N))", {"r.forward": 8, "r.reverse": 1}),
        ("X <-> B", "N - k * B", {"r.forward": 6, "r.reverse": 6}),
        ("<-> B", "k * (N - B) - 5 * B", {"r.forward": 6, "r.reverse": 15}),
        ("B <->", "5 * B - k * free", {"r.forward": 15, "r.reverse": 6}),
        ("<-> B", "k * B - B^2 / N", {"r.forward": 6, "r.reverse": 1.5}),
        ("2 A <-> 2 B", "k * A^2 - B * B", {"r.forward": 40, "r.reverse": 6}),
        ("<-> B", "k * free", {"r": 6, "r.backward": 0}),
        ("<-> B", "k * B * (1 - B / N)", {"r": 3, "r.backward": 0}),
        ("<-> B", "k * B * (2 * N - B - A)", {"r": 24, "r.backward": 0}),
        ("X <-> B", "k * X * (N - B)", {"r": 24, "r.backward": 0}),
        ("B <-> 2 B", "k * B * (N - B) / N", {"r": 3, "r.backward": 0}),
        ("-> A", "N - k * A", {"r": 0, "r.backward": 4}),
        ("A -> B", "-k * B", {"r": 0, "r.backward": 6}),
        ("3 A -> B", "k * A^3", {"r": 120}),
        ("2 A + B ->", "(k * A)^2 * B", {"r": 240}),
        ("2 A ->", "k * A^2 + B * A * A", {"r": 100}),
        ("A ->", "k * A^2", {"r": 50}),
        ("2 X -> A", "k * X^2", {"r": 32}),
        ("2 A ->", "A^2 / (25 + A^2)", {"r": 0.5}),
    ],
)
def test_readings(equation, law, expected):
    assert rates(one_reaction(equation, law)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("equation", "law", "counts", "expected"),
    [
        ("A -> B", "k", {"A": 0}, [0]),
        ("2 A -> B", "k * A", {"A": 1}, [0]),
        ("A + B ->", "k * A * (1 + time)", {"B": 0}, [0]),
        ("X -> B", "k", {"X": 0}, [2]),
        ("-> B", "k - A", {"B": 0}, [0, 0]),
        ("A <-> B", "k * A * (1 - B / (A * N))", {"A": 0}, [0, 1]),
        ("X <-> B", "k * X * (1 - B / (X * N))", {"X": 0}, [0, 1]),
        ("-> B", "k * A * (1 + B / A)", {"A": 0}, [6]),
        ("-> B", "k * A / (N * A) + 1", {"A": 0}, [4 / 3]),
        ("-> B", "k * A * B / (A + B)", {"A": 0, "B": 0}, [0]),
        ("-> B", "(1 + time) * A * B / (A + B)", {"A": 0, "B": 0}, [0]),
        ("A ->", "A * (B / A)^k / (1 + (B / A)^k)", {"A": 0}, [0]),
        ("<-> B", "k * (N - B) - 5 * B", {"B": 8}, [0, 44]),
    ],
)
def test_at_the_edges(equation, law, counts, expected):
    assert propensities(one_reaction(equation, law), **counts) == pytest.approx(expected)


@pytest.mark.filterwarnings("error::des_chem.KineticLawWarning")
@pytest.mark.parametrize(
    ("equation", "law"),
    [
        ("2 A <-> B", "k * A * (A - 1) / 2"),
        ("3 A -> B", "k * A * (A - 1) * (A - 2) / 6"),
        ("2 A -> B", "k * (A^2 - A)"),
        ("-> B", "k * A * (A - 1)"),
        ("-> B", "k * (100 - 2 * B) * (99 - 2 * B)"),
        ("A ->", "(N - k) * A"),
        ("A ->", "A * (1 - exp(-k * B))"),
        ("A ->", "A * (1 - B / (N + B))"),
        ("A ->", "A^k / (N^k + A^k)"),
        ("-> A", "k * (1 + sin(time))"),
        ("-> A", "max(0, N - A)"),
    ],
)
def test_a_sound_propensity_is_not_judged(equation, law):
    assert one_reaction(equation, law).reactions == one_reaction(equation, law, "as_written").reactions


FACTORS = [
    "k",
    "A",
    "B",
    "X",
    "free",
    "(A - B)",
    "(1 - B / N)",
    "(k - A)",
    "(1 - B / (k * A))",
    "A / (A + B)",
]
TERMS = st.lists(st.sampled_from(FACTORS), min_size=1, max_size=3).map(" * ".join)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.sampled_from(["A <-> B", "A -> B", "<-> B", "A <->", "X -> B"]), TERMS, st.sampled_from("+-"), TERMS
)
def test_any_law_keeps_its_drift_and_has_no_negative_rate(equation, first, sign, second):
    law = f"{first} {sign} {second}"
    model, written = one_reaction(equation, law), one_reaction(equation, law, "as_written")
    for counts in ({"A": 1, "B": 9}, {"A": 7, "B": 2}):
        assert drift(model, **counts) == pytest.approx(drift(written, **counts), abs=1e-9)
    for counts in ({"A": 0, "B": 0}, {"A": 9, "B": 0}, {"A": 1, "B": 9}):
        for channel, rate in zip(model.reactions.values(), propensities(model, **counts), strict=True):
            assert rate >= 0 or "/ (k * A)" in law
            assert rate == 0 or all(counts[own] >= n for own, n in channel.reactants)


def test_the_user_overrules_the_judgements():
    assert rates(one_reaction("A <-> B", "k * B - N * A", "as_written")) == {"r": -24}
    assert rates(one_reaction("2 A ->", "A^2", {"r": "as_written"})) == {"r": 25}
    assert rates(one_reaction("-> B", "k * (N - B)", {"r": "split"})) == {"r.forward": 12, "r.reverse": 6}
    for laws, problem in (
        ({"r": "split"}, "'r', but its law k \\* A is no difference"),
        ({"rr": "split"}, "'rr'.*Did you mean 'r'"),
        ({"r": "whole"}, "'whole'"),
        ("split", "Give 'as_written'"),
    ):
        with pytest.raises(dc.ModelError, match=problem):
            one_reaction("A ->", "k * A", laws)


def test_one_warning_sums_up_and_info_lists(tmp_path, capsys):
    path = tmp_path / "model.xml"
    laws = [
        reaction("A <-> B", "A - B", "net"),
        reaction("2 A ->", "A^2", "pair"),
        reaction("B ->", "1", "pump"),
    ]
    path.write_text(sbml(species("A", 50), species("B", 0), *laws))
    with pytest.warns(dc.KineticLawWarning, match="1 split in two, 1 with X.n.*1 stopped") as caught:
        dc.load_model(path)
    assert [warning.filename for warning in caught] == [__file__]
    assert main(["info", str(path)]) == 0
    listed = capsys.readouterr().out.partition("interpreted")[2]
    assert all(words in listed for words in ("net: forward", "pair: 'A^2'", "pump: pump is 0 without B"))
    assert main(["info", str(path), "--laws", "net=as_written,pump=as_written"]) == 0
    assert capsys.readouterr().out.partition("interpreted")[2].count("\n  ") == 1
    assert main(["info", str(path), "--laws", "as_written"]) == 0
    assert "interpreted" not in capsys.readouterr().out
    assert main(["info", str(path), "--laws", "split"]) == 2


@pytest.mark.parametrize(
    "law", ["k * B / 3 * N * X", "B * k / 7", "k * (B - 1) / 3", "(1.5 + sin(time)) * k"]
)
def test_a_judgement_that_never_matters_keeps_the_path(law, engine):
    def times(laws):
        elements = [species("A", 10**6), species("B", 7), species("X", 3, boundaryCondition=True)]
        elements += [parameter("k", 0.37), parameter("N", 0.91), reaction("A -> B", law)]
        model = dc.load_model(sbml(*elements, reaction("-> A", "3", "inflow")), laws=laws)
        return dc.trace(model, 6, seed=1, engine=engine)["time"].tolist()

    assert times(None) == times("as_written")


def resizable(size):
    return sbml(
        compartment("cell", size),
        species("A", initialConcentration=20),
        species("B", 30),
        species("F", initialConcentration=0.3, boundaryCondition=True),
        reaction("A + B ->", "cell * 0.1 * A * B * F"),
        reaction("2 A -> B", "cell * 0.01 * A^2", "pair"),
        event("time > 0.5", {"A": "10"}),
    )


def test_a_size_is_set_as_if_the_file_were_edited(engine):
    model = pickle.loads(pickle.dumps(dc.load_model(resizable(1)).copy()))
    options = {"runs": 3, "seed": 1, "engine": engine, "workers": 1}
    swept = dc.simulate(model, 1, sweep={"cell": [0.5, 1, 4]}, **options)
    for point, size in enumerate([0.5, 1, 4]):
        edited = dc.simulate(dc.load_model(resizable(size)), 1, **options)
        assert edited["A"][0, 0] == 20 * size
        given = dc.simulate(model, 1, parameters={"cell": size}, **options)
        for own in "AB":
            assert np.array_equal(swept[own][point], edited[own]) and np.array_equal(given[own], edited[own])


def test_a_saved_boundary_species_may_still_be_diluted(tmp_path):
    model = antimony("r: $L => X; L; L = 4; X = 0; at time > 1: L = L/2")
    dc.save_model(model, path := tmp_path / "saved.xml")
    assert dc.load_model(path)._parts == model._parts
    assert dc.simulate(dc.load_model(rewritten(path)), [2], initial={"L": 0.5})["L"].tolist() == [0.25]


def test_only_what_another_tool_adds_to_a_saved_file_is_interpreted(tmp_path):
    dc.save_model(one_reaction("2 A -> B", "k * A^2", "as_written"), path := tmp_path / "saved.xml")
    added = content(reaction("A <-> B", "A - B", "net")).partition("<listOfReactions>")[2]
    path.write_text(path.read_text().replace("</listOfReactions>", added))
    with pytest.warns(dc.KineticLawWarning), pytest.warns(UserWarning, match="changed in its SBML"):
        assert rates(dc.load_model(path)) == {"r": 50, "net.forward": 5, "net.reverse": 3}


def test_a_size_reaches_every_kind_of_run(tmp_path, capsys):
    model = dc.load_model(resizable(1))
    model.add_observable("total", "A + B")
    assert dc.simulate(model, [0], seed=1, parameters={"cell": 2})["total"].tolist() == [70]
    assert dc.Simulation(model, 1, parameters={"cell": 2}).state["A"] == 40
    assert dc.trace(model, 1, seed=1, parameters={"cell": 2}).attrs["initial"]["A"] == 40
    for size, problem in ((0, "'cell' is given the size 0"), (0.33, "initial count of A")):
        with pytest.raises(dc.ModelError, match=problem):
            dc.simulate(model, 1, parameters={"cell": size})
    (tmp_path / "model.xml").write_text(resizable(1))
    assert main(["run", str(tmp_path / "model.xml"), "--until", "1", "--set", "cell=3", "--seed", "1"]) == 0
    assert capsys.readouterr().out.splitlines()[1].split(",")[1] == "60"


def test_level_3_defaults_are_assumed():
    document = sbml(
        '<compartment id="cell"/>',
        '<species id="A" compartment="cell" initialAmount="40"/>',
        '<parameter id="k" value="3"/>',
        '<reaction id="r"><listOfReactants><speciesReference species="A"/></listOfReactants>'
        "<kineticLaw>{cell * k * A}</kineticLaw></reaction>",
        '<event id="e"><trigger>{time > 1}</trigger><listOfEventAssignments><eventAssignment variable="k">'
        "{0}</eventAssignment></listOfEventAssignments></event>",
        version=1,
    )
    with pytest.warns(
        UserWarning, match="boundaryCondition.*'A'.*stoichiometry 1 for 'r'.*size 1 for 'cell'"
    ):
        model = dc.load_model(document)
    assert (model.reactions["r"].reactants, propensities(model)) == ((("A", 1),), [120])
    assert model.triggers["e"].persistent


def test_an_amount_just_below_zero_is_zero():
    with pytest.warns(UserWarning, match="'A' lie just below 0"):
        model = dc.load_model(sbml(species("A", -5e-21), species("B", 50), reaction("B -> A", "B")))
    assert model.species["A"] == 0


@pytest.mark.parametrize(
    ("amount", "law", "sign"),
    [
        ({"amount": 1}, "A / (0.02 + A)", "saturates"),
        ({"initialConcentration": 2}, "A", "initialConc"),
    ],
)
def test_small_whole_concentrations_get_a_warning(amount, law, sign):
    document = sbml(species("A", **amount), reaction("A ->", law))
    with pytest.warns(UserWarning, match=f"{sign}.*molecules_per_unit"):
        dc.load_model(document)
    dc.load_model(document, molecules_per_unit=1)


def annotated(annotation):
    elements = [species("X", 0), species("Y", 0), parameter("tau", 0.3), parameter("shape", 2)]
    birth = reaction("-> Y", "10").replace("<listOf", f"<annotation>{annotation}</annotation><listOf", 1)
    return dc.load_model(sbml(*elements, birth))


def bioscrape(fields):
    return f"<BioscrapeAnnotation>\n<DelayType> {fields}</DelayType>\n</BioscrapeAnnotation>"


@pytest.mark.parametrize(
    ("fields", "mean"),
    [
        ("type=fixed reactants= products=X delay=tau", 27),
        ("type=gamma reactants= products=X k=shape theta=1", 12.489353),
        ("type=gaussian reactants= products=X mean=1 std=0.1", 20),
    ],
)
@pytest.mark.slow
def test_the_delays_of_bioscrape_are_honoured(fields, mean, engine):
    model = annotated(bioscrape(fields))
    assert_counts(final(model, "X", 3, engine), stats.poisson(mean))
    assert_counts(final(model, "Y", 3, engine), stats.poisson(30))


@pytest.mark.parametrize(
    ("annotation", "reason"),
    [
        (bioscrape("type=fixed reactants=Y products=X delay=tau"), "takes Y"),
        (bioscrape("type=fixed reactants= products=X delay=lag"), "'lag'"),
        (bioscrape("type=uniform reactants= products=X"), "'uniform'"),
        ('<tool:timing xmlns:tool="urn:tool" tool:delay="4"/>', "does not read"),
        ('<Delay xmlns="urn:tool">4</Delay>', "does not read"),
    ],
)
def test_a_delay_that_cannot_be_honoured_gets_a_warning(annotation, reason):
    with pytest.warns(UserWarning, match=f"delay in the annotation of reaction 'r' is ignored.*{reason}"):
        annotated(annotation)


def test_a_logarithm_of_no_molecules_has_its_limit():
    model = dc.load_model(sbml(species("A", 500), reaction("-> A", "A * (ln(900) - ln(A))")))
    assert drift(model, A=0) == {"A": 0}
    assert drift(model) == pytest.approx({"A": 500 * math.log(1.8)})
