"""Every event of one run."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from des_chem.engines.job import as_run, stop_flag
from des_chem.ensembles.choice import DEFAULT_METHOD
from des_chem.ensembles.dispatch import interruptibly
from des_chem.ensembles.plan import make_plan
from des_chem.ensembles.simulate import name_the_run
from des_chem.errors import ModelError
from des_chem.events.event import KINDS
from des_chem.model import Model
from des_chem.model.arguments import as_number
from des_chem.network.build import network_of

if TYPE_CHECKING:
    import pandas as pd


def trace(
    model: Model,
    until: float,
    *,
    seed: int | None = None,
    run: int = 0,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
    record: Iterable[str] | None = None,
    engine: str = "auto",
    method: str = DEFAULT_METHOD,
    max_events: int | None = None,
) -> "pd.DataFrame":
    """Every event of run `run`, up to and including the time `until`.

    The arguments are those of `simulate`, but that `record` is the species alone by default. If the
    run fails, the exception's `partial` attribute holds the events before the fault.

    Returns:
        A row for each event, with its `time`, `name` and `kind` (see `Event`) and the counts after
        it. An output that is itself called time, name or kind gets an underscore added. `attrs` holds
        the seed, run, until, engine and method, the `parameters` and `initial` counts at the start,
        and the name of each output's column in `columns`.
    """
    import pandas as pd

    if not 0 <= as_number(until, "until") < math.inf:
        raise ModelError(f"until is {until}. Give a finite time that is not negative.")
    network, run = network_of(model, parameters, initial), as_run(run)
    record = network.traced if record is None else record
    times = np.array([until], float)
    plan = make_plan(model, times, seed, parameters, initial, None, record, engine, method, max_events)
    job, choice = plan.jobs[0], plan.choice
    choice.prepare(job, 0)
    log = (
        interruptibly(partial(choice.log_run, job, run))
        if choice.is_compiled
        else choice.log_run(job, run, stop_flag())
    )

    table = {
        "time": log.times,
        "name": np.array(network.event_names, object)[log.owners],
        "kind": np.array(KINDS, object)[log.kinds],
    }
    columns = {}
    for name, values in plan.read(job, log.counts, log.parameters, log.times).items():
        column = name
        while column in table or (column != name and column in plan.outputs):
            column += "_"
        table[column], columns[name] = plan.narrowed(name, values), column
    frame = pd.DataFrame(table)
    frame.attrs = {
        "seed": job.seed,
        "run": run,
        "until": float(until),
        "engine": choice.engine,
        "method": choice.method,
        "parameters": plan.describe([0])["parameters"],
        "initial": dict(zip(network.species, job.start.counts, strict=True)),
        "columns": columns,
    }
    if log.error is not None:
        frame.attrs["until"] = float(log.times.max(initial=0))
        vars(log.error)["partial"] = frame
        raise name_the_run(log.error, plan, 0, run)
    return frame
