"""Immediate reactions at large numbers: they use up what there is, and then what flows in."""

import math

import numpy as np

from des_chem.engines.mean_field.field import Field
from des_chem.expressions.tree import reads_time, values_read

_MOST_ROUNDS = 10_000


class Drains:
    """`rows` are those of the reactants that flow. Lists of amounts have those, then the fixed ones."""

    def __init__(self, field: Field) -> None:
        self._field, self._drains, position = field, field.equations.drains, field.equations.position
        flowing = sorted(field.equations.exhaustible)
        self._fixed = sorted({index for drain in self._drains for index in drain.reactants} - position.keys())
        self.rows = [position[index] for index in flowing]
        place = {index: place for place, index in enumerate(flowing + self._fixed)}
        self._needs = [[place[index] for index in drain.reactants] for drain in self._drains]
        self._ranks = np.array([(drain.weight, drain.priority) for drain in self._drains])
        sources = {drain.source for drain in self._drains}
        fluxes = [term.flux for term in field.equations.terms if values_read(term.flux) & sources]
        self._are_constant = all(values_read(flux) <= sources and not reads_time(flux) for flux in fluxes)
        self._steps: list[list[tuple[int, float]]] = []

    def effects(self) -> np.ndarray:
        """What one firing of each does to each row."""
        if not (self._steps and self._are_constant):
            self._effects = np.array([self._field.drift(drain.source, 1.0) for drain in self._drains])
            self._steps = [
                [(int(x), float(row[x])) for x in row.nonzero()[0]] for row in self._effects[:, self.rows]
            ]
        return self._effects

    def of_amounts(self) -> tuple[np.ndarray, list[float]]:
        """How often each fires at once, and what is left in `rows`."""
        self.effects()
        left = self._field.state[self.rows].clip(0).tolist() + self._field.values[self._fixed].tolist()
        return np.array(self._settle(left, False)), left[: len(self.rows)]

    def add_flows(self, sides: list[float]) -> None:
        """Add their fluxes to the field's rows. Of a reactant that is not above 0, they get what flows in."""
        rows, effects = self._field.rows, self.effects()
        supply = [
            math.inf if side > 0 else max(rows.item(row), 0.0)
            for row, side in zip(self.rows, sides, strict=True)
        ]
        supply += [math.inf if self._field.values[index] > 0 else 0.0 for index in self._fixed]
        rows += self._settle(supply, True) @ effects
        for row, left in zip(self.rows, supply, strict=False):
            if left < math.inf:
                rows[row] = left

    def _settle(self, left: list[float], are_flows: bool) -> list[float]:
        """Those of the highest priority fire in proportion to weight, until a reactant runs out."""
        ranks, firings = self._field.rows[self._ranks].tolist(), [0.0] * len(self._drains)
        live = [n for n, (weight, _) in enumerate(ranks) if weight > 0]
        for _ in range(_MOST_ROUNDS + len(live)):
            if not (enabled := [n for n in live if min([left[x] for x in self._needs[n]], default=1) > 0]):
                return firings
            top = max([ranks[n][1] for n in enabled])
            enabled = [n for n in enabled if ranks[n][1] == top]
            total, change = sum([ranks[n][0] for n in enabled]), dict[int, float]()
            for n in enabled:
                for x, step in self._steps[n]:
                    change[x] = change.get(x, 0.0) + step * ranks[n][0] / total
            times = min([left[x] / -step for x, step in change.items() if step < -1e-12], default=math.inf)
            if times == math.inf:
                if not are_flows:
                    break
                live = [n for n in live if n not in enabled]  # They have amounts to use up at the next stop.
                continue
            for n in enabled:
                firings[n] += times * ranks[n][0] / total
            noise = 1e-15 * max(times, 0.01 * sum(firings))
            for x, step in change.items():
                left[x] = amount if (amount := left[x] + times * step) > noise * max(-step, 1) else 0.0
        owners = " and ".join(self._drains[n].owner for n in live if firings[n] or n in enabled)
        raise self._field.failure(owners, "immediate reactions never settle. Give one of them a rate.")
