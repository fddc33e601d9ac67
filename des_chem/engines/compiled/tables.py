"""A network as tables that never change, which all its runs and threads share."""

from collections.abc import Iterable
from itertools import chain, filterfalse

import numpy as np

from des_chem.clocks.streams import Source
from des_chem.engines.compiled import layout
from des_chem.engines.compiled.sampling import stream_table
from des_chem.expressions.tree import ONE, TIME, Expr, reads_time, values_read
from des_chem.native.memory import Memory, aligned
from des_chem.native.structs import Int32
from des_chem.native.tape import Tape
from des_chem.network.agenda import Agenda
from des_chem.network.listeners import own_listeners
from des_chem.network.network import NONE, Change, Listeners, Network, Product, Rule, Stage, Wait
from des_chem.network.resolution import FAST, usual_wait

# An effect lists the listeners of the values that it changes. A value with many keeps a list of its
# own instead, so that the tables of a large network stay near this size.
_MOST_LISTENERS, _TABLE_SIZE = 24, 250_000


class Tables:
    """The fields of a Run that are the same for all, and templates for those that are not."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.memory = Memory()
        self.sources = [channel.gaps for channel in network.channels]
        species = len(network.species)
        leaves = [*(Expr("value", value=index) for index in range(network.one)), ONE, TIME]
        self.tape = Tape(leaves, lambda leaf: leaf == ONE or (leaf != TIME and leaf.value >= species))
        self.clocks = self._clocks()
        self.agenda = agenda = Agenda.of(network)
        self.pools = [self._stage(agenda.stages + n, stage) for n, stage in enumerate(network.stages)]
        self.pools += [
            {
                **self._waits(agenda.populations + n, population.lifetimes),
                "species": population.species,
                "victims": self._stream(population.victims),
                "aged": population.ages is not None,
            }
            for n, population in enumerate(network.populations)
        ]
        self.rules = [self._rule(len(network.channels) + n, rule) for n, rule in enumerate(network.rules)]
        self.streams = stream_table(self.sources)
        fast_from = [FAST * usual_wait(channel.gaps, 1.0) for channel in network.channels]
        self.fields = {
            "fast": min(fast_from, default=FAST),
            "fast_from": self.memory.copy(float, fast_from),
            **_EffectTables(network).write(self.memory),
            "programs": self.tape.write(self.memory),
            "first_counters": self.memory.copy(int, [source.first_counter for source in self.sources]),
        }

    def _clocks(self) -> np.ndarray:
        tape, channels = self.tape, self.network.channels
        clocks = aligned(layout.Clock, len(channels))
        laws = [
            (law.offset, tape.register(law.coefficient), law.first, law.second, NONE)
            if isinstance(law := channel.factor, Product)
            else (0, 0, 0, 0, tape.program(law) if isinstance(law, Expr) else NONE)
            for channel in channels
        ]
        clocks[["offset", "coefficient", "first", "second", "program"]] = laws
        clocks["base"] = [channel.base for channel in channels]
        clocks["restarts"] = [channel.restarts for channel in channels]
        for base in self.network.bases:
            clocks["member"][list(base.members)] = range(len(base.members))
        return clocks

    def _stream(self, source: Source) -> int:
        self.sources.append(source)
        return len(self.sources) - 1

    def _waits(self, slot: int, waits: Iterable[tuple[int, Wait]]) -> dict[str, int]:
        rows = [
            (self.tape.program(wait), NONE, owner, slot, 0.0)
            if isinstance(wait, Expr)
            else (NONE, self._stream(wait), owner, slot, usual_wait(wait, 0.0))
            for owner, wait in waits
        ]
        return {"waits": self.memory.copy(layout.Wait, rows), "wait_count": len(rows)}

    def _stage(self, slot: int, stage: Stage) -> dict[str, int]:
        return {
            **self._waits(slot, [(stage.channel, stage.wait)]),
            "in_flight": self.memory.copy(float, stage.in_flight),
            "in_flight_count": len(stage.in_flight),
        }

    def _rule(self, owner: int, rule: Rule) -> dict[str, float]:
        assignments = [
            (target, self.tape.program(value), target in self.network.fractional)
            for target, value in rule.assign
        ]
        return {
            "condition": self.tape.program(rule.condition),
            "timed": rule.timed,
            "settling": rule.settling,
            "assignments": self.memory.copy(layout.Assignment, assignments),
            "assignment_count": len(assignments),
            "delay": 0
            if rule.delay is None
            else self._waits(self.agenda.actions, [(owner, rule.delay)])["waits"],
            "delayed": rule.delay is not None,
            "priority": NONE if rule.priority is None else self.tape.program(rule.priority),
            "ties": self._stream(rule.ties),
            "stops": rule.stop,
            "fires_at_start": rule.fire_at_start,
            "persistent": rule.persistent,
            "early_values": rule.early_values,
        }


def is_fixed(network: Network, wait: Wait) -> bool:
    """Whether `wait` has one length throughout a run."""
    if not isinstance(wait, Expr) or reads_time(wait):
        return False
    reads = values_read(wait)
    return reads.isdisjoint(network.assigned) and all(value >= len(network.species) for value in reads)


class _EffectTables:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.effects: list[tuple[int, ...]] = []
        self.changes: list[tuple[int, int]] = []
        self.listeners: list[int] = []
        self.plain = {
            k
            for k, channel in enumerate(network.channels)
            if isinstance(channel.factor, Product) and channel.base == NONE and not channel.restarts
        }
        sizes = {
            layout.POPULATION: network.populations,
            layout.RULE: network.rules,
            layout.BASE: network.bases,
        }
        self.others = [(kind, index) for kind, things in sizes.items() for index in range(len(things))]
        self.first_codes = np.cumsum(
            [0, len(network.channels), len(network.populations), len(network.rules)]
        ).tolist()

    def write(self, memory: Memory) -> dict[str, int]:
        network = self.network
        self.by_value = [self._codes(listeners) for listeners in network.listeners]
        crowds = self._set_crowds_apart()
        for k, channel in enumerate(network.channels):
            own = [k] if channel.factor is not None else self._codes(own_listeners(network, k))
            self._add(channel.change, self._merge(channel.change, own), channel.stage, k)
        for stage in network.stages:
            self._add(
                stage.change, self._merge(stage.change, []), stage.following, stage.channel, stage.skips
            )
        for rule in network.rules:
            self._add((), self._merge(rule.assign, []))
        clocked = [k for k, channel in enumerate(network.channels) if channel.factor is not None]
        others = [
            len(network.channels) + n for n, (kind, _) in enumerate(self.others) if kind != layout.VALUE
        ]
        for codes in (clocked + others, *crowds):  # The first is for the start of a run.
            self._add((), codes)
        return {
            "effects": memory.copy(layout.Effect, self.effects),
            "changes": memory.copy(layout.Change, self.changes),
            "listeners": memory.copy(Int32, self.listeners),
            "others": memory.copy(layout.Listener, self.others),
        }

    def _codes(self, listeners: Listeners) -> list[int]:
        return [
            first + index for first, kind in zip(self.first_codes, listeners, strict=True) for index in kind
        ]

    def _set_crowds_apart(self) -> list[list[int]]:
        network = self.network
        crowds: list[list[int]] = []
        few = min(_MOST_LISTENERS, 2 + _TABLE_SIZE // (1 + len(network.channels)))
        first_effect = len(network.channels) + len(network.stages) + len(network.rules) + 1
        for value, codes in enumerate(self.by_value):
            if len(codes) > few:
                self.by_value[value] = [len(network.channels) + len(self.others)]
                self.others.append((layout.VALUE, first_effect + len(crowds)))
                crowds.append(codes)
        return crowds

    def _merge(self, change: Iterable[tuple[int, object]], own: list[int]) -> list[int]:
        return sorted(set(chain(own, *[self.by_value[value] for value, _ in change])))

    def _add(
        self, change: Change, codes: list[int], stage: int = NONE, owner: int = 0, skips: bool = False
    ) -> None:
        changes, listeners = len(self.changes), len(self.listeners)
        self.changes += change
        self.listeners += filter(self.plain.__contains__, codes)
        plain_end = len(self.listeners)
        self.listeners += filterfalse(self.plain.__contains__, codes)
        self.effects.append(
            (changes, len(self.changes), listeners, plain_end, len(self.listeners), stage, owner, skips)
        )
