"""Which networks the vector kernel takes, and its tables for them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain
from typing import Any

import numpy as np

from des_chem.clocks.streams import Source
from des_chem.engines.compiled import lane_layout
from des_chem.engines.compiled.lane_layout import TRIGGERS
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.network_tables import assembler_for, is_fixed
from des_chem.engines.compiled.sampling import StreamTable
from des_chem.expressions.tree import Expr, apply, number, values_read
from des_chem.native.bytecode import Program
from des_chem.native.memory import Memory
from des_chem.native.simd import LANES, WIDTH
from des_chem.native.structs import Int32, layout
from des_chem.network.groups import placements
from des_chem.network.network import (
    Effects,
    Factor,
    MassAction,
    Network,
    Population,
    Transition,
    Wait,
    values_behind,
)

# A step costs in proportion to the channels, and to the terms of their laws. Past these numbers the general
# kernel is faster: for one run, and for many.
MOST_COLUMNS = 64
_MOST_CHANNELS, _TERMS_PER_CHANNEL, _MOST_CURVES = 128, 8, 8
_MOST_BIRTHS = 64  # Of molecules with lifetimes, in one event.


def has_simple_events(network: Network) -> bool:
    """Whether each event of a reaction only adds to counts, and perhaps begins waits that read none."""
    if len(network.channels) > _MOST_CHANNELS or network.integrands or network.immediates or network.flows:
        return False
    changed, laws = _changed_by_reactions(network), [law for _, law in network.derive(placements).values()]
    terms = sum(law.size for law in laws if isinstance(law, Expr))
    return (
        0 < len(laws) <= _MOST_CHANNELS - terms / _TERMS_PER_CHANNEL
        and not any(channel.restarts for channel in network.channels)
        and not any(transition.assignment or transition.outcomes for transition in network.transitions)
        and not any(stage.transition.skips or stage.in_flight for stage in network.delays)
        and all(_only_expire(network, population) for population in network.populations)
        and all(isinstance(wait, Source) or is_fixed(network, wait) for wait, _, _ in _queues(network))
        and len(network.groups) <= _MOST_CURVES
        and all(
            group.follows_time
            and not group.volatile
            and network.assigned.isdisjoint(values_behind(group.speed))
            for group in network.groups
        )
        and all(
            isinstance(trigger.delay, Expr | None)
            and not (trigger.timed and changed & values_read(trigger.condition))
            for trigger in network.triggers
        )
    )


def _only_expire(network: Network, population: Population) -> bool:
    """Whether its molecules have one lifetime and no other end, so that they need not be told apart."""
    if len(population.lifetimes) != 1 or population.hazards or population.ages is not None:
        return False
    births = [_births(network, population, transition) for transition in network.transitions]
    return population.species not in network.assigned and 0 <= min(births) <= max(births) <= _MOST_BIRTHS


def _births(network: Network, population: Population, transition: Transition) -> int:
    is_own = transition == network.channels[population.channels[0]].transition
    return dict(transition.change).get(population.species, 0) + is_own


def _queues(network: Network) -> list[tuple[Wait, int, Transition]]:
    """The wait of each, the species whose lifetime that is, and what happens at its end."""
    return [(stage.wait, NONE, stage.transition) for stage in network.delays] + [
        (wait, population.species, network.channels[k].transition)
        for population in network.populations
        for k, wait in population.lifetimes
    ]


def _changed_by_reactions(network: Network) -> set[int]:
    return {species for transition in network.transitions for species, _ in transition.change}


def _as_expression(network: Network, law: Factor) -> Expr | None:
    """None for mass action that cannot turn negative."""
    if isinstance(law, Expr):
        return law
    assert isinstance(law, MassAction)
    if law.offset == 0 or (law.offset == 1 and law.first == law.second not in network.fractional):
        return None
    first, second = (number(1) if x == network.one else Expr("value", value=x) for x in law[1:3])
    return apply("mul", law.coefficient, first, apply("add", second, number(-law.offset)))


def _readers(reads: Sequence[set[int]], effects: Effects) -> list[int]:
    return [place for place, read in enumerate(reads) if not read.isdisjoint(dict(effects))]


def _lists(memory: Memory, lists: Sequence[Iterable[int]]) -> int:
    """One array: where each list begins in it, where the last ends, and then their entries."""
    entries = [list(each) for each in lists]
    return memory.copy(Int32, [*accumulate(map(len, entries), initial=len(entries) + 1), *chain(*entries)])


class LaneTables:
    """The fields of `Lanes` that depend on the network alone.

    Attributes:
        curves: The address and the number of the laws of each group.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.memory, self.assembler = network, Memory(), assembler_for(network)
        memory, assembler, queues = self.memory, self.assembler, _queues(network)
        channels = [channel for channel in network.channels if channel.propensity]
        queues_slot = TRIGGERS + 1 + len(network.groups)
        self._channels_slot = queues_slot + len(queues)
        transitions = [end for _, _, end in queues] + [channel.transition for channel in channels]
        self._changes = [()] * queues_slot + [transition.change for transition in transitions]
        width = max(map(len, self._changes))
        # Padding adds 0 to spare rows, one apiece so that no addition waits for another.
        padding = [(assembler.spare(), 0) for _ in range(width)]
        padded = [pair for change in self._changes for pair in (*change, *padding[len(change) :])]
        sources, waits = [channel.gaps for channel in channels], []
        for wait, species, _ in queues:
            row = NONE if species == NONE else species * LANES
            if isinstance(wait, Source):
                waits.append((len(sources) * LANES, 0, row))
                sources.append(wait)
            else:
                waits.append((NONE, assembler.register(wait) * LANES, row))
        self.streams, self.has_heaps = StreamTable(sources), len(sources) > len(channels)
        reads = [values_read(trigger.condition) for trigger in network.triggers]
        self.fields: dict[str, Any] = {
            "species_count": len(network.species),
            "value_count": network.one + 2,
            "queue_count": len(queues),
            "channel_count": len(channels),
            "curve_count": len(network.groups),
            "stream_count": len(sources),
            "first_counters": memory.copy(int, [source.first_counter for source in sources]),
            "queues_slot": queues_slot,
            "channels_slot": self._channels_slot,
            "changes": memory.copy(lane_layout.LaneChange, [(delta, row * LANES) for row, delta in padded]),
            "change_count": width,
            "begins": _lists(memory, [*[()] * queues_slot, *map(self._waits_begun, transitions)]),
            "waits": memory.copy(lane_layout.LaneWait, waits),
            "set_off": _lists(memory, [_readers(reads, t.assignment.targets) for t in network.triggers]),
        }
        self._add_laws()
        self._add_codes()

    def _waits_begun(self, transition: Transition) -> Iterator[int]:
        if transition.begins is not None:
            yield transition.begins
        for queue, population in enumerate(self.network.populations, len(self.network.delays)):
            yield from [queue] * _births(self.network, population, transition)

    def _add_codes(self) -> None:
        species = sorted(_changed_by_reactions(self.network))
        deltas = np.zeros((len(self._changes), len(species) + -len(species) % 8), int)
        for slot, change in enumerate(map(dict, self._changes)):
            deltas[slot, : len(species)] = [change.get(x, 0) for x in species]
        self.fields |= {
            "codes": self.memory.copy(int, deltas.astype(np.int8).ravel().view("<i8")),
            "first_coded": self._channels_slot if abs(deltas).max(initial=0) < 128 else len(self._changes),
            "coded_rows": self.memory.copy(Int32, [x * LANES for x in species]),
            "coded_count": len(species),
            "word_count": deltas.shape[1] // 8,
        }

    def _add_laws(self) -> None:
        network, memory, assembler = self.network, self.memory, self.assembler
        placed, changed = dict(enumerate(network.derive(placements).values())), _changed_by_reactions(network)
        written = {k: e for k, (_, law) in placed.items() if (e := _as_expression(network, law)) is not None}
        watched = {
            n: t.condition for n, t in enumerate(network.triggers) if changed & values_read(t.condition)
        }
        results = assembler.joint_program([*written.values(), *watched.values()])
        self.joint_length, self.has_expressions = assembler.latest_length, bool(results)
        laws, computed = {}, dict(zip(written, results, strict=False))
        for k, (_, law) in placed.items():
            if isinstance(law, MassAction) and k not in written:
                offset, rows = law.offset, (assembler.register(law.coefficient), law.first, law.second)
            else:
                offset, rows = 0.0, (computed[k], network.one, network.one)
            laws[k] = offset, *(row * LANES for row in (*rows, k)), self._channels_slot + k
        constants = list({law[1] for k, law in laws.items() if k not in written})
        plain = [laws[k] for k, (group, _) in placed.items() if group is None]
        members = [[laws[k] for k in placed if placed[k][0] == group] for group in range(len(network.groups))]
        self.curves = [(memory.copy(lane_layout.Law, each), len(each)) for each in members]
        programs = [(assembler.law(law), laws[k][1], k) for k, law in written.items()]
        reads = list(map(values_read, written.values()))
        affected = [_readers(reads, change) for change in self._changes]
        watches = [
            (n, result * LANES, assembler.spare() * LANES)
            for n, result in zip(watched, results[len(written) :], strict=True)
        ]
        first_program, everything = assembler.write(memory, LANES), range(len(programs))
        records = [(first_program + layout(Program).itemsize * n, *rest) for n, *rest in programs]
        self.fields |= {
            "laws": memory.copy(lane_layout.Law, [*plain, *chain(*members)]),
            "constants": memory.copy(Int32, constants),
            "constant_count": len(constants),
            "plain_count": len(plain),
            "programs": first_program,
            "law_programs": memory.copy(
                lane_layout.LawProgram, [records[n] for n in chain(everything, *affected, everything)]
            ),
            "law_program_count": len(programs),
            "first_affected": memory.copy(
                Int32, [*accumulate(map(len, [everything, *affected, everything]))]
            ),
            "watches": memory.copy(lane_layout.Watch, watches),
            "watch_count": len(watches),
            **self._columns([law[2:4] for law in laws.values()]),
        }

    def _columns(self, operands: list[Any]) -> dict[str, int]:
        columns = len(operands) + -len(operands) % WIDTH
        steps = np.zeros((2, len(self._changes) + 1, columns))
        for slot, change in enumerate(map(dict, self._changes)):
            steps[:, slot, : len(operands)] = np.transpose(
                [[change.get(row // LANES, 0) for row in pair] for pair in operands]
            )
        return {
            "columns": columns,
            "column_numbers": self.memory.copy(int, range(columns)),
            "first_steps": self.memory.copy(float, steps[0].ravel()),
            "second_steps": self.memory.copy(float, steps[1].ravel()),
        }
