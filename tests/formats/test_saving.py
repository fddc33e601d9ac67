"""Saved models: valid for other tools, exact for us, and open to other tools' edits."""

import json
import math
from pathlib import Path

import libsbml
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import des_chem as dc
from des_chem.expressions.functions import ARITY
from des_chem.expressions.parser import parse
from des_chem.expressions.tree import name
from des_chem.formats.records import to_record
from des_chem.formats.sbml.writer import plain_sbml
from tests.formats.documents import propensities, rewritten, value_of

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*only des_chem reads"),
    pytest.mark.filterwarnings("error:.*in its SBML"),
]
VERSION_1 = Path(__file__).with_name("version_1.xml")


def everything():
    """The model of version_1.xml, which uses each feature that is data."""
    cell = dc.Model("cell", volume="1 + t / 50")
    cell.add_species({"α": 30, "β": 0})
    cell.add_reaction("2 α <-> β", (0.1 / 3, 0.4))
    model = dc.Model('all <of> "it" & more', volume=2, tolerance=1e-8)
    model.add_species(G=0, M=2, P="2 * n", I=3, huge=2**62 + 1)
    model.add_parameters(n=5, k="n / 7", t=0.25, never=math.inf)
    model.add_table("light", [0, 2, 5], [1, 3, 0.5], interpolation="linear", period=6)
    model.add_table("shift", [1, 4], [2, 1])
    model.add_observable("total", "M + P + (G > 0) + time % 2")
    model.include(cell, "cell.1")
    model.add_reaction("0 -> G + M", "k * light", stages=[(1, "G"), (dc.Gamma(2), "M")], in_flight={1: [0.3]})
    model.add_reaction("M -> M + P", 1, delay=stats.gamma(2, scale=0.4), in_flight=[0.1, 0.2], name="make")
    model.add_reaction("P -> 0", "t", delay="shift(time) / 4", consume="completion", on_shortage="skip")
    model.add_reaction("M -> 0", propensity="M^2 / (1 + M)", clock=dc.Weibull(2, memory="restart"), name="M")
    model.add_reaction("0 -> I", 0.5, clock=dc.Empirical([1, 2, 4], mean=2), name="arrive")
    model.add_reaction("I -> 0", lifetime=stats.lognorm(s=0.5, scale=2), name="recover")
    model.add_reaction("I -> G", lifetime=dc.Deterministic(mean=3))
    model.add_reaction("G -> 0", 0.3, clock=dc.Replay([0.5, 1.5]))
    model.add_reaction("G -> P", 0.1, clock=dc.FromScipy(stats.uniform(0, 3)), delay=dc.LogNormal(0.3))
    model.set_ages("I", [0, 0.5, 1])
    model.add_trigger(
        "P > 11", {"P": "P - 5"}, delay=dc.Exponential(mean=0.5), priority="M", values_at="trigger"
    )
    model.add_trigger("M", {"k": "k + 0.01"}, fire_at_start=False, persistent=False, delay=0.1, name="seen")
    model.add_trigger("time >= 18", stop=True, name="end")
    return model


def content(model):
    return json.dumps(to_record(model))


def errors_in(path):
    document = libsbml.readSBMLFromFile(str(path))
    document.checkConsistency()
    found = map(document.getError, range(document.getNumErrors()))
    return [error.getMessage() for error in found if error.isError() or error.isFatal()]


@pytest.fixture
def saved(tmp_path):
    dc.save_model(everything(), tmp_path / "all.xml")
    return tmp_path / "all.xml"


def test_a_saved_file_is_valid_sbml(saved):
    assert errors_in(saved) == []


def test_roadrunner_reads_tables_and_volumes_as_we_do(saved):
    peer = pytest.importorskip("roadrunner").RoadRunner(str(saved))
    model = everything()
    for t in (0.5, 2, 5.5, 13):
        peer.model.setTime(t)
        for formula, theirs in (
            ("light", "light"),
            ("shift", "shift"),
            ("total", "total"),
            ("0.1 / 3 * 30 * 29 / 2 / (1 + time / 50)", peer.model.getReactionIds()[0]),
        ):
            assert peer[theirs] == pytest.approx(value_of(model, parse(formula), t))


def test_a_loaded_model_takes_the_same_path(saved, engine):
    expected = dc.trace(everything(), 20, seed=3, engine=engine)
    assert expected["name"].nunique() >= 12
    for model in (dc.load_model(saved), dc.load_model(rewritten(saved))):
        pd.testing.assert_frame_equal(dc.trace(model, 20, seed=3, engine=engine), expected, check_exact=True)


def test_format_version_1_always_loads(tmp_path):
    (tmp_path / "copy.xml").write_bytes(VERSION_1.read_bytes())
    assert content(dc.load_model(VERSION_1)) == content(everything())
    assert content(dc.load_model(rewritten(tmp_path / "copy.xml"))) == content(everything())


def test_only_what_other_tools_ignore_gets_a_warning(tmp_path, recwarn):
    model = dc.Model()
    model.add_species(A=1)
    model.add_reaction("A -> 0", 1, clock=dc.Exponential())
    dc.save_model(model, tmp_path / "plain.SBML.GZ")
    assert not recwarn
    assert content(dc.load_model(tmp_path / "plain.SBML.GZ")) == content(model)
    model.add_reaction("0 -> A", 1, delay=2, name="slow")
    with pytest.warns(UserWarning, match="the delay of 'slow'. Other tools will ignore it"):
        dc.save_model(model, tmp_path / "delayed.xml")


@pytest.mark.parametrize(
    ("equation", "options", "expected"),
    [
        ("0 -> A", {"rate": 3}, 3 * 2),
        ("A -> 0", {"rate": 3}, 3 * 7),
        ("2 A -> 0", {"rate": 3}, 3 * 21 / 2),
        ("3 A + B -> 0", {"rate": "B"}, 4 * 35 * 4 / 2**3),
        ("A -> 0", {"propensity": "pi * B"}, math.pi * 4),
        ("A -> 0", {"lifetime": dc.Gamma(3, mean=5)}, 7 / 5),
        ("A -> 0", {"rate": 3, "clock": dc.Gamma(3, mean=5)}, 21 / 5),
    ],
)
def test_the_plain_kinetic_law(equation, options, expected):
    model = dc.Model(volume=2)
    model.add_species(A=7, B=4)
    model.add_reaction(equation, **options)
    assert propensities(dc.load_model(plain_sbml(model))) == pytest.approx([expected], rel=1e-15)


OPERATORS = st.sampled_from(["+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=", "and", "or"])


def calls(operands):
    functions = [
        st.tuples(st.just(op), st.lists(operands, min_size=n, max_size=n)) for op, (n, _) in ARITY.items()
    ]
    infix = st.tuples(
        operands,
        OPERATORS,
        operands,
    )
    return (
        st.one_of(functions).map(lambda call: f"{call[0]}({', '.join(call[1])})")
        | infix.map(lambda parts: f"({' '.join(parts)})")
        | st.tuples(st.sampled_from(["-", "not ", "steps", "ramp"]), operands).map(
            lambda p: f"({p[0]}({p[1]}))"
        )
    )


LEAVES = st.sampled_from(["x", "t", "ramp", "2", "0.1", "1.667e-6", "1e22", "0.30000000000000004"])


@settings(max_examples=120)
@given(st.recursive(LEAVES, calls, max_leaves=5), st.floats(0, 9))
@pytest.mark.slow
def test_plain_math_has_the_value_of_the_expression(formula, t):
    model = dc.Model()
    model.add_parameters(x=-0.7)
    model.add_table("steps", [0, 1, 2], [3, 4, 5])
    model.add_table("ramp", [1, 2], [3, 4], interpolation="linear", period=2.5)
    model.add_observable("y", formula)
    expected = value_of(model, name("y"), t)
    assert repr(value_of(dc.load_model(plain_sbml(model)), name("y"), t) + 0) == repr(expected + 0)


@settings(max_examples=25)
@given(st.lists(st.text(min_size=1, max_size=6), min_size=3, max_size=3, unique=True))
@pytest.mark.slow
def test_any_text_can_name_a_reaction(tmp_path_factory, labels):
    model = dc.Model(labels[0])
    model.add_species({"a.b": 1, "a_b": 2, "é": 3, "e": 4, "細胞": 5, "default_compartment": 6})
    for label in (*labels, *{"a_b", 'sha256="">'} - set(labels)):
        model.add_reaction("a.b + é -> a_b + 細胞", 1, name=label)
    path = tmp_path_factory.mktemp("names") / "names.xml"
    dc.save_model(model, path)
    assert errors_in(path) == []
    assert content(dc.load_model(path)) == content(dc.load_model(rewritten(path))) == content(model)


class Erlang(dc.Gamma):
    pass


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"propensity": lambda state, t: 1, "reads": []}, "'odd' has a Python propensity"),
        ({"rate": 1, "clock": Erlang(2)}, "'odd': clock is the Python class Erlang"),
        (
            {"rate": 1, "delay": stats.rv_histogram(([1], [0, 1]))()},
            "'odd': delay is the custom distribution",
        ),
        ({"rate": "typo"}, "unknown name 'typo'"),
    ],
)
def test_what_cannot_be_written_is_refused_and_the_old_file_stays(options, message, saved):
    model, before = everything(), saved.read_bytes()
    model.add_reaction("0 -> G", **options, name="odd")
    with pytest.raises(dc.ModelError, match=message):
        dc.save_model(model, saved)
    assert saved.read_bytes() == before


def test_the_extension_names_the_format(tmp_path):
    with pytest.raises(dc.ModelError, match=r"Use \.xml"):
        dc.save_model(everything(), tmp_path / "model.csv")


def test_edits_by_another_tool_apply_and_the_delays_stay(saved):
    def edit(sbml):
        sbml.getParameter("n").setValue(6)
        sbml.getSpecies("cell_1_alpha").setInitialAmount(31)
        sbml.getReaction("make").getKineticLaw().setMath(libsbml.parseL3Formula("2 * M * cell_1_alpha"))
        sbml.getEvent("end").getTrigger().setMath(libsbml.parseL3Formula("time >= 9"))
        sbml.removeReaction("arrive")
        added = sbml.getReaction("make").clone()
        added.setId("added")
        sbml.addReaction(added)

    with pytest.warns(UserWarning) as caught:
        model = dc.load_model(rewritten(saved, edit))
    assert "'n', 'make', 'arrive', 'end', 'added' changed" in str(caught[0].message)
    assert "'arrive' was removed" in str(caught[1].message)
    assert (model.parameters["n"], model.species["cell.1.α"], model.species["huge"]) == (6, 31, 2**62 + 1)
    make = model.reactions["make"]
    assert (value_of(model, make.propensity), make.in_flight) == (124, ((0.1, 0.2),))
    assert (make.delay.mean, model.reactions["added"].delay) == (0.8, None)
    assert "arrive" not in model.reactions
    assert (str(model.triggers["end"].condition), model.triggers["end"].stop) == ("t >= 9", True)
    assert model.reactions["recover"].lifetime.distribution.kwds == {"s": 0.5, "scale": 2}


def add_algebraic_rule(sbml):
    sbml.createAlgebraicRule().setMath(libsbml.parseL3Formula("k - 1"))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            lambda sbml: sbml.getReaction("recover").getKineticLaw().setMath(libsbml.parseL3Formula("I")),
            "'recover' was edited.*only stood for a lifetime",
        ),
        (lambda sbml: sbml.getReaction(2).removeProduct("G"), "no longer fits.*stages release G"),
        (add_algebraic_rule, "algebraic rule"),
    ],
)
def test_an_edit_that_contradicts_the_annotation_is_refused(edit, message, saved):
    with pytest.raises(dc.ModelError, match=message):
        dc.load_model(rewritten(saved, edit))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('version="1" essential', 'version="4" essential', "format version 4.*Upgrade"),
        ('"lognorm"', '"test"', "'test' is not a distribution"),
        ('"Weibull"', '"os.system"', "'os.system' is not a built-in clock"),
        ('["div"', '["eval"', "is not an expression"),
        ('"tolerance":', '"tolerance"', "annotation is damaged"),
        ('"triggers":[', '"triggers":[7,', "annotation is damaged"),
        ('"ages":', '"ages":' + "[" * 100_000, "annotation is damaged"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_annotation_is_refused(old, new, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.load_model(VERSION_1.read_text("utf-8").replace(old, new, 1))


def test_a_saved_model_holds_counts_already():
    with pytest.raises(dc.ModelError, match="holds counts already"):
        dc.load_model(VERSION_1, molecules_per_unit=100)
