"""Rates that read a molecule's age, over one window."""

import math

import numpy as np

from des_chem.engines.mean_field.chebyshev_panels import Piecewise, TooRough, fitted, quadrature, series
from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.row_matrix import AgedRate
from des_chem.engines.mean_field.thresholds import value
from des_chem.engines.mean_field.time_edges import edges_of
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import TIME, Expr, reads_time, rewrite, values_read

_GRID, _DEPTHS = np.linspace(0, 1, 17)[1:] ** 2, np.array([0.03, 0.25, 1, 2, 4, 8, 12, 16, 24, 32])


class AgedRates:
    """
    Attributes:
        shapes: The distinct functions of age.
        flowing: The values that flow and that those read.
        edges: The ages between which they are smooth; `breaks` are those at which something sudden happens.
        courses: Over the window, the polynomial of each of `flowing`, then of each consuming rate's factor.
    """

    def __init__(self, field: Field, rates: list[AgedRate]) -> None:
        self._field, self._age = field, field.equations.age
        self.shapes = list(dict.fromkeys(rate.shape for rate in rates))
        self.consuming = [rate for rate in rates if rate.consumes]
        self._owners = {rate.shape: rate.exit.owner for rate in rates}
        self._reads = sorted(set().union(*map(values_read, self.shapes)) - {self._age})
        self.flowing = [index for index in self._reads if index in field.equations.position]
        self._reads += [field.assembly.time] * any(map(reads_time, self.shapes))
        self.edges: np.ndarray = np.empty(0)
        self.breaks: np.ndarray = np.empty(0)
        self.courses: np.ndarray = np.empty(0)
        self.width = 1.0
        self._key: tuple[float, ...] = ()
        self._totals: dict[Expr, Piecewise] = {}  # The integral of each shape, at the present state.
        self.negative: tuple[str, float] | None = None

    def cover(self, oldest: float, finest: float) -> None:
        """Find the edges up to that age, for the present state."""
        values, end = self._field.values, 2.0 ** math.ceil(math.log2(max(oldest, 1e8 * finest)))
        strongest = 2.0 ** np.ceil(np.log2(max([0.0, *[self._field.rows[r.factor] for r in self.consuming]])))
        if not self.shapes or self._key == (key := (end, strongest, *values[self._reads].tolist())):
            return
        self._key, edges, breaks = key, [], []
        swapped = {value(self._age): TIME, TIME: value(self._field.assembly.time)}
        for shape in self.shapes:
            curve = rewrite(shape, lambda node: swapped.get(node, node))
            found = np.array([0.0, *edges_of(curve, values, end)])
            ages, given = abs(found), {index: values[index] for index in self._reads}
            breaks.append(ages[1:][(found[1:] < 0) | (np.diff(ages) < ages[1:] / 16)])

            def at(points: np.ndarray, curve: Expr = curve, given: dict = given) -> np.ndarray:
                return np.nan_to_num(evaluate_arrays(curve, given, points), posinf=0) + 0 * points

            # A consuming rate may be vast at ages that nothing reaches, so its error is also held in depth.
            least = min(1e-3 * abs(at(ages)).max(), 1 / (strongest * end))
            tolerance = self._field.tolerance / 10
            try:
                fit = fitted(at, ages, max(tolerance, 1e-11) * least, finest, tolerance)
            except TooRough:
                problem = "its rate swings too fast with the age. Simplify it, or raise the tolerance."
                raise self._field.failure(self._owners[shape], problem) from None
            edges.append(fit.edges)
            self._totals[shape] = fit.antiderivative()
        self.edges, self.breaks = (np.unique(np.concatenate(each)) for each in (edges, breaks))

    def falls(self) -> np.ndarray:
        """Ages between which the survival of the consuming rates is smooth, roughly, in this window."""
        if not self.consuming:
            return np.empty(0)
        ages = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * _GRID).reshape(-1, 1)
        factors = self.courses[len(self.flowing) :, 0]
        depths = np.hstack([self._totals[rate.shape](ages) for rate in self.consuming]) @ factors
        return np.interp(_DEPTHS, np.maximum.accumulate(depths), ages[:, 0])

    def at(self, shape: Expr, ages: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        given = {index: self._field.values[index] for index in self._reads}
        given.update(
            zip(self.flowing, (series(each, elapsed / self.width) for each in self.courses), strict=False)
        )
        rates = evaluate_arrays(shape, given | {self._age: ages}, self._field.now + elapsed)
        if rates.size and not (least := rates.min()) >= -1e-9 * abs(rates).max():
            self.negative = self._owners[shape], least
        return rates

    def depth(self, ages: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """The integral of the consuming rates over the window so far, for molecules that now have `ages`."""
        shape, (ages, elapsed) = ages.shape, (each.ravel() for each in np.broadcast_arrays(ages, elapsed))
        lived, factors = np.minimum(ages, elapsed), self.courses[len(self.flowing) :]
        if not (self.flowing or self._field.assembly.time in self._reads or factors[:, 1:].any()):
            totals = [self._totals[rate.shape] for rate in self.consuming]
            rises = [total(ages[:, None]) - total((ages - lived)[:, None]) for total in totals]
            return (np.hstack(rises).clip(0) @ factors[:, 0]).reshape(shape)
        owners, points, weights = quadrature(ages - lived, 0.0, lived, self.edges, 8)
        then, times = (ages - lived)[owners, None] + points, (elapsed - lived)[owners, None] + points
        rates = sum(
            self.at(rate.shape, then, times) * series(factor, times / self.width)
            for rate, factor in zip(self.consuming, factors, strict=True)
        )
        return np.bincount(owners, (rates * weights).sum(axis=1), len(ages)).reshape(shape)
