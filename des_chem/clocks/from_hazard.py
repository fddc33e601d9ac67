"""A clock whose hazard is an expression."""

import numpy as np

from des_chem.clocks.base import Clock
from des_chem.clocks.parameters import AGE, Parameter, bound, closed_by
from des_chem.coercion import scalar
from des_chem.errors import ModelError
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.parser import parse
from des_chem.expressions.tree import TIME, Expr, name, number, reads_time, rewrite, subtract, walk

_GRID = 2.0 ** np.arange(-60, 60, 1 / 16)
_MOST_CROSSINGS = 30  # More than this, of one term, are a pattern that the table finds by itself.


class FromHazard(Clock):
    """Waits that end at the rate `hazard`, an expression in `age`, parameters and tables of the age.

    They keep their own scale. If the hazard has a finite integral, some never end.
    """

    def __init__(self, hazard: str | float | Expr, *, memory: str | None = None) -> None:
        super().__init__(memory=memory)
        if isinstance(given := scalar(hazard), str):
            try:
                given = rewrite(parse(given), lambda node: AGE if node == name("age") else node)
            except ModelError as error:
                raise ModelError(f"FromHazard: {error}") from None
        elif isinstance(given, int | float):
            given = number(given)
        elif isinstance(given, Parameter):
            given = given.expression
        elif not isinstance(given, Expr):
            raise ModelError(
                f"FromHazard was given {hazard!r:.80}. Give an expression in age, as text; or for Python "
                "code, subclass Clock and define hazard(self, age)."
            )
        self.formula: Parameter | Expr | float = Parameter(given)

    def hazard(self, age: np.ndarray) -> np.ndarray:
        return np.broadcast_to(evaluate_arrays(self._closed(), {}, age), np.shape(age))

    @property
    def breakpoints(self) -> list[float]:
        """Where a comparison turns, a sum changes sign or a table has a point. No peak there is missed."""
        terms, found = [], []
        for node in filter(reads_time, walk(self._closed())):
            if node.op == "lookup" and node.args[0] == TIME:
                found += node.value[0]
            elif node.op in ("lt", "le", "add"):
                terms.append(node if node.op == "add" else subtract(*node.args))
        for term in terms:
            found += _crossings(term)
        return sorted(set(found))

    def _closed(self) -> Expr:
        if isinstance(self.formula, Parameter):
            clock = bound(self, closed_by({}, "Use the clock in a model that declares it."))
            assert isinstance(clock, FromHazard)
            return clock._closed()
        return self.formula if isinstance(self.formula, Expr) else number(self.formula)

    def __repr__(self) -> str:
        shown = self.formula.expression if isinstance(self.formula, Parameter) else self.formula
        if isinstance(shown, Expr):
            shown = rewrite(shown, lambda node: AGE if node == TIME and shown is self.formula else node)
        memory = "" if self.memory == "resume" else f", memory={self.memory!r}"
        return f"{type(self).__name__}({str(shown)!r}{memory})"


def _crossings(term: Expr) -> list[float]:
    signs = np.sign(evaluate_arrays(term, {}, _GRID))
    known = np.flatnonzero(abs(signs) == 1)
    turns = np.flatnonzero(np.diff(signs[known]))
    if not 0 < len(turns) <= _MOST_CROSSINGS:
        return []
    low, high, sign = _GRID[known[turns]], _GRID[known[turns + 1]], signs[known[turns], None]
    rows = np.arange(len(turns))
    for _ in range(7):  # Each round gains 8 bits.
        ages = np.linspace(low, high, 257, axis=1)
        past = (np.sign(evaluate_arrays(term, {}, ages)) != sign).argmax(axis=1)
        low, high = ages[rows, past - 1], ages[rows, past]
    return high.tolist()
