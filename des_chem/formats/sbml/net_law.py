"""A net kinetic law as its forward and reverse rates.

Not every minus sign is a reverse rate: k·A·(A − 1) and k·A·(1 − B/K) are one-way laws. A law is
split only if each term that it subtracts is one that the reaction run backwards could have.
"""

from collections import Counter
from collections.abc import Container, Iterator

from des_chem.expressions.tree import ONE, ZERO, Expr, apply, name, number
from des_chem.formats.sbml.algebra import Algebra
from des_chem.model.arguments import nearest_count
from des_chem.model.parts import Side

# A sign, and a term that has none of its own.
Term = tuple[int, Expr]

_LEVELS = 4


class NetLaw:
    """The law of one reaction.

    Args:
        law: The law, in the file's units.
        sides: The reactants and the products.
        boundary: The boundary species on each side.
        algebra: That of the model.
        scale: The factors that turn counts into the file's units.
        rounds: Whether the counts are rounded amounts, so that no capacity need be whole.
    """

    def __init__(
        self,
        law: Expr,
        sides: tuple[Side, Side],
        boundary: tuple[Side, Side],
        algebra: Algebra,
        scale: Container[Expr],
        rounds: bool,
    ) -> None:
        self.law = law
        self.sides = sides
        self.reactants, self.products = map(dict, sides)
        self.algebra = algebra
        self.scale = scale
        self.rounds = rounds
        # One that the law does not read only marks a source or a sink.
        self.boundary = [{own: n for own, n in side if own in algebra.reads(law)} for side in boundary]
        # The names and the sums that are not looked into.
        self._closed: set[Expr] = set()
        self._every_sum = False

    def split(self, reversible: bool) -> tuple[Expr, Expr] | None:
        """The forward and the reverse rate, if the law is their difference."""
        if not self.algebra.may_be_negative(self.law):
            return None
        capacities = set(self._capacities(self.law, False))
        if reversible or self._is_unmistakable():
            self._closed = capacities
            if rates := self._directions():
                return rates
            if capacities and not self.capacity():
                self._closed = set()
                if rates := self._directions():
                    return rates
        if not any(self.boundary):
            return None
        floating = self.reactants, self.products
        self.reactants, self.products = self.boundary[0] | floating[0], self.boundary[1] | floating[1]
        self._closed = capacities | {name(own) for side in self.boundary for own in side}
        rates = self._directions() if reversible or self._is_unmistakable() else None
        self.reactants, self.products = floating
        return rates

    def split_anyhow(self) -> tuple[Expr, Expr] | None:
        """What the law adds and what it subtracts, whether or not that looks like a reverse rate."""
        self._closed = set()
        forward, reverse = self._signed(_LEVELS)
        if not (forward and reverse):
            forward, reverse = self._signed(_LEVELS, every_sum=True)
        return (apply("add", *forward), apply("add", *reverse)) if forward and reverse else None

    def capacity(self) -> Expr | None:
        """A free capacity in the law, such as N − X, that the reaction fills."""
        return next(self._capacities(self.law, False, forward_only=True), None)

    def _directions(self) -> tuple[Expr, Expr] | None:
        for levels in range(_LEVELS, 0, -1):
            forward, reverse = self._signed(levels)
            if forward and reverse and self._are_directions(forward, reverse):
                return apply("add", *forward), apply("add", *reverse)
        return None

    def _signed(self, levels: int, every_sum: bool = False) -> tuple[list[Expr], list[Expr]]:
        self._every_sum = every_sum
        terms = self._terms(self.law, levels) if self._is_difference(self.law) else []
        return [term for sign, term in terms if sign > 0], [term for sign, term in terms if sign < 0]

    def _is_unmistakable(self) -> bool:
        """Whether a split law turns negative for certain once the reactants run out."""
        return bool(self.reactants.keys() - self.products and self.products.keys() - self.reactants)

    def _capacities(self, written: Expr, has_rate: bool, forward_only: bool = False) -> Iterator[Expr]:
        node = self.algebra.meaning(written)
        if node.op == "add" and self._is_capacity(node, has_rate, forward_only):
            yield node
            return
        for part in _signed_parts(node):
            others = [arg for arg in node.args if arg is not part] if node.op in ("mul", "div") else []
            rated = has_rate or any(arg not in self.scale and arg != number(-1) for arg in others)
            yield from self._capacities(part, rated, forward_only)

    def _is_capacity(self, node: Expr, has_rate: bool, forward_only: bool) -> bool:
        """Whether `node` is like N − X or 1 − X/N, and not like k1 − k2·X, whose terms each have a rate."""
        algebra = self.algebra
        shared, rest = algebra.common_factors(node.args)
        room = [term for term in rest if not self._is_negative(term)]
        taken = [term for term in rest if self._is_negative(term)]
        change = Counter(dict(self.sides[1]))
        change.subtract(dict(self.sides[0]))
        involved = {*change, *self.boundary[0], *self.boundary[1]}
        if not room or any(algebra.reads(term) & involved for term in room):
            return False
        fillers, plain = [], True
        for term in taken:
            above, below = algebra.factors(term)
            varying = [factor for factor in above if algebra.reads(factor) & involved]
            if len(varying) > 1 or any(algebra.reads(factor) & involved for factor in below):
                return False
            for factor in varying:
                inner = algebra.meaning(factor)
                if inner.op not in ("name", "add") or any(map(self._is_negative, inner.args)):
                    return False
                filled = [own for own in algebra.counts_in(inner) if change[own]]
                fillers += [own for own in filled if change[own] > 0 or not forward_only]
                weights = [other for other in above + below if other != factor and other not in self.scale]
                # A whole weight is a number of sites that one molecule takes, as in N − 2·X.
                plain = plain and all(w.op == "number" and w.value.is_integer() for w in weights)
        has_rate = has_rate or any(factor not in self.scale for factor in shared)
        is_fraction = room == [ONE]
        if not fillers or not ((plain or is_fraction) if has_rate else (plain and is_fraction)):
            return False
        free = apply("add", *rest)
        if algebra.reads_variable(free):  # One that flows is whole only by chance.
            return True
        empty, far = (algebra.value(free, {fillers[0]: count}) for count in (0, 2.0**60))
        return self.rounds or (empty > far and nearest_count(abs(2.0**60 * empty / (empty - far))) >= 0)

    def _are_directions(self, forward: list[Expr], reverse: list[Expr]) -> bool:
        used = self.reactants.keys() - self.products
        made = [species for species, count in self.products.items() if count > self.reactants.get(species, 0)]
        least = {species: min(self._order(term, species) for term in forward) for species in made}
        for term in reverse:
            if any(self._order(term, species) > 0 for species in used):
                return False
            if made and not any(0 < self._order(term, species) >= least[species] for species in made):
                return False
        return not used or all(any(self._order(term, species) > 0 for species in used) for term in forward)

    def _meaning(self, node: Expr) -> Expr:
        while node.op == "name" and node.value in self.algebra.observables and node not in self._closed:
            node = self.algebra.observables[node.value]
        return node

    def _is_difference(self, node: Expr) -> bool:
        """Whether `node` has a factor that is a difference, and that counts could turn negative."""
        node = self._meaning(node)
        if node in self._closed:
            return False
        if node.op == "add" and any(self._is_negative(term) for term in node.args):
            reads_boundary = any(name(own) in self._closed for own in self.algebra.reads(node))
            varies = self._every_sum or reads_boundary or bool(self.algebra.counts_in(node))
            return varies and not self._counts_pairs(node)
        return any(map(self._is_difference, _signed_parts(node)))

    def _is_negative(self, node: Expr) -> bool:
        node = self._meaning(node)
        if node.op in ("mul", "div"):
            return sum(map(self._is_negative, _signed_parts(node))) % 2 == 1
        if node.op == "neg":
            return not self._is_negative(node.args[0])
        return node.op == "number" and node.value < 0

    def _counts_pairs(self, node: Expr) -> bool:
        """Whether `node` is like A − 1 in a reaction of several A: zero for too few, then positive."""
        counts = self.algebra.counts_in(node)
        if len(counts) != 1 or any(o not in counts and name(o) not in self.scale for o in self._leaves(node)):
            return False
        [species] = counts
        molecules = max(self.reactants.get(species, 0), self.products.get(species, 0))

        def value(count: float) -> float:
            return self.algebra.value(node, {species: count})

        if not (value(molecules) > 0 and value(1e12) > 0):
            return False
        too_few = range(1, min(molecules, 99))
        return any(abs(value(count)) <= 1e-9 * abs(value(count + 0.5)) for count in too_few)

    def _leaves(self, node: Expr) -> set[str]:
        return {own for own in self.algebra.reads(node) if own and own not in self.algebra.observables}

    def _terms(self, written: Expr, levels: int) -> list[Term]:
        """`written` as a signed sum, with up to `levels` of nested sums multiplied out."""
        node = self._meaning(written)
        if node.op == "number":
            return [(-1 if node.value < 0 else 1, number(abs(node.value)))]
        if node.op == "neg":
            return [(-sign, term) for sign, term in self._terms(node.args[0], levels)]
        opens = levels > 0 and self._is_difference(node)
        if not opens and not self._is_negative(node):
            return [(1, written)]
        if node.op == "add":
            return [term for arg in node.args for term in self._terms(arg, levels - 1)]
        if node.op == "div":
            return [
                (sign, apply("div", term, node.args[1])) for sign, term in self._terms(node.args[0], levels)
            ]
        if node.op == "piecewise":
            return list(self._pieces(node, levels))
        if sum(map(self._is_difference, node.args)) > 1:
            levels = 0
        products: list[Term] = [(1, ONE)]
        for factor in node.args:
            products = [
                (sign * other, term if product == ONE else apply("mul", product, term))
                for sign, product in products
                for other, term in self._terms(factor, levels)
            ]
        return products

    def _pieces(self, node: Expr, levels: int) -> Iterator[Term]:
        blank = [arg if index % 2 else ZERO for index, arg in enumerate(node.args)]
        for index in range(0, len(node.args), 2):
            for sign, term in self._terms(node.args[index], levels):
                if term != ZERO:
                    yield sign, Expr("piecewise", (*blank[:index], term, *blank[index + 1 :]))

    def _order(self, node: Expr, species: str) -> float:
        """The power of `species` with which `node` vanishes as that species runs out."""
        node = self._meaning(node)
        if node.op == "name":
            return float(node.value == species)
        if node.op == "mul":
            return sum(self._order(factor, species) for factor in node.args)
        if node.op == "div":
            return self._order(node.args[0], species) - self._order(node.args[1], species)
        if node.op == "pow":
            base, exponent = node.args
            return self._order(base, species) * (exponent.value if exponent.op == "number" else 1)
        if node.op in ("add", "max", "piecewise"):
            values = node.args[::2] if node.op == "piecewise" else node.args
            return min((self._order(value, species) for value in values if value != ZERO), default=0)
        if node.op in ("neg", "abs", "sqrt", "tanh", "min"):
            return max(self._order(arg, species) for arg in node.args)
        return 0


def _signed_parts(node: Expr) -> tuple[Expr, ...]:
    """The operands whose sign carries over to `node`."""
    if node.op in ("add", "mul", "neg"):
        return node.args
    if node.op == "piecewise":
        return node.args[::2]
    return node.args[:1] if node.op == "div" else ()
