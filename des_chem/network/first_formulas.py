"""Initial values that are computed by one formula from different numbers, as on each node of a graph."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from des_chem.expressions.arrays import evaluate_exactly
from des_chem.expressions.tree import Expr
from des_chem.network.alike import FEWEST_ALIKE

_MOST_TERMS = 64


class FirstFormula(NamedTuple):
    formula: Expr  # It reads the columns of `operands`, none of which is itself computed.
    indices: np.ndarray
    operands: np.ndarray  # A row for each of `indices`.

    def evaluate(self, values: np.ndarray, overridden: Collection[int]) -> tuple[np.ndarray, np.ndarray]:
        """The indices that are still computed, and their values."""
        kept = ~np.isin(self.indices, list(overridden))
        return self.indices[kept], evaluate_exactly(self.formula, values[self.operands[kept]])

    def reading(self, indices: Collection[int]) -> list[int]:
        return self.indices[np.isin(self.operands, list(indices)).any(axis=1)].tolist()


def first_formulas(computed: dict[int, Expr]) -> list[FirstFormula]:
    """Those that many of `computed` share."""
    alike = defaultdict(list)
    for index, expression in computed.items() if len(computed) >= FEWEST_ALIKE else ():
        if expression.size <= _MOST_TERMS:
            operands: list[int] = []
            shape = _shape(expression, operands)
            if computed.keys().isdisjoint(operands):
                alike[shape].append((index, *operands))
    tables = [np.array(rows) for rows in alike.values() if len(rows) >= FEWEST_ALIKE]
    return [
        FirstFormula(_numbered(computed[rows[0, 0]], count()), rows[:, 0], rows[:, 1:]) for rows in tables
    ]


def _shape(node: Expr, operands: list[int]) -> Any:
    """All of it but the indices that it reads, which go to `operands`. The time is the last value."""
    if node.op in ("value", "time"):
        return operands.append(-1 if node.op == "time" else node.value)
    return node.op, node.value, *[_shape(arg, operands) for arg in node.args]


def _numbered(node: Expr, columns: Iterator[int]) -> Expr:
    if node.op in ("value", "time"):
        return Expr("value", value=next(columns))
    return Expr(node.op, tuple(_numbered(arg, columns) for arg in node.args), node.value)
