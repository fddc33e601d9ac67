"""The errors of a window, pool by pool."""

import math
from typing import Any

import numpy as np

from des_chem.engines.mean_field.chebyshev_panels import INNER_NODES, TERMS, interpolated, series, tail
from des_chem.engines.mean_field.pools import SHARES, Pool
from des_chem.engines.mean_field.wait_laws import ESTIMATED

FAILED = 1e4  # The error of a window that has no solution to speak of.
_MOST_BREAKS = 100


class Account:
    """What the windows know of one pool: its fluxes, their errors, and where those stop being smooth."""

    def __init__(self, pool: Pool, tolerance: float, finest: float) -> None:
        self.pool, self._field, self.tolerance, self._finest = pool, pool.field, tolerance, finest
        self._members, self._columns = np.array([each[:2] for each in pool.exits], int).reshape(-1, 2).T
        self._paces = [way.pace for _, _, way in pool.exits]
        self._slots = pool.field.assembly.forced.searchsorted([way.forcing for _, _, way in pool.exits])
        self._factors = [rate.factor for store in pool.stores for rate in store.rates]
        self._peaks = self._field.state[pool.contents].copy()
        self.least = self.absolute = self._field.absolute[pool.contents]
        self._usual = self.absolute  # The error of the contents when they were at their largest.
        self._renews = np.isin(pool.contents, self._field.assembly.renewing)
        self.marks = np.empty(0)  # The times at which the births were not smooth.
        self._stops = np.empty(0)  # When the changing waits end that began then.
        # The last window's features, its width, and how much of that was kept.
        self._latest: tuple[np.ndarray, float, float] | None = None

    def next_stop(self, width: float) -> float:
        pool, now = self.pool, self._field.now
        births, soon = np.append(self.marks, pool.cohorts.births), now + 64 * math.ulp(now)
        oldest = now - np.append(births, pool.strips.starts).min(initial=now) + width
        pool.rates.cover(min(oldest, pool.lifespan.reach + width), self._finest)
        ages = np.unique(
            np.concatenate([pool.lifespan.atoms, pool.lifespan.kinks, pool.rates.breaks, [math.inf]])
        )
        stops = births + ages[ages.searchsorted(soon - births, "right")]
        self.marks = self.marks[now - self.marks < pool.lifespan.reach]
        self._stops = self._stops[self._stops > soon]
        return float(np.append(stops, self._stops).min(initial=math.inf))

    def has_too_many_breaks(self) -> bool:
        ages = self.pool.lifespan.atoms
        if len(ages) < 4 or len(ages) * len(self.marks) < _MOST_BREAKS:
            return False
        ahead = np.sort(np.add.outer(self.marks, ages).ravel())
        distinct = int(np.count_nonzero(np.diff(ahead[ahead > self._field.now]) > self._finest))
        return distinct > max(_MOST_BREAKS, 2 * len(ages))

    def _allowed(self, values: np.ndarray, floor: Any) -> np.ndarray:
        """The error that a polynomial through each row may have. Rounding the time blurs a steep one."""
        blur = 256 * math.ulp(self._field.now + self.pool.width) / self.pool.width
        return self.tolerance * abs(values).max(axis=1) + blur * np.ptp(values, axis=1) + floor + 1e-300

    def update(self, rows: np.ndarray, states: np.ndarray, is_first: bool) -> tuple[float, float, float]:
        """Set the forcing that follows from a trial solution.

        Returns how much it has changed, how rough it and the births are, and how far the contents are apart.
        """
        pool, field, width, members = self.pool, self._field, self.pool.width, len(self.pool.stores)
        amounts = abs(states[pool.contents]).max(axis=1)
        self._amounts, floor = amounts, self.absolute + 1e-14 * self._peaks
        self.least = floor + 1e-2 * self.tolerance * amounts
        pool.take(rows[:, :TERMS], states[:, :TERMS], self.least + 1e-2 * self.tolerance * self._peaks)
        integrals = pool.integrals()
        contents, fluxes = integrals[:, 0], integrals[self._members, self._columns, :TERMS]
        own = contents[self._members, :TERMS]
        if is_first:  # The part of a flux that is in proportion to the content is left to the solver.
            paces = np.nan_to_num(fluxes / own, posinf=0).min(axis=1, initial=1e6 / width).clip(0)
            field.values[self._paces] = (
                paces * (paces * width > 1) * (own.min(axis=1) > 1e3 * self.least[self._members])
            )
        forcing = interpolated(fluxes - field.values[self._paces][:, None] * own)
        gains = np.ones(len(fluxes))
        gains[self._columns >= pool.first_shape] = abs(rows[self._factors]).max(axis=1)
        allowed = self._allowed(fluxes, self.least[self._members] / (width * gains))
        change = (abs(forcing - field.forcing[self._slots]).max(axis=1) / allowed).max(initial=0)
        field.forcing[self._slots] = np.nan_to_num(forcing, posinf=0, neginf=0)

        floors = abs(pool.nodal).max(axis=1) * self._finest / width
        floors[: 2 * members] = np.append(self.least, self.least / amounts) / width
        self._bounds = self._allowed(pool.nodal, floors)
        errors = [tail(forcing) / allowed, tail(pool.features) / self._bounds]
        if not pool.is_harsh:
            errors.append(tail(pool.grown) / self._bounds[:members] / 8)
        # Such a window has no accurate integrals.
        if (pool.is_harsh and members > 1) or (len(pool.turns()) and pool.ends_of(SHARES).min() < width):
            errors.append(np.array([FAILED]))
        passing = np.bincount(self._members, np.where(self._columns < pool.first_shape, allowed, 0), members)
        slack = 10 * (self.tolerance * amounts + self.least + width * (passing + self._bounds[:members]))
        mismatch = abs(contents - states[pool.contents]).max(axis=1) / slack * ~pool.is_drained
        return change, np.concatenate(errors).max(), mismatch.max()

    def close(self, end: float) -> None:
        pool, now = self.pool, self._field.now
        ends = [pool.ends_of(pool.turns())]
        if self._is_break() and not (self.tolerance >= ESTIMATED and self.has_too_many_breaks()):
            self.marks = np.append(self.marks, now)
            ends.append(pool.ends_of(np.zeros(1)))
            if self._latest and pool.waits:
                features, width, kept = self._latest
                ends.append(series(features[2 : 2 + len(pool.waits)], np.array(kept / width)))
        self._stops = np.concatenate([self._stops, *[now + each for each in ends]])
        self._latest = pool.features, pool.width, end - now
        self._peaks = np.maximum(self._peaks, self._amounts)
        self._usual = np.maximum(self._usual, self.tolerance * self._peaks)
        pool.close(end, self.least)
        if self._renews.any():
            if (self._renews & (self._field.state[pool.contents] < -1e3 * self._usual)).any():
                problem = (
                    "its molecules fell to a number too small to follow, and now multiply again. Let a few "
                    "come in from outside, or end sooner."
                )
                raise self._field.failure(pool.exits[0][2].owner, problem)
            self._peaks[self._renews] = np.minimum(self._peaks, pool.remembered(end))[self._renews]

    def _is_break(self) -> bool:
        """Whether no one polynomial fits on both sides of the window's start."""
        if self._latest is None:
            return True
        pool, (features, width, kept) = self.pool, self._latest
        times = (2 * INNER_NODES - 1) * min(kept, pool.width)
        before = series(features[:, None], (kept + times[: TERMS // 2]) / width)
        after = series(pool.features[:, None], times[TERMS // 2 :] / pool.width)
        return bool((tail(interpolated(np.hstack([before, after]))) > 10 * self._bounds).any())
