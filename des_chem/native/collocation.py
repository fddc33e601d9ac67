"""One attempt at a step of a flow: the polynomials whose slopes equal the derivatives at eight nodes.

This is the Radau IIA method, of order 15. Picard's iteration finds the polynomials, or else Newton's does,
as in a stiff flow. The error that counts is that of the polynomials themselves, all along the step, and
it is relative: a variable that falls by many decades and comes back does so on time.
"""

import math

from des_chem.native.intrinsics import out_of_line
from des_chem.native.jit import inlined, kernel
from des_chem.native.memory import Memory
from des_chem.native.newton import COMPLEX, NewtonSystem, factorize, solve, write_system
from des_chem.native.simd import WIDTH, bits, load, magnitude, smallest, splat, store, where
from des_chem.native.structs import Array, Struct
from des_chem.native.tableau import Tableau, radau_tableau, times
from des_chem.native.vector_field import (
    VectorField,
    evaluate_field,
    first_slope,
    start_of_variable,
    write_jacobian,
)

TINY = 1e-250  # A variable that stays below this is held still.
_MOST_ITERATIONS = 32
# For so few variables Newton's iteration is the cheaper one, unless the step is very short.
_FEW, _WORTH_NEWTON, _STIFF_PULL = 3, 1e-3, 4.0
_ITERATED = 0.01  # The share of the tolerance that an iteration may leave.
_FROM_ZERO = 1e-6  # A variable that starts at 0 is held to this share of what a longer attempt made it.
_ALL = (1 << WIDTH) - 1


class Collocation(Struct):
    field: VectorField
    tableau: Tableau
    system: NewtonSystem
    tolerance: float
    has_jacobian: int
    pull: float  # For a few variables, about the square of the fastest rate at which they act on themselves.
    is_stiff: int  # Whether the last attempt was beyond Picard's iteration.
    worst: int  # The variable that was furthest from its tolerance.
    # A pack for each variable:
    rises: Array[float]  # at the nodes,
    bends: Array[float]
    changes: Array[float]
    # and a number.
    least_scales: Array[float]
    noises: Array[float]  # What rounding alone can do to it over the step.
    allowed: Array[float]


def write_collocation(memory: Memory, field: int, count: int, tolerance: float) -> int:
    sizes = dict.fromkeys(("rises", "bends", "changes"), WIDTH * count)
    return memory.struct(
        Collocation,
        field=field,
        tableau=radau_tableau(),
        system=write_system(memory, count),
        tolerance=tolerance,
        **memory.carve(sizes | dict.fromkeys(("least_scales", "noises", "allowed"), count)),
    )


@inlined
def begin_attempts(step: Collocation) -> None:
    field, system = step.field, step.system
    for i in range(field.count):
        size = abs(start_of_variable(field, i))
        step.least_scales[i] = size if size >= TINY else 1e3 * TINY / step.tolerance
    step.has_jacobian, step.pull = field.count <= _FEW, 0.0
    if step.has_jacobian:
        write_jacobian(field, system.jacobian, system.stride)
        for i in range(field.count):
            for j in range(i + 1):
                loop = system.jacobian[i * system.stride + j] * system.jacobian[j * system.stride + i]
                step.pull = max(step.pull, abs(loop))


@kernel
def attempt(step: Collocation, width: float) -> float:
    """Leaves the `rises` and `bends`. Returns the error over what is allowed, or inf if it found none."""
    out_of_line()
    field, system = step.field, step.system
    for i in range(field.count):
        step.noises[i] = 2 * width * field.errors[field.results[i]]
    pull, step.is_stiff = step.pull * width * width, 0
    if pull > _WORTH_NEWTON or not _iterate(step, width, False):
        step.is_stiff = not _WORTH_NEWTON < pull < _STIFF_PULL
        if not system.count:
            return math.inf
        if not step.has_jacobian:
            write_jacobian(field, system.jacobian, system.stride)
        step.has_jacobian = 1
        factorize(system, step.tableau, width)
        if step.is_stiff:
            _damp_noises(step)
        if not _iterate(step, width, True):
            return math.inf
    return _error(step, width)


@inlined
def largest(numbers: Array[float], at: int, offset: float) -> float:
    """The greatest size in a pack, once `offset` is added; inf if any is nan."""
    sizes = magnitude(load(numbers, at) + offset)
    return -smallest(0.0 - where(sizes < math.inf, sizes, math.inf))


@inlined
def _scale(step: Collocation, i: int) -> float:
    return max(largest(step.rises, WIDTH * i, start_of_variable(step.field, i)), step.least_scales[i])


@kernel
def _iterate(step: Collocation, width: float, by_newton: bool) -> bool:
    out_of_line()
    field, tableau, rises, changes = step.field, step.tableau, step.rises, step.changes
    nodes, previous = load(tableau.nodes, 0), math.inf if by_newton else 0.0
    patience = 2 if step.system.count else _MOST_ITERATIONS
    for i in range(field.count):
        rise = 0.0 if by_newton else width * first_slope(field, i)
        store(rises, WIDTH * i, nodes * rise)
        previous = max(previous, abs(rise) / _leeway(step, i, max(step.least_scales[i], abs(rise))))
        patience += start_of_variable(field, i) == 0  # Each iteration may move one more of these.
    for iteration in range(_MOST_ITERATIONS):
        _slopes_at(step, tableau.nodes, rises, width)
        for i in range(field.count):
            slope, at = first_slope(field, i), WIDTH * i
            store(changes, at, load(field.packs, WIDTH * field.results[i]) - slope)
            wanted = nodes * (width * slope) + times(tableau.integrate, changes, at) * width
            store(changes, at, wanted - load(rises, at))
        if by_newton:
            _correct(step)
        size = 0.0
        for i in range(field.count):
            store(rises, WIDTH * i, load(rises, WIDTH * i) + load(changes, WIDTH * i))
            own = largest(changes, WIDTH * i, 0.0) / _leeway(step, i, _scale(step, i))
            if not own <= size:
                size, step.worst = own if own == own else math.inf, i
        if size <= min(previous, 1.0):
            return True
        if size == math.inf or (iteration >= patience and size >= previous):
            return False
        previous = size
    return False


@inlined
def _leeway(step: Collocation, i: int, scale: float) -> float:
    return _ITERATED * step.tolerance * scale + step.noises[i]


@inlined
def _slopes_at(step: Collocation, points: Array[float], rises: Array[float], width: float) -> None:
    field, packs, defined = step.field, step.field.packs, _ALL
    store(packs, 0, load(points, 0) * width + field.registers[0])
    for i in range(field.count):
        store(packs, WIDTH * (1 + i), load(rises, WIDTH * i) + start_of_variable(field, i))
    evaluate_field(field)
    for i in range(field.count):
        defined &= bits(magnitude(load(packs, WIDTH * field.results[i])) < math.inf)
    if defined != _ALL:
        _without_dips(field)


@kernel
def _without_dips(field: VectorField) -> None:
    """A polynomial that leaves 0 slowly may dip just below it, where a power such as V^2.5 has no value."""
    out_of_line()
    for at in range(WIDTH, WIDTH * (1 + field.count), WIDTH):
        pack, dip = load(field.packs, at), 0.01 * largest(field.packs, at, 0.0)
        start = field.registers[at // WIDTH]
        pack = splat(start) if 0 < start < TINY else where((pack < 0.0) & (pack > -dip), 0.0, pack)
        store(field.packs, at, pack)
    evaluate_field(field)


@inlined
def _correct(step: Collocation) -> None:
    """Turn Picard's `changes` into Newton's."""
    tableau, unknowns = step.tableau, step.system.unknowns
    for i in range(step.field.count):
        store(unknowns, COMPLEX * i, times(tableau.to_real, step.changes, WIDTH * i))
        store(unknowns, COMPLEX * i + WIDTH, times(tableau.to_imaginary, step.changes, WIDTH * i))
    solve(step.system)
    for i in range(step.field.count):
        real = times(tableau.from_real, unknowns, COMPLEX * i)
        store(step.changes, WIDTH * i, real + times(tableau.from_imaginary, unknowns, COMPLEX * i + WIDTH))


@kernel
def _damp(step: Collocation) -> None:
    """Turn the disturbances in `changes` into about as much as a stiff flow leaves of them."""
    out_of_line()
    unknowns = step.system.unknowns
    for i in range(step.field.count):
        store(unknowns, COMPLEX * i, load(step.changes, WIDTH * i))
        store(unknowns, COMPLEX * i + WIDTH, splat(0.0))
    solve(step.system)
    for i in range(step.field.count):
        sizes = magnitude(load(unknowns, COMPLEX * i)) + magnitude(load(unknowns, COMPLEX * i + WIDTH))
        store(step.changes, WIDTH * i, sizes)


@inlined
def _damp_noises(step: Collocation) -> None:
    for i in range(step.field.count):
        store(step.changes, WIDTH * i, splat(step.noises[i]))
    _damp(step)
    for i in range(step.field.count):
        step.noises[i] = step.changes[WIDTH * i]


@inlined
def _error(step: Collocation, width: float) -> float:
    """From the defects between the nodes. One lasts for about as long as an eigenvalue of the tableau."""
    field, tableau, changes, error = step.field, step.tableau, step.changes, 0.0
    for i in range(field.count):
        at, rise = WIDTH * i, step.rises[WIDTH * i + WIDTH - 1]
        store(step.bends, at, load(step.rises, at) - load(tableau.nodes, 0) * rise)
        store(changes, at, load(tableau.checks, 0) * rise + times(tableau.to_checks, step.bends, at))
    _slopes_at(step, tableau.checks, changes, width)
    for i in range(field.count):
        slopes = times(tableau.to_slopes, step.bends, WIDTH * i) + step.rises[WIDTH * i + WIDTH - 1]
        defects = load(field.packs, WIDTH * field.results[i]) * width - slopes
        store(changes, WIDTH * i, defects * load(tableau.sizes, 0))
    if step.is_stiff:
        _damp(step)
    for i in range(field.count):
        scale = _scale(step, i)
        step.allowed[i] = step.tolerance * scale + step.noises[i]
        own = largest(changes, WIDTH * i, 0.0) / step.allowed[i]
        if not own <= error:
            error, step.worst = own if own == own else math.inf, i
        if start_of_variable(field, i) == 0:
            step.least_scales[i] = max(step.least_scales[i], _FROM_ZERO * scale)
    return error
