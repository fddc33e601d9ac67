"""Molecules in flight, in cohorts: their number takes neither time nor memory.

Of a cohort only the window in which it set out is kept. How many of it complete by some time is binomial,
and once drawn they are a *part* of their own, so a leap that is rejected forgets nothing.
"""

import math

from des_chem.engines.compiled.layout import Sfc64
from des_chem.engines.compiled.leaping.leap_layout import Cohort, Segment, StageRecord
from des_chem.engines.compiled.leaping.variates import binomial, uniform
from des_chem.native.intrinsics import plain_loops
from des_chem.native.jit import inlined, kernel

FIRST_CROWD = 64
_LARGEST = 2**62  # Of a cohort. All of them together may hold more than a count can.
_GAUSS = math.sqrt(1 / 12)  # The nodes of the two-point rule, from the middle of a unit interval.


@kernel
def survival(stage: StageRecord, cohort: Cohort, time: float) -> float:
    """The chance that one of those that set out is still in flight at `time`."""
    plain_loops()
    oldest, youngest = time - cohort.begin, time - cohort.end
    width = oldest - youngest
    if cohort.is_scheduled:
        if youngest >= 0 or oldest <= 0:
            return 0.0 if youngest >= 0 else 1.0
        left = -youngest / width
        return left * (
            1 + (1 - left) * ((cohort.last_slope - 1) * (1 - left) + (1 - cohort.first_slope) * left)
        )
    if oldest < stage.shortest:
        return 1.0
    place, high = 0, stage.segment_count
    while high - place > 1:
        middle = (place + high) >> 1
        place, high = (middle, high) if stage.segments[middle].age <= youngest else (place, middle)
    if not width > 0:
        return _level(stage.segments[place], youngest)
    total, low, first, scale = 0.0, youngest, 1.0, 1 / width
    while low < oldest:
        segment, top = stage.segments[place], min(stage.segments[place + 1].age, oldest)
        last = (oldest - top) * scale
        for node in (0.5 - _GAUSS, 0.5 + _GAUSS):
            density = _density(cohort, first + node * (last - first))
            total += (first - last) / 2 * density * _level(segment, low + node * (top - low))
        low, first, place = top, last, place + 1
    return min(total, 1.0)


@inlined
def _level(segment: Segment, age: float) -> float:
    x = (age - segment.age) * segment.scale
    return segment.level + x * (segment.slope + x * segment.bend)


@inlined
def _density(cohort: Cohort, x: float) -> float:
    return cohort.first_slope * (1 - x) * (1 - 3 * x) + cohort.last_slope * x * (3 * x - 2) + 6 * x * (1 - x)


@inlined
def _share(cohort: Cohort, level: float) -> float:
    """Of those that are left, the share that completes before the survival has fallen to `level`."""
    if level <= cohort.lower:
        return 1.0
    return (cohort.upper - level) / (cohort.upper - cohort.lower) if level < cohort.upper else 0.0


@inlined
def _expected(stage: StageRecord, cohort: Cohort, time: float) -> float:
    if time >= cohort.until or time <= cohort.since:
        return float(cohort.count) if time >= cohort.until else 0.0
    return cohort.count * _share(cohort, survival(stage, cohort, time))


@inlined
def active_end(stage: StageRecord, time: float) -> int:
    """The first waiting cohort of which none can complete by `time`."""
    place = stage.head
    while place < stage.tail and stage.waiting[place].begin + stage.shortest <= time:
        place += 1
    return place


@kernel
def expected_by(stage: StageRecord, time: float) -> float:
    plain_loops()
    total = 0.0
    for place in range(stage.part_count):
        total += _expected(stage, stage.parts[place], time)
    for place in range(stage.head, active_end(stage, time)):
        total += _expected(stage, stage.waiting[place], time)
    return total


@kernel
def draw_until(generator: Sfc64, stage: StageRecord, time: float) -> int:
    """How many complete by `time`. They are then the parts whose `until` is no later."""
    plain_loops()
    for place in range(stage.part_count):
        _split(generator, stage, stage.parts[place], time)
    kept = end = active_end(stage, time)
    for place in range(end - 1, stage.head - 1, -1):
        _split(generator, stage, stage.waiting[place], time)
        if stage.waiting[place].count:
            kept -= 1
            copy(stage.waiting[place], stage.waiting[kept])
    stage.head, total = kept, 0
    for place in range(stage.part_count):
        total += stage.parts[place].count if stage.parts[place].until <= time else 0
    return total


@inlined
def due_between(stage: StageRecord, now: float, time: float) -> tuple[float, float]:
    """The window of the completions by `time`, once they are drawn."""
    plain_loops()
    first, last = time, now
    for place in range(stage.part_count):
        part = stage.parts[place]
        if part.until <= time:
            first = min(first, max(part.since, part.begin + stage.shortest * (1 - part.is_scheduled)))
            last = max(last, min(part.until, part.end) if part.is_scheduled else part.until)
    return max(first, now), last


@kernel
def _split(generator: Sfc64, stage: StageRecord, cohort: Cohort, time: float) -> None:
    if cohort.since < time < cohort.until:
        level = min(max(survival(stage, cohort, time), cohort.lower), cohort.upper)
        count = binomial(generator, cohort.count, _share(cohort, level))
        if count:
            part = stage.parts[stage.part_count]
            copy(cohort, part)
            part.count, part.until, part.lower = count, time, level
            stage.part_count += 1
        cohort.count, cohort.since, cohort.upper = cohort.count - count, time, level


@kernel
def drop_parts(stage: StageRecord, time: float) -> None:
    plain_loops()
    kept = 0
    for place in range(stage.part_count):
        if stage.parts[place].count and stage.parts[place].until > time:
            copy(stage.parts[place], stage.parts[kept])
            kept += 1
    stage.part_count = kept


@kernel
def draw_time(generator: Sfc64, stage: StageRecord, part: Cohort) -> float:
    """When one molecule of a part completes."""
    low, high = max(part.since, part.begin), min(part.until, part.end) if part.is_scheduled else part.until
    fall = part.upper - part.lower
    above = fall * uniform(generator)
    below, level = fall - above, part.upper - above
    for attempt in range(200):
        time = low + (high - low) * (0.5 if attempt & 1 else above / (above + below))
        if low < time < high:
            excess = survival(stage, part, time) - level
            if abs(excess) <= 1e-5 * fall:
                return time
            if excess > 0:
                low, above = time, excess
            else:
                high, below = time, -excess
        elif attempt & 1:
            break
    return high


@kernel
def enlist(stage: StageRecord, cohort: Cohort, share: float) -> None:
    """Have a copy of `cohort` wait, in order. There must be room for one more."""
    plain_loops()
    if stage.tail == stage.capacity:
        for place in range(stage.head, stage.tail):
            copy(stage.waiting[place], stage.waiting[place - stage.head])
        stage.head, stage.tail = 0, stage.tail - stage.head
    place = stage.tail
    while place > stage.head and stage.waiting[place - 1].begin > cohort.begin:
        copy(stage.waiting[place - 1], stage.waiting[place])
        place -= 1
    copy(cohort, stage.waiting[place])
    stage.tail += 1
    if not cohort.is_scheduled and stage.tail - stage.head > stage.crowd:
        _merge(stage, cohort.end, share)
        stage.crowd = max(FIRST_CROWD, (stage.tail - stage.head) * 5 // 4)


@kernel
def _merge(stage: StageRecord, now: float, share: float) -> None:
    """Join neighbours whose windows together are short beside the delay's spread and their own age."""
    plain_loops()
    kept = stage.head
    for place in range(stage.head + 1, stage.tail):
        older, cohort = stage.waiting[kept], stage.waiting[place]
        age = now - cohort.end
        widest = min(age / 2, share / 2 * max(stage.spread, age - stage.median))
        is_level = older.since == cohort.since or older.upper == cohort.upper == 1
        fits = cohort.end - older.begin <= widest and older.count < _LARGEST - cohort.count
        if is_level and fits and min(older.upper, cohort.upper) > 0:
            _join(stage, older, cohort)
        else:
            kept += 1
            copy(cohort, stage.waiting[kept])
    stage.tail = kept + 1


@inlined
def _join(stage: StageRecord, older: Cohort, cohort: Cohort) -> None:
    """Into `older`, as an even window whose times have the same mean and variance."""
    first, second = older.count / older.upper, cohort.count / cohort.upper
    weight = second / (first + second)
    (mean, variance), (other, more) = _moments(older), _moments(cohort)
    variance += weight * (more - variance) + weight * (1 - weight) * (other - mean) ** 2
    mean, half = mean + weight * (other - mean), math.sqrt(3 * variance)
    older.begin, older.end, older.first_slope, older.last_slope = mean - half, mean + half, 1.0, 1.0
    older.size, older.count, older.since = older.size + cohort.size, older.count + cohort.count, cohort.since
    older.upper = survival(stage, older, older.since)


@inlined
def _moments(cohort: Cohort) -> tuple[float, float]:
    width, mean = cohort.end - cohort.begin, 0.5 + (cohort.last_slope - cohort.first_slope) / 12
    square = 0.3 + cohort.last_slope / 10 - cohort.first_slope / 15
    return cohort.begin + width * mean, width * width * max(square - mean * mean, 0.0)


@inlined
def set_out(cohort: Cohort, begin: float, end: float, count: int, is_scheduled: bool) -> None:
    """Make `cohort` an even one, of which nothing has been drawn."""
    cohort.begin, cohort.end, cohort.first_slope, cohort.last_slope = begin, end, 1.0, 1.0
    cohort.is_scheduled, cohort.size, cohort.count = is_scheduled, count, count
    cohort.since, cohort.until, cohort.upper, cohort.lower = -math.inf, math.inf, 1.0, 0.0


@kernel
def copy(old: Cohort, new: Cohort) -> None:
    new.begin, new.end, new.first_slope, new.last_slope = old.begin, old.end, old.first_slope, old.last_slope
    new.is_scheduled, new.size, new.count = old.is_scheduled, old.size, old.count
    new.since, new.until, new.upper, new.lower = old.since, old.until, old.upper, old.lower
