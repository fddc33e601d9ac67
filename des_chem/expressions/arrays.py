"""Resolved expressions on whole arrays, for observables and for the starts of many runs."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from des_chem.expressions.scalar import evaluator, factorial
from des_chem.expressions.tree import Expr
from des_chem.expressions.variables import values_on_flow

# The primitives that numpy knows by another name.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "fmod": lambda a, b: np.abs(np.fmod(a, b)),
    "min": np.minimum,
    "max": np.maximum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "factorial": np.vectorize(factorial, otypes=[float]),
}


def evaluate_arrays(node: Expr, values: Mapping[int, ArrayLike], time: ArrayLike) -> np.ndarray:
    """`node` for arrays that broadcast together. Undefined values are nan, without a warning."""
    result: Any
    if not node.args:
        result = time if node.op == "time" else values[node.value] if node.op == "value" else node.value
        return np.asarray(result, float)
    args = (evaluate_arrays(arg, values, time) for arg in node.args)
    with np.errstate(all="ignore"):
        if node.op == "lookup":
            knots, entries = node.value
            result = np.take(entries, np.searchsorted(knots, next(args), side="right"))
        elif node.op == "flow":
            result = values_on_flow(next(args), list(args))
        elif node.op == "piecewise":
            *pieces, result = args
            while pieces:
                result = np.where(pieces.pop() != 0, pieces.pop(), result)
        else:
            function = _FUNCTIONS.get(node.op) or getattr(np, node.op)
            result = function(next(args)) if len(node.args) == 1 else reduce(function, args)
    return np.asarray(result, float)


def evaluate_exactly(node: Expr, rows: np.ndarray) -> np.ndarray:
    """`node` for each row of a run's values, to the bit as `evaluator` has it. numpy's functions are not."""
    if not node.args:
        is_number = node.op == "number"
        return (
            np.full(len(rows), node.value) if is_number else rows[:, -1 if node.op == "time" else node.value]
        )
    args = [evaluate_exactly(arg, rows) for arg in node.args]
    leaves = tuple(Expr("value", value=place) for place in range(len(args)))
    step = Expr(node.op, leaves, node.value)
    if node.op in ("add", "mul", "div", "neg"):
        return evaluate_arrays(step, dict(enumerate(args)), 0.0)
    return np.fromiter(map(evaluator(step), np.transpose(args).tolist()), float, len(rows))
