"""Saved models with outcomes, immediate reactions, assignments, draws, ages and integrals."""

import dataclasses

import libsbml
import networkx as nx
import pytest
from hypothesis import Phase, given, settings

import des_chem as dc
from des_chem.expressions.functions import DRAWS, YIELDING
from des_chem.expressions.parser import parse
from des_chem.formats.sbml.writer import beyond_sbml, plain_sbml
from des_chem.model.parts import Parts, Reaction, Trigger
from tests.formats.documents import propensities, rewritten, value_of
from tests.formats.test_saving import errors_in, everything
from tests.gsmp_models import clinic, gsmp_models, path_of
from tests.models import build

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*only des_chem reads"),
    pytest.mark.filterwarnings("error:.*in its SBML"),
]


def held(model):
    """What a model holds, by way of `repr` and not of the code that saves it."""
    parts = {
        kind: sorted(each) if isinstance(each, set) else each for kind, each in vars(model._parts).items()
    }
    return repr((model.name, model.volume, model.tolerance, parts))


@pytest.fixture
def saved(tmp_path):
    dc.save_model(clinic(), tmp_path / "clinic.xml")
    return tmp_path / "clinic.xml"


def test_every_field_of_a_model_is_saved(tmp_path):
    model = everything()
    model.include(clinic(), "clinic")
    with pytest.warns(dc.KineticLawWarning):
        fixed = (
            "compartment c = 1; species $A in c = 0.5, $B in c = 2, X; X = 0; X => ; 1; at (time > 1): A = 2"
        )
        model.include(dc.load_model(fixed), "file")
    node = dc.Model()
    node.add_species(Visitor=1)
    node.add_reaction("Visitor -> 0", lifetime=dc.Gamma(2))
    model.include_graph(nx.empty_graph(16), node=node)
    model.add_variable("mass", "n / 2", "light * M - mass")
    parts = model._parts
    parts.unrecorded.add("clinic.Note")
    # A new field fails here until the model above uses it, and then below until it is saved.
    assert [field.name for field in dataclasses.fields(Parts) if not getattr(parts, field.name)] == []
    for kind, events in ((Reaction, parts.reactions.values()), (Trigger, parts.triggers.values())):
        unused = {
            f for f, default in kind._field_defaults.items() if all(getattr(e, f) == default for e in events)
        }
        assert unused <= {"scope"}  # It belongs to Python code, which is refused.
    dc.save_model(model, tmp_path / "all.xml")
    assert errors_in(tmp_path / "all.xml") == []
    assert held(dc.load_model(tmp_path / "all.xml")) == held(model)
    assert held(dc.load_model(rewritten(tmp_path / "all.xml"))) == held(model)


def test_a_loaded_model_takes_the_same_path(saved, engine):
    expected = dc.trace(clinic(), 20, seed=3, engine=engine)
    assert set(expected["name"]) >= {*clinic().reactions, *clinic().triggers}
    assert path_of(dc.load_model(saved), engine, 20) == path_of(clinic(), engine, 20)


@settings(max_examples=30, phases=[Phase.generate])
@given(gsmp_models())
def test_any_combination_loads_as_it_was_saved(tmp_path_factory, model):
    path = tmp_path_factory.mktemp("models") / "model.xml"
    dc.save_model(model, path)
    assert errors_in(path) == []
    loaded = dc.load_model(path)
    assert path_of(loaded) == path_of(model)
    assert held(loaded) == held(dc.load_model(rewritten(path))) == held(model)


@pytest.mark.parametrize("own", YIELDING)
def test_a_table_that_hides_a_function_stays_a_table(own, tmp_path):
    model = build({"X": 0}, ("0 -> X", {"rate": f"{own}(t) + {own}(t) + {own}(t / 2) + {own}"}))
    model.add_table(own, [0, 1], [1, 5])
    assert not beyond_sbml(model)
    dc.save_model(model, tmp_path / "table.xml")
    assert path_of(dc.load_model(tmp_path / "table.xml")) == path_of(model)
    plain = dc.load_model(plain_sbml(model), laws="as_written")
    assert value_of(plain, plain.reactions["_0_to_X"].propensity, 1.5) == 16


@pytest.mark.parametrize(
    ("options", "feature"),
    [
        ({"immediate": True}, "immediate firing"),
        ({"rate": "age(A)"}, "dependence on age"),
        ({"rate": 1, "assign": {"k": 2}}, "assignments"),
        ({"lifetime": 1, "outcomes": {"0": 1, "A": 1}}, "lifetime"),
    ],
)
def test_what_other_tools_would_miss_is_named(options, feature, tmp_path):
    model = build({"A": 1}, ("A -> 0", {**options, "name": "odd"}), k=1)
    model.add_trigger("t > 1", {"k": "u"}, draw={"u": "uniform()"}, name="shake")
    model.add_observable("area", "integral(A)")
    features = f"the {feature} of 'odd', the draws of 'shake', the integral of 'area'"
    with pytest.warns(UserWarning, match=f"{features}. Other tools will ignore it"):
        dc.save_model(model, tmp_path / "odd.xml")
    assert 'essential="true"' in (tmp_path / "odd.xml").read_text()
    with pytest.raises(dc.ModelError, match=f"Antimony cannot hold {features}"):
        dc.save_model(model, tmp_path / "odd.ant")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["xml", "ant"])
def test_outcomes_firings_and_propensities_are_stated_exactly(suffix, tmp_path):
    model = build(
        {"I": 7, "R": 2, "D": 0, "firings_of_end": 5},
        ("I -> R", {"rate": 3, "outcomes": {"R": "R", "2 D": "p", "0": 1}, "name": "end"}),
        p=5,
    )
    model.add_observable("ended", "firings(end)")
    model.add_observable("flux", "propensity(end)")
    model.add_trigger("t > 99", {"p": "twice + 1"}, draw={"twice": "2 * p"}, name="later")
    dc.save_model(model, tmp_path / f"exact.{suffix}")
    plain = dc.load_model(plain_sbml(model) if suffix == "xml" else tmp_path / "exact.ant", laws="as_written")
    assert propensities(plain) == pytest.approx([21 * 2 / 8, 21 * 5 / 8, 21 / 8])
    assert propensities(plain, R=0) == pytest.approx([0, 21 * 5 / 6, 21 / 6])
    made = [{x: n for x, n in r.products if x in model.species} for r in plain.reactions.values()]
    assert made == [{"R": 2}, {"R": 1, "D": 2}, {"R": 1}]
    assert value_of(plain, plain.triggers["later"].assign[0][1]) == 11
    result = dc.simulate(plain, [0.1, 0.3], runs=20, seed=1)
    assert (result["ended"] == 7 - result["I"]).all() and (result["flux"] == 3 * result["I"]).all()


@pytest.mark.parametrize("draw", DRAWS)
def test_other_tools_see_the_mean_of_a_draw(draw):
    from scipy import stats

    arguments, law = {
        "uniform": ("1, 4", stats.uniform(1, 3)),
        "normal": ("3", stats.norm(3)),
        "lognormal": ("0, 0.5", stats.lognorm(0.5)),
        "exponential": ("", stats.expon()),
        "gamma": ("2, 3", stats.gamma(2, scale=3)),
        "poisson": ("4", stats.poisson(4)),
        "binomial": ("10, 0.3", stats.binom(10, 0.3)),
        "geometric": ("0.2", stats.geom(0.2)),
        "negative_binomial": ("2, 0.25", stats.nbinom(2, 0.25)),
    }[draw]
    model = build({}, k=0)
    model.add_trigger("t > 1", {"k": f"{draw}({arguments})"})
    assert dc.simulate(dc.load_model(plain_sbml(model)), [2], record=["k"])["k"] == pytest.approx(law.mean())


def set_math(element, formula):
    element.setMath(libsbml.parseL3Formula(formula))


def test_edits_apply_and_the_rest_stays(saved):
    def edit(sbml):
        sbml.getParameter("p").setValue(0.5)
        set_math(sbml.getReaction("arrive").getKineticLaw(), "7")
        set_math(sbml.getEvent("transfer").getTrigger(), "time > 4")
        sbml.getReaction("admit").getProduct("Busy").setStoichiometry(2)
        for branch in ("leave_Well", "leave_Dead_2_Note"):
            assert sbml.removeReaction(branch)

    with pytest.warns(UserWarning) as caught:
        model = dc.load_model(rewritten(saved, edit))
    assert "'p', 'arrive', 'admit', 'leave', 'transfer' changed" in str(caught[0].message)
    expected = clinic()
    parts = expected._parts
    parts.parameters["p"] = 0.5
    parts.reactions["arrive"] = parts.reactions["arrive"]._replace(rate=None, propensity=parse("7"))
    parts.reactions["admit"] = parts.reactions["admit"]._replace(products=(("Busy", 2),))
    parts.triggers["transfer"] = parts.triggers["transfer"]._replace(condition=parse("t > 4"))
    del parts.reactions["leave"]
    assert held(model) == held(expected)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda sbml: set_math(sbml.getReaction("admit").getKineticLaw(), "1"), "an immediate reaction"),
        (lambda sbml: set_math(sbml.getReaction("tire").getKineticLaw(), "1"), "depends on age"),
        (lambda sbml: set_math(sbml.getReaction("leave_Well").getKineticLaw(), "1"), "outcome of 'leave'"),
        (lambda sbml: sbml.removeReaction("leave_Well"), "outcome of 'leave'"),
        (lambda sbml: set_math(sbml.getEvent("transfer").getEventAssignment(0), "1"), "random draws"),
        (lambda sbml: set_math(sbml.getRule("area"), "Queue"), "one that uses integral"),
        (lambda sbml: sbml.getSpecies("firings_of_arrive").setInitialAmount(1), "a number of firings"),
        (lambda sbml: sbml.getReaction("arrive").removeProduct("firings_of_arrive"), "a number of firings"),
    ],
)
def test_an_edit_to_a_stand_in_is_refused(edit, message, saved):
    with pytest.raises(dc.ModelError, match=f"was edited in its SBML, but .*{message}. Undo"):
        dc.load_model(rewritten(saved, edit))


def epidemic(graph):
    person = build({"S": 1, "I": 0, "R": 0}, period=2, vigour=1)
    tired = {"draw": {"t": "uniform()", "u": "t * uniform()"}, "assign": {"vigour": "vigour * u * t"}}
    person.add_reaction(
        "I -> 0", lifetime=dc.Gamma(2, mean="period"), outcomes={"R": 1, "S": 1}, **tired, name="end"
    )
    person.add_observable("ended", "firings(end)")
    contact = build({}, beta=2)
    contact.add_reaction("source.I + target.S -> source.I + target.I", "beta * age(source.I)")
    graph.nodes[0].update(S=0, I=1, period=5)
    model = dc.Model()
    model.include_graph(graph, person, contact)
    return model


def test_a_model_on_a_graph_keeps_its_path_and_its_outputs(tmp_path):
    model, path = epidemic(nx.wheel_graph(5)), tmp_path / "graph.xml"
    dc.save_model(model, path)
    assert errors_in(path) == []
    assert dc.simulate(model, [30], seed=3, engine="simpy")["R"] > 0
    for loaded in (dc.load_model(path), dc.load_model(rewritten(path))):
        assert held(loaded) == held(model) and path_of(loaded) == path_of(model)
        assert dc.simulate(loaded, [0], engine="simpy").names == ["S", "I", "R"]
