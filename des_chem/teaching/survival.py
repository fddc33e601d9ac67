"""The distribution of a clock's samples, as P(sample > x)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from des_chem.clocks.base import Clock, law_of
from des_chem.clocks.conditioning import survival
from des_chem.clocks.distributions import share_beyond
from des_chem.clocks.streams import Source, open_streams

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


def survival_of(clock: Clock, owner: str, data: int) -> Survival:
    """Exact for a clock that states its survival or hazard."""
    if law_of(clock):
        return Survival(partial(survival, clock))
    wanted = min(max(_OVERSAMPLING * data, _FEWEST_SAMPLES), _MOST_SAMPLES)
    # No seed has a negative key, so these streams are independent of every run.
    streams = [
        first_samples(Source(0, 0, clock, owner), -1, run, _GAPS_PER_STREAM)
        for run in range(wanted // _GAPS_PER_STREAM)
    ]
    return Survival(share_beyond(np.concatenate(streams)), len(streams) * _GAPS_PER_STREAM)


def first_samples(source: Source, key: int, run: int, count: int) -> np.ndarray:
    """What a run would draw from the clock of `source`."""
    return np.fromiter(open_streams([source], key, run)[0], float, count)
