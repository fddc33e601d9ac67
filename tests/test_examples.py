"""Every example runs as a script and from the command line, and shows what it claims to."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import des_chem as dc
from des_chem.cli import main

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.py"))
LIMIT = stats.norm.isf(1e-4 / 2)  # Each comparison is two-sided, at significance 1e-4.


def assert_mean(values, exact):
    assert abs(values.mean() - exact) < LIMIT * values.std(ddof=1) / math.sqrt(len(values))


def assert_moments(values, mean, variance):
    assert len(values) == 10_000
    assert_mean(values, mean)
    assert_mean((values - mean) ** 2, variance)


def paper_example_1(result, **_):
    assert_moments(result["X1"][:, -1], 499.9166, 145.883)
    assert_mean(result["X3"][:, -1], 473.5029)


def paper_example_2(result, exact_mean, **_):
    assert not result["mRNA"][:, result.times <= 5].any()
    assert_mean(result["mRNA"][:, result.times == 6].ravel(), exact_mean(6))
    assert_moments(result["mRNA"][:, -1], 75, 262.5)


def delayed_oscillator(result, **_):
    prompt, delayed = result["protein"][:, 200:].std(axis=1)
    assert delayed > 3 * prompt


def seir_lockdown(result, unchecked, **_):
    assert np.all(sum(result[name] for name in "SEIR") == 5000)
    assert result.mean("I").max() < unchecked.mean("I").max() / 2


def contact_network(result, sizes, **_):
    assert np.all(sum(result[name] for name in "SIRV") == 300)
    none, at_random, targeted = (each.mean() for each in sizes.values())
    assert none > at_random > 2 * targeted


def growing_cell(model, result, **_):
    assert np.allclose(result["size"], 2 ** (result.times % 30 / 30))
    made = (result["monomer"] + 2 * result["dimer"])[:, result.times == 20].ravel()
    assert_mean(made, 5 * 30 / math.log(2) * (2 ** (20 / 30) - 1))
    division = dc.simulate(model, [math.nextafter(30, 0), 30], runs=400, seed=1)
    for name in model.species:
        before, after = division[name].T
        assert_mean(after - before / 2, 0)
        assert_mean((after - before / 2) ** 2 - before / 4, 0)


def bursty_expression(result, exact, **_):
    assert np.allclose([*exact.stats(), exact.pmf(0)], [10, 60, 1 / 36])
    assert_moments(result["protein"][:, -1], 10, 60)
    assert_mean(result["protein"][:, -1] == 0, 1 / 36)


def tissue(model, sheets, **_):
    assert len(model.species) == 100
    assert np.all(np.diff((sheets > 25).sum(axis=(1, 2))) > 0)


def simpy_bioreactor(harvests, **_):
    assert len(harvests) >= 3
    assert all(300 < harvested <= 600 for _, harvested in harvests)


def fit_a_delay(posterior, **_):
    for name, truth in (("k", 20), ("tau", 3)):
        assert abs(posterior[name].mean() - truth) < 3 * posterior[name].std() < 0.6 * truth
        assert posterior.rhat[name] < 1.05


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "fit_a_delay")) for name in EXAMPLES]
)
def test_as_a_script(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    variables = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    pyplot.close("all")
    assert capsys.readouterr().out.endswith(f"\nSaved {name}.png\n")
    assert pyplot.imread(f"{name}.png").std() > 0
    globals()[name](**variables)


@pytest.mark.parametrize("name", EXAMPLES)
def test_from_the_command_line(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(ROOT / "examples" / f"{name}.py"), "--until", "1", "--seed", "1"]) == 0
    out, err = capsys.readouterr()
    assert (len(out.splitlines()), err) == (102, "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_manual_shows_it(name):
    assert f"(images/{name}.png)" in (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    assert (ROOT / "docs" / "images" / f"{name}.png").is_file()
