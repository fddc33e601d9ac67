"""The distribution of a clock's samples, as P(sample > x)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from des_chem.clocks import Clock, Deterministic, Empirical, Exponential, FromScipy, Gamma, LogNormal, Weibull
from des_chem.clocks.distributions import survival
from des_chem.clocks.streams import Source, sampled_blocks

# A clock of unknown distribution is sampled this much more than the data that it is to judge.
_OVERSAMPLING, _FEWEST_SAMPLES, _MOST_SAMPLES = 200, 200_000, 5_000_000
_GAPS_PER_STREAM = 20_000


class Survival(NamedTuple):
    """`beyond(x)` is P(sample > x). If `samples` is not 0, it is estimated from that many."""

    beyond: Callable[[np.ndarray], np.ndarray]
    samples: int = 0

    @property
    def capacity(self) -> float:
        """The most data that it can judge before its own error matters."""
        return self.samples / 20 if self.samples else np.inf


def survival_of(clock: Clock | None, owner: str, data: int) -> Survival:
    """Exact for the built-in clocks. None stands for the unit exponential."""
    clock = Exponential() if clock is None else clock
    if type(clock) is Exponential:
        return Survival(stats.expon(scale=clock.mean).sf)
    if type(clock) is Gamma:
        return Survival(stats.gamma(clock.shape, scale=clock.mean / clock.shape).sf)
    if type(clock) is Weibull:
        return _scaled(FromScipy(stats.weibull_min(clock.shape), mean=clock.mean))
    if type(clock) is LogNormal:
        return _scaled(FromScipy(stats.lognorm(clock.sigma), mean=clock.mean))
    if type(clock) is FromScipy:
        return _scaled(clock)
    if type(clock) is Deterministic:
        return Survival(share_beyond(np.array([clock.mean])))
    if type(clock) is Empirical:
        return Survival(share_beyond(clock.samples * clock.scale))
    wanted = min(max(_OVERSAMPLING * data, _FEWEST_SAMPLES), _MOST_SAMPLES)
    # No seed has a negative key, so these streams are independent of every run.
    streams = [
        first_samples(Source(0, 0, clock, owner), -1, run, _GAPS_PER_STREAM)
        for run in range(wanted // _GAPS_PER_STREAM)
    ]
    return Survival(share_beyond(np.concatenate(streams)), len(streams) * _GAPS_PER_STREAM)


def first_samples(source: Source, key: int, run: int, count: int) -> np.ndarray:
    """What a run would draw from the clock of `source`."""
    blocks, drawn = sampled_blocks(source, key, run), [np.empty(0)]
    while sum(map(len, drawn)) < count:
        drawn.append(next(blocks))
    return np.concatenate(drawn)[:count]


def share_beyond(samples: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    ordered = np.sort(samples)
    return lambda x: 1 - np.searchsorted(ordered, x, side="right") / len(ordered)


def _scaled(clock: FromScipy) -> Survival:
    return Survival(lambda x: survival(clock.distribution, x / clock.scale))
