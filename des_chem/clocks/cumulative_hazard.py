"""The cumulative hazard H = −log survival of a clock, and its inverse as a table of polynomials.

A wait is the age at which H reaches a unit exponential. The ages are cut into panels. On each, the age is
interpolated as a function of H through every other node, and tested at the rest. Panels that fail are split.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from des_chem.errors import ModelError

USUAL_DEPTH = 45.0  # The H up to which plain waits are tabulated.

# A panel may err by this share of H, by _FLOOR, and by what a few floats of age make.
_TOLERANCE, _FLOOR, _SURVIVAL_FLOOR = 1e-10, 1e-15, 1e-13
_YOUNGEST, _OLDEST = -200, 332  # Powers of 2. A wait past the oldest, about 1e100, never ends.
_SEARCHED = 40  # Narrow peaks are looked for between 2^-40 and 2^40.
_PER_OCTAVE, _SEARCH_SPLIT, _SPLIT = 8, 16, 4
_MOST_PANELS, _MOST_ROUNDS = 400_000, 300
_DEGREE = 6

_NODES = (1 - np.cos(np.linspace(0, np.pi, 2 * _DEGREE + 1))) / 2


def _integrator(nodes: np.ndarray) -> np.ndarray:
    """Takes the values at `nodes` to the integrals from 0 up to each."""
    x = 2 * nodes - 1
    basis = np.linalg.inv(chebyshev.chebvander(x, len(x) - 1))
    weights = chebyshev.chebval(x, chebyshev.chebint(basis, lbnd=-1)) / 2
    weights[:, 0] = 0
    return weights


_FINE, _COARSE = _integrator(_NODES), _integrator(_NODES[::2])


def _integrals(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`weights.T @ values`, but with a rounding that no library or number of threads can change."""
    return np.einsum("n...,np->...p", weights, values)


class AgeLaw(NamedTuple):
    """A clock's `hazard`, or else its `survival`."""

    function: Callable[[np.ndarray], ArrayLike]
    is_hazard: bool
    breakpoints: tuple[float, ...] = ()

    @property
    def name(self) -> str:
        return "hazard" if self.is_hazard else "survival"

    def __call__(self, ages: np.ndarray) -> np.ndarray:
        values = self._call(ages.ravel())
        if self.is_hazard and (odd := ~np.isfinite(values)).any():  # One point adds nothing to an integral.
            beside = self._call(np.nextafter(ages.ravel()[odd], np.inf))
            values[odd] = np.where((beside >= 0) & (beside < np.inf), beside, values[odd])
        return values.reshape(ages.shape)

    def _call(self, ages: np.ndarray) -> np.ndarray:
        remedy = "It is given an array of ages: use numpy's functions, such as np.where in place of `if`."
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(ages.copy()))
        except ModelError:
            raise
        except (TypeError, ValueError) as error:
            raise ModelError(f"its {self.name} raised {error!r}. {remedy}") from error
        if values.dtype.kind not in "biuf" or values.shape not in ((), ages.shape):
            raise ModelError(
                f"its {self.name} returned {values!r:.60} for {len(ages)} ages. Return a number for each."
            )
        return np.broadcast_to(values, ages.shape).astype(float)


class InverseTable(NamedTuple):
    """Panel i covers the ages from `starts[i]`, where H is `levels[i]`. The last one is all the rest."""

    starts: np.ndarray
    levels: np.ndarray
    rows: np.ndarray  # For each panel: its level, its mass, its ends, then Newton's knots and coefficients.
    median: float = math.nan  # Of the waits that end.

    def ages_at(self, levels: np.ndarray) -> np.ndarray:
        """The inverse of H."""
        level, mass, start, end, *newton = self.rows[:, self.levels.searchsorted(levels, "right") - 1]
        ages = start + _newton(newton[: _DEGREE - 1], newton[_DEGREE - 1 :], (levels - level) / mass)
        return np.minimum(np.maximum(ages, start), end)

    def mean(self) -> float:
        """To about six digits; or inf, if the tail is too heavy to tell."""
        levels, step = np.linspace(-30, math.log(USUAL_DEPTH - 10), 20_000, retstep=True)
        terms = self.ages_at(np.exp(levels)) * np.exp(levels - np.exp(levels)) * step
        return float(f"{terms.sum():.6g}") if terms[-1] <= 1e-9 * terms.sum() else math.inf

    def levels_at(self, law: AgeLaw, ages: np.ndarray) -> np.ndarray:
        """H of a hazard, which is inf past the table if nothing survives that."""
        panels = self.starts.searchsorted(ages, "right") - 1
        levels, inner = self.levels[panels], (panels > 0) & (panels < len(self.starts) - 1)
        left, right = self.starts[panels[inner]], ages[inner]
        rates = np.nan_to_num(law(_nodes(left, right)), posinf=0).clip(0)
        levels[inner] += np.minimum(
            _integrals(rates, _FINE[:, -1]) * (right - left), self.rows[1, panels[inner]]
        )
        return np.where(ages >= self.rows[2, -1], np.inf, levels)


def _newton(knots: list[np.ndarray], coefficients: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    """A polynomial in Newton's form, whose first knot and coefficient are 0 and left out."""
    total = coefficients[-1]
    for knot, coefficient in zip(knots[::-1], coefficients[-2::-1], strict=True):
        total = total * (x - knot) + coefficient
    return total * x


def _nodes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A column for each panel."""
    ages = np.minimum(left + _NODES[:, None] * (right - left), right)
    ages[-1] = right
    return ages


def _split(left: np.ndarray, right: np.ndarray, parts: int) -> tuple[np.ndarray, np.ndarray]:
    edges = left[:, None] + np.linspace(0, 1, parts + 1) * (right - left)[:, None]
    edges[:, -1] = right
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()


# The rows of an array of panels. A panel that is FAULTY has a value that its law cannot have.
_LEFT, _RIGHT, _MASS, _FAULTY, _ERROR, _NEWTON = range(6)


def _measure(law: AgeLaw, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The panels between `left` and `right`, with the error that rounding does not account for."""
    ages, width, blur = _nodes(left, right), right - left, 4 * np.spacing(right)
    values = law(ages)
    if law.is_hazard:
        faulty = ~(values * ages >= -_FLOOR).all(axis=0)
        values = np.where(values > 0, values, 0)
        rises = _integrals(values, _FINE) * width
        error = abs(rises[::2] - _integrals(values[::2], _COARSE) * width).max(axis=0)
        noise = _FLOOR + np.ptp(values, axis=0) * blur
        rises[-1, np.isinf(values).any(axis=0)] = np.inf
    else:
        slack = 10 * _SURVIVAL_FLOOR
        faulty = ~((values >= -slack) & (values <= 1 + slack)).all(axis=0)
        rise = np.where(faulty | (left > 2.0**_SEARCHED), 0, np.diff(values, axis=0).max(axis=0))
        if rise.max() > slack:
            raise _rising(ages[:, rise.argmax()], values[:, rise.argmax()])
        values = np.where(values > 0, values, 0)
        rises, error = np.log(values[0]) - np.log(values), np.zeros(len(left))
        # What is computed as 1 − cdf has few digits when it is small.
        is_coarse = (values * 2.0**53 % 1 == 0).all(axis=0)
        noise = _SURVIVAL_FLOOR + np.where(is_coarse, 1e-14, 1e-320) / values[0]
        rises[-1, values[-1] == 0] = np.inf
    mass = rises[-1]
    shares, differences = rises / mass, ages[::2] - left
    knots = shares[::2]
    for order in range(1, _DEGREE + 1):
        differences[order:] = np.diff(differences[order - 1 :], axis=0) / (knots[order:] - knots[:-order])
    fitted = _newton(list(knots[1:-1]), list(differences[1:]), shares[1::2])
    slopes = np.diff(rises[::2], axis=0) / np.diff(ages[::2], axis=0)
    misfit = ((abs(fitted - (ages[1::2] - left)) - blur).clip(0) * slopes).max(axis=0)
    # Where a polynomial will not do, a straight line errs by the panel's mass at most.
    straight = ~((np.diff(shares, axis=0) > 0).all(axis=0) & (misfit < mass))
    knots[:, straight], differences[:, straight] = 0, 0
    differences[1, straight] = width[straight]
    misfit = np.where(straight, abs(rises).max(axis=0), misfit)
    error = np.maximum(10 * (error - noise), misfit - noise)  # The errors of integrals add up.
    error = np.where(faulty | ~np.isfinite(mass), np.inf, error)
    mass = np.where(faulty, 0, np.where(np.isnan(mass), np.inf, mass))
    return np.vstack([left, right, mass, faulty, error, knots[1:-1], differences[1:]])


def _head(law: AgeLaw) -> tuple[float, float]:
    """The age at which the panels begin, and H there."""
    if not law.is_hazard:
        ages = 2.0 ** np.arange(_YOUNGEST, -_SEARCHED + 1)
        values = law(ages)
        first = min(np.flatnonzero(np.isnan(values)).max(initial=-1) + 1, len(ages) - 1)
        return ages[first], max(0.0, -np.log(values[first])) if values[first] >= 0 else 0.0
    # A formula may overflow at ages that hardly matter. Below those, take the hazard as a power of the age.
    ages = 2.0 ** np.arange(_YOUNGEST, -_SEARCHED + 2)
    rates = law(ages)
    first = min(np.flatnonzero(~np.isfinite(rates)).max(initial=-1) + 1, len(ages) - 2)
    if not _FLOOR < (size := ages[first] * rates[first]) < np.inf:
        return ages[first], size if size > 0 else 0.0
    if not (power := 1 + np.log2(rates[first + 1] / rates[first])) > 1e-9:
        raise ModelError(
            f"its hazard is {rates[first]:.6g} at age {ages[first]:.6g} and has no finite integral from "
            "age 0, so every wait would be 0. Give one that grows more slowly than 1/age there."
        )
    return ages[first], size / power


def _first_edges(law: AgeLaw, youngest: float) -> np.ndarray:
    octaves = 2.0 ** np.arange(-_SEARCHED, _SEARCHED + 1)
    edges = [2.0 ** np.arange(_YOUNGEST, _OLDEST + 1), _split(octaves[:-1], octaves[1:], _PER_OCTAVE)[0]]
    steps = 8.0 ** -np.arange(1, 18) if len(law.breakpoints) <= 100 else np.empty(0)
    edges.append(np.outer(law.breakpoints, [1, *(1 - steps), *(1 + steps)]).ravel())
    merged = np.unique(np.concatenate(edges))
    return merged[(merged >= youngest) & (merged <= 2.0**_OLDEST)]


def _with_peaks(law: AgeLaw, panels: np.ndarray) -> np.ndarray:
    """Split the panels in which a closer look finds another integral."""
    searched = np.flatnonzero((panels[_LEFT] >= 2.0**-_SEARCHED) & (panels[_RIGHT] <= 2.0**_SEARCHED))
    left, right = _split(panels[_LEFT, searched], panels[_RIGHT, searched], _SEARCH_SPLIT)
    masses = (_integrals(law(_nodes(left, right)), _FINE[:, -1]) * (right - left)).reshape(-1, _SEARCH_SPLIT)
    mass = panels[_MASS, searched]
    missed = ~(abs(masses.sum(axis=1) - mass) <= _TOLERANCE * mass + _FLOOR)
    return _refined(law, panels, searched[missed], _SEARCH_SPLIT)


def _refined(law: AgeLaw, panels: np.ndarray, chosen: np.ndarray, parts: int) -> np.ndarray:
    if not len(chosen):
        return panels
    left, right = _split(panels[_LEFT, chosen], panels[_RIGHT, chosen], parts)
    new = _measure(law, left[left < right], right[left < right])
    panels = np.hstack([np.delete(panels, chosen, axis=1), new])
    return panels[:, panels[_LEFT].argsort(kind="stable")]


def tabulate(law: AgeLaw, depth: float) -> InverseTable:
    """The inverse of H, up to the level `depth`."""
    with np.errstate(all="ignore"):
        youngest, head = _head(law)
        edges = _first_edges(law, youngest)
        panels, searched = _measure(law, edges[:-1], edges[1:]), not law.is_hazard
        example = None
        for rounds in itertools.count():
            # A rough mass may be too large, so what lies beyond is put aside, not dropped.
            levels = head + np.append(0, np.cumsum(panels[_MASS].clip(0)))
            faults = np.flatnonzero(panels[_FAULTY])
            count = min(max(int(levels.searchsorted(depth)), 1), len(levels) - 1, *(faults[:1] + 1))
            left, right, _, faulty, error = panels[:_NEWTON, :count]
            allowed = _TOLERANCE * np.minimum(levels[1 : count + 1], depth)
            if depth == USUAL_DEPTH:  # Ages that few reach need few digits, and may not have more.
                allowed += _FLOOR * np.expm1(levels[:count])
            rough = ~(error <= allowed)
            rough &= (np.nextafter(left, np.inf) < right) & (levels[:count] < depth)
            if faulty[-1] and not (example and example[0] <= left[-1] < example[1]):
                example = left[-1], 1.125 * right[-1]
            if rough.any():
                if count + _SPLIT * rough.sum() > _MOST_PANELS or rounds > _MOST_ROUNDS:
                    raise ModelError(
                        f"its {law.name} is too rough to invert, near age {np.median(left[rough]):.6g}. "
                        "Compute it to full double precision, or give the clock a sample method."
                    )
                panels = _refined(law, panels, np.flatnonzero(rough), _SPLIT)
            elif not searched:
                panels, searched = np.hstack([_with_peaks(law, panels[:, :count]), panels[:, count:]]), True
            else:
                break
        panels, levels = panels[:, :count], levels[: count + 1]
        last = right[-1] if levels[-1] >= depth else math.inf
        if faulty[-1]:
            assert example is not None
            last = right[-1] if levels[-1] > depth - 20 else _end_at_fault(law, panels, levels, example)
    return _table(panels, levels, last)


def _end_at_fault(law: AgeLaw, panels: np.ndarray, levels: np.ndarray, example: tuple[float, float]) -> float:
    """The wait of all that survive up to a value that the law cannot have, unless that is an error."""
    before, age = panels[_LEFT, -1], panels[_RIGHT, -1]
    earlier, value = law(np.array([before, age]))
    if earlier * (age - before) > 1e-4 if law.is_hazard else earlier < 1e-7:  # The end of its support.
        return age
    last_octave = levels[-1] - levels[max(panels[_RIGHT].searchsorted(age / 2), 0)]
    if math.isnan(value) and levels[-1] > 0 and last_octave <= _FLOOR:  # It died away, and then overflowed.
        return math.inf
    ages = np.append(np.linspace(*example, 5), [before, age])
    values = law(ages)
    wrong = ~((values >= 0) & (values <= (np.inf if law.is_hazard else 1)))
    shown = int(np.argmax(np.where(wrong, np.nan_to_num(abs(values), nan=np.inf), -1)))
    rule = "A hazard is a number that is not negative" if law.is_hazard else "It must lie between 0 and 1"
    kind = "negative, " * bool(values[shown] < 0)
    raise ModelError(f"its {law.name} is {kind}{values[shown]:.12g} at age {ages[shown]:.6g}. {rule}.")


def _rising(ages: np.ndarray, values: np.ndarray) -> ModelError:
    high = int((values - np.minimum.accumulate(values)).argmax())
    low = int(values[: high + 1].argmin())
    return ModelError(
        f"its survival rises from {values[low]:.12g} at age {ages[low]:.6g} to {values[high]:.12g} at age "
        f"{ages[high]:.6g}. It is the chance of lasting longer than the age, 1 − cdf, which never rises."
    )


def _table(panels: np.ndarray, levels: np.ndarray, last: float) -> InverseTable:
    left, right, mass = panels[:_FAULTY]
    starts, levels = np.concatenate([[0], left, right[-1:]]), np.append(0, levels)
    rows = np.zeros((4 + 2 * _DEGREE - 1, len(starts)))
    rows[0], rows[1], rows[2:4, -1] = levels, 1, last
    # An atom lies at the first float that has it behind it.
    is_atom = np.nextafter(left, np.inf) >= right
    rows[1:4, 1:-1] = np.where(mass > 0, mass, 1), np.where(is_atom, right, left), right
    rows[4:, 1:-1] = panels[_NEWTON:]
    table, ending = InverseTable(starts, levels, rows), 1 if last < math.inf else -math.expm1(-levels[-1])
    return table._replace(median=float(table.ages_at(np.array([-math.log1p(-ending / 2)]))[0]))
