"""After an event, telling what reads the values that it has changed."""

from des_chem.engines.compiled.layout import (
    IMMEDIATE,
    INTEGRAL,
    POPULATION,
    TRIGGER,
    VALUE,
    Run,
    TransitionRecord,
)
from des_chem.engines.compiled.rescaling import rescale, rescale_plain, touch
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import inlined, kernel


@inlined
def update(run: Run, transition: TransitionRecord) -> None:
    """Update what the dependency graph names, and nothing else."""
    for entry in range(transition.dependents, transition.plain_end):
        rescale_plain(run, run.dependents[entry])
    for entry in range(transition.plain_end, transition.dependents_end):
        dependent = run.dependents[entry]
        if dependent >= run.channel_count and run.others[dependent - run.channel_count].kind == VALUE:
            update_many(run, run.transitions[run.others[dependent - run.channel_count].index])
        else:
            _notify(run, dependent)


@kernel
def update_many(run: Run, transition: TransitionRecord) -> None:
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
    elif other.kind == IMMEDIATE:
        call(run.update_immediate, (run, other.index))
    elif other.kind == INTEGRAL:
        call(run.update_integral, (run, other.index))
    else:
        run.groups[other.index].stale = 1
        touch(run, other.index)
