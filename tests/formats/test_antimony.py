import importlib.util
import subprocess
import sys

import pytest

import des_chem as dc
from des_chem.formats import antimony_text
from des_chem.formats.antimony_size import check_formulas
from tests.formats.documents import propensities, sbml

TEXT = """
/* Dimers, after Müller;
   import "nothing.ant" */
bind: 2 A -> B; k * A * (A - 1) / 2 - B  # µ
make: => A; 2 + sin(time)
A = 10; B = 3; k = 0.5
A is "nuclear import"
pulse: at 2 after time > 1, priority = 3: k = 1
"""
CELL = "model cell()\n  decay: A => ; k * A\n  A = 4; k = 2\nend\n"


def test_text_and_files_give_the_same_model(tmp_path):
    model = dc.load_model(TEXT)
    assert list(model.reactions) == ["bind.forward", "bind.reverse", "make"]
    assert propensities(model) == [22.5, 3, 2]
    assert (str(model.triggers["pulse"].delay), str(model.triggers["pulse"].priority)) == ("2", "3")
    for name, encoding in (("dimers.ANT", "utf-16"), ("dimers.txt", "cp1252")):
        (tmp_path / name).write_text(TEXT, encoding, newline="\r\n")
        loaded = dc.load_model(tmp_path / name)
        assert (loaded.name, loaded._parts) == ("dimers", model._parts)


def test_one_line_is_text_and_unset_species_start_at_zero():
    with pytest.warns(UserWarning, match="'B' have no initial value"):
        model = dc.load_model("A -> B; 2 * A; A = 0.5", molecules_per_unit=100)
    assert model.species == {"A": 50, "B": 0}


def test_imports_are_relative_to_the_importing_file_and_submodels_can_be_changed(tmp_path):
    (tmp_path / "pièces").mkdir()
    (tmp_path / "pièces" / "all.ant").write_text('import "cell.ant"')
    (tmp_path / "pièces" / "cell.ant").write_text(CELL, "utf-16")
    parts = "x: cell(); y: cell(); z: cell(), timeconv=slow\n slow = 4; y.k = 3; x.A = 5"
    (tmp_path / "main.ant").write_text(f'import "pièces/all.ant"\nmodel *tissue()\n{parts}\nend', "utf-8")
    model = dc.load_model(tmp_path / "main.ant")
    assert list(model.species.values()) == [5, 4, 4]
    assert propensities(model) == [10, 12, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('import "../cell.ant"', "in or below the model's folder"),
        ('import /* gap */ \\\n "../cell.ant"', "in or below the model's folder"),
        ('import "main.ant"', "in a circle"),
        ('import "cell.xml"', "cell.xml: it is SBML"),
        ("import cell", "needs a file name"),
        ("/* one\ntwo */\nA = 1\nA => ; 2 * * A\n", r"not valid Antimony: .*main\.ant.*line 4"),
        ("α => ; 1", "not valid Antimony"),
        ("# nothing", "empty apart from comments"),
        ("x' = -x", "'x' has no initial value"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "depth limit"),
        (
            CELL + "".join(f"model m{n}()\n a: m{n - 1}(); b: m{n - 1}()\nend\n" for n in range(40)),
            "submodels",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(text, message, tmp_path):
    (tmp_path / "cell.ant").write_text(CELL)
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "cell.xml").write_text(sbml())
    (tmp_path / "models" / "main.ant").write_text(text, "utf-8")
    with pytest.raises(dc.ModelError, match=message):
        dc.load_model(tmp_path / "models" / "main.ant")


def test_without_the_package_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(dc.ModelError, match=r"pip install 'des_chem\[antimony\]'"):
        dc.load_model(CELL)


def test_saving_keeps_plain_dynamics_and_refuses_the_rest(tmp_path):
    model = dc.Model("dimers", volume=2)
    model.add_species(A=10, B=0)
    model.add_parameters(k=0.5)
    model.add_reaction("2 A <-> B", ("k", 3))
    model.add_trigger("t > 1", {"k": 0}, name="halt")
    dc.save_model(model, tmp_path / "dimers.ant")
    loaded = dc.load_model(tmp_path / "dimers.ant")
    assert propensities(loaded, B=2) == [0.5 * 45 / 2, 6]
    assert loaded.triggers["halt"].values_at == "execution"
    model.add_reaction("B -> 0", 1, delay=2, name="slow")
    with pytest.raises(dc.ModelError, match="Antimony cannot hold the delay of 'slow'"):
        dc.save_model(model, tmp_path / "dimers.ant")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("+".join("A" * 20_001), "more operands than the limit of 20,000"),
        (" * \\\n".join(["(A + 1e-3)"] * 20_001), "more operands than the limit of 20,000"),
        (f"max({','.join('A' * 20_001)})", "more operands than the limit of 20,000"),
        (" && ".join(["A > 1"] * 20_001), "more operands than the limit of 20,000"),
        ("+".join([f"({'*'.join('A' * 400)})"] * 400), "more operands than the limit of 100,000"),
        *((operator.join("A" * 1500), "depth limit of 1,000") for operator in "-/^"),
        ("1\n" + "+".join("A" * 20_001) + " => ; 1", "more operands than the limit of 20,000"),
        ("1\n" + CELL + "".join(f"c{n}: cell()\n" for n in range(2001)), "2,001 submodels"),
        (
            f"1\nmodel wide()\nx = {'+'.join('1' * 9000)}\nend\n"
            + "".join(f"c{n}: wide()\n" for n in range(999)),
            "XML elements once flattened",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_oversized_models_are_refused_before_translation(formula, message, monkeypatch):
    monkeypatch.setattr(antimony_text, "_translate", lambda source: pytest.fail("it was translated"))
    with pytest.raises(dc.ModelError, match=message):
        dc.load_model(f"A = 1\n=> A; {formula}")


def test_what_is_within_the_limits_is_let_through():
    check_formulas("x = " + "+".join(["-a/b^1e-3"] * 20_000))
    check_formulas("species " + ", ".join(f"A{n}" for n in range(120_000)))
    check_formulas("x = a - b; " * 30_000)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces RLIMIT_AS")
@pytest.mark.slow
def test_a_huge_formula_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "sum.ant").write_text("A = 1\n=> A; " + "A + " * 5_000_000 + "A")
    script = """
import resource, psutil
from des_chem import ModelError, load_model

cap = psutil.Process().memory_info().vms + 200_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
try:
    load_model("sum.ant")
except ModelError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert "more operands than the limit of 20,000" in done.stdout, done.stderr
