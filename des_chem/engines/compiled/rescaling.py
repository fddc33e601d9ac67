"""Rescaling clocks, in absolute time or on a group. It mirrors `LiveClock` and `SharedTime`."""

import math

from des_chem.engines.compiled.basics import compute, draw, fail
from des_chem.engines.compiled.layout import NONE, ClockRecord, GroupRecord, Run
from des_chem.engines.compiled.queue import earliest, place, replace, slot_of, time_in
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.faults import Fault
from des_chem.network.groups import COARSEST
from des_chem.network.resolution import SOON

_BAD_PROPENSITY = int(Fault.PROPENSITY)


@inlined
def rescale_plain(run: Run, k: int) -> float:
    """`rescale` for the commonest clocks, with no branch that is hard to predict. Returns when it is due."""
    clock, values = run.clocks[k], run.values
    factor = values[clock.coefficient] * values[clock.first] * (values[clock.second] - clock.offset)
    if factor < 0 or factor - factor != 0:  # Negative, infinite or nan, in the fewest instructions.
        fail(run, _BAD_PROPENSITY, k, factor, 0)
    since = clock.since if factor == clock.factor else run.now
    left = clock.remainder - clock.factor * (since - clock.since)
    left = left if left > 0 else 0.0
    clock.remainder, clock.since, clock.factor = left, since, factor
    due = since + left / abs(factor)
    return due if due < math.inf else math.inf


@inlined
def rescale(run: Run, k: int) -> None:
    """Recompute a_k, and with it the time of the next firing."""
    clock, values = run.clocks[k], run.values
    if clock.program == NONE:
        factor = values[clock.coefficient] * values[clock.first] * (values[clock.second] - clock.offset)
    else:
        factor = compute(run, clock.program)
    if not 0 <= factor < math.inf:
        fail(run, _BAD_PROPENSITY, k, factor, 0)
    elif factor == clock.factor:
        return
    elif clock.group == NONE:
        place(run.calendar, run.channels_slot + k, advance(run, k, factor, run.now, run.now, 0))
    else:
        _rescale_on_group(run, k, factor)


@inlined
def draw_next_firing(run: Run, k: int, position: float) -> None:
    """Start a new gap, after a firing or at the start. The `rescale` that follows schedules it."""
    clock = run.clocks[k]
    clock.factor, clock.since = -1.0, position  # No valid propensity equals this, so it is not skipped.
    if clock.restarts:
        clock.remainder, clock.armed = 0.0, 0
    else:
        clock.remainder = draw(run, k)


@inlined
def advance(run: Run, k: int, factor: float, position: float, new_origin: float, off: int) -> float:
    clock = run.clocks[k]
    left = clock.remainder - clock.factor * (position - clock.since)
    if left == math.inf:
        run.elapsed[k] += clock.factor * (position - clock.since)
    clock.remainder, clock.since, clock.factor = left if left > 0 else 0.0, new_origin, factor
    if clock.restarts:
        _restart(run, clock, k, factor > 0 and not off)
    # Not a branch: whether a propensity is zero is hard to predict.
    due = new_origin + clock.remainder / abs(factor)
    return due if due < math.inf else math.inf


@kernel
def _restart(run: Run, clock: ClockRecord, k: int, enabled: bool) -> None:
    out_of_line()
    if not enabled:
        clock.remainder = 0.0
        run.discards += clock.armed
    elif not clock.armed:
        clock.remainder, run.elapsed[k] = draw(run, k), 0.0
    clock.armed = enabled


@inlined
def touch(run: Run, number: int) -> None:
    run.touched[run.touched_count] = number  # It stays only if it is new, which is hard to predict.
    run.touched_count += 1 - run.groups[number].touched
    run.groups[number].touched = 1


@inlined
def is_fast(run: Run, k: int, time: float, limit: float) -> bool:
    clock = run.clocks[k]
    return (
        clock.factor
        * (time if clock.group == NONE else max(run.groups[clock.group].speed * time, clock.since))
        > limit
    )


@inlined
def peek(run: Run, group: GroupRecord) -> float:
    if group.at == run.now:
        return group.position
    if group.hub == NONE:
        return max(group.position, call(run.curve_integral, (group.curve, run.now)))
    return max(group.position, group.origin + group.speed * (run.now - group.start))


@inlined
def position_of(run: Run, group: GroupRecord) -> float:
    group.position, group.at = peek(run, group), run.now
    return group.position


@inlined
def _first_due(group: GroupRecord) -> float:
    return earliest(group.queue) if group.member_count > 1 else time_in(group.queue, 0)


@inlined
def arrive(run: Run, group: GroupRecord) -> float:
    """The group's leader fires, so this is exactly where the group is."""
    group.position, group.at = max(group.position, _first_due(group)), run.now
    return group.position


@inlined
def _rescale_on_group(run: Run, k: int, factor: float) -> None:
    clock = run.clocks[k]
    group = run.groups[clock.group]
    position = position_of(run, group)
    replace(group.queue, clock.member, advance(run, k, factor, position, position, group.off))
    group.stale |= factor > group.strongest
    touch(run, clock.group)


@kernel
def _restart_from_zero(run: Run, group: GroupRecord) -> None:
    out_of_line()
    for member in range(group.member_count):
        k = group.members[member]
        place(group.queue, member, advance(run, k, run.clocks[k].factor, group.position, 0.0, group.off))
    group.position = 0.0


@inlined
def _renew_hub(run: Run, group: GroupRecord) -> None:
    group.start, group.speed = run.now, run.values[group.hub]
    if group.speed > 0 and group.position > COARSEST * group.speed * group.start:
        _restart_from_zero(run, group)
    group.origin = group.position


@inlined
def _renew_curve(run: Run, group: GroupRecord, number: int) -> None:
    strongest = 0.0
    for member in range(group.member_count):
        strongest = max(strongest, run.clocks[group.members[member]].factor)
    group.strongest = 2 * strongest
    first = _first_due(group)
    reach = first - group.position if first < math.inf or strongest == 0 else 1 / strongest
    code = call(run.curve_renew, (group.curve, run.now, group.strongest, reach))
    if code != 0:
        fail(run, int(code), group.members[0], group.curve.value, 0)
    group.off, group.speed = group.curve.off, group.curve.mean
    _restart_from_zero(run, group)
    place(run.calendar, run.panels_slot + number, group.curve.end)


@Routine
def settle_groups(run: Run) -> float:
    """Bring each touched group up to date, and find when its leader is due.

    That of a curve goes on the calendar. A hub is touched far more often than it fires, so it waits in
    `run.hubs` until `list_hubs` finds it due.
    """
    has_hubs = False
    for entry in range(run.touched_count):
        number = run.touched[entry]
        group = run.groups[number]
        position_of(run, group)
        if group.stale and group.hub == NONE:
            _renew_curve(run, group, number)
        elif group.stale:
            _renew_hub(run, group)
        group.stale = group.touched = 0
        first = _first_due(group)
        if group.hub == NONE:
            list_leader(
                run, group, first, call(run.curve_invert, (group.curve, first, run.now, group.position))
            )
        else:
            if group.is_listed:
                replace(run.calendar, run.channels_slot + group.leader, math.inf)
            time = max(run.now, group.start + (first - group.origin) / group.speed)
            group.due, group.is_listed, has_hubs = time if group.speed > 0 else math.inf, 0, True
            replace(run.hubs, number, group.due)
    if has_hubs:
        run.first_hub = earliest(run.hubs)
    run.touched_count = 0
    return 0.0


@Routine
def list_hubs(run: Run, time: float) -> float:
    """List the leader of each hub that is due by about the calendar's earliest `time`. Returns that anew."""
    while is_about_due(run.first_hub, time):
        number = slot_of(run.hubs, run.first_hub)
        group = run.groups[number]
        list_leader(run, group, _first_due(group), group.due)
        run.first_hub, time = replace(run.hubs, number, math.inf), min(time, group.due)
    return time


@inlined
def is_about_due(due: float, time: float) -> bool:
    """False for inf. It takes in all that could enter a race."""
    return due - time <= 2 * SOON * time


@inlined
def list_leader(run: Run, group: GroupRecord, first: float, time: float) -> None:
    """Put the member that is due at the position `first` on the calendar."""
    leader = group.members[slot_of(group.queue, first) if group.member_count > 1 else 0]
    if group.is_listed and leader != group.leader:
        replace(run.calendar, run.channels_slot + group.leader, math.inf)
    group.leader, group.due, group.is_listed = leader, time if time < math.inf else math.inf, 1
    replace(run.calendar, run.channels_slot + leader, group.due)
