import re
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import des_chem as dc
from des_chem.cli import commands


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: command"),
        ("simulate births.py", "invalid choice: 'simulate'"),
        ("run births.py", "required: --until"),
        *(
            (f"run births.py --until {bad}", "not a finite number above 0")
            for bad in ("0", "nan", "inf", "x")
        ),
        *(
            (f"run births.py --until 1 --runs {bad}", "not a whole number")
            for bad in ("0", "2.5", "nan", "inf")
        ),
        *((f"run births.py --until 1 --set {bad}", "not NAME=NUMBER") for bad in ("k", "=2", "k=x", "k=nan")),
        ("run births.py --until 1 --seed -1", "--seed: '-1'"),
        ("run births.py --until 1 --record ,", "no name"),
        ("run births.py --until 1 --workers 2 --scheduler unused", "not allowed with"),
    ],
)
def test_malformed_arguments(cli, line, message):
    assert message in cli(line).one_line(status=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.xml --until 1", "cannot read absent.xml"),
        ("info absent.py", "cannot read absent.py"),
        ("run births.py --until 1 --set kk=1", "--set names 'kk'.*Did you mean 'k'"),
        ("trace births.py --set total=1", "It is an observable"),
        ("run births.py --until 1 --set X=1.5", "'X' is 1.5. Give a whole number"),
        ("run births.py --until 1 --set k=-1", "not negative"),
        ("run births.py --until 1 --record totl", "--record names 'totl'.*Did you mean 'total'"),
        ("run births.py --until 1 --epsilon 0.1", "Add --method tau_leaping"),
        ("run births.py --until 1 --method tau_leaping --epsilon 2", "between 0 and 1"),
        ("run births.py --until 1 --method drect", "Did you mean 'direct'"),
        ("run births.py --until 1 --method direct --engine simpy", "cannot have --engine simpy"),
        ("run births.py --until 9 --max-events 3", r"'birth' at t = .*Raise --max-events.*seed=\d+"),
        ("run births.py --until 1 --runs 1e9 --points 1e5", "would take .* GB"),
        ("run births.py --until 1 --molecules-per-unit 5", "holds counts already"),
        ("convert births.py a.json", "'.json' names no model format"),
        ("convert births.py ./births.py", "is the model itself"),
    ],
)
def test_mistakes(cli, line, message):
    assert re.search(message, cli(line).one_line())


@pytest.mark.parametrize(
    "option", ["--out absent/a.nc", "--out a.txt", "--out .", "--plot absent/a.png", "--plot a"]
)
def test_an_output_that_cannot_be_written_is_found_before_the_run(cli, monkeypatch, folder, option):
    monkeypatch.setattr(commands, "simulate", lambda *_, **__: pytest.fail("the run started"))
    assert f" {option.split()[1]}: " in cli(f"run births.py --until 1 {option}").one_line()
    assert [path.name for path in folder.iterdir()] == ["births.py"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("model.add_species(", "variant.py, line 7: SyntaxError"),
        ("\nmodl.copy()", "variant.py, line 8: NameError: name 'modl'"),
        ("import absent_package", "variant.py, line 7: ModuleNotFoundError"),
        ("raise ValueError('one\\ntwo')", "line 7: ValueError: one two"),
        ("raise SystemExit(0)", "line 7: SystemExit"),
        ("model.add_species(X=1)", "variant.py, line 7: the species 'X' has the name of an existing"),
        ("model.add_reaction('0 -> X', rate='kk')", "Did you mean 'k'"),
        ("other = model; del model", "Add the line `model = other`"),
        ("model = 3", "`model` in variant.py is of type int"),
    ],
)
def test_a_mistake_in_a_python_file(cli, variant, lines, message):
    variant(lines)
    assert message in cli("run variant.py --until 1").one_line()


def test_a_python_file_in_utf_16(cli):
    Path("a.py").write_text("model = 1", encoding="utf-16")
    assert "Save it as UTF-8" in cli("info a.py").one_line()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_mistake_that_only_shows_in_a_run(cli, variant, workers):
    variant(
        "def law(state, t):\n    return [1][int(state['X'])]\n"
        "model.add_reaction('0 -> Y', propensity=law, reads=['X'])"
    )
    line = cli(f"run variant.py --until 9 --runs 4 --seed 1 --workers {workers}").one_line()
    assert re.search(r"(variant\.py|law), line 8: IndexError.*seed=1, run=0", line)


def test_a_mistake_in_a_module_beside_the_model(cli, variant):
    Path("faulty_laws.py").write_text("def law(state, t):\n    return 1 / 0")
    variant("from faulty_laws import law\nmodel.add_reaction('0 -> Y', propensity=law, reads=[])")
    assert "faulty_laws.py, line 2: ZeroDivisionError" in cli("run variant.py --until 1").one_line()


def test_a_fault_of_ours_keeps_its_traceback(cli, monkeypatch):
    monkeypatch.setattr(commands, "simulate", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("run births.py --until 1")


def test_a_failing_run_keeps_the_finished_ones(cli):
    line = "run births.py --until 1 --runs 200 --seed 1 --engine simpy --workers 1"
    message = cli(line, "--max-events", 16, "--out", "some.nc").one_line()
    cli(line, "--out", "all.nc")
    some, whole = dc.load_result("some.nc"), dc.load_result("all.nc")
    assert f"Saved the {len(some.runs)} finished of 200 runs to some.nc" in message
    assert_array_equal(some["X"], whole["X"][some.runs])


def test_a_failure_before_any_run_finishes_leaves_the_earlier_file(cli):
    Path("a.csv").write_text("earlier")
    cli("run births.py --until 9 --seed 1 --max-events 0 --out a.csv").one_line()
    assert Path("a.csv").read_text() == "earlier"
