"""Deciding whether a job suits the vector kernel, and setting that up."""

from typing import Any

import numpy as np

from des_chem.engines.compiled import lanes
from des_chem.engines.compiled.lanes import LANES
from des_chem.engines.compiled.network_tables import is_fixed
from des_chem.engines.compiled.sampling import Service, Streams, StreamTable
from des_chem.engines.compiled.transition_tables import or_none
from des_chem.engines.compiled.vector_kernel import MOST_CHANNELS, run_lanes
from des_chem.engines.job import Job
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.native.memory import Memory, address
from des_chem.native.simd import WIDTH
from des_chem.native.structs import Int32
from des_chem.network.network import MassAction, Network
from des_chem.network.resolution import FAST, usual_wait

_FEWEST_IN_LOCK_STEP = LANES // 2
_FIRST_RING, _LARGEST_RING = 1 << 9, 1 << 21


def suits(job: Job) -> bool:
    if job.starts or job.keeps_ends or job.start.moment or job.start.values[-1]:
        return False
    if job.parameters or not job.network.derive(_has_simple_laws):
        return False
    if any(0 < delay * FAST < job.times[-1] for delay in _delays(job)):
        return False
    return max(job.start.counts, default=0) < lanes.LARGEST_COUNT and all(
        0 <= coefficient < 1e250 for coefficient in _coefficients(job)
    )


def lanes_for(runs: int) -> int:
    return LANES if runs >= _FEWEST_IN_LOCK_STEP else 1


def run_batch(job: Job, output: int, runs: int) -> None:
    """Do as many of the output's runs as this kernel can."""
    ring_size = _FIRST_RING
    while _attempt(job, output, lanes_for(runs), ring_size) and ring_size < _LARGEST_RING:
        ring_size *= 8


def _has_simple_laws(network: Network) -> bool:
    return (
        0 < len(network.channels) <= MOST_CHANNELS
        and not (network.groups or network.triggers or network.integrands)
        and not any(transition.assignment or transition.outcomes for transition in network.transitions)
        and all(is_fixed(network, s.wait) and not (s.transition.skips or s.in_flight) for s in network.delays)
        and all(
            channel.propensity
            and isinstance(law := channel.propensity.of_state, MassAction)
            and (law.offset == 0 or (law.offset == 1 and law.first == law.second))
            and not channel.restarts
            for channel in network.channels
        )
    )


def _products(network: Network) -> list[MassAction]:
    return [
        law for c in network.channels if c.propensity and isinstance(law := c.propensity.of_state, MassAction)
    ]


def _coefficients(job: Job) -> list[float]:
    """Adding 0 turns -0, which would put a firing at -inf, into 0."""
    return [evaluator(law.coefficient)(job.start.values) + 0.0 for law in _products(job.network)]


def _delays(job: Job) -> list[float]:
    return [evaluator(s.wait)(job.start.values) for s in job.network.delays if isinstance(s.wait, Expr)]


class _Tables:
    """The fields of `Lanes` that depend on the network alone."""

    def __init__(self, network: Network) -> None:
        self.memory = memory = Memory()
        species, laws = len(network.species), _products(network)
        transitions = [*network.transitions[len(laws) :], *network.transitions[: len(laws)]]
        changes = [transition.change for transition in transitions]
        width = max(map(len, changes))
        # The row after the species holds 1. Padding adds 0 to the rows after that, one apiece so
        # that no addition waits for another.
        padded = [[*change, *((species + 1 + n, 0) for n in range(len(change), width))] for change in changes]
        self.rows = species + 1 + width
        operands = [(min(law.first, species), min(law.second, species)) for law in laws]
        self.laws = [
            (law.offset, first * LANES, second * LANES, len(network.delays) + k)
            for k, (law, (first, second)) in enumerate(zip(laws, operands, strict=True))
        ]
        self.columns = len(laws) + -len(laws) % WIDTH
        steps = np.zeros((2, len(changes) + 1, self.columns))
        for slot, change in enumerate(map(dict, changes)):
            steps[:, slot, : len(laws)] = np.transpose(
                [[change.get(row, 0) for row in pair] for pair in operands]
            )
        self.sources = [channel.gaps for channel in network.channels]
        self.streams = StreamTable(self.sources)
        self.fields: dict[str, Any] = {
            "species_count": species,
            "stage_count": len(network.delays),
            "channel_count": len(laws),
            "changes": memory.copy(
                lanes.LaneChange, [(delta, row * LANES) for change in padded for row, delta in change]
            ),
            "change_count": width,
            "begins": memory.copy(Int32, [or_none(transition.begins) for transition in transitions]),
            "columns": self.columns,
            "column_numbers": memory.copy(int, range(self.columns)),
            "first_steps": memory.copy(float, steps[0].ravel()),
            "second_steps": memory.copy(float, steps[1].ravel()),
        }


def _attempt(job: Job, output: int, lane_count: int, ring_size: int) -> bool:
    """Returns whether it gave up because more completions were in flight than a ring holds."""
    network, values, memory = job.network, job.start.values, Memory()
    tables, coefficients = network.derive(_Tables), _coefficients(job)
    laws = [(coefficient, *law) for coefficient, law in zip(coefficients, tables.laws, strict=True)]
    streams = Streams(memory, tables.streams, LANES, job)
    service = Service(lambda request, index: streams.sample(index))
    ring_stride = ring_size + WIDTH  # With a power of two, rings would compete for cache lines.
    rings = memory.new(float, len(network.delays) * lane_count * ring_stride)
    rings[:] = np.inf
    per_channel, per_stage = len(laws) * LANES, len(network.delays) * LANES
    sizes = {
        "values": tables.rows * LANES,
        **dict.fromkeys(("factors", "remainders", "since"), per_channel),
        **dict.fromkeys(("heads", "tails", "next_completions"), per_stage),
        **dict.fromkeys(("times", "slots"), LANES),
        **dict.fromkeys(
            (
                "firsts",
                "seconds",
                "column_factors",
                "column_remainders",
                "column_since",
                "column_due",
                "column_gaps",
            ),
            tables.columns,
        ),
    }
    state = memory.new(
        lanes.Lanes,
        **tables.fields,
        **memory.carve(sizes),
        output=output,
        fast=FAST * min(usual_wait(job.start.bound(source), 1.0) for source in tables.sources),
        lanes=memory.struct(lanes.Lane, LANES),
        lane_count=lane_count,
        initial=memory.copy(float, [*values[: len(network.species)], 1.0]),
        laws=memory.copy(lanes.Law, laws),
        coefficients=memory.copy(float, coefficients + [0.0] * (tables.columns - len(laws))),
        streams=streams.address,
        supply=streams.supply,
        service=service.address,
        delays=memory.copy(float, _delays(job)),
        rings=address(rings),
        ring_size=ring_size,
        ring_stride=ring_stride,
    )
    run_lanes.call(address(state))
    return bool(state[0]["overflowed"])
