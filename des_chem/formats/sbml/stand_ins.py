"""A model without the outcomes, immediate reactions, assignments and functions that SBML has no word for.

Outcomes, `firings` and `propensity` are restated exactly. The rest gets a stand-in. Edits to a saved file
are found by writing it again, so these forms belong to the file format.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from des_chem.expressions.functions import DRAWS, OF_A_REACTION
from des_chem.expressions.parser import parse
from des_chem.expressions.tree import TIME, ZERO, Expr, apply, name, number, operands, rewrite, walk
from des_chem.model import Model
from des_chem.model.equation import format_side
from des_chem.model.parts import Parts, Reaction, Side, Trigger
from des_chem.model.resolve import Resolver, given_reactants, mass_action

_IMMEDIATE_RATE = number(1e9)
# Those of whole numbers are rounded, so that a count stays whole.
_MEANS = {
    "uniform": "(low + high) / 2",
    "normal": "loc",
    "lognormal": "exp(mean + sigma^2 / 2)",
    "exponential": "scale",
    "gamma": "shape * scale",
    "poisson": "floor(lam + 0.5)",
    "binomial": "floor(n * p + 0.5)",
    "geometric": "floor(1 / p + 0.5)",
    "negative_binomial": "floor(n * (1 - p) / p + 0.5)",
}


class PlainForm(NamedTuple):
    parts: Parts
    # For each reaction that is one outcome of another: that reaction, and the outcome's probability.
    branches: dict[str, tuple[str, Expr]]
    # For a reaction, the added species that counts its firings.
    counters: dict[str, str]


def plain_form(model: Model) -> PlainForm:
    return model._derive(_plain_form)


def functions_in(parts: Parts, *expressions: Expr | None) -> set[str]:
    """The draws and other functions beyond SBML that the expressions call."""
    nodes = (node for expression in expressions if expression for node in walk(expression))
    return {n.value.lstrip(".") for n in nodes if n.op == "call" and n.value not in parts.tables}


def is_random(parts: Parts, trigger: Trigger) -> bool:
    return bool(DRAWS.keys() & functions_in(parts, *(value for _, value in trigger.draw + trigger.assign)))


def _plain_form(model: Model) -> PlainForm:
    parts, restater = model._parts, _Restater(model)
    values: dict[str, Any] = {
        kind: {own: restater.value(value) for own, value in getattr(parts, kind).items()}
        for kind in ("species", "parameters", "variables", "derivatives", "observables")
    }
    triggers = {own: restater.trigger(trigger) for own, trigger in parts.triggers.items()}
    whole = [restater.reaction(reaction) for reaction in parts.reactions.values()]
    plain = PlainForm(replace(parts, **values, reactions={}, triggers=triggers), {}, restater.counters)
    plain.parts.species.update(dict.fromkeys(plain.counters.values(), 0))
    taken = {*parts.reactions, *triggers}
    for reaction in whole:
        if counter := plain.counters.get(reaction.name):
            reaction = reaction._replace(products=(*reaction.products, (counter, 1)))
        if not reaction.outcomes:
            plain.parts.reactions[reaction.name] = reaction
        for products, probability in _probabilities(reaction):
            taken.add(own := _unused(f"{reaction.name}: {format_side(products)}", taken))
            plain.branches[own] = reaction.name, probability
            made = Counter(dict(reaction.products)) + Counter(dict(products))
            plain.parts.reactions[own] = reaction._replace(name=own, products=(*made.items(),), outcomes=())
    return plain


def _probabilities(reaction: Reaction) -> Iterator[tuple[Side, Expr]]:
    total = apply("add", *(weight for _, weight in reaction.outcomes))
    are_numbers = all(weight.op == "number" for _, weight in reaction.outcomes)
    for products, weight in reaction.outcomes:
        share = apply("div", weight, total)
        # Weights need only make sense in the states in which the reaction fires.
        yield products, share if are_numbers else apply("piecewise", share, apply("gt", total, ZERO), ZERO)


def _unused(wanted: str, taken: Container[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted


def _substituted(formula: Expr, values: dict[str, Expr]) -> Expr:
    return rewrite(formula, lambda node: values.get(node.value, node) if node.op == "name" else node)


class _Restater:
    def __init__(self, model: Model) -> None:
        self.parts, self.volume = model._parts, model.volume
        self.function: Callable[[Expr], str | None] = Resolver(self.parts, self.volume).function
        self.counters: dict[str, str] = {}
        self._symbols = set(self.parts.symbols())
        self._done: dict[Expr, Expr] = {}

    def value(self, value: Any) -> Any:
        return rewrite(value, self._node, self._done) if isinstance(value, Expr) else value

    def reaction(self, old: Reaction) -> Reaction:
        fast = old.weight and given_reactants(apply("mul", _IMMEDIATE_RATE, old.weight), old.reactants)
        return old._replace(
            rate=self.value(old.rate),
            propensity=self.value(fast or old.propensity),
            lifetime=self.value(old.lifetime),
            volume=self.value(old.volume or self.volume),
            outcomes=tuple((products, self.value(weight)) for products, weight in old.outcomes),
            weight=None,
            priority=None,
            assign=(),
            draw=(),
        )

    def trigger(self, old: Trigger) -> Trigger:
        drawn: dict[str, Expr] = {}
        for own, formula in old.draw if old.assign else ():
            drawn[own] = _substituted(formula, drawn)
        return old._replace(
            condition=self.value(old.condition),
            assign=tuple((target, self.value(_substituted(value, drawn))) for target, value in old.assign),
            delay=self.value(old.delay),
            priority=self.value(old.priority),
            draw=(),
        )

    def _node(self, node: Expr) -> Expr:
        if node.op != "call":
            return node
        function, args = self.function(node), operands(node)
        if function is None:
            return Expr("call", (name(args[0].value) if args[0].op == "label" else args[0],), node.value)
        if function in DRAWS:
            defaults = {own: number(value or 0) for own, value in DRAWS[function].items()}
            given = dict(zip(DRAWS[function], args, strict=False))
            return _substituted(parse(_MEANS[function]), defaults | given)
        if function in OF_A_REACTION:
            reaction = self.parts.reactions[args[0].value]
            return self._counter(reaction.name) if function == "firings" else self._propensity(reaction)
        return TIME if function == "age" else number(math.nan)

    def _counter(self, reaction: str) -> Expr:
        if reaction not in self.counters:
            wanted = "_".join(["firings_of", *re.findall(r"\w+", reaction.replace("->", " to "))])
            self.counters[reaction] = _unused(wanted, self._symbols)
            self._symbols.add(self.counters[reaction])
        return name(self.counters[reaction])

    def _propensity(self, reaction: Reaction) -> Expr:
        if reaction.rate is None:
            return self.value(reaction.propensity)
        law = mass_action(reaction.rate, reaction.reactants, reaction.volume or self.volume)
        return self.value(given_reactants(law, reaction.reactants))
