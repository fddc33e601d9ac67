"""BioNetGen's rate laws Sat, Hill and MM, as its own stochastic simulator evaluates them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr, apply, number, subtract


class Reactant(NamedTuple):
    """One reacting molecule, in the file's units."""

    amount: Expr
    # What is left once the reaction's earlier molecules of this species are taken: X, then X − 1.
    left: Expr


def named_law(law: str, constants: Sequence[Expr], reactants: Sequence[Reactant]) -> Expr:
    """The whole rate. The first reactant is the substrate."""
    if law not in LAWS:
        raise ModelError(f"the rate law {law!r} cannot be read. Use a constant, a function, Sat, Hill or MM.")
    fits, form, build = LAWS[law]
    if not fits(len(constants), len(reactants)):
        raise ModelError(
            f"its {law} law has {len(constants)} constant(s) and {len(reactants)} reactant(s). Give {form}."
        )
    return build(constants, reactants)


def _saturation(constants: Sequence[Expr], reactants: Sequence[Reactant]) -> Expr:
    rate, *halves = constants
    if not halves:
        return rate
    below = [apply("add", half, reactant.amount) for half, reactant in zip(halves, reactants, strict=False)]
    return apply("div", apply("mul", rate, *[reactant.left for reactant in reactants]), apply("mul", *below))


def _hill(constants: Sequence[Expr], reactants: Sequence[Reactant]) -> Expr:
    rate, half, power = constants
    bound = apply("pow", reactants[0].amount, power)
    above = apply("mul", rate, bound, *[reactant.left for reactant in reactants[1:]])
    return apply("div", above, apply("add", apply("pow", half, power), bound))


def _michaelis_menten(constants: Sequence[Expr], reactants: Sequence[Reactant]) -> Expr:
    """kcat · E · F / (Km + F), where F is the substrate that is not bound to the enzyme."""
    rate, half = constants
    substrate, enzyme = reactants[0].amount, apply("add", *[reactant.amount for reactant in reactants[1:]])
    excess = subtract(subtract(substrate, half), enzyme)
    root = apply("sqrt", apply("add", apply("mul", excess, excess), apply("mul", number(4), substrate, half)))
    free = apply("mul", number(0.5), apply("add", excess, root))
    return apply("div", apply("mul", rate, enzyme, free), apply("add", half, free))


LAWS: dict[str, tuple[Callable[[int, int], bool], str, Callable[..., Expr]]] = {
    "Sat": (lambda k, n: k <= n + 1, "a rate, and at most one constant for each reactant", _saturation),
    "Hill": (lambda k, n: k == 3 and n >= 1, "a rate, a half-maximum, a power and a substrate", _hill),
    "MM": (lambda k, n: k == 2 and n >= 2, "kcat, Km, a substrate and an enzyme", _michaelis_menten),
}
