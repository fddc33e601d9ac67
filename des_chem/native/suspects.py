"""Cutting a step of a flow short: at the first switch in a derivative, or before a peak that it missed."""

import math

from des_chem.expressions.tree import Expr, reads_time, walk
from des_chem.model.flows import Flow
from des_chem.native.ball_arithmetic import spread
from des_chem.native.formula import Formula, refresh, value_at, write_formula
from des_chem.native.intervals import enclose
from des_chem.native.jit import Routine, inlined
from des_chem.native.memory import Memory
from des_chem.native.structs import Address, Array, Struct
from des_chem.native.switches import before, next_switch

SHORTEST = 1e-300  # No step is shorter.
# A derivative hides no peak if it strays by at most _SPREAD times its range on a disc around the step. No
# peak is sought below the share NARROWEST of the time, so that a step can cross a 0/0 such as x/(1 − e^−x).
_SPREAD, _DISC, NARROWEST = 1000.0, 0.625, 1e-7


class Suspect(Struct):
    """A derivative that is no polynomial, as a function of time along the step."""

    formula: Formula
    variable: int


class Suspects(Struct):
    each: Array[Suspect]
    count: int
    cut_short: Address
    # What that found.
    switch: float
    culprit: int


def suspects_in(flow: Flow) -> list[int]:
    return [
        i for i, derivative in enumerate(flow.derivatives) if not all(map(_is_polynomial, walk(derivative)))
    ]


def _is_polynomial(node: Expr) -> bool:
    """In its arguments that move."""
    if node.op == "pow" and node.args[1].op == "number" and node.args[1].value in (1, 2, 3):
        return True
    moving = node.args[1:] if node.op == "div" else node.args
    return node.op in ("add", "mul", "neg", "flow") or not any(map(reads_time, moving))


def write_suspects(memory: Memory, flow: Flow, values: int) -> int:
    each = [(write_formula(memory, flow.derivatives[i], values), i) for i in suspects_in(flow)]
    return memory.struct(
        Suspects, each=memory.copy(Suspect, each), count=len(each), cut_short=cut_short.load() if each else 0
    )


@Routine
def cut_short(suspects: Suspects, allowed: Array[float], now: float, end: float) -> float:
    """The time up to which the step holds. `allowed` has the error that each variable may have."""
    for place in range(suspects.count):
        suspect = suspects.each[place]
        refresh(suspect.formula)
        switch = next_switch(suspect.formula, now, end - now, end)
        if switch < end:
            end, suspects.culprit = switch, suspect.variable
    suspects.switch = end
    for place in range(suspects.count):
        suspect = suspects.each[place]
        while end - now > max(NARROWEST * now, SHORTEST):
            if _is_seen(suspect.formula, now, end, allowed[suspect.variable]):
                break
            end, suspects.culprit = now + (end - now) / 2, suspect.variable
    return end


@inlined
def _is_seen(formula: Formula, now: float, end: float, allowed: float) -> bool:
    """Whether the nodes can be trusted to have seen every peak; see `ball_arithmetic.py`."""
    bounds, width = enclose(formula, now, before(end)), end - now
    extent = bounds.high - bounds.low
    if extent * width <= allowed:
        return True
    value_at(formula, now + width / 2)
    return spread(formula, _DISC * width) <= _SPREAD * extent < math.inf
