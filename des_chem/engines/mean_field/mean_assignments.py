"""The mean of what an event assigns."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from des_chem.clocks.draws import DrawLaw, impossible_argument
from des_chem.engines.mean_field.chebyshev_panels import TooRough, fitted
from des_chem.engines.mean_field.limit_laws import no_limit
from des_chem.engines.mean_field.thresholds import value
from des_chem.errors import ModelError
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.parser import parse
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import ZERO, Expr, apply, number, rewrite, subtract, values_read
from des_chem.expressions.variables import held
from des_chem.network.faults import impossible_draw
from des_chem.network.network import Assignment, Draw

# For each law, in its arguments a and b: the mean, and the distribution in scipy.stats.
_LAWS: dict[str, tuple[str, Callable[[Any, float, float], Any]]] = {
    "UNIFORM": ("(a + b) / 2", lambda stats, a, b: stats.uniform(a, b - a)),
    "NORMAL": ("a", lambda stats, a, b: stats.norm(a, b)),
    "LOGNORMAL": ("exp(a + b^2 / 2)", lambda stats, a, b: stats.lognorm(b, scale=math.exp(a))),
    "EXPONENTIAL": ("a", lambda stats, a, b: stats.expon(scale=a)),
    "GAMMA": ("a * b", lambda stats, a, b: stats.gamma(a, scale=b)),
    "POISSON": ("a", lambda stats, a, b: stats.poisson(a)),
    "BINOMIAL": ("a * b", lambda stats, a, b: stats.binom(round(a), b)),
    "GEOMETRIC": ("1 / a", lambda stats, a, b: stats.geom(a)),
    "NEGATIVE_BINOMIAL": ("a * (1 - b) / b", lambda stats, a, b: stats.nbinom(a, b)),
}
_REACH = 8.2  # In standard deviations of a normal law. Beyond it lies 1e-16.
_MOST_TERMS = 1e6


class Average(NamedTuple):
    """The mean of a function of one draw, which the value `slot` holds."""

    slot: int
    formula: Expr
    draw: Draw

    @property
    def inputs(self) -> Expr:
        return Expr("add", (self.formula, *self.draw.arguments))

    def at(self, values: Any) -> float:
        from scipy import special, stats

        assert self.draw.law is not None
        given = {index: values[index] for index in values_read(self.formula)}

        def result(drawn: Any) -> np.ndarray:
            return evaluate_arrays(self.formula, given | {self.draw.slot: drawn}, values[-1])

        def weighted(z: np.ndarray) -> np.ndarray:
            drawn = np.where(z > 0, law.isf(special.ndtr(-z)), law.ppf(special.ndtr(z)))
            return result(drawn) * stats.norm.pdf(z)

        law = _LAWS[self.draw.law.name][1](stats, *[float(evaluator(a)(values)) for a in self.draw.arguments])
        if not law.std() > 0:
            return float(result(evaluator(_mean_of_draw(self.draw))(values)))
        if hasattr(law, "pmf") and 40 * law.std() < _MOST_TERMS:
            support = np.arange(law.ppf(1e-16), law.isf(1e-15) + 1)
            return float(law.pmf(support) @ result(support))
        edges = np.linspace(-_REACH, _REACH, 33)
        scale = abs(weighted(np.linspace(-_REACH, _REACH, 1001))).max()
        for tolerance in (1e-11, 1e-8, 1e-5, 1e-3):
            try:
                return fitted(weighted, edges, tolerance * scale, 1e-12).integral()
            except TooRough:
                continue
        return math.nan


def _mean_of_draw(draw: Draw) -> Expr:
    assert draw.law is not None
    arguments = dict(zip("ab", draw.arguments, strict=True))
    return rewrite(parse(_LAWS[draw.law.name][0]), lambda n: arguments[n.value] if n.op == "name" else n)


class MeanAssignment:
    """An assignment in terms of its random draws alone. `mean` takes those out."""

    def __init__(self, assignment: Assignment, owner: str, new_value: Callable[[], int]) -> None:
        self.owner, self._new_value = owner, new_value
        self.averages: list[Average] = []
        self.draws: dict[int, Draw] = {}
        self._named: dict[Expr, Expr] = {}
        for draw in assignment.draws:
            first, second, needed = map(self._plain, (*draw.arguments, draw.needed))
            if draw.law is None:
                self._named[value(draw.slot)] = first
            else:
                self.draws[draw.slot] = draw._replace(arguments=(first, second), needed=needed)
        self.targets = {target: self._plain(formula) for target, formula in assignment.targets}
        self._chance: Callable[[Expr], frozenset[int]] = cache(self._draws_behind)

    def mean(self, node: Expr) -> Expr:
        if not (draws := self._chance(node)):
            return node
        if node.op == "value":
            return self.mean(_mean_of_draw(self.draws[node.value]))
        behind = list(map(self._chance, node.args))
        is_linear = (
            node.op in ("add", "neg")
            or (node.op == "mul" and sum(map(len, behind)) == len(draws))  # The factors are independent.
            or (node.op == "div" and not behind[1])
            or (node.op == "piecewise" and not any(behind[1::2]))
        )
        if is_linear:
            return Expr(node.op, tuple(map(self.mean, node.args)))
        if len(draws) > 1:
            raise no_limit(
                self.owner,
                "it assigns a function of several draws that is no sum or product of them",
                "Write the mean in its place",
            )
        self.averages.append(Average(self._new_value(), node, self.draws[min(draws)]))
        return value(self.averages[-1].slot)

    def prepare(self, values: Any, can_change: Callable[[Expr], bool] = lambda _: False) -> None:
        """Put each average in its place, and check the draws' arguments, but for those that can change."""
        for draw in self.draws.values():
            given = (*draw.arguments, draw.needed)
            if draw.law is not None and not any(self._chance(each) or can_change(each) for each in given):
                a, b, needed = (float(evaluator(each)(values)) for each in given)
                a = (
                    max(round(a, 0), 0.0)
                    if draw.law in (DrawLaw.BINOMIAL, DrawLaw.POISSON) and a > -0.5
                    else a
                )
                if needed and (bad := impossible_argument(draw.law, a, b)):
                    raise ModelError(f"{self.owner}: {impossible_draw(draw.law, bad, (a, b)[bad - 1])}")
        for average in self.averages:
            values[average.slot] = average.at(values)

    def _plain(self, formula: Expr) -> Expr:
        return rewrite(held(formula), lambda node: self._named.get(node, node))

    def _draws_behind(self, node: Expr) -> frozenset[int]:
        if node.op == "value" and node.value in self.draws:
            return frozenset([node.value]).union(*map(self._chance, self.draws[node.value].arguments))
        return frozenset().union(*map(self._chance, node.args))


def increment(new: Expr, old: Expr, is_whole: bool) -> Expr | None:
    """new − old, if `new` is written as `old` plus something. It may be capped, or rounded if `is_whole`."""
    if new == old:
        return ZERO
    steps = [increment(arg, old, is_whole) for arg in new.args]
    if not any(steps):
        return None
    if new.op == "add" or (new.op == "floor" and is_whole):
        place = next(place for place, step in enumerate(steps) if step)
        return Expr(new.op, (*new.args[:place], steps[place] or ZERO, *new.args[place + 1 :]))
    pairs = list(zip(new.args, steps, strict=True))
    if new.op in ("min", "max"):
        capped = Expr(new.op, tuple(step or subtract(arg, old) for arg, step in pairs))
        if not is_whole or len(steps) != 2 or all(steps):
            return capped
        # A step is nothing beside a large count, which therefore reaches its cap, and does not just near it.
        free, cap = (steps[0], new.args[1]) if steps[0] else (steps[1], new.args[0])
        has_room = apply("lt", old, cap) if new.op == "min" else apply("lt", cap, old)
        return Expr("piecewise", (free or ZERO, has_room, capped))
    if new.op == "piecewise" and all(steps[::2]):
        return Expr(new.op, tuple(arg if n % 2 else step or ZERO for n, (arg, step) in enumerate(pairs)))
    return None


def grows_with(node: Expr, amount: Expr) -> bool:
    """Whether `node` has a term in proportion to `amount`."""
    if node.op == "div":
        return grows_with(node.args[0], amount) and not grows_with(node.args[1], amount)
    if node.op in ("add", "mul", "neg", "floor", "piecewise"):
        return any(grows_with(arg, amount) for arg in node.args[:: 2 if node.op == "piecewise" else 1])
    return node == amount


def unrounded(formula: Expr) -> Expr:
    """`formula` without a rounding to the nearest molecule."""
    inner = formula.args[0] if formula.op == "floor" else formula
    is_rounded = inner is not formula and inner.op == "add" and inner.args[-1] == number(0.5)
    return apply("add", *inner.args[:-1]) if is_rounded else formula
