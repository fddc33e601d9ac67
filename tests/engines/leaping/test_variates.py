"""Poisson and binomial variates, and what is remembered of a Poisson process."""

import numpy as np
import pytest
from scipy import stats

from des_chem.engines.compiled.layout import Sfc64
from des_chem.engines.compiled.leaping import variates
from des_chem.engines.compiled.leaping.known_marks import marks_within, pass_covered
from des_chem.engines.compiled.leaping.leap_layout import MOST_STRETCHES, Flux, Stretch
from des_chem.native.jit import Routine
from des_chem.native.memory import Memory, address
from des_chem.native.structs import Array
from tests.stats import assert_continuous, assert_counts, assert_uncorrelated

SIZE = 200_000


@Routine
def fill_with_variates(generator: Sfc64, out: Array[int], trials: int, number: float) -> float:
    for place in range(SIZE):
        out[place] = (
            variates.binomial(generator, trials, number) if trials else variates.poisson(generator, number)
        )
    return 0.0


@Routine
def look_and_pass(generator: Sfc64, flux: Flux, out: Array[int]) -> float:
    """Each unit of internal time is first looked at in longer and shorter stretches, as by rejected leaps."""
    for place in range(SIZE):
        if marks_within(generator, flux, 50.0) > 50:
            marks_within(generator, flux, 7.0)
        out[place] = marks_within(generator, flux, 20.0)
        pass_covered(flux)
    return 0.0


def generator_in(memory):
    return memory.struct(
        Sfc64, **dict(zip("abc", np.random.default_rng(1).integers(2**63, size=3), strict=True))
    )


def sample(trials, number):
    memory, out = Memory(), np.empty(SIZE, np.int64)
    fill_with_variates.call(generator_in(memory), address(out), trials, number)
    return out


@pytest.mark.parametrize("mean", [0.01, 0.7, 9.99, 10, 13.4, 250.5, 2e4])
def test_poisson(mean):
    assert_counts(sample(0, mean), stats.poisson(mean))


@pytest.mark.parametrize(
    ("trials", "chance"),
    [(1, 0.3), (19, 0.5), (20, 0.5), (47, 0.77), (1000, 0.0103), (1000, 0.999), (50_000, 0.4)],
)
def test_binomial(trials, chance):
    assert_counts(sample(trials, chance), stats.binom(trials, chance))


@pytest.mark.parametrize("mean", [3.0, 40.0])
def test_a_few_of_very_many(mean):
    assert_counts(sample(10**18, mean / 1e18), stats.poisson(mean))


@pytest.mark.parametrize(
    ("trials", "number"), [(0, 1e12), (0, 1e15), (0, 5e17), (10**15, 0.25), (2**62, 0.75)]
)
def test_large_means_lose_no_digits(trials, number):
    counts, mean = sample(trials, number), trials * number or number
    assert_continuous(counts - int(mean), stats.norm(0, np.sqrt(mean * (1 - number) if trials else mean)))
    assert_counts(counts % 64, np.full(64, 1 / 64))


def test_looking_ahead_leaves_the_process_as_it_is():
    memory, out = Memory(), np.empty(SIZE, np.int64)
    flux = memory.struct(Flux, stretches=memory.struct(Stretch, MOST_STRETCHES))
    look_and_pass.call(generator_in(memory), flux, address(out))
    assert_counts(out, stats.poisson(20))
    assert_uncorrelated(out[::2], out[1::2])
