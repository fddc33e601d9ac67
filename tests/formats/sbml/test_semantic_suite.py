"""The mean field of a file is that file's rate equations."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

import des_chem as dc

ROOT = Path(__file__).parents[3]
_spec = importlib.util.spec_from_file_location("semantic_suite", ROOT / "verification" / "semantic_suite.py")
suite = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(suite)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("case", [13, 33, 73, 93, 173, 213, 353, 403, 623, 763, 1123, 1333, 1683])
def test_a_semantic_case(case, shared):
    assert suite.error_of(shared / "sbml" / "semantic" / f"{case:05}") <= 1


@pytest.mark.slow
def test_every_semantic_case_passes_or_is_refused_as_the_manual_says(shared):
    table = suite.table(shared / "sbml" / "semantic")
    assert "FAIL" not in table
    assert table in (ROOT / "docs" / "sbml-suite.md").read_text("utf-8")


def test_a_wrong_solution_fails(shared, monkeypatch):
    solve = dc.mean_field
    monkeypatch.setattr(
        dc, "mean_field", lambda model, times, **options: solve(model, 1.01 * times, **options)
    )
    assert suite.outcome_of(shared / "sbml" / "semantic" / "01123") == "FAIL"


@pytest.mark.parametrize(
    ("text", "options", "exact"),
    [
        ("2 X => ; 0.1 * X^2; X = 3", {}, lambda t: 3 / (1 + 0.6 * t)),
        ("2 X => ; 0.5 * X * (X - 1); X = 2", {}, lambda t: 1 / (1 - np.exp(-t) / 2)),
        ("=> X; 2 - 0.1 * X; X = 30", {}, lambda t: 20 + 10 * np.exp(-t / 10)),
        ("=> X; 2 - 0.1 * X; X = 30", {"laws": "as_written"}, lambda t: 20 + 10 * np.exp(-t / 10)),
        ("X -> B; X * (1 - B / (2 * X)); X = 0; B = 3", {}, lambda t: 1 - np.exp(-1.5 * t)),
        ("2 X => ; 1; X = 3", {}, lambda t: (3 - 2 * t).clip(0)),
        ("2 X => ; 1; X = 3", {"laws": "as_written"}, lambda t: 3 - 2 * t),
        (
            "X => ; X; X = 0.3; at time >= 2: X = X / 3",
            {"molecules_per_unit": 10},
            lambda t: np.exp(-t) * np.where(t < 2, 3, 1),
        ),
    ],
)
def test_what_the_reader_did_for_whole_counts_is_undone(text, options, exact):
    loaded, host = dc.load_model(text, **options), dc.Model()
    host.include(loaded, "cell")
    for model, name in ((loaded, "X"), (host, "cell.X")):
        result = dc.mean_field(model, 4)
        assert result[name] == pytest.approx(exact(result.times), abs=1e-7)
