"""A function of time, with the counts and parameters that it reads held fixed."""

import math
from bisect import bisect_left

from des_chem.expressions.tree import TIME, Expr, values_read
from des_chem.expressions.variables import UNTIL, variables_read
from des_chem.native.bytecode import Assembler, Program
from des_chem.native.interpreter import execute
from des_chem.native.jit import inlined, kernel
from des_chem.native.memory import Memory, address
from des_chem.native.structs import Array, Int32, Struct


class Bounds(Struct):
    """What is known of one register over a stretch of time."""

    low: float
    high: float
    rough: int  # Whether it may jump or have a kink there.
    glides: int  # Whether time enters it other than through steps.
    radius: float


class SideOfSwitch(Struct):
    """See `sides.py`."""

    first: float
    last: float
    flips: int


class Formula(Struct):
    programs: Array[Program]  # The prelude, then the part that reads the time.
    registers: Array[float]  # The time, the values read, then the rest.
    bounds: Array[Bounds]
    size: int
    values: Array[float]  # The run's.
    sources: Array[Int32]
    source_count: int
    ends: Array[Int32]  # For each variable that it reads, the register of the end of its step.
    end_count: int
    sides: Array[SideOfSwitch]  # By instruction, if it reads any.
    holds_variables: int  # Whether `enclose` keeps them at their values at the start of the stretch.
    crawl: int  # How many times in a row it has let time advance by next to nothing.
    turn: float  # For a condition: the answer that `next_turn` gave last.


def write_formula(memory: Memory, expression: Expr, values: int, *more: Expr) -> int:
    """The address of a new Formula that reads the run's values at the address `values`.

    `more` leaves get the registers after those of the values. With any, no leaf is held fixed.
    """
    sources = sorted(values_read(expression))
    leaves = [TIME, *(Expr("value", value=source) for source in sources), *more]
    assembler = Assembler(leaves, lambda leaf: leaf != TIME and not more)
    assembler.program(expression)
    registers = memory.new(float, len(assembler.registers))
    registers[:] = assembler.registers
    ends = [1 + bisect_left(sources, index + UNTIL) for index in variables_read(expression)]
    return memory.struct(
        Formula,
        programs=assembler.write(memory),
        registers=address(registers),
        bounds=memory.struct(Bounds, len(assembler.registers)),
        size=len(assembler.registers),
        values=values,
        sources=memory.copy(Int32, sources),
        source_count=len(sources),
        ends=memory.copy(Int32, ends) if ends else 0,
        end_count=len(ends),
        sides=memory.copy(SideOfSwitch, [(0, 0, 0)] * len(assembler.registers)) if ends else 0,
    )


@kernel
def refresh(formula: Formula) -> None:
    """Take in the run's present values."""
    registers = formula.registers
    for place in range(formula.source_count):
        registers[1 + place] = formula.values[formula.sources[place]]
    execute(formula.programs[0], registers)
    for register in range(formula.size):
        bounds = formula.bounds[register]
        bounds.low = bounds.high = registers[register]


@inlined
def value_at(formula: Formula, time: float) -> float:
    formula.registers[0] = time
    return execute(formula.programs[1], formula.registers)


@inlined
def known_until(formula: Formula, now: float) -> float:
    """When the step of some variable ends. One whose step has ended is about to get another."""
    first = math.inf
    for place in range(formula.end_count):
        end = formula.registers[formula.ends[place]]
        first = end if now < end < first else first
    return first


@inlined
def is_crawling(formula: Formula, now: float, reached: float) -> bool:
    """Note a step from `now` to `reached`, and say whether there have been too many tiny ones."""
    formula.crawl = formula.crawl + 1 if reached - now < 1e-9 * abs(now) + 1e-300 else 0
    return formula.crawl > 2000
