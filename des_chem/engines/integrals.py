"""The `integral(...)` of observables, for the engines that are written in Python."""

import math
from collections.abc import Iterable
from typing import Any, Protocol

from des_chem.engines.native_values import NativeValues
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr, reads_time, values_read
from des_chem.network.network import Network


class Valued(Protocol):
    network: Network
    values: list[float]
    now: float
    stop_time: float


class Integrals:
    def __init__(self, state: Valued) -> None:
        self._state, network = state, state.network
        self.each: dict[int, _Stepwise | _Flowing] = {}
        self.by_value: dict[int, list[_Stepwise | _Flowing]] = {}
        for slot, integrand in network.integrands.items():
            if reads_time(integrand):
                self.each[slot] = _Flowing(state.values, integrand, network.tolerance)
            else:
                self.each[slot] = _Stepwise(state.values, integrand)
            for value in values_read(integrand):
                self.by_value.setdefault(value, []).append(self.each[slot])

    def update(self, changed: Iterable[int] | None = None) -> None:
        """Take in the values that have changed; by default, all."""
        readers = (
            self.each.values() if changed is None else [i for x in changed for i in self.by_value.get(x, ())]
        )
        for integral in readers:
            integral.take_in(self._state.now)

    def write(self, time: float) -> None:
        """Put each integral up to `time` among the values. None grows after a stop."""
        for slot, integral in self.each.items():
            self._state.values[slot] = integral.until(
                time if math.isnan(self._state.stop_time) else self._state.stop_time
            )


class _Stepwise:
    """Of a function that is constant between events."""

    def __init__(self, values: list[float], integrand: Expr) -> None:
        self._values, self._evaluate = values, evaluator(integrand)
        self._area = self._since = self._level = 0.0

    def take_in(self, now: float) -> None:
        if (level := self._evaluate(self._values)) != self._level:
            self._area, self._since, self._level = self.until(now), now, level

    def until(self, time: float) -> float:
        return self._area + self._level * (time - self._since) if time > self._since else self._area

    def save(self) -> Any:
        return self._area, self._since, self._level

    def load(self, saved: Any) -> None:
        self._area, self._since, self._level = saved


class _Flowing:
    """Of a function of time. It calls the same machine code as the compiled engine."""

    def __init__(self, values: list[float], integrand: Expr, tolerance: float) -> None:
        from des_chem.native import accumulators

        self._native, self._values = accumulators, NativeValues(values, integrand)
        self._address = accumulators.write_accumulator(
            self._values.memory, integrand, self._values.address, tolerance
        )
        self.save, self.load = self._values.memory.save, self._values.memory.load

    def take_in(self, now: float) -> None:
        self._values.update()
        self._native.take_in.call(self._address, now)

    def until(self, time: float) -> float:
        return self._native.area_until.call(self._address, time)
