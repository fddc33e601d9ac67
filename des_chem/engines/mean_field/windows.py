"""Solves the equations that remember their past, one *window* of time after another.

Over a window, each flux out of a pool is a polynomial. The solver turns those into births, the pools turn the
births into fluxes, and so on until both agree. A window is kept if every polynomial has met the tolerance and
the solver's contents match the pools' own, so that no flux has been missed. Otherwise it is shortened.
"""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from des_chem.engines.mean_field.accounts import FAILED, Account
from des_chem.engines.mean_field.chebyshev_panels import series
from des_chem.engines.mean_field.field_kernels import PACE
from des_chem.engines.mean_field.pooling import pools_of
from des_chem.engines.mean_field.pools import SHARES
from des_chem.engines.mean_field.solvers import Solver
from des_chem.engines.mean_field.wait_laws import ESTIMATED
from des_chem.network.start import Start

_MOST_ROUNDS = 30
_MOST_FORCED = 100  # Windows in a row that miss the tolerance, but can be no shorter.


class Windows:
    def __init__(self, solver: Solver, start: Start, end: float) -> None:
        self._solver, self._regime, self._field = solver, solver.regime, (field := solver.field)
        self._finest = 2.0 ** math.ceil(math.log2(4096 * math.ulp(end)))
        self._width, self.tolerance = solver.span / 8, min(max(field.tolerance, 1e-11), ESTIMATED)
        self._regime.look()
        self._pools, error = pools_of(field, start, end, self.tolerance, self._finest)
        self.tolerance = max(self.tolerance, error)
        self._accounts = [Account(pool, self.tolerance, self._finest) for pool in self._pools]
        stores = field.equations.stores.values()
        flying = Counter((field.now + time, s.waits[0][1], s.content) for s in stores for time in s.in_flight)
        self._arrivals = sorted(((*key, float(amount)) for key, amount in flying.items()), reverse=True)
        self.culprit, self.warning, self._forced = "the solver", "", 0

    @property
    def next_time(self) -> float:
        """When some molecules next end their waits together."""
        due = [pool.due_times().min() for pool in self._pools if len(pool.cohorts.births)]
        return float(min([*due, self._arrivals[-1][0] if self._arrivals else math.inf]))

    def release(self, fire: Callable[[int, float, str], None]) -> bool:
        """Fire the next of what is due now, if anything is."""
        if self._arrivals and self._arrivals[-1][0] <= self._field.now:
            _, way, content, amount = self._arrivals.pop()
            self._field.state[self._field.equations.position[content]] += amount  # No pool holds them.
            leaving = [(way, amount)]
        else:
            due = (pool.release() for pool in self._pools if len(pool.cohorts.births))
            leaving = next(filter(None, due), [])
        for way, amount in leaving:
            fire(way.forcing, amount, way.owner)
        return bool(leaving)

    def jump(self, rows: np.ndarray) -> None:
        """Take in the births and removals of `rows`, which the state has just had at one stroke."""
        field, before = self._field, self._field.rows.copy()
        for pool, account in zip(self._pools, self._accounts, strict=True):
            births, taken = rows[pool.births], rows[pool.removals]
            if taken.any():
                left = (field.state[pool.contents] - births).clip(0)
                pool.scale(np.where(taken > 0, left / (left + taken), 1))
            if (births > 1e-6 * account.absolute).any():
                is_species = pool.stores[0].content < field.equations.network.one
                if is_species and pool.waits:
                    field.evaluate(0.0, field.state)
                # A lifetime reads the state after the event, and a delay that before it.
                pool.add_cohort(field.now, births, (field.rows if is_species else before)[pool.waits])

    def plan(self, limit: float) -> float:
        """Set the forcing for a window that ends by `limit`, and return its end."""
        field, now = self._field, self._field.now
        self._regime.evaluate(0.0, field.state)
        first, absolute = field.rows.copy(), field.absolute_down_to(1e-3, 1e-30)
        self._solver.relative, self._solver.absolute = self.tolerance / 100, absolute / 100
        for account in self._accounts:
            account.absolute = absolute[account.pool.contents]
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
                [each.update(rows, states, not turn) for each in self._accounts], nan=FAILED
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
        return FAILED

    def commit(self, end: float) -> None:
        """The solver has come from now to `end`, which may be before the end of the window."""
        field = self._field
        for account in self._accounts if end > field.now else ():
            if (pool := account.pool).rates.negative:
                owner, rate = pool.rates.negative
                problem = f"its hazard for one molecule is {rate:.6g}. It must be finite and not negative."
                raise field.failure(owner, problem)
            if pool.waits and pool.nodal[0].any():
                pool.checked(pool.nodal[2 : 2 + len(pool.waits)].min(axis=1))
            account.close(end)
            if account.has_too_many_breaks() and self.tolerance < ESTIMATED:
                self._loosen(account)
        field.forcing[:, 0] = series(field.forcing, np.array((end - field.now) * field.setting[PACE]))
        field.forcing[:, 1:] = 0

    def _loosen(self, culprit: Account) -> None:
        self.tolerance = min(1000 * self.tolerance, ESTIMATED)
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
            pool = account.pool
            pool.scale((held := field.state[pool.contents]) != 0)
            excess = held - pool.of_the_past(np.zeros(1))[:, 0, 0]
            if pool.waits and excess[0] > account.least[0] + 10 * self.tolerance * held[0]:
                # Waits that began at different times have ended at one.
                way = pool.exits[pool.first_shape - 1 - len(pool.waits)][2]
                self._arrivals.append((field.now, way, pool.stores[0].content, excess[0]))
            field.state[pool.contents] -= excess
            for store, amount in zip(pool.stores, excess.tolist(), strict=True):
                for total in field.equations.network.totals.get(store.content, ()):
                    field.state[position[total]] -= amount
