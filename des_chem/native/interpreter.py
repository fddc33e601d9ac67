"""Runs programs. It mirrors `expressions/scalar.py` bit for bit."""

import math

import numpy as np

from des_chem.expressions.variables import value_on_flow
from des_chem.native.bytecode import ARITHMETIC, COSTLY, TESTS, Instruction, Op, Program
from des_chem.native.intrinsics import out_of_line
from des_chem.native.jit import Routine, inlined, kernel, share
from des_chem.native.structs import Array, Struct, layout

share(value_on_flow)

_MEMO_BITS = 13
_APART = 3121  # How far the entries of one program lie from those of the next.
_SCATTER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio.


class Memo(Struct):
    """An operation and the bits of its operands, or a program and those of its count and epoch."""

    op: int
    a: int
    b: int
    result: float


def new_memo() -> np.ndarray:
    return np.zeros(2 << _MEMO_BITS, layout(Memo))


@kernel
def execute(program: Program, registers: Array[float]) -> float:
    for place in range(program.length):
        step = program.code[place]
        registers[step.target] = _result(program, step, registers)
    return registers[program.result]


@Routine
def evaluate(program: Program, registers: Array[float], memo: Array[Memo]) -> float:
    return recall_or_execute(program, registers, memo)


@Routine
def evaluate_arithmetic(program: Program, registers: Array[float], memo: Array[Memo]) -> float:
    """`evaluate` for a program of ARITHMETIC alone. It takes seconds less to compile."""
    for place in range(program.length):
        step = program.code[place]
        registers[step.target] = arithmetic(step.op, registers[step.a], registers[step.b])
    return registers[program.result]


@inlined
def recall_or_execute(program: Program, registers: Array[float], memo: Array[Memo]) -> float:
    """`execute` for functions of counts, which come back to the same values again and again."""
    if program.argument < 0:
        return _execute_recalling(program, registers, memo)
    count = registers[program.argument]
    entry = memo[(int(min(count, 1e18)) + _APART * program.number) & ((1 << _MEMO_BITS) - 1)]
    op, first, second = -program.number, bits_of(count), bits_of(registers[program.epoch])
    if entry.op != op or entry.a != first or entry.b != second:
        entry.op, entry.a, entry.b, entry.result = (
            op,
            first,
            second,
            _execute_recalling(program, registers, memo),
        )
    return entry.result


@kernel
def _execute_recalling(program: Program, registers: Array[float], memo: Array[Memo]) -> float:
    out_of_line()
    for place in range(program.length):
        step = program.code[place]
        if step.op in COSTLY:
            registers[step.target] = recalled(memo, step.op, registers[step.a], registers[step.b])
        else:
            registers[step.target] = _result(program, step, registers)
    return registers[program.result]


@inlined
def recalled(memo: Array[Memo], op: int, a: float, b: float) -> float:
    """`operate`, unless the second half of the table remembers its result."""
    first, second = bits_of(a), bits_of(b)
    entry = memo[(1 << _MEMO_BITS) + scattered(first ^ (second >> 7) ^ (op << 24), _MEMO_BITS)]
    if entry.op != op or entry.a != first or entry.b != second:
        entry.op, entry.a, entry.b, entry.result = op, first, second, operate(op, a, b)
    return entry.result


@inlined
def scattered(key: int, bits: int) -> int:
    """A place in a table of 2^bits."""
    word = np.uint64(key)
    return int(np.int64((word ^ (word >> np.uint64(32))) * _SCATTER >> np.uint64(64 - bits)))


@inlined
def bits_of(number: float) -> int:
    return int(np.float64(number).view(np.int64))


@inlined
def _result(program: Program, step: Instruction, registers: Array[float]) -> float:
    op, a, b = step.op, registers[step.a], registers[step.b]
    if op in ARITHMETIC:
        return arithmetic(op, a, b)
    if op == Op.SELECT:
        return a if registers[step.c] != 0 else b
    if op == Op.LOOKUP:
        return look_up(program.tables, step.c, segment(program.tables, step.c, a))
    if op == Op.FLOW:
        return value_on_flow(registers, step.b, a)
    return operate(op, a, b)


@inlined
def arithmetic(op: int, a: float, b: float) -> float:
    if op == Op.MUL:
        return a * b
    if op == Op.ADD:
        return a + b
    return a - b if op == Op.SUB else a / b


@kernel
def operate(op: int, a: float, b: float) -> float:
    """Every operation but SELECT, LOOKUP and FLOW. Those of one operand ignore `b`."""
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
