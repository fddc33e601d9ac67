"""Each channel's T_k(t) = ∫a_k ds, worked out from a trace.

It evaluates every law anew and does not use the dependency graph, so it can catch an engine's faults.
"""

import math
from typing import NamedTuple

import numpy as np

from des_chem.engines.curves import open_curve
from des_chem.engines.state import State
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import Expr
from des_chem.network.faults import Fault, fault
from des_chem.network.listeners import values_behind
from des_chem.network.network import NONE, Base, Product
from des_chem.teaching.history import History

_POINTS_PER_PANEL = 4


class Climb(NamedTuple):
    """T_k at some points in time, and what holds on the interval after each but the last."""

    times: np.ndarray
    internal_times: np.ndarray
    propensities: np.ndarray  # At the start of the interval.
    rising: np.ndarray  # Whether time is raising a_k there.
    off: np.ndarray  # Whether a_k is zero throughout it.
    firings: np.ndarray  # The points at which the channel fired.


class _Timeline(NamedTuple):
    """Points in time, with the moment that holds from each, g there, and ∫g and g ≡ 0 up to the next."""

    times: np.ndarray
    moments: np.ndarray
    speeds: np.ndarray
    rising: np.ndarray
    areas: np.ndarray
    off: np.ndarray


class InternalTimes:
    """`longest` bounds the time between points where a propensity depends on time."""

    def __init__(self, history: History, longest: float = math.inf) -> None:
        self._history, self._network, self._longest = history, history.network, longest
        self._timelines: dict[int, _Timeline] = {}

    def climb(self, k: int) -> Climb:
        history, channel = self._history, self._network.channels[k]
        speed = None if channel.base == NONE else self._network.bases[channel.base].speed
        if speed is None or isinstance(speed, int):
            line = self._stepwise(k, self._network.one if speed is None else speed)
        else:
            if channel.base not in self._timelines:
                self._timelines[channel.base] = self._integrate(self._network.bases[channel.base])
            line = self._timelines[channel.base]
        factors = self._factor(k, line.moments[:-1])
        return Climb(
            line.times,
            np.append(0.0, np.cumsum(factors * line.areas)),
            factors * line.speeds[:-1],
            line.rising[:-1],
            (factors == 0) | line.off,
            np.searchsorted(line.moments, np.array(history.firings[k], int)),
        )

    def _stepwise(self, k: int, hub: int) -> _Timeline:
        history, factor = self._history, self._network.channels[k].factor
        changes = [history.steps(index)[0] for index in (hub, *values_behind(factor))]
        moments = np.unique(np.concatenate([*changes, [*history.firings[k], len(history.times) - 1]]))
        times, speeds = history.times[moments], history.values(hub, moments)
        rising = np.zeros(len(times), bool)
        return _Timeline(times, moments, speeds, rising, speeds[:-1] * np.diff(times), speeds[:-1] == 0)

    def _factor(self, k: int, moments: np.ndarray) -> np.ndarray:
        history, channel = self._history, self._network.channels[k]
        factor = channel.factor
        values = {index: history.values(index, moments) for index in values_behind(factor)}
        if isinstance(factor, Product):
            coefficient = evaluate_arrays(factor.coefficient, values, 0.0)
            factors = coefficient * values[factor.first] * (values[factor.second] - factor.offset)
        elif isinstance(factor, Expr):
            factors = np.broadcast_to(evaluate_arrays(factor, values, 0.0), moments.shape)
        else:
            assert factor is not None
            state = State(self._network, history.start, 0, 0)
            law, factors = state.law(factor, channel.name), np.empty(len(moments))
            for point in range(len(moments)):
                for index, column in values.items():
                    state.assign(index, column[point])
                factors[point] = law()
        # An engine does not look at the propensities after a trigger has stopped the run.
        factors = np.where(history.stopped & (moments >= len(history.times) - 2), 0.0, factors)
        if len(bad := np.flatnonzero(~((factors >= 0) & (factors < math.inf)))):
            time = history.times[moments[bad[0]]]
            raise fault(self._network, Fault.PROPENSITY, channel.name, time, factors[bad[0]])
        return factors

    def _integrate(self, base: Base) -> _Timeline:
        history = self._history
        state = State(self._network, history.start, 0, 0)
        curve, times = open_curve(state, base), history.times.tolist()
        everywhere = np.arange(len(times))
        strongest = np.max([self._factor(k, everywhere) for k in base.members], axis=0).tolist()
        reads = {index: history.values(index, everywhere).tolist() for index in values_behind(base.speed)}
        firings = {moment for k in base.members for moment in history.firings[k]}
        points, made_for, stride = [], -1.0, math.inf
        for moment, end in enumerate(times[1:]):
            for index, column in reads.items():
                if state.values[index] != column[moment]:
                    state.assign(index, column[moment])
                    made_for = -1.0
            while True:
                now = state.now
                if strongest[moment] > made_for:
                    made_for = 2 * strongest[moment]
                    curve.renew(now, made_for, 1 / made_for if made_for else math.inf)
                    stride = min((curve.end - now) / _POINTS_PER_PANEL, self._longest)
                ahead = min(curve.end, max(now + stride, math.nextafter(now, math.inf)))
                reached, speed = min(end, ahead), max(0.0, curve.at(now)) if made_for else 0.0
                rising = ahead < math.inf and curve.integral(ahead) - curve.integral(now) > 1.001 * speed * (
                    ahead - now
                )
                area = max(0.0, curve.integral(reached) - curve.integral(now))
                points.append((now, moment, speed, rising, area, curve.off))
                state.move_to(reached)
                # An event at a panel's end belongs to that panel, but for a gap of 0 as g switches on.
                switches_on = curve.off and curve.end == end and moment + 1 in firings
                if reached == end and not switches_on:
                    break
                if reached == curve.end:
                    made_for = -1.0
        points.append((times[-1], len(times) - 1, 0.0, False, 0.0, True))
        at, moments, speeds, rises, areas, off = map(np.array, zip(*points, strict=True))
        return _Timeline(at, moments, speeds, rises, areas[:-1], off[:-1])
