"""The assignments of triggers and reactions, and their draws. It mirrors `State.new_values`."""

from typing import Any

import numpy as np
from numba.extending import overload

from des_chem.clocks import draws
from des_chem.engines.compiled.basics import compute, draw, fail
from des_chem.engines.compiled.layout import AssignmentRecord, Run
from des_chem.model.arguments import nearest_amount, nearest_count
from des_chem.native.intrinsics import call
from des_chem.native.jit import OPTIONS, Routine, kernel, share
from des_chem.native.structs import Array
from des_chem.network.faults import Fault

_ASSIGNMENT, _DRAW = int(Fault.ASSIGNMENT), int(Fault.DRAW)

share(nearest_count, nearest_amount, draws.impossible_argument, draws.draw_from, draws.uniform)
share(draws.normal, draws.gamma, draws.trials_to_success, draws.binomial, draws.poisson, inline=False)


@overload(draws.next_gap, jit_options=OPTIONS)
def _next_gap(gaps: Any) -> Any:
    def from_run(gaps: Any) -> float:
        return draw(gaps, gaps.drawing)

    return from_run


@Routine
def make_draws(run: Run, assignment: AssignmentRecord) -> float:
    run.drawing = assignment.stream
    for entry in range(assignment.draw_count):
        step = assignment.draws[entry]
        value, second = compute(run, step.first), compute(run, step.second)
        if step.law and compute(run, step.needed) != 0:
            bad = draws.impossible_argument(step.law, value, second)
            if bad:
                fail(run, _DRAW, assignment.owner, value if bad == 1 else second, 4 * step.law + bad)
                return 0.0
            value = draws.draw_from(run, step.law, value, second)
        run.values[step.slot] = value
    return 0.0


@kernel
def compute_values(run: Run, assignment: AssignmentRecord, new: Array[float], at: int) -> None:
    if assignment.draw_count:
        call(run.make_draws, (run, assignment))
    for entry in range(assignment.target_count):
        new[at + entry] = compute(run, assignment.targets[entry].program)


@kernel
def assign_values(run: Run, assignment: AssignmentRecord, new: Array[float], at: int) -> None:
    for entry in range(assignment.target_count):
        index, value = assignment.targets[entry].index, new[at + entry]
        amount = nearest_amount(value, assignment.targets[entry].fractional != 0)
        if amount < 0 if index < run.species_count else np.isnan(value):
            fail(run, _ASSIGNMENT, assignment.owner, value, index)
        elif index < run.species_count:
            run.counts[index], run.values[index] = int(amount), amount
        else:
            run.values[index] = value
    if assignment.sets_parameters:
        compute(run, 0)
