"""What is left of the lifetimes of molecules that are already some age at the start."""

from collections.abc import Sequence

import numpy as np

from des_chem.clocks import FromScipy, Gamma, LogNormal, Weibull
from des_chem.clocks.distributions import inverse_survival, is_continuous, survival
from des_chem.clocks.streams import BadSample, Purpose, Source, generator, sampled_blocks
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.free_memory import shortage
from des_chem.network.moment import CANDIDATE_WIDTH, ENDS, MoleculeTable
from des_chem.network.network import Population

_MOST_REJECTIONS = 10_000_000


def aged_molecules(
    population: Population, count: int, values: Sequence[float], key: int, run: int
) -> MoleculeTable:
    """The initial molecules, at the time that ends `values`."""
    ages, now = np.broadcast_to(np.asarray(population.ages, float), count), values[-1]
    left = np.array(
        [
            evaluator(wait)(values) - ages
            if isinstance(wait, Expr)
            else _given_survival(wait._replace(purpose=Purpose.AGED_LIFETIMES), ages, key, run) - ages
            for _, wait in population.lifetimes
        ]
    ).reshape(len(population.lifetimes), count)
    candidates = np.zeros((CANDIDATE_WIDTH * len(population.hazards), count))
    return molecule_table(population, np.vstack([now - ages, now + np.maximum(left, 0), candidates]).T, left)


def molecule_table(population: Population, rows: np.ndarray, left: np.ndarray) -> MoleculeTable:
    """Molecules from their rows. The least of `left`, which has a row for each lifetime, ends each."""
    if not population.lifetimes:
        return MoleculeTable(np.full(len(rows), np.inf), np.zeros(len(rows), int), rows, False)
    first, channels = left.argmin(axis=0), np.array([channel for channel, _ in population.lifetimes])
    return MoleculeTable(rows[np.arange(len(rows)), ENDS + first], channels[first], rows, False)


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
