"""The laws of lanes that are expressions. The result of each is the coefficient of its `Law`."""

import math

from des_chem.engines.compiled.lane_layout import Lanes
from des_chem.native.interpreter import recall_or_execute
from des_chem.native.intrinsics import compact
from des_chem.native.jit import Routine
from des_chem.native.pack_interpreter import execute_in_packs
from des_chem.native.simd import LANES, WIDTH, bits, load, splat, where

JOINT_PROGRAM = 1


@Routine
def evaluate_across_runs(state: Lanes) -> float:
    """All laws and watched conditions of all lanes, in one program."""
    compact()
    execute_in_packs(state.programs[JOINT_PROGRAM], state.values, state.operands, state.memo)
    for lane in range(0, LANES, WIDTH):
        least = total = splat(0.0)
        for entry in range(state.law_program_count):
            value = load(state.values, state.law_programs[entry].coefficient + lane)
            least, total = where(value < least, value, least), total + value
        state.faulty |= bits((least < 0.0) | ~(total < math.inf)) << lane
    return 0.0


@Routine
def evaluate_affected(state: Lanes) -> float:
    """For lane 0 alone: the laws that its last event has changed."""
    compact()
    is_new = state.lanes[0].first_step == state.step
    slot = state.channels_slot + state.channel_count if is_new else state.slots[0]
    for entry in range(state.first_affected[slot], state.first_affected[slot + 1]):
        law = state.law_programs[entry]
        value = recall_or_execute(law.program, state.values, state.memo)
        if not 0 <= value < math.inf:
            state.faulty, value = 1, 0.0
        state.values[law.coefficient] = state.coefficients[law.channel] = value
    return 0.0
