"""A file's boundary species holds any amount, and gives integers while it is whole."""

import numpy as np
import pytest
from scipy import stats

import des_chem as dc
from tests.marks import slow_on_simpy
from tests.models import build
from tests.stats import assert_counts


def supplied():
    model = build({"L": 10, "X": 0}, ("L -> L + X", {"rate": 4}))
    model._parts.boundary.add("L")
    return model


def test_it_is_set_and_swept(engine):
    result = dc.simulate(supplied(), [1], runs=300, seed=1, sweep={"L": [0.5, 2]}, engine=engine)
    assert result["L"][:, 0, 0].tolist() == [0.5, 2]
    assert_counts(result["X"][0], stats.poisson(2))
    assert dc.simulate(supplied(), [1], initial={"L": 3}, engine=engine)["L"].dtype == np.int64
    assert dc.summarize(supplied(), [1], runs=3, initial={"L": 1e-12}, engine=engine).mean("L") == 1e-12


@slow_on_simpy
def test_it_is_diluted_also_when_included(engine):
    guest, model = supplied(), dc.Model()
    guest.add_trigger("mod(t, 1) == 0 and t > 0", {"L": "L / 2"})
    model.include(guest, "a")
    result = dc.simulate(model, [0, 1, 2.5], runs=300, seed=1, engine=engine)
    assert result["a.L"][0].tolist() == [10, 5, 2.5]
    assert_counts(result["a.X"][:, -1], stats.poisson(65))
    assert dc.trace(model, 1.5, seed=1, engine=engine)["a.L"].dtype == np.int64
    assert dc.check_trace(model, dc.trace(model, 5, seed=1, engine=engine))


def test_a_simulation_sets_it():
    simulation = dc.Simulation(supplied(), seed=1)
    simulation.state["L"] = 0.25
    assert (simulation.state["L"], simulation.clocks["L -> L + X"].propensity) == (0.25, 1)
    with pytest.raises(dc.ModelError, match="not negative"):
        simulation.state["L"] = -0.5


def test_it_is_a_count_once_a_reaction_changes_it():
    model = supplied()
    model.add_reaction("L -> 0", rate=1)
    with pytest.raises(dc.ModelError, match="whole number"):
        dc.simulate(model, 1, initial={"L": 0.5})
