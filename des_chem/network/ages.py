"""What is left of the lifetimes of molecules that are already some age at the start."""

from collections.abc import Sequence

import numpy as np

from des_chem.clocks import FromScipy, Gamma, LogNormal, Weibull
from des_chem.clocks.distributions import inverse_survival, is_continuous, survival
from des_chem.clocks.streams import BadSample, Purpose, Source, generator, sampled_blocks
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.free_memory import shortage
from des_chem.network.network import Population

_MOST_REJECTIONS = 10_000_000


def aged_molecules(
    population: Population, count: int, values: Sequence[float], key: int, run: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each initial molecule, the time left to it and the channel that will end it."""
    ages = np.broadcast_to(np.asarray(population.ages, float), count)
    left = np.array(
        [
            evaluator(wait)(values) - ages
            if isinstance(wait, Expr)
            else _given_survival(wait._replace(purpose=Purpose.AGED_LIFETIMES), ages, key, run) - ages
            for _, wait in population.lifetimes
        ]
    )
    channels = np.array([channel for channel, _ in population.lifetimes])
    return np.maximum(left.min(axis=0), 0), channels[left.argmin(axis=0)]


def _given_survival(source: Source, ages: np.ndarray, key: int, run: int) -> np.ndarray:
    """Lifetimes, each drawn given that it is at least its age."""
    if (known := _continuous_distribution(source)) is None:
        return _by_rejection(source, ages, key, run)
    chances = survival(known.distribution, ages / known.scale)
    if not (chances > 0).all():
        raise _too_old(source, ages[~(chances > 0)][0])
    uniform = 1 - generator(source, key, run).random(len(ages))
    return inverse_survival(known.distribution, uniform * chances) * known.scale


def _continuous_distribution(source: Source) -> FromScipy | None:
    from scipy import stats

    clock = source.clock
    if type(clock) is FromScipy:
        return clock if is_continuous(clock.distribution) else None
    if type(clock) is Gamma:
        return FromScipy(stats.gamma(clock.shape), mean=clock.mean)
    if type(clock) is Weibull:
        return FromScipy(stats.weibull_min(clock.shape), mean=clock.mean)
    if type(clock) is LogNormal:
        return FromScipy(stats.lognorm(clock.sigma), mean=clock.mean)
    return None


def _by_rejection(source: Source, ages: np.ndarray, key: int, run: int) -> np.ndarray:
    blocks, block = sampled_blocks(source, key, run), np.empty(0)
    lifetimes = np.empty(len(ages))
    for molecule, age in enumerate(ages):
        rejected = 0
        while not (old_enough := block >= age).any():
            rejected += len(block)
            if rejected > _MOST_REJECTIONS:
                raise _too_old(source, age)
            block = next(blocks)
        first = old_enough.argmax()
        lifetimes[molecule], block = block[first], block[first + 1 :]
    return lifetimes


def _too_old(source: Source, age: float) -> BadSample:
    return BadSample(
        source.owner, f"next to no lifetime from {source.clock!r} reaches the age {age}. Lower the age."
    )


def check_room(count: int, bytes_each: int, owner: str) -> None:
    """Refuse more clocks than the memory holds."""
    if lack := shortage(count * bytes_each):
        raise BadSample(
            owner,
            f"{count:,} separate clocks need more memory: {lack}. "
            "Use fewer molecules, or rate= in place of a lifetime or delay.",
        )
