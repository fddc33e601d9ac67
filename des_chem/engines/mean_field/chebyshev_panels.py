"""Functions as Chebyshev polynomials on panels, and integrals over pieces of intervals."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from des_chem.model.bulk import ranges
from des_chem.native.jit import Routine
from des_chem.native.memory import address
from des_chem.native.structs import Array

TERMS = 16
# Nodes lie in [0, 1]. The inner ones leave out its ends, where a function may jump.
INNER_NODES = (1 + chebyshev.chebpts1(TERMS)) / 2
_NODES = (1 + chebyshev.chebpts2(TERMS)) / 2
_MOST_PANELS = 1 << 14


def _vandermonde(shares: Any) -> np.ndarray:
    return chebyshev.chebvander(2 * np.asarray(shares) - 1, TERMS - 1)


_FROM_INNER_NODES, _FROM_NODES = (np.linalg.inv(_vandermonde(nodes)) for nodes in (INNER_NODES, _NODES))
# These act on the coefficients of a panel of width 1.
DERIVATIVE = np.vstack([chebyshev.chebder(np.eye(TERMS), scl=2), np.zeros(TERMS)])
INTEGRAL = chebyshev.chebint(np.eye(TERMS), lbnd=-1, scl=0.5)[:TERMS]
INTEGRAL[0] -= _vandermonde(0.0)[0] @ INTEGRAL


@Routine
def fill_basis(shares: Array[float], count: int, terms: Array[float]) -> float:
    for point in range(count):
        x = 2 * shares[point] - 1
        term, following = 1.0, x
        for place in range(point * TERMS, (point + 1) * TERMS):
            terms[place] = term
            term, following = following, 2 * x * following - term
    return 0.0


def basis(shares: Any) -> np.ndarray:
    """Each polynomial, along a new last axis, at these shares of a panel."""
    shares = np.asarray(shares, float, order="C")
    terms = np.empty((*shares.shape, TERMS))
    fill_basis.call(address(shares), shares.size, address(terms))
    return terms


class TooRough(Exception):
    """A function needs too many panels."""


def interpolated(values: np.ndarray, transform: np.ndarray = _FROM_INNER_NODES) -> np.ndarray:
    """Coefficients from values at the nodes, along the last axis. Those of a constant are exact."""
    coefficients = (values - values[..., :1]) @ transform.T
    coefficients[..., 0] += values[..., 0]
    return coefficients


def tail(coefficients: np.ndarray) -> np.ndarray:
    """An estimate of the error."""
    return abs(coefficients[..., -3:]).max(axis=-1)


def series(coefficients: np.ndarray, shares: Any) -> np.ndarray:
    """The polynomials' values. All but the last axis of `coefficients` broadcast with `shares`."""
    if not coefficients[..., 1:].any():
        return coefficients[..., 0] + 0 * shares
    return np.vecdot(basis(shares), coefficients)


class Piecewise(NamedTuple):
    edges: np.ndarray
    coefficients: np.ndarray  # Its first axis is for the panels, and its last for the terms.

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Each row of `points` lies in one panel. Beyond the last, its end value holds."""
        panels = self.edges[1:-1].searchsorted(points[:, points.shape[1] // 2], "right")
        left, right = self.edges[panels, None], self.edges[panels + 1, None]
        return series(self.coefficients[panels, None], ((points - left) / (right - left)).clip(0, 1))

    def derivative(self) -> "Piecewise":
        return Piecewise(self.edges, self.coefficients @ DERIVATIVE.T / np.diff(self.edges)[:, None])

    def antiderivative(self) -> "Piecewise":
        coefficients = self.coefficients @ INTEGRAL.T * np.diff(self.edges)[:, None]
        coefficients[1:, 0] += coefficients.sum(axis=1).cumsum()[:-1]
        return Piecewise(self.edges, coefficients)

    def integral(self) -> float:
        nodes, weights = gauss(TERMS // 2)
        return float(np.diff(self.edges) @ self.coefficients @ (weights @ basis(nodes)))


def fitted(
    function: Callable[[np.ndarray], np.ndarray],
    edges: np.ndarray,
    absolute: Any,
    finest: float,
    relative: Any = 0.0,
) -> Piecewise:
    """Halve the panels between `edges` until each is within the tolerance, or is no wider than `finest`.

    `function` gets a row of points for each panel. It may add axes before the last one.
    """
    left, right = edges[:-1], edges[1:]
    starts, kept = [], []
    while len(left):
        if len(left) > _MOST_PANELS + len(edges):
            raise TooRough
        points = left[:, None] + _NODES * (right - left)[:, None]
        points[:, -1] = np.nextafter(right, left)
        values = function(points)
        coefficients = interpolated(values, _FROM_NODES)
        # Rounding a point moves the value.
        blur = (np.spacing(abs(right)) / (right - left)).reshape(-1, *[1] * (values.ndim - 2))
        allowed = absolute + relative * abs(values).max(axis=-1) + 4 * blur * np.ptp(values, axis=-1)
        is_rough = (tail(coefficients) > allowed).reshape(len(left), -1).any(axis=1) & (right - left > finest)
        starts.append(left[~is_rough])
        kept.append(coefficients[~is_rough])
        middle = (left + right)[is_rough] / 2
        left, right = np.append(left[is_rough], middle), np.append(middle, right[is_rough])
    order = (start := np.concatenate(starts)).argsort()
    return Piecewise(np.append(start[order], edges[-1]), np.concatenate(kept)[order])


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (1 + nodes) / 2, weights / 2


def quadrature(
    origins: np.ndarray, low: Any, high: np.ndarray, edges: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss rules on the intervals from origins + low to origins + high, in pieces that end at `edges`.

    It gives each piece's interval, and a row of points and of weights. Points count from their origin, so
    that a short interval far from 0 keeps its digits.
    """
    low = np.broadcast_to(low, high.shape)
    first, last = edges.searchsorted(origins + low, "right"), edges.searchsorted(origins + high, "left")
    counts = np.where(high > low, np.maximum(last - first, 0) + 1, 0)
    owners, ends = np.arange(len(high)).repeat(counts), ranges(first, counts)
    padded = np.concatenate([[-np.inf], edges, [np.inf]])
    low, high, origins = low[owners], high[owners], origins[owners]
    left = np.where(ends == first[owners], low, (padded[ends] - origins).clip(low, high))
    right = np.where(ends >= last[owners], high, (padded[ends + 1] - origins).clip(low, high))
    nodes, weights = gauss(count)
    width = (right - left)[:, None]
    return owners, left[:, None] + nodes * width, weights * width
