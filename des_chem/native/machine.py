"""Runs programs. It mirrors `expressions/scalar.py` bit for bit."""

import math

import numpy as np

from des_chem.native import tape
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.structs import Array
from des_chem.native.tape import Program


@kernel
def execute(program: Program, registers: Array[float]) -> float:
    for place in range(program.length):
        step = program.code[place]
        op, a, b = step.op, registers[step.a], registers[step.b]
        if op <= tape.DIV:
            result = arithmetic(op, a, b)
        elif op == tape.SELECT:
            result = a if registers[step.c] != 0 else b
        elif op == tape.LOOKUP:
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
    if op == tape.MUL:
        return a * b
    if op == tape.ADD:
        return a + b
    return a - b if op == tape.SUB else a / b


@kernel
def operate(op: int, a: float, b: float) -> float:
    """Every operation on one or two numbers."""
    if op <= tape.DIV:
        return arithmetic(op, a, b)
    if op == tape.FMOD:
        return abs(a) % abs(b)
    if op >= tape.SIN:
        return _transcendental(op, a)
    if op == tape.POW:
        return math.pow(a, b)
    if op == tape.MIN:
        return a if a < b or a != a else b
    if op == tape.MAX:
        return a if a > b or a != a else b
    if op == tape.NEG:
        return -a
    if op == tape.ABS:
        return abs(a)
    if op == tape.FLOOR:
        return np.floor(a)
    if op == tape.FACTORIAL:
        return _factorial(a)
    return 1.0 if _holds(op, a, b) else 0.0


@inlined
def _holds(op: int, a: float, b: float) -> bool:
    if op == tape.LT:
        return a < b
    if op == tape.LE:
        return a <= b
    if op == tape.EQ:
        return a == b
    if op == tape.AND:
        return a != 0 and b != 0
    if op == tape.OR:
        return a != 0 or b != 0
    return a == 0


@inlined
def _transcendental(op: int, x: float) -> float:
    if op == tape.SIN:
        return math.sin(x)
    if op == tape.COS:
        return math.cos(x)
    if op == tape.SQRT:
        return math.sqrt(x)
    if op == tape.EXP:
        return math.exp(x)
    if op == tape.LOG:
        return math.log(x)
    if op == tape.LOG10:
        return math.log10(x)
    if op == tape.LOG2:
        return math.log2(x)
    if op == tape.SINH:
        return math.sinh(x)
    if op == tape.TANH:
        return math.tanh(x)
    if op == tape.ASIN:
        return math.asin(x)
    if op == tape.ACOS:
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
