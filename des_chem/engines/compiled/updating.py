"""After an event, telling what reads the values that it has changed."""

from des_chem.engines.compiled.layout import (
    FLOW,
    IMMEDIATE,
    INTEGRAL,
    POPULATION,
    TRIGGER,
    VALUE,
    Run,
    TransitionRecord,
)
from des_chem.engines.compiled.queue import NOWHERE, mend, place, put
from des_chem.engines.compiled.rescaling import rescale, rescale_plain, touch
from des_chem.native.intrinsics import call, out_of_line, prefetch
from des_chem.native.jit import inlined, kernel

_FEW = 3  # Up to this many clocks are quicker to place one by one.
_AHEAD = 16  # So many of the other dependents are fetched meanwhile.


@inlined
def update(run: Run, transition: TransitionRecord) -> None:
    """Update what the dependency graph names, and nothing else."""
    if transition.plain_end - transition.dependents > _FEW:
        _rescale_together(run, transition)
    else:
        for entry in range(transition.dependents, transition.plain_end):
            k = run.dependents[entry]
            place(run.calendar, run.channels_slot + k, rescale_plain(run, k))
    for entry in range(transition.plain_end, transition.dependents_end):
        dependent = run.dependents[entry]
        if dependent >= run.channel_count and run.others[dependent - run.channel_count].kind == VALUE:
            update_many(run, run.transitions[run.others[dependent - run.channel_count].index])
        else:
            notify(run, dependent)


@kernel
def update_many(run: Run, transition: TransitionRecord) -> None:
    """The dependents of one value, which are too many to list for each transition that changes it."""
    out_of_line()
    _rescale_together(run, transition)
    for entry in range(transition.plain_end, transition.dependents_end):
        notify(run, run.dependents[entry])


@kernel
def _rescale_together(run: Run, transition: TransitionRecord) -> None:
    """The plain dependents, which are in order. The calendar is mended once, when all have their times."""
    out_of_line()
    for entry in range(transition.plain_end, min(transition.dependents_end, transition.plain_end + _AHEAD)):
        prefetch(run.clocks, run.dependents[entry])
    count, last = 0, NOWHERE
    for entry in range(transition.dependents, transition.plain_end):
        k = run.dependents[entry]
        parent = put(run.calendar, run.channels_slot + k, rescale_plain(run, k))
        run.unmended[count] = parent
        count, last = count + (parent != last), parent
    mend(run.calendar, run.unmended, count)


@kernel
def notify(run: Run, dependent: int) -> None:
    out_of_line()
    if dependent < run.channel_count:
        rescale(run, dependent)
        return
    other = run.others[dependent - run.channel_count]
    if other.kind == POPULATION:
        call(run.match_count, (run, run.stage_count + other.index))
    elif other.kind == TRIGGER:
        call(run.check_trigger, (run, other.index))
    elif other.kind == IMMEDIATE:
        call(run.update_immediate, (run, other.index))
    elif other.kind == INTEGRAL:
        call(run.update_integral, (run, other.index))
    elif other.kind == FLOW:
        place(run.calendar, run.trigger_count + other.index, run.now)
    else:
        run.groups[other.index].stale = 1
        touch(run, other.index)


@inlined
def settle(run: Run) -> None:
    """The groups that updates have touched."""
    if run.touched_count:
        call(run.settle_groups, (run,))
