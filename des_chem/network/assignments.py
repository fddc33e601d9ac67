"""The `assign` and `draw` of an event, with each draw taken out of its expression."""

from des_chem.clocks.draws import DrawLaw, impossible_argument
from des_chem.clocks.streams import Source
from des_chem.errors import ModelError, suggest
from des_chem.expressions.functions import DRAWS
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number, operands
from des_chem.expressions.variables import PACE
from des_chem.model.arguments import nearest_amount
from des_chem.model.parts import Reaction, Trigger
from des_chem.model.resolve import Resolver, is_hidden
from des_chem.network.faults import impossible_draw
from des_chem.network.network import Assignment, Draw


def assignment_of(
    event: Reaction | Trigger, resolver: Resolver, fractional: frozenset[int], source: Source
) -> Assignment:
    what = f"{type(event).__name__.lower()} {event.name!r}"
    lifter, index, parts = _Lifter(resolver, what), resolver.index, resolver.parts
    for own, formula in event.draw if event.assign else ():
        lifter.named[own] = lifter.keep(None, [lifter.resolve(formula)], ONE)
    targets: dict[int, Expr] = {}
    for target, formula in event.assign:
        if target not in index or is_hidden(target):
            kind = parts.kind_of(target)
            known = [*parts.species, *parts.parameters, *parts.variables]
            hint = f"It is a {kind}." if kind else suggest(target, known)
            kinds = "species, parameter or variable" if parts.variables else "species or parameter"
            raise ModelError(f"{what} assigns to {target!r}, which is no {kinds}. {hint}")
        if target in parts.unrecorded and target in parts.parameters and target not in parts.amounts:
            raise ModelError(
                f"{what} assigns to {target!r}, but the nodes or edges of a graph each change their own, "
                "which it would not reach. To have one for all, declare it only outside their models."
            )
        if index[target] in targets:
            raise ModelError(f"{what} assigns to {target!r} twice. Keep one of the assignments.")
        value = targets[index[target]] = lifter.resolve(formula)
        if target in parts.variables:
            targets[index[target] + PACE] = ZERO
        is_amount = target in parts.species and value.op == "number"
        if is_amount and nearest_amount(value.value, index[target] in fractional) < 0:
            raise ModelError(f"{what} sets {target} to {value}. A count is whole and not negative.")
    return Assignment(tuple(lifter.draws), tuple(targets.items()), source)


class _Lifter:
    def __init__(self, resolver: Resolver, what: str) -> None:
        self.resolver, self.what = resolver, what
        self.draws: list[Draw] = []
        self.named: dict[str, Expr] = {}

    def resolve(self, formula: Expr) -> Expr:
        self._done: dict[Expr, Expr] = {}
        return self.resolver.expression(self._lift(formula, ONE), self.what)

    def keep(self, law: DrawLaw | None, arguments: list[Expr], needed: Expr) -> Expr:
        first, second = (self.resolver.expression(each, self.what) for each in (*arguments, ZERO)[:2])
        if (
            law
            and needed == ONE
            and first.op == second.op == "number"
            and (bad := impossible_argument(law, first.value, second.value))
        ):
            raise ModelError(f"{self.what}: {impossible_draw(law, bad, (first, second)[bad - 1].value)}")
        slot = self.resolver.index[f"draw {len(self.draws)}"]
        self.draws.append(Draw(slot, law, (first, second), self.resolver.expression(needed, self.what)))
        return Expr("value", value=slot)

    def _lift(self, node: Expr, needed: Expr) -> Expr:
        if node not in self._done:
            if node.op == "name":
                lifted = self.named.get(node.value, node)
            elif (function := self.resolver.function(node)) in DRAWS:
                lifted = self._draw(
                    str(function), [self._lift(arg, needed) for arg in operands(node)], needed
                )
            elif node.op == "piecewise":
                lifted = self._piecewise(node, needed)
            else:
                lifted = Expr(node.op, tuple([self._lift(arg, needed) for arg in node.args]), node.value)
            self._done[node] = lifted
        return self._done[node]

    def _draw(self, function: str, arguments: list[Expr], needed: Expr) -> Expr:
        defaults = list(DRAWS[function].values())[len(arguments) :]
        if len(arguments) > len(DRAWS[function]) or None in defaults:
            raise ModelError(
                f"{self.what}: {function} is given {len(arguments)} argument(s). Call it as "
                f"{function}({', '.join(DRAWS[function])})."
            )
        return self.keep(DrawLaw[function.upper()], [*arguments, *map(number, defaults)], needed)

    def _piecewise(self, node: Expr, needed: Expr) -> Expr:
        args, passed = [], [needed]
        for piece, written in zip(node.args[::2], node.args[1::2], strict=False):
            condition = self._lift(written, apply("and", ONE, *passed))
            args += [self._lift(piece, apply("and", *passed, condition)), condition]
            passed.append(apply("not", condition))
        return Expr(
            "piecewise", (*args, *[self._lift(e, apply("and", ONE, *passed)) for e in node.args[len(args) :]])
        )
