"""The registers of one solution, and the rows that follow from a state."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from des_chem.engines.mean_field.assembly import Assembly
from des_chem.engines.mean_field.chebyshev_panels import TERMS
from des_chem.engines.mean_field.field_kernels import (
    ELAPSED,
    LAST,
    ORIGIN,
    STALE,
    FieldRecord,
    evaluate_rows,
    push_tangents,
)
from des_chem.errors import SimulationError
from des_chem.native.memory import address, record
from des_chem.network.network import PythonLaw
from des_chem.network.start import Start


class Field:
    """
    Attributes:
        state: What flows, at the time `now`.
        values: The first registers, as expressions read them.
        rows: The slopes and the probes, as last evaluated.
        absolute: The error that is nothing, for each part of the state.
    """

    def __init__(self, assembly: Assembly, start: Start, tolerance: float) -> None:
        self.assembly, self.equations, self.tolerance = assembly, (equations := assembly.equations), tolerance
        self.size, self.now = assembly.size, start.values[-1]
        self.registers, self.tangents = assembly.registers.copy(), np.zeros(len(assembly.registers))
        self.values: Any = self.registers[: assembly.time + 1]
        self.values[: len(start.values) - 1] = start.values[:-1]
        self.state, self.trial = self.registers[assembly.places], np.zeros(self.size)
        self.rows, self.drifts, self.low, self.high = np.zeros((4, equations.row_count))
        self.low[:], self.high[:] = -math.inf, math.inf
        self.setting = np.array([0.0, self.now, self.now, 0.0, 1.0])
        self.forcing = np.zeros((len(assembly.forced), TERMS))
        self.version = 0  # How often a fixed value has changed.
        self._record = record(
            FieldRecord,
            programs=assembly.programs,
            time=assembly.time,
            state=address(self.trial),
            state_count=self.size,
            forced_count=len(assembly.forced),
            row_count=equations.row_count,
            **{name: address(getattr(assembly, name)) for name in _SHARED},
            **{name: address(getattr(self, name)) for name in _OWN},
        )
        self.address = address(self._record)
        self._set_scales()

    def _set_scales(self) -> None:
        """A thousandth of a molecule matters, unless amounts start smaller, or are vast."""
        sizes, thresholds = abs(self.state), self.equations.thresholds
        present = sizes[sizes > 0].tolist()
        unit = max(min([1.0, *present]), 1e-12 * max(present, default=0))
        least = np.full(self.size, 1e-3 * unit)
        for index in self.equations.network.variables:
            row = self.equations.position[index]
            least[row] = 1e-6 * min(unit, sizes[row] or unit)
        self.absolute = self.tolerance * least
        self.values[thresholds.least_count], self.values[thresholds.least_real] = 1e-2 * unit, 1e-5 * unit

    def absolute_down_to(self, share: float, least: float) -> np.ndarray:
        """`absolute`, but a count that renews itself keeps its digits down to this share of its amount.

        Below the amount `least`, it does not.
        """
        absolute, rows = self.absolute.copy(), self.assembly.renewing
        rows = rows[self.state[rows] > 0]
        absolute[rows] = np.minimum(self.tolerance * (share * self.state[rows]).clip(least), absolute[rows])
        return absolute

    def begin(self, last: float) -> None:
        """Count the solver's time from now. Expressions see no time after `last`."""
        self.setting[ORIGIN], self.setting[LAST] = self.now, last

    def evaluate(self, elapsed: float, state: np.ndarray) -> float:
        """Fill in `rows`, and return the verdict of `evaluate_rows`."""
        self.trial[:] = state
        if self.equations.callables:
            self.values[self.assembly.places] = state
            time = float(min(self.setting[ORIGIN] + elapsed, self.setting[LAST]))
            for source, name, law in self.equations.callables:
                self.values[source] = self._call(name, law, time)
        self.setting[ELAPSED] = elapsed
        return evaluate_rows.call(self.address)

    def set(self, index: int, amount: float) -> None:
        if (row := self.equations.position.get(index)) is not None:
            self.state[row] = amount
        else:
            self.setting[STALE], self.version = 1.0, self.version + 1
        self.values[index] = amount

    def drift(self, registers: Any, tangents: Any) -> np.ndarray:
        """How fast each row changes, if these registers do so."""
        self.tangents[registers] = tangents
        push_tangents.call(self.address, 1)
        self.tangents[registers] = 0
        return self.drifts.copy()

    def jacobian_cells(self) -> np.ndarray:
        """The values of `Sparsity.cells`, at the state last evaluated."""
        colours, sources, weights, targets, cells = self.assembly.sparsity
        tangents, found, push = self.tangents, [], push_tangents.call
        for seeds, readers in colours:
            tangents[seeds] = 1
            push(self.address, 0)
            found.append(tangents[readers])
            tangents[seeds] = 0
        return np.bincount(targets, weights * np.concatenate(found)[sources], len(cells))

    def failure(self, owner: str, problem: str, time: float | None = None) -> SimulationError:
        time = self.now if time is None else float(time)
        error = SimulationError(f"{owner} at t = {time:.10g}, in the mean field: {problem}")
        error.reaction, error.time = owner.partition(" ")[2][1:-1] if owner.endswith("'") else None, time
        return error

    def _call(self, name: str, law: PythonLaw, time: float) -> float:
        result = law.callback.function(_Amounts(self, name, law.reads, time), time)
        if isinstance(result, str) or not hasattr(result, "__float__") or np.ndim(result):
            problem = f"its propensity returned {result!r:.60}. Return a number."
            raise self.failure(f"reaction {name!r}", problem, time)
        return float(result)


_SHARED = ("places", "forced", "starts", "columns", "weights")
_OWN = ("registers", "tangents", "setting", "forcing", "rows", "drifts", "low", "high")


class _Amounts(Mapping[str, float]):
    """What a Python propensity reads."""

    def __init__(self, field: Field, name: str, reads: Mapping[str, int], time: float) -> None:
        self._field, self._name, self._reads, self._time = field, name, reads, time

    def __getitem__(self, key: str) -> float:
        if key not in self._reads:
            problem = f"its propensity reads {key!r}. List that in reads=."
            raise self._field.failure(f"reaction {self._name!r}", problem, self._time)
        amount = float(self._field.values[index := self._reads[key]])
        return max(amount, 0.0) if index < len(self._field.equations.network.species) else amount

    def __contains__(self, key: object) -> bool:
        return key in self._reads

    def __iter__(self) -> Iterator[str]:
        return iter(self._reads)

    def __len__(self) -> int:
        return len(self._reads)
