import io
import re
import runpy
import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import des_chem as dc
from des_chem.cli import commands
from tests.results.samples import assert_same


def births():
    return runpy.run_path("births.py")["model"]


def table(outcome):
    assert outcome.status == 0, outcome
    return pd.read_csv(io.StringIO(outcome.out))


def test_run_prints_the_table_and_nothing_else(cli, engine):
    outcome = cli(f"run births.py --until 2 --runs 3 --seed 5 --engine {engine}")
    pd.testing.assert_frame_equal(table(outcome), dc.simulate(births(), 2, runs=3, seed=5).to_dataframe())
    assert outcome.err == ""


def test_the_options_reach_simulate(cli):
    outcome = cli(
        "run births.py --until 2 --runs 1e1 --seed 123456789012345678901234567890 --points 5 --workers 1 "
        "--set k=2.5,X=1e2 --set Y=9007199254740993 --record Y,k --record X --method direct --out a.nc"
    )
    assert outcome == (0, "", "")
    expected = dc.simulate(
        births(),
        np.linspace(0, 2, 5),
        runs=10,
        seed=123456789012345678901234567890,
        parameters={"k": 2.5},
        initial={"X": 100, "Y": 2**53 + 1},
        record=["Y", "k", "X"],
        method="direct",
    )
    assert_same(dc.load_result("a.nc"), expected)


def test_leaps_and_their_epsilon(cli):
    line = (
        "run births.py --until 2 --runs 3 --seed 5 --set k=1e9 --method tau_leaping --epsilon 0.01 --out a.nc"
    )
    assert cli(line) == (0, "", "")
    expected = dc.simulate(births(), 2, runs=3, seed=5, parameters={"k": 1e9}, method=dc.TauLeaping(0.01))
    assert_same(dc.load_result("a.nc"), expected)
    assert dc.load_result("a.nc").epsilon == 0.01


def test_one_point_is_the_end_time(cli):
    assert list(table(cli("run births.py --until 2 --points 1"))["time"]) == [2]


@pytest.mark.parametrize("line", ["run births.py --until 1", "trace births.py"])
def test_a_drawn_seed_is_reported_and_repeats_the_run(cli, line):
    first = cli(line)
    assert cli(line, *re.search(r"--seed \d+", first.err)[0].split()) == (0, first.out, "")


@pytest.mark.parametrize(("name", "mark"), [("a.PNG", b"\x89PNG"), ("a.svg", b"<svg"), ("a.pdf", b"%PDF")])
def test_out_and_plot(cli, name, mark):
    line = "run births.py --until 1 --runs 4 --seed 1"
    assert cli(line, "--out", "a.csv", "--plot", name) == (0, "", "")
    assert Path("a.csv").read_text() == cli(line).out
    assert mark in Path(name).read_bytes()[:500]


def test_progress_is_shown_only_on_a_terminal(cli, monkeypatch):
    asked = []

    def simulate(*arguments, **options):
        asked.append(options["progress"])
        return dc.simulate(*arguments, **options)

    monkeypatch.setattr(commands, "simulate", simulate)
    cli("run births.py --until 1")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    cli("run births.py --until 1")
    assert asked == [False, True]


def test_stopped_runs_are_reported(cli, variant):
    variant('model.add_trigger("X >= 2", stop=True)')
    assert "a trigger stopped 3 of 3 runs" in cli("run variant.py --until 9 --runs 3 --seed 1").err


def test_a_python_file_is_imported_and_not_run_as_a_script(cli, variant):
    Path("neighbour_of_variant.py").write_text("EXTRA = 42")
    variant(
        "from neighbour_of_variant import EXTRA\nmodel.add_species(Z=EXTRA)\nprint('chatter')\n"
        "import warnings; warnings.warn('take care')\nif __name__ == '__main__': raise SystemExit(3)"
    )
    path = list(sys.path)
    outcome = cli("run variant.py --until 1 --seed 1")
    assert set(table(outcome)["Z"]) == {42}
    assert outcome.err == "chatter\ndes-chem: warning: take care\n"
    assert sys.path == path


@pytest.mark.parametrize("name", ["a.xml", "a.ant", "a.xml.gz"])
def test_a_converted_model_runs_the_same(cli, name):
    assert cli(f"convert births.py {name}") == (0, "", "")
    options = "--until 2 --runs 2 --seed 1 --record X,total"
    assert cli(f"run {name} {options}") == cli(f"run births.py {options}")


def test_concentrations(cli):
    Path("a.ant").write_text("A -> ; A\nA = 0.25")
    assert "give --molecules-per-unit" in cli("run a.ant --until 1").one_line()
    assert table(cli("run a.ant --until 1 --molecules-per-unit 1e2"))["A"][0] == 25


def test_a_published_model(cli, shared):
    outcome = cli("run --until 20 --runs 2 --seed 1", shared / "sbml/biomodels/BIOMD0000000035.xml")
    genes = table(outcome)
    assert len(genes) == 202 and set(genes["DA"] + genes["DAp"]) == {1} and genes["A"].max() > 500


def test_info(cli, variant):
    assert cli("info births.py").out.startswith(f"{births()!r}\nEngine: compiled")
    variant('model.add_reaction("0 -> Y", propensity=lambda state, t: 1, reads=[], name="custom")')
    assert re.search("Engine: simpy, because .*custom", cli("info variant.py").out)


def test_trace(cli):
    expected = dc.clock_tables(births(), 3, seed=4, parameters={"k": 2}, initial={"X": 5})
    assert cli("trace births.py --steps 3 --seed 4 --set k=2 --set X=5") == (0, f"{expected}\n", "")


def test_version(cli):
    assert cli("--version") == (0, f"des-chem {dc.__version__}\n", "")


def test_a_dask_cluster_gives_the_local_result(cli, variant):
    from distributed import LocalCluster

    variant(
        "class Uniform(dc.Clock):\n    def sample(self, rng, size):\n        return rng.uniform(0, 2, size)\n"
        'model.add_reaction("X -> Y", rate=1, clock=Uniform())'
    )
    line = "run variant.py --until 1 --runs 6 --seed 1"
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **loopback
    ) as cluster:
        outcome = cli(line, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    assert outcome[:2] == (0, cli(line).out)


def test_a_scheduler_that_is_not_there(cli):
    import dask

    with socket.socket() as unheard, dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        line = cli("run births.py --until 1 --scheduler", address).one_line()
    assert f"cannot reach a Dask scheduler at {address}" in line


def test_a_scheduler_without_dask(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "des_chem[dask]" in cli("run births.py --until 1 --scheduler unused").one_line()
