"""Immediate reactions at large numbers: they use up what there is, and then what flows in."""

import math

import numpy as np

from des_chem.engines.mean_field.field import Field

_MOST_ROUNDS = 10_000


class Drains:
    def __init__(self, field: Field) -> None:
        self._field, self._drains = field, field.equations.drains
        self.species = sorted({index for drain in self._drains for index in drain.reactants})
        position = field.equations.position
        self._flowing = [place for place, index in enumerate(self.species) if index in position]
        self.rows = [position[self.species[place]] for place in self._flowing]
        self._needs = np.array([[x in drain.reactants for x in self.species] for drain in self._drains])
        self._weights, self._priorities = np.array([(d.weight, d.priority) for d in self._drains]).T
        self._effects: tuple[int, np.ndarray] | None = None
        self._are_fixed = all(
            not channel.transition.outcomes and not channel.transition.assignment
            for channel in (
                field.equations.network.channels[i.channel] for i in field.equations.network.immediates
            )
        )

    def effects(self) -> np.ndarray:
        """What one firing of each does to each row."""
        if self._effects is None or not self._are_fixed:
            self._effects = 0, np.array([self._field.drift(drain.source, 1.0) for drain in self._drains])
        return self._effects[1]

    def of_amounts(self) -> tuple[np.ndarray, np.ndarray]:
        """How often each fires at once, and what is left in `rows`."""
        amounts = self._field.values[self.species].clip(0)
        firings, left = self._settle(amounts, amounts > 0, self.effects())
        return firings, left[self._flowing]

    def add_flows(self, is_plenty: np.ndarray) -> None:
        """Add their fluxes to the field's rows. Of a reactant that is not plenty, they get what flows in."""
        rows, effects = self._field.rows, self.effects()
        present = self._field.values[self.species] > 0
        present[self._flowing] = is_plenty
        supply = np.where(present, math.inf, 0.0)
        supply[self._flowing] += rows[self.rows].clip(0)
        firings, left = self._settle(supply, present, effects)
        rows += firings @ effects
        rows[self.rows] = np.where(is_plenty, rows[self.rows], left[self._flowing])

    def _settle(
        self, left: np.ndarray, present: np.ndarray, effects: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of the highest priority fire in proportion to weight, until a reactant runs out."""
        weights, priorities = self._field.rows[self._weights], self._field.rows[self._priorities]
        steps = np.zeros(self._needs.shape)
        steps[:, self._flowing] = effects[:, self.rows]
        is_used, firings = self._needs & (steps < 0), np.zeros(len(steps))
        # A catalyst must be there already, or be made at once from what is.
        is_live = (weights > 0) & (np.isfinite(left).all() | (present | is_used | ~self._needs).all(axis=1))
        for _ in range(_MOST_ROUNDS):
            enabled = is_live & ((left > 0) | ~self._needs).all(axis=1)
            if not enabled.any():
                return firings, left
            shares = np.where(enabled & (priorities == priorities[enabled].max()), weights, 0)
            change = (shares := shares / shares.sum()) @ steps
            room = np.where(change < -1e-12, left / -change, math.inf)
            if (times := room.min()) == math.inf:
                if np.isfinite(left).all():
                    break
                is_live &= shares == 0  # Amounts are about to settle, when the solver next stops.
                continue
            firings += times * shares
            left = left + times * change
            left[(room <= times * (1 + 1e-14)) | (left < 1e-17 * firings.sum())] = 0
        owners = ", ".join(drain.owner for drain, on in zip(self._drains, enabled, strict=True) if on)
        raise self._field.failure(owners, "immediate reactions never settle. Give one of them a rate.")
