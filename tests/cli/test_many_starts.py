"""Sweeps, values for each run, summaries, and the trace of one run."""

import io
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import des_chem as dc

RUN = "run births.py --until 2 --points 3 --seed 1 --engine simpy --workers 1"
ROWS = {"k": [0.5, 20, 3], "Y": [1200, 0, 7]}


@pytest.fixture
def births():
    Path("runs.csv").write_text(
        "Three cells;\r\nK;y\r\n0,5;1 200\r\n20;0\r\n3;7\r\n;\r\n", encoding="utf-8-sig"
    )
    return runpy.run_path("births.py")["model"]


def table(outcome):
    assert (outcome.status, outcome.err) == (0, "")
    return pd.read_csv(io.StringIO(outcome.out))


def expected(model, **options):
    return dc.simulate(model, [0, 1, 2], seed=1, engine="simpy", workers=1, **options)


def test_a_sweep(cli, births):
    line = f"{RUN} --runs 2 --sweep k=1,2.5,50 --sweep Y=0,4"
    printed, result = table(cli(line)), expected(births, runs=2, sweep={"k": [1, 2.5, 50], "Y": [0, 4]})
    assert list(printed) == ["k", "Y_initial", "run", "time", "X", "Y", "total"]
    assert list(printed["k"][::12]) == [1, 2.5, 50]
    assert list(printed["total"]) == list(result["total"].ravel())
    assert cli(f"{line} --out a.nc --plot a.png") == (0, "", "")
    np.testing.assert_array_equal(dc.load_result("a.nc").sel(k=50, Y=4)["X"], result["X"][2, 1])


def test_values_for_each_run(cli, births):
    printed = table(cli(f"{RUN} --per-run runs.csv"))
    assert list(printed["k"][::3]) == ROWS["k"]
    assert list(printed["Y_initial"][::3]) == list(printed["Y"][::3]) == ROWS["Y"]
    for run, k in enumerate(ROWS["k"]):
        alone = expected(births, runs=range(run, run + 1), parameters={"k": k})
        assert list(printed["X"][printed["run"] == run]) == list(alone["X"][0])


def test_a_sweep_with_values_for_each_run(cli, births):
    printed = table(cli(f"{RUN} --per-run runs.csv --runs 3 --sweep X=0,100 --points 1"))
    assert list(printed["k"]) == ROWS["k"] * 2
    assert list(printed["X"][3:]) == list(printed["X"][:3] + 100)


def test_a_summary(cli, births):
    line = f"{RUN} --runs 20 --sweep k=1,9 --summary --record X,total"
    printed, result = table(cli(line)), expected(births, runs=20, sweep={"k": [1, 9]})
    assert " ".join(printed) == "k output time runs mean var std min 5% 25% 50% 75% 95% max"
    rows, runs = printed.query("k == 9 and output == 'X'"), result["X"][1]
    assert (list(rows["time"]), list(rows["runs"])) == ([0, 1, 2], [20] * 3)
    np.testing.assert_allclose(rows[["mean", "var"]].T, [runs.mean(0), runs.var(0, ddof=1)])
    np.testing.assert_allclose(rows[["min", "25%", "max"]].T, np.quantile(runs, [0, 0.25, 1], axis=0))
    assert cli(f"{line} --out s.csv --plot s.png") == cli(f"{line} --out s.nc") == (0, "", "")
    assert Path("s.csv").read_text() == cli(line).out
    with xr.open_dataset("s.nc", engine="h5netcdf") as saved:
        np.testing.assert_allclose(saved["X"].sel(k=9, statistic="mean"), runs.mean(0))
    with pytest.raises(ValueError, match="cannot load"):
        dc.load_result("s.nc")


def test_a_summary_of_values_for_each_run(cli, births):
    printed = table(cli(f"{RUN} --per-run runs.csv --summary --record Y --points 1"))
    assert list(printed.loc[0, ["runs", "min", "max"]]) == [3, 0, 1200]


def test_the_trace_of_one_run(cli, births):
    def tables(run, **options):
        return f"{dc.clock_tables(dc.Simulation(births, 1, run=run, **options), 2)}\n"

    line = "trace births.py --seed 1 --steps 2"
    assert cli(line).out == tables(0) != tables(2) == cli(f"{line} --run 2").out
    assert cli(f"{line} --run 2 --per-run runs.csv").out == tables(2, parameters={"k": 3}, initial={"Y": 7})


def test_the_finished_runs_of_a_failed_sweep_are_saved(cli, births):
    message = cli(f"{RUN} --runs 2 --sweep k=1,2,1000 --max-events 100 --out a.csv").one_line()
    assert "Saved the 4 finished of 6 runs to a.k=1.csv and 1 file like it" in message
    assert list(pd.read_csv("a.k=2.csv")["X"]) == list(
        expected(births, runs=2, parameters={"k": 2})["X"].flat
    )


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--sweep k", 2, "'k' is not a name and its values"),
        ("--sweep k=1,,2", 2, "as in k=1,2,5"),
        ("--sweep kk=1", 1, "--sweep names 'kk'"),
        ("--sweep k=1 --sweep k=2", 1, "names 'k' twice"),
        ("--sweep k=1 --set k=2", 1, "both swept and set"),
        ("--per-run runs.csv --set k=2", 1, "both in runs.csv and in --set"),
        ("--per-run runs.csv --sweep k=2", 1, "'k' is in --per-run"),
        ("--per-run runs.csv --runs 2", 1, "--runs is 2, but runs.csv has 3 rows"),
        ("--per-run none.csv", 1, "cannot read none.csv"),
        ("--per-run totals.csv", 1, "the observable 'total'"),
        ("--per-run halves.csv", 1, "gives run 1 is 0.5"),
        ("--summary", 1, "Add --runs"),
    ],
)
def test_a_mistake(cli, births, options, status, message):
    Path("totals.csv").write_text("total\n1")
    Path("halves.csv").write_text("X\n1\n0.5")
    assert message in cli(f"{RUN} {options}").one_line(status)


def test_a_run_that_the_file_lacks(cli, births):
    assert "has 3 rows. Give 0 to 2" in cli("trace births.py --run 3 --per-run runs.csv").one_line()
