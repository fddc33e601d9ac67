"""What is left of the lifetimes of molecules that are already some age at the start."""

import numpy as np

from des_chem.clocks.base import stated
from des_chem.clocks.conditioning import by_rejection, given_survival
from des_chem.clocks.streams import BadSample, Purpose, Source
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.free_memory import shortage
from des_chem.network.moment import CANDIDATE_WIDTH, ENDS, MoleculeTable
from des_chem.network.network import Population
from des_chem.network.resolution import usual_wait
from des_chem.network.start import Start

# Up to this many means, a clock with no memory is aged by rejection. Seeds depend on it.
_REJECTION_REACH = 16


def aged_molecules(population: Population, count: int, start: Start, key: int, run: int) -> MoleculeTable:
    """The initial molecules, at the time of `start`."""
    ages, now = np.broadcast_to(np.asarray(population.ages, float), count), start.values[-1]
    left = np.array(
        [
            evaluator(wait)(start.values) - ages
            if isinstance(wait, Expr)
            else _lifetimes(start.bound(wait)._replace(purpose=Purpose.AGED_LIFETIMES), ages, key, run) - ages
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


def _lifetimes(source: Source, ages: np.ndarray, key: int, run: int) -> np.ndarray:
    assert source.clock is not None
    is_young = ages.max(initial=0) <= _REJECTION_REACH * usual_wait(source, 1.0)
    draw = by_rejection if stated(source.clock, "memoryless") and is_young else given_survival
    return draw(source, ages, key, run)


def check_room(count: int, bytes_each: int, owner: str) -> None:
    """Refuse more clocks than the memory holds."""
    if lack := shortage(count * bytes_each):
        raise BadSample(
            owner,
            f"{count:,} separate clocks need more memory: {lack}. "
            "Use fewer molecules, or rate= in place of a lifetime or delay.",
        )
