"""Functions of time, one panel or one turn at a time, for the engines that are written in Python."""

import math
from bisect import bisect_right
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from des_chem.engines.native_values import NativeValues
from des_chem.engines.state import State, View
from des_chem.expressions.tree import Expr
from des_chem.expressions.variables import UNTIL
from des_chem.network.faults import Fault
from des_chem.network.network import ClockGroup, PythonLaw, ResolvedTrigger


class Curve(Protocol):
    """g on the panel that `renew` last started, for the counts and parameters of that moment."""

    end: float
    off: bool  # Whether g is zero on the panel.
    mean: float  # Of g on the panel.

    def renew(self, now: float, strongest: float, reach: float) -> None:
        """Start a panel. Errors in ∫g count `strongest` times; ∫g of about `reach` is wanted."""

    def integral(self, time: float) -> float:
        """∫g from the panel's start."""

    def invert(self, target: float, now: float, position: float) -> float:
        """When the integral, `position` at `now`, reaches `target`; inf if not on this panel."""

    def at(self, time: float) -> float:
        """g itself."""

    def save(self) -> Any:
        """What `load` needs to go on with this very panel."""

    def load(self, saved: Any) -> None: ...


def open_curve(state: State, group: ClockGroup) -> Curve:
    name = state.network.channels[min(group.factors)].name
    if isinstance(group.speed, Expr):
        return _ExpressionCurve(state, group.speed, group.volatile, name)
    return (_IntegratedCurve if group.speed.callback.integral else _SampledCurve)(state, group.speed, name)


def turn_finder(state: State, trigger: ResolvedTrigger) -> Callable[[], float]:
    """A function that gives the next time at which time alone may change the trigger's condition."""
    from des_chem.native.formula import write_formula
    from des_chem.native.switches import next_turn

    values = NativeValues(state.values, trigger.condition)
    formula = write_formula(values.memory, trigger.condition, values.address)

    def find() -> float:
        values.update()
        turn = next_turn.call(formula, state.now)
        return state.fail(Fault.UNRESOLVED, trigger.name) if math.isnan(turn) else turn

    return find


class _ExpressionCurve:
    """It calls the same machine code as the compiled engine, so the two get the same times."""

    def __init__(self, state: State, speed: Expr, volatile: bool, name: str) -> None:
        from des_chem.native import panels
        from des_chem.native.memory import address

        self.end, self.off, self.mean = math.inf, True, 0.0
        self._state, self._name, self._native = state, name, panels
        self._evaluate = state.evaluator(speed)
        self._values = NativeValues(state.values, speed)
        curve = panels.write_curve(
            self._values.memory, speed, self._values.address, volatile, state.network.tolerance
        )
        self._curve, self._address = curve[0], address(curve)

    def renew(self, now: float, strongest: float, reach: float) -> None:
        self._values.update()
        if code := self._native.renew.call(self._address, now, strongest, reach):
            self._state.fail(Fault(int(code)), self._name, float(self._curve["value"]))
        self._read_panel()

    def save(self) -> Any:
        return self._values.memory.save()

    def load(self, saved: Any) -> None:
        self._values.memory.load(saved)
        self._read_panel()

    def _read_panel(self) -> None:
        self.end, self.off = float(self._curve["end"]), bool(self._curve["off"])
        self.mean = float(self._curve["mean"])

    def integral(self, time: float) -> float:
        return self._native.integral.call(self._address, time)

    def invert(self, target: float, now: float, position: float) -> float:
        return self._native.invert.call(self._address, target, now, position)

    def at(self, time: float) -> float:
        values = self._state.values
        now, values[-1] = values[-1], time
        speed, values[-1] = self._evaluate(values), now
        return speed


class _CallableCurve:
    """A Python propensity. Its panels end at its breakpoints, and with the steps of its variables."""

    def __init__(self, state: State, law: PythonLaw, name: str) -> None:
        self.end, self.off, self.mean = math.inf, True, 0.0
        self._state, self._name, self._callback = state, name, law.callback
        self._view = View(state, law.reads, name)
        self._variables = [index for index in law.reads.values() if index in state.network.variables]
        self._start = self._total = 0.0
        self._width = 1.0

    def save(self) -> Any:
        return {
            name: part for name, part in vars(self).items() if name not in ("_state", "_view", "_callback")
        }

    def load(self, saved: Any) -> None:
        vars(self).update(saved)

    def integral(self, time: float) -> float:
        raise NotImplementedError

    def invert(self, target: float, now: float, position: float) -> float:
        from scipy.optimize import brentq

        if self.off or target > self._total:
            return math.inf
        if target <= max(position, self.integral(now)):
            return now
        return float(
            brentq(lambda time: self.integral(time) - target, now, self.end, xtol=1e-300, maxiter=2000)
        )

    def at(self, time: float) -> float:
        self._view.time = time
        return self._state.as_number(self._callback.function(self._view, time), self._name)

    def _begin(self, now: float, width: float) -> float:
        """Start a panel, check the propensity there, and return the furthest end for it."""
        self._start = now
        # At a breakpoint itself, the callable may still give the value of the piece before.
        if not 0 <= (value := self.at(math.nextafter(now, math.inf))) < math.inf:
            self._state.fail(Fault.PROPENSITY, self._name, value)
        breakpoints = self._callback.breakpoints
        place = bisect_right(breakpoints, now)
        steps = [end for index in self._variables if (end := self._state.values[index + UNTIL]) > now]
        end = min([max(now + width, math.nextafter(now, math.inf)), *steps])
        return min(end, breakpoints[place]) if place < len(breakpoints) else end


_NODES = chebyshev.chebpts1(16)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, 15))
_TO_INTEGRAL = chebyshev.chebint(np.eye(16), lbnd=-1)
_DEGREES = np.arange(17)
_AT_ENDS = chebyshev.chebvander([-1, 1], 15)
# Nodes lie at most a tenth of a panel apart, so this bounds what can hide between them.
_PANELS_PER_ELAPSED_TIME = 64


class _SampledCurve(_CallableCurve):
    """A callable that can only be sampled: panels shrink until a polynomial fits the samples."""

    def renew(self, now: float, strongest: float, reach: float) -> None:
        end = self._begin(now, min(self._width, max(abs(now), 1.0) / _PANELS_PER_ELAPSED_TIME))
        if end == math.inf:
            self.end, self.off, self._area = end, True, np.zeros(17)
            return
        while not self._fit(now, end):
            self._width = (end - now) / 2
            end = now + self._width
        self._width = max(self._width, 2 * (end - now))
        self.end = end
        self._total = self.integral(end)
        self.mean = self._total / (end - now)

    def _fit(self, start: float, end: float) -> bool:
        width = end - start
        first, last = math.nextafter(start, math.inf), math.nextafter(end, -math.inf)
        if first >= last:
            samples = np.full(18, self.at(first))
        else:
            inner = np.clip(start + width * (1 + _NODES) / 2, first, last).tolist()
            samples = np.array([self.at(time) for time in (first, last, *inner)])
        if not (samples.min() >= 0 and samples.max() < math.inf):
            if first < last and 0 <= samples[0] < math.inf:
                return False
            self._state.fail(Fault.PROPENSITY, self._name, samples[0])
        series = _TO_CHEBYSHEV @ samples[2:]
        error = max(np.abs(series[-2:]).sum(), np.abs(_AT_ENDS @ series - samples[:2]).max())
        scale = max(samples.min(), min(series[0], 1 / width), 1e-6 / width)
        self._area = _TO_INTEGRAL @ series * (width / 2)
        self.off = not samples.any()
        return first >= last or error <= self._state.network.tolerance * scale / 10

    def integral(self, time: float) -> float:
        if self.off:
            return 0.0
        x = min(2 * (time - self._start) / (self.end - self._start) - 1, 1.0)
        return float(self._area @ np.cos(_DEGREES * math.acos(x)))


class _IntegratedCurve(_CallableCurve):
    """A callable that comes with its own integral."""

    def renew(self, now: float, strongest: float, reach: float) -> None:
        # The engine integrates up to an event after the event has changed the state.
        self._then = dict(self._view)
        end = self._begin(now, self._width)
        self.end, self.off = end, end == math.inf
        while not self.off and not 0 <= self.integral(self.end) < math.inf:
            if self.end <= math.nextafter(now, math.inf):
                self._state.fail(Fault.PROPENSITY, self._name, self.integral(self.end) / (self.end - now))
            self.end = now + (self.end - now) / 2
        self._total = self.integral(self.end)
        self.off, self.mean = self._total == 0, self._total / (self.end - now)
        self._width = max(self._width, (self.end - now) * (2 if self._total < reach else 1))

    def integral(self, time: float) -> float:
        assert self._callback.integral is not None
        if self.off or time == self._start:
            return 0.0
        return self._state.as_number(self._callback.integral(self._then, self._start, time), self._name)
