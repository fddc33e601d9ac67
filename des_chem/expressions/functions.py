"""The functions of the expression language.

Engines implement only the primitives. Every other function is defined here in terms of them. One
primitive has no name in the language: "fmod", the exact remainder of |a|/|b|.
"""

import math
from functools import reduce
from typing import Any

from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number, reads_time, subtract

UNARY_PRIMITIVES = (
    *("abs", "floor", "factorial", "sqrt", "exp", "log", "log10", "log2"),
    *("sin", "cos", "sinh", "tanh", "asin", "acos", "atan"),
)

CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "inf": math.inf, "nan": math.nan}


def _over(numerator: Expr, denominator: Expr) -> Expr:
    return apply("div", numerator, denominator)


def _ceil(x: Expr) -> Expr:
    return subtract(ZERO, apply("floor", apply("neg", x)))


def _truncated(ratio: Expr) -> Expr:
    return apply("piecewise", _ceil(ratio), apply("lt", ratio, ZERO), apply("floor", ratio))


def _if_large(a: Expr, b: Expr, exact: Expr, rounded: Expr) -> Expr:
    """`exact` where a/b loses the digits of a remainder. The time has no such digits to lose."""
    if reads_time(a) or reads_time(b):
        return rounded
    limit = apply("min", apply("mul", apply("abs", b), number(2.0**32)), number(2.0**53))
    return apply("piecewise", exact, apply("le", limit, apply("abs", a)), rounded)


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio, size = _over(a, b), apply("abs", _over(a, b))
    # A ratio that is whole, though the remainder is nearer b than 0, was rounded up.
    nearly_b = apply("le", _over(apply("abs", b), number(2)), apply("fmod", a, b))
    whole = apply("and", apply("eq", apply("floor", size), size), apply("lt", size, number(2.0**53)))
    correction = apply("mul", apply("and", whole, nearly_b), _over(ratio, apply("max", size, ONE)))
    return _if_large(a, b, subtract(_truncated(ratio), correction), _truncated(ratio))


def _mod(a: Expr, b: Expr) -> Expr:
    left = apply("fmod", a, b)
    wraps = apply("and", apply("lt", _over(a, b), ZERO), left)
    exact = apply("piecewise", subtract(apply("abs", b), left), wraps, left)
    return _remainder(a, b, apply("floor", _over(a, b)), exact, b)


def _remainder(a: Expr, b: Expr, quotient: Expr, exact: Expr, signed_like: Expr) -> Expr:
    """a − b · quotient. Its sign is set apart, since rounding can take it just past 0."""
    size = _if_large(a, b, exact, apply("abs", subtract(a, apply("mul", b, quotient))))
    size = size if size.op == "abs" else apply("abs", size)  # So that it is seen never to be negative.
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


_DERIVED: dict[str, Any] = {
    "gt": lambda a, b: apply("lt", b, a),
    "ge": lambda a, b: apply("le", b, a),
    "ne": lambda a, b: apply("not", apply("eq", a, b)),
    "xor": lambda *args: reduce(_xor, args),
    "ceil": _ceil,
    "mod": _mod,
    "quotient": _quotient,
    "rem": lambda a, b: _remainder(a, b, _truncated(_over(a, b)), apply("fmod", a, b), a),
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


# Each draw's arguments, named as in numpy's Generator, with their defaults.
DRAWS: dict[str, dict[str, float | None]] = {
    "uniform": {"low": 0, "high": 1},
    "normal": {"loc": 0, "scale": 1},
    "lognormal": {"mean": 0, "sigma": 1},
    "exponential": {"scale": 1},
    "gamma": {"shape": None, "scale": 1},
    "poisson": {"lam": 1},
    "binomial": {"n": None, "p": None},
    "geometric": {"p": None},
    "negative_binomial": {"n": None, "p": None},
}
OF_A_REACTION = ("firings", "propensity")
# A table of the same name wins over these, so they stay "call" nodes until names are resolved. A call
# whose name starts with a dot is one of these whatever the model declares.
YIELDING = (*DRAWS, *OF_A_REACTION, "integral", "age")


def to_primitive(node: Expr) -> Expr:
    """`node` in terms of primitives, given that its arguments already are."""
    if node.op == "piecewise" and len(node.args) % 2 == 0:
        return Expr("piecewise", (*node.args, number(math.nan)))  # As in SBML: undefined if no piece holds.
    return _DERIVED[node.op](*node.args) if node.op in _DERIVED else node
