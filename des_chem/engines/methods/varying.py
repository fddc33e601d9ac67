"""Integrals of propensities that depend on time, for the methods that solve for a firing time afresh."""

import math
from collections.abc import Iterable

from des_chem.engines.curves import Curve, open_curve
from des_chem.engines.methods.system import System
from des_chem.network.listeners import values_behind


class Varying:
    """The factors g(t), each known on a panel of time. A method looks no further than `end`."""

    def __init__(self, system: System) -> None:
        self.end = math.inf
        self._system, self._state = system, system.state
        self._bases = [base for base in system.network.bases if not isinstance(base.speed, int)]
        self._curves = [open_curve(self._state, base) for base in self._bases]
        self._curve_of = {k: self._curves[n] for n, base in enumerate(self._bases) for k in base.members}
        self._reads = [sorted(values_behind(base.speed)) for base in self._bases]
        # For each panel, the values that it was made with, and the greatest h that it is accurate for.
        self._made_for: list[tuple[list[float], float]] = [([], -1.0)] * len(self._bases)

    def cover(self) -> None:
        """Start a new panel wherever the last has ended or the state has outdated it."""
        state, factors = self._state, self._system.propensities
        for n, curve in enumerate(self._curves):
            values = [state.values[index] for index in self._reads[n]]
            strength = sum([factors[k] for k in self._bases[n].members])
            if curve.end <= state.now or values != self._made_for[n][0] or strength > self._made_for[n][1]:
                self._made_for[n] = values, 2 * strength
                curve.renew(state.now, 2 * strength, 1 / strength if strength else math.inf)
        if self._curves:
            self.end = min([curve.end for curve in self._curves])

    def propensities(self) -> list[float]:
        """Each a_k at the present time."""
        if not self._curves:
            return self._system.propensities
        return [
            factor * max(0.0, self._curve_of[k].speed()) if factor and k in self._curve_of else factor
            for k, factor in enumerate(self._system.propensities)
        ]

    def integral(self, channels: Iterable[int], time: float) -> float:
        """Σ ∫a_k ds over `channels`, from now to `time`."""
        return self._area(*self._weights(channels), time)

    def solve(self, channels: Iterable[int], gap: float) -> float:
        """The time at which that integral reaches `gap`; inf if not by `end`."""
        now, (constant, weights) = self._state.now, self._weights(channels)
        if not weights:
            time = now + gap / constant if constant else math.inf
        elif not constant and len(weights) == 1:
            ((curve, weight),) = weights.items()
            time = curve.invert(curve.integral(now) + gap / weight, now, curve.integral(now))
        else:
            time = self._search(constant, weights, gap)
        return time if time <= self.end else math.inf

    def _search(self, constant: float, weights: dict[Curve, float], gap: float) -> float:
        from scipy.optimize import brentq

        now = self._state.now
        # The sum reaches the gap well before any one of its terms reaches twice the gap.
        alone = [c.invert(c.integral(now) + 2 * gap / w, now, c.integral(now)) for c, w in weights.items()]
        latest = min(self.end, *alone, now + 2 * gap / constant if constant else math.inf)
        if gap <= 0 or latest == math.inf:
            return now if gap <= 0 else latest
        if self._area(constant, weights, latest) < gap:
            return math.inf if latest == self.end else latest
        return brentq(
            lambda t: self._area(constant, weights, t) - gap, now, latest, xtol=1e-300, maxiter=2000
        )

    def _weights(self, channels: Iterable[int]) -> tuple[float, dict[Curve, float]]:
        """Σ a_k, as a constant plus a multiple of each g."""
        factors, constant = self._system.propensities, 0.0
        weights: dict[Curve, float] = {}
        for k in channels:
            if (curve := self._curve_of.get(k)) is None:
                constant += factors[k]
            elif factors[k] and not curve.off:
                weights[curve] = weights.get(curve, 0.0) + factors[k]
        return constant, weights

    def _area(self, constant: float, weights: dict[Curve, float], time: float) -> float:
        now = self._state.now
        return constant * (time - now) + sum(
            [w * (c.integral(time) - c.integral(now)) for c, w in weights.items()]
        )
