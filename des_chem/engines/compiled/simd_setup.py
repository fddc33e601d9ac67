"""Deciding whether a job suits the vector kernel, and setting that up."""

import numpy as np

from des_chem.engines.compiled import (
    lane_curves,
    lane_laws,
    lane_layout,
    lane_queues,
    lane_resuming,
    lane_triggers,
)
from des_chem.engines.compiled.batch_arrays import BatchArrays
from des_chem.engines.compiled.lane_clocks import refill_stream
from des_chem.engines.compiled.lane_tables import MOST_COLUMNS, LaneTables, has_simple_events
from des_chem.engines.compiled.lanes import next_run
from des_chem.engines.compiled.layout import SAMPLE
from des_chem.engines.compiled.sampling import Service, Streams, refuse
from des_chem.engines.compiled.spares import MOST_KEPT, borrow
from des_chem.engines.compiled.vector_kernel import run_alone, run_together
from des_chem.engines.compiled.workspace import Workspace, routines
from des_chem.engines.job import NO_LIMIT, Batch, Job
from des_chem.free_memory import shortage
from des_chem.native import interpreter
from des_chem.native.jit import Routine
from des_chem.native.memory import Memory, address, aligned
from des_chem.native.simd import LANES, WIDTH
from des_chem.network.network import Network
from des_chem.network.resolution import FAST, usual_wait

_FEWEST_IN_LOCK_STEP = LANES // 2
_FIRST_RING, _LARGEST_RING = 1 << 9, 1 << 21
_LARGEST_HEAP = 1 << 12  # Beyond this, the general kernel's wider trees are quicker.
_MOST_ACTIONS = 64  # That may be under way in a lane.
_STEPS_IN_LOCK_STEP = 4  # One takes about as long as this many of a single run.


def lanes_for(job: Job, runs: int, resumes: bool) -> int:
    """How many of these runs the vector kernel would take at once; 0 if it takes none."""
    network = job.network
    if not (runs and network.derive(has_simple_events)):
        return 0
    has_runs, has_moments = network.triggers or network.groups, resumes or job.keeps_ends
    if has_moments and (has_runs or network.populations or network.sampled_sources):
        return 0
    if runs >= _FEWEST_IN_LOCK_STEP:
        return LANES
    return 0 if has_runs or has_moments or len(network.channels) > MOST_COLUMNS else 1


def _kernel(lanes: int) -> Routine:
    return run_alone if lanes == 1 else run_together


def routines_for(network: Network, lanes: int, resumes: bool, keeps_ends: bool) -> dict[str, int]:
    """The addresses of the Routines that are needed. Only those get compiled."""
    tables, has_runs = network.derive(LaneTables), network.triggers or network.groups
    if has_runs:
        network.derive(routines)
    _kernel(lanes).load()
    laws = lane_laws.evaluate_affected if lanes == 1 else lane_laws.evaluate_across_runs
    # Only the prelude goes through this, which for mass action is mostly a product or two.
    evaluate = interpreter.evaluate_arithmetic if tables.assembler.has_plain_prelude else interpreter.evaluate
    needs = {
        "next_run": (next_run, True),
        "refill_stream": (refill_stream, True),
        "evaluate": (evaluate, tables.assembler.has_code),
        "evaluate_laws": (laws, tables.has_expressions),
        "watch_conditions": (lane_triggers.watch_conditions, tables.fields["watch_count"]),
        "begin_triggers": (lane_triggers.begin_triggers, has_runs),
        "attend_triggers": (lane_triggers.attend_triggers, network.triggers),
        "add_to_heap": (lane_queues.add_to_heap, tables.has_heaps),
        "take_from_heap": (lane_queues.take_from_heap, tables.has_heaps),
        "begin_curves": (lane_curves.begin_curves, network.groups),
        "follow_curves": (lane_curves.follow_curves, network.groups),
        "restore_lane": (lane_resuming.restore_lane, resumes),
        "save_lane": (lane_resuming.save_lane, keeps_ends),
    }
    return {field: routine.load() for field, (routine, needed) in needs.items() if needed}


def run_batch(job: Job, batch: Batch, arrays: BatchArrays, lanes: int, steps: int) -> None:
    """Do as many of the runs as this kernel can. Unless there is no limit on `steps`, it calls no Python."""
    network = job.network
    space, hand_back = borrow(network, _LaneSpace, lanes, batch.starts.moments is not None, job.keeps_ends)
    state, service = space.state, None
    if steps == NO_LIMIT:
        service = Service(
            lambda request, n: space.streams.sample(n) if request == SAMPLE else arrays.grow_waits(n)
        )
    elif lanes > 1:
        steps //= _STEPS_IN_LOCK_STEP
    state["output"], state["most_steps"] = arrays.address, steps
    state["service"] = service.address if service else refuse.load()
    for lane in space.workspaces:
        lane.take_on(arrays.address, batch.starts)
    if network.sampled_sources:
        space.streams.bind(start := batch.starts.start(network, 0), is_new_call=True)
        state["fast"] = FAST * min(usual_wait(start.bound(channel.gaps), 1.0) for channel in network.channels)
    _kernel(lanes).call(space.address)
    while (
        state["overflowed"]
        and service
        and state["ring_size"] < (_LARGEST_HEAP if space.tables.has_heaps else _LARGEST_RING)
        and not shortage(8 * space.rings.nbytes)  # The general kernel holds one run, and only what it needs.
    ):
        space.hold_rings(8 * int(state["ring_size"]))
        _kernel(lanes).call(space.address)
    if not (state["overflowed"] or (service and service.error)) and space.rings.size <= MOST_KEPT:
        hand_back()


class _LaneSpace:
    """The memory in which one thread does its lanes."""

    def __init__(self, network: Network, lanes: int, resumes: bool, keeps_ends: bool) -> None:
        self._memory, self.tables = memory, tables = Memory(), network.derive(LaneTables)
        values = memory.new(float, len(tables.assembler.registers) * LANES)
        values[:] = np.repeat(tables.assembler.registers, LANES)
        self.streams, self._memo = Streams(memory, tables.streams, LANES), interpreter.new_memo()
        self.workspaces = [
            Workspace(network, False, frozenset())
            for _ in range(lanes * bool(network.triggers or network.groups))
        ]
        for space in self.workspaces:
            space.hold_actions(_MOST_ACTIONS)
            space.triggers["turns"] = self.workspaces[0].triggers["turns"]
            space.run["service"] = refuse.load()
        per_channel, per_queue = (tables.fields[f"{kind}_count"] * LANES for kind in ("channel", "queue"))
        in_columns = (
            "coefficients firsts seconds column_factors column_remainders column_since column_due column_gaps"
        )
        sizes = {
            **dict.fromkeys(("factors", "remainders", "since"), per_channel),
            **dict.fromkeys(("next_outputs", "fastest", "times", "slots", "last_times", "last_slots"), LANES),
            **dict.fromkeys(in_columns.split(), tables.fields["columns"]),
            "next_ends": per_queue,
            "words": tables.fields["word_count"] * LANES,
        }
        curves = [
            (
                laws,
                count,
                memory.struct(float, lane_curves.CURVE_SIZE),
                memory.struct(int, LANES),
                network.tolerance,
            )
            for laws, count in tables.curves
        ]
        self._ends_of_rings, next_triggers = memory.new(int, 2 * per_queue), memory.new(float, LANES)
        operands = memory.new(int, 2 * tables.joint_length * LANES)
        next_triggers[:], operands[:] = np.inf, -1  # Those are the bits of a nan that no operation gives.
        state = memory.new(
            lane_layout.Lanes,
            **tables.fields,
            **memory.carve(sizes),
            **routines_for(network, lanes, resumes, keeps_ends),
            lanes=memory.struct(
                lane_layout.Lane,
                LANES,
                values=address(values) + 8 * np.arange(LANES),
                run=[space.address for space in self.workspaces] or 0,
            ),
            lane_count=lanes,
            fast=FAST,
            values=address(values),
            streams=self.streams.address,
            supply=self.streams.supply,
            heads=address(self._ends_of_rings),
            tails=address(self._ends_of_rings) + 8 * per_queue,
            operands=address(operands),
            memo=address(self._memo),
            next_triggers=address(next_triggers),
            curves=memory.copy(lane_layout.LaneCurve, curves),
        )
        self.state, self.address = state[0], address(state)
        self.hold_rings(_FIRST_RING)

    def hold_rings(self, size: int) -> None:
        state, stride = self.state, size + WIDTH  # With a power of two, rings would compete for cache lines.
        self.rings = aligned(float, int(state["queue_count"] * state["lane_count"]) * stride)
        self.rings[:], self._ends_of_rings[:] = np.inf, 0
        state["rings"], state["ring_size"], state["ring_stride"] = address(self.rings), size, stride
