"""The general kernel: one run at a time, for any network. It mirrors the `NextReactionEngine`."""

import math

from des_chem.engines.compiled import pending_queues
from des_chem.engines.compiled.basics import ask
from des_chem.engines.compiled.beginning import begin
from des_chem.engines.compiled.flow_events import step_flow
from des_chem.engines.compiled.layout import ABANDONED, FINISHED, LOAD_RACE, NONE, RUNNING, Run
from des_chem.engines.compiled.lookahead import look_ahead
from des_chem.engines.compiled.queue import MANY_SLOTS, earliest, place, slot_of
from des_chem.engines.compiled.recording import log, record
from des_chem.engines.compiled.rescaling import arrive, draw_next_firing, is_about_due, is_fast, touch
from des_chem.engines.compiled.transitions import ACTION, COMPLETION, FIRING, carry_out
from des_chem.engines.compiled.updating import update
from des_chem.native.intrinsics import call, is_raised, out_of_line
from des_chem.native.jit import Routine, inlined, kernel


@Routine
def run_batch(run: Run) -> float:
    """Do each run of the output that is not finished yet, until one fails."""
    out = run.output
    for row in range(out.run_count):
        if not out.finished[row]:
            begin(run, row)
            _run_to_end(run)
            if run.status != FINISHED or (out.keeps_ends and not call(run.save_run, (run,))):
                break
            out.events[row], out.draws[row], out.discards[row] = run.events, run.draws, run.discards
            out.finished[row] = 1
    return 0.0


@inlined
def _run_to_end(run: Run) -> None:
    point = 0
    while run.status == RUNNING:
        point, _ = next_event(run, point)
    finish(run, point)


@inlined
def next_event(run: Run, point: int) -> tuple[int, int]:
    """Returns the first output time that is yet to be recorded; and the event's slot, or NONE."""
    out, time = run.output, earliest(run.calendar)
    if is_about_due(run.first_hub, time):
        time = call(run.list_hubs, (run, time))
    slot = slot_of(run.calendar, time)
    races = time <= run.brief_end or (
        run.channels_slot <= slot < run.panels_slot and is_fast(run, slot - run.channels_slot, time, run.fast)
    )
    if races:
        if not (run.choose_in_race or ask(run, LOAD_RACE, 0)):
            return point, NONE
        slot, time = int(call(run.choose_in_race, (run, slot, time))), run.winning_time
    if time > out.times[point]:
        point = record(run, point, time)
        if point == out.time_count:
            run.status = FINISHED
            return point, NONE
    run.steps_left -= 1
    if run.steps_left < 0 or is_raised(out.stop):
        run.status = ABANDONED
        return point, NONE
    start = run.now
    run.now = run.values[run.time_register] = time
    if races:
        call(run.finish_race, (run, start))
    if run.channels_slot <= slot < run.panels_slot:
        transition = _fire(run, slot - run.channels_slot)
    else:
        transition = _other_entry(run, slot)
    if transition != NONE:
        update(run, run.transitions[transition])
    if run.touched_count:
        call(run.settle_groups, (run,))
    if run.channel_count > MANY_SLOTS:
        look_ahead(run, slot)
    return point, slot


@inlined
def finish(run: Run, point: int) -> None:
    if run.status == FINISHED and point < run.output.time_count:  # A trigger has stopped it.
        record(run, point, math.inf)
        run.output.stop_times[run.row] = run.now


@inlined
def _fire(run: Run, k: int) -> int:
    made, group = carry_out(run, k, FIRING), run.clocks[k].group
    draw_next_firing(run, k, run.now if group == NONE else arrive(run, run.groups[group]))
    return made


@kernel
def _other_entry(run: Run, slot: int) -> int:
    """Anything on the calendar but a clock. Returns the transition to follow up, or NONE."""
    out_of_line()
    transition, kind = NONE, FIRING
    if slot >= run.panels_slot:
        run.groups[slot - run.panels_slot].stale = 1
        touch(run, slot - run.panels_slot)
    elif slot >= run.hazards_slot:
        transition = int(call(run.try_candidate, (run, slot - run.hazards_slot)))
    elif slot >= run.stages_slot:
        transition = pending_queues.take_first(run, slot - run.stages_slot)
        if slot - run.stages_slot < run.stage_count:
            transition, kind = run.channel_count + slot - run.stages_slot, COMPLETION
    elif slot >= run.actions_slot:
        return _act(run)
    elif slot > run.immediates_slot:
        run.status = FINISHED
    elif slot == run.immediates_slot:
        transition = int(call(run.choose_immediate, (run,)))
    elif slot >= run.trigger_count:
        return step_flow(run, slot - run.trigger_count)
    else:
        call(run.check_trigger, (run, slot))
    return NONE if transition == NONE else carry_out(run, transition, kind)


@inlined
def _act(run: Run) -> int:
    number = int(call(run.act, (run,)))
    if run.log_capacity:
        log(run, run.channel_count + number, ACTION)
    if run.triggers[number].stops and run.immediate_count:
        place(run.calendar, run.immediates_slot + 1, run.now)
    elif run.triggers[number].stops and run.status == RUNNING:
        run.status = FINISHED
        return NONE
    return run.channel_count + run.stage_count + number
