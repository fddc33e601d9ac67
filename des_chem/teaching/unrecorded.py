"""The values that a trace neither shows nor implies."""

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from des_chem.ensembles.trace import trace as new_trace
from des_chem.errors import ModelError, SimulationError
from des_chem.expressions.tree import Expr, reads_time, values_read
from des_chem.model import Model
from des_chem.network.network import Assignment, Network

if TYPE_CHECKING:
    import pandas as pd


def assignments(network: Network) -> dict[str, Assignment]:
    """Those that set something, by reaction or trigger."""
    found = {each.name: each.assignment for each in network.transitions if each.assignment}
    return found | {each.name: each.assignment for each in network.triggers if each.assignment.targets}


def formulas(assignment: Assignment) -> list[Expr]:
    inputs = [formula for draw in assignment.draws for formula in (*draw.arguments, draw.needed)]
    return [*inputs, *(formula for _, formula in assignment.targets)]


def sources(assignment: Assignment, formula: Expr) -> set[int]:
    """What `formula` reads, with each value that is only named replaced by what that reads."""
    read = values_read(formula)
    for slot, law, (definition, _), _ in reversed(assignment.draws):
        if law is None and slot in read:
            read = read - {slot} | values_read(definition)
    return read


def can_change(network: Network, expressions: Iterable[Expr]) -> bool:
    return any(
        reads_time(each) or any(x < len(network.species) or x in network.assigned for x in values_read(each))
        for each in expressions
    )


def unknown_values(network: Network, recorded: Collection[int], from_snapshot: bool) -> dict[int, str]:
    """Why each is unknown, by index. The slots of draws are among them."""
    every = assignments(network)
    unknown = {draw.slot: "" for each in every.values() for draw in each.draws}
    if from_snapshot:
        sums = [*range(len(network.own_species), len(network.species)), *network.integrands]
        unknown |= dict.fromkeys(sums, "the trace does not hold the firings and integrals of its snapshot")
    early = {trigger.name for trigger in network.triggers if trigger.early_values}
    inputs = [
        (target, sources(each, formula) | ({each.draws[0].slot} if name in early and each.draws else set()))
        for name, each in every.items()
        for target, formula in each.targets
        if target not in recorded and formula.op != "number"
    ]
    followers = [(x, flow.reads.union(flow.variables)) for flow in network.flows for x in flow.variables]
    size = -1
    while size < len(unknown):
        size = len(unknown)
        for index in [x for x, read in inputs if x not in unknown and not unknown.keys().isdisjoint(read)]:
            name = network.names[index]
            unknown[index] = f"the trace does not show what {name} was set to. Add {name!r} to record="
        for index, read in followers:
            if causes := sorted(read & unknown.keys()):
                unknown.setdefault(index, unknown[causes[0]])
    return unknown


def made_again(
    model: Model, trace: "pd.DataFrame", parameters: Mapping[str, float], names: list[str]
) -> dict[str, np.ndarray]:
    """The values of `names` after each event. Empty unless the trace's seed gives its very events again."""
    attrs = trace.attrs
    if not (names and len(trace)) or "seed" not in attrs or attrs.get("from_snapshot"):
        return {}
    options = {
        key: attrs[key] for key in ("seed", "run", "initial", "start", "engine", "method") if key in attrs
    }
    until, most = trace["time"].iloc[-1], len(trace)
    try:
        again = new_trace(model, until, parameters=parameters, record=names, max_events=most, **options)
    except (SimulationError, ModelError) as error:
        if (again := getattr(error, "partial", None)) is None:
            return {}
    if not all(np.array_equal(again[key], trace[key]) for key in ("time", "name")):
        return {}
    return {name: again[label].to_numpy() for name, label in again.attrs["columns"].items()}
