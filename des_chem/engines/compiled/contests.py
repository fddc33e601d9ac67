"""Choosing among immediate reactions, in log time. It mirrors `events/immediates.py`."""

import math

import numpy as np

from des_chem.engines.compiled.basics import compute, draw, fail
from des_chem.engines.compiled.layout import Contest, Run
from des_chem.engines.compiled.queue import place
from des_chem.engines.compiled.transitions import weight_of
from des_chem.native.jit import Routine, inlined
from des_chem.network.faults import Fault

_PRIORITY = int(Fault.PRIORITY)


@inlined
def _weight_at(contest: Contest, priority: float) -> float:
    return contest.weight if contest.priority == priority else 0.0


@Routine
def update_immediate(run: Run, number: int) -> float:
    reaction, node = run.immediates[number], run.first_leaf + number
    weight = weight_of(run, reaction.weight, reaction.channel)
    priority = compute(run, reaction.priority) if weight else -math.inf
    if np.isnan(priority):
        fail(run, _PRIORITY, reaction.channel, priority, 0)
    run.contests[node].priority, run.contests[node].weight = priority, weight
    while node > 1:
        node >>= 1
        left, right = run.contests[2 * node], run.contests[2 * node + 1]
        top = max(left.priority, right.priority)
        run.contests[node].priority, run.contests[node].weight = (
            top,
            _weight_at(left, top) + _weight_at(right, top),
        )
    place(run.calendar, run.immediates_slot, run.now if run.contests[1].weight > 0 else math.inf)
    return 0.0


@Routine
def choose_immediate(run: Run) -> float:
    """The channel of one that has the highest priority, in proportion to weight."""
    top, node = run.contests[1].priority, 1
    threshold = math.exp(-draw(run, run.immediate_stream)) * run.contests[1].weight
    while node < run.first_leaf:
        node *= 2
        left = _weight_at(run.contests[node], top)
        if left == 0 or (threshold > left and _weight_at(run.contests[node + 1], top) > 0):
            threshold, node = threshold - left, node + 1
    return float(run.immediates[node - run.first_leaf].channel)
