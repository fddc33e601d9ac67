"""Finds the counts that renew themselves, as the infected do, or prey.

Such a count can fall by many decades and come back, at a time that depends on how far it fell. So no error
in it is too small to matter.
"""

from collections.abc import Set

import networkx as nx

from des_chem.engines.mean_field.rate_equations import RateEquations
from des_chem.expressions.tree import ZERO, Expr, values_read

_MOST_TERMS = 2000


def renewing_rows(equations: RateEquations) -> list[int]:
    """Those of the counts that multiply along a cycle, and that nothing makes once they are all gone."""
    if len(equations.terms) > _MOST_TERMS:
        return []
    position, size = equations.position, len(equations.position)
    exits = {
        way.forcing: position[store.content] for store in equations.stores.values() for way in store.exits
    }
    row_of = position | exits

    def vanishes(node: Expr, absent: Set[int]) -> bool:
        if not node.args:
            return node == ZERO or (node.op == "value" and row_of.get(node.value) in absent)
        if node.op == "mul":
            return any(vanishes(arg, absent) for arg in node.args)
        if node.op in ("add", "max", "min", "piecewise"):
            return all(vanishes(arg, absent) for arg in node.args[:: 2 if node.op == "piecewise" else 1])
        return node.op in ("div", "neg") and vanishes(node.args[0], absent)

    steps: dict[int, dict[int, float]] = {}
    for row, term, weight in equations.entries:
        if row < size and weight:
            steps.setdefault(term, {})[row] = weight
    changes = [(equations.terms[term].flux, step) for term, step in steps.items()]
    rows = set(range(size)) - {position[index] for index in equations.network.variables}
    rows -= {row for flux, step in changes for row in step if step[row] < 0 and not vanishes(flux, {row})}
    while fed := {row for flux, step in changes if not vanishes(flux, rows) for row in rows & step.keys()}:
        rows -= fed

    graph, gains = nx.DiGraph(), []
    for flux, step in changes:
        reads = values_read(flux)
        is_burst = sum(step.values()) > (
            1 if reads.isdisjoint(exits) else 0
        )  # More than a complex that splits.
        for parent in rows & set(map(row_of.get, reads)):
            edges = [(parent, child) for child in rows & step.keys() if step[child] > 0]
            graph.add_edges_from(edges)
            gains += edges if is_burst or step.get(parent, 0) >= 0 else []
    cycles = [part for part in nx.strongly_connected_components(graph) if any(map(part.issuperset, gains))]
    return sorted(set().union(*cycles))
