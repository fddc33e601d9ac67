"""The molecules of a store, by their time of birth, and the convolutions that say how many end when.

Births are polynomials on *strips* of time, or *cohorts* that came at one instant. Both are kept net of what
other reactions have taken. An integral over them is a sum of Gauss rules, on pieces within which the births
and the law of the wait are both polynomials.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from des_chem.engines.mean_field.aged_rates import AgedRates
from des_chem.engines.mean_field.chebyshev_panels import (
    INNER_NODES,
    INTEGRAL,
    TERMS,
    basis,
    fitted,
    interpolated,
    quadrature,
    series,
)
from des_chem.engines.mean_field.deadlines import turning_points, unexpired
from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.row_matrix import Exit, Store
from des_chem.engines.mean_field.wait_laws import Lifespan
from des_chem.model.bulk import ranges

# Of a window, at which the integrals are taken. The last is just before whatever happens at its end.
SHARES = np.append(INNER_NODES, 1 - 1e-10)
_GENTLE = 2.0  # Up to this integral of the rate of removal, its effect on a window is a polynomial.


class Strips(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray
    births: np.ndarray  # By strip, member and term.
    waits: np.ndarray  # By strip, changing wait and term.


class Cohorts(NamedTuple):
    births: np.ndarray
    sizes: np.ndarray  # By cohort and member, to be multiplied by the smooth part of the survival.
    passed: np.ndarray  # How many atoms of the lifespan.
    ends: np.ndarray  # By cohort and changing wait.


def _joined(first: tuple, second: tuple) -> Iterator[np.ndarray]:
    return map(np.concatenate, zip(first, second, strict=True))


class Pool:
    """Stores with the same laws are *members* of one pool, and share its integrals.

    Its *columns* are the content, then the flux by each wait of the lifespan and by each changing wait, then
    the sum of each shape of `rates`.

    Attributes:
        exits: The member, the column and the exit of each.
        features: Over the window, polynomials of the births, the rates of removal, the changing waits and
            the `courses` of the rates.
    """

    def __init__(self, field: Field, stores: list[Store], lifespan: Lifespan) -> None:
        self.field, self.stores, self.lifespan, position = field, stores, lifespan, field.equations.position
        self.rates = AgedRates(field, [rate for store in stores for rate in store.rates])
        self.contents, self.births, self.removals = np.array([(position[s[0]], *s[1:3]) for s in stores]).T
        self.waits = [wait for wait, _ in stores[0].waits if isinstance(wait, int)]
        self.first_shape = 1 + len(stores[0].waits)
        self.exits: list[tuple[int, int, Exit]] = []
        for member, store in enumerate(stores):
            ways = [way for _, way in sorted(store.waits, key=lambda pair: isinstance(pair[0], int))]
            self.exits += [(member, column, way) for column, way in enumerate(ways, 1)]
            self.exits += [
                (member, self.first_shape + self.rates.shapes.index(r.shape), r.exit) for r in store.rates
            ]
        members, changing = len(stores), len(self.waits)
        self.strips = Strips(
            np.empty(0), np.empty(0), np.empty((0, members, TERMS)), np.empty((0, changing, TERMS))
        )
        self.cohorts = Cohorts(np.empty(0), np.empty((0, members)), np.empty(0, int), np.empty((0, changing)))
        self.open(1.0)

    def checked(self, waits: np.ndarray) -> np.ndarray:
        """Values of the changing waits."""
        ways = [way for wait, way in self.stores[0].waits if isinstance(wait, int)]
        for way, wait in zip(ways, waits, strict=True):
            if not -1e-12 * self.field.now <= wait < math.inf:
                problem = f"its delay or lifetime is {wait:.6g}. It must be finite and not negative."
                raise self.field.failure(way.owner, problem)
        return waits.clip(0)

    def add_cohort(self, birth: float, sizes: np.ndarray, waits: np.ndarray) -> None:
        age, cohorts, waits = self.field.now - birth, self.cohorts, self.checked(waits)
        passed = int(self.lifespan.atoms.searchsorted(age))
        sizes = sizes / self.lifespan.smooth(np.array([[age]]))[0][0, 0] if age else sizes
        is_twin = len(cohorts.births) and abs(cohorts.births[-1] - birth) <= 64 * math.ulp(birth)
        if is_twin and cohorts.passed[-1] == passed and np.array_equal(cohorts.ends[-1], birth + waits):
            cohorts.sizes[-1] += sizes
        else:
            self.cohorts = Cohorts(*_joined(cohorts, ([birth], [sizes], [passed], [birth + waits])))

    def scale(self, factors: np.ndarray) -> None:
        self.strips.births[:] *= factors[:, None]
        self.cohorts.sizes[:] *= factors

    def remembered(self, now: float) -> np.ndarray:
        """For each member, the amount that the errors of the laws are in proportion to."""
        (starts, ends, births, _), cohorts = self.strips, self.cohorts
        sizes = np.vstack([(ends - starts)[:, None] * abs(births).sum(axis=2), abs(cohorts.sizes)])
        ages = now - np.append(ends, cohorts.births)
        return (abs(self.lifespan.smooth(ages[:, None])[0][:, 0]) + self.lifespan.floor) @ sizes

    def due_times(self) -> np.ndarray:
        """For each cohort: when it meets its next atom, then when each changing wait ends."""
        births, _, passed, ends = self.cohorts
        return np.column_stack([births + np.append(self.lifespan.atoms, math.inf)[passed], ends])

    def release(self) -> list[tuple[Exit, float]]:
        """What leaves the first cohort that is due, if any is."""
        due, (births, sizes, passed, _) = self.due_times(), self.cohorts
        if not due.size or due.min() > self.field.now:
            return []
        cohort, way = np.unravel_index(due.argmin(), due.shape)
        shares = np.zeros(self.first_shape + len(self.rates.shapes))
        if way:
            shares[self.first_shape - len(self.waits) + way - 1] = 1
        else:
            shares[1 : self.first_shape - len(self.waits)] = self.lifespan.hazards[passed[cohort]]
            passed[cohort] += 1
        alive = sizes[cohort] * self.lifespan.smooth(np.array([[self.field.now - births[cohort]]]))[0][0, 0]
        sizes[cohort] *= 1 - shares.sum()
        if shares.sum() >= 1 - 1e-15:
            self.cohorts = Cohorts(*(np.delete(each, cohort, axis=0) for each in self.cohorts))
        return [
            (exit, alive[member] * shares[column]) for member, column, exit in self.exits if shares[column]
        ]

    def open(self, width: float) -> None:
        """Begin a window at the present time."""
        self.width = self.rates.width = width
        self._past: np.ndarray | None = None
        self._weights: np.ndarray | None = None

    def take(self, rows: np.ndarray, states: np.ndarray, least: np.ndarray) -> None:
        """Take in the rows and the states at the window's inner nodes. Amounts below `least` are noise."""
        contents, taken, rates = states[self.contents], rows[self.removals].clip(0), self.rates
        # What is taken as fast as it comes, as by an immediate reaction, leaves nothing to age.
        self.is_drained = (contents.max(axis=1) <= least) & (contents.min(axis=1) <= 0) & taken.any(axis=1)
        is_kept = ~self.is_drained[:, None]
        removal = np.where(is_kept & (contents != 0), (rows[self.removals] / contents).clip(0), 0)
        flowing = [self.field.equations.position[index] for index in rates.flowing]
        waits = rows[self.waits] + (rows[self.waits] == 0) * 256 * math.ulp(self.field.now + self.width)
        factors = [rate.factor for rate in rates.consuming]
        self.nodal = np.vstack([rows[self.births] * is_kept, removal, waits, states[flowing], rows[factors]])
        self.features = interpolated(self.nodal)
        members = len(self.stores)
        self._new, self._removal, self._waits, rates.courses = np.split(
            self.features, [members, 2 * members, 2 * members + len(self.waits)]
        )
        self._losses = self._removal @ INTEGRAL.T * self.width
        self.is_harsh = bool(self._losses.sum(axis=1).max() > _GENTLE)
        rates.negative = None

    def integrals(self) -> np.ndarray:
        """By member, column and share of the window."""
        elapsed, rates, members = SHARES * self.width, self.rates, len(self.stores)
        is_steady = not (rates.consuming or rates.flowing)
        if self._past is None or not is_steady:
            self._past = self.of_the_past(elapsed)
        losses = series(self._losses[:, None], SHARES)
        kept = (np.exp(-losses) * ~self.is_drained[:, None])[:, None]
        is_direct = self.is_harsh and members == 1
        if self._weights is None or is_direct or self.waits or not is_steady:
            young, tops, widths = np.zeros(len(elapsed)), SHARES, np.full(len(elapsed), self.width)
            waits = np.broadcast_to(self._waits, (len(elapsed), *self._waits.shape))
            weights = self._moments(elapsed, young, elapsed, tops, widths, waits, is_direct)
            self._weights = None if is_direct else weights
        else:
            weights = self._weights
        if is_direct:
            return kept * self._past + np.einsum("nck,mk->mcn", weights, self._new)
        self.grown = interpolated(self.nodal[:members] * np.exp(losses[:, :TERMS].clip(max=2 * _GENTLE)))
        return kept * (self._past + np.einsum("nck,mk->mcn", weights, self.grown))

    def of_the_past(self, elapsed: np.ndarray) -> np.ndarray:
        """The integrals over those born before the window, had no other reaction taken any since."""
        (starts, ends, births, waits), cohorts, now = self.strips, self.cohorts, self.field.now
        total = np.zeros((len(self.stores), self.first_shape + len(self.rates.shapes), len(elapsed)))
        if len(starts):
            widths, young = np.tile(ends - starts, len(elapsed)), (elapsed[:, None] + (now - ends)).ravel()
            times, every = elapsed.repeat(len(starts)), np.tile(waits, (len(elapsed), 1, 1))
            moments = self._moments(times, young, widths, np.ones(len(young)), widths, every, False)
            moments = moments.reshape(len(elapsed), len(starts), -1, TERMS)
            total += np.tensordot(births, moments, ((0, 2), (1, 3))).swapaxes(1, 2)
        if len(cohorts.births):
            ages = (elapsed[:, None] + (now - cohorts.births)).reshape(-1, 1)
            columns = self._columns(ages, elapsed.repeat(len(cohorts.births))[:, None], False)
            columns[:, 1:] *= (ages < self.lifespan.reach)[:, None]
            total += np.einsum(
                "ngc,gm->mcn", columns.reshape(len(elapsed), len(cohorts.births), -1), cohorts.sizes
            )
        return total

    def _columns(self, ages: np.ndarray, elapsed: np.ndarray, with_losses: bool) -> np.ndarray:
        """For one molecule, by row of ages, column and age. Atoms are left out."""
        columns = self.lifespan.smooth(ages)
        columns += [np.zeros(ages.shape)] * len(self.waits)
        columns += [columns[0] * self.rates.at(shape, ages, elapsed) for shape in self.rates.shapes]
        depth = self.rates.depth(ages, elapsed) if self.rates.consuming else 0
        if with_losses:
            lost = [series(self._losses[0], time / self.width) for time in (elapsed, elapsed - ages)]
            depth = depth + (lost[0] - lost[1]).clip(0)
        return np.stack(columns, axis=1) * (np.exp(-depth)[:, None] if np.ndim(depth) else 1)

    def _moments(
        self,
        elapsed: np.ndarray,
        young: np.ndarray,
        lengths: np.ndarray,
        tops: np.ndarray,
        widths: np.ndarray,
        waits: np.ndarray,
        with_losses: bool,
    ) -> np.ndarray:
        """What each term of the births gives in each column, for intervals of ages as in `unexpired`."""
        lifespan, lasting = self.lifespan, self.first_shape - len(self.waits)
        moments = np.zeros((len(young), self.first_shape + len(self.rates.shapes), TERMS))

        def at(owners: np.ndarray, points: np.ndarray) -> np.ndarray:
            return self._columns(young[owners, None] + points, elapsed[owners, None], with_losses)

        def spared(owners: np.ndarray, points: np.ndarray) -> np.ndarray:
            return lifespan.spared[lifespan.atoms.searchsorted(young[owners] + points)]

        def add(columns: slice, owners: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
            firsts = np.flatnonzero(np.diff(owners, prepend=-1))
            terms = values @ basis(tops[owners, None] - points / widths[owners, None])
            moments[owners[firsts], columns] += np.add.reduceat(terms, firsts)

        slack = 64 * math.ulp(self.field.now + self.width)
        low, high, endings = unexpired(young, lengths, tops, widths, waits, slack)
        edges = np.unique(np.concatenate([lifespan.edges, self.rates.edges, self.rates.falls()]))
        if with_losses:
            edges = np.union1d(edges, 2.0 ** np.arange(1, 7) / self.nodal[1].max())
        owners, points, weights = quadrature(young, low, np.minimum(high, lifespan.reach - young), edges, 12)
        if len(owners):
            add(
                slice(None),
                owners,
                points,
                at(owners, points) * (weights * spared(owners, points[:, 6])[:, None])[:, None],
            )
        first, last = lifespan.atoms.searchsorted([young + low, young + high])
        if (counts := (last - first).clip(0)).any():
            owners, atoms = np.arange(len(young)).repeat(counts), ranges(first, counts)
            points = (lifespan.atoms[atoms] - young[owners])[:, None]
            chances = lifespan.spared[atoms, None] * lifespan.hazards[atoms]
            add(slice(1, lasting), owners, points, at(owners, points)[:, :1] * chances[:, :, None])
        for column, (owners, roots, densities) in enumerate(endings, lasting):
            if len(owners):
                densities = densities * spared(owners, roots) * (young[owners] + roots < lifespan.reach)
                values = at(owners, roots[:, None])[:, :1] * densities[:, None, None]
                add(slice(column, column + 1), owners, roots[:, None], values)
        return moments

    def turns(self) -> np.ndarray:
        """The shares of the window at which the order of the changing waits' ends turns."""
        return np.concatenate([np.empty(0), *[turning_points(wait, self.width) for wait in self._waits]])

    def ends_of(self, shares: np.ndarray) -> np.ndarray:
        """When the changing waits end that begin at these shares of the window, counted from its start."""
        return (shares * self.width + series(self._waits[:, None], shares)).ravel()

    def close(self, end: float, least: np.ndarray) -> None:
        """Keep the window up to the time `end`. Amounts below `least` are noise."""
        now, share = self.field.now, (end - self.field.now) / self.width
        elapsed, lost = np.full((1, 1), end - now), series(self._losses, np.array(share))
        if self.rates.consuming:
            self.cohorts.sizes[:] *= np.exp(-self.rates.depth(end - self.cohorts.births[:, None], elapsed))
            if len(self.strips.starts):
                self.strips = self._aged(
                    self.strips, np.arange(len(self.strips.starts) + 1.0), end, least, None
                )
        self.scale(np.exp(-lost) * ~self.is_drained)
        window = Strips(np.array([now]), np.array([now + self.width]), self._new[None], self._waits[None])
        fresh = self._aged(
            window, np.unique(np.append([0, share], self.turns().clip(max=share))), end, least, lost
        )
        fresh.ends[-1] = end
        starts, ends, births, waits = strips = Strips(*_joined(self.strips, fresh))
        is_kept = (abs(births).sum(axis=2) * (ends - starts)[:, None] > 1e-6 * least).any(axis=1)
        is_kept &= end - ends <= np.minimum(
            self.lifespan.reach, abs(waits).sum(axis=2).min(axis=1, initial=math.inf)
        )
        self.strips = Strips(*(each[is_kept] for each in strips))
        is_kept = (abs(self.cohorts.sizes) > 1e-6 * least).any(axis=1)
        is_kept &= (end - self.cohorts.births < self.lifespan.reach) | (self.due_times()[:, 0] < math.inf)
        self.cohorts = Cohorts(*(each[is_kept] for each in self.cohorts))

    def _aged(
        self, strips: Strips, edges: np.ndarray, end: float, least: np.ndarray, lost: np.ndarray | None
    ) -> Strips:
        """`strips` as they are at `end`, on as many as that takes. Here strip n runs from n to n + 1."""
        starts, ends, births, waits = strips
        widths, members, rates = ends - starts, len(self.stores), self.rates

        def values(points: np.ndarray) -> np.ndarray:
            strip = points[:, TERMS // 2].astype(int).clip(max=len(starts) - 1)
            shares = points - strip[:, None]
            found = series(np.concatenate([births, waits], axis=1)[strip, :, None], shares[:, None])
            if lost is not None:
                found[:, :members] *= np.exp(series(self._losses[:, None], shares[:, None]) - lost[:, None])
            if rates.consuming:
                ages = ((end - starts)[strip, None] - shares * widths[strip, None]).clip(0)
                found[:, :members] *= np.exp(-rates.depth(ages, np.array(end - self.field.now)))[:, None]
            return found

        if rates.consuming:
            holder = (starts.searchsorted(times := end - rates.breaks, "right") - 1).clip(0)
            cuts = holder + ((times - starts[holder]) / widths[holder]).clip(0, 1)
            edges = np.union1d(edges, cuts[cuts < edges[-1]])
        absolute = np.append(least / widths.sum(), [math.inf] * len(self.waits))
        edges, terms = fitted(values, edges, absolute, 1e-10, self.field.tolerance)
        strip = edges[:-1].astype(int)
        left, right = (
            np.where(shares < 1, starts[strip] + shares * widths[strip], ends[strip])
            for shares in (edges[:-1] - strip, edges[1:] - strip)
        )
        return Strips(left, right, terms[:, :members], terms[:, members:])
