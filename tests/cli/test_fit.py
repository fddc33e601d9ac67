"""`des-chem fit` gives what the library does."""

import io
import runpy
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import des_chem as dc
from des_chem.analysis.chains import Target

FIT = "fit births.py data.csv --draws 10 --chains 2 --warmup 0 --particles 20 --workers 1"
WHOLE = f"{FIT} --observe seen=poisson(rho*X+1) --set rho=0.5 --prior k=gamma(2,scale=5) --seed 1"


@pytest.fixture(autouse=True)
def data(folder):
    Path("data.csv").write_text("time;seen\n0,5;3\n")


@pytest.mark.slow
@pytest.mark.filterwarnings("default:the chains may not have converged")
def test_it_prints_saves_and_draws(cli):
    status, out, err = cli(f"{WHOLE} --out draws.csv --plot fit.svg --plot-paths paths.svg")
    options = {"draws": 10, "chains": 2, "warmup": 0, "particles": 20, "seed": 1, "workers": 1}
    with pytest.warns(match="may not have converged"):
        expected = dc.fit(
            runpy.run_path("births.py")["model"], "data.csv", {"seen": "poisson(rho*X+1)"},
            {"k": stats.gamma(2, scale=5)}, parameters={"rho": 0.5}, **options,
        )  # fmt: skip
    assert status == 0 and err.startswith("des-chem: warning: the chains may not have converged")
    assert pd.read_csv(io.StringIO(out))["mean"][0] == pytest.approx(expected["k"].mean(), rel=1e-5)
    assert pd.read_csv("draws.csv")["k"].to_numpy() == pytest.approx(expected["k"].ravel())
    assert "posterior" in Path("fit.svg").read_text() and "seen" in Path("paths.svg").read_text()


def test_ctrl_c_saves_the_draws(cli, monkeypatch):
    extend = Target.extend

    def interrupted(self, *arguments):
        if 4 in arguments[-1]:
            raise KeyboardInterrupt
        return extend(self, *arguments)

    monkeypatch.setattr(Target, "extend", interrupted)
    assert "Saved the first 4 draws of each chain" in cli(f"{WHOLE} --out draws.csv").one_line(130)
    assert len(pd.read_csv("draws.csv")) == 8


@pytest.mark.parametrize(
    ("more", "status", "message"),
    [
        ("--observe seen=X", 2, "required: --prior"),
        ("--observe seen=X --prior k", 2, "is not NAME=PRIOR"),
        ("--observe seen=X --prior k=lognormal(1)", 1, "Did you mean 'lognorm'"),
        ("--observe seen=X --prior k=gamma()", 1, "Call it as gamma(a, loc=0, scale=1)"),
        ("--observe seen=X --prior k=gamma(print(1))", 1, "with plain numbers"),
        ("--observe seen=X --prior q=expon()", 1, "a prior names 'q'"),
        ("--observe seen=X --prior k=expon() --prior k=expon()", 1, "--prior names 'k' twice"),
        ("--observe X --prior k=expon()", 1, "'seen' names no column that --observe lists"),
        ("--observe seen=X --prior k=expon() --set kk=1", 1, "no parameter 'kk'"),
        ("--observe seen=X --prior k=expon() --out data.csv", 1, "is the data itself"),
        ("--observe seen=X --prior k=expon() --plot-paths p.txt", 1, "no picture format"),
    ],
)
def test_mistakes(cli, more, status, message):
    assert message in cli(f"{FIT} {more}").one_line(status)
