"""From the dependency graph to what each change of a value must update."""

from collections.abc import Iterable

from des_chem.network.groups import placements
from des_chem.network.network import Dependents, Network, values_behind


def dependents(network: Network) -> list[Dependents]:
    """For each value, its successors in the graph. A channel hears of a shared factor through its group."""
    graph, placed = network.graph, network.derive(placements)
    position = {name: k for k, name in enumerate(link.name for link in network.links)}
    first_flow = len(network.channels) + len(network.triggers)
    population_of = {k: n for n, population in enumerate(network.populations) for k in population.channels}
    immediate = {each.channel: n for n, each in enumerate(network.immediates)}
    read_by_group = [values_behind(group.speed) for group in network.groups]
    found = []
    for value in range(len(network.index)):
        channels, populations, triggers, groups, immediates, flows = [], set(), [], set(), [], []
        for k in map(position.__getitem__, graph.successors(value)):
            if k >= first_flow:
                flows.append(k - first_flow)
            elif k >= len(network.channels):
                triggers.append(k - len(network.channels))
            elif k in immediate:
                immediates.append(immediate[k])
            elif k in population_of:
                populations.add(population_of[k])
            else:
                group, factor = placed[k]
                if group is None or value in values_behind(factor):
                    channels.append(k)
                if group is not None and value in read_by_group[group]:
                    groups.add(group)
        kinds = channels, populations, triggers, sorted(groups), immediates, flows
        found.append(Dependents(*map(tuple, kinds)))
    return found


def affected(network: Network, values: Iterable[int]) -> Dependents:
    """The dependents of all the `values`, each once and in order."""
    by_value = network.derive(dependents)
    lists = zip(Dependents(), *[by_value[value] for value in values], strict=True)
    return Dependents(*[tuple(sorted(set().union(*kind))) for kind in lists])
