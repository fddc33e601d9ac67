"""The linear systems of a stiff step: I − hμJ, for the eigenvalue μ of the tableau that each lane holds.

There is no pivoting, which would let the rounding of a large variable swamp a small one. A poor factor only
slows the iteration, and the step then shrinks.
"""

from des_chem.native.intrinsics import out_of_line
from des_chem.native.jit import inlined, kernel
from des_chem.native.memory import Memory
from des_chem.native.simd import WIDTH, bits, load, store
from des_chem.native.structs import Array, Struct
from des_chem.native.tableau import Tableau

MOST_VARIABLES = 256  # The matrices are dense, so a larger flow does without them.
COMPLEX = 2 * WIDTH  # A pack of real parts, then one of imaginary parts.


class NewtonSystem(Struct):
    count: int  # 0 for a flow that does without.
    stride: int
    jacobian: Array[float]
    factors: Array[float]  # L and U, with the reciprocals of U's diagonal.
    unknowns: Array[float]


def write_system(memory: Memory, variables: int) -> int:
    count = variables if variables <= MOST_VARIABLES else 0
    stride = count + -count % WIDTH
    sizes = {"jacobian": count * stride, "factors": COMPLEX * count * count, "unknowns": COMPLEX * count}
    return memory.struct(NewtonSystem, count=count, stride=stride, **memory.carve(sizes))


@kernel
def factorize(system: NewtonSystem, tableau: Tableau, width: float) -> None:
    out_of_line()
    count, factors = system.count, system.factors
    for i in range(count):
        for j in range(count):
            entry, at = -width * system.jacobian[i * system.stride + j], COMPLEX * (i * count + j)
            store(factors, at, load(tableau.real, 0) * entry + (1.0 if i == j else 0.0))
            store(factors, at + WIDTH, load(tableau.imaginary, 0) * entry)
    for k in range(count):
        pivot = COMPLEX * (k * count + k)
        real, imaginary = load(factors, pivot), load(factors, pivot + WIDTH)
        square = real * real + imaginary * imaginary
        store(factors, pivot, real / square)
        store(factors, pivot + WIDTH, (0.0 - imaginary) / square)
        for i in range(k + 1, count):
            at = COMPLEX * (i * count + k)
            if bits(load(factors, at) == 0.0) != 255:
                _multiply(factors, at, factors, pivot)
                _eliminate(factors, at, pivot, count - k - 1)


@inlined
def _multiply(target: Array[float], at: int, factors: Array[float], other: int) -> None:
    a, b, c, d = (
        load(target, at),
        load(target, at + WIDTH),
        load(factors, other),
        load(factors, other + WIDTH),
    )
    store(target, at, a * c - b * d)
    store(target, at + WIDTH, a * d + b * c)


@inlined
def _eliminate(factors: Array[float], row: int, pivot: int, length: int) -> None:
    a, b = load(factors, row), load(factors, row + WIDTH)
    for offset in range(COMPLEX, COMPLEX * (length + 1), COMPLEX):
        c, d, at = load(factors, pivot + offset), load(factors, pivot + offset + WIDTH), row + offset
        store(factors, at, load(factors, at) - (a * c - b * d))
        store(factors, at + WIDTH, load(factors, at + WIDTH) - (a * d + b * c))


@kernel
def solve(system: NewtonSystem) -> None:
    """In place, in `unknowns`."""
    out_of_line()
    for i in range(system.count):
        _substitute(system, i, 0, i)
    for i in range(system.count - 1, -1, -1):
        _substitute(system, i, i + 1, system.count)
        _multiply(system.unknowns, COMPLEX * i, system.factors, COMPLEX * (i * system.count + i))


@inlined
def _substitute(system: NewtonSystem, i: int, first: int, end: int) -> None:
    factors, unknowns = system.factors, system.unknowns
    real, imaginary = load(unknowns, COMPLEX * i), load(unknowns, COMPLEX * i + WIDTH)
    for j in range(first, end):
        at = COMPLEX * (i * system.count + j)
        a, b = load(factors, at), load(factors, at + WIDTH)
        c, d = load(unknowns, COMPLEX * j), load(unknowns, COMPLEX * j + WIDTH)
        real, imaginary = real - (a * c - b * d), imaginary - (a * d + b * c)
    store(unknowns, COMPLEX * i, real)
    store(unknowns, COMPLEX * i + WIDTH, imaginary)
