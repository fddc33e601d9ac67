"""Each channel's T_k(t) = ∫a_k ds, worked out from a trace.

It evaluates every law anew and does not use the dependency graph, so it can catch an engine's faults.
"""

import math
from typing import NamedTuple

import numpy as np

from des_chem.engines.curves import open_curve
from des_chem.engines.state import State
from des_chem.expressions.tree import Expr
from des_chem.network.faults import Fault, fault
from des_chem.network.network import ClockGroup, Factor, MassAction, values_behind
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

    def lacks(self, k: int) -> str:
        """Why the trace does not determine a_k, if it does not."""
        propensity = self._network.channels[k].propensity
        assert propensity is not None
        return self._history.lacks(*[values_behind(factor) for factor in propensity if factor is not None])

    def climb(self, k: int) -> Climb:
        history, channel = self._history, self._network.channels[k]
        assert channel.propensity is not None
        if channel.propensity.of_time is None:
            line = self._stepwise(k, channel.propensity.of_state)
        else:
            if k not in self._timelines:
                (group,) = [group for group in self._network.groups if k in group.factors]
                self._timelines |= dict.fromkeys(group.factors, self._integrate(group))
            line = self._timelines[k]
        factors = self._factor(k, line.moments[:-1])
        return Climb(
            line.times,
            np.append(0.0, np.cumsum(factors * line.areas)),
            factors * line.speeds[:-1],
            line.rising[:-1],
            (factors == 0) | line.off,
            np.searchsorted(line.moments, np.array(history.firings[k], int)),
        )

    def _stepwise(self, k: int, factor: Factor) -> _Timeline:
        history = self._history
        changes = [history.steps(index)[0] for index in values_behind(factor)]
        moments = np.unique(np.concatenate([*changes, [0, *history.firings[k], len(history.times) - 1]]))
        times, never = history.times[moments], np.zeros(len(moments), bool)
        return _Timeline(times, moments, np.ones(len(times)), never, np.diff(times), never[:-1])

    def _factor(self, k: int, moments: np.ndarray) -> np.ndarray:
        history, channel = self._history, self._network.channels[k]
        assert channel.propensity is not None
        factor = channel.propensity.of_state
        values = {index: history.values(index, moments) for index in values_behind(factor)}
        if isinstance(factor, MassAction):
            coefficient = history.evaluate(factor.coefficient, moments, 0.0)
            factors = coefficient * values[factor.first] * (values[factor.second] - factor.offset)
        elif isinstance(factor, Expr):
            factors = history.evaluate(factor, moments, 0.0)
        else:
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

    def _integrate(self, group: ClockGroup) -> _Timeline:
        history = self._history
        state = State(self._network, history.start, 0, 0)
        curve, times = open_curve(state, group), history.times.tolist()
        everywhere = np.arange(len(times))
        strongest = np.max(
            [self._factor(k, everywhere) for k in group.factors if not self.lacks(k)], axis=0
        ).tolist()
        reads = {index: history.values(index, everywhere).tolist() for index in values_behind(group.speed)}
        firings = {moment for k in group.factors for moment in history.firings[k]}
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
