"""What a firing, an initiation or a completion does to the state. It mirrors `State.carry_out`."""

import math

from des_chem.engines.compiled import pending_queues
from des_chem.engines.compiled.assigning import assign_values, compute_values
from des_chem.engines.compiled.basics import compute, draw, fail, wait_for
from des_chem.engines.compiled.layout import NONE, Run, Special, TransitionRecord
from des_chem.engines.compiled.recording import admit, log
from des_chem.events.event import KINDS
from des_chem.native.intrinsics import call, compact, wrapping_add
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.faults import Fault

FIRING, INITIATION, COMPLETION, SKIPPED, ACTION = map(
    KINDS.index, ("firing", "initiation", "completion", "skipped", "trigger")
)
_SHORTAGE, _LATE_SHORTAGE, _OVERFLOW = int(Fault.SHORTAGE), int(Fault.LATE_SHORTAGE), int(Fault.OVERFLOW)
_WEIGHT, _NO_OUTCOME = int(Fault.WEIGHT), int(Fault.NO_OUTCOME)


@inlined
def carry_out(run: Run, number: int, kind: int) -> int:
    """Returns the transition that was made, or NONE if it was skipped."""
    transition = run.transitions[number]
    admit(run, transition.owner)
    if transition.special != NONE:
        return int(call(run.special_event, (run, number, kind)))
    if transition.stage != NONE:
        pending_queues.add(
            run, transition.stage, run.now + wait_for(run, run.queues[transition.stage].waits[0]), 0
        )
        kind = INITIATION if kind == FIRING else kind
    _change_counts(run, transition, kind)
    if run.log_capacity:
        log(run, transition.owner, kind)
    return number


@Routine
def special_event(run: Run, number: int, kind: int) -> float:
    """`carry_out` for a transition at which products arrive, and which so begins no stage."""
    special = run.specials[run.transitions[number].special]
    if special.outcome_count:
        number = special.first_outcome + _choose_outcome(run, special, run.transitions[number].owner)
    transition = run.transitions[number]
    special = run.specials[transition.special]
    if special.skips and is_short(run, transition):
        number, kind = NONE, SKIPPED
    else:
        _change_counts(run, transition, kind)
        compute_values(run, special.assignment, run.scratch, 0)
        assign_values(run, special.assignment, run.scratch, 0)
    if run.log_capacity:
        log(run, transition.owner, kind + 8 * special.label)
    return float(number)


@inlined
def weight_of(run: Run, program: int, owner: int) -> float:
    weight = compute(run, program)
    if 0 <= weight < math.inf:
        return weight
    fail(run, _WEIGHT, owner, weight, 0)
    return 0.0


@kernel
def _choose_outcome(run: Run, special: Special, owner: int) -> int:
    total = 0.0
    for outcome in range(special.outcome_count):
        total += weight_of(run, special.weights[outcome], owner)
        run.scratch[outcome] = total
    if not 0 < total < math.inf:
        fail(run, _WEIGHT if total else _NO_OUTCOME, owner, total, 0)
        return 0
    threshold, outcome = math.exp(-draw(run, special.stream)) * total, 0
    while run.scratch[outcome] < threshold or run.scratch[outcome] == 0:
        outcome += 1
    return outcome


@inlined
def is_short(run: Run, transition: TransitionRecord) -> bool:
    for entry in range(transition.changes, transition.changes_end):
        change = run.changes[entry]
        if change.delta < 0 and run.counts[change.species] < -change.delta:
            return True
    return False


@inlined
def _change_counts(run: Run, transition: TransitionRecord, kind: int) -> None:
    compact()
    for entry in range(transition.changes, transition.changes_end):
        species, delta = run.changes[entry].species, run.changes[entry].delta
        old = run.counts[species]
        count = wrapping_add(old, delta)
        if count < 0:
            shortage = _LATE_SHORTAGE if kind == COMPLETION else _SHORTAGE
            fail(run, shortage if delta < 0 else _OVERFLOW, transition.owner, float(old), species)
        run.counts[species] = count
        run.values[species] = count
