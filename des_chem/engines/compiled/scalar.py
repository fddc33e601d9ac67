"""The general kernel: one run at a time, for any network. It mirrors the SimPy engine's `Process`."""

import math

from des_chem.engines.compiled import pools
from des_chem.engines.compiled.basics import ask, compute, fail, wait_for
from des_chem.engines.compiled.clocks import arrive, is_fast, rescale, rescale_plain, touch, wind
from des_chem.engines.compiled.layout import (
    ABANDONED,
    FINISHED,
    LOAD_RACE,
    POPULATION,
    RULE,
    RUNNING,
    SET_AGES,
    VALUE,
    Effect,
    Run,
)
from des_chem.engines.compiled.lookahead import look_ahead
from des_chem.engines.compiled.queue import MANY_SLOTS, clear, earliest, slot_of
from des_chem.engines.compiled.recording import admit, log, record
from des_chem.events.event import KINDS
from des_chem.native.curves import forget
from des_chem.native.intrinsics import call, compact, is_raised, out_of_line, wrapping_add
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.faults import Fault
from des_chem.network.network import NONE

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
        time = earliest(run.agenda)
        slot = slot_of(run.agenda, time)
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
            effect = _fire(run, slot - run.channels_slot)
        else:
            effect = _other_entry(run, slot)
        if effect != NONE:
            _update(run, run.effects[effect])
        if run.touched_count:
            call(run.settle_bases, (run,))
        if run.channel_count > MANY_SLOTS:
            look_ahead(run, slot)
    if run.status == FINISHED:  # A trigger has stopped it.
        record(run, point, math.inf)
        out.stop_times[run.number - out.first_run] = run.now


@inlined
def _fire(run: Run, k: int) -> int:
    _happen(run, k, _FIRING, _SHORTAGE)
    base = run.clocks[k].base
    wind(run, k, run.now if base == NONE else arrive(run, run.bases[base]))
    return k


@kernel
def _other_entry(run: Run, slot: int) -> int:
    """Anything on the agenda but a clock. Returns the effect whose listeners need updating, or NONE."""
    out_of_line()
    if slot >= run.panels_slot:
        run.bases[slot - run.panels_slot].stale = 1
        touch(run, slot - run.panels_slot)
        return NONE
    if slot < run.actions_slot:
        call(run.check_rule, (run, slot))
        return NONE
    if slot < run.stages_slot:
        number = int(call(run.act, (run,)))
        if run.log_capacity:
            log(run, run.channel_count + number, _TRIGGER)
        if run.rules[number].stops and run.status == RUNNING:
            run.status = FINISHED
            return NONE
        return run.channel_count + run.stage_count + number
    pool = slot - run.stages_slot
    channel = pools.take_first(run, pool)
    completes = pool < run.stage_count
    effect = run.channel_count + pool if completes else channel
    if run.effects[effect].skips and _is_short(run, run.effects[effect]):
        admit(run, run.effects[effect].owner)
        if run.log_capacity:
            log(run, run.effects[effect].owner, _SKIPPED)
        return NONE
    _happen(run, effect, _COMPLETION if completes else _FIRING, _LATE_SHORTAGE if completes else _SHORTAGE)
    return effect


@inlined
def _is_short(run: Run, effect: Effect) -> bool:
    for entry in range(effect.changes, effect.changes_end):
        change = run.changes[entry]
        if change.delta < 0 and run.counts[change.species] < -change.delta:
            return True
    return False


@inlined
def _happen(run: Run, number: int, kind: int, shortage: int) -> None:
    """A firing, initiation or completion: begin the next stage, and change the counts."""
    compact()
    effect = run.effects[number]
    admit(run, effect.owner)
    if effect.stage != NONE:
        pools.add(run, effect.stage, run.now + wait_for(run, run.pools[effect.stage].waits[0]), 0)
        kind = max(kind, _INITIATION)
    for entry in range(effect.changes, effect.changes_end):
        species, delta = run.changes[entry].species, run.changes[entry].delta
        old = run.counts[species]
        count = wrapping_add(old, delta)
        if count < 0:
            fail(run, shortage if delta < 0 else _OVERFLOW, effect.owner, float(old), species)
        run.counts[species] = count
        run.values[species] = count
    if run.log_capacity:
        log(run, effect.owner, kind)


@inlined
def _update(run: Run, effect: Effect) -> None:
    """Update what the dependency graph names, and nothing else."""
    for entry in range(effect.listeners, effect.plain_end):
        rescale_plain(run, run.listeners[entry])
    for entry in range(effect.plain_end, effect.listeners_end):
        listener = run.listeners[entry]
        if listener >= run.channel_count and run.others[listener - run.channel_count].kind == VALUE:
            _update_many(run, run.effects[run.others[listener - run.channel_count].index])
        else:
            _notify(run, listener)


@kernel
def _update_many(run: Run, effect: Effect) -> None:
    """The listeners of one value, which are too many to list for each effect that changes it."""
    out_of_line()
    for entry in range(effect.listeners, effect.plain_end):
        rescale_plain(run, run.listeners[entry])
    for entry in range(effect.plain_end, effect.listeners_end):
        _notify(run, run.listeners[entry])


@kernel
def _notify(run: Run, listener: int) -> None:
    out_of_line()
    if listener < run.channel_count:
        rescale(run, listener)
        return
    other = run.others[listener - run.channel_count]
    if other.kind == POPULATION:
        call(run.match_count, (run, run.stage_count + other.index))
    elif other.kind == RULE:
        call(run.check_rule, (run, other.index))
    else:
        run.bases[other.index].stale = 1
        touch(run, other.index)


@kernel
def _begin(run: Run) -> None:
    out_of_line()
    run.status, run.now, run.checked_time = RUNNING, 0.0, -math.inf
    run.events = run.checkpoint = run.draws = run.discards = 0
    run.pending = run.action_count = run.touched_count = 0
    run.brief_end = run.lag_at = -math.inf
    for slot in range(run.channels_slot):
        run.briefs[slot].end = -math.inf
    for index in range(run.species_count):
        run.counts[index] = run.initial_counts[index]
    for index in range(run.time_register + 1):
        run.values[index] = run.initial_values[index]
    compute(run, 0)
    clear(run.agenda, run.slot_count)
    for index in range(run.stream_count):
        stream = run.streams[index]
        stream.cursor, stream.size, stream.counter = 0, 0, run.first_counters[index]
    for number in range(run.pool_count):
        _begin_pool(run, number)
    for number in range(run.base_count):
        _begin_base(run, number)
    for number in range(run.rule_count):
        rule = run.rules[number]
        rule.holds, rule.settled = not rule.fires_at_start, 0.0
        if rule.timed:
            rule.formula.turn, rule.formula.crawl = 0.0, 0
    everything = run.effects[run.channel_count + run.stage_count + run.rule_count]
    for entry in range(everything.listeners, everything.listeners_end):
        if run.listeners[entry] < run.channel_count:
            wind(run, run.listeners[entry], 0.0)
    _update_many(run, everything)
    if run.touched_count:
        call(run.settle_bases, (run,))


@inlined
def _begin_pool(run: Run, number: int) -> None:
    pool = run.pools[number]
    if not pool.ordered:
        clear(pool.queue, pool.count)
    pool.count = pool.head = 0
    for entry in range(pool.in_flight_count):
        pools.add(run, number, pool.in_flight[entry], 0)
    if pool.aged and ask(run, SET_AGES, number):
        run.pending += pool.count


@inlined
def _begin_base(run: Run, number: int) -> None:
    base = run.bases[number]
    base.at = base.position = base.start = base.origin = base.speed = 0.0
    base.touched, base.leader = 0, base.members[0]
    base.off, base.strongest = base.hub == NONE, 0.0 if base.hub == NONE else math.inf
    if base.hub == NONE:
        forget(base.curve)
