"""Which reaction can change which propensity.

The graph is kept as reaction → value → reaction, whose size is that of the model. The form
reaction → reaction can be a thousand times larger, so it is built only on request.
"""

from functools import cache
from typing import TYPE_CHECKING

from des_chem.expressions.tree import values_read
from des_chem.model.parts import Callback, Reaction
from des_chem.model.resolve import Resolver

if TYPE_CHECKING:
    import networkx as nx

Change = dict[int, int]


def changes(resolver: Resolver, reaction: Reaction) -> list[Change]:
    """The net change of counts at initiation, and then at each completion."""
    reactants = resolver.side(reaction.reactants, reaction.name)
    products = resolver.side(reaction.products, reaction.name)
    if reaction.delay is None:
        later = [resolver.side(stage.releases, reaction.name) for stage in reaction.stages]
        return [_difference(products, reactants, *later), *later]
    if reaction.consume == "completion":
        return [{}, _difference(products, reactants)]
    return [_difference({}, reactants), products]


def _difference(gained: Change, *lost: Change) -> Change:
    for molecules in lost:
        for species, count in molecules.items():
            gained[species] = gained.get(species, 0) - count
    return {species: count for species, count in gained.items() if count}


def value_graph(resolver: Resolver, changed: list[list[Change]]) -> "nx.DiGraph":
    """Edges from each reaction to the species that it changes, and from each value to its readers.

    A reaction's node is its name, and a count's or parameter's node is its index.
    """
    import networkx as nx

    read_by = cache(values_read)
    edges: list[tuple[str | int, str | int]] = []
    for reaction, steps in zip(resolver.parts.reactions.values(), changed, strict=True):
        name, law = reaction.name, reaction.rate or reaction.propensity
        reads: set[int] = set()
        if isinstance(law, Callback):
            reads.update(resolver.callback_reads(reaction, law)[0].values())
        elif law is not None:
            reads.update(read_by(resolver.expression(law, f"reaction {name!r}")))
        if reaction.rate is not None:
            reads.update([resolver.index[species] for species, _ in reaction.reactants])
            if (volume := resolver.volume_of(reaction)) and sum(n for _, n in reaction.reactants) != 1:
                reads.update(read_by(volume))
        edges += [(value, name) for value in reads]
        edges += [(name, species) for step in steps for species in step]
    graph = nx.DiGraph()
    graph.add_nodes_from([*resolver.index.values(), *resolver.parts.reactions])
    graph.add_edges_from(edges)
    return graph


def reaction_graph(resolver: Resolver) -> "nx.DiGraph":
    reactions, names = resolver.parts.reactions, list(resolver.index)
    through = value_graph(resolver, [changes(resolver, reaction) for reaction in reactions.values()])
    graph = type(through)()
    graph.add_nodes_from(reactions)
    for source in reactions:
        carriers: dict[str, list[str]] = {}
        for species in through.successors(source):
            for target in through.successors(species):
                carriers.setdefault(target, []).append(names[species])
        graph.add_edges_from((source, target, {"species": via}) for target, via in carriers.items())
    return graph
