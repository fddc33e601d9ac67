"""Waits of which a part has already passed: ages at the start, and new futures of a snapshot."""

import copy
from typing import NamedTuple

import numpy as np

from des_chem.clocks.base import Clock, stated
from des_chem.clocks.distributions import keep_normals_whole
from des_chem.clocks.identity import contents
from des_chem.clocks.streams import BadSample, Source, generator, sampled_blocks, working_copy

_MOST_REJECTIONS = 10_000_000
_ONE_BY_ONE = 24  # After this many rejections, numpy searches faster than a loop.


class Habits(NamedTuple):
    is_random: bool  # Whether `sample` draws on its generator.
    keeps_state: bool  # Whether it changes the clock.


def habits(clock: Clock) -> Habits:
    """What a trial on a copy shows. The clock must be one that samples, with its parameters bound."""
    keep_normals_whole()
    stateless = bool(stated(clock, "stateless"))
    trial, rng = clock if stateless else copy.deepcopy(clock), np.random.default_rng(0)
    unused, before, changed = rng.bit_generator.state, stateless or contents(trial), False
    for size in (1, 64, 256):
        trial.sample(rng, size)
        changed = changed or not (stateless or contents(trial) == before)
    return Habits(rng.bit_generator.state != unused, changed)


def given_survival(source: Source, ages: np.ndarray, key: int, run: int) -> np.ndarray:
    """Whole waits from the stream of `source`, each drawn given that it is at least its age."""
    clock, ages = source.clock, np.asarray(ages, float)
    if not len(ages):
        return np.empty(0)
    rng = generator(source, key, run)
    if clock is None:
        return ages + rng.standard_exponential(len(ages))
    if stated(clock, "memoryless"):
        return ages + np.asarray(working_copy(clock).sample(rng, len(ages)))
    survival, inverse = stated(clock, "survival"), stated(clock, "inverse_survival")
    if stated(clock, "discrete") or not (survival and inverse):
        return by_rejection(source, ages, key, run)
    chances = survival(ages)
    if not (chances > 0).all():
        raise _too_old(source, ages[~(chances > 0)][0])
    return np.maximum(inverse((1 - rng.random(len(ages))) * chances), ages)


def by_rejection(source: Source, ages: np.ndarray, key: int, run: int) -> np.ndarray:
    """For each age in turn, the next sample that reaches it."""
    blocks, waits = sampled_blocks(source, key, run), []
    block, place = np.empty(0), 0
    listed: list[float] = []
    for age in ages.tolist():
        for wait in listed[place : place + _ONE_BY_ONE]:
            place += 1
            if wait >= age:
                break
        else:
            rejected = 0
            while not (old_enough := block[place:] >= age).any():
                rejected += len(old_enough)
                if rejected > _MOST_REJECTIONS:
                    raise _too_old(source, age)
                block, place, listed = next(blocks), 0, []
            listed = listed or block.tolist()
            place += int(old_enough.argmax()) + 1
        waits.append(listed[place - 1])
    return np.array(waits)


def _too_old(source: Source, age: float) -> BadSample:
    return BadSample(
        source.owner, f"next to no lifetime from {source.clock!r} reaches the age {age}. Lower the age."
    )
