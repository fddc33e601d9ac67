"""A model's variables, in the sets that must be integrated together."""

from typing import NamedTuple

from des_chem.expressions.tree import Expr, values_read
from des_chem.expressions.variables import PACE, held, variables_read
from des_chem.model.resolve import Resolver


class Flow(NamedTuple):
    """Variables that are joined by what their derivatives read. See `expressions/variables.py`."""

    name: str
    variables: tuple[int, ...]
    derivatives: tuple[Expr, ...]

    @property
    def reads(self) -> set[int]:
        """The values whose change ends a step. An assignment to a variable sets its PACE."""
        read = set().union(*(values_read(held(derivative)) for derivative in self.derivatives))
        return read.difference(self.variables).union(index + PACE for index in self.variables)


def flows_of(resolver: Resolver) -> tuple[Flow, ...]:
    if not resolver.parts.variables:
        return ()
    import networkx as nx

    derivatives = {
        resolver.index[name]: resolver.expression(derivative, f"the derivative of {name}")
        for name, derivative in resolver.parts.derivatives.items()
    }
    graph = nx.Graph({index: variables_read(derivative) for index, derivative in derivatives.items()})
    names = list(resolver.index)
    return tuple(
        Flow(f"flow of {names[members[0]]}", tuple(members), tuple(map(derivatives.__getitem__, members)))
        for members in sorted(map(sorted, nx.connected_components(graph)))
    )
