"""Runs programs. It mirrors `expressions/scalar.py` bit for bit."""

import math

import numpy as np

from des_chem.native.bytecode import ARITHMETIC, TESTS, Op, Program
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.structs import Array


@kernel
def execute(program: Program, registers: Array[float]) -> float:
    for place in range(program.length):
        step = program.code[place]
        op, a, b = step.op, registers[step.a], registers[step.b]
        if op in ARITHMETIC:
            result = arithmetic(op, a, b)
        elif op == Op.SELECT:
            result = a if registers[step.c] != 0 else b
        elif op == Op.LOOKUP:
            result = look_up(program.tables, step.c, segment(program.tables, step.c, a))
        else:
            result = operate(op, a, b)
        registers[step.target] = result
    return registers[program.result]


@Routine
def evaluate(program: Program, registers: Array[float]) -> float:
    return execute(program, registers)


@inlined
def arithmetic(op: int, a: float, b: float) -> float:
    if op == Op.MUL:
        return a * b
    if op == Op.ADD:
        return a + b
    return a - b if op == Op.SUB else a / b


@kernel
def operate(op: int, a: float, b: float) -> float:
    """Every operation but SELECT and LOOKUP. Those of one operand ignore `b`."""
    if op in ARITHMETIC:
        return arithmetic(op, a, b)
    if op == Op.FMOD:
        return abs(a) % abs(b)
    if op == Op.POW:
        return math.pow(a, b)
    if op == Op.MIN:
        return a if a < b or a != a else b
    if op == Op.MAX:
        return a if a > b or a != a else b
    if op == Op.NEG:
        return -a
    if op == Op.ABS:
        return abs(a)
    if op == Op.FLOOR:
        return np.floor(a)
    if op == Op.FACTORIAL:
        return _factorial(a)
    if op in TESTS:
        return 1.0 if _holds(op, a, b) else 0.0
    return _transcendental(op, a)


@inlined
def _holds(op: int, a: float, b: float) -> bool:
    if op == Op.LT:
        return a < b
    if op == Op.LE:
        return a <= b
    if op == Op.EQ:
        return a == b
    if op == Op.AND:
        return a != 0 and b != 0
    if op == Op.OR:
        return a != 0 or b != 0
    return a == 0


@inlined
def _transcendental(op: int, x: float) -> float:
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.SQRT:
        return math.sqrt(x)
    if op == Op.EXP:
        return math.exp(x)
    if op == Op.LOG:
        return math.log(x)
    if op == Op.LOG10:
        return math.log10(x)
    if op == Op.LOG2:
        return math.log2(x)
    if op == Op.SINH:
        return math.sinh(x)
    if op == Op.TANH:
        return math.tanh(x)
    if op == Op.ASIN:
        return math.asin(x)
    if op == Op.ACOS:
        return math.acos(x)
    return math.atan(x)


@kernel
def _factorial(x: float) -> float:
    if not (x >= 0 and x == np.floor(x)):
        return math.nan
    product, factor = 1.0, 2.0
    while factor <= x and product < math.inf:
        product *= factor
        factor += 1
    return product


@kernel
def segment(tables: Array[float], start: int, x: float) -> int:
    """The number of knots at or below `x`."""
    low, high = 0, int(tables[start])
    while low < high:
        middle = (low + high) >> 1
        if x < tables[start + 1 + middle]:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def look_up(tables: Array[float], start: int, entry: int) -> float:
    return tables[start + 1 + int(tables[start]) + entry]
