"""The times at which the solver starts afresh, so that it steps over no switch and no narrow peak."""

import math
from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.field_kernels import next_edge
from des_chem.expressions.tree import Expr
from des_chem.native.formula import write_formula
from des_chem.native.memory import Memory, address

_SAMPLES_PER_ELAPSED_TIME = 512  # For a Python callable, as in a simulation.
_MOST_EDGES = 100_000


class TimeEdges:
    def __init__(self, field: Field, end: float) -> None:
        self._field, self._end, self._memory = field, end, Memory()
        curves = field.assembly.curves
        self._formulas = [write_formula(self._memory, curve, address(field.values)) for curve in curves]
        self._edges, self._widths, self._version = [-math.inf] * len(curves), [math.inf] * len(curves), 0
        laws = [law for _, _, law in field.equations.callables]
        self._breakpoints = sorted({time for law in laws for time in law.callback.breakpoints})
        self._is_sampled = any(
            law.callback.breakpoints or set(law.callback.reads) - set(law.reads) for law in laws
        )

    def next(self, now: float) -> tuple[float, float]:
        """The next edge, and the longest step that may be taken up to it."""
        is_stale, self._version = self._version != self._field.version, self._field.version
        for n, formula in enumerate(self._formulas):
            if is_stale or self._edges[n] <= now:
                edge = next_edge.call(formula, now, self._widths[n], self._end)
                self._edges[n], self._widths[n] = abs(edge), 4 * (edge - now) if edge > 0 else self._widths[n]
        edge = min([self._end, *self._edges])
        if not self._is_sampled:
            return edge, math.inf
        later = self._breakpoints[bisect_right(self._breakpoints, now) :][:1]
        return min(edge, 2 * max(now, 0.5), *later), max(now, 1) / _SAMPLES_PER_ELAPSED_TIME


def edges_of(curve: Expr, values: np.ndarray, end: float) -> Iterator[float]:
    """Those of a function of time from 0 to `end`, negated at a switch."""
    memory, now, width = Memory(), 0.0, math.inf
    formula = write_formula(memory, curve, address(values))
    for _ in range(_MOST_EDGES):
        yield (edge := next_edge.call(formula, now, width, end))
        now, width = abs(edge), 4 * (edge - now) if edge > 0 else width
        if now >= end:
            return
