"""Rescaling clocks, in absolute time or on a base. It mirrors `LiveClock` and `SharedTime`."""

import math

from des_chem.engines.compiled.basics import compute, draw, fail
from des_chem.engines.compiled.layout import Base, Clock, Run
from des_chem.engines.compiled.queue import earliest, place, slot_of, time_in
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.bases import COARSEST
from des_chem.network.faults import Fault
from des_chem.network.network import NONE

_BAD_PROPENSITY = int(Fault.PROPENSITY)


@inlined
def rescale_plain(run: Run, k: int) -> None:
    """`rescale` for the commonest clocks, with no branch that is hard to predict."""
    clock, values = run.clocks[k], run.values
    factor = values[clock.coefficient] * values[clock.first] * (values[clock.second] - clock.offset)
    if factor < 0 or factor - factor != 0:  # Negative, infinite or nan, in the fewest instructions.
        fail(run, _BAD_PROPENSITY, k, factor, 0)
    since = clock.since if factor == clock.factor else run.now
    left = clock.remainder - clock.factor * (since - clock.since)
    left = left if left > 0 else 0.0
    clock.remainder, clock.since, clock.factor = left, since, factor
    due = since + left / abs(factor)
    place(run.agenda, run.channels_slot + k, due if due < math.inf else math.inf)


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
    elif clock.base == NONE:
        place(run.agenda, run.channels_slot + k, advance(run, k, factor, run.now, run.now, 0))
    else:
        _rescale_on_base(run, k, factor)


@inlined
def wind(run: Run, k: int, position: float) -> None:
    """Start a new gap, after a firing or at the start. The `rescale` that follows schedules it."""
    clock = run.clocks[k]
    clock.factor, clock.since = -1.0, position  # No valid propensity equals this, so it is not skipped.
    if clock.restarts:
        clock.remainder, clock.armed = 0.0, 0
    else:
        clock.remainder = draw(run, k)


@inlined
def advance(run: Run, k: int, factor: float, position: float, renamed: float, off: int) -> float:
    clock = run.clocks[k]
    left = clock.remainder - clock.factor * (position - clock.since)
    clock.remainder, clock.since, clock.factor = left if left > 0 else 0.0, renamed, factor
    if clock.restarts:
        _restart(run, clock, k, factor > 0 and not off)
    # Not a branch: whether a propensity is zero is hard to predict.
    due = renamed + clock.remainder / abs(factor)
    return due if due < math.inf else math.inf


@kernel
def _restart(run: Run, clock: Clock, k: int, enabled: bool) -> None:
    out_of_line()
    if not enabled:
        clock.remainder = 0.0
        run.discards += clock.armed
    elif not clock.armed:
        clock.remainder = draw(run, k)
    clock.armed = enabled


@inlined
def touch(run: Run, number: int) -> None:
    if not run.bases[number].touched:
        run.bases[number].touched = 1
        run.touched[run.touched_count] = number
        run.touched_count += 1


@inlined
def is_fast(run: Run, k: int, time: float, limit: float) -> bool:
    clock = run.clocks[k]
    return (
        clock.factor * (time if clock.base == NONE else max(run.bases[clock.base].speed * time, clock.since))
        > limit
    )


@inlined
def peek(run: Run, base: Base) -> float:
    if base.at == run.now:
        return base.position
    if base.hub == NONE:
        return max(base.position, call(run.curve_integral, (base.curve, run.now)))
    return max(base.position, base.origin + base.speed * (run.now - base.start))


@inlined
def position_of(run: Run, base: Base) -> float:
    base.position, base.at = peek(run, base), run.now
    return base.position


@inlined
def _first_due(base: Base) -> float:
    return earliest(base.queue) if base.member_count > 1 else time_in(base.queue, 0)


@inlined
def arrive(run: Run, base: Base) -> float:
    """The base's leader fires, so this is exactly where the base is."""
    base.position, base.at = max(base.position, _first_due(base)), run.now
    return base.position


@kernel
def _rescale_on_base(run: Run, k: int, factor: float) -> None:
    clock = run.clocks[k]
    base = run.bases[clock.base]
    position = position_of(run, base)
    place(base.queue, clock.member, advance(run, k, factor, position, position, base.off))
    base.stale |= factor > base.strongest
    touch(run, clock.base)


@kernel
def _restart_from_zero(run: Run, base: Base) -> None:
    out_of_line()
    for member in range(base.member_count):
        k = base.members[member]
        place(base.queue, member, advance(run, k, run.clocks[k].factor, base.position, 0.0, base.off))
    base.position = 0.0


@inlined
def _renew_hub(run: Run, base: Base) -> None:
    base.start, base.speed = run.now, run.values[base.hub]
    if base.speed > 0 and base.position > COARSEST * base.speed * base.start:
        _restart_from_zero(run, base)
    base.origin = base.position


@inlined
def _renew_curve(run: Run, base: Base, number: int) -> None:
    strongest = 0.0
    for member in range(base.member_count):
        strongest = max(strongest, run.clocks[base.members[member]].factor)
    base.strongest = 2 * strongest
    first = _first_due(base)
    reach = first - base.position if first < math.inf or strongest == 0 else 1 / strongest
    code = call(run.curve_renew, (base.curve, run.now, base.strongest, reach))
    if code != 0:
        fail(run, int(code), base.members[0], base.curve.value, 0)
    base.off, base.speed = base.curve.off, base.curve.mean
    _restart_from_zero(run, base)
    place(run.agenda, run.panels_slot + number, base.curve.end)


@Routine
def settle_bases(run: Run) -> float:
    """Bring each touched base up to date, and put its leader on the agenda."""
    for entry in range(run.touched_count):
        number = run.touched[entry]
        base = run.bases[number]
        position_of(run, base)
        if base.stale and base.hub == NONE:
            _renew_curve(run, base, number)
        elif base.stale:
            _renew_hub(run, base)
        base.stale = base.touched = 0
        first = _first_due(base)
        if base.hub == NONE:
            time = call(run.curve_invert, (base.curve, first, run.now, base.position))
        else:
            time = (
                max(run.now, base.start + (first - base.origin) / base.speed) if base.speed > 0 else math.inf
            )
        leader = base.members[slot_of(base.queue, first) if base.member_count > 1 else 0]
        if leader != base.leader:
            place(run.agenda, run.channels_slot + base.leader, math.inf)
            base.leader = leader
        place(run.agenda, run.channels_slot + leader, time if time < math.inf else math.inf)
    run.touched_count = 0
    return 0.0
