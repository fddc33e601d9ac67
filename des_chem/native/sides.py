"""The side that each switch of a formula is on, at single times."""

from des_chem.native.bytecode import STEPWISE, Instruction, Op
from des_chem.native.formula import Formula, value_at
from des_chem.native.intrinsics import out_of_line
from des_chem.native.jit import inlined, kernel

# A switch flickers if it changes sides _FLICKERING times over _PROBES times, each half as far on as the last.
_PROBES, _FLICKERING = 20, 4


@inlined
def _side(formula: Formula, step: Instruction) -> float:
    """0 for an instruction that is no switch."""
    registers = formula.registers
    if step.op in (Op.MIN, Op.MAX, Op.ABS):
        return 1.0 if registers[step.a] < (0.0 if step.op == Op.ABS else registers[step.b]) else 0.0
    value = registers[step.target]
    return value if step.op in STEPWISE and value == value else 0.0


@kernel
def note_sides(formula: Formula, time: float) -> None:
    out_of_line()
    value_at(formula, time)
    for place in range(formula.programs[1].length):
        side = formula.sides[place]
        side.first, side.flips = _side(formula, formula.programs[1].code[place]), 0


@kernel
def has_switched(formula: Formula, time: float) -> bool:
    """Whether any that does not flicker is on another side than was noted."""
    out_of_line()
    value_at(formula, time)
    for place in range(formula.programs[1].length):
        side = formula.sides[place]
        if side.flips < _FLICKERING and _side(formula, formula.programs[1].code[place]) != side.first:
            return True
    return False


@kernel
def is_real(formula: Formula, time: float, reach: float) -> bool:
    """`has_switched`, once those that flicker within `reach` of `time` are known."""
    out_of_line()
    for probe in range(_PROBES):
        value_at(formula, time + reach / (1 << probe))
        for place in range(formula.programs[1].length):
            side, now = formula.sides[place], _side(formula, formula.programs[1].code[place])
            side.flips += probe > 0 and now != side.last and (now == side.first or side.last == side.first)
            side.last = now
    for place in range(formula.programs[1].length):
        formula.sides[place].flips *= formula.sides[place].flips >= _FLICKERING
    return has_switched(formula, time)
