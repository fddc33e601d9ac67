"""The survival of a random delay, as quadratic segments that a kernel can integrate."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from des_chem.clocks.base import Clock, law_of
from des_chem.clocks.conditioning import survival
from des_chem.clocks.distributions import keep_normals_whole, share_beyond
from des_chem.clocks.identity import contents
from des_chem.clocks.streams import Source, checked_waits, generator, working_copy
from des_chem.engines.compiled.leaping.leap_layout import Segment
from des_chem.native.memory import aligned

Survival = Callable[[np.ndarray], np.ndarray]

_FIRST_AGES = np.append(0.0, 2.0 ** np.arange(-100, 101))
_TOLERANCE, _NEVER = 1e-6, 1e-20  # The error is a share of √(S (1 − S)), and a lower S counts as 0.
# Where a segment is checked. At round shares, the stairs of a wait in whole days would look smooth.
_PARTS = np.array([[5**0.5 - 2], [0.5], [np.pi / 4]])
_MOST_SEGMENTS = 4096
_SAMPLES = 1 << 22  # Stand for a clock that states neither its survival nor its hazard.
_MOST_KEPT = 64
_tables: dict[tuple[Any, ...], "SurvivalTable"] = {}


class SurvivalTable(NamedTuple):
    segments: np.ndarray  # The last only says where the one before it ends.
    fields: dict[str, Any]  # Of a StageRecord.


def survival_table(source: Source) -> SurvivalTable:
    """The clock must be bound, and independent."""
    clock = source.clock
    assert clock is not None
    # A clock may read more than it holds, and a few of its values may miss a rare one. So both identify it.
    values = _samples(clock, source, 256 if law_of(clock) else _SAMPLES // 64).tobytes()
    values += survival(clock, _FIRST_AGES).tobytes() if law_of(clock) else b""
    keep_normals_whole()
    if (table := _tables.get(key := (hash(values), *contents(clock)))) is None:
        if law_of(clock):
            table = _tabulated(partial(survival, clock), _TOLERANCE)
        else:
            table = _tabulated(share_beyond(_samples(clock, source, _SAMPLES)), _SAMPLES**-0.5)
        if len(_tables) >= _MOST_KEPT:
            _tables.clear()
        _tables[key] = table
    return table


def _samples(clock: Clock, source: Source, size: int) -> np.ndarray:
    drawn = working_copy(clock).sample(generator(Source(0, 0, None, ""), 0, 0), size)
    return checked_waits(drawn, (size,), clock, source.owner)


def _tabulated(function: Survival, tolerance: float) -> SurvivalTable:
    def chances(ages: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = function(ages)
        return np.where(values < _NEVER, 0.0, values)

    ages, levels = _FIRST_AGES, chances(_FIRST_AGES)
    while True:
        is_flat = levels[1:] == levels[:-1]
        kept = np.concatenate([[True], ~(is_flat[1:] & is_flat[:-1]), [True]])
        ages, levels = ages[kept], levels[kept]
        widths, falls = np.diff(ages), np.diff(levels)
        inner = ages[:-1] + _PARTS * widths
        found = chances(inner.ravel()).reshape(inner.shape)
        # A larger bend would make the survival rise somewhere.
        bends = np.clip(2 * falls - 4 * (found[1] - levels[:-1]), -abs(falls), abs(falls))
        errors = abs(levels[:-1] + _PARTS * (falls - bends + _PARTS * bends) - found).max(axis=0)
        scales = np.sqrt(np.maximum(found[1] * (1 - found[1]), 1e-8))
        errors = np.where((ages[:-1] < inner[1]) & (inner[1] < ages[1:]), errors / scales, 0.0)
        while len(ages) + np.count_nonzero(errors > tolerance) > _MOST_SEGMENTS:
            tolerance *= 2
        if not len(split := np.flatnonzero(errors > tolerance)):
            break
        ages, levels = (
            np.insert(ages, split + 1, inner[1, split]),
            np.insert(levels, split + 1, found[1, split]),
        )

    segments = aligned(Segment, len(ages) + 2)
    segments["age"], segments["level"] = [-1e300, *ages, np.inf], [1.0, *levels, 0.0]
    segments["scale"][1:-2], segments["slope"][1:-2], segments["bend"][1:-2] = (
        1 / widths,
        falls - bends,
        bends,
    )
    shares = 1 - (1 - levels[-1]) * np.array([0.001, 0.25, 0.5, 0.75, 0.999])  # Of the waits that end.
    after = np.searchsorted(-np.minimum.accumulate(levels), -shares).clip(0, len(ages) - 1)
    early, lower, median, upper, late = ages[after].tolist()
    first = int(np.argmax(levels < 1))
    fields = {
        "segment_count": len(ages) + 1,
        "shortest": ages[max(first - 1, 0)] if levels[first] < 1 else np.inf,
        "early": early,
        "median": median,
        "late": late,
        "spread": upper - lower or (late - early) / 8,
    }
    return SurvivalTable(segments, fields)
