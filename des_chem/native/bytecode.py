"""Expressions as programs for a register machine, so that a new model needs no compiling."""

from collections.abc import Callable
from enum import IntEnum
from itertools import accumulate

from des_chem.expressions.tree import TIME, Expr, walk
from des_chem.native.memory import Memory
from des_chem.native.structs import Array, Int32, Struct

# The primitives, with SUB for adding a negation and SELECT for a piece of a piecewise.
# Their numbers mean nothing, and none is 0.
Op = IntEnum(
    "Op",
    "ADD SUB MUL DIV POW FMOD MIN MAX LT LE EQ AND OR NOT SELECT LOOKUP FLOW NEG ABS FLOOR FACTORIAL "
    "SIN COS SQRT EXP LOG LOG10 LOG2 SINH TANH ASIN ACOS ATAN",
)
ARITHMETIC = (Op.ADD, Op.SUB, Op.MUL, Op.DIV)
TESTS = (Op.LT, Op.LE, Op.EQ, Op.AND, Op.OR, Op.NOT)
# Those that take longer to compute than to look up.
COSTLY = (
    *(Op.POW, Op.FMOD, Op.FACTORIAL, Op.EXP, Op.LOG, Op.LOG10, Op.LOG2),
    *(Op.SIN, Op.COS, Op.SINH, Op.TANH, Op.ASIN, Op.ACOS, Op.ATAN),
)
STEPWISE = (*TESTS, Op.FLOOR, Op.FACTORIAL, Op.LOOKUP)


class Instruction(Struct):
    """registers[target] = op(registers[a], registers[b]); with one operand, b is a.

    For SELECT, c is the register of the condition. For LOOKUP, c is where the table starts: its
    number of knots, the knots, then the entries. For FLOW, a is the time and b the first of a block.
    """

    op: Int32
    target: Int32
    a: Int32
    b: Int32
    c: Int32


class Program(Struct):
    code: Array[Instruction]
    tables: Array[float]
    length: Int32
    result: Int32
    # For a function of one count, that register and the epoch's; or else -1. See `Assembler.law`.
    argument: Int32
    epoch: Int32
    number: Int32  # Among such programs.


Code = list[tuple[int, int, int, int, int]]


class Assembler:
    """Assembles programs over one file of registers.

    Program 0 is the prelude. It computes every part of the others that reads only `fixed` leaves,
    and needs running only when one of those changes.
    """

    def __init__(self, leaves: list[Expr], fixed: Callable[[Expr], bool]) -> None:
        self.registers = [0.0] * len(leaves)
        self._known = {leaf: register for register, leaf in enumerate(leaves)}
        self._varying = {register for register, leaf in enumerate(leaves) if not fixed(leaf)}
        self._tables: list[float] = []
        self._prelude: Code = []
        self._programs: list[tuple[Code, int]] = [(self._prelude, 0)]
        self._arguments: dict[int, int] = {}  # By program.
        self._epoch = 0

    @property
    def has_code(self) -> bool:
        return any(code for code, _ in self._programs)

    @property
    def has_plain_prelude(self) -> bool:
        return all(op in ARITHMETIC for op, *_ in self._prelude)

    def register(self, expression: Expr) -> int:
        """The register that holds `expression`, which reads only fixed leaves."""
        return self._visit(expression, [], {})

    def program(self, expression: Expr) -> int:
        """The number of a new program that computes `expression`."""
        code: Code = []
        self._programs.append((code, self._visit(expression, code, {})))
        return len(self._programs) - 1

    def law(self, expression: Expr) -> int:
        """`program` for a function of counts. If it reads just one, its results can be remembered by count.

        They hold for an *epoch*: a register that counts how often the prelude has run.
        """
        number = self.program(expression)
        read = {self._known[node] for node in walk(expression) if not node.args} & self._varying
        if len(read) == 1 and self.latest_length > 1:
            if not self._arguments:
                self._epoch, one = self._new(0.0), self._new(1.0)
                self._prelude.append((Op.ADD, self._epoch, self._epoch, one, one))
            (self._arguments[number],) = read
        return number

    def joint_program(self, expressions: list[Expr]) -> list[int]:
        """Add one program that computes all of these, and what they share once. Returns their registers."""
        code: Code = []
        local: dict[Expr, int] = {}
        self._programs.append((code, 0))
        return [self._visit(expression, code, local) for expression in expressions]

    @property
    def latest_length(self) -> int:
        return len(self._programs[-1][0])

    def spare(self) -> int:
        """A register that no program touches."""
        return self._new(0.0)

    def write(self, memory: Memory, stride: int = 1) -> int:
        """The address of the programs, for registers that lie `stride` numbers apart."""

        def spread(code: Code) -> Code:
            return [
                (op, target * stride, a * stride, b * stride, c if op == Op.LOOKUP else c * stride)
                for op, target, a, b, c in code
            ]

        return memory.struct(
            Program,
            len(self._programs),
            code=[memory.copy(Instruction, spread(code)) if code else 0 for code, _ in self._programs],
            tables=memory.copy(float, self._tables),
            length=[len(code) for code, _ in self._programs],
            result=[result * stride for _, result in self._programs],
            argument=[
                self._arguments[n] * stride if n in self._arguments else -1
                for n in range(len(self._programs))
            ],
            epoch=self._epoch * stride,
            number=list(accumulate(n in self._arguments for n in range(len(self._programs)))),
        )

    def _visit(self, node: Expr, code: Code, local: dict[Expr, int]) -> int:
        if node not in self._known and node not in local:
            register = self._new(node.value) if node.op == "number" else self._translate(node, code, local)
            (local if register in self._varying else self._known)[node] = register
        return local[node] if node in local else self._known[node]

    def _translate(self, node: Expr, code: Code, local: dict[Expr, int]) -> int:
        assert node != TIME, "the time is a leaf of every program"
        if node.op == "piecewise":
            *pieces, result = [self._visit(arg, code, local) for arg in node.args]
            while pieces:
                condition, piece = pieces.pop(), pieces.pop()
                result = self._emit(code, Op.SELECT, piece, result, condition)
            return result
        op, result = Op[node.op.upper()], self._visit(node.args[0], code, local)
        if op == Op.LOOKUP:
            start, (knots, entries) = len(self._tables), node.value
            self._tables += [len(knots), *knots, *entries]
            return self._emit(code, op, result, result, start)
        if op == Op.FLOW:
            block = self._known[node.args[1]]
            return self._emit(code, op, result, block, block)
        if len(node.args) == 1:
            return self._emit(code, op, result, result, result)
        for arg in node.args[1:]:
            subtracts = op == Op.ADD and arg.op == "neg"
            operand = self._visit(arg.args[0] if subtracts else arg, code, local)
            result = self._emit(code, Op.SUB if subtracts else op, result, operand, operand)
        return result

    def _emit(self, code: Code, op: int, a: int, b: int, c: int) -> int:
        target = self._new(0.0)
        varies = not self._varying.isdisjoint((a, b, c) if op == Op.SELECT else (a, b))
        if varies:
            self._varying.add(target)
        (code if varies else self._prelude).append((op, target, a, b, c))
        return target

    def _new(self, value: float) -> int:
        self.registers.append(value)
        return len(self.registers) - 1
