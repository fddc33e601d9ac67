"""Choosing the step of a finite difference, so that its bias is well below its standard error.

Steps form a ladder, each a quarter of the one before. Two neighbours give an extrapolation that is free of
the leading bias (Richardson's), and a measure of the bias that is left. Each output, at each time, takes
the widest step at which that is small.
"""

import math
from typing import NamedTuple

import numpy as np

from des_chem.analysis.differences import Difference, Differencer, Estimate
from des_chem.errors import DesChemError, ModelError

_FIRST_STEP, _RATIO = 0.14, 4
_MOST_RUNGS, _MOST_FAILURES = 5, 6
_SIGNIFICANT = 3.5  # Standard errors.
_BEARABLE_BIAS = 0.3  # Likewise.


class Derivative(NamedTuple):
    value: np.ndarray
    error: np.ndarray
    step: np.ndarray  # Half the distance between the two values.
    is_rough: np.ndarray  # Where no step was small enough, so that the error was widened.


class _Rung(NamedTuple):
    size: float
    low: float
    high: float
    difference: Difference


class Ladder:
    def __init__(self, differencer: Differencer, runs: int, baseline: Estimate) -> None:
        subject, name = differencer.experiment.subject, differencer.name
        self._difference, self._runs, self._baseline = differencer, runs, baseline
        self._value, index = subject.value_of(name), subject.network.index[name]
        self._is_whole = index < len(subject.network.species) and index not in subject.network.fractional
        self._sides = (-1, 1)

    def at_step(self, step: float) -> Derivative:
        """A plain central difference; for a value that is 0 and cannot fall, a forward one."""
        low, high = self._value - step, self._value + step
        try:
            slope = self._difference(low, high, self._runs, "given").slope
        except DesChemError:
            if self._value:
                raise
            slope = self._difference(low := self._value, high, self._runs, "given").slope
        return _plain(slope, (high - low) / 2)

    def descend(self) -> Derivative:
        """Central if the model allows it; else in whole steps, as for a total; else on one side."""
        ways = [((-1, 1), self._is_whole)]
        if not self._is_whole and self._value >= 1 and self._value % 1 == 0:
            ways.append(((-1, 1), True))
        ways += [((0, 1), self._is_whole), ((-1, 0), self._is_whole)]
        failures = []
        for self._sides, self._is_whole in ways:
            try:
                return self._descend()
            except DesChemError as error:
                failures.append(error)
        raise ModelError(
            f"{self._difference.name!r} cannot be varied around {self._value:g}: {failures[0]} Leave it out, "
            "or give its step."
        )

    def _descend(self) -> Derivative:
        size = _FIRST_STEP * abs(self._value) or (1 if self._is_whole else self._felt_step())
        few = min(self._runs, max(self._runs // 8, 100))
        for failures in range(_MOST_FAILURES + 1):
            try:
                if self._is_whole and size < 1.5:  # A count can change no less.
                    rung = self._rung(1, self._runs)
                    return _plain(rung.difference.slope, (rung.high - rung.low) / 2)
                wide = self._rung(_RATIO * size, few)
                rung = self._rung(size, self._runs)
                break
            except DesChemError:  # The values are impossible, or make the runs far longer.
                if failures == _MOST_FAILURES or (self._is_whole and size < 1.5):
                    raise
                size /= _RATIO
        best = self._extrapolated(rung, wide)
        for _ in range(_MOST_RUNGS - 1):
            if not best.is_rough.any():
                break
            wide, rung = rung, self._rung(rung.size / _RATIO, self._runs)
            if self._is_whole and rung.size == 1:
                finer = _plain(rung.difference.slope, (rung.high - rung.low) / 2)
            else:
                finer = self._extrapolated(rung, wide)
            best = Derivative(*(np.where(best.is_rough, *pair) for pair in zip(finer, best, strict=True)))
        return best

    def _rung(self, size: float, runs: int) -> _Rung:
        value = self._value
        if self._is_whole or not value:
            size = max(round(size), 1) if self._is_whole else size
            low, high = (value + side * size for side in self._sides)
        else:  # Equal ratios, for which the quotient is exact for both θ and 1/θ.
            low, high = (value * math.exp(side * size / value) for side in self._sides)
        return _Rung(size, low, high, self._difference(low, high, runs, size))

    def _felt_step(self) -> float:
        """A value of 0 has no scale. Find the step that moves some output by a third of its size."""
        times, baseline = self._difference.experiment.times, self._baseline
        scale = abs(baseline.value) + baseline.error * math.sqrt(min(self._runs, 100)) + 1

        def is_felt(size: float) -> bool:
            side = self._sides[1] or -1
            try:
                slope = self._difference(0.0, side * size, min(self._runs, 100), ("felt", size)).slope
            except DesChemError:
                return True
            return bool(np.any((abs(slope.value) + slope.error) * size > 0.3 * scale))

        size = 1e-3 / (times[-1] or 1)
        if is_felt(size):
            return next((size / 8**n for n in range(1, 12) if not is_felt(size / 8**n)), size / 8**12)
        return next((size * _RATIO ** (n - 1) for n in range(1, 16) if is_felt(size * _RATIO**n)), 1.0)

    def _extrapolated(self, rung: _Rung, wide: _Rung) -> Derivative:
        (near, near_error), (far, far_error) = rung.difference.slope, wide.difference.slope
        step, is_central = (rung.high - rung.low) / 2, all(self._sides)
        gain = (wide.size / rung.size) ** (2 if is_central else 1) - 1
        value = near + (near - far) / gain
        error = np.hypot(near_error * (1 + 1 / gain), far_error / gain)
        signs = [(abs(near - far), np.hypot(near_error, far_error))]
        if is_central:  # A feature that is narrower than both steps shows only in the mean between them.
            share, middles = 1 / (gain + 1), (rung.difference.middle, wide.difference.middle, self._baseline)
            weighted = list(zip((1, -share, share - 1), middles, strict=True))
            bump = sum(weight * middle.value for weight, middle in weighted)
            noise = np.sqrt(sum((weight * middle.error) ** 2 for weight, middle in weighted))
            signs.append((abs(bump) / step, noise / step))
        bias = worst = np.zeros_like(value)
        with np.errstate(all="ignore"):
            for gap, noise in signs:
                # While the gap is a small share of the derivative, the next term is smaller again.
                share = gap / abs(near)
                left = np.fmin(1, share * (0.1 if is_central else 0.5) + share**2)
                excess = np.fmax(gap - _SIGNIFICANT * noise - 1e-12 * abs(self._baseline.value) / step, 0)
                bias, worst = np.fmax(bias, excess * left), np.fmax(worst, gap * (excess > 0))
        is_rough = bias > _BEARABLE_BIAS * error + 1e-5 * abs(value)
        return Derivative(
            value, np.hypot(error, np.where(is_rough, worst, bias)), np.full(value.shape, step), is_rough
        )


def _plain(slope: Estimate, step: float) -> Derivative:
    return Derivative(*slope, np.full(slope.value.shape, step), np.zeros(slope.value.shape, bool))
