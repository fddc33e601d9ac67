"""Readers that take the counts to stand still: other clocks, variables and integrals over time.

Before a leap they are shown the counts that are forecast, averaged over it. A species that they read is
*held*: a leap turns over no more than twice epsilon of its molecules.
"""

from des_chem.engines.compiled.flow_events import step_flow
from des_chem.engines.compiled.layout import FLOW, NONE, RUNNING, Run
from des_chem.engines.compiled.leaping.leap_layout import Leap
from des_chem.engines.compiled.updating import notify, settle, update
from des_chem.native.jit import Routine, inlined


@Routine
def show_middle(run: Run, leap: Leap) -> float:
    for place in range(leap.moved_count):
        species = leap.moved[place]
        run.values[species] = (run.values[species] + leap.point[species]) / 2 + leap.stocks[species].bulge / 6
    for place in range(leap.holder_count):
        flow = _flow_of(run, leap.holders[place])
        if flow == NONE:
            notify(run, leap.holders[place])
        else:
            step_flow(run, flow)
    settle(run)
    for place in range(leap.moved_count):
        run.values[leap.moved[place]] = run.counts[leap.moved[place]]
    for place in range(leap.holder_count):  # Triggers must see the true counts.
        flow = _flow_of(run, leap.holders[place])
        if flow != NONE and run.status == RUNNING:
            update(run, run.transitions[run.channel_count + run.stage_count + run.trigger_count + 1 + flow])
    settle(run)
    return 0.0


@inlined
def _flow_of(run: Run, dependent: int) -> int:
    if dependent < run.channel_count:
        return NONE
    other = run.others[dependent - run.channel_count]
    return other.index if other.kind == FLOW else NONE
