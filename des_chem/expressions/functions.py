"""The functions of the expression language.

Engines implement only the primitives. Every other function is defined here in terms of them.
"""

import math
from collections.abc import Callable
from functools import reduce

from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number, subtract

UNARY_PRIMITIVES = (
    *("abs", "floor", "factorial", "sqrt", "exp", "log", "log10", "log2"),
    *("sin", "cos", "sinh", "tanh", "asin", "acos", "atan"),
)

CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "inf": math.inf, "nan": math.nan}


def _over(numerator: Expr, denominator: Expr) -> Expr:
    return apply("div", numerator, denominator)


def _ceil(x: Expr) -> Expr:
    return subtract(ZERO, apply("floor", apply("neg", x)))


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = _over(a, b)
    return apply("piecewise", _ceil(ratio), apply("lt", ratio, ZERO), apply("floor", ratio))


def _remainder(a: Expr, b: Expr, quotient: Expr, signed_like: Expr) -> Expr:
    """a − b · quotient. Its sign is set apart, since rounding can take it just past 0."""
    size = apply("abs", subtract(a, apply("mul", b, quotient)))
    if signed_like.op == "number" and signed_like.value > 0:
        return size
    return apply("mul", size, apply("piecewise", number(-1), apply("lt", signed_like, ZERO), ONE))


def _cosh(x: Expr) -> Expr:
    return _over(apply("add", apply("exp", x), apply("exp", apply("neg", x))), number(2))


def _series_if_small(x: Expr, cubic: float, otherwise: Expr) -> Expr:
    """x + cubic · x³ near 0, where the logarithm in `otherwise` would lose its digits."""
    series = apply("add", x, apply("mul", number(cubic), apply("pow", x, number(3))))
    return apply("piecewise", series, apply("lt", apply("abs", x), number(5e-4)), otherwise)


def _asinh(x: Expr) -> Expr:
    size = apply("abs", x)
    root = apply("sqrt", apply("add", apply("pow", x, number(2)), ONE))
    root = apply("min", root, apply("add", size, ONE))  # The square may overflow.
    area = apply("log", apply("add", size, root))
    return _series_if_small(x, -1 / 6, apply("piecewise", apply("neg", area), apply("lt", x, ZERO), area))


def _acosh(x: Expr) -> Expr:
    root = apply("mul", apply("sqrt", subtract(x, ONE)), apply("sqrt", apply("add", x, ONE)))
    return apply("log", apply("add", x, root))


def _atanh(x: Expr) -> Expr:
    twice = apply("log", _over(apply("add", ONE, x), subtract(ONE, x)))
    return _series_if_small(x, 1 / 3, _over(twice, number(2)))


def _xor(a: Expr, b: Expr) -> Expr:
    return apply("not", apply("eq", apply("not", a), apply("not", b)))


_DERIVED: dict[str, Callable[..., Expr]] = {
    "gt": lambda a, b: apply("lt", b, a),
    "ge": lambda a, b: apply("le", b, a),
    "ne": lambda a, b: apply("not", apply("eq", a, b)),
    "xor": lambda *args: reduce(_xor, args),
    "ceil": _ceil,
    "mod": lambda a, b: _remainder(a, b, apply("floor", _over(a, b)), b),
    "quotient": _quotient,
    "rem": lambda a, b: _remainder(a, b, _quotient(a, b), a),
    "tan": lambda x: _over(apply("sin", x), apply("cos", x)),
    "cosh": _cosh,
    "asinh": _asinh,
    "acosh": _acosh,
    "atanh": _atanh,
}

ALIASES = {
    "ln": "log",
    "ceiling": "ceil",
    "power": "pow",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
}

# The least and the most arguments of each function that an expression can call.
ARITY: dict[str, tuple[int, float]] = {
    **dict.fromkeys((*UNARY_PRIMITIVES, "ceil", "tan", "cosh", "asinh", "acosh", "atanh"), (1, 1)),
    **dict.fromkeys(("pow", "mod", "quotient", "rem"), (2, 2)),
    **dict.fromkeys(("min", "max", "xor", "piecewise"), (2, math.inf)),
}


def to_primitive(node: Expr) -> Expr:
    """`node` in terms of primitives, given that its arguments already are."""
    if node.op == "piecewise" and len(node.args) % 2 == 0:
        return Expr("piecewise", (*node.args, number(math.nan)))  # As in SBML: undefined if no piece holds.
    return _DERIVED[node.op](*node.args) if node.op in _DERIVED else node
