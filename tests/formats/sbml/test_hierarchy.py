"""Hierarchical SBML, and the files that it links to."""

import pytest

import des_chem as dc
from tests.formats.documents import COMP, content, parameter, propensities, reaction, sbml, species

DECAY = (species("A", 5), parameter("k", 0.12345678901234568), reaction("A ->", "k * A"))


def submodel(name, target, more=""):
    return f'<comp:submodel comp:id="{name}" comp:modelRef="{target}" {more}/>'


def definitions(**models):
    inner = "".join(
        f'<comp:modelDefinition id="{name}">{content(*elements)}</comp:modelDefinition>'
        for name, elements in models.items()
    )
    return f"<comp:listOfModelDefinitions>{inner}</comp:listOfModelDefinitions>"


def linking(source):
    external = f'<comp:externalModelDefinition comp:id="part" comp:source="{source}"/>'
    after = f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>"
    return sbml(submodel("a", "part"), root=COMP, after=after)


def test_submodels_are_flattened_with_replacements_and_conversions():
    replaces = '<comp:replacedElement comp:submodelRef="a" comp:idRef="A"/>'
    shared = species("S", 8, hasOnlySubstanceUnits=True).replace(
        "</", f"<comp:listOfReplacedElements>{replaces}</comp:listOfReplacedElements></"
    )
    slow = submodel("b", "decay", 'comp:timeConversionFactor="two"')
    model = dc.load_model(
        sbml(
            shared,
            parameter("two", 2),
            submodel("a", "decay"),
            slow,
            root=COMP,
            after=definitions(decay=DECAY),
        )
    )
    assert model.species == {"S": 8, "b__A": 5}
    assert model.parameters["a__k"] == 0.12345678901234568
    assert propensities(model) == pytest.approx([8 * 0.12345678901234568, 2.5 * 0.12345678901234568])


def test_linked_files_are_read_like_any_other(tmp_path):
    folder = tmp_path / "modèles"
    (folder / "my parts").mkdir(parents=True)
    (folder / "main é.xml").write_text(linking("my parts/middle.xml"))
    (folder / "my parts" / "middle.xml").write_text(linking("../décay.xml"), "utf-8")
    (folder / "décay.xml").write_text(sbml(*DECAY), "utf-16")
    assert dc.load_model(folder / "main é.xml").species == {"a__a__A": 5}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("urn:example:decay", "never the network"),
        ("file://{folder}/outside.xml", "never the network"),
        ("{folder}/outside.xml", "in or below the model's folder"),
        ("../outside.xml", "in or below the model's folder"),
        ("link.xml", "in or below the model's folder"),
        ("absent.xml", "'absent.xml', which is missing"),
        ("main.xml", "in a circle"),
        ("entity.xml", "linked file entity.xml: it declares the XML entity"),
        ("delayed.xml", "annotation, which flattening would drop"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*only des_chem reads")
def test_links_that_are_refused(source, message, tmp_path):
    folder = tmp_path / "models"
    folder.mkdir()
    (tmp_path / "outside.xml").write_text(sbml(*DECAY))
    (folder / "link.xml").symlink_to(tmp_path / "outside.xml")
    (folder / "entity.xml").write_text(
        sbml(*DECAY).replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml')
    )
    delayed = dc.Model()
    delayed.add_species(A=0)
    delayed.add_reaction("0 -> A", 1, delay=2)
    dc.save_model(delayed, folder / "delayed.xml")
    (folder / "main.xml").write_text(linking(source.format(folder=tmp_path)))
    with pytest.raises(dc.ModelError, match=message):
        dc.load_model(folder / "main.xml")


def test_text_has_no_folder_to_link_into():
    with pytest.raises(dc.ModelError, match="has no folder"):
        dc.load_model(linking("decay.xml"))


def test_an_unknown_submodel_or_replacement_is_refused():
    with pytest.raises(dc.ModelError, match=r"cannot be flattened.*absent"):
        dc.load_model(sbml(submodel("a", "absent"), root=COMP))
    replaces = '<comp:replacedElement comp:submodelRef="a" comp:idRef="absent"/>'
    shared = species("S", 8).replace(
        "</", f"<comp:listOfReplacedElements>{replaces}</comp:listOfReplacedElements></"
    )
    with pytest.raises(dc.ModelError, match=r"cannot be flattened.*absent"):
        dc.load_model(sbml(shared, submodel("a", "decay"), root=COMP, after=definitions(decay=DECAY)))


def test_a_submodel_that_lacks_math_is_refused():
    parts = definitions(decay=(species("A", 5), reaction("A ->", "<notes/>")))
    with pytest.raises(dc.ModelError, match=r"reaction 'r' .* lacks its math"):
        dc.load_model(sbml(submodel("a", "decay"), root=COMP, after=parts))


def test_a_hierarchy_that_doubles_is_refused_before_it_is_flattened():
    levels = {f"m{n}": (submodel("a", f"m{n + 1}"), submodel("b", f"m{n + 1}")) for n in range(40)}
    with pytest.raises(dc.ModelError, match="submodels once flattened, past the limit"):
        dc.load_model(sbml(submodel("a", "m0"), root=COMP, after=definitions(**levels, m40=DECAY)))
