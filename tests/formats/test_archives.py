"""COMBINE archives."""

import gzip
import zipfile

import pytest

import des_chem as dc
from des_chem import text
from des_chem.cli import main
from des_chem.formats import archive
from tests.formats.bionetgen.test_bionetgen import net
from tests.formats.documents import parameter, reaction, sbml, species
from tests.formats.sbml.test_hierarchy import linking

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SPECIFICATIONS = "http://identifiers.org/combine.specifications"


def decay(count):
    return sbml(species("A", count), parameter("k", 2), reaction("A ->", "k * A"))


def manifest(*locations):
    """A location that ends in ! is a master."""
    contents = "".join(
        f'<content location="{each.rstrip("!")}" format="{SPECIFICATIONS}/sbml" '
        f'master="{str("!" in each).lower()}"/>'
        for each in (".", *locations)
    )
    return f'<omexManifest xmlns="{SPECIFICATIONS}/omex-manifest">{contents}</omexManifest>'


def sedml(*sources, changes=""):
    models = "".join(
        f'<model id="m{n}" source="{source}">{changes}</model>' for n, source in enumerate(sources)
    )
    return f'<!-- <sbml> --><sedML xmlns="http://sed-ml.org/"><listOfModels>{models}</listOfModels></sedML>'


@pytest.fixture
def packed(tmp_path):
    def pack(entries, *locations, method=zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile(tmp_path / "study.omex", "w", method) as file:
            for name, content in (
                entries | ({"manifest.xml": manifest(*locations)} if locations else {})
            ).items():
                file.writestr(name, content)
        return tmp_path / "study.omex"

    return pack


def counts(path, **options):
    return list(dc.load_model(path, **options).species.values())


TWO = {"a.xml": decay(1), "models/b 2.xml": decay(2)}
CHANGE = '<listOfChanges><changeAttribute target="k" newValue="3"/></listOfChanges>'


@pytest.mark.parametrize(
    ("entries", "locations"),
    [
        (TWO, ["a.xml", "./models/b 2.xml!"]),
        (TWO, ["/models/b%202.xml!", "a.xml"]),
        (TWO, ["models/b 2.xml"]),
        ({"a.xml": decay(1), "models\\b": decay(2)}, ["a.xml", "models/b!"]),
        (TWO | {"sim/e.sedml": sedml("../models/b 2.xml", "#m0", "m1")}, ["a.xml", "sim/e.sedml!"]),
        (TWO | {"sim/e.xml": sedml("models/b 2.xml")}, [*TWO, "sim/e.xml"]),
        (TWO | {"e.sedml": sedml("a.xml")}, ["e.sedml!", "models/b 2.xml!"]),
        ({"study/manifest.xml": manifest("b.xml!"), "study/b.xml": decay(2), "study/a.xml": decay(1)}, []),
        ({"b.xml": decay(2).encode("utf-16"), "__MACOSX/._b.xml": b"\0\5", "data.xml": "<data/>"}, ["b.xml"]),
        ({"b.xml.gz": gzip.compress(decay(2).encode())}, ["b.xml.gz"]),
        ({"b.net": net(species=("A() 2",), groups=())}, ["b.net"]),
        ({"m/top.xml": linking("../parts/b.xml"), "parts/b.xml": decay(2)}, ["m/top.xml", "parts/b.xml"]),
        ({"top.ant": 'import "p/b.ant"', "p/b.ant": "A => ; A; A = 2"}, ["top.ant!"]),
    ],
)
def test_the_main_model_is_found(entries, locations, packed):
    assert counts(packed(entries, *locations)) == [2]


@pytest.mark.parametrize(
    ("entries", "locations", "message"),
    [
        ({}, [], "no manifest.xml"),
        ({"manifest.xml": "<omexManifest><content"}, [], "manifest.xml cannot be read"),
        ({"manifest.xml": '<!DOCTYPE m [<!ENTITY e "x">]><m/>'}, [], "XML entity 'e'"),
        ({"e.sedml": sedml("urn:miriam:biomodels.db:1")}, ["e.sedml!"], "master 'e.sedml' leads to no model"),
        ({"e.sedml": sedml("b.xml", changes=CHANGE)}, ["e.sedml!"], "loaded without those changes"),
    ],
)
def test_a_guess_or_an_omission_is_told(entries, locations, message, packed):
    with pytest.warns(UserWarning, match=message):
        assert counts(packed(entries | {"b.xml": decay(2)}, *locations)) == [2]


def test_a_path_chooses_among_the_models(packed, capsys):
    path = packed(TWO, *TWO)
    assert counts(path / "a.xml", molecules_per_unit=10) == [10]
    assert main(["run", f"{path}/models/b 2.xml", "--until", "1", "--seed", "1", "--engine", "simpy"]) == 0
    assert capsys.readouterr().out.splitlines()[:2] == ["time,A", "0.0,2"]
    with pytest.raises(dc.ModelError, match=r"no entry 'aa\.xml'.*'a\.xml'"):
        dc.load_model(path / "aa.xml")


@pytest.mark.parametrize(
    ("entries", "locations", "message"),
    [
        (TWO, [*TWO], "'a.xml', 'models/b 2.xml': add one to the path, as in 'study.omex/a.xml'"),
        (TWO, ["a.xml!", "models/b 2.xml!"], "which of its models"),
        (TWO | {"e.sedml": sedml(*TWO)}, ["e.sedml!"], "which of its models"),
        (TWO, ["a.xml", "gone.xml!"], "master 'gone.xml', which is not in the archive"),
        ({"m.cellml": "<model/>"}, ["m.cellml!"], "holds no model.*'m.cellml'"),
        ({}, [], "holds no model"),
        ({"a.xml": decay(1)[:-20]}, ["a.xml!"], "its entry a.xml: "),
        ({"../outside.xml": decay(1)}, ["../outside.xml!"], "holds no model"),
        ({"a.xml": linking("../outside.xml")}, ["a.xml!"], "only relative paths inside the archive"),
        ({"a.xml": linking("outside.xml")}, ["a.xml!"], "'outside.xml', which is missing"),
        ({"a.xml": decay(1), "./a.xml": decay(2)}, ["a.xml!"], "different entries named 'a.xml'"),
        ({f"{n}.xml": "<data/>" for n in range(201)}, [], "limit of 200 files"),
    ],
)
def test_refusals(entries, locations, message, packed, tmp_path):
    (tmp_path / "outside.xml").write_text(decay(3))
    with pytest.raises(dc.ModelError, match=message):
        dc.load_model(packed(entries, *locations))
    assert sorted(each.name for each in tmp_path.iterdir()) == ["outside.xml", "study.omex"]


def test_limits_count_what_is_unpacked(packed, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 50_000)
    monkeypatch.setattr(archive, "MAX_ENTRIES", 4)
    padding = " " * 30_000
    assert counts(packed({"a.xml": decay(1) + padding, "data.csv": padding * 9}, "a.xml!")) == [1]
    for entries in (
        {"a.xml": decay(1) + padding * 2},
        {"a.xml": gzip.compress((decay(1) + padding * 2).encode())},
        {"a.xml": linking("b.xml") + padding, "b.xml": decay(1) + padding},
    ):
        with pytest.raises(dc.ModelError, match="size limit"):
            dc.load_model(packed(entries, "a.xml!"))
    with pytest.raises(dc.ModelError, match="limit of 4 entries"):
        dc.load_model(packed(dict.fromkeys("abcde", "")))
    with pytest.raises(dc.ModelError, match="another method than deflate"):
        dc.load_model(packed({"a.xml": decay(1)}, method=zipfile.ZIP_BZIP2))


def test_damage_never_gives_another_model(packed):
    path = packed({"a.xml": decay(1)}, "a.xml!")
    whole = path.read_bytes()
    refused = 0
    for place in range(4, len(whole), 7):
        for data in (whole[:place], whole[:place] + bytes([whole[place] ^ 0x41]) + whole[place + 1 :]):
            path.write_bytes(data)
            try:
                assert counts(path) == [1]
            except (dc.ModelError, UserWarning):
                refused += 1
    assert refused > len(whole) / 7
