"""The distribution of a wait, as its atoms and a continuous survival function on panels.

Only the survival is asked of a clock. Its jumps, kinks and singularities are found by halving panels.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from des_chem.clocks import Clock
from des_chem.clocks.base import law_of, reads_state, table_of
from des_chem.clocks.conditioning import survival
from des_chem.clocks.streams import BadSample, checked_waits, working_copy
from des_chem.engines.mean_field.chebyshev_panels import (
    INNER_NODES,
    TERMS,
    Piecewise,
    TooRough,
    fitted,
    interpolated,
    tail,
)
from des_chem.engines.mean_field.limit_laws import no_limit
from des_chem.errors import ModelError, about, warn_caller
from des_chem.expressions.tree import Expr, number

Chances = Callable[[np.ndarray], np.ndarray]

_SAMPLES, _BLOCK = 1 << 21, 1 << 16
_MOST_ATOMS = 256
_NEGLIGIBLE = 1e-15
_DEEP = 1e-30
_SIGNS = (-1.0) ** np.arange(TERMS)
ESTIMATED = 3e-4  # No tighter tolerance is worth meeting with a law that is estimated from samples.


class WaitLaw(NamedTuple):
    """P(wait > age) is smooth(age) · ∏ (1 − hazard), over the atoms up to that age."""

    smooth: Piecewise
    atoms: np.ndarray
    hazards: np.ndarray
    kinks: np.ndarray
    reach: float  # No wait is longer, or the run ends before.
    error: float = 0.0
    floor: float = 1.0  # The survival's error is in proportion to its value, plus this.


def fixed_wait(length: float) -> WaitLaw:
    always = Piecewise(np.array([0.0, length or 1.0]), np.eye(1, TERMS))
    return WaitLaw(always, np.array([length]), np.ones(1), np.empty(0), length)


def random_wait(
    clock: Clock, owner: str, span: float, oldest: float, tolerance: float, finest: float, is_deep: bool
) -> WaitLaw:
    """The law of `clock` over a `span` of time, for molecules that are up to `oldest` at the start.

    If `is_deep`, its far tail keeps its digits, so long as the clock's own does.
    """
    edges = np.array([0.0, 2.0 ** math.ceil(math.log2(span + oldest) + 1e-9)])
    tolerance = max(tolerance / 1000, 1e-13)
    with about(owner):
        for loosened in (1, 100, 1e4) if law_of(clock) else ():
            table = partial(
                _tabulated, _chances_of(clock, oldest), edges, oldest, tolerance * loosened, finest
            )
            try:
                law = table()
            except TooRough:
                continue
            if len(law.atoms) > _MOST_ATOMS:
                break
            if is_deep and law.smooth.coefficients[-1].sum() < 1e-6:
                with suppress(TooRough):
                    deep = table(_DEEP)
                    is_alike = len(deep.atoms) <= len(law.atoms) and len(deep.kinks) <= len(law.kinks)
                    law = deep if is_alike and len(deep.smooth.edges) < len(law.smooth.edges) + 64 else law
            return law._replace(error=100 * tolerance * loosened)
        chances, knots = _estimated(_samples(clock, owner))
        edges = np.union1d(edges, knots[knots < edges[-1]])
        law = _tabulated(chances, edges, oldest, 1e-9, finest)
    cause = f"has over {_MOST_ATOMS} steps or is noisy" if law_of(clock) else "states no survival or hazard"
    warn_caller(
        f"{owner}: {clock!r:.80} {cause}, so the mean field uses a smooth estimate of it from {_SAMPLES:,} "
        "samples. Expect errors near 0.1%, whatever the tolerance."
    )
    return law._replace(kinks=knots[[0, -1]], error=ESTIMATED)


def _chances_of(clock: Clock, oldest: float) -> Chances:
    """Its survival. A hazard is tabulated as far as molecules that are already `oldest` can get."""
    law = law_of(clock)
    if not (law and law.is_hazard and oldest):
        return partial(survival, clock)
    for depth in (64.0, 192.0, 700.0):
        if (table := table_of(clock, depth)).levels_at(law, np.array([oldest]))[0] < depth - 36:
            return lambda ages: np.exp(-table.levels_at(law, ages.ravel())).reshape(ages.shape)
    raise ModelError(f"next to no wait reaches the age {oldest}. Lower the age.")


def _tabulated(
    chances: Chances, edges: np.ndarray, oldest: float, tolerance: float, finest: float, floor: float = 1.0
) -> WaitLaw:
    least = floor * float(chances(np.array([np.nextafter(oldest, -1)]))[0])
    if not least > 0:
        raise ModelError(f"next to no wait reaches the age {oldest}. Lower the age.")
    fit = partial(fitted, chances, absolute=tolerance * least / 100, finest=finest, relative=tolerance)
    jumps, kinks = _breaks(chances, fit(edges).edges, finest)
    edges, coefficients = fit(np.unique(np.concatenate([edges, jumps, kinks])))
    # No panels crowd around a kink that lies on an edge.
    reach = np.minimum(np.diff(edges[:-1]), np.diff(edges[1:]))[:, None] / 2
    across = chances(edges[1:-1, None] + (2 * INNER_NODES - 1) * reach)
    is_kink = tail(interpolated(across)) > 100 * tolerance * (across[:, 0] + least / 100)
    kinks = np.union1d(kinks, edges[1:-1][is_kink & (reach[:, 0] > 64 * finest)])
    # What ends within the finest panels is taken to end with them.
    is_finest = np.diff(edges) <= finest
    coefficients[is_finest] = chances(edges[:-1][is_finest])[:, None] * np.eye(1, TERMS)
    after = coefficients @ _SIGNS
    before = np.append(1.0, coefficients.sum(axis=1)[:-1])
    count = int(np.append(after > _NEGLIGIBLE * least, False).argmin())  # Of the panels that waits reach.
    places = np.flatnonzero((before - after > 10 * tolerance * (before + least / 100))[: count + 1])
    hazards = np.where(places == count, 1.0, 1 - after[places] / before[places])
    if not count:
        return fixed_wait(0.0)
    steps = np.ones(count + 1)
    steps[places] = 1 - hazards
    smooth = Piecewise(edges[: count + 1], coefficients[:count] / steps.cumprod()[:count, None])
    return WaitLaw(
        smooth, edges[places], hazards, kinks[kinks <= edges[count]], float(edges[count]), floor=floor
    )


def _breaks(chances: Chances, edges: np.ndarray, finest: float) -> tuple[np.ndarray, np.ndarray]:
    """The ages of the jumps, to the bit, and of the kinks. Panels have crowded around both."""
    widths = np.diff(edges)
    beside = np.pad(widths, 1, constant_values=np.inf)
    is_least = (widths <= beside[:-2]) & (widths <= beside[2:]) & (widths < edges[:-1] / 128)
    low, high = edges[:-1][is_least], edges[1:][is_least]
    left, right, drop = low, high, chances(low) - chances(high)
    for _ in range(60 if len(low) else 0):
        middle = (left + right) / 2
        is_early = 2 * chances(middle) < chances(left) + chances(right)
        left, right = np.where(is_early, left, middle), np.where(is_early, middle, right)
    is_jump = (chances(left) - chances(right) > 0.9 * drop) & (drop > 0) & (high - low <= finest)
    jumps = right[is_jump]
    kinks: list[float] = []
    for start, end in zip(low.tolist(), high.tolist(), strict=True):
        width = end - start
        if not (abs(np.append(jumps, kinks[-1:]) - start) <= 4 * width).any():
            # A kink most often lies at a round age.
            rounded = (float(f"{start + width / 2:.{digits}g}") for digits in range(1, 18))
            kinks.append(next(age for age in rounded if start - 2 * width <= age <= end + 2 * width))
    return jumps, np.array(kinks)


def _samples(clock: Clock, owner: str) -> np.ndarray:
    trial, rng = working_copy(clock), np.random.default_rng(0)
    try:
        blocks = [trial.sample(rng, _BLOCK) for _ in range(_SAMPLES // _BLOCK)]
        return np.concatenate([checked_waits(block, (_BLOCK,), clock, owner) for block in blocks])
    except BadSample as error:
        raise ModelError(error.problem) from None


def _estimated(samples: np.ndarray) -> tuple[Chances, np.ndarray]:
    """A survival function, and its knots. Values that come up often are atoms, and the rest is smoothed."""
    from scipy import interpolate, special

    values, counts = np.unique(samples, return_counts=True)
    is_atom = (counts > len(samples) / _MOST_ATOMS) | (len(values) <= _MOST_ATOMS) | np.isinf(values)
    atoms, gone = values[is_atom], np.append(0, counts[is_atom].cumsum()) / len(samples)
    if np.count_nonzero(~is_atom) < 2:
        return lambda ages: 1 - gone[atoms.searchsorted(ages, "right")] / gone[-1], atoms[[0, -1]]
    values, counts = values[~is_atom], counts[~is_atom]
    shares = (counts.cumsum() - counts / 2) / counts.sum()
    levels = np.union1d(special.expit(np.linspace(-12, 12, 49)), np.linspace(0, 1, 41))
    places = np.unique(shares.searchsorted(levels).clip(0, len(values) - 1))
    knots, reached = values[places], np.concatenate([[0], shares[places[1:-1]], [1]])
    curve = interpolate.PchipInterpolator(knots, 1 - reached)

    def chances(ages: np.ndarray) -> np.ndarray:
        smooth = (1 - gone[-1]) * curve(ages.clip(knots[0], knots[-1]))
        return gone[-1] - gone[atoms.searchsorted(ages, "right")] + smooth

    return chances, knots


def only_value(clock: Clock) -> Expr | None:
    """The wait of a clock that is not random after all."""
    waits = np.asarray(working_copy(clock).sample(np.random.default_rng(0), _BLOCK))
    return number(waits[0]) if (waits == waits[0]).all() else None


def mean_gap(clock: Clock, owner: str) -> float:
    """A channel with this clock fires once in so much internal time."""
    if reads_state(clock):
        raise no_limit(
            owner, "its clock chooses each gap in next_gap", "Put what the gaps depend on in the rate"
        )
    with about(owner):
        mean, error = _mean_by_survival(clock), 0.0
        if math.isnan(mean):
            gaps = _samples(clock, owner)
            mean, error = float(gaps.mean()), float(gaps.std()) / math.sqrt(len(gaps))
    if not (0 < mean < math.inf and error <= mean / 50):
        cause = f"the gaps of {clock!r:.80} have no mean that is finite and above 0"
        raise no_limit(owner, cause, "Give a clock with a lighter tail, or use lifetime=")
    for claimed in (getattr(clock, "mean", None), 1.0):
        if isinstance(claimed, Real) and abs(float(claimed) - mean) <= 5 * error + 1e-9 * mean:
            return float(claimed)
    if error > 1e-9 * mean:
        warn_caller(
            f"{owner}: the mean gap of {clock!r:.80} is estimated from samples, as {mean:.6g} ± {error:.2g}. "
            "Give it the attribute `mean`, or a survival method."
        )
    return mean


def _mean_by_survival(clock: Clock) -> float:
    """The integral of the survival, over the logarithm of the age; nan if that cannot be had."""
    if not law_of(clock):
        return math.nan

    def integrand(logs: np.ndarray) -> np.ndarray:
        return survival(clock, np.exp(logs)) * np.exp(logs)

    edges = np.arange(-140.0, 231, 2)
    if (values := integrand(edges))[-1] > 1e-9 * values.max():
        return math.inf
    try:
        return fitted(integrand, edges, 1e-12 * values.max(), 1e-12).integral()
    except TooRough:
        return math.nan


class Lifespan:
    """Waits that compete: the first to end wins, and of equal ones the first in the list.

    Attributes:
        hazards: For each atom and law, the chance of ending that way, given survival up to there.
    """

    def __init__(self, laws: list[WaitLaw]) -> None:
        varying = [law.smooth.coefficients[:, 1:].any() for law in laws]
        self._curves = [
            (law.smooth, law.smooth.derivative()) if on else None
            for law, on in zip(laws, varying, strict=True)
        ]
        self.reach = min([law.reach for law in laws], default=math.inf)
        self.floor = max([law.floor for law, on in zip(laws, varying, strict=True) if on], default=1.0)

        def merged(ages: list[np.ndarray]) -> np.ndarray:
            every = np.unique(np.concatenate([np.empty(0), *ages]))
            return every[every <= self.reach]

        self.atoms = merged([law.atoms for law in laws])
        self.edges = merged([self.atoms, *[law.smooth.edges for law in laws]])
        self.kinks = merged([law.kinks for law in laws])
        self.hazards, left = np.zeros((len(self.atoms), len(laws))), np.ones(len(self.atoms))
        for column, law in enumerate(laws):
            rows = self.atoms.searchsorted(law.atoms[law.atoms <= self.reach])
            self.hazards[rows, column] = left[rows] * law.hazards[: len(rows)]
            left[rows] *= 1 - law.hazards[: len(rows)]
        self.spared = np.append(1.0, left.cumprod())  # The share that is left after so many atoms.

    def smooth(self, ages: np.ndarray) -> list[np.ndarray]:
        """The survival, and then the density of each way to end, all without the atoms."""
        columns = [np.ones(ages.shape)]
        for curves in self._curves:
            if curves is None:
                columns.append(np.zeros(ages.shape))
            else:
                alive, slope = curves[0](ages), curves[1](ages)
                columns = [*[column * alive for column in columns], -slope * columns[0]]
        return columns
