"""What floating-point time means for a trigger's condition.

A condition such as `mod(t, 0.1) == 0` holds at instants, and most instants fall between two floats. So
each test is rewritten to hold at the first float that has reached its instant.
"""

from collections import Counter
from collections.abc import Iterator
from functools import reduce

from des_chem.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    number,
    reads_time,
    rewrite,
    subtract,
    walk,
)

_COMPARISONS = ("lt", "le", "eq")
_TESTS = (*_COMPARISONS, "and", "or", "not")
_STEPS = ("floor", "lookup", *_TESTS)
# The floats next to the time.
_EARLIER, _LATER = (apply(op, TIME, number(1 - 2.0**-53)) for op in ("mul", "div"))


def as_test(condition: Expr) -> Expr:
    """The condition with the value 0 or 1, and with no instant that time could step over."""
    test = with_instants(condition)
    return test if test.op in _TESTS else apply("not", apply("not", test))


def with_instants(condition: Expr) -> Expr:
    """Any expression, with its tests rewritten so."""
    bounds = {node.args for node in walk(condition) if node.op == "le"}

    def seen_at_instants(node: Expr) -> Expr:
        if node.op not in _COMPARISONS or not _may_hold_at_instants(node):
            return node
        left, right = node.args
        if reads_time(left) and reads_time(right) and _teeth(subtract(left, right)):
            left, right = subtract(left, right), ZERO
        test = apply(node.op, rewrite(left, _zero_on_time), rewrite(right, _zero_on_time))
        is_equality = node.op == "eq" or (node.op == "le" and node.args[::-1] in bounds)
        return apply("or", test, _crosses(*node.args)) if is_equality else test

    return rewrite(condition, seen_at_instants)


def settling(condition: Expr) -> float:
    """For how long after a turn, relative to the time, the passing of time is not to turn it again.

    A test in which t appears twice, like t/(1 + t) > 0.75, flickers through rounding as it crosses.
    """
    switches = [node for node in walk(condition) if node.op in _STEPS]
    return 1e-9 if any(sum(map(_gliding_times, node.args)) > 1 for node in switches) else 0.0


def _gliding_times(node: Expr) -> int:
    """How often the time enters `node` by a continuous route. A polynomial has it more than once."""
    if node.op == "flow":
        return 2
    return 0 if node.op in _STEPS else (node.op == "time") + sum(map(_gliding_times, node.args))


def _may_hold_at_instants(test: Expr) -> bool:
    """Not so if it compares the time itself, or a remainder or distance with a number well away from 0."""
    for side, other in (test.args, test.args[::-1]):
        if side == TIME and not reads_time(other):
            return False
        if test.op != "eq" and side.op == "abs" and other.op == "number" and abs(other.value) > 1e-6:
            return False
    return any(map(_gliding_times, test.args))


def _crosses(left: Expr, right: Expr) -> Expr:
    """Whether the sides have passed each other since the float before, other than by a jump."""
    gap = subtract(left, right)
    before = _replaced(gap, TIME, _EARLIER)
    rose = apply("and", apply("lt", before, ZERO), apply("lt", ZERO, gap))
    passed = apply("or", rose, apply("and", apply("lt", gap, ZERO), apply("lt", ZERO, before)))
    steady = [apply("eq", step, _replaced(step, TIME, _EARLIER)) for step in dict.fromkeys(_jumps(gap))]
    if not steady:
        return passed
    close = apply("lt", apply("abs", gap), apply("mul", number(1e-9), _magnitude(gap)))
    close = apply(
        "and", close, apply("lt", apply("abs", before), apply("mul", number(1e-9), _magnitude(gap)))
    )
    return apply("and", passed, apply("or", reduce(lambda a, b: apply("and", a, b), steady), close))


def _jumps(node: Expr) -> Iterator[Expr]:
    """Stepwise functions of time, one of which changes wherever `node` jumps or has a pole."""
    if not reads_time(node):
        return
    if node.op in _STEPS:
        yield node
        return
    if node.op in ("div", "pow") and reads_time(divisor := node.args[node.op == "div"]):
        is_polynomial = node.op == "pow" and node.args[1].op == "number" and node.args[1].value > 0
        yield from [] if is_polynomial else [apply("lt", divisor, ZERO), apply("le", divisor, ZERO)]
    for arg in node.args:
        yield from _jumps(arg)


def _zero_on_time(node: Expr) -> Expr:
    """`node`, made to reach 0 where it only touches it: a sawtooth, or a function that hides a sign."""
    if teeth := _teeth(node):
        cancels = apply("le", apply("abs", node), apply("mul", number(2.0**-49), _magnitude(node)))
        at_edge = reduce(lambda a, b: apply("or", a, b), [_at_edge(node, tooth) for tooth in teeth])
        return apply("piecewise", ZERO, apply("and", cancels, at_edge), node)
    unsigned = node.args[:1] if node.op in ("abs", "pow") else ()
    if node.op == "mul":
        unsigned = tuple(factor for factor, count in Counter(node.args).items() if count > 1)
    args = [
        apply("piecewise", ZERO, _crosses(arg, ZERO), arg)
        if arg in unsigned and arg != TIME and arg.op != "piecewise" and _gliding_times(arg)
        else arg
        for arg in node.args
    ]
    return Expr(node.op, tuple(args), node.value)


def _teeth(node: Expr) -> list[Expr]:
    """If `node` is a sum like x − p · floor(x/p), in which x glides with time: its floors."""

    def floors(term: Expr) -> Iterator[Expr]:
        if term.op == "floor" and _gliding_times(term.args[0]):
            yield term
        elif term.op not in _STEPS:
            for arg in term.args:
                yield from floors(arg)

    if node.op != "add" or not _gliding_times(node):
        return []
    return list(
        dict.fromkeys(tooth for term in node.args if not _gliding_times(term) for tooth in floors(term))
    )


def _at_edge(sawtooth: Expr, tooth: Expr) -> Expr:
    """Whether the floor `tooth` steps at this float, or rounding has taken the sawtooth past 0 beside it."""
    neighbours = apply("min", *(_replaced(tooth, TIME, time) for time in (_EARLIER, _LATER)))
    height = subtract(_replaced(sawtooth, tooth, subtract(tooth, ONE)), sawtooth)
    beside = apply("lt", subtract(tooth.args[0], tooth), number(1e-6))
    past = apply("and", beside, apply("le", apply("mul", sawtooth, height), ZERO))
    return apply("or", apply("lt", neighbours, tooth), past, apply("eq", TIME, ZERO))


def _magnitude(node: Expr) -> Expr:
    """The size of the terms that went into `node`, and so the scale of its rounding error."""
    if node.op == "flow":  # From one float to the next, it can move by much more than its own rounding.
        moved = apply("abs", subtract(node, _replaced(node, TIME, _EARLIER)))
        return apply("add", apply("abs", node), apply("mul", number(2.0**50), moved))
    if node.op in ("add", "mul"):
        return apply(node.op, *map(_magnitude, node.args))
    if node.op == "div":
        return apply("div", _magnitude(node.args[0]), apply("abs", node.args[1]))
    return _magnitude(node.args[0]) if node.op == "neg" else apply("abs", node)


def _replaced(expression: Expr, old: Expr, new: Expr) -> Expr:
    return rewrite(expression, lambda node: new if node == old else node)
