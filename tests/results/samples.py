"""Models and results that these tests share."""

import dataclasses

import numpy as np

import des_chem as dc
from des_chem.results.tally import Tally


def births(start=0):
    """X(t) − start is Poisson(k·t)."""
    model = dc.Model("births")
    model.add_species(X=start)
    model.add_parameters(k=10)
    model.add_reaction("0 -> X", rate="k")
    return model


def mixed():
    """Counts, whole and fractional observables, nan at the start, and runs that stop."""
    model = births()
    model.add_observable("twice", "2 * X")
    model.add_observable("pace", "X / t")
    model.add_trigger("X >= 25", stop=True)
    return model


def awkward():
    """Names that clash with the labels of a table or a file, and values that floats cannot hold."""
    model = dc.Model("naïve $model")
    model.add_species({"time": 1, "run": 2, "time_": 3, "events": 4, "cell.A": 5, "αβ": 2**60 + 1, "_B": 6})
    model.add_parameters({"k": 1.0, "cell.k": 1 / 3, "limit": float("inf")})
    model.add_observable("undefined", "0 / t")
    model.add_reaction("0 -> time + αβ", rate="k")
    model.add_trigger("time >= 4", stop=True)
    return model


def holding(values):
    """A result whose output X is `values`, with shape (runs, times)."""
    runs, times = values.shape
    zeros = np.zeros(runs, np.int64)
    per_run = {"events": zeros, "draws": zeros, "discards": zeros, "stop_times": np.full(runs, np.nan)}
    return dc.Result(_data={"X": values}, runs=np.arange(runs), **per_run, **_description(times))


def summary_of(parts, bins):
    """The summary of `holding(np.concatenate(parts))`, merged from its parts."""
    tally = None
    for part in map(holding, parts):
        more = Tally.of({"X": part["X"]}, vars(part), part.times, bins)
        tally = more if tally is None else tally.merge(more)
    return dc.Summary(_tallies=[tally], **_description(parts[0].shape[1]))


def assert_same(one, other):
    """Every field is equal, with the same order, shape and type."""
    for field in dataclasses.fields(dc.Result):
        ours, theirs = getattr(one, field.name), getattr(other, field.name)
        if isinstance(ours, dict):
            assert list(ours) == list(theirs), field.name
            for name in ours:
                np.testing.assert_array_equal(ours[name], theirs[name], strict=True, err_msg=name)
        elif isinstance(ours, np.ndarray):
            np.testing.assert_array_equal(ours, theirs, strict=True, err_msg=field.name)
        else:
            assert type(ours) is type(theirs) and ours == theirs, field.name


def _description(times):
    labels = {"model_name": "given", "engine": "simpy", "engine_reason": "", "method": "direct"}
    return {"times": np.arange(float(times)), "seed": 0, "parameters": {}, **labels}
