"""How far a formula can stray when time ranges over a disc in the complex plane.

A function that stays bounded on a disc is close to a polynomial well inside it, by a known margin.
A narrow peak anywhere near makes the bound explode, however low the peak and wherever the sample
points fall. That is how peaks are found with no hint from the user.

The formula must not switch on the real stretch concerned: each switch keeps its side at the centre.
`enclose` must have been called for that stretch, since `spread` reads the bounds that it leaves.
"""

import math

from des_chem.expressions.variables import PACE, SINCE
from des_chem.native.bytecode import STEPWISE, Op
from des_chem.native.formula import Formula
from des_chem.native.intervals import about
from des_chem.native.jit import inlined, kernel


@kernel
def spread(formula: Formula, radius: float) -> float:
    """A bound on |g(z) − g(c)| for |z − c| ≤ `radius`, c being the time last evaluated; else inf or nan."""
    program, centres, bounds = formula.programs[1], formula.registers, formula.bounds
    bounds[0].radius = radius
    for place in range(program.length):
        step = program.code[place]
        op, a, b, value = step.op, centres[step.a], centres[step.b], centres[step.target]
        ra, rb = bounds[step.a].radius, bounds[step.b].radius
        # What is one float all along the real stretch, as after an overflow, is a constant there.
        if (ra == 0 and rb == 0) or bounds[step.target].low == bounds[step.target].high:
            result = 0.0
        elif op in (Op.ADD, Op.SUB):
            result = ra + rb
        elif op == Op.MUL:
            vanishes = (a == 0 and ra == 0) or (b == 0 and rb == 0)
            result = 0.0 if vanishes else abs(a) * rb + abs(b) * ra + ra * rb
        elif op == Op.DIV:
            result = (ra + abs(value) * rb) / (abs(b) - rb) if rb < abs(b) else math.inf
        elif op == Op.POW:
            result = _power(a, ra, b, rb, value)
        elif op in (Op.MIN, Op.MAX):
            result = max(ra, rb) if a == b else ra if value == a else rb
        elif op == Op.SELECT:
            result = ra if centres[step.c] != 0 else rb
        elif op == Op.NEG or op == Op.ABS:
            result = ra
        elif op == Op.FLOW:
            pace = centres[step.b + PACE]
            result = about(centres, step.b, (a - centres[step.b + SINCE]) * pace, ra * pace)[1]
        elif op in STEPWISE:
            result = 0.0  # It is constant between switches.
        else:
            result = _function(op, a, ra, value)
        bounds[step.target].radius = result
    return bounds[program.result].radius


@inlined
def _log(x: float, radius: float) -> float:
    return -math.log1p(-radius / abs(x)) if radius < abs(x) else math.inf


@kernel
def _power(a: float, ra: float, b: float, rb: float, value: float) -> float:
    if rb == 0 and 0 <= b < 1e9 and b == int(b):
        return math.pow(abs(a) + ra, b) - abs(value)
    if a == 0 and ra == 0:
        return 0.0
    # a^b = exp(b log a)
    in_log = _log(a, ra)
    return abs(value) * math.expm1(abs(b) * in_log + rb * (abs(math.log(abs(a))) + in_log))


@kernel
def _function(op: int, x: float, radius: float, value: float) -> float:
    if op in (Op.SIN, Op.COS):
        grown = math.expm1(radius)
        sinh, cosh_less_one = (grown + grown / (grown + 1)) / 2, grown * grown / (2 * grown + 2)
        return (math.sqrt(1 - value * value) + 1e-7) * sinh + abs(value) * cosh_less_one
    if op == Op.SQRT:
        return value - math.sqrt(x - radius)
    if op == Op.EXP:
        return math.exp(x + radius) - value
    if op in (Op.LOG, Op.LOG10, Op.LOG2):
        return _log(x, radius) / math.log(2)
    if op == Op.SINH:
        return math.cosh(x) * math.expm1(radius)
    if op == Op.TANH:
        if radius < 0.6:
            return math.tan(radius) * (1 - value * value) / (1 - math.tan(radius))
        tail = math.exp(2 * (radius - abs(x)))
        return 4 * tail / (1 - tail) if tail < 1 else math.inf
    # The inverse functions: the radius times the greatest slope, which is nearest their singularities.
    if op == Op.ATAN:
        clearance = math.sqrt(1 + x * x) - radius
        return radius / (clearance * clearance) if clearance > 0 else math.inf
    return radius / math.sqrt(1 - abs(x) - radius)
