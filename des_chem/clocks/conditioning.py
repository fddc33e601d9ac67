"""Waits of which a part has already passed: ages at the start, and new futures of a snapshot."""

import copy
from typing import NamedTuple

import numpy as np

from des_chem.clocks.base import Clock, is_stateless, law_of, stated, table_of
from des_chem.clocks.cumulative_hazard import USUAL_DEPTH
from des_chem.clocks.distributions import keep_normals_whole
from des_chem.clocks.identity import contents
from des_chem.clocks.streams import BadSample, Source, checked_waits, generator, sampled_blocks, working_copy
from des_chem.errors import ModelError

_MOST_REJECTIONS = 10_000_000
# Tables of H, of which the first is taken that leaves room for any unit exponential from 53 bits.
_DEPTHS, _HEADROOM = (USUAL_DEPTH, 64.0, 192.0, 740.0), 37
_ONE_BY_ONE = 24  # After this many rejections, numpy searches faster than a loop.


class Habits(NamedTuple):
    is_random: bool  # Whether `sample` draws on its generator.
    keeps_state: bool  # Whether it changes the clock.


def habits(clock: Clock) -> Habits:
    """What a trial on a copy shows. The clock must be one that samples, with its parameters bound."""
    keep_normals_whole()
    stateless = is_stateless(clock)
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
    if not can_invert(clock):
        return by_rejection(source, ages, key, run)
    return inverted(source, ages, 1 - rng.random(len(ages)))


def can_invert(clock: Clock | None) -> bool:
    return clock is not None and not stated(clock, "discrete") and law_of(clock) is not None


def inverted(source: Source, ages: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """The same from a number in (0, 1] for each. No wait depends on the others."""
    clock, waits = source.clock, ages.copy()
    assert clock is not None
    try:
        if inverse := stated(clock, "inverse_survival"):
            chances = survival(clock, ages)
            too_old = np.flatnonzero(~(chances > 0))
            waits = ages if len(too_old) else inverse(uniform * chances)
        else:
            too_old = np.arange(len(ages))
            for depth in _DEPTHS:  # A wait may end at its very age, so look just before that.
                left = ages[too_old]
                levels = np.where(left > 0, _cumulative_hazard(clock, np.nextafter(left, 0), depth), 0)
                if (fits := levels < depth - _HEADROOM).any():
                    rows = too_old[fits]
                    waits[rows] = table_of(clock, depth).ages_at(levels[fits] - np.log(uniform[rows]))
                if not len(too_old := too_old[~fits]):
                    break
    except ModelError as error:
        raise BadSample(source.owner, f"{clock!r}: {error}") from error
    if len(too_old):
        raise _too_old(source, ages[too_old[0]])
    return np.maximum(checked_waits(waits, ages.shape, clock, source.owner), ages)


def survival(clock: Clock, ages: np.ndarray) -> np.ndarray:
    """P(wait > age), for a clock that states its survival or hazard and that nothing will change."""
    law, ages = law_of(clock), np.asarray(ages, float)
    assert law is not None
    reached = np.maximum(ages, 0)
    chances = np.exp(-_cumulative_hazard(clock, reached, USUAL_DEPTH)) if law.is_hazard else law(reached)
    return np.where(ages < 0, 1, np.nan_to_num(chances).clip(0, 1))


def _cumulative_hazard(clock: Clock, ages: np.ndarray, depth: float) -> np.ndarray:
    law = law_of(clock)
    assert law is not None
    if law.is_hazard:
        return table_of(clock, depth).levels_at(law, ages.ravel()).reshape(ages.shape)
    with np.errstate(divide="ignore"):
        return -np.log(law(ages).clip(0, 1))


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
