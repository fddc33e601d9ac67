"""Makes the equations smooth between restarts of the solver.

Each test of what flows becomes a value that is held until the solver has found where the test turns. A
function of the time alone stays as it is, and is listed as a curve.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import cache, reduce
from typing import NamedTuple

from des_chem.engines.mean_field.limit_laws import LIVE
from des_chem.expressions.tree import ONE, TIME, ZERO, Expr, apply, rewrite, subtract, values_read, walk

_TESTS = ("lt", "le", "eq")


def value(index: int) -> Expr:
    return Expr("value", value=index)


@dataclass
class Level:
    """Two sides that are compared. The values `above` and `below` hold the sign of their difference."""

    owner: str
    gap: Expr
    above: int
    below: int
    is_peak: bool = False  # Whether a narrow peak may lie where the gap is 0.
    is_bound: bool = False  # Whether a trigger or an inequality tests it.


class Stair(NamedTuple):
    """The argument of a floor or a table. The value `step` holds the last whole number or knot below it."""

    owner: str
    gap: Expr
    step: int
    knots: tuple[float, ...] | None


class Thresholds:
    """`new_value` gives an unused index. Of the values that flow, the first `species` are counts."""

    def __init__(self, flowing: Container[int], species: int, new_value: Callable[[], int]) -> None:
        self.levels: dict[tuple[Expr, Expr], Level] = {}
        self.stairs: dict[tuple[Expr, tuple[float, ...] | None], Stair] = {}
        self.least_count, self.least_real = new_value(), new_value()  # The smallest sizes that matter.
        self._flowing, self._species, self._new_value = flowing, species, new_value
        self._done: dict[bool, dict[Expr, Expr]] = {False: {}, True: {}}
        self._owner, self._is_condition = "", False
        self.flows: Callable[[Expr], bool] = cache(self._flows)

    def smooth(self, expression: Expr, owner: str, is_condition: bool = False) -> Expr:
        self._owner, self._is_condition = owner, is_condition
        smooth = rewrite(expression, self._node, self._done[is_condition])
        return self._truth(smooth) if is_condition else smooth

    def level(self, left: Expr, right: Expr, owner: str) -> tuple[Level, bool]:
        """That of left − right, and whether it has them the other way round."""
        if (right, left) in self.levels or (not self.flows(left) and (left, right) not in self.levels):
            return self.level(right, left, owner)[0], True
        if (left, right) not in self.levels:
            gap = left if right == ZERO else subtract(left, right)
            self.levels[left, right] = Level(owner, gap, self._new_value(), self._new_value())
        return self.levels[left, right], False

    def reads_level(self, expression: Expr) -> bool:
        """Whether it has a test between the sides of a level that is known already."""
        tests = (node.args for node in walk(expression) if node.op in _TESTS and node.value != LIVE)
        return bool(self.levels) and any(
            sides in self.levels or sides[::-1] in self.levels for sides in tests
        )

    def is_count(self, node: Expr) -> bool:
        """Whether it is a count that flows, or a sum of such."""
        if node.op == "add":
            return all(map(self.is_count, node.args))
        return node.op == "value" and node.value < self._species and self.flows(node)

    def reads_counts(self, node: Expr) -> bool:
        return any(index < self._species and index in self._flowing for index in values_read(node))

    def size(self, node: Expr) -> Expr:
        """That of the terms in `node`, and so the scale of its error."""
        if not self.flows(node):
            return apply("abs", node)
        if node.op == "value":
            least = self.least_count if node.value < self._species else self.least_real
            return apply("add", apply("abs", node), value(least))
        if node.op in ("add", "mul", "min", "max"):
            return apply(node.op, *map(self.size, node.args))
        if node.op == "div":
            return apply("div", self.size(node.args[0]), apply("abs", node.args[1]))
        if node.op == "piecewise":
            return Expr(node.op, tuple(a if n % 2 else self.size(a) for n, a in enumerate(node.args)))
        return self.size(node.args[0]) if node.op in ("neg", "abs") else apply("abs", node)

    def _flows(self, node: Expr) -> bool:
        return node.value in self._flowing if node.op == "value" else any(map(self.flows, node.args))

    def _node(self, node: Expr) -> Expr:
        if not node.args or not self.flows(node):
            return node
        op, args = node.op, node.args
        if op in _TESTS:
            return node if node.value == LIVE else self._test(op, *map(self._branching, args))
        if op in ("and", "or", "not"):
            return Expr(op, tuple(map(self._truth, args)))
        if op == "piecewise":
            return Expr(op, tuple(self._truth(arg) if n % 2 else arg for n, arg in enumerate(args)))
        # In a rate, the floor of a large count has more steps than are worth finding.
        if op == "lookup" or (op == "floor" and (self._is_condition or not self.reads_counts(node))):
            return self._stair(node)
        if op in ("min", "max") and not self.reads_counts(node):
            return self._branching(node)
        if op in ("exp", "div", "pow", "min", "max"):
            self._note_peaks(node if op in ("min", "max") else args[op == "div"])
        whole_power = op == "pow" and args[1].op == "number" and args[1].value % 1 == 0
        if op in ("pow", "sqrt", "log", "log10", "log2") and not whole_power:
            return Expr(op, (self._not_negative(args[0]), *args[1:]))
        return node

    def _not_negative(self, node: Expr) -> Expr:
        """The solver's errors can take a count just below 0."""
        if node.op in ("add", "mul", "div"):
            return Expr(node.op, tuple(map(self._not_negative, node.args)))
        return apply("max", node, ZERO) if node.op == "value" and self.is_count(node) else node

    def _truth(self, node: Expr) -> Expr:
        is_live = node.op in ("and", "or", "not") or node.value == LIVE
        return apply("not", self._test("eq", node, ZERO)) if self.flows(node) and not is_live else node

    def _test(self, op: str, left: Expr, right: Expr) -> Expr:
        if left == right or not (self.flows(left) or self.flows(right)):
            return apply(op, left, right)
        level, is_turned = self.level(left, right, self._owner)
        level.is_bound |= op != "eq" or self._is_condition
        if op == "eq" and self.is_count(level.gap):
            return subtract(ONE, value(level.above))
        above, below = map(value, (level.below, level.above) if is_turned else (level.above, level.below))
        return below if op == "lt" else subtract(ONE, above if op == "le" else apply("add", above, below))

    def _branching(self, side: Expr) -> Expr:
        """With min and max as tests, since a side that comes to rest on its level would never cross it."""

        def lesser(a: Expr, b: Expr) -> Expr:
            return apply("piecewise", a, self._test("lt", a, b), b)

        def greater(a: Expr, b: Expr) -> Expr:
            return apply("piecewise", b, self._test("lt", a, b), a)

        def branch(node: Expr) -> Expr:
            is_extreme = node.op in ("min", "max") and self.flows(node)
            return reduce(lesser if node.op == "min" else greater, node.args) if is_extreme else node

        return rewrite(side, branch)

    def _stair(self, node: Expr) -> Expr:
        key = node.args[0], node.value[0] if node.op == "lookup" else None
        if key not in self.stairs:
            self.stairs[key] = Stair(self._owner, key[0], self._new_value(), key[1])
        step = value(self.stairs[key].step)
        return step if node.op == "floor" else Expr("lookup", (step,), node.value)

    def _note_peaks(self, inner: Expr) -> None:
        """As in exp(−(V − 5)²) and 1/(1 + (V − 5)²), where the solver must not step over V = 5."""
        for node in walk(inner):
            is_even = node.op == "abs" or (node.op == "pow" and node.args[1].op == "number")
            if (is_even or (node.op == "mul" and len(set(node.args)) < len(node.args))) and self.flows(node):
                for each in walk(node):
                    if each.op == "add" and self.flows(each) and any(map(_is_subtracted, each.args)):
                        self.level(each, ZERO, self._owner)[0].is_peak = True


def _is_subtracted(term: Expr) -> bool:
    return term.op == "neg" or (term.op == "number" and term.value < 0)


def curves_in(expressions: list[Expr], is_fixed: Callable[[int], bool]) -> list[Expr]:
    """The functions of time and fixed values, but for sums and products of others."""

    @cache
    def reads(node: Expr) -> tuple[bool, bool]:
        """Whether it reads the time, and whether it reads a value that is not fixed."""
        if not node.args:
            return node == TIME, node.op == "value" and not is_fixed(node.value)
        timed, varying = zip(*map(reads, node.args), strict=True)
        return any(timed), any(varying)

    found, seen, stack = [], set(), list(expressions)
    while stack:
        if (node := stack.pop()) not in seen and node.args and reads(node)[0]:
            seen.add(node)
            is_product = node.op in ("add", "mul", "neg") or (node.op == "div" and not reads(node.args[1])[0])
            if is_product or reads(node)[1]:
                stack += node.args
            else:
                found.append(node)
    return found
