"""Interval arithmetic: the range of a formula over a stretch of time, and whether it switches there.

Rounding is monotone, so the bounds hold for the very floats that the machine would compute. A
register that is nan throughout has nan bounds.

Every instant lies on exactly one side of each switch. So when two stretches that share an instant
are both free of switches, so is their union.
"""

import math

import numpy as np

from des_chem.expressions.variables import DEGREE, FLOOR, PACE, SINCE, TERMS, UNTIL
from des_chem.native.bytecode import ARITHMETIC, STEPWISE, TESTS, Op
from des_chem.native.formula import Bounds, Formula
from des_chem.native.interpreter import arithmetic, look_up, operate, segment
from des_chem.native.jit import inlined, kernel
from des_chem.native.structs import Array

_MOST_ENTRIES_SCANNED = 256
_NARROW = 1e-9
_CHOICES = tuple(tuple(float(math.comb(n, k)) for n in range(DEGREE + 1)) for k in range(DEGREE + 1))


@kernel
def enclose(formula: Formula, start: float, stop: float) -> Bounds:
    """The bounds of the formula for times from `start` to `stop`, both included."""
    program, bounds = formula.programs[1], formula.bounds
    _set(bounds[0], start, stop)
    bounds[0].glides = 1
    for place in range(program.length):
        step = program.code[place]
        op, out, a, b = step.op, bounds[step.target], bounds[step.a], bounds[step.b]
        out.rough, out.glides = a.rough | b.rough, a.glides | b.glides
        if op == Op.SELECT:
            _choose(out, a, b, _truth(bounds[step.c]))
        elif op == Op.LOOKUP:
            _table(out, a, program.tables, step.c)
        elif op == Op.FLOW:
            _variable(out, a.low, a.low if formula.holds_variables else a.high, formula.registers, step.b)
        elif not (a.low < a.high or b.low < b.high):
            out.low = out.high = operate(op, a.low, b.low)
        elif op in TESTS:
            _decide(out, _test(op, a, b))
        elif a.low != a.low or b.low != b.low:
            _set(out, math.nan, math.nan)
        elif op in ARITHMETIC:
            _arithmetic(out, op, a, b)
        elif op == Op.POW:
            _power(out, a, b)
        elif op in (Op.MIN, Op.MAX):
            _extreme(out, op, a, b)
        else:
            _function(out, op, a)
        if not out.low < out.high and (op in STEPWISE or (op == Op.MUL and (_is_zero(a) or _is_zero(b)))):
            out.rough = out.glides = 0
    return bounds[program.result]


@inlined
def _is_zero(x: Bounds) -> bool:
    """Zero until its next switch. One that has only rounded to zero cannot hide a switch beside it."""
    return x.low == 0 and x.high == 0 and not (x.rough or x.glides)


@inlined
def _set(out: Bounds, low: float, high: float) -> None:
    out.low, out.high = low, high


@inlined
def _unknown(out: Bounds, rough: int) -> None:
    _set(out, -math.inf, math.inf)
    out.rough |= rough


@inlined
def _truth(x: Bounds) -> int:
    """1 if `x` is true throughout, 0 if it is false throughout, and otherwise -1."""
    if x.low == 0 and x.high == 0:
        return 0
    return -1 if x.low <= 0 <= x.high else 1


@kernel
def _test(op: int, a: Bounds, b: Bounds) -> int:
    if op in (Op.AND, Op.OR, Op.NOT):
        left, right = _truth(a), _truth(b)
        if op == Op.NOT:
            return -1 if left < 0 else 1 - left
        decisive = 0 if op == Op.AND else 1
        return decisive if left == decisive or right == decisive else min(left, right)
    if op == Op.LT:
        return 1 if a.high < b.low else -1 if a.low < b.high else 0
    if op == Op.LE:
        return 1 if a.high <= b.low else -1 if a.low <= b.high else 0
    return -1 if a.low <= b.high and b.low <= a.high else 0


@inlined
def _decide(out: Bounds, truth: int) -> None:
    _set(out, 1.0 if truth == 1 else 0.0, 0.0 if truth == 0 else 1.0)
    out.rough = 1


@kernel
def _choose(out: Bounds, a: Bounds, b: Bounds, truth: int) -> None:
    if truth >= 0:
        chosen = a if truth == 1 else b
        _set(out, chosen.low, chosen.high)
        out.rough, out.glides = chosen.rough, chosen.glides
    elif a.low != a.low or b.low != b.low:
        _unknown(out, 1)
    else:
        _set(out, min(a.low, b.low), max(a.high, b.high))
        out.rough = 1


@kernel
def _extreme(out: Bounds, op: int, a: Bounds, b: Bounds) -> None:
    if a.high < b.low or b.high <= a.low:
        _choose(out, a, b, 1 if (a.high < b.low) == (op == Op.MIN) else 0)
    else:
        _set(out, operate(op, a.low, b.low), operate(op, a.high, b.high))
        out.rough = 1


@kernel
def _table(out: Bounds, x: Bounds, tables: Array[float], start: int) -> None:
    first, last = segment(tables, start, x.low), segment(tables, start, x.high)
    out.rough = 1
    if last - first > _MOST_ENTRIES_SCANNED:
        _unknown(out, 1)
        return
    _set(out, math.inf, -math.inf)
    for entry in range(first, last + 1):
        value = look_up(tables, start, entry)
        _set(out, min(out.low, value), max(out.high, value))


@kernel
def _variable(out: Bounds, early: float, late: float, registers: Array[float], block: int) -> None:
    """`value_on_flow`, step by step."""
    start, pace, floor = registers[block], registers[block + PACE], registers[block + FLOOR]
    if pace == 0:
        _set(out, start, start)
        return
    since, until = registers[block + SINCE], registers[block + UNTIL]
    out.rough |= early <= until < late
    first, last = (min(early, until) - since) * pace, (min(late, until) - since) * pace
    low = high = 0.0
    for power in range(DEGREE - 1, -1, -1):
        low, high = low + registers[block + TERMS + power], high + registers[block + TERMS + power]
        if first >= 0:
            low, high = min(low * first, low * last), max(high * first, high * last)
        else:
            _hull(out, low * first, low * last, high * first, high * last)
            low, high = out.low, out.high
    if last - first > _NARROW:  # Where its terms cancel, those about the middle say much more.
        middle, strays = about(registers, block, (first + last) / 2, (last - first) / 2)
        low, high = max(low, middle - strays), min(high, middle + strays)
    _set(out, max(start + low, floor), max(start + high, floor))


@kernel
def about(registers: Array[float], block: int, x: float, radius: float) -> tuple[float, float]:
    """A variable's rise at x, and how far that strays within `radius`, rounding included."""
    strays = rise = size = 0.0
    for order in range(DEGREE, 0, -1):
        coefficient = 0.0
        for power in range(DEGREE, order - 1, -1):
            coefficient = coefficient * x + _CHOICES[order][power] * registers[block + TERMS + power - 1]
        strays = (strays + abs(coefficient)) * radius
        term = registers[block + TERMS + order - 1]
        rise, size = (rise + term) * x, (size + abs(term)) * (abs(x) + radius)
    return rise, strays + 2.0**-46 * size


@inlined
def _hull(out: Bounds, p: float, q: float, r: float, s: float) -> None:
    _set(out, min(min(p, q), min(r, s)), max(max(p, q), max(r, s)))


@inlined
def _corner(op: int, a: float, b: float) -> float:
    """A product or quotient of two ends. Those at 0 · inf, 0/0 and inf/inf add nothing but 0."""
    value = a * b if op == Op.MUL else a / b
    return value if value == value else 0.0


@inlined
def _arithmetic(out: Bounds, op: int, a: Bounds, b: Bounds) -> None:
    if op in (Op.ADD, Op.SUB):
        low = arithmetic(op, a.low, b.low if op == Op.ADD else b.high)
        high = arithmetic(op, a.high, b.high if op == Op.ADD else b.low)
        _set(out, low if low == low else -math.inf, high if high == high else math.inf)
    elif op == Op.DIV and b.low < 0 <= b.high:
        _unknown(out, 0)
    else:
        low, high = b.low + 0.0, b.high  # Adding 0 turns -0 into 0.
        _hull(
            out,
            _corner(op, a.low, low),
            _corner(op, a.low, high),
            _corner(op, a.high, low),
            _corner(op, a.high, high),
        )


@kernel
def _power(out: Bounds, a: Bounds, b: Bounds) -> None:
    fixed = b.low == b.high
    if a.low < 0 and not (fixed and b.low == np.floor(b.low)):
        if fixed and a.high < 0:
            _set(out, math.nan, math.nan)
        else:
            _unknown(out, 1)
    elif a.low < 0 <= a.high and b.low < 0:
        _unknown(out, 0)
    elif fixed:
        p, q = math.pow(a.low, b.low), math.pow(a.high, b.low)
        _hull(out, p, q, q, 0.0 if a.low < 0 < a.high and b.low > 0 else q)
    else:
        _hull(
            out,
            math.pow(a.low, b.low),
            math.pow(a.low, b.high),
            math.pow(a.high, b.low),
            math.pow(a.high, b.high),
        )


@kernel
def _function(out: Bounds, op: int, x: Bounds) -> None:
    """The functions of one argument: monotone, but for the cases below."""
    p, q = operate(op, x.low, 0.0), operate(op, x.high, 0.0)
    _hull(out, p, q, p, q)
    if op == Op.SIN or op == Op.COS:
        crest = 0.0 if op == Op.COS else math.pi / 2
        if _passes(x, crest):
            out.high = 1.0
        if _passes(x, crest + math.pi):
            out.low = -1.0
    elif op == Op.FACTORIAL:
        _unknown(out, 1)
    elif p != p and q != q and x.low * x.high > 0:
        _set(out, math.nan, math.nan)
    elif p != p or q != q:
        _unknown(out, 1)
    elif op == Op.FLOOR:
        out.rough = 1
    elif op == Op.ABS and x.low < 0 <= x.high:
        out.low = 0.0
        out.rough = 1


@inlined
def _passes(x: Bounds, phase: float) -> bool:
    """Whether `x` holds `phase` plus a whole number of turns."""
    return x.high - x.low >= math.tau or phase + math.tau * np.ceil((x.low - phase) / math.tau) <= x.high
