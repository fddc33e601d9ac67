"""From the dependency graph to what each change of a value must update."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from des_chem.expressions.tree import Expr, values_read
from des_chem.network.network import (
    NONE,
    Base,
    Channel,
    Listeners,
    Network,
    Population,
    Product,
    PythonLaw,
    Rule,
)

if TYPE_CHECKING:
    import networkx as nx


def find_listeners(
    graph: "nx.DiGraph",
    values: int,
    channels: Sequence[Channel],
    bases: Sequence[Base],
    populations: Sequence[Population],
    rules: Sequence[Rule],
) -> tuple[Listeners, ...]:
    """The graph names the channels that read a value. Each hears of it directly, or through its base."""
    position = {channel.name: number for number, channel in enumerate(channels)}
    read_by_base = [values_behind(base.speed) for base in bases]
    mortal = {population.species: (number,) for number, population in enumerate(populations)}
    watching: dict[int, list[int]] = {}
    for number, rule in enumerate(rules):
        for value in values_read(rule.condition):
            watching.setdefault(value, []).append(number)

    listeners = []
    for value in range(values):
        direct, through = [], set()
        for name in graph.successors(value):
            channel = channels[position[name]]
            if channel.base == NONE or value in values_behind(channel.factor):
                direct.append(position[name])
            if channel.base != NONE and value in read_by_base[channel.base]:
                through.add(channel.base)
        listeners.append(
            Listeners(
                tuple(direct), mortal.get(value, ()), tuple(watching.get(value, ())), tuple(sorted(through))
            )
        )
    return tuple(listeners)


def values_behind(factor: int | Product | Expr | PythonLaw | None) -> set[int]:
    """The values that a channel's factor or a base's speed reads."""
    if isinstance(factor, Product):
        return {
            factor.first,
            factor.second,
            *(values_read(factor.coefficient) if factor.coefficient.op != "number" else ()),
        }
    if isinstance(factor, PythonLaw):
        return set(factor.reads.values())
    if isinstance(factor, Expr):
        return values_read(factor)
    return set() if factor is None else {factor}


def affected(network: Network, change: Iterable[tuple[int, object]], *more: Listeners) -> Listeners:
    """The listeners of every value in `change`, and `more`, each once and in order."""
    groups = [*more, *[network.listeners[value] for value, _ in change]]
    return Listeners(*[tuple(sorted(set().union(*kind))) for kind in zip(*groups, strict=True)])


def own_listeners(network: Network, channel: int) -> Listeners:
    """What a firing updates even if no count changes: its clock, or the molecules that it came from."""
    if network.channels[channel].factor is not None:
        return Listeners(channels=(channel,))
    return Listeners(populations=(network.derive(_population_of)[channel],))


def _population_of(network: Network) -> dict[int, int]:
    return {
        channel: n for n, population in enumerate(network.populations) for channel, _ in population.lifetimes
    }
