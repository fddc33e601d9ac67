"""A network as tables that never change, which all its runs and threads share."""

from collections.abc import Iterable
from itertools import chain, filterfalse

import numpy as np

from des_chem.clocks.streams import Source
from des_chem.engines.compiled import layout
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.sampling import stream_table
from des_chem.engines.compiled.slots import Slots
from des_chem.expressions.tree import ONE, TIME, Expr, reads_time, values_read
from des_chem.native.bytecode import Assembler
from des_chem.native.memory import Memory, aligned
from des_chem.native.structs import Int32
from des_chem.network.dependents import dependents
from des_chem.network.groups import placements
from des_chem.network.network import (
    Change,
    Delay,
    Dependents,
    MassAction,
    Network,
    ResolvedTrigger,
    Transition,
    Wait,
)
from des_chem.network.resolution import FAST, usual_wait

# A transition lists the dependents of the values that it changes. A value with many keeps a list of its
# own instead, so that the tables of a large network stay near this size.
_MOST_DEPENDENTS, _TABLE_SIZE = 24, 250_000


class Tables:
    """The fields of a Run that are the same for all, and templates for those that are not."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.memory = Memory()
        self.sources = [channel.gaps for channel in network.channels]
        species = len(network.species)
        leaves = [*(Expr("value", value=index) for index in range(network.one)), ONE, TIME]
        self.assembler = Assembler(
            leaves, lambda leaf: leaf == ONE or (leaf != TIME and leaf.value >= species)
        )
        self.clocks = self._clocks()
        self.slots = slots = Slots.of(network)
        self.queues = [self._stage(slots.stages + n, stage) for n, stage in enumerate(network.delays)]
        self.queues += [
            {
                **self._waits(slots.populations + n, population.lifetimes),
                "species": population.species,
                "removal_stream": self._stream(population.removals),
                "aged": population.ages is not None,
            }
            for n, population in enumerate(network.populations)
        ]
        self.triggers = [
            self._trigger(len(network.channels) + n, trigger) for n, trigger in enumerate(network.triggers)
        ]
        self.streams = stream_table(self.sources)
        fast_from = [FAST * usual_wait(channel.gaps, 1.0) for channel in network.channels]
        self.fields = {
            "fast": min(fast_from, default=FAST),
            "fast_from": self.memory.copy(float, fast_from),
            **_TransitionTables(network).write(self.memory),
            "programs": self.assembler.write(self.memory),
            "first_counters": self.memory.copy(int, [source.first_counter for source in self.sources]),
        }

    def _clocks(self) -> np.ndarray:
        assembler, channels, placed = self.assembler, self.network.channels, self.network.derive(placements)
        clocks, rows = aligned(layout.ClockRecord, len(channels)), []
        for k, channel in enumerate(channels):
            group, law = placed.get(k, (None, None))
            if isinstance(law, MassAction):
                row = law.offset, assembler.register(law.coefficient), law.first, law.second, NONE
            else:
                row = 0, 0, 0, 0, assembler.program(law) if isinstance(law, Expr) else NONE
            rows.append((*row, or_none(group), channel.restarts))
        clocks[["offset", "coefficient", "first", "second", "program", "group", "restarts"]] = rows
        for shared in self.network.groups:
            clocks["member"][list(shared.factors)] = range(len(shared.factors))
        return clocks

    def _stream(self, source: Source) -> int:
        self.sources.append(source)
        return len(self.sources) - 1

    def _waits(self, slot: int, waits: Iterable[tuple[int, Wait]]) -> dict[str, int]:
        rows = [
            (self.assembler.program(wait), NONE, owner, slot, 0.0)
            if isinstance(wait, Expr)
            else (NONE, self._stream(wait), owner, slot, usual_wait(wait, 0.0))
            for owner, wait in waits
        ]
        return {"waits": self.memory.copy(layout.WaitRecord, rows), "wait_count": len(rows)}

    def _stage(self, slot: int, stage: Delay) -> dict[str, int]:
        return {
            **self._waits(slot, [(stage.channel, stage.wait)]),
            "in_flight": self.memory.copy(float, stage.in_flight),
            "in_flight_count": len(stage.in_flight),
        }

    def _trigger(self, owner: int, trigger: ResolvedTrigger) -> dict[str, float]:
        assignments = [
            (target, self.assembler.program(value), target in self.network.fractional)
            for target, value in trigger.assign
        ]
        return {
            "condition": self.assembler.program(trigger.condition),
            "timed": trigger.timed,
            "settling": trigger.settling,
            "assignments": self.memory.copy(layout.Assignment, assignments),
            "assignment_count": len(assignments),
            "delay": 0
            if trigger.delay is None
            else self._waits(self.slots.actions, [(owner, trigger.delay)])["waits"],
            "delayed": trigger.delay is not None,
            "priority": NONE if trigger.priority is None else self.assembler.program(trigger.priority),
            "ties": self._stream(trigger.ties),
            "stops": trigger.stop,
            "fires_at_start": trigger.fire_at_start,
            "persistent": trigger.persistent,
            "early_values": trigger.early_values,
        }


def or_none(index: int | None) -> int:
    return NONE if index is None else index


def is_fixed(network: Network, wait: Wait) -> bool:
    """Whether `wait` has one length throughout a run."""
    if not isinstance(wait, Expr) or reads_time(wait):
        return False
    reads = values_read(wait)
    return reads.isdisjoint(network.assigned) and all(value >= len(network.species) for value in reads)


class _TransitionTables:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.transitions: list[tuple[int, ...]] = []
        self.changes: list[tuple[int, int]] = []
        self.dependents: list[int] = []
        self.plain = {
            k
            for k, (group, law) in network.derive(placements).items()
            if isinstance(law, MassAction) and group is None and not network.channels[k].restarts
        }
        sizes = {
            layout.POPULATION: network.populations,
            layout.TRIGGER: network.triggers,
            layout.GROUP: network.groups,
        }
        self.others = [(kind, index) for kind, things in sizes.items() for index in range(len(things))]
        self.first_codes = np.cumsum(
            [0, len(network.channels), len(network.populations), len(network.triggers)]
        ).tolist()

    def write(self, memory: Memory) -> dict[str, int]:
        network = self.network
        self.by_value = [self._codes(readers) for readers in network.derive(dependents)]
        crowds = self._set_crowds_apart()
        # A firing updates its own clock, or the molecules that it came from, even if no count changes.
        mortal = {
            k: self.first_codes[1] + n
            for n, each in enumerate(network.populations)
            for k, _ in each.lifetimes
        }
        for k, channel in enumerate(network.channels):
            self._add_transition(channel.transition, k, [mortal.get(k, k)])
        for delay in network.delays:
            self._add_transition(delay.transition, delay.channel, [])
        for trigger in network.triggers:
            self._add((), self._merge(trigger.assign, []))
        clocked = [k for k in range(len(network.channels)) if k not in mortal]
        others = [
            len(network.channels) + n for n, (kind, _) in enumerate(self.others) if kind != layout.VALUE
        ]
        for codes in (clocked + others, *crowds):  # The first is for the start of a run.
            self._add((), codes)
        return {
            "transitions": memory.copy(layout.TransitionRecord, self.transitions),
            "changes": memory.copy(layout.CountChange, self.changes),
            "dependents": memory.copy(Int32, self.dependents),
            "others": memory.copy(layout.Dependent, self.others),
        }

    def _codes(self, dependents: Dependents) -> list[int]:
        return [
            first + index for first, kind in zip(self.first_codes, dependents, strict=True) for index in kind
        ]

    def _set_crowds_apart(self) -> list[list[int]]:
        network = self.network
        crowds: list[list[int]] = []
        few = min(_MOST_DEPENDENTS, 2 + _TABLE_SIZE // (1 + len(network.channels)))
        first_transition = len(network.channels) + len(network.delays) + len(network.triggers) + 1
        for value, codes in enumerate(self.by_value):
            if len(codes) > few:
                self.by_value[value] = [len(network.channels) + len(self.others)]
                self.others.append((layout.VALUE, first_transition + len(crowds)))
                crowds.append(codes)
        return crowds

    def _merge(self, change: Iterable[tuple[int, object]], own: list[int]) -> list[int]:
        return sorted(set(chain(own, *[self.by_value[value] for value, _ in change])))

    def _add_transition(self, transition: Transition, owner: int, own: list[int]) -> None:
        _, _, change, begins, skips = transition
        self._add(change, self._merge(change, own), or_none(begins), owner, skips)

    def _add(
        self, change: Change, codes: list[int], stage: int = NONE, owner: int = 0, skips: bool = False
    ) -> None:
        changes, dependents = len(self.changes), len(self.dependents)
        self.changes += change
        self.dependents += filter(self.plain.__contains__, codes)
        plain_end = len(self.dependents)
        self.dependents += filterfalse(self.plain.__contains__, codes)
        self.transitions.append(
            (changes, len(self.changes), dependents, plain_end, len(self.dependents), stage, owner, skips)
        )
