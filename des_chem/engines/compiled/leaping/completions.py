"""The part that delays play in a leap, and the traffic between cohorts and the general kernel's queues."""

import math

from des_chem.engines.compiled import pending_queues
from des_chem.engines.compiled.basics import ask, fail
from des_chem.engines.compiled.layout import NONE, RUNNING, Run
from des_chem.engines.compiled.leaping import cohorts
from des_chem.engines.compiled.leaping.leap_layout import GROW_COHORTS, TABULATE, Leap, StageRecord
from des_chem.engines.compiled.leaping.variates import binomial
from des_chem.engines.compiled.queue import earliest, slot_of
from des_chem.engines.compiled.transitions import is_short
from des_chem.native.intrinsics import call, is_raised, plain_loops
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.faults import Fault

_BAD_WAIT = int(Fault.WAIT)
_MANY = 16  # Molecules that are worth a cohort.
_FLOOD = 1024
MOST_GATHERED = 64


@Routine
def sort_stages(run: Run, leap: Leap, span: float) -> float:
    """Finish the partition. Completions that will all be skipped can leap, and move nothing."""
    plain_loops()
    for number in range(leap.stage_count):
        stage = leap.stages[number]
        flux, root = leap.fluxes[stage.flux], leap.fluxes[stage.root]
        flux.gate = 1 - flux.is_exact
        if stage.may_skip and is_short(run, run.transitions[run.channel_count + stage.number]):
            flux.is_exact = 0
        if stage.wait != NONE:
            stage.first_wait = leap.point[stage.wait]
        if stage.is_dependent or not 0 <= stage.first_wait < math.inf:
            root.is_exact = 1
            leap.fluxes[stage.source].is_exact, leap.fluxes[stage.source].gate = 1, 0.0
        root.is_exact |= flux.is_exact and not root.start * span >= _MANY
    return 0.0


@Routine
def limit_stages(run: Run, leap: Leap, end: float) -> float:
    """`end`, or earlier. The calendar then has every completion before it that is to be exact."""
    for number in range(leap.stage_count):
        stage = leap.stages[number]
        is_needed = not leap.fluxes[stage.source].is_exact
        if stage.wait == NONE and is_needed and not (stage.segment_count or ask(run, TABULATE, number)):
            return end
        if leap.fluxes[stage.flux].is_exact:
            call(leap.single_out, (run, leap, number, end))
        elif _has_room(run, stage, number):
            stage.horizon = -math.inf
            end = _smooth_until(run, leap, stage, end)
            _gather(run, stage, end)
    return max(end, math.nextafter(run.now, math.inf))


@inlined
def _has_room(run: Run, stage: StageRecord, number: int) -> bool:
    wanted = 2 * (stage.part_count + stage.tail - stage.head + MOST_GATHERED)
    return wanted <= stage.capacity or ask(run, GROW_COHORTS, number)


@kernel
def _smooth_until(run: Run, leap: Leap, stage: StageRecord, end: float) -> float:
    """A jump in the rate of initiations comes back as one in the completions, blurred by a random delay."""
    plain_loops()
    edge, rate, size, level = -math.inf, 0.0, 0.0, 0.0
    for place in range(stage.head, stage.tail):
        cohort = stage.waiting[place]
        mean = cohort.size / (cohort.end - cohort.begin)
        first, last, noise = mean * cohort.first_slope, mean * cohort.last_slope, 4 / math.sqrt(cohort.size)
        if cohort.begin > edge + leap.share * stage.spread / 4:
            end = _near_jump(run, leap, stage, edge, end) if size >= _MANY else end
            rate, size = 0.0, cohort.size
        if not abs(first - rate) <= (leap.epsilon + max(noise, 4 / math.sqrt(size))) * max(first, rate):
            end, level = _near_jump(run, leap, stage, cohort.begin, end), first
        elif abs(last - level) > (leap.share + noise) * max(last, level):
            end, level = (
                min(end, cohort.begin + stage.early) if cohort.begin + stage.early > run.now else end,
                first,
            )
        if cohort.begin + stage.early >= end:
            return end
        edge, rate, size = max(edge, cohort.end), last, cohort.size
    if size >= _MANY and stage.born_until < run.now:
        end = _near_jump(run, leap, stage, edge, end)
    rate = leap.fluxes[stage.root].start
    change = abs(rate - stage.last_rate)
    if stage.source == stage.root and change > leap.epsilon * rate and change * (end - run.now) >= _MANY:
        end = _near_jump(run, leap, stage, run.now + stage.first_wait, end)
    return end


@inlined
def _near_jump(run: Run, leap: Leap, stage: StageRecord, jump: float, end: float) -> float:
    if jump + stage.late <= run.now:
        return end
    blur = max(stage.spread, run.now - jump - stage.median)
    return min(end, max(jump + stage.early, run.now + leap.share * blur))


@inlined
def _gather(run: Run, stage: StageRecord, end: float) -> None:
    """Take in single completions that would cut the leap short, if there are many."""
    pending = run.queues[stage.number]
    while pending.count > _MANY and stage.part_count < MOST_GATHERED and earliest(pending.queue) <= end:
        time, part = earliest(pending.queue), stage.parts[stage.part_count]
        pending_queues.remove(run, stage.number, slot_of(pending.queue, time))
        cohorts.set_out(part, time, time, 1, True)
        part.since, part.until = math.nextafter(time, -math.inf), time
        stage.part_count += 1


@Routine
def expect_completions(run: Run, leap: Leap, end: float) -> float:
    """Prepare `pass_on` for a leap to `end`. Returns how many of those now in flight it should complete."""
    plain_loops()
    total, middle, leap.cohort_cost = 0.0, run.now + (end - run.now) / 2, 0.0
    for number in range(leap.stage_count):
        stage = leap.stages[number]
        stage.older_by_middle = stage.older_by_end = 0.0
        if not leap.fluxes[stage.flux].is_exact:
            stage.older_by_middle = cohorts.expected_by(stage, middle)
            stage.older_by_end = cohorts.expected_by(stage, end)
            leap.cohort_cost += (cohorts.active_end(stage, end) - stage.head) * (1 + 5 * (stage.wait == NONE))
        stage.share_by_middle = _share_by(stage, run.now, middle)
        stage.share_by_end = _share_by(stage, run.now, end)
        total += stage.older_by_end
    return total


@inlined
def _share_by(stage: StageRecord, now: float, time: float) -> float:
    """Of those that set out evenly from `now` to `time`, the share that has completed."""
    if stage.wait == NONE and not stage.segment_count:
        return 0.0
    cohorts.set_out(stage.newborn, now + stage.first_wait, time + stage.first_wait, 0, stage.wait != NONE)
    return 1 - cohorts.survival(stage, stage.newborn, time)


@Routine
def pass_on(leap: Leap, is_end: int) -> float:
    """The stages' amounts, from the channels'.

    Exact completions of what begins within the leap come late. Returns their number, over what is allowed.
    """
    plain_loops()
    late = 0.0
    for number in range(leap.stage_count):
        stage = leap.stages[number]
        flux, source = leap.fluxes[stage.flux], leap.fluxes[stage.source]
        begun = source.amount * source.gate
        if flux.is_exact:
            flux.amount, flux.start, late = 0.0, 0.0, max(late, stage.share_by_end * begun)
        elif is_end:
            flux.amount = stage.older_by_end + stage.share_by_end * begun
            early = 4 * stage.older_by_middle + 2 * stage.share_by_middle * begun - flux.amount
            flux.start = min(max(early, 0.0), 2 * flux.amount) / leap.span
            flux.forecast = 2 * flux.amount / leap.span - flux.start
        else:
            flux.amount = stage.older_by_middle + stage.share_by_middle * begun
    return late / leap.epsilon


@Routine
def draw_completions(run: Run, leap: Leap) -> float:
    first, last = run.now, leap.end  # Between these lie the events that begin the stage.
    for number in range(leap.stage_count):
        stage = leap.stages[number]
        flux, newborn = leap.fluxes[stage.flux], stage.newborn
        if not _has_room(run, stage, number):
            break
        if stage.source == stage.root:
            first, last = run.now, leap.end
        _begin_cohort(run, leap, stage, first, last)
        flux.fired = 0
        if not flux.is_exact:
            flux.fired = cohorts.draw_until(leap.generator, stage, leap.end)
            first, last = cohorts.due_between(stage, run.now, leap.end)
        if newborn.count and not flux.is_exact:
            newborn.since, newborn.upper = leap.end, cohorts.survival(stage, newborn, leap.end)
            done = binomial(leap.generator, newborn.count, 1 - newborn.upper)
            flux.fired, newborn.count = flux.fired + done, newborn.count - done
            if done:
                first, last = min(first, newborn.begin + stage.shortest), leap.end
    return 0.0


@inlined
def _begin_cohort(run: Run, leap: Leap, stage: StageRecord, first: float, last: float) -> None:
    """Of what the source has fired, from `first` to `last`."""
    source, newborn, length = leap.fluxes[stage.source], stage.newborn, leap.end - run.now
    count = source.fired if source.gate else 0
    last_wait = 0.0 if stage.wait == NONE else leap.point[stage.wait]
    growth = (last_wait - stage.first_wait) / length
    begin = first + (stage.first_wait + growth * (first - run.now))
    end = last + (last_wait - growth * (leap.end - last))
    cohorts.set_out(newborn, min(begin, end), max(begin, end), count, stage.wait != NONE)
    if count and not 0 <= last_wait < math.inf:
        fail(run, _BAD_WAIT, leap.fluxes[stage.root].number, last_wait, 0)
    if count and source.amount > 0 and last - first > 0.9 * length:
        early = min(max(source.start * leap.span / source.amount, 0.0), 3.0)
        late = min(max(source.forecast * leap.span / source.amount, 0.0), 3.0)
        newborn.first_slope, newborn.last_slope = (early, late) if begin <= end else (late, early)


@Routine
def keep_cohorts(run: Run, leap: Leap) -> float:
    for number in range(leap.stage_count):
        stage = leap.stages[number]
        if not leap.fluxes[stage.flux].is_exact:
            cohorts.drop_parts(stage, leap.end)
        stage.last_rate = leap.fluxes[stage.root].actual
        if stage.newborn.count:
            cohorts.enlist(stage, stage.newborn, leap.share)
            stage.born_until, stage.horizon = leap.end, -math.inf
    return 0.0


@Routine
def single_out(run: Run, leap: Leap, number: int, time: float) -> float:
    """Give the general kernel completions, a few at a time, until it has the first or all up to `time`."""
    stage = leap.stages[number]
    queue, final = run.queues[stage.number].queue, run.output.times[run.output.time_count - 1]
    while stage.horizon < time and math.nextafter(stage.horizon, math.inf) < earliest(queue):
        if run.status != RUNNING or is_raised(run.output.stop) or not _has_room(run, stage, number):
            break
        horizon = _next_horizon(stage, max(stage.horizon, run.now), final)
        cohorts.draw_until(leap.generator, stage, horizon)
        stage.horizon = horizon if horizon < final else math.inf
        for place in range(stage.part_count):
            part = stage.parts[place]
            if part.until <= horizon:
                # Of a flood at one instant, a leap takes the rest, once these have made a species plentiful.
                count = part.count if part.count < _FLOOD else 4 * _MANY
                for _ in range(count * (run.status == RUNNING)):
                    due = max(run.now, cohorts.draw_time(leap.generator, stage, part))
                    pending_queues.add(run, stage.number, due, 0)
                part.count -= count
                stage.horizon = math.nextafter(horizon, -math.inf) if part.count else stage.horizon
        cohorts.drop_parts(stage, -math.inf)
    return 0.0


@inlined
def _next_horizon(stage: StageRecord, start: float, final: float) -> float:
    """A time by which some dozens complete."""
    if not stage.part_count:
        if stage.head == stage.tail:
            return final
        start = max(start, stage.waiting[stage.head].begin + stage.shortest)
    least, has_shrunk = math.nextafter(start, math.inf), False
    stride = max(stage.stride, least - start) if stage.stride else 1e-6 * final
    while True:
        horizon = min(max(start + stride, least), final)
        expected = cohorts.expected_by(stage, horizon)
        if expected > 4 * _MANY and horizon > least:
            stride, has_shrunk = (horizon - start) / 4, True
        elif expected < _MANY / 2 and horizon < final and not has_shrunk:
            stride = 4 * max(stride, 1e-300)
        else:
            stage.stride = stride
            return horizon
