"""The general kernel: one run at a time, for any network. It mirrors the `NextReactionEngine`."""

import math

from des_chem.engines.compiled import pending_queues
from des_chem.engines.compiled.basics import ask, compute, fail, wait_for
from des_chem.engines.compiled.layout import (
    ABANDONED,
    FINISHED,
    LOAD_RACE,
    NONE,
    POPULATION,
    RUNNING,
    SET_AGES,
    TRIGGER,
    VALUE,
    Run,
    TransitionRecord,
)
from des_chem.engines.compiled.lookahead import look_ahead
from des_chem.engines.compiled.queue import MANY_SLOTS, clear, earliest, slot_of
from des_chem.engines.compiled.recording import admit, log, record
from des_chem.engines.compiled.rescaling import (
    arrive,
    draw_next_firing,
    is_fast,
    rescale,
    rescale_plain,
    touch,
)
from des_chem.events.event import KINDS
from des_chem.native.intrinsics import call, compact, is_raised, out_of_line, wrapping_add
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.panels import forget
from des_chem.network.faults import Fault

_FIRING, _INITIATION, _COMPLETION, _SKIPPED, _TRIGGER = range(len(KINDS))
_SHORTAGE, _LATE_SHORTAGE, _OVERFLOW = int(Fault.SHORTAGE), int(Fault.LATE_SHORTAGE), int(Fault.OVERFLOW)


@Routine
def run_batch(run: Run) -> float:
    """Do each run of the output that is not finished yet, until one fails."""
    out = run.output
    for row in range(out.run_count):
        if not out.finished[row]:
            run.number = out.first_run + row
            _begin(run)
            _run_to_end(run)
            if run.status != FINISHED:
                break
            out.events[row], out.draws[row], out.discards[row] = run.events, run.draws, run.discards
            out.finished[row] = 1
    return 0.0


@inlined
def _run_to_end(run: Run) -> None:
    out, point = run.output, 0
    while run.status == RUNNING:
        time = earliest(run.calendar)
        slot = slot_of(run.calendar, time)
        races = time <= run.brief_end or (
            run.channels_slot <= slot < run.panels_slot
            and is_fast(run, slot - run.channels_slot, time, run.fast)
        )
        if races:
            if not (run.choose_in_race or ask(run, LOAD_RACE, 0)):
                return
            slot, time = int(call(run.choose_in_race, (run, slot, time))), run.winning_time
        if time > out.times[point]:
            point = record(run, point, time)
            if point == out.time_count:
                run.status = FINISHED
                return
        if is_raised(out.stop):
            run.status = ABANDONED
            return
        start = run.now
        run.now = run.values[run.time_register] = time
        if races:
            call(run.finish_race, (run, start))
        if run.channels_slot <= slot < run.panels_slot:
            transition = _fire(run, slot - run.channels_slot)
        else:
            transition = _other_entry(run, slot)
        if transition != NONE:
            _update(run, run.transitions[transition])
        if run.touched_count:
            call(run.settle_groups, (run,))
        if run.channel_count > MANY_SLOTS:
            look_ahead(run, slot)
    if run.status == FINISHED:  # A trigger has stopped it.
        record(run, point, math.inf)
        out.stop_times[run.number - out.first_run] = run.now


@inlined
def _fire(run: Run, k: int) -> int:
    _happen(run, k, _FIRING, _SHORTAGE)
    group = run.clocks[k].group
    draw_next_firing(run, k, run.now if group == NONE else arrive(run, run.groups[group]))
    return k


@kernel
def _other_entry(run: Run, slot: int) -> int:
    """Anything on the calendar but a clock. Returns the transition to follow up, or NONE."""
    out_of_line()
    if slot >= run.panels_slot:
        run.groups[slot - run.panels_slot].stale = 1
        touch(run, slot - run.panels_slot)
        return NONE
    if slot < run.actions_slot:
        call(run.check_trigger, (run, slot))
        return NONE
    if slot < run.stages_slot:
        number = int(call(run.act, (run,)))
        if run.log_capacity:
            log(run, run.channel_count + number, _TRIGGER)
        if run.triggers[number].stops and run.status == RUNNING:
            run.status = FINISHED
            return NONE
        return run.channel_count + run.stage_count + number
    pending = slot - run.stages_slot
    channel = pending_queues.take_first(run, pending)
    completes = pending < run.stage_count
    transition = run.channel_count + pending if completes else channel
    if run.transitions[transition].skips and _is_short(run, run.transitions[transition]):
        admit(run, run.transitions[transition].owner)
        if run.log_capacity:
            log(run, run.transitions[transition].owner, _SKIPPED)
        return NONE
    _happen(
        run, transition, _COMPLETION if completes else _FIRING, _LATE_SHORTAGE if completes else _SHORTAGE
    )
    return transition


@inlined
def _is_short(run: Run, transition: TransitionRecord) -> bool:
    for entry in range(transition.changes, transition.changes_end):
        change = run.changes[entry]
        if change.delta < 0 and run.counts[change.species] < -change.delta:
            return True
    return False


@inlined
def _happen(run: Run, number: int, kind: int, shortage: int) -> None:
    """A firing, initiation or completion: begin the next stage, and change the counts."""
    compact()
    transition = run.transitions[number]
    admit(run, transition.owner)
    if transition.stage != NONE:
        pending_queues.add(
            run, transition.stage, run.now + wait_for(run, run.queues[transition.stage].waits[0]), 0
        )
        kind = max(kind, _INITIATION)
    for entry in range(transition.changes, transition.changes_end):
        species, delta = run.changes[entry].species, run.changes[entry].delta
        old = run.counts[species]
        count = wrapping_add(old, delta)
        if count < 0:
            fail(run, shortage if delta < 0 else _OVERFLOW, transition.owner, float(old), species)
        run.counts[species] = count
        run.values[species] = count
    if run.log_capacity:
        log(run, transition.owner, kind)


@inlined
def _update(run: Run, transition: TransitionRecord) -> None:
    """Update what the dependency graph names, and nothing else."""
    for entry in range(transition.dependents, transition.plain_end):
        rescale_plain(run, run.dependents[entry])
    for entry in range(transition.plain_end, transition.dependents_end):
        dependent = run.dependents[entry]
        if dependent >= run.channel_count and run.others[dependent - run.channel_count].kind == VALUE:
            _update_many(run, run.transitions[run.others[dependent - run.channel_count].index])
        else:
            _notify(run, dependent)


@kernel
def _update_many(run: Run, transition: TransitionRecord) -> None:
    """The dependents of one value, which are too many to list for each transition that changes it."""
    out_of_line()
    for entry in range(transition.dependents, transition.plain_end):
        rescale_plain(run, run.dependents[entry])
    for entry in range(transition.plain_end, transition.dependents_end):
        _notify(run, run.dependents[entry])


@kernel
def _notify(run: Run, dependent: int) -> None:
    out_of_line()
    if dependent < run.channel_count:
        rescale(run, dependent)
        return
    other = run.others[dependent - run.channel_count]
    if other.kind == POPULATION:
        call(run.match_count, (run, run.stage_count + other.index))
    elif other.kind == TRIGGER:
        call(run.check_trigger, (run, other.index))
    else:
        run.groups[other.index].stale = 1
        touch(run, other.index)


@kernel
def _begin(run: Run) -> None:
    out_of_line()
    run.status, run.now, run.checked_time = RUNNING, 0.0, -math.inf
    run.events = run.checkpoint = run.draws = run.discards = 0
    run.pending_count = run.action_count = run.touched_count = 0
    run.brief_end = run.lag_at = -math.inf
    for slot in range(run.channels_slot):
        run.briefs[slot].end = -math.inf
    for index in range(run.species_count):
        run.counts[index] = run.initial_counts[index]
    for index in range(run.time_register + 1):
        run.values[index] = run.initial_values[index]
    compute(run, 0)
    clear(run.calendar, run.slot_count)
    for index in range(run.stream_count):
        stream = run.streams[index]
        stream.cursor, stream.size, stream.counter = 0, 0, run.first_counters[index]
    for number in range(run.queue_count):
        _begin_pending(run, number)
    for number in range(run.group_count):
        _begin_group(run, number)
    for number in range(run.trigger_count):
        trigger = run.triggers[number]
        trigger.holds, trigger.settled = not trigger.fires_at_start, 0.0
        if trigger.timed:
            trigger.formula.turn, trigger.formula.crawl = 0.0, 0
    everything = run.transitions[run.channel_count + run.stage_count + run.trigger_count]
    for entry in range(everything.dependents, everything.dependents_end):
        if run.dependents[entry] < run.channel_count:
            draw_next_firing(run, run.dependents[entry], 0.0)
    _update_many(run, everything)
    if run.touched_count:
        call(run.settle_groups, (run,))


@inlined
def _begin_pending(run: Run, number: int) -> None:
    pending = run.queues[number]
    if not pending.ordered:
        clear(pending.queue, pending.count)
    pending.count = pending.head = 0
    for entry in range(pending.in_flight_count):
        pending_queues.add(run, number, pending.in_flight[entry], 0)
    if pending.aged and ask(run, SET_AGES, number):
        run.pending_count += pending.count


@inlined
def _begin_group(run: Run, number: int) -> None:
    group = run.groups[number]
    group.at = group.position = group.start = group.origin = group.speed = 0.0
    group.touched, group.leader = 0, group.members[0]
    group.off, group.strongest = group.hub == NONE, 0.0 if group.hub == NONE else math.inf
    if group.hub == NONE:
        forget(group.curve)
