"""Integrals of propensities that depend on time, for the methods that solve for a firing time afresh."""

import math
from collections.abc import Iterable

from des_chem.engines.curves import Curve, open_curve
from des_chem.engines.methods.system import System, Time
from des_chem.network.faults import Fault
from des_chem.network.network import values_behind
from des_chem.network.resolution import FAST, SOON, is_resolved, is_steady, last_instant


class Varying:
    """The factors g(t), each known on a panel of time. A method looks no further than `end`."""

    def __init__(self, system: System) -> None:
        self.end = math.inf
        self._system, self._state = system, system.state
        self._groups = [group for group in system.network.groups if group.follows_time]
        self._curves = [open_curve(self._state, group) for group in self._groups]
        self._curve_of = {k: self._curves[n] for n, group in enumerate(self._groups) for k in group.factors}
        self._reads = [sorted(values_behind(group.speed)) for group in self._groups]
        # For each panel, the values that it was made with, and the greatest h that it is accurate for.
        self._made_for: list[tuple[list[float], float]] = [([], -1.0)] * len(self._groups)

    def cover(self) -> None:
        """Start a new panel wherever the last has ended or the state has outdated it."""
        state, factors = self._state, self._system.propensities
        for n, curve in enumerate(self._curves):
            values = [state.values[index] for index in self._reads[n]]
            strength = sum([factors[k] for k in self._groups[n].factors])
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
            factor * max(0.0, self._curve_of[k].at(self._state.now))
            if factor and k in self._curve_of
            else factor
            for k, factor in enumerate(self._system.propensities)
        ]

    def integral(self, channels: Iterable[int], time: float) -> float:
        """Σ ∫a_k ds over `channels`, from now to `time`."""
        return self._area(*self._weights(channels), time)

    def solve(self, channels: Iterable[int], gap: float) -> Time:
        """The time at which that integral reaches `gap`; inf if not by `end`."""
        now, (constant, weights) = self._state.now, self._weights(channels)
        time = self._search(constant, weights, gap) if weights else self._system.after(gap, constant)
        if weights and time - now <= SOON * now and self._is_fast(constant, weights):
            if all(is_steady(curve.at(now), curve.at(last_instant(now, float(time)))) for curve in weights):
                time = self._system.after(gap, constant + sum([w * c.at(now) for c, w in weights.items()]))
            elif not is_resolved(now, float(time)):
                self._refuse_race()
        return time if time <= self.end else math.inf

    def _is_fast(self, constant: float, weights: dict[Curve, float]) -> bool:
        return (constant + sum([w * curve.mean for curve, w in weights.items()])) * self._state.now > FAST

    def _refuse_race(self) -> None:
        channels = self._system.network.channels
        fast = [k for k in range(len(channels)) if self._is_fast(*self._weights([k]))]
        if len(fast) > 1:
            self._state.fail(Fault.RACE, channels[fast[0]].name, target=fast[1])

    def _search(self, constant: float, weights: dict[Curve, float], gap: float) -> float:
        now = self._state.now
        if not constant and len(weights) == 1:
            ((curve, weight),) = weights.items()
            return curve.invert(curve.integral(now) + gap / weight, now, curve.integral(now))
        # The sum reaches the gap well before any one of its terms reaches twice the gap.
        alone = [c.invert(c.integral(now) + 2 * gap / w, now, c.integral(now)) for c, w in weights.items()]
        latest = min(self.end, *alone, now + 2 * gap / constant if constant else math.inf)
        if gap <= 0 or latest == math.inf:
            return now if gap <= 0 else latest
        if self._area(constant, weights, latest) < gap:
            return math.inf if latest == self.end else latest
        from scipy.optimize import brentq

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
