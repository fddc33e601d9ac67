"""Resolved expressions as Python closures.

They follow IEEE arithmetic (1/0 is inf, log(-1) is nan) and use the C library's functions in the
order that the compiled engine does, so both get the same bits.
"""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from des_chem.expressions.tree import Expr
from des_chem.expressions.variables import value_on_flow

# A function of the run's values: its counts, then its parameters, and last the time.
Evaluator = Callable[[Sequence[float]], float]


def factorial(x: float) -> float:
    if not (x >= 0 and x == np.floor(x)):
        return math.nan
    product = 1.0
    for factor in range(2, int(min(x, 171.0)) + 1):
        product *= factor
    return product


def _ieee(function: Callable[..., float], fallback: np.ufunc) -> Callable[..., float]:
    """`function`, giving inf or nan where Python would raise."""

    def quiet(*args: float) -> float:
        try:
            return function(*args)
        except (ArithmeticError, ValueError):
            with np.errstate(all="ignore"):
                return float(fallback(*args))

    return quiet


_UNARY: dict[str, Callable[[float], float]] = {
    "neg": operator.neg,
    "not": lambda x: float(x == 0),
    "abs": abs,
    "floor": _ieee(lambda x: math.copysign(math.floor(x), x), np.floor),
    "factorial": factorial,
    **{
        op: _ieee(getattr(math, op), getattr(np, op))
        for op in (
            "sqrt",
            "exp",
            "log",
            "log10",
            "log2",
            "sin",
            "cos",
            "sinh",
            "tanh",
            "asin",
            "acos",
            "atan",
        )
    },
}
_BINARY: dict[str, Callable[[float, float], float]] = {
    "add": operator.add,
    "mul": operator.mul,
    "div": _ieee(operator.truediv, np.divide),
    "pow": _ieee(math.pow, np.power),
    "fmod": lambda a, b: abs(a) % abs(b) if b else math.nan,
    "min": lambda a, b: a if a < b or a != a else b,
    "max": lambda a, b: a if a > b or a != a else b,
    "lt": lambda a, b: float(a < b),
    "le": lambda a, b: float(a <= b),
    "eq": lambda a, b: float(a == b),
    "and": lambda a, b: float(a != 0 and b != 0),
    "or": lambda a, b: float(a != 0 or b != 0),
}


def evaluator(node: Expr) -> Evaluator:
    """A function that evaluates `node`."""
    if node.op == "number":
        constant = node.value
        return lambda values: constant
    if node.op in ("value", "time"):
        return operator.itemgetter(-1 if node.op == "time" else node.value)
    if node.op == "flow":
        time, index = evaluator(node.args[0]), node.args[1].value
        return lambda values: value_on_flow(values, index, time(values))
    parts = [evaluator(arg) for arg in node.args]
    first, *rest = parts
    if node.op == "lookup":
        knots, entries = node.value
        return lambda values: entries[bisect_right(knots, first(values))]
    if node.op == "piecewise":
        return _piecewise(parts)
    if node.op in _UNARY:
        function = _UNARY[node.op]
        return lambda values: function(first(values))
    combine = _BINARY[node.op]

    def fold(values: Sequence[float]) -> float:
        result = first(values)
        for part in rest:
            result = combine(result, part(values))
        return result

    return fold


def _piecewise(parts: list[Evaluator]) -> Evaluator:
    pieces = list(zip(parts[:-1:2], parts[1::2], strict=True))

    def choose(values: Sequence[float]) -> float:
        for piece, condition in pieces:
            if condition(values) != 0:
                return piece(values)
        return parts[-1](values)

    return choose
