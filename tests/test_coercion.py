"""Values from numpy and pandas mean what their plain counterparts do."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import des_chem as dc
from des_chem.coercion import whole_number
from tests.models import build

ROWS = {
    "series": lambda values: pd.DataFrame([values]).iloc[0],
    "float series": lambda values: pd.Series(values, dtype=float),
    "nullable": lambda values: pd.Series(values).convert_dtypes(),
    "frame": lambda values: pd.DataFrame([values], index=[7]),
    "itertuples": lambda values: next(pd.DataFrame([values]).itertuples()),
    "record": lambda values: pd.DataFrame([values]).to_records(index=False)[0],
    "dataset": lambda values: xr.Dataset(values),
}


def decay():
    return build({"X": 3, "Y": 0}, ("X -> Y", {"rate": "k"}), ("Y -> 0", {"rate": "d"}), k=1, d=1)


@pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
def test_a_row_of_a_table_is_a_mapping(row):
    def outcomes(row):
        model, values, counts = decay(), row({"k": 0.5, "d": 2}), row({"X": 40, "Y": 5})
        options = {"seed": 1, "parameters": values, "initial": counts}
        events = dc.trace(model, 1, engine="simpy", **options)
        yield events.time.tolist(), events.attrs
        yield str(dc.check_trace(model, events, parameters=values))
        yield dc.simulate(model, 1, **options)["Y"].tolist()
        yield dc.summarize(model, 1, runs=5, **options).mean("Y").tolist()
        yield dc.simulate(model, 1, seed=1, parameters=values, sweep={"X": [1, 9]})["Y"].tolist()
        yield dc.Simulation(model, **options).step().time
        simulation = dc.Simulation(model, 1)
        simulation.state.update(counts)
        simulation.parameters.update(values)
        yield dict(simulation.state), dict(simulation.parameters)
        model = dc.Model()
        model.add_species(counts)
        model.add_parameters(values)
        model.add_trigger("t > 1", counts)
        yield repr(model)

    assert list(outcomes(row)) == list(outcomes(dict))


@pytest.mark.filterwarnings("ignore:.*only des_chem reads the annotation")
@pytest.mark.parametrize("wrap", [np.array, xr.DataArray, np.float32, Decimal, Fraction])
def test_a_number_in_any_wrapping(wrap, tmp_path):
    def outcomes(n):
        model = dc.Model(volume=n(2), tolerance=n(2**-20))
        model.add_species(X=n(30), Y=n(0))
        model.add_parameters(k=n(0.5))
        model.add_observable("one", n(1))
        model.add_table("input", [n(0), n(1)], [n(1), n(2)], period=n(4))
        model.add_reaction("X -> Y", n(0.5), delay=n(0.25), clock=dc.Gamma(n(2), mean=n(1.5)))
        model.add_reaction("X <-> Y", np.array([1, 2]))
        model.add_reaction("0 -> Y", propensity=n(2), stages=[(n(0.5), "Y")], clock=dc.LogNormal(n(0.5)))
        model.add_reaction("X -> 0", lifetime=n(8))
        model.add_trigger("Y > 3", {"k": n(2)}, delay=n(0.5), priority=n(1))
        model.set_ages("X", n(1))
        yield repr(model)
        options = {"seed": n(1), "max_events": n(9999), "parameters": {"k": n(2)}, "initial": {"X": n(9)}}
        yield dc.trace(model, n(1), run=n(2), engine="simpy", **options).time.tolist()
        simulation = dc.Simulation(model, run=n(2), **options)
        simulation.state["X"], simulation.parameters["k"] = n(4), n(3)
        simulation.run(n(1))
        yield simulation.step(n(9)).time
        result = dc.simulate(decay(), n(2), runs=n(3), workers=n(1), **options)
        yield result["X"].tolist(), result.histogram("X", time=n(1))[0].tolist()
        swept = dc.summarize(decay(), [n(1)], runs=n(3), bins=n(8), seed=1, sweep={"X": [n(5), n(7)]})
        yield swept.sel(X=n(7)).mean("X").tolist()
        dc.save_model(model, tmp_path / "model.xml")
        yield repr(dc.load_model(tmp_path / "model.xml"))
        yield repr(dc.load_model("A = 2; A -> ; A", molecules_per_unit=n(500)))

    pytest.importorskip("antimony")
    assert list(outcomes(wrap)) == list(outcomes(lambda number: number))


@pytest.mark.parametrize(("value", "count"), [(1.1 * 100, 110), (0.57 * 100, 57), (1.1 * 1e11, 110 * 10**9)])
def test_a_count_may_be_off_by_rounding(value, count):
    assert value != count
    model, simulation = build({"X": value}), dc.Simulation(decay())
    simulation.state["X"] = value
    assert model.species["X"] == simulation.state["X"] == count
    assert dc.simulate(decay(), [0], initial={"X": value})["X"] == count
    assert dc.simulate(decay(), [0], sweep={"X": [value]}).sel(X=count)["X"] == count


@given(st.integers(1, 10**12), st.integers(1, 1000))
def test_rounding_is_forgiven_and_fractions_are_not(count, parts):
    assert whole_number(count / parts * parts) == count
    assert whole_number(count + 0.25) is None
    assert whole_number(np.array(2**62 + count)) == 2**62 + count


@pytest.mark.parametrize(
    "value",
    [110.001, 1e-12, np.array(2.5), np.array([2]), np.ma.masked, pd.NA, np.array(np.nan), np.array("2")],
)
def test_what_is_no_count_is_refused(value):
    with pytest.raises(dc.ModelError, match=r"species 'X' is .*whole number"):
        dc.simulate(decay(), [0], initial={"X": value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": pd.DataFrame({"k": [1, 2]})}, r"table of 2 rows.*iloc"),
        ({"parameters": pd.Series([1, 2], ["k", "k"])}, "'k' twice"),
        ({"parameters": pd.Series({"k": np.nan})}, "'k' is nan"),
        ({"parameters": pd.Series([1.0])}, "no parameter 0"),
        ({"parameters": np.array([1, 2]), "sweep": {"X": [1]}}, "Give a mapping"),
        ({"sweep": pd.DataFrame({"k": [1, 2], "d": [3, 4]})}, "every combination.*not rows"),
    ],
)
def test_tables_that_mean_nothing_certain_are_refused(options, message):
    with pytest.raises(dc.ModelError, match=message):
        dc.simulate(decay(), 1, **options)
