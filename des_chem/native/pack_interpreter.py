"""Runs a program on the registers of many runs at once, with the bits of `interpreter.py`."""

from typing import Any

from des_chem.clocks.philox import as_bits
from des_chem.native.bytecode import ARITHMETIC, Instruction, Op, Program
from des_chem.native.interpreter import Memo, look_up, recalled, segment
from des_chem.native.intrinsics import out_of_line
from des_chem.native.jit import inlined, kernel, share
from des_chem.native.simd import LANES, WIDTH, bits, load, lowest_bit, store, where
from des_chem.native.structs import Array

_MUL, _ADD, _SUB, _DIV, _MIN = map(int, (Op.MUL, Op.ADD, Op.SUB, Op.DIV, Op.MIN))
_IN_PACKS = (*ARITHMETIC, Op.SELECT, Op.LT, Op.LE, Op.EQ, Op.AND, Op.OR, Op.MIN, Op.MAX, Op.NEG)


@inlined
def execute_in_packs(
    program: Program, registers: Array[float], operands: Array[float], memo: Array[Memo]
) -> None:
    """Each register is a row of LANES numbers. `operands` has two rows for each instruction."""
    for place in range(program.length):
        step = program.code[place]
        if step.op == Op.MUL:  # With a constant `op`, each of these compiles to a few instructions.
            _apply(_MUL, step, registers)
        elif step.op == Op.ADD:
            _apply(_ADD, step, registers)
        elif step.op == Op.DIV:
            _apply(_DIV, step, registers)
        elif step.op == Op.SUB:
            _apply(_SUB, step, registers)
        elif step.op == Op.MIN:
            _apply(_MIN, step, registers)
        elif step.op in _IN_PACKS:
            _apply(step.op, step, registers)
        else:  # An event changes few operands, so the others keep their results.
            changed = _take_in(registers, step.a, operands, 2 * place * LANES)
            changed |= _take_in(registers, step.b, operands, (2 * place + 1) * LANES)
            if changed:
                _one_by_one(program, step, registers, changed, memo)


@inlined
def _apply(op: int, step: Instruction, registers: Array[float]) -> None:
    for lane in range(0, LANES, WIDTH):
        a, b = load(registers, step.a + lane), load(registers, step.b + lane)
        store(registers, step.target + lane, _operate(op, a, b, registers, step.c + lane))


@inlined
def _take_in(registers: Array[float], register: int, operands: Array[float], at: int) -> int:
    """Copy a register, and give a bit for each lane in which it has changed."""
    changed = 0
    for lane in range(0, LANES, WIDTH):
        value = load(registers, register + lane)
        changed |= bits(~(as_bits(value) == as_bits(load(operands, at + lane)))) << lane
        store(operands, at + lane, value)
    return changed


def _operate(op: int, a: Any, b: Any, registers: Array[float], condition: int) -> Any:
    if op == Op.MUL:
        return a * b
    if op == Op.ADD:
        return a + b
    if op == Op.DIV:
        return a / b
    if op == Op.SUB:
        return a - b
    if op == Op.SELECT:
        return where(load(registers, condition) == 0.0, b, a)
    if op == Op.NEG:
        return a * -1.0
    if op == Op.MIN or op == Op.MAX:
        return where(((a < b) if op == Op.MIN else (a > b)) | ~(a == a), a, b)
    if op == Op.AND or op == Op.OR:
        return where(((a == 0.0) | (b == 0.0)) if op == Op.AND else ((a == 0.0) & (b == 0.0)), 0.0, 1.0)
    return where((a < b) if op == Op.LT else (a <= b) if op == Op.LE else (a == b), 1.0, 0.0)


share(_operate)


@kernel
def _one_by_one(
    program: Program, step: Instruction, registers: Array[float], lanes: int, memo: Array[Memo]
) -> None:
    """`lanes` has a bit for each."""
    out_of_line()
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        a, b = registers[step.a + lane], registers[step.b + lane]
        if step.op == Op.LOOKUP:
            registers[step.target + lane] = look_up(
                program.tables, step.c, segment(program.tables, step.c, a)
            )
        else:
            registers[step.target + lane] = recalled(memo, step.op, a, b)
