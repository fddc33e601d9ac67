"""The start of a run in the general kernel: afresh, or from a moment of a snapshot."""

import math

from des_chem.engines.compiled import pending_queues
from des_chem.engines.compiled.basics import ask, compute
from des_chem.engines.compiled.layout import BIND, NONE, RUNNING, SET_AGES, Run
from des_chem.engines.compiled.queue import clear
from des_chem.engines.compiled.rescaling import draw_next_firing
from des_chem.engines.compiled.updating import update_many
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import inlined, kernel
from des_chem.native.panels import forget


@kernel
def begin(run: Run, row: int) -> None:
    out_of_line()
    out, is_changed = run.output, True
    run.status, run.row, run.number, out.stop_times[row] = RUNNING, row, out.runs[row], math.nan
    if out.binds and not ask(run, BIND, row):
        return
    reset(run)
    everything = run.transitions[run.channel_count + run.stage_count + run.trigger_count]
    if out.resumes:
        is_changed = call(run.restore_run, (run,)) != 0
    else:
        for number in range(run.queue_count):
            _fill_queue(run, number)
        for entry in range(everything.dependents, everything.dependents_end):
            k = run.dependents[entry]
            if k < run.channel_count:
                draw_next_firing(run, k, run.now if run.clocks[k].group == NONE else 0.0)
    if run.status == RUNNING and is_changed:
        update_many(run, everything)
    if run.touched_count:
        call(run.settle_groups, (run,))


@inlined
def reset(run: Run) -> None:
    out, row = run.output, run.row * run.output.row_step
    run.events = run.checkpoint = run.draws = run.discards = 0
    run.pending_count = run.action_count = run.touched_count = 0
    run.checked_time = run.brief_end = run.lag_at = -math.inf
    for slot in range(run.channels_slot):
        run.briefs[slot].end = -math.inf
    for index in range(run.species_count):
        run.counts[index] = out.first_counts[row * run.species_count + index]
    for index in range(run.time_register + 1):
        run.values[index] = out.first_values[row * (run.time_register + 1) + index]
    run.now = run.values[run.time_register]
    compute(run, 0)
    clear(run.calendar, run.slot_count)
    clear(run.hubs, run.group_count)
    run.first_hub = math.inf
    for k in range(run.channel_count * out.keeps_ends):
        run.elapsed[k] = 0.0
    for index in range(run.stream_count):
        stream = run.streams[index]
        stream.cursor, stream.size, stream.counter = 0, 0, run.first_counters[index]
    for number in range(run.queue_count):
        _empty_queue(run, number)
    for number in range(run.group_count):
        _reset_group(run, number)
    for number in range(run.trigger_count):
        trigger = run.triggers[number]
        trigger.holds, trigger.settled = not trigger.fires_at_start, 0.0
        if trigger.timed:
            trigger.formula.turn, trigger.formula.crawl = 0.0, 0
    for number in range(run.integral_count):
        integral = run.integrals[number]
        integral.area = integral.since = integral.level = 0.0
        if integral.program == NONE:
            integral.accumulator.has_begun = 0
            forget(integral.accumulator.panel)


@inlined
def _empty_queue(run: Run, number: int) -> None:
    pending = run.queues[number]
    if not pending.ordered:
        clear(pending.queue, pending.count)
    for each in range(pending.first_hazard, pending.first_hazard + pending.hazard_count):
        clear(run.hazards[each].queue, pending.count)
        thinning = run.hazards[each].thinning
        thinning.is_drawn = thinning.unbounded = 0
        for place in range(thinning.formula.source_count):
            thinning.box[place].slack = 0.0
    pending.count = pending.head = pending.watched = 0


@inlined
def _fill_queue(run: Run, number: int) -> None:
    pending = run.queues[number]
    for entry in range(pending.in_flight_count):
        pending_queues.add(run, number, run.now + pending.in_flight[entry], NONE)
    if pending.aged and ask(run, SET_AGES, number):
        run.pending_count += pending.count
        pending_queues.publish(run, number)


@inlined
def _reset_group(run: Run, number: int) -> None:
    group = run.groups[number]
    group.position = group.start = group.origin = group.speed = 0.0
    group.at, group.touched, group.is_listed = run.now, 0, 0
    group.off, group.strongest = group.hub == NONE, 0.0 if group.hub == NONE else math.inf
    if group.hub == NONE:
        forget(group.curve)
