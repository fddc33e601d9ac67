"""Deciding whether a job suits the lock-step kernel, and setting that up."""

import numpy as np

from des_chem.clocks.philox import GAPS_PER_BLOCK
from des_chem.engines.compiled import vector
from des_chem.engines.compiled.tables import is_fixed
from des_chem.engines.compiled.vector import LANES
from des_chem.engines.job import Job
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.native.memory import Memory, address
from des_chem.native.structs import Int32
from des_chem.network.network import Network, Product

# A step costs in proportion to the channels and the lanes; past these, the general kernel is faster.
_MOST_CHANNELS = 64
_FEWEST_RUNS = LANES // 2
_FIRST_RING, _LARGEST_RING = 1 << 10, 1 << 16


def suits(job: Job, runs: int) -> bool:
    if runs < _FEWEST_RUNS or job.parameters or not job.network.derive(_has_simple_laws):
        return False
    return max(job.start.counts, default=0) < vector.LARGEST_COUNT and all(
        0 <= coefficient < 1e250 for coefficient, *_ in _laws(job)
    )


def _has_simple_laws(network: Network) -> bool:
    return (
        0 < len(network.channels) <= _MOST_CHANNELS
        and not (network.bases or network.rules)
        and all(is_fixed(network, s.wait) and not (s.skips or s.in_flight) for s in network.stages)
        and all(
            isinstance(law := channel.factor, Product)
            and (law.offset == 0 or (law.offset == 1 and law.first == law.second))
            and channel.gaps.clock is None
            and not channel.restarts
            for channel in network.channels
        )
    )


def _laws(job: Job) -> list[tuple[float, float, int, int]]:
    ones = len(job.network.species)  # The row after the species holds 1.
    return [
        (
            evaluator(law.coefficient)(job.start.values),
            law.offset,
            min(law.first, ones) * LANES,
            min(law.second, ones) * LANES,
        )
        for channel in job.network.channels
        if isinstance(law := channel.factor, Product)
    ]


def run_batch(job: Job, output: int) -> None:
    """Do as many of the output's runs as this kernel can."""
    ring_size = _FIRST_RING
    while _attempt(job, output, ring_size) and ring_size < _LARGEST_RING:
        ring_size *= 8


def _attempt(job: Job, output: int, ring_size: int) -> bool:
    """Returns whether it gave up because more completions were in flight than a ring holds."""
    network, memory = job.network, Memory()
    species, stages, channels = len(network.species), len(network.stages), len(network.channels)
    changes = [stage.change for stage in network.stages] + [channel.change for channel in network.channels]
    width = max(map(len, changes))
    # Padding adds 0 to spare rows, one apiece so that no addition waits for another.
    padded = [[*change, *((species + 1 + n, 0) for n in range(len(change), width))] for change in changes]
    ring_stride = ring_size + 8  # Not a power of two, or the rings would compete for the same cache lines.
    rings = memory.new(float, stages * LANES * ring_stride)
    rings[:] = np.inf
    per_channel = {
        name: memory.struct(float, channels * LANES) for name in ("factors", "remainders", "since")
    }
    state = memory.new(
        vector.Lanes,
        output=output,
        lanes=memory.struct(vector.Lane, LANES),
        lane_count=LANES,
        species_count=species,
        stage_count=stages,
        channel_count=channels,
        initial=memory.copy(float, [*job.start.values[:species], 1.0]),
        laws=memory.copy(vector.Law, _laws(job)),
        changes=memory.copy(
            vector.Change, [(delta, row * LANES) for change in padded for row, delta in change]
        ),
        change_count=width,
        begins=memory.copy(
            Int32, [s.following for s in network.stages] + [c.stage for c in network.channels]
        ),
        values=memory.struct(float, (species + 1 + width) * LANES),
        **per_channel,
        gaps=memory.struct(float, channels * LANES * GAPS_PER_BLOCK),
        drawn=memory.struct(int, channels * LANES),
        delays=memory.copy(
            float, [evaluator(s.wait)(job.start.values) for s in network.stages if isinstance(s.wait, Expr)]
        ),
        rings=address(rings),
        ring_size=ring_size,
        ring_stride=ring_stride,
        heads=memory.struct(int, stages * LANES),
        tails=memory.struct(int, stages * LANES),
        next_completions=memory.struct(float, stages * LANES),
        times=memory.struct(float, LANES),
        slots=memory.struct(int, LANES),
    )
    vector.run_lanes.call(address(state))
    return bool(state[0]["overflowed"])
