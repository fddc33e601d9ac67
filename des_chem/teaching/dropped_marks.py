"""The marks that "restart" clocks dropped. A trace does not hold them, so its run is made again."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING

from des_chem.engines.simpy.simulation import Simulation
from des_chem.errors import SimulationError
from des_chem.model import Model
from des_chem.teaching.history import History

if TYPE_CHECKING:
    import pandas as pd


def dropped_marks(
    model: Model, trace: "pd.DataFrame", history: History, names: list[str]
) -> dict[str, list[tuple[float, float, float]]]:
    """The (t, T_k, P_k) of each drop, by reaction. Empty unless the trace's seed gives its events again."""
    attrs, end, dropped = trace.attrs, history.times[-1], defaultdict(list)
    if not names or "seed" not in attrs:
        return {}
    parameters = {x: v for x, v in attrs.get("parameters", {}).items() if x in history.network.parameters}
    expected = list(zip(trace["time"], trace["name"], strict=True))[::-1]
    try:
        run = Simulation(
            model, attrs["seed"], run=attrs.get("run", 0), parameters=parameters, initial=attrs.get("initial")
        )
        while not run.stopped and (alarm := float(run.env.peek())) <= end:
            marks = {name: run.clocks[name].next_firing for name in names}
            if event := run.step(alarm):
                time, name = expected.pop() if expected else (math.nan, "")
                if name != event.name or not math.isclose(time, event.time):
                    return {}
                if event.kind in ("firing", "initiation"):
                    marks.pop(name, None)
            for name, mark in marks.items():
                if run.clocks[name].next_firing != mark < math.inf:
                    dropped[name].append((run.now, run.clocks[name].internal_time, mark))
    except SimulationError:
        pass  # The trace of a run that failed ends here too.
    return {} if expected else dropped
