"""The triggers of lanes. Each lane has a `Run` with nothing but triggers on its calendar.

That is given the lane's counts only when a trigger needs them, and then `trigger_checks.py` does the work.
"""

import math

from des_chem.engines.compiled.beginning import reset
from des_chem.engines.compiled.lane_layout import Lanes
from des_chem.engines.compiled.layout import ABANDONED, FINISHED, RUNNING, Run
from des_chem.engines.compiled.queue import earliest, slot_of
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import Routine, kernel
from des_chem.native.simd import LANES, WIDTH, bits, load, lowest_bit


@Routine
def begin_triggers(state: Lanes, lane: int) -> float:
    """Start the lane's `Run`. This and `attend_triggers` return its status."""
    run = state.lanes[lane].run
    run.status, run.row, run.number = RUNNING, state.lanes[lane].row, state.lanes[lane].number
    reset(run)
    for number in range(run.trigger_count):
        call(run.check_trigger, (run, number))
    return float(_publish(state, lane))


@Routine
def watch_conditions(state: Lanes) -> float:
    """Look at each condition that the last event of a lane has turned."""
    for entry in range(state.watch_count):
        watch, turned = state.watches[entry], 0
        for lane in range(0, LANES, WIDTH):
            holds = load(state.values, watch.result + lane) == load(state.values, watch.holds + lane)
            turned |= bits(~holds) << lane
        turned &= state.busy
        while turned:
            lane = lowest_bit(turned)
            turned &= turned - 1
            run = _brought_up_to_date(state, lane)
            call(run.check_trigger, (run, watch.trigger))
            state.values[watch.holds + lane] = run.triggers[watch.trigger].holds
            state.faulty |= (_schedule(state, lane) == ABANDONED) << lane
    return 0.0


@Routine
def attend_triggers(state: Lanes, lane: int) -> float:
    """Do the look or the action that is due. The lane then takes the values of its `Run`."""
    run = _brought_up_to_date(state, lane)
    slot = slot_of(run.calendar, run.now)
    if slot < run.actions_slot:
        call(run.check_trigger, (run, slot))
        return float(_publish(state, lane))
    number = int(call(run.act, (run,)))
    state.lanes[lane].first_step -= 1  # Unlike a look, it is an event.
    state.lanes[lane].more_draws -= 1
    if run.triggers[number].stops:
        return float(FINISHED if _publish(state, lane) == RUNNING else ABANDONED)
    for entry in range(state.set_off[number], state.set_off[number + 1]):
        call(run.check_trigger, (run, state.set_off[entry]))
    return float(_publish(state, lane))


@kernel
def _brought_up_to_date(state: Lanes, lane: int) -> Run:
    out_of_line()
    run, values = state.lanes[lane].run, state.lanes[lane].values
    for index in range(state.species_count):
        run.counts[index], run.values[index] = int(values[index * LANES]), values[index * LANES]
    run.now = run.values[run.time_register] = state.times[lane]
    return run


@kernel
def _publish(state: Lanes, lane: int) -> int:
    for entry in range(state.watch_count):
        watch = state.watches[entry]
        state.values[watch.holds + lane] = state.lanes[lane].run.triggers[watch.trigger].holds
    return _schedule(state, lane)


@kernel
def _schedule(state: Lanes, lane: int) -> int:
    run = state.lanes[lane].run
    state.next_triggers[lane] = earliest(run.calendar)
    state.lanes[lane].more_draws += run.draws
    run.draws = 0
    return RUNNING if run.status == RUNNING and run.brief_end == -math.inf else ABANDONED
