"""Firings of a hazard that follows each molecule's age and the state, by thinning.

Each molecule has a *candidate* age, drawn from a bound on its hazard, and fires there with probability
hazard/bound. The bound comes from interval arithmetic and holds for a whole *box* of states, so a change
of state within the box touches no molecule. When the state leaves the box, the box grows and every
candidate is drawn anew; that is rare, as it grows geometrically. When rejections have cost as much as
that would, it shrinks. So the cost of an event does not grow with the number of molecules.

The polynomial of a variable has no room in the box, so each step of its flow draws every candidate anew.
"""

import math

import numpy as np

from des_chem.expressions.tree import TIME, Expr, apply, rewrite, values_read
from des_chem.expressions.variables import DUE, variables_read
from des_chem.native.formula import Formula, refresh, value_at, write_formula
from des_chem.native.intervals import enclose
from des_chem.native.jit import Routine, kernel
from des_chem.native.memory import Memory
from des_chem.native.structs import Array, Struct
from des_chem.native.switches import after
from des_chem.network.resolution import FAST

# What `judge` says of a candidate.
ACCEPTED, REJECTED, OUTDATED, INVALID, UNBOUNDED = range(5)

_BIRTH = Expr("birth")
_YOUNGEST, _OLDEST = 1e-300, 1e300  # A hazard may be infinite at age 0.
_MOST_CANDIDATES = 2.0  # That one window of ages is expected to hold.
_MOST_WINDOWS = 24
_LEAST_SLACK = 1 / 64
_MOST_UNBOUNDED = 10_000


class Span(Struct):
    low: float
    high: float
    slack: float  # How far past a new value it grows, relative to that value.
    is_exact: int


class Thinning(Struct):
    formula: Formula  # Of the age, in place of the time.
    box: Array[Span]
    is_drawn: int  # Whether the box has been made.
    credit: float  # Rejections, less those that firings excuse.
    unbounded: int  # Candidates in a row that had no finite bound.
    # The last candidate found, and the last hazard judged.
    age: float
    bound: float
    is_brief: int
    hazard: float


def write_thinning(memory: Memory, rate: Expr, values: int) -> np.ndarray:
    def in_age(node: Expr) -> Expr:
        return TIME if node.op == "age" else apply("add", _BIRTH, TIME) if node == TIME else node

    formula = write_formula(memory, rewrite(rate, in_age), values, _BIRTH)
    blocks = {index + place for index in variables_read(rate) for place in range(DUE)}
    is_exact = [source in blocks for source in sorted(values_read(rate))]
    return memory.new(Thinning, formula=formula, box=memory.struct(Span, len(is_exact), is_exact=is_exact))


@Routine
def has_left_box(thinning: Thinning) -> float:
    """Make the box hold the present state. If that changes it, every candidate is outdated."""
    formula, has_left = thinning.formula, not thinning.is_drawn
    for place in range(formula.source_count):
        value, extent = formula.values[formula.sources[place]], thinning.box[place]
        if not thinning.is_drawn:
            extent.low = extent.high = value
            extent.slack = extent.slack / 4 if extent.slack > _LEAST_SLACK else 0.0
        elif extent.low <= value <= extent.high:
            continue
        elif extent.is_exact:
            has_left, extent.low, extent.high = True, value, value
        else:
            has_left, extent.slack = True, min(max(2 * extent.slack, _LEAST_SLACK), 1.0)
        # It keeps the sign of the value, so that a divisor stays away from 0.
        near, far = value / (1 + extent.slack), value * (1 + extent.slack)
        extent.low, extent.high = min(extent.low, min(near, far)), max(extent.high, max(near, far))
    if has_left:
        thinning.is_drawn, thinning.credit = 1, 0.0
    return 1.0 if has_left else 0.0


@Routine
def find_candidate(thinning: Thinning, birth: float, age: float, gap: float) -> float:
    """The time at which the bound's integral from `age` reaches `gap`.

    If that is far off, it gives an earlier time with a bound of 0, from which to search on.
    """
    formula = thinning.formula
    refresh(formula)
    for place in range(formula.source_count):
        formula.bounds[1 + place].low, formula.bounds[1 + place].high = (
            thinning.box[place].low,
            thinning.box[place].high,
        )
    formula.bounds[1 + formula.source_count].low = formula.bounds[1 + formula.source_count].high = birth
    age = max(age, _YOUNGEST)
    width, growth, bound = max(age, 1.0), 2.0, 0.0
    for _ in range(_MOST_WINDOWS):
        end, shrinking = max(min(age + width, _OLDEST), after(age)), 2.0
        bound = _bound(formula, age, end)
        while bound * (end - age) > _MOST_CANDIDATES and end > after(age):
            end = max(age + max((end - age) / shrinking, 1 / bound), after(age))
            bound, shrinking, growth = _bound(formula, age, end), min(shrinking * shrinking, 1e30), 1.0
        expected = bound * (end - age)
        if gap < expected:
            age += gap / bound
            break
        growth = min(max(growth * growth, 2.0), 1e30) if expected < 0.01 else 2.0
        gap, width, age, bound = gap - expected, (end - age) * growth, end, 0.0
        if age >= _OLDEST:
            age = math.inf
            break
    thinning.age, thinning.bound = age, bound
    thinning.is_brief = bound * (birth + age) > FAST and 16 * enclose(formula, age, age).low > bound
    return birth + age


@kernel
def _bound(formula: Formula, start: float, end: float) -> float:
    """A bound on the hazard's size, and inf if it is sure to be invalid: either way, `judge` will see it."""
    bounds = enclose(formula, start, end)
    low, high = bounds.low, bounds.high
    if low >= 0:
        return high
    return max(high, -low) if enclose(formula, end, end).high >= 0 and low == low else math.inf


@Routine
def judge(thinning: Thinning, birth: float, age: float, bound: float, gap: float, molecules: int) -> float:
    """What becomes of a candidate in the present state. `gap` is a unit exponential."""
    if bound == 0:
        return REJECTED
    formula = thinning.formula
    refresh(formula)
    formula.registers[1 + formula.source_count] = birth
    hazard = thinning.hazard = value_at(formula, age if bound < math.inf else after(age))
    if not 0 <= hazard < math.inf and not -1e-12 * bound <= hazard < 0 < 1 / bound:
        return INVALID
    thinning.unbounded = thinning.unbounded + 1 if bound == math.inf else 0
    if math.exp(-gap) * bound < hazard:
        thinning.credit = max(thinning.credit - 4, 0.0)
        return ACCEPTED
    thinning.credit += 1
    is_wide = False
    for place in range(formula.source_count):
        is_wide |= thinning.box[place].low < thinning.box[place].high
    if is_wide and (bound == math.inf or thinning.credit > 2 * molecules + 16):
        thinning.is_drawn = 0
        return OUTDATED
    return UNBOUNDED if thinning.unbounded > _MOST_UNBOUNDED else REJECTED
