from pathlib import Path

import des_chem as dc
from tests.cli.conftest import BIRTHS


def test_trace_saves_the_player(cli):
    assert cli("trace births.py --html run.html --seed 3 --set k=2") == (0, "", "")
    exec(BIRTHS, names := {})
    dc.player(names["model"], seed=3, parameters={"k": 2}).save("expected.html")
    assert Path("run.html").read_bytes() == Path("expected.html").read_bytes()


def test_a_run_that_fails_is_saved_up_to_the_fault(cli, variant):
    variant('model.add_reaction("0 -> Y", propensity="2.5 - X")')
    assert "Saved the run up to there to run.html" in cli("trace variant.py --html run.html").one_line()
    assert "The run fails after this" in Path("run.html").read_text(encoding="utf-8")


def test_the_path_is_checked_first(cli):
    assert "End the name with .html" in cli("trace births.py --html births.py").one_line()
    assert Path("births.py").read_text() == BIRTHS
    assert "does not exist" in cli("trace births.py --html nowhere/run.html").one_line()
