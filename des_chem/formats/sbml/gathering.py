"""Expressions rearranged so that variables appear in them as seldom as they can.

In a growing compartment, A/V − B/V is 0 for as long as A = B, but no bound on its two terms can show that, so
an engine would look for a change of sign for ever. (A − B)/V shows it. And V·k·A/V is plain mass action.
"""

from collections import Counter

from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number
from des_chem.formats.sbml.algebra import Algebra, quotient

_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")


class Gatherer:
    """It leaves alone whatever reads no variable."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self._done: dict[Expr, Expr] = {}

    def gathered(self, written: Expr) -> Expr:
        if not self.algebra.reads_variable(written):
            return written
        if written not in self._done:
            node = self.algebra.meaning(written)
            result = self._at_top(Expr(node.op, tuple(map(self.gathered, node.args)), node.value))
            self._done[written] = written if result == node else result
        return self._done[written]

    def _at_top(self, node: Expr) -> Expr:
        if node.op in ("mul", "div"):
            return self._cancelled(node)
        if node.op not in ("add", "min", "max", *_COMPARISONS):
            return node
        groups: dict[Expr, list[tuple[Expr, Expr]]] = {}
        for arg in node.args:
            flowing, rest = self._apart(arg)
            groups.setdefault(flowing, []).append((arg, rest))
        if node.op == "add":
            if all(len(group) == 1 or flowing == ONE for flowing, group in groups.items()):
                return node
            return apply("add", *(_sum(flowing, group) for flowing, group in groups.items()))
        if len(groups) > 1:
            return node
        [(flowing, group)] = groups.items()
        rests = [rest for _, rest in group]
        if self.algebra.range(flowing).low > 0:
            plain = apply(node.op, *rests)
            return plain if node.op in _COMPARISONS else apply("mul", flowing, plain)
        if node.op in _COMPARISONS:
            return apply(node.op, apply("mul", flowing, apply("add", rests[0], apply("neg", rests[1]))), ZERO)
        return node

    def _cancelled(self, product: Expr) -> Expr:
        algebra = self.algebra
        above, below = map(Counter, algebra.factors(product))
        both = (above & below).items()
        shared = Counter({f: n for f, n in both if algebra.reads_variable(f) and algebra.range(f).low > 0})
        return quotient((above - shared).elements(), (below - shared).elements()) if shared else product

    def _apart(self, term: Expr) -> tuple[Expr, Expr]:
        """The product of the factors of `term` that read variables, and that of the rest."""
        reads, sides = self.algebra.reads_variable, self.algebra.factors(term)
        flowing = quotient(*(sorted(filter(reads, side), key=str) for side in sides))
        above, below = ([factor for factor in side if not reads(factor)] for side in sides)
        if above[:1] == [number(-1)]:
            return flowing, apply("neg", quotient(above[1:], below))
        return flowing, quotient(above, below)


def _sum(flowing: Expr, group: list[tuple[Expr, Expr]]) -> Expr:
    if len(group) == 1 or flowing == ONE:
        return apply("add", *(term for term, _ in group))
    return apply("mul", flowing, apply("add", *(rest for _, rest in group)))
