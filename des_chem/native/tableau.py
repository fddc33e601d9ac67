"""The numbers of the Radau IIA method with one node for each lane of a pack."""

from functools import cache
from math import comb
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Legendre, Polynomial, chebyshev

from des_chem.expressions.variables import DEGREE
from des_chem.native.jit import inlined
from des_chem.native.memory import Memory
from des_chem.native.simd import WIDTH, load
from des_chem.native.structs import Array, Struct

assert DEGREE == WIDTH

Pack = float  # To a type checker. A kernel takes no pack as an argument, but may return one.


class Tableau(Struct):
    """A step runs from x = 0 to 1. A *bend* is a polynomial's rise since x = 0, less that of its chord."""

    nodes: Array[float]
    checks: Array[float]  # Halfway between the nodes.
    evenly: Array[float]  # The Bernstein coefficients of x.
    integrate: Array[float]  # From slopes at the nodes to rises there: Butcher's A.
    # From bends at the nodes,
    to_checks: Array[float]
    to_slopes: Array[float]  # at the checks,
    to_bernstein: Array[float]  # and to coefficients: those that bound it,
    to_chebyshev: Array[float]  # and those of the bend over x, by way of which its powers lose no digits.
    to_powers: Array[float]
    # A's eigenvalues, their sizes, and the ways to and from its eigenvectors.
    real: Array[float]
    imaginary: Array[float]
    sizes: Array[float]
    to_real: Array[float]
    to_imaginary: Array[float]
    from_real: Array[float]
    from_imaginary: Array[float]


_memory = Memory()  # Threads that ask at once each make a tableau, and all of those must stay alive.


@cache
def radau_tableau() -> int:
    """Its address."""
    unit: dict[str, Any] = {"domain": [0, 1]}
    defining = Legendre.basis(WIDTH, **unit) - Legendre.basis(WIDTH - 1, **unit)
    nodes = np.sort(defining.roots().real)
    nodes -= defining(nodes) / defining.deriv()(nodes)
    nodes[-1] = 1.0
    checks = (nodes + np.append(0.0, nodes[:-1])) / 2
    to_series = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, WIDTH - 1))
    lagrange = [Chebyshev(column, **unit) for column in to_series.T]
    bends = [each * Chebyshev.identity(**unit) / node for each, node in zip(lagrange, nodes, strict=True)]
    integrate = np.column_stack([each.integ(lbnd=0)(nodes) for each in lagrange])
    to_powers = np.zeros((WIDTH, WIDTH))
    for degree in range(WIDTH):
        to_powers[: degree + 1, degree] = Chebyshev.basis(degree, **unit).convert(kind=Polynomial).coef
    powers = range(1, WIDTH + 1)
    to_bernstein = np.array([[comb(row, power) / comb(WIDTH, power) for power in powers] for row in powers])
    eigenvalues, eigenvectors = np.linalg.eig(integrate)
    inverse = np.linalg.inv(eigenvectors)
    arrays = {
        "nodes": nodes,
        "checks": checks,
        "evenly": np.array(powers) / WIDTH,
        "integrate": integrate,
        "to_checks": np.column_stack([each(checks) for each in bends]),
        "to_slopes": np.column_stack([each.deriv()(checks) for each in bends]),
        "to_bernstein": to_bernstein @ to_powers @ (to_series / nodes),
        "to_chebyshev": to_series / nodes,
        "to_powers": to_powers,
        "real": eigenvalues.real,
        "imaginary": eigenvalues.imag,
        "sizes": abs(eigenvalues),
        "to_real": inverse.real,
        "to_imaginary": inverse.imag,
        "from_real": eigenvectors.real,
        "from_imaginary": -eigenvectors.imag,
    }
    addresses = {name: _memory.copy(float, array.T.ravel()) for name, array in arrays.items()}
    return _memory.struct(Tableau, 1, **addresses)


@inlined
def times(matrix: Array[float], vector: Array[float], at: int) -> Pack:
    """A matrix of the tableau times the pack at `at`."""
    first = _two_columns(matrix, vector, at, 0) + _two_columns(matrix, vector, at, 2)
    return first + (_two_columns(matrix, vector, at, 4) + _two_columns(matrix, vector, at, 6))


@inlined
def _two_columns(matrix: Array[float], vector: Array[float], at: int, column: int) -> Pack:
    left, right = load(matrix, column * WIDTH), load(matrix, (column + 1) * WIDTH)
    return left * vector[at + column] + right * vector[at + column + 1]
