"""A net kinetic law as its forward and reverse rates.

Not every minus sign is a reverse rate: k·A·(A − 1) and k·A·(1 − B/K) are one-way laws. A law is
split only if each term that it subtracts is one that the reaction run backwards could have.
"""

from collections.abc import Container, Iterator, Mapping

from des_chem.expressions.functions import to_primitive
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number, rewrite, walk
from des_chem.model.parts import Side

# A sign, and a term that has none of its own.
Term = tuple[int, Expr]

_LEVELS = 4


class NetLaw:
    """The law of one reaction, in a model with these `species` and `observables`."""

    def __init__(
        self, law: Expr, sides: tuple[Side, Side], species: Container[str], observables: Mapping[str, Expr]
    ) -> None:
        self.law = law
        self.reactants, self.products = map(dict, sides)
        self.species = species
        self.observables = observables

    def split(self) -> tuple[Expr, Expr] | None:
        """The forward and the reverse rate, if the law is their difference."""
        if not self.subtracts():
            return None
        for levels in range(_LEVELS, 0, -1):
            terms = self._terms(self.law, levels)
            forward = [term for sign, term in terms if sign > 0]
            reverse = [term for sign, term in terms if sign < 0]
            if forward and reverse and self._are_directions(forward, reverse):
                return apply("add", *forward), apply("add", *reverse)
        return None

    def subtracts(self) -> bool:
        """Whether the law has a factor that is a difference, and that counts could turn negative."""
        return self._is_difference(self.law)

    def is_unmistakable(self) -> bool:
        """Whether a split law turns negative for certain once the reactants run out."""
        return bool(self.reactants.keys() - self.products and self.products.keys() - self.reactants)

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
        while node.op == "name" and node.value in self.observables:
            node = self.observables[node.value]
        return node

    def _names(self, expression: Expr) -> set[str]:
        found: set[str] = set()
        queue = [expression]
        for formula in queue:
            new = {node.value for node in walk(formula) if node.op == "name"} - found
            found |= new
            queue += [self.observables[name] for name in new if name in self.observables]
        return found

    def _is_difference(self, node: Expr) -> bool:
        node = self._meaning(node)
        if node.op == "add" and any(self._is_negative(term) for term in node.args):
            names = self._names(node)
            return any(name in self.species for name in names) and not self._counts_pairs(node, names)
        return any(map(self._is_difference, _signed_parts(node)))

    def _is_negative(self, node: Expr) -> bool:
        node = self._meaning(node)
        if node.op in ("mul", "div"):
            return sum(map(self._is_negative, _signed_parts(node))) % 2 == 1
        if node.op == "neg":
            return not self._is_negative(node.args[0])
        return node.op == "number" and node.value < 0

    def _counts_pairs(self, node: Expr, names: set[str]) -> bool:
        """Whether `node` is like A − 1 in a reaction of several A: zero for too few, then positive."""
        if len(names) != 1:
            return False
        [species] = names
        molecules = max(self.reactants.get(species, 0), self.products.get(species, 0))
        value = evaluator(
            rewrite(node, lambda n: Expr("value", value=0) if n.op == "name" else to_primitive(n))
        )
        if not (value([molecules, 0]) > 0 and value([1e12, 0]) > 0):
            return False
        too_few = range(1, min(molecules, 99))
        return any(abs(value([count, 0])) <= 1e-9 * abs(value([count + 0.5, 0])) for count in too_few)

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
