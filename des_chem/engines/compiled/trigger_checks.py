"""Watching conditions, and carrying out what they set off. It mirrors `events/triggers.py`."""

import math

import numpy as np

from des_chem.engines.compiled.assigning import assign_values, compute_values
from des_chem.engines.compiled.basics import ask, compute, draw, fail, wait_for
from des_chem.engines.compiled.layout import GROW_ACTIONS, NONE, Run, TriggerRecord
from des_chem.engines.compiled.queue import place
from des_chem.engines.compiled.recording import admit
from des_chem.native.interpreter import bits_of, scattered
from des_chem.native.intrinsics import call
from des_chem.native.jit import Routine, kernel
from des_chem.network.faults import Fault

_PRIORITY, _UNRESOLVED = int(Fault.PRIORITY), int(Fault.UNRESOLVED)
# The columns of a row of Run.actions.
TIME, TRIGGER, _RANK, BEGUN, VALUES = range(5)


@Routine
def check_trigger(run: Run, number: int) -> float:
    """Look at a condition now, and note on the calendar when to look again."""
    trigger = run.triggers[number]
    held, trigger.holds = trigger.holds, compute(run, trigger.condition) != 0
    if trigger.holds and not held:
        if run.action_count < run.action_capacity or ask(run, GROW_ACTIONS, 0):
            row = run.action_count * run.action_width
            run.actions[row + TIME] = (
                run.now + wait_for(run, trigger.delay[0]) if trigger.delayed else run.now
            )
            run.actions[row + TRIGGER], run.actions[row + BEGUN] = number, run.now
            run.action_count += 1
            if trigger.early_values:
                compute_values(run, trigger.assignment, run.actions, row + VALUES)
            _drop(run, NONE, NONE)
    elif held and not trigger.holds and not trigger.persistent:
        _drop(run, NONE, number)
    if trigger.timed:
        turn = _next_turn(run, trigger)
        if trigger.holds != held:
            trigger.settled = run.now + trigger.settling * run.now
        if np.isnan(turn):
            fail(run, _UNRESOLVED, run.channel_count + number, 0.0, 0)
        else:
            place(run.calendar, number, max(turn, trigger.settled))
    return 0.0


@kernel
def _next_turn(run: Run, trigger: TriggerRecord) -> float:
    """Finding a turn to the last bit can take a millisecond, and most runs ask for the same ones.

    So `trigger.turns` has rows of an answer, the time at which it was found, and the values that it read.
    """
    formula, turns = trigger.formula, trigger.turns
    row = scattered(bits_of(run.now), trigger.turn_bits) * (2 + formula.source_count)
    is_known = turns[row] > 0 and turns[row + 1] == run.now
    for entry in range(formula.source_count):
        is_known &= bits_of(turns[row + 2 + entry]) == bits_of(run.values[formula.sources[entry]])
        turns[row + 2 + entry] = run.values[formula.sources[entry]]
    if is_known:
        formula.turn, formula.crawl = turns[row] if turns[row] < math.inf else formula.turn, 0
        return turns[row]
    turn = call(run.next_turn, (formula, run.now))
    turns[row], turns[row + 1] = 0.0 if formula.crawl else turn, run.now
    return turn


@Routine
def act(run: Run) -> float:
    """Carry out the foremost action that is due, and return the number of its trigger."""
    row = _foremost(run)
    number = int(run.actions[row + TRIGGER])
    trigger, owner = run.triggers[number], run.channel_count + number
    admit(run, owner)
    if not trigger.early_values:
        compute_values(run, trigger.assignment, run.actions, row + VALUES)
    assign_values(run, trigger.assignment, run.actions, row + VALUES)
    _drop(run, row, NONE)
    return float(number)


@kernel
def _drop(run: Run, done: int, cancelled: int) -> None:
    """Remove the row `done` and the actions of the trigger `cancelled`, and schedule the earliest left."""
    width, kept, first = run.action_width, 0, math.inf
    for row in range(0, run.action_count * width, width):
        if row != done and run.actions[row + TRIGGER] != cancelled and run.actions[row + TIME] < math.inf:
            first = min(first, run.actions[row + TIME])
            for column in range(width):
                run.actions[kept * width + column] = run.actions[row + column]
            kept += 1
    run.action_count = kept
    place(run.calendar, run.actions_slot, first)


@kernel
def _foremost(run: Run) -> int:
    actions, width = run.actions, run.action_width
    best, tied = NONE, False
    for row in range(0, run.action_count * width, width):
        if actions[row + TIME] <= run.now:
            number = int(actions[row + TRIGGER])
            trigger = run.triggers[number]
            trigger.drawn = 0
            rank = actions[row + _RANK] = (
                -math.inf if trigger.priority == NONE else compute(run, trigger.priority)
            )
            if np.isnan(rank):
                fail(run, _PRIORITY, run.channel_count + number, rank, 0)
            if best == NONE or rank > actions[best + _RANK]:
                best, tied = row, False
            elif rank == actions[best + _RANK]:
                best, tied = row if number < actions[best + TRIGGER] else best, True
    top, least = actions[best + _RANK], math.inf
    if tied and top > -math.inf:
        for row in range(0, run.action_count * width, width):
            trigger = run.triggers[int(actions[row + TRIGGER])]
            if actions[row + TIME] <= run.now and actions[row + _RANK] == top and not trigger.drawn:
                trigger.drawn, lot = 1, draw(run, trigger.ties)
                if lot < least:
                    best, least = row, lot
    return best
