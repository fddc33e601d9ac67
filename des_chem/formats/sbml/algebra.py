"""What can be told about a kinetic law without running it: its factors, and the range of its values."""

import math
from collections.abc import Container, Iterable, Mapping
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from des_chem.expressions.functions import to_primitive
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import ONE, Expr, apply, name, number, rewrite
from des_chem.model.parts import Trigger


class Range(NamedTuple):
    low: float
    high: float

    def holds_zero(self) -> bool:
        return self.low <= 0 <= self.high


_TINY = math.ulp(0)
_ANY, _POSITIVE = Range(-math.inf, math.inf), Range(_TINY, math.inf)
_NOT_NEGATIVE, _NOTHING = Range(0, math.inf), Range(0, 0)
_FIXED_RANGES = {
    **dict.fromkeys(("lt", "le", "gt", "ge", "eq", "ne", "and", "or", "not", "xor"), Range(0, 1)),
    **dict.fromkeys(("sin", "cos"), Range(-1, 1)),
    **dict.fromkeys(("time", "acos", "acosh"), _NOT_NEGATIVE),
    **dict.fromkeys(("cosh", "factorial"), Range(1, math.inf)),
}
_INCREASING = ("floor", "ceil", "exp", "sinh", "tanh", "atan", "asinh")
_INCREASING_FROM_ZERO = ("sqrt", "log", "log2", "log10")
# The highest power that is written out as a product.
_MOST_REPEATS = 20


class Algebra:
    """Reasons about the expressions of one model.

    A run may override any parameter, so only the sign of a constant is relied on, and not its size. A
    variable is a function of time. It may be negative if its flow or an event could take it there.

    Args:
        species: The names that hold counts.
        observables: The formula that each other name stands for.
        starts: The value of each species, parameter and variable at the start.
        triggers: What may assign to parameters and variables.
        derivatives: That of each variable.
        sizes: The names that change with variables, but have no meaning unless they are above 0.
    """

    def __init__(
        self,
        species: Container[str],
        observables: Mapping[str, Expr],
        starts: Mapping[str, float],
        triggers: Iterable[Trigger],
        derivatives: Mapping[str, Expr],
        sizes: Container[str] = (),
    ) -> None:
        self.species = species
        self.observables = observables
        self.starts = starts
        self.variables = frozenset(derivatives)
        self._sizes = sizes
        self._reads: dict[Expr, frozenset[str]] = {}
        self._values: dict[Expr, Expr] = {}
        self._ranges: dict[tuple[str, Range] | None, dict[Expr, Range]] = {}
        # A value turns negative by an assignment, or by its derivative where it is 0.
        ways: list[tuple[str, Expr, tuple[str, Range] | None]] = [
            (own, value, None) for trigger in triggers for own, value in trigger.assign if own not in species
        ]
        ways += [(own, derivative, (own, _NOTHING)) for own, derivative in derivatives.items()]
        self._changing = {own: _NOT_NEGATIVE if starts[own] >= 0 else _ANY for own, *_ in ways}
        while turned := [
            own
            for own, value, given in ways
            if self._changing[own] != _ANY and self.range(value, given).low < 0
        ]:
            self._changing |= dict.fromkeys(turned, _ANY)
            self._ranges.clear()

    def meaning(self, node: Expr) -> Expr:
        while node.op == "name" and node.value in self.observables:
            node = self.observables[node.value]
        return node

    def reads(self, node: Expr) -> frozenset[str]:
        """The names that `node` reads, directly or through observables. The time is the empty name."""
        if node not in self._reads:
            parts = [self.observables[node.value]] if node.value in self.observables else node.args
            own = {node.value or ""} if node.op in ("name", "time") else set()
            own |= {""} if node.value in self.variables else set()
            self._reads[node] = frozenset(own).union(*map(self.reads, parts))
        return self._reads[node]

    def counts_in(self, node: Expr) -> list[str]:
        return sorted(own for own in self.reads(node) if own in self.species)

    def reads_time(self, node: Expr) -> bool:
        return "" in self.reads(node)

    def reads_variable(self, node: Expr) -> bool:
        return bool(self.variables) and not self.variables.isdisjoint(self.reads(node))

    def is_constant(self, node: Expr) -> bool:
        return not any(not own or own in self.species or own in self._changing for own in self.reads(node))

    def value(self, node: Expr, counts: Mapping[str, float] | None = None) -> float:
        """The value of `node` at the start, or with these `counts` in place of the first ones."""
        done = {name(own): number(n) for own, n in counts.items()} if counts else self._values

        def evaluated(part: Expr) -> Expr:
            if part.op != "name":
                return folded(part)
            if part.value in self.observables:
                return rewrite(self.observables[part.value], evaluated, done)
            return number(self.starts[part.value])

        return rewrite(node, evaluated, done).value

    def factors(self, written: Expr) -> tuple[list[Expr], list[Expr]]:
        """What `written` multiplies, and what it divides by, with whole powers of counts written out."""
        node = written if self.is_constant(written) or written.value in self._sizes else self.meaning(written)
        if node.op in ("mul", "div"):
            above, below = [], []
            for place, arg in enumerate(node.args):
                upper, lower = self.factors(arg)[:: -1 if node.op == "div" and place else 1]
                above += upper
                below += lower
            return above, below
        if node.op == "pow" and node.args[1].op == "number" and not self.is_constant(node):
            power = node.args[1].value
            if power.is_integer() and 0 < abs(power) <= _MOST_REPEATS:
                upper, lower = self.factors(node.args[0])[:: 1 if power > 0 else -1]
                if len(upper + lower) <= _MOST_REPEATS:
                    return upper * int(abs(power)), lower * int(abs(power))
        if node.op == "neg":
            above, below = self.factors(node.args[0])
            return [number(-1), *above], below
        return [written] * (written != ONE), []

    def common_factors(self, terms: Iterable[Expr]) -> tuple[list[Expr], list[Expr]]:
        """The factors that all `terms` share, and what is left of each."""
        parts = [self.factors(term) for term in terms]
        shared = []
        for factor in list(parts[0][0]):
            if all(factor in above for above, _ in parts):
                shared.append(factor)
                for above, _ in parts:
                    above.remove(factor)
        return shared, [quotient(*part) for part in parts]

    def vanishes(self, node: Expr, species: str, below: int) -> bool:
        """Whether `node` is 0 at each count of `species` that is less than `below`."""
        if below == 1 and node.op == "mul" and name(species) in node.args:
            return True
        cases = [Range(n, n) for n in range(below)] if below <= 100 else [Range(0, below - 1)]
        return all(self.range(node, (species, case)) == _NOTHING for case in cases)

    def may_be_negative(self, node: Expr) -> bool:
        if self.range(node).low >= 0:
            return False
        # X·(X − 1) is not negative at any whole X, which shows once some counts are taken apart.
        return not any(
            all(self.range(node, (species, case)).low >= 0 for case in self._cases(node, species))
            for species in self.counts_in(node)
            if self._mentions(node, species) > 1
        )

    def _cases(self, node: Expr, species: str) -> list[Range]:
        """All counts, with the small ones apart and those at which a linear factor of `node` changes sign."""
        cuts = set(range(min(_MOST_REPEATS, node.size) + 1))
        for factor in self.factors(node)[0]:
            if self.reads(factor) == {species}:
                none, one = (self.value(factor, {species: count}) for count in (0, 1))
                if none != one and 0 < (root := none / (none - one)) < 2**53:
                    cuts.update((round(root), round(root) + 1))
        return [Range(low, after - 1) for low, after in pairwise([*sorted(cuts), math.inf])][::-1]

    def _mentions(self, node: Expr, species: str) -> int:
        """How often `node` reads `species`, counted up to 2."""
        node, total = self.meaning(node), 0
        for arg in node.args:
            if species in self.reads(arg) and (total := total + self._mentions(arg, species)) > 1:
                return 2
        return total + (node.value == species)

    def range(self, node: Expr, given: tuple[str, Range] | None = None) -> Range:
        """Bounds on `node` wherever it is defined, if one count or variable lies in the `given` range."""
        if node.value in self._sizes:
            return _POSITIVE
        if given and given[0] not in self.reads(node):
            given = None
        known = self._ranges.setdefault(given, {})
        if node not in known:
            low, high = self._range(self.meaning(node), given)
            known[node] = Range(low, high) if low <= high else _ANY
        return known[node]

    def _range(self, node: Expr, given: tuple[str, Range] | None) -> Range:
        if self.is_constant(node):
            value = self.value(node)
            if not self.reads(node):
                return Range(value, value)
            return _POSITIVE if value > 0 else _NOT_NEGATIVE if value == 0 else Range(-math.inf, -_TINY)
        if node.op == "name":
            return given[1] if given else self._changing.get(node.value, _NOT_NEGATIVE)
        if node.op in _FIXED_RANGES:
            return _FIXED_RANGES[node.op]
        args = [self.range(arg, given) for arg in node.args]
        if node.op == "add":
            total = Range(sum(arg.low for arg in args), sum(arg.high for arg in args))
            if total.low < 0 and self._is_positive_part(node):
                return _NOT_NEGATIVE
            shared, rest = self.common_factors(node.args) if total.low < 0 else ([], [])
            return self.range(apply("mul", *shared, apply("add", *rest)), given) if shared else total
        if node.op == "div":
            above, below = node.args[0], self.meaning(node.args[1])
            is_share = below.op == "add" and above in below.args and args[0] != _NOTHING
            if is_share and all(self.range(term, given).low >= 0 for term in below.args):
                return Range(0, 1)
            return _times(args[0], _inverse(args[1]))
        return _applied(node.op, args)

    def _is_positive_part(self, total: Expr) -> bool:
        """Whether a sum is |x| + x or |x| − x, as files without `max` write it."""
        for place, term in enumerate(total.args):
            rest = apply("add", *total.args[:place], *total.args[place + 1 :])
            if term.op == "abs" and rest in (term.args[0], apply("neg", term.args[0])):
                return True
        return False


def quotient(above: Iterable[Expr], below: Iterable[Expr]) -> Expr:
    product, divisor = apply("mul", *above), apply("mul", *below)
    return product if divisor == ONE else apply("div", product, divisor)


def rounded(value: Expr) -> Expr:
    return apply("floor", apply("add", value, number(0.5)))


def combined(op: str, tests: list[Expr]) -> Expr:
    """The "and" or the "or" of one test or more."""
    return apply(op, *tests) if len(tests) > 1 else tests[0]


def folded(node: Expr) -> Expr:
    """The number that `node`, whose operands are numbers, comes to at time 0."""
    return node if node.op == "number" else number(evaluator(to_primitive(node))([0.0]))


def _applied(op: str, args: list[Range]) -> Range:
    first = args[0]
    if op == "mul":
        return reduce(_times, args)
    if op == "neg":
        return Range(-first.high, -first.low)
    if op == "abs":
        return Range(max(first.low, -first.high, 0), max(-first.low, first.high))
    if op == "pow":
        return _power(*args)
    if op in ("min", "max"):
        return Range(*map(min if op == "min" else max, zip(*args, strict=True)))
    if op == "piecewise":
        return Range(min(arg.low for arg in args[::2]), max(arg.high for arg in args[::2]))
    if op in _INCREASING or op in _INCREASING_FROM_ZERO:
        low, high = (_at(op, x if op in _INCREASING else max(x, 0)) for x in first)
        return Range(max(low, _TINY) if op == "exp" else low, high)
    if op in ("mod", "rem", "quotient") and all(arg.low >= 0 for arg in args):
        return Range(0, math.inf if op == "quotient" else args[1].high)
    return _ANY


def _at(op: str, *values: float) -> float:
    return folded(Expr(op, tuple(map(number, values)))).value


def _times(a: Range, b: Range) -> Range:
    corners = [(x * y or math.copysign(_TINY, x * y)) if x and y else 0.0 for x in a for y in b]
    return Range(min(corners), max(corners))


def _inverse(a: Range) -> Range:
    if a.low < 0:
        return _applied("neg", [_inverse(_applied("neg", [a]))]) if a.high <= 0 else _ANY
    return Range(max(1 / a.high, _TINY) if a.high else math.inf, 1 / a.low if a.low else math.inf)


def _power(base: Range, exponent: Range) -> Range:
    if base.low < 0:
        if exponent.low != exponent.high or exponent.low % 2 == 1:
            return _ANY
        base = _applied("abs", [base])
    corners = [_at("pow", x, y) for x in base for y in exponent]
    return Range(max(min(corners), _TINY * (base.low > 0)), max(corners))
