"""Model files as people save them, and files that are no models."""

import contextlib
import gzip
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import des_chem as dc
from des_chem import text as text_module
from tests.formats.documents import content, event, parameter, reaction, sbml, species

CLEAN = sbml(
    species("A", 5),
    parameter("k", 0.5),
    reaction("A ->", "k * A"),
    event("time > 2", {"A": 7}),
    model='name="Müller €"',
)


def declared(encoding):
    return CLEAN.replace("UTF-8", encoding)


VARIANTS = {
    "bom.xml": CLEAN.encode("utf-8-sig"),
    "utf16.xml": declared("UTF-16").encode("utf-16"),
    "utf16-declared-utf8.xml": CLEAN.encode("utf-16"),
    "utf16-big-endian-no-bom.xml": declared("UTF-16").encode("utf-16-be"),
    "utf8-declared-utf16.xml": declared("utf-16").encode(),
    "utf32.xml": CLEAN.encode("utf-32"),
    "windows.xml": declared("windows-1252").encode("cp1252"),
    "latin9.xml": declared("ISO-8859-15").encode("iso-8859-15"),
    "chinese.xml": declared("GB18030").encode("gb18030"),
    "crlf.xml": CLEAN.replace("\n", "\r\n").encode(),
    "blank-first-line.xml": f"\n{CLEAN}".encode(),
    "no-declaration.sbml": CLEAN.partition("\n")[2].encode(),
    "packed.xml.gz": gzip.compress(CLEAN.encode("utf-16")),
    "packed-unmarked.xml": gzip.compress(CLEAN.encode()),
    "UPPER.XML": CLEAN.encode(),
    "模型 é.xml": CLEAN.encode(),
    "download": CLEAN.encode(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_same_model(name, tmp_path):
    (tmp_path / name).write_bytes(VARIANTS[name])
    model = dc.load_model(tmp_path / name)
    assert model._parts == dc.load_model(CLEAN)._parts
    assert model.name == "Müller €"


BROKEN = {
    "is empty": b"",
    "it is empty": b"\xef\xbb\xbf \r\n",
    "truncated: the XML stops": CLEAN.encode()[:400],
    "truncated in the middle of a character": CLEAN.encode("utf-16")[:401],
    "gzip data is truncated": gzip.compress(CLEAN.encode())[:200],
    "an HTML page": b"<!DOCTYPE html>\n<html lang=en><body><p>Not found<br></body></html>",
    "HTML page": b'<?xml version="1.0"?><html xmlns="http://www.w3.org/1999/xhtml"/>',
    "root is <COPASI>": b"<COPASI/>",
    "holds no <model>": CLEAN.partition("<model")[0].encode() + b"</sbml>",
    "its namespace is": CLEAN.replace('level="3"', 'level="2"').encode(),
    "malformed: mismatched tag at line": CLEAN.replace("</listOfSpecies>", "").encode(),
    "line 3 has the byte 0xfc": CLEAN.encode("cp1252"),
    "unknown encoding 'rot13'": declared("rot13").encode(),
    "entity 'a'": CLEAN.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml').encode("utf-16"),
    "entity 'file'": CLEAN.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY file SYSTEM "a.txt">]><sbml').encode(),
    "DOCTYPE names 'a.dtd'": CLEAN.replace("<sbml", '<!DOCTYPE sbml SYSTEM "a.dtd"><sbml').encode(),
    "COMBINE archive": b"PK\x03\x04....",
    "Git LFS": b"version https://git-lfs.example/spec/v1\n",
    "binary data": bytes(range(128)),
    "not SBML, since it starts with '404: Not Found'": b"404: Not Found",
}


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_file_is_named_with_the_cause(cause, tmp_path):
    (tmp_path / "model.xml").write_bytes(BROKEN[cause])
    with pytest.raises(dc.ModelError, match=rf"model\.xml: .*{cause}"):
        dc.load_model(tmp_path / "model.xml")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unpacked_bytes(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_BYTES", 10**6)
    (tmp_path / "big.xml").write_bytes(pack(CLEAN.encode() + b" " * 10**6))
    with pytest.raises(dc.ModelError, match="size limit of 1 MB"):
        dc.load_model(tmp_path / "big.xml")


def test_python_is_never_run(tmp_path):
    (tmp_path / "model.PY").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(dc.ModelError, match="never runs code"):
        dc.load_model(tmp_path / "model.PY")
    assert not (tmp_path / "ran").exists()


def test_an_address_is_not_taken_for_a_path_or_for_text():
    with pytest.raises(dc.ModelError, match="reads only local files"):
        dc.load_model("repository://models/download?id=35")


def test_a_missing_file_or_a_folder_is_an_os_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot read .*k=2\.xml"):
        dc.load_model(str(tmp_path / "k=2.xml"))
    with pytest.raises(OSError, match="cannot read"):
        dc.load_model(tmp_path)


@settings(max_examples=150)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 40), st.sampled_from(["", "x", "-1", "<a/>", '"', "NaN", "é"])
)
@pytest.mark.filterwarnings("ignore")
def test_damage_gives_a_model_or_a_model_error(start, length, filling):
    with contextlib.suppress(dc.ModelError):
        model = dc.load_model(f"{CLEAN[:start]}{filling}{CLEAN[start + length :]}\n")
        assert list(model.species.values()) in ([5], [])


@pytest.mark.slow
def test_a_network_of_20_megabytes_loads(tmp_path):
    ring = reaction("S_i <-> S_j", "cell * (k * S_i - q * S_j)", "r_i", local={"k": 2, "q": 1})
    size = 25_000
    [template] = re.findall("<reaction.*</reaction>", content(ring), re.DOTALL)
    reactions = [template.replace("_i", str(n)).replace("_j", str((n + 1) % size)) for n in range(size)]
    path = tmp_path / "ring.xml"
    path.write_text(sbml(*(species(f"S{n}", n) for n in range(size)), *reactions))
    assert path.stat().st_size > 20e6
    model = dc.load_model(path)
    assert len(model.reactions) == 2 * size
    assert str(model.reactions["r24999.reverse"].propensity) == "r24999.q * S0"
