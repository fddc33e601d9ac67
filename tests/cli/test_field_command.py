import math
from pathlib import Path

import pytest

import des_chem as dc

FIELD = "run variant.py --until 2 --method mean_field"


def test_the_mean_field_is_printed_saved_and_drawn(cli, variant):
    variant("model.add_variable('V', 1, '-V')")
    status, out, err = cli(f"{FIELD} --points 1 --set X=0.5,V=3 --sweep k=1,2 --record X,V --tolerance 1e-10")
    header, *rows = out.splitlines()
    assert (status, err, header) == (0, "", "k,time,X,V")
    assert list(map(float, rows[1].split(","))) == pytest.approx([2, 2, 4.5, 3 * math.exp(-2)])
    assert cli(f"{FIELD} --out field.nc --plot field.png") == (0, "", "")
    assert dc.load_result("field.nc").method == "mean_field"
    assert Path("field.png").stat().st_size > 1000


@pytest.mark.parametrize("option", ["--runs 5", "--seed 0", "--summary", "--engine simpy"])
def test_options_about_runs_are_refused(cli, variant, option):
    variant("")
    assert f"{option.split()[0]} is about runs" in cli(f"{FIELD} {option}").one_line()


def test_a_tolerance_needs_the_mean_field(cli):
    assert "Add --method mean_field" in cli("run births.py --until 1 --tolerance 1e-6").one_line()


def test_runs_start_from_the_variables_that_are_given(cli, variant):
    variant("model.add_variable('V', 1, 1)")
    Path("cells.csv").write_text("V\n0.5\n2\n")
    line = "run variant.py --until 1 --points 1 --record V --seed 1 --engine simpy"
    for option, ends in (("--set V=4", [5]), ("--sweep V=1,3", [2, 4]), ("--per-run cells.csv", [1.5, 3])):
        rows = cli(f"{line} {option}").out.splitlines()[1:]
        assert [float(row.split(",")[-1]) for row in rows] == pytest.approx(ends)
