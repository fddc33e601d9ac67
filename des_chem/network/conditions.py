"""What floating-point time means for a trigger's condition."""

from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr, apply, walk

_TESTS = ("lt", "le", "eq", "and", "or", "not")


def as_test(condition: Expr, what: str) -> Expr:
    """The condition with the value 0 or 1. An equality that time could step over is refused."""
    for node in walk(condition):
        if node.op == "eq" and any(_gliding_times(side) and side.op != "time" for side in node.args):
            raise ModelError(
                f"{what} tests whether a continuous function of time equals something, which rounding could "
                "hide. Use an inequality, as in 'mod(t, 24) < 1' for every 24 time units."
            )
    return condition if condition.op in _TESTS else apply("not", apply("not", condition))


def settling(condition: Expr) -> float:
    """For how long after a turn, relative to the time, the passing of time is not to turn it again.

    A test in which t appears twice, like t/(1 + t) > 0.75, flickers through rounding as it crosses.
    """
    switches = [node for node in walk(condition) if node.op in ("floor", "lookup", *_TESTS)]
    return 1e-9 if any(sum(map(_gliding_times, node.args)) > 1 for node in switches) else 0.0


def _gliding_times(node: Expr) -> int:
    """How often the time enters `node` by a continuous route."""
    if node.op in ("floor", "lookup", *_TESTS):
        return 0
    return (node.op == "time") + sum(map(_gliding_times, node.args))
