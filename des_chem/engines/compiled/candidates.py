"""Hazards that follow the age of each molecule. It mirrors `events/hazards.py`."""

from des_chem.engines.compiled.basics import draw, fail, note_brief
from des_chem.engines.compiled.layout import NONE, RUNNING, Run
from des_chem.engines.compiled.pending_queues import remove
from des_chem.engines.compiled.queue import earliest, place, slot_of
from des_chem.native.intrinsics import call
from des_chem.native.jit import Routine, kernel
from des_chem.native.switches import after
from des_chem.native.thinning import ACCEPTED, INVALID, UNBOUNDED
from des_chem.network.faults import Fault

_HAZARD, _UNRESOLVED = int(Fault.HAZARD), int(Fault.UNRESOLVED)
# The columns of a `Candidate`.
_TIME, _SOUGHT_FROM, _AGE, _BOUND = range(4)


@Routine
def watch_ages(run: Run, number: int) -> float:
    return _watch(run, number)


@Routine
def try_candidate(run: Run, number: int) -> float:
    """Returns the channel if it fires, or NONE."""
    hazard = run.hazards[number]
    pending, molecule = run.queues[hazard.population], slot_of(hazard.queue, run.now)
    birth, at = pending.rows[molecule * pending.width], molecule * pending.width + hazard.column
    age, bound = pending.rows[at + _AGE], pending.rows[at + _BOUND]
    verdict = call(run.judge, (hazard.thinning, birth, age, bound, draw(run, hazard.channel), pending.count))
    if verdict in (float(INVALID), float(UNBOUNDED)):
        fail(run, _HAZARD if verdict == INVALID else _UNRESOLVED, hazard.channel, hazard.thinning.hazard, 0)
    if verdict == ACCEPTED and hazard.consumes:
        remove(run, hazard.population, molecule)
    else:
        _find(run, number, molecule, after(age))
    return float(hazard.channel) if verdict == ACCEPTED else _watch(run, hazard.population)


@kernel
def _watch(run: Run, number: int) -> float:
    """Find candidates for the new molecules of a population, or for all."""
    pending = run.queues[number]
    for each in range(pending.first_hazard, pending.first_hazard + pending.hazard_count):
        hazard = run.hazards[each]
        for molecule in range(
            0 if call(run.has_left_box, (hazard.thinning,)) else pending.watched, pending.count
        ):
            row = molecule * pending.width
            reached = pending.rows[row + hazard.column + _SOUGHT_FROM] if molecule < pending.watched else 0.0
            if run.status == RUNNING:
                _find(run, each, molecule, max(run.now - pending.rows[row], reached))
        place(run.calendar, run.hazards_slot + each, earliest(hazard.queue))
    pending.watched = pending.count
    return float(NONE)


@kernel
def _find(run: Run, number: int, molecule: int, age: float) -> None:
    hazard = run.hazards[number]
    pending, thinning = run.queues[hazard.population], hazard.thinning
    rows, row = pending.rows, molecule * pending.width
    time = max(run.now, call(run.find_candidate, (thinning, rows[row], age, draw(run, hazard.channel))))
    at = row + hazard.column
    rows[at + _TIME], rows[at + _SOUGHT_FROM] = time, age
    rows[at + _AGE], rows[at + _BOUND] = thinning.age, thinning.bound
    place(hazard.queue, molecule, time)
    if thinning.is_brief:
        note_brief(run, run.hazards_slot + number, time, hazard.channel)
