"""Every event of one run."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.engines.job import Batch, as_run, stop_flag
from des_chem.ensembles.choice import DEFAULT_METHOD
from des_chem.ensembles.dispatch import interruptibly
from des_chem.ensembles.per_run import as_per_run
from des_chem.ensembles.plan import Request, make_plan
from des_chem.ensembles.simulate import name_the_run
from des_chem.errors import ModelError
from des_chem.events.event import KINDS
from des_chem.expressions.variables import value_on_flow
from des_chem.model import Model
from des_chem.model.arguments import as_number
from des_chem.network.origin import Origin
from des_chem.network.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd


class _ByName(dict[str, Any]):
    """Numbers or text. Pandas deep-copies `attrs` at every step, and a graph has thousands of names."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "_ByName":
        return _ByName(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # So that a pickled table opens without des_chem.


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
    per_run: Any = None,
    start: float | Snapshot = 0.0,
) -> "pd.DataFrame":
    """Every event of run `run`, up to and including the time `until`.

    The arguments are those of `simulate`, but that by default `record` leaves out the observables. If
    the run fails, the exception's `partial` attribute holds the events before the fault.

    Returns:
        A row for each event, with its `time`, `name` and `kind` (see `Event`) and the counts after
        it. If a reaction has outcomes, `outcome` says which. An output that has the name of one of those
        columns gets an underscore added. `attrs` holds the seed, run, start, until, engine and method, the
        `parameters` and `initial` counts at the start, the name of each output's column in `columns`, and
        whether the run began `from_snapshot`.
    """
    import pandas as pd

    per_run, run = as_per_run(per_run), as_run(run)
    origin = Origin(model, start, parameters, initial, varied=per_run)
    if not origin.time <= as_number(until, "until") < math.inf:
        least = f"at least the start, {origin.time}" if origin.time else "not negative"
        raise ModelError(f"until is {until}. Give a finite time that is {least}.")
    network, times, runs = origin.network, np.array([until], float), range(run, run + 1)
    record = network.traced if record is None else record
    plan = make_plan(
        origin, Request(times, runs, True, seed, {}, per_run, record, engine, method, max_events)
    )
    (job, readout, choice), beginning = plan.work, plan.beginning(plan.rows)
    if choice.epsilon is not None:
        raise ModelError(
            f"method={choice.method!r} has no trace, since a leap has no single events. Leave out method=, "
            "or call simulate."
        )
    batch = Batch.empty(job, beginning.indices, beginning.starts(network))
    choice.prepare(job, 0, plan.resumes)
    log = (
        interruptibly(partial(choice.log_run, job, batch))
        if choice.is_compiled
        else choice.log_run(job, batch, stop_flag())
    )

    table: dict[str, Any] = {
        "time": log.times,
        "name": np.array(network.event_names, object)[log.owners],
        "kind": np.array(KINDS, object)[log.kinds],
    }
    if any(transition.outcomes for transition in network.transitions):
        table["outcome"] = pd.Series(log.outcomes, dtype=object)
    columns = {}
    for name, values in readout.read(batch.starts.values[0], log.counts, log.parameters, log.times).items():
        column = name
        while column in table or (column != name and column in readout.outputs):
            column += "_"
        table[column], columns[name] = plan.narrowed(name, values), column
    frame, first = pd.DataFrame(table), batch.starts.start(network, 0)
    moment = first.moment
    has_stopped = moment is not None and (moment.is_stopping or not math.isnan(moment.stop_time))
    variables = {
        name: value_on_flow(first.values, x, first.values[-1]) for x, name in network.variables.items()
    }
    frame.attrs = {
        "seed": job.seed,
        "run": run,
        "start": origin.time,
        "from_snapshot": moment is not None,
        "until": origin.time if has_stopped else float(until),
        "engine": choice.engine,
        "method": choice.method,
        "parameters": _ByName({name: first.values[network.index[name]] for name in network.own_parameters}),
        "initial": _ByName(zip(network.own_species, first.counts, strict=False), **variables),
        "columns": _ByName(columns),
    }
    if log.error is not None:
        frame.attrs["until"] = float(log.times.max(initial=origin.time))
        vars(log.error)["partial"] = frame
        raise name_the_run(log.error, plan, 0)
    return frame
