"""What would stop an exact run stops the mean field too: a negative rate, or a count below 0."""

import math

import numpy as np

from des_chem.engines.mean_field.regime import Regime
from des_chem.errors import SimulationError


class Requirements:
    def __init__(self, regime: Regime) -> None:
        self._regime, self._field = regime, regime.field
        self._list = regime.field.equations.requirements
        self._rows = [each.row for each in self._list]
        self._peaks = np.zeros(len(self._list))
        self._version, position = -1, regime.field.equations.position
        self._counts = [position[each.species] for each in self._list if each.species is not None]

    def set_bounds(self) -> None:
        """Have the machine code say when one may be broken."""
        field, network = self._field, self._field.equations.network
        if self._list and self._version != field.version:
            self._version, slack = field.version, -1e3 * field.absolute.max()
            has_signs = (field.values[len(network.species) : network.one] < 0).any()
            field.low[self._rows] = [
                slack if each.species is not None else -1e-300 if each.is_signed or has_signs else -math.inf
                for each in self._list
            ]

    def hold_for(self, states: np.ndarray) -> bool:
        """Whether no count is below 0 in these, as one can be between the states that the solver tries."""
        return not self._counts or states[:, self._counts].min() >= -1e3 * self._field.absolute.max()

    def overshoot(self, elapsed: float, before: np.ndarray, after: np.ndarray) -> float | None:
        """If a count has gone below 0 though its flow stops there, about what share of the way that was.

        A solver cannot see it where a law is much the same on both sides, as is S / (S + 5) far from 0.
        """
        field = self._field
        slack = 1e3 * field.absolute + 10 * field.tolerance * before
        rows = np.flatnonzero((after < -slack) & (before > slack))
        if not len(rows := rows[field.assembly.places[rows] < len(field.equations.network.species)]):
            return None
        (emptied := after.copy())[rows] = 0
        self._regime.evaluate(elapsed, emptied)
        rows = rows[field.rows[rows] >= 0]
        return float((before[rows] / (before[rows] - after[rows])).min()) if len(rows) else None

    def have_overshoot(self, times: np.ndarray, states: np.ndarray) -> bool:
        if states.min() >= -1e3 * self._field.absolute.min():
            return False
        below = states < -1e3 * self._field.absolute
        falls = np.flatnonzero((below[1:] & ~below[:-1]).any(axis=1))
        return any(self.overshoot(times[n + 1], states[n], states[n + 1]) for n in falls)

    def broken(self, elapsed: float, state: np.ndarray) -> SimulationError | None:
        """The error, if one is broken, and not just by the solver's error or between whole counts."""
        if not self._list:
            return None
        field, tolerance = self._field, self._field.tolerance
        self._regime.evaluate(elapsed, state)
        np.fmax(self._peaks, found := field.rows[self._rows], out=self._peaks)
        slack = 100 * tolerance * self._peaks + 1e3 * field.absolute.max()
        for place in np.flatnonzero(found < -slack).tolist():
            row, owner, problem, _, count = self._list[place]
            is_count = field.assembly.places < len(field.equations.network.species)
            self._regime.evaluate(elapsed, np.where(is_count, state.clip(0).round(), state))
            if count is not None:
                owner = self._consumer(row := field.equations.position[count])
            if field.rows[row] < 0 and (count is None or found[place] < -tolerance * abs(state).max()):
                return field.failure(
                    owner, problem.replace("{value}", f"{found[place]:.6g}"), field.now + elapsed
                )
            if count is not None and found[place] < -2 - slack[place] - 1e-3 * self._peaks[place]:
                problem = (
                    f"it has lost {field.equations.network.names[count]!r}, whose law turns too sharply at 0 "
                    "beside its earlier size. Lower the tolerance, or the amounts."
                )
                return field.failure("the solver", problem, field.now + elapsed)
        return None

    def _consumer(self, row: int) -> str:
        assembly = self._field.assembly
        entries = slice(*assembly.starts[row : row + 2])
        shares = assembly.weights[entries] * self._field.registers[assembly.columns[entries]]
        return assembly.equations.terms[assembly.terms[entries][shares.argmin()]].owner

    def undefined(self, elapsed: float) -> SimulationError:
        """The error for a slope that was not finite when last evaluated."""
        field, assembly = self._field, self._field.assembly
        terms = assembly.terms[: assembly.starts[field.size]]
        term = terms[
            np.nan_to_num(abs(field.registers[assembly.results[terms]]), nan=np.inf, posinf=np.inf).argmax()
        ]
        owner, rate = field.equations.terms[term].owner, field.registers[assembly.results[term]]
        return field.failure(
            owner, f"its rate is {rate}. It must stay finite: correct the law.", field.now + elapsed
        )
