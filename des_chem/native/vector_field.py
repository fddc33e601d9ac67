"""The derivatives of a flow: at the start of a step, at eight points of it at once, and linearized.

Within a step each switch keeps the side that it had at the start, so the field is smooth. The step is cut
short afterwards, at the first switch.
"""

import math

from des_chem.expressions.tree import TIME, Expr, values_read
from des_chem.expressions.variables import held
from des_chem.model.flows import Flow
from des_chem.native.bytecode import STEPWISE, Assembler, Instruction, Op, Program
from des_chem.native.interpreter import execute, operate
from des_chem.native.intrinsics import out_of_line
from des_chem.native.jit import inlined, kernel
from des_chem.native.memory import Memory
from des_chem.native.simd import WIDTH, lane_numbers, load, splat, store, where
from des_chem.native.structs import Array, Int32, Struct

_ROUNDING = 2.0**-52
_MOST_FACTORS = 8.0  # A whole power up to this is a product.


class VectorField(Struct):
    programs: Array[Program]  # The prelude, then the part that reads the time or a variable.
    results: Array[Int32]  # The register of each derivative.
    count: int  # Of the variables.
    sources: Array[Int32]
    source_count: int
    size: int
    registers: Array[float]  # At the start: the time, the variables, the other values read, then the rest.
    errors: Array[float]  # How far rounding may take each register.
    partials: Array[float]  # Of each instruction, by its two operands.
    packs: Array[float]  # A pack for each register.
    tangents: Array[float]  # Likewise.


def write_field(memory: Memory, flow: Flow) -> int:
    done: dict[Expr, Expr] = {}
    derivatives = [held(derivative, done) for derivative in flow.derivatives]
    sources = sorted(set().union(*map(values_read, derivatives)).difference(flow.variables))
    moving = [TIME, *(Expr("value", value=index) for index in flow.variables)]
    fixed = [Expr("value", value=index) for index in sources]
    assembler = Assembler([*moving, *fixed], set(fixed).__contains__)
    results = assembler.joint_program(derivatives)
    size = len(assembler.registers)
    return memory.struct(
        VectorField,
        programs=assembler.write(memory),
        results=memory.copy(Int32, results),
        count=len(results),
        sources=memory.copy(Int32, sources),
        source_count=len(sources),
        size=size,
        registers=memory.copy(float, assembler.registers),
        **memory.carve(
            {"errors": size, "partials": 2 * size, "packs": WIDTH * size, "tangents": WIDTH * size}
        ),
    )


@inlined
def start_of_variable(field: VectorField, i: int) -> float:
    return field.registers[1 + i]


@inlined
def first_slope(field: VectorField, i: int) -> float:
    return field.registers[field.results[i]]


@kernel
def begin_field(field: VectorField, values: Array[float]) -> None:
    """Evaluate it at the start of a step, given the time and the variables in its registers."""
    out_of_line()
    registers, errors, program = field.registers, field.errors, field.programs[1]
    for place in range(field.source_count):
        registers[1 + field.count + place] = values[field.sources[place]]
    if field.programs[0].length:
        execute(field.programs[0], registers)
    execute(program, registers)
    for register in range(field.size):
        store(field.packs, WIDTH * register, splat(registers[register]))
    for register in range(1 + field.count):
        errors[register] = _ROUNDING * abs(registers[register])
    for place in range(program.length):
        step = program.code[place]
        by_a, by_b = _partials(step, registers, errors[step.b] != 0)
        by_a, by_b = by_a if abs(by_a) < math.inf else 0.0, by_b if abs(by_b) < math.inf else 0.0
        field.partials[2 * place], field.partials[2 * place + 1] = by_a, by_b
        error = abs(by_a) * errors[step.a] + abs(by_b) * errors[step.b]
        error += 0.0 if step.op in STEPWISE else _ROUNDING * abs(registers[step.target])
        errors[step.target] = error if error < math.inf else 0.0


@inlined
def _takes_a(step: Instruction, registers: Array[float]) -> bool:
    """For SELECT, MIN and MAX."""
    if step.op == Op.SELECT:
        return registers[step.c] != 0
    return (registers[step.a] < registers[step.b]) == (step.op == Op.MIN)


@inlined
def _partials(step: Instruction, registers: Array[float], b_moves: bool) -> tuple[float, float]:
    op, a, b, value = step.op, registers[step.a], registers[step.b], registers[step.target]
    if op == Op.MUL:
        return b, a
    if op == Op.ADD or op == Op.SUB:
        return 1.0, 1.0 if op == Op.ADD else -1.0
    if op == Op.DIV:
        return 1 / b, -value / b
    if op == Op.POW:
        return 1.0 if b == 1 else b * value / a, value * math.log(abs(a)) if b_moves else 0.0
    if op in (Op.SELECT, Op.MIN, Op.MAX):
        return (1.0, 0.0) if _takes_a(step, registers) else (0.0, 1.0)
    if op == Op.NEG or op == Op.ABS:
        return -1.0 if op == Op.NEG or a < 0 else 1.0, 0.0
    if op in STEPWISE:
        return 0.0, 0.0
    if op == Op.EXP:
        return value, 0.0
    nearby = a + 1e-7 * (a if op in (Op.SQRT, Op.LOG, Op.LOG10, Op.LOG2) else 1.0)
    return (operate(op, nearby, nearby) - value) / (nearby - a), 0.0


@kernel
def evaluate_field(field: VectorField) -> None:
    """In `packs`, given those of the time and the variables."""
    out_of_line()
    program, registers, packs = field.programs[1], field.registers, field.packs
    for place in range(program.length):
        step = program.code[place]
        op, a, b = step.op, load(packs, WIDTH * step.a), load(packs, WIDTH * step.b)
        if op == Op.MUL:
            store(packs, WIDTH * step.target, a * b)
        elif op == Op.ADD:
            store(packs, WIDTH * step.target, a + b)
        elif op == Op.SUB:
            store(packs, WIDTH * step.target, a - b)
        elif op == Op.DIV:
            store(packs, WIDTH * step.target, a / b)
        elif op == Op.NEG or op == Op.ABS:
            store(packs, WIDTH * step.target, a * field.partials[2 * place])
        elif op in (Op.SELECT, Op.MIN, Op.MAX):
            store(packs, WIDTH * step.target, a if _takes_a(step, registers) else b)
        elif op not in STEPWISE:
            _lane_by_lane(step, packs)


@kernel
def _lane_by_lane(step: Instruction, packs: Array[float]) -> None:
    out_of_line()
    a, b, target = WIDTH * step.a, WIDTH * step.b, WIDTH * step.target
    power = packs[b]
    if step.op == Op.POW and 1 <= power <= _MOST_FACTORS and int(power) == power == packs[b + WIDTH - 1]:
        product = load(packs, a)
        for _ in range(int(power) - 1):
            product = product * load(packs, a)
        store(packs, target, product)
    else:
        for lane in range(WIDTH):
            packs[target + lane] = operate(step.op, packs[a + lane], packs[b + lane])


@kernel
def write_jacobian(field: VectorField, jacobian: Array[float], stride: int) -> None:
    """At the start of the step, by the chain rule, for eight columns at a time."""
    out_of_line()
    program, tangents = field.programs[1], field.tangents
    for first in range(0, field.count, WIDTH):
        for i in range(field.count):
            store(tangents, WIDTH * (1 + i), where(lane_numbers() + first == i, 1.0, 0.0))
        for place in range(program.length):
            step = program.code[place]
            by_a = load(tangents, WIDTH * step.a) * field.partials[2 * place]
            by_b = load(tangents, WIDTH * step.b) * field.partials[2 * place + 1]
            store(tangents, WIDTH * step.target, by_a + by_b)
        for i in range(field.count):
            store(jacobian, i * stride + first, load(tangents, WIDTH * field.results[i]))
