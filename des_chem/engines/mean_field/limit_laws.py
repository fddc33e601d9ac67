"""A reaction's law at large numbers, where one molecule more or less is nothing."""

import math

from des_chem.errors import ModelError
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, name, number, rewrite, walk
from des_chem.model.parts import Parts, Reaction, Side
from des_chem.model.resolve import Resolver

LIVE = "live"  # Marks a test that only keeps 0/0 away, and so is no threshold.


def no_limit(owner: str, cause: str, remedy: str) -> ModelError:
    return ModelError(f"{owner} has no mean field, since {cause}. {remedy}.")


def rate_constant(reaction: Reaction, volume: Expr | None) -> Expr:
    """rate · volume^(1 − order)."""
    assert reaction.rate is not None
    order = sum([count for _, count in reaction.reactants])
    if (volume := reaction.volume or volume) is None or order == 1:
        return reaction.rate
    if order == 0:
        return apply("mul", reaction.rate, volume)
    return apply("div", reaction.rate, volume if order == 2 else apply("pow", volume, number(order - 1)))


def power(amount: Expr, count: int) -> Expr:
    """x^ν/ν!, in a form that does not overflow."""
    if count <= 2:
        return amount if count == 1 else apply("mul", number(0.5), amount, amount)
    return apply("pow", apply("div", amount, number(math.exp(math.lgamma(count + 1) / count))), number(count))


def limit_of_mass_action(constant: Expr, reactants: list[tuple[Expr, int]], may_be_undefined: bool) -> Expr:
    law = Expr("mul", (constant, *[power(*each) for each in reactants])) if reactants else constant
    if not (may_be_undefined and reactants):
        return law
    absent = Expr("or", (ZERO, *[Expr("eq", (amount, ZERO), LIVE) for amount, _ in reactants]))
    return apply("piecewise", ZERO, absent, law)


def can_be_undefined(rate: Expr) -> bool:
    return any(node.op in ("div", "pow", "log", "log10", "log2") for node in walk(rate))


def limit_of_propensity(law: Expr, reactants: Side, fallen: tuple[str, ...]) -> Expr:
    """`law` as written, but that any amount of a reactant is enough.

    In a file's law, the X·(X − 1)·… that the reader made for each of `fallen` is X^n again.
    """
    enough = {(name(species), number(count)): name(species) for species, count in reactants}
    fallen_names = set(map(name, fallen))

    def at_large_numbers(node: Expr) -> Expr:
        sides = node.args[::-1] if node.op == "le" else node.args
        if node.op in ("ge", "le") and sides in enough:
            return apply("gt", enough[sides], ZERO)
        if node.op == "add" and len(node.args) == 2 and node.args[0] in fallen_names:
            taken = node.args[1]
            return node.args[0] if taken.op == "number" and taken.value < 0 and taken.value % 1 == 0 else node
        return node

    return rewrite(law, at_large_numbers)


def written_law(reaction: Reaction, parts: Parts) -> Expr:
    assert isinstance(reaction.propensity, Expr)
    fallen = parts.file_laws.get(reaction.name, ())
    return limit_of_propensity(reaction.propensity, reaction.reactants, fallen)


class LimitResolver(Resolver):
    """Here `propensity(reaction)` is the reaction's flux in the mean field."""

    def _of_reaction(self, function: str, label: Expr) -> Expr:
        exact = super()._of_reaction(function, label)
        if function == "firings":
            return exact
        reaction = self.parts.reactions[label.value]
        if reaction.rate is None:
            law = written_law(reaction, self.parts)
        else:
            reactants = [(name(species), count) for species, count in reaction.reactants]
            law = limit_of_mass_action(rate_constant(reaction, self.volume), reactants, True)
        return self._followed(f"propensity({label})", law)


def split_by_age(rate: Expr) -> tuple[Expr, Expr]:
    """The factors of a resolved rate that read an age, and the rest."""
    if all(node.op != "age" for node in walk(rate)):
        return ONE, rate
    if rate.op not in ("mul", "div"):
        return rate, ONE
    aged, others = zip(*map(split_by_age, rate.args), strict=True)
    return _joined(rate.op, aged), _joined(rate.op, others)


def _joined(op: str, factors: tuple[Expr, ...]) -> Expr:
    if op == "div":
        return factors[0] if factors[1] == ONE else apply("div", *factors)
    return apply("mul", *[factor for factor in factors if factor != ONE])
