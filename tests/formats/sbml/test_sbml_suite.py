"""The SBML Discrete Stochastic Model Test Suite, judged as verification/sbml_suite.py states."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import des_chem as dc

_spec = importlib.util.spec_from_file_location(
    "sbml_suite", Path(__file__).parents[3] / "verification" / "sbml_suite.py"
)
suite = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(suite)

# These two have a hundred times the events of the others.
LONG = (5, 23)


@pytest.mark.parametrize("level", [pytest.param(2, marks=pytest.mark.slow), 3])
@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[pytest.mark.slow] * (case in LONG)) for case in range(1, 40)]
)
def test_case(case, level, shared):
    score = suite.run_case(shared / "sbml" / "dsmts", case, level, engine="compiled")
    assert score.passed, score


@pytest.mark.slow
@pytest.mark.parametrize("case", [2, 11, 19, 24, 29, 33, 34])
def test_case_on_the_simpy_engine(case, shared):
    score = suite.run_case(shared / "sbml" / "dsmts", case, 3, runs=2000, engine="simpy")
    assert score.passed, score


@pytest.mark.filterwarnings("error::UserWarning")
def test_both_levels_of_each_case_load_as_the_same_model(shared):
    for case in range(1, 40):
        two, three = map(dc.load_model, sorted((shared / "sbml" / "dsmts" / f"{case:05}").glob("*.xml")))
        # Only Level 3 lets an event fire at the start.
        triggers = {name: t._replace(fire_at_start=False) for name, t in three.triggers.items()}
        assert two._parts == replace(three._parts, triggers=triggers)


def test_the_verdict_has_power(shared):
    assert not suite.run_case(shared / "sbml" / "dsmts", 1, 3, parameters={"Mu": 0.111}).passed
    sample = np.random.default_rng(1).normal(10, 2, (10_000, 2))
    mean, deviation = np.full(2, 10.0), np.full(2, 2.0)
    assert suite.score(sample, mean, deviation).passed
    assert not suite.score(sample, mean, deviation * 1.06).passed
    assert not suite.score(sample, mean, deviation * [1, 0]).passed


@pytest.mark.parametrize("case", range(1, 40))
@pytest.mark.slow
def test_every_kernel_and_engine_gives_the_runs_that_were_judged(case, shared):
    model = dc.load_model(shared / "sbml" / "dsmts" / f"{case:05}" / f"{case:05}-sbml-l3v1.xml")
    general = model.copy()
    general.add_trigger("false")  # This keeps it from the vector kernel.
    judged = dc.simulate(model, 50, runs=16, seed=case, workers=1)
    for twin, runs, engine in ((model, 2, "compiled"), (general, 16, "compiled"), (model, 1, "simpy")):
        result = dc.simulate(twin, 50, runs=runs, seed=case, engine=engine, workers=1)
        assert all(np.array_equal(result[name], judged[name][:runs]) for name in judged)
