"""How a continuous variable stands in a run's values, and in resolved expressions.

Over one step of its flow, a variable is a polynomial in time. The numbers of that polynomial are a block of
hidden values, and an expression reads them through a "flow" node. So to everything else a variable is one
more function of time, and a step of its flow is an event that changes some values.
"""

from typing import Any

import numpy as np

from des_chem.expressions.tree import TIME, Expr, rewrite, walk

DEGREE = 8
# The places in a block, whose first holds the value at SINCE. With x = (t − SINCE) · PACE, the variable is
# that value + Σ TERMS[j] x^(j + 1) up to the time UNTIL, and at least FLOOR. A PACE of 0 holds it still.
PACE, SINCE, UNTIL, FLOOR, TERMS = range(1, 6)
# Only the integrator reads the rest: when it is next due, the widths that this step and the next try first,
# and how long it has crawled.
DUE, FIRST_WIDTH, NEXT_WIDTH, CRAWL, BLOCK = range(TERMS + DEGREE, TERMS + DEGREE + 5)


def block_names(variable: str) -> list[str]:
    return [variable, *(f"number {place} of {variable}" for place in range(1, BLOCK))]


def flowing(index: int) -> Expr:
    """The variable whose block begins at `index`, as a function of time."""
    return Expr("flow", (TIME, *(Expr("value", value=index + place) for place in range(DUE))))


def held(expression: Expr, done: dict[Expr, Expr] | None = None) -> Expr:
    """`expression`, with each variable as a plain value."""
    return rewrite(expression, lambda node: node.args[1] if node.op == "flow" else node, done)


def variables_read(expression: Expr) -> set[int]:
    return {node.args[1].value for node in walk(expression) if node.op == "flow"}


def value_on_flow(values: Any, index: int, time: float) -> float:
    """Both engines run this very function."""
    if values[index + PACE] == 0:
        return values[index]
    x, rise = (min(time, values[index + UNTIL]) - values[index + SINCE]) * values[index + PACE], 0.0
    for power in range(DEGREE - 1, -1, -1):
        rise = (rise + values[index + TERMS + power]) * x
    return max(values[index] + rise, values[index + FLOOR])


def values_on_flow(time: np.ndarray, block: list[np.ndarray]) -> np.ndarray:
    """`value_on_flow` for arrays."""
    x, rise = (np.minimum(time, block[UNTIL]) - block[SINCE]) * block[PACE], np.zeros(())
    for term in reversed(block[TERMS:DUE]):
        rise = (rise + term) * x
    return np.where(block[PACE] == 0, block[0], np.maximum(block[0] + rise, block[FLOOR]))
