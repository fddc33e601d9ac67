"""Propensities, split into the factors that engines treat apart: g(t) · coefficient · counts."""

from collections.abc import Iterator
from typing import NamedTuple

from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number, reads_time, values_read
from des_chem.network.network import MassAction, Propensity

Part = tuple[Expr, bool]  # An expression, and whether it divides.
Term = tuple[int, float]  # A species and an offset: x − offset.


class _Split(NamedTuple):
    curve: Expr | None
    coefficient: Expr
    terms: list[Term]
    rest: list[Part]


class Laws:
    """Splits the laws of one model."""

    def __init__(self, species: int, one: int, negative: set[int]) -> None:
        self._species = species
        self._one = one
        self._negative = negative  # The parameters that are declared negative.
        self._rates: dict[tuple[Expr, Expr | None, int, int], _Split] = {}

    def is_constant(self, node: Expr) -> bool:
        """Whether `node` reads only parameters."""
        return not reads_time(node) and not self.reads_counts(node)

    def reads_counts(self, node: Expr) -> bool:
        return any(value < self._species for value in values_read(node))

    def propensity(self, law: Expr) -> Propensity:
        split = self._split(list(self._factors(law, False)))
        product = self._product(split, split.terms)
        if product is None and split.curve is None:
            return Propensity(law)
        return Propensity(product or _general(split, split.terms, []), split.curve)

    def mass_action(self, rate: Expr, reactants: dict[int, int], volume: Expr | None) -> Propensity:
        """rate · volume^(1 − order) · ∏ C(x_i, ν_i)."""
        order = sum(reactants.values())
        dimers = sum([count == 2 for count in reactants.values()])
        key = (rate, volume, order, dimers)
        if key not in self._rates:
            factors = [*self._factors(rate, False), *[(number(2), True)] * dimers]
            if volume is not None:
                factors += list(self._factors(volume, order > 0)) * abs(order - 1)
            self._rates[key] = self._split(factors)
        split = self._rates[key]
        terms = split.terms + [(x, float(i)) for x, n in reactants.items() if n <= 2 for i in range(n)]
        # Dividing term by term keeps a high order from overflowing.
        higher = [
            apply("div", _term((x, float(i))), number(i + 1))
            for x, n in reactants.items()
            if n > 2
            for i in range(n)
        ]
        product = None if higher else self._product(split, terms)
        if product or not (split.rest and reactants):
            return Propensity(product or _general(split, terms, higher), split.curve)
        # Without its reactants it is 0, even where the rate is then undefined.
        enough = [apply("lt", number(n - 1), Expr("value", value=x)) for x, n in reactants.items()]
        present = apply("and", *enough) if len(enough) > 1 else enough[0]
        return Propensity(apply("piecewise", _general(split, terms, higher), present, ZERO), split.curve)

    def _product(self, split: _Split, terms: list[Term]) -> MassAction | None:
        if split.rest or len(terms) > 2:
            return None
        padding = [(self._one, 0.0)] * (2 - len(terms))
        (first, first_offset), (second, offset) = sorted(terms + padding, key=lambda t: (t[1] != 0, t[0]))
        return None if first_offset else MassAction(split.coefficient, first, second, offset)

    def _factors(self, node: Expr, divides: bool) -> Iterator[Part]:
        if node.op in ("mul", "div") and (not divides or reads_time(node)):
            for place, arg in enumerate(node.args):
                yield from self._factors(arg, divides != (node.op == "div" and place == 1))
        elif node.op == "pow" and node.args[1] == number(2) and not divides and self._as_term(node.args[0]):
            yield from [(node.args[0], False)] * 2
        else:
            yield node, divides

    def _as_term(self, node: Expr) -> Term | None:
        offset = 0.0
        if node.op == "add" and len(node.args) == 2 and node.args[1].op == "number":
            node, offset = node.args[0], -node.args[1].value
        return (node.value, offset) if node.op == "value" and node.value < self._species else None

    def _split(self, factors: list[Part]) -> _Split:
        timed = any(reads_time(node) for node, _ in factors)
        present = {self._as_term(node) for node, divides in factors if not divides}
        curve, constant, terms, rest = [], [], [], []
        for node, divides in factors:
            term = None if divides else self._as_term(node)
            # Engines check the signs of g and h apart, so whatever may be negative stays with g.
            falling = term is not None and term[1] == 1 and (term[0], 0.0) in present
            if timed and (reads_time(node) or not (falling or self._never_negative(node))):
                curve.append((node, divides))
            elif term is not None:
                terms.append(term)
            elif self.is_constant(node):
                constant.append((node, divides))
            else:
                rest.append((node, divides))
        return _Split(_multiply(curve) if curve else None, _multiply(constant), terms, rest)

    def _never_negative(self, node: Expr) -> bool:
        if node.op in ("number", "value"):
            return node.value >= 0 if node.op == "number" else node.value not in self._negative
        if node.op in ("add", "mul", "div", "min", "max"):
            return all(map(self._never_negative, node.args))
        if node.op == "pow":
            return self._never_negative(node.args[0])
        return node.op in ("exp", "sqrt", "abs", "lt", "le", "eq", "and", "or", "not")


def _term(term: Term) -> Expr:
    count = Expr("value", value=term[0])
    return apply("add", count, number(-term[1])) if term[1] else count


def _multiply(factors: list[Part]) -> Expr:
    product = apply("mul", *[node for node, divides in factors if not divides and node != ONE])
    divisors = [node for node, divides in factors if divides]
    return apply("div", product, apply("mul", *divisors)) if divisors else product


def _general(split: _Split, terms: list[Term], higher: list[Expr]) -> Expr:
    return _multiply(
        [(node, False) for node in (split.coefficient, *map(_term, terms), *higher)] + split.rest
    )
