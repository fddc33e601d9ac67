"""Saved variables: rate rules for other tools, and a format version that older releases refuse."""

from pathlib import Path

import libsbml
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import des_chem as dc
from tests.formats.documents import reaction, rewritten, sbml, species
from tests.formats.test_saving import errors_in
from tests.formats.test_saving_gsmp import held
from tests.models import build

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*only des_chem reads"),
    pytest.mark.filterwarnings("error:.*in its SBML"),
]
VERSION_2 = Path(__file__).with_name("version_2.xml")


def ward():
    """The model of version_2.xml."""
    model = build(
        {"I": 3, "R": 0, "Beds": "n"},
        ("0 -> I", {"rate": "k", "assign": {"k": "k * u"}, "draw": {"u": "uniform(0.5, 1)"}}),
        ("I -> 0", {"lifetime": dc.Gamma("n", mean=2), "outcomes": {"R": 3, "0": 1}, "name": "end"}),
        ("R + Beds -> 0", {"immediate": True, "weight": 2}),
        k=1 / 3,
        n=4,
    )
    model.add_observable("load", "integral(I) + firings(end)")
    return model


def flows():
    model = dc.Model()
    model.add_parameters(k=1 / 3)
    model.add_table("light", [0, 2], [1, 3], interpolation="linear")
    model.add_variable("cell.α", "3 * k", "k * light * cell.α")
    model.add_variable("v", -0.1, "piecewise(cell.α, t < 2, -v)")
    model.add_variable("divisions", 0)
    model.add_trigger("cell.α >= 2", {"cell.α": "cell.α / 2", "divisions": "divisions + 1"}, name="divide")
    return model


def hybrid():
    model = flows()
    model.add_species(A=0, B=0)
    model.add_variable("share", 0.5, "A / (A + B + 1) - share + propensity(make)")
    model.add_reaction("0 -> A", "9 * cell.α", delay=1, assign={"v": "v + 0.1"}, name="make")
    model.add_reaction("A -> B", "share")
    node = dc.Model()
    node.add_variable("charge", 1, "-charge")
    model.include_graph(nx.empty_graph(2), node)
    return model


def test_format_version_2_always_loads_and_is_still_written(tmp_path):
    (tmp_path / "copy.xml").write_bytes(VERSION_2.read_bytes())
    assert (
        held(dc.load_model(VERSION_2))
        == held(dc.load_model(rewritten(tmp_path / "copy.xml")))
        == held(ward())
    )
    for model, version in ((ward(), 2), (flows(), 3)):
        dc.save_model(model, tmp_path / "new.xml")
        assert f'version="{version}" essential' in (tmp_path / "new.xml").read_text("utf-8")


def test_variables_load_as_they_were_saved(tmp_path, engine):
    dc.save_model(hybrid(), path := tmp_path / "hybrid.xml")
    assert errors_in(path) == []
    loaded = dc.load_model(path)
    assert held(loaded) == held(dc.load_model(rewritten(path))) == held(hybrid())
    traces = (dc.trace(model, 4, seed=1, engine=engine) for model in (loaded, hybrid()))
    pd.testing.assert_frame_equal(*traces, check_exact=True)


@pytest.mark.filterwarnings("error")
def test_roadrunner_runs_them_as_rate_rules(tmp_path):
    dc.save_model(flows(), tmp_path / "flows.xml")
    peer = pytest.importorskip("roadrunner").RoadRunner(str(tmp_path / "flows.xml"))
    peer.integrator.relative_tolerance = 1e-10
    theirs = np.array(peer.simulate(0, 5, 8, ["time", "cell_alpha", "v", "divisions"]))
    ours = dc.simulate(flows(), theirs[:, 0])
    assert ours["divisions"][-1] == 6
    assert np.transpose([ours[name] for name in flows().variables]) == pytest.approx(theirs[:, 1:], rel=1e-5)


def test_antimony_holds_them(tmp_path):
    pytest.importorskip("antimony")
    dc.save_model(flows(), tmp_path / "flows.ant")
    loaded, original = (dc.simulate(m, [1, 5]) for m in (dc.load_model(tmp_path / "flows.ant"), flows()))
    assert loaded["v"] == pytest.approx(original["v"])


def test_edits_to_rate_rules_apply(tmp_path):
    def edit(plain):
        plain.getParameter("share").setValue(0.25)
        plain.getRule("v").setMath(libsbml.parseL3Formula("-cell_alpha"))
        plain.removeRuleByVariable("divisions")
        plain.getParameter("k").setConstant(False)
        added = plain.createRateRule()
        added.setVariable("k")
        added.setMath(libsbml.parseL3Formula("B"))

    dc.save_model(hybrid(), tmp_path / "hybrid.xml")
    with pytest.warns(UserWarning, match="'k', 'v', 'divisions', 'share' changed in its SBML"):
        model = dc.load_model(rewritten(tmp_path / "hybrid.xml", edit))
    derivatives = {name: str(derivative) for name, derivative in model._parts.derivatives.items()}
    assert (derivatives["k"], derivatives["v"]) == ("B", "-cell.α")
    assert derivatives["share"] == str(hybrid()._parts.derivatives["share"])
    assert (model.variables["share"], model.parameters) == (0.25, {"divisions": 0})
    assert model.reactions["make"] == hybrid().reactions["make"]


@pytest.mark.filterwarnings("ignore::des_chem.KineticLawWarning")
def test_a_saved_copy_of_a_file_keeps_its_rate_equations(tmp_path):
    model = dc.load_model(sbml(species("A", 100), reaction("2 A ->", "A^2")))
    dc.save_model(model, path := tmp_path / "pairs.xml")
    for copy in (dc.load_model(path), dc.load_model(rewritten(path))):
        assert dc.mean_field(copy, [1])["A"] == pytest.approx([100 / 201], rel=1e-4)
