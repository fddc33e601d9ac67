"""What a live run holds beside its counts and clocks: choices, draws, ages and hazards."""

import math
from collections.abc import Container, Iterable, Mapping

import numpy as np

from des_chem.engines.simpy.simulation import Simulation
from des_chem.events.event import Event
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.functions import DRAWS
from des_chem.expressions.tree import Expr, rewrite, values_read
from des_chem.network.network import Network
from des_chem.teaching.tables import listed_immediates
from des_chem.wording import listing

_AGE = Expr("value", value=-1)


def enabled_immediates(simulation: Simulation) -> dict[str, tuple[float, float]]:
    return _by_name(simulation._state.network, simulation._engine.sources.immediates.enabled)


def ages(simulation: Simulation) -> dict[str, list[float]]:
    network = simulation._state.network
    return {network.species[each.species]: _ages(simulation, n) for n, each in enumerate(network.populations)}


def hazards(
    simulation: Simulation, names: Container[str] | None = None
) -> dict[str, list[tuple[float, float]]]:
    """The (age, hazard) of each molecule, for every rate by age or for those named."""
    state, found = simulation._state, {}
    for name, (number, rate) in state.network.derive(_rates).items():
        if names is None or name in names:
            values = {x: state.values[x] for x in values_read(rate)} | {
                _AGE.value: (each := _ages(simulation, number))
            }
            rates = np.broadcast_to(evaluate_arrays(rate, values, simulation.now), len(each))
            found[name] = list(zip(each, rates.tolist(), strict=True))
    return found


def total(molecules: Iterable[tuple[float, float]]) -> float:
    return sum([hazard for _, hazard in molecules], 0.0)


def decisions(simulation: Simulation, event: Event) -> list[str]:
    """What the run's latest event chose, drew and assigned."""
    state, sources, lines = simulation._state, simulation._engine.sources, []
    network, name = state.network, event.name
    rivals = _by_name(network, sources.immediates.rivals)
    if name in rivals and event.kind in ("firing", "initiation"):
        priority, weight = rivals[name]
        chance = weight / math.fsum(each for rank, each in rivals.values() if rank == priority)
        among = f", chosen with chance {chance:.4g} from {listed_immediates(rivals)}"
        lines.append("it took no time" + among * (len(rivals) > 1))
    if event.outcome is not None:
        lines.append(f"the outcome {event.outcome} had chance {state.chance:.4g}")
    assigned = {network.names[index]: value for index, value in state.assigned}
    if text := listing([f"{x} = {value:.12g}" for x, value in assigned.items() if network.has(x)]):
        trigger = next((each for each in network.triggers if each.name == name), None)
        if trigger and trigger.early_values:
            text += ", as computed when it was set off"
            if trigger.delay is not None or any(
                each.trigger.name == name for each in sources.actions.waiting
            ):
                return [*lines, f"it set {text}"]  # Its latest draws may be those of another action.
        for law, arguments, value in state.drawn.get(name, ()):
            function = law.name.lower()
            shown = ", ".join(f"{each:.6g}" for each in arguments[: len(DRAWS[function])])
            lines.append(f"it drew {value:.12g} from {function}({shown})")
        lines.append(f"it set {text}")
    return lines


def _by_name(
    network: Network, immediates: Mapping[int, tuple[float, float]]
) -> dict[str, tuple[float, float]]:
    return {network.channels[k].name: immediates[k] for k in sorted(immediates)}


def _ages(simulation: Simulation, population: int) -> list[float]:
    now, alive = simulation.now, simulation._engine.sources.lifetimes[population].alive
    return sorted([now - molecule.birth for molecule in alive], reverse=True)


def _rates(network: Network) -> dict[str, tuple[int, Expr]]:
    """For each rate by age, its population and its expression with the age as a value."""
    return {
        network.channels[k].name: (number, rewrite(rate, lambda node: _AGE if node.op == "age" else node))
        for number, population in enumerate(network.populations)
        for k, rate, _ in population.hazards
    }
