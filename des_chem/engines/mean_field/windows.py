"""Solves the equations that remember their past, one *window* of time after another.

Over a window, each flux out of a pool is a polynomial. The solver turns those into births, the pools turn the
births into fluxes, and so on until both agree. A window is kept if every polynomial has met the tolerance and
the solver's contents match the pools' own, so that no flux has been missed. Otherwise it is shortened.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from des_chem.engines.mean_field.chebyshev_panels import INNER_NODES, TERMS, interpolated, series, tail
from des_chem.engines.mean_field.field_kernels import PACE
from des_chem.engines.mean_field.pools import SHARES, Pool
from des_chem.engines.mean_field.rate_equations import Exit, Store
from des_chem.engines.mean_field.solvers import Solver
from des_chem.engines.mean_field.wait_laws import ESTIMATED, Lifespan, WaitLaw, fixed_wait, random_wait
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.network.start import Start

_FEWEST_MEMBERS = 8
_MOST_ROUNDS = 30
_MOST_FORCED = 100  # Windows in a row that miss the tolerance, but can be no shorter.
_MOST_BREAKS = 100
_FAILED = 1e4  # The error of a window on which the rounds do not settle.


class Windows:
    def __init__(self, solver: Solver, start: Start, end: float) -> None:
        self._solver, self._regime, self._field = solver, solver.regime, (field := solver.field)
        self._finest = 2.0 ** math.ceil(math.log2(4096 * math.ulp(end)))
        self._width, self.tolerance = solver.span / 8, max(field.tolerance, 1e-11)
        self._regime.look()
        self._pools = self._make_pools(start, end)
        solver.tighten(self.tolerance / 100)
        self._accounts = [_Account(pool, self.tolerance, self._finest) for pool in self._pools]
        stores = field.equations.stores.values()
        self._arrivals = [
            (field.now + time, s.waits[0][1], 1.0, s.content) for s in stores for time in s.in_flight
        ]
        self._arrivals.sort(key=lambda arrival: -arrival[0])
        self.culprit, self.warning, self._forced = "the solver", "", 0

    def _make_pools(self, start: Start, end: float) -> list[Pool]:
        field, alike, laws, pools = self._field, dict[Any, list[Store]](), dict[Any, WaitLaw](), []
        stores = field.equations.stores.values()
        for store in stores:
            waits = tuple(
                w if isinstance(w, int | Expr) else id(start.bound(w).clock) for w, _ in store.waits
            )
            shapes = tuple(dict.fromkeys(rate.shape for rate in store.rates))
            is_own = any(
                rate.consumes or field.equations.thresholds.flows(rate.shape) for rate in store.rates
            )
            alike.setdefault((waits, shapes, store.content * is_own), []).append(store)

        def law_of(wait: Any, way: Exit, oldest: float) -> WaitLaw:
            if isinstance(wait, Expr):
                return fixed_wait(float(evaluator(wait)(field.values)))
            if (key := (id(clock := start.bound(wait).clock), oldest)) not in laws:
                laws[key] = random_wait(
                    clock, way.owner, end - field.now, oldest, self.tolerance, self._finest
                )
            return laws[key]

        for group in alike.values():
            for members in [group] if len(group) >= _FEWEST_MEMBERS else [[store] for store in group]:
                cohorts: dict[float, np.ndarray] = {}
                for member, store in enumerate(members):
                    if amount := field.state[field.equations.position[store.content]]:
                        for age in (ages := np.ravel(store.ages or 0.0)).tolist():
                            cohorts.setdefault(age, np.zeros(len(members)))[member] += amount / len(ages)
                oldest = max(cohorts, default=0.0)
                own = [
                    law_of(wait, way, oldest) for wait, way in members[0].waits if not isinstance(wait, int)
                ]
                pools.append(pool := Pool(field, members, Lifespan(own)))
                for age, sizes in cohorts.items():
                    pool.add_cohort(field.now - age, sizes, self._checked(pool, field.rows[pool.waits]))
        self.tolerance = max([self.tolerance, *[law.error for law in laws.values()]])
        return pools

    def _checked(self, pool: Pool, waits: np.ndarray) -> np.ndarray:
        ways = [way for wait, way in pool.stores[0].waits if isinstance(wait, int)]
        for way, wait in zip(ways, waits, strict=True):
            if not -self._finest <= wait < math.inf:
                problem = f"its delay or lifetime is {wait:.6g}. It must be finite and not negative."
                raise self._field.failure(way.owner, problem)
        return waits.clip(0)

    @property
    def next_time(self) -> float:
        """When some molecules next end their waits together."""
        due = [pool.due_times().min() for pool in self._pools if len(pool.cohorts.births)]
        return float(min([*due, self._arrivals[-1][0] if self._arrivals else math.inf]))

    def release(self, fire: Callable[[int, float, str], None]) -> bool:
        """Fire the next of what is due now, if anything is."""
        if self._arrivals and self._arrivals[-1][0] <= self._field.now:
            _, way, amount, content = self._arrivals.pop()
            self._field.state[self._field.equations.position[content]] += amount  # No pool holds them.
            leaving = [(way, amount)]
        else:
            leaving = next(
                filter(None, (pool.release() for pool in self._pools if len(pool.cohorts.births))), []
            )
        for way, amount in leaving:
            fire(way.forcing, amount, way.owner)
        return bool(leaving)

    def jump(self, rows: np.ndarray) -> None:
        """Take in the births and removals of `rows`, which the state has just had at one stroke."""
        field, before = self._field, self._field.rows.copy()
        for pool in self._pools:
            births, taken = rows[pool.births], rows[pool.removals]
            if taken.any():
                left = (field.state[pool.contents] - births).clip(0)
                pool.scale(np.where(taken > 0, left / (left + taken), 1))
            if (births > 1e-6 * field.absolute[pool.contents]).any():
                is_species = pool.stores[0].content < field.equations.network.one
                if (
                    is_species and pool.waits
                ):  # A lifetime reads the state after the event, and a delay before.
                    field.evaluate(0.0, field.state)
                pool.add_cohort(
                    field.now, births, self._checked(pool, (field.rows if is_species else before)[pool.waits])
                )

    def plan(self, limit: float) -> float:
        """Set the forcing for a window that ends by `limit`, and return its end."""
        field, now = self._field, self._field.now
        self._regime.evaluate(0.0, field.state)
        first = field.rows.copy()
        for account in self._accounts:
            limit = min(limit, account.next_stop(min(1.25 * self._width, limit - now)))
        while True:
            count = (limit - now) / max(self._width, self._finest)
            end = limit if count < 1.25 else now + (limit - now) / max(count, 2)
            error = self._try(end - now, first)
            if error <= 1 or end - now <= 1.25 * self._finest:
                break
            self._width = (end - now) * min(max(0.8 * error**-0.1, 0.125), 0.6)
        self._forced = self._forced + 1 if error > 1 else 0
        if self._forced > _MOST_FORCED:
            problem = (
                "its flux cannot be resolved. Look for an amount that explodes, or a wait that is nearly 0."
            )
            raise field.failure(self.culprit, problem)
        self._width = max(self._width, (end - now) * min(max(0.9 * max(error, 1e-9) ** -0.08, 1.15), 4))
        return end

    def _try(self, width: float, first: np.ndarray) -> float:
        """The error of a window, as a multiple of the tolerance."""
        field, times, changes = self._field, np.append(0, SHARES * width), [math.inf] * 3
        field.setting[PACE] = 1 / width
        rows, states = (each[:, None].repeat(len(SHARES), axis=1) for each in (first, field.state))
        for account in self._accounts:
            account.pool.open(width)
        for turn in range(_MOST_ROUNDS):
            found = np.nan_to_num(
                [each.update(rows, states, not turn) for each in self._accounts], nan=_FAILED
            )
            change, roughness, mismatch = found.max(axis=0)
            self.culprit = self._pools[found.max(axis=1).argmax()].exits[0][2].owner
            if turn and change <= 0.5:
                return max(roughness, mismatch)
            if turn and roughness > max(1, 30 * change):
                return roughness
            if turn > 4 and change > changes[-3] / 2:
                break
            changes.append(change)
            if (solved := self._solver.attempt(times)) is None:
                break
            states = solved[1:].T
            for node, time in enumerate(times[1:].tolist()):
                self._regime.evaluate(time, solved[1 + node])
                rows[:, node] = field.rows
        return _FAILED

    def commit(self, end: float) -> None:
        """The solver has come from now to `end`, which may be before the end of the window."""
        field = self._field
        for account in self._accounts if end > field.now else ():
            if (pool := account.pool).rates.negative:
                owner, rate = pool.rates.negative
                problem = f"its hazard for one molecule is {rate:.6g}. It must be finite and not negative."
                raise field.failure(owner, problem)
            if pool.waits and pool.nodal[0].any():
                self._checked(pool, pool.nodal[2 : 2 + len(pool.waits)].min(axis=1))
            account.close(end)
            if account.has_too_many_breaks() and self.tolerance < ESTIMATED:
                self._loosen(account)
        field.forcing[:, 0] = series(field.forcing, np.array((end - field.now) * field.setting[PACE]))
        field.forcing[:, 1:] = 0

    def _loosen(self, culprit: "_Account") -> None:
        self.tolerance = min(1000 * self.tolerance, ESTIMATED)
        self._solver.tighten(self.tolerance / 100)
        for account in self._accounts:
            account.tolerance = self.tolerance
        culprit.marks = np.empty(0)
        self.warning = (
            f"{culprit.pool.exits[0][2].owner}: the steps of its wait, fed back, add up to too many to "
            f"follow. The mean field used a tolerance of {self.tolerance:g} instead."
        )

    def reconcile(self) -> None:
        """Give the state each pool's own content, so that errors do not add up."""
        field, position = self._field, self._field.equations.position
        for account in self._accounts:
            pool, least = account.pool, account.least
            pool.scale((held := field.state[pool.contents]) != 0)
            excess = held - pool.of_the_past(np.zeros(1))[:, 0, 0]
            if pool.waits and excess[0] > 1e4 * least[0] + 1e3 * self.tolerance * held[0]:
                # Waits that began at different times have ended at one.
                way = pool.exits[pool.first_shape - 1 - len(pool.waits)][2]
                self._arrivals.append((field.now, way, excess[0], pool.stores[0].content))
            field.state[pool.contents] -= excess
            for store, amount in zip(pool.stores, excess.tolist(), strict=True):
                for total in field.equations.network.totals.get(store.content, ()):
                    field.state[position[total]] -= amount


class _Account:
    """What the windows know of one pool: its fluxes, their errors, and where those stop being smooth."""

    def __init__(self, pool: Pool, tolerance: float, finest: float) -> None:
        self.pool, self._field, self.tolerance, self._finest = pool, pool.field, tolerance, finest
        self._members, self._columns = np.array([each[:2] for each in pool.exits], int).reshape(-1, 2).T
        self._paces = [way.pace for _, _, way in pool.exits]
        self._slots = pool.field.assembly.forced.searchsorted([way.forcing for _, _, way in pool.exits])
        self._factors = [rate.factor for store in pool.stores for rate in store.rates]
        self._peaks = self._field.state[pool.contents].copy()
        self.least = self._field.absolute[pool.contents]
        self.marks = np.empty(0)  # The times at which the births were not smooth.
        self._stops = np.empty(0)  # When the changing waits end that began then.
        self._latest: tuple[np.ndarray, float, float] | None = (
            None  # Features, their width, and the part kept.
        )

    def next_stop(self, width: float) -> float:
        pool, now = self.pool, self._field.now
        births, soon = np.append(self.marks, pool.cohorts.births), now + 64 * math.ulp(now)
        oldest = now - np.append(births, pool.strips.starts).min(initial=now) + width
        pool.rates.cover(min(oldest, pool.lifespan.reach + width), self._finest)
        ages = np.unique(
            np.concatenate([pool.lifespan.atoms, pool.lifespan.kinks, pool.rates.breaks, [math.inf]])
        )
        stops = births + ages[ages.searchsorted(soon - births, "right")]
        self.marks, self._stops = (
            self.marks[now - self.marks < pool.lifespan.reach],
            self._stops[self._stops > soon],
        )
        return float(np.append(stops, self._stops).min(initial=math.inf))

    def has_too_many_breaks(self) -> bool:
        ages = self.pool.lifespan.atoms
        if len(ages) < 4 or len(ages) * len(self.marks) < _MOST_BREAKS:
            return False
        ahead = np.sort(np.add.outer(self.marks, ages).ravel())
        return int(np.count_nonzero(np.diff(ahead[ahead > self._field.now]) > self._finest)) > max(
            _MOST_BREAKS, 2 * len(ages)
        )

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
        self._amounts, floor = amounts, field.absolute[pool.contents] + 1e-14 * self._peaks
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
            errors.append(np.array([_FAILED]))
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
        self._latest, self._peaks = (
            (pool.features, pool.width, end - now),
            np.maximum(self._peaks, self._amounts),
        )
        pool.close(end, self.least)

    def _is_break(self) -> bool:
        """Whether no one polynomial fits on both sides of the window's start."""
        if self._latest is None:
            return True
        pool, (features, width, kept) = self.pool, self._latest
        times = (2 * INNER_NODES - 1) * min(kept, pool.width)
        before = series(features[:, None], (kept + times[: TERMS // 2]) / width)
        after = series(pool.features[:, None], times[TERMS // 2 :] / pool.width)
        return bool((tail(interpolated(np.hstack([before, after]))) > 10 * self._bounds).any())
