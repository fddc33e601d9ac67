"""What reads each value, and what changes it.

The graph is kept as reader → value → reader, whose size is that of the model. The form
reaction → reaction can be a thousand times larger, so it is built only on request.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from des_chem.expressions.tree import reads_time, walk
from des_chem.model.bulk import flattened, like, regrouped
from des_chem.model.flows import Flow, flows_of
from des_chem.model.parts import Callback, Reaction, Trigger
from des_chem.model.resolve import OPENING, Resolver

if TYPE_CHECKING:
    import networkx as nx

Change = dict[int, int]


def changes(resolver: Resolver, reaction: Reaction) -> list[Change]:
    """The net change of counts at initiation, and then at each completion."""
    reactants = resolver.side(reaction.reactants, reaction.name)
    products = resolver.side(reaction.products, reaction.name)
    if reaction.delay is None:
        later = [resolver.side(stage.releases, reaction.name) for stage in reaction.stages]
        steps = [difference(products, reactants, *later), *later]
    elif reaction.consume == "completion":
        steps = [{}, difference(products, reactants)]
    else:
        steps = [difference({}, reactants), products]
    if reaction.name in resolver.counters:
        steps[0][resolver.counters[reaction.name]] = 1
    return [with_totals(step, resolver.totals) for step in steps] if resolver.totals else steps


def with_totals(change: Change, totals: Mapping[int, Sequence[int]]) -> Change:
    """`change`, and what it does to the running totals of `Resolver`."""
    whole = dict(change)
    for species, count in change.items():
        for total in totals.get(species, ()):
            whole[total] = whole.get(total, 0) + count
    return difference(whole)


def difference(gained: Change, *lost: Change) -> Change:
    for molecules in lost:
        for species, count in molecules.items():
            gained[species] = gained.get(species, 0) - count
    return {species: count for species, count in gained.items() if count}


class Link(NamedTuple):
    """A node of the graph that is no value: a "trigger", a "flow", or a reaction by its kind of law."""

    name: str
    kind: str  # For a reaction: "propensity", "lifetime", "age" or "immediate".
    reads: tuple[int, ...]
    changes: tuple[int, ...]


class AlikeLinks(NamedTuple):
    """Those of many reactions of one kind, as arrays."""

    kind: str
    positions: np.ndarray
    names: list[str]
    reads: np.ndarray  # A row for each.
    change_counts: np.ndarray
    changes: np.ndarray  # End to end.

    def each(self) -> Iterator[Link]:
        reads, changed = map(tuple, self.reads.tolist()), regrouped(self.changes.tolist(), self.change_counts)
        return like(Link("", self.kind, (), ()), name=self.names, reads=reads, changes=changed)


class Links(Sequence[Link]):
    """Those of the reactions, the triggers and the flows. Any that are `alike` are made when asked for."""

    def __init__(self, single: dict[int, Link], alike: list[AlikeLinks]) -> None:
        self._single, self._alike = single, alike

    def __len__(self) -> int:
        return len(self._single) + sum(len(block.names) for block in self._alike)

    def __getitem__(self, position: Any) -> Any:
        return self._all[position]

    def __iter__(self) -> Iterator[Link]:
        return iter(self._all)

    def readings(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges from values to links: the position of each one's link, and its value."""
        rows, values = flattened([link.reads for link in self._single.values()])
        positions = [block.positions.repeat(block.reads.shape[1]) for block in self._alike]
        return (
            np.concatenate([np.fromiter(self._single, int)[rows], *positions]),
            np.concatenate([np.fromiter(values, int), *(block.reads.ravel() for block in self._alike)]),
        )

    @cached_property
    def _all(self) -> list[Link]:
        links = dict(self._single)
        for block in self._alike:
            links.update(zip(block.positions.tolist(), block.each(), strict=True))
        return [links[position] for position in range(len(links))]


def reaction_link(resolver: Resolver, reaction: Reaction, steps: list[Change]) -> Link:
    """`steps` are its `changes`."""
    name, law, index = reaction.name, reaction.rate or reaction.propensity or reaction.weight, resolver.index
    reads = {index[species] for species, _ in reaction.reactants if reaction.propensity is None}
    kind = "lifetime" if law is None else "immediate" if reaction.weight else "propensity"
    if isinstance(law, Callback):
        reads.update(resolver.callback_reads(reaction, law)[0].values())
    elif law is not None:
        resolved = resolver.expression(law, f"reaction {name!r}", "age")
        reads.update(resolver.read_by(resolved))
        reads.update([index[OPENING]] if kind == "immediate" and reads_time(resolved) else ())
        kind = "age" if resolver.has_ages and any(node.op == "age" for node in walk(resolved)) else kind
    if reaction.priority:
        reads.update(resolver.read_by(resolver.expression(reaction.priority, f"reaction {name!r}")))
    volume = reaction.rate and resolver.volume_of(reaction)
    if volume and sum(n for _, n in reaction.reactants) != 1:
        reads.update(resolver.read_by(volume))
    written = [species for step in steps for species in step]
    if reaction.outcomes or reaction.assign:
        further = [*reaction.assign, *(term for products, _ in reaction.outcomes for term in products)]
        written += [index[x] for x, _ in further if x in index]
        written += [total for x, _ in further for total in resolver.totals.get(index.get(x, -1), ())]
    return Link(name, kind, tuple(reads), tuple(written))


def trigger_link(resolver: Resolver, trigger: Trigger) -> Link:
    reads = resolver.read_by(resolver.expression(trigger.condition, f"trigger {trigger.name!r}"))
    written = [resolver.index[x] for x, _ in trigger.assign if x in resolver.index]
    return Link(trigger.name, "trigger", tuple(reads), tuple(written))


def flow_link(flow: Flow) -> Link:
    return Link(flow.name, "flow", tuple(flow.reads), flow.variables)


def value_graph(values: int, links: Sequence[Link]) -> "nx.DiGraph":
    """Edges from each value to its readers, and from those to the values that they change.

    A count's or parameter's node is its index. A link's is its name, and has its `kind`.
    """
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(range(values))
    graph.add_nodes_from([(link.name, {"kind": link.kind}) for link in links])
    graph.add_edges_from([(value, link.name) for link in links for value in link.reads])
    graph.add_edges_from([(link.name, value) for link in links for value in link.changes])
    return graph


def reaction_graph(resolver: Resolver) -> "nx.DiGraph":
    reactions, names = resolver.parts.reactions, list(resolver.index)
    links = [reaction_link(resolver, each, changes(resolver, each)) for each in reactions.values()]
    through = value_graph(len(names), links)
    moved: dict[int, list[int]] = {}  # The variables whose course each value can change.
    for flow in flows_of(resolver):
        for value in (*flow.reads, *flow.variables):
            moved.setdefault(value, []).extend(flow.variables)
    graph = type(through)()
    graph.add_nodes_from(reactions)
    for source in reactions:
        carriers: dict[str, list[str]] = {}
        changed = list(through.successors(source))
        for species in dict.fromkeys([*changed, *(x for value in changed for x in moved.get(value, ()))]):
            for target in through.successors(species):
                if through.nodes[target]["kind"] != "lifetime":
                    carriers.setdefault(target, []).append(names[species])
        graph.add_edges_from((source, target, {"species": via}) for target, via in carriers.items())
    return graph
