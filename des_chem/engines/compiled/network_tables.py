"""A network as tables that never change, which all its runs and threads share."""

from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from des_chem.clocks.streams import PURPOSE_SHIFT, Source
from des_chem.engines.compiled import layout
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.sampling import StreamTable
from des_chem.engines.compiled.slots import Slots
from des_chem.engines.compiled.transition_tables import TransitionTables
from des_chem.expressions.tree import ONE, TIME, Expr, reads_time, values_read
from des_chem.model.bulk import starts_of
from des_chem.native import structs
from des_chem.native.bytecode import Assembler
from des_chem.native.memory import Memory, address, aligned
from des_chem.native.structs import Int32
from des_chem.network.faults import immediate_reactants
from des_chem.network.moment_table import columns_of_streams
from des_chem.network.network import (
    IMMEDIATE_CHOICES,
    Assignment,
    MassAction,
    Network,
    ResolvedTrigger,
    Transition,
    Wait,
)
from des_chem.network.resolution import FAST, usual_wait
from des_chem.network.start import Start


class Tables:
    """The fields of a Run that are the same for all, and templates for those that are not."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.memory = Memory()
        self.sources = [channel.gaps for channel in network.channels]
        self._assignments: dict[Source, int] = {}
        self.labels: list[str | None] = [None]  # Of the outcomes, by their number in the log.
        self.scratch_size = 1
        transitions = TransitionTables(network)
        tables = transitions.write(self.memory)  # First, since it needs much memory for a while.
        self.assembler = assembler_for(network)
        self.clocks = self._clocks(transitions)
        self.slots = Slots.of(network)
        self.queues = self._queues()
        self.triggers = [
            self._trigger(len(network.channels) + n, trigger) for n, trigger in enumerate(network.triggers)
        ]
        self.integrals = [
            {"slot": slot, "program": NONE if reads_time(integrand) else self.assembler.program(integrand)}
            for slot, integrand in network.integrands.items()
        ]
        self.specials = [self._special(*each) for each in transitions.specials]
        immediates = [(k, *map(self.assembler.program, formulas)) for k, *formulas in network.immediates]
        immediate_stream, reactants = (
            self._stream(IMMEDIATE_CHOICES) if immediates else 0,
            immediate_reactants(network),
        )
        self.streams = StreamTable(self.sources)
        self._usual = np.array([*(usual_wait(source, 0.0) for source in self.streams.clocks), 0.0])
        self.first_counters = np.array([source.purpose for source in self.sources], np.int64) << PURPOSE_SHIFT
        self.fields: dict[str, Any] = {
            **tables,
            "specials": self.memory.copy(layout.Special, self.specials),
            "immediates": self.memory.copy(layout.ImmediateRecord, immediates),
            "immediate_count": len(immediates),
            "first_leaf": 1 << max(len(immediates) - 1, 0).bit_length(),
            "immediate_stream": immediate_stream,
            "reactants": self.memory.copy(Int32, reactants),
            "reactant_count": len(reactants),
            "programs": self.assembler.write(self.memory),
            "first_counters": address(self.first_counters),
        }
        self.registers, self.has_code = np.array(self.assembler.registers), self.assembler.has_code
        del self.assembler  # It holds an expression for every value.

    @cached_property
    def stream_columns(self) -> np.ndarray:
        """Where a `MomentTable` counts each stream."""
        columns = self.network.derive(columns_of_streams)
        return np.array([columns[source[:2]] for source in self.sources], np.int32)

    def scale(self, run: np.void, fast_from: np.ndarray, usual: np.ndarray, start: Start) -> None:
        """Fill in what tells the fast clocks and the brief waits, which parameters may decide."""
        by_recipe, streams = self._usual.copy(), self.streams  # The last is for NONE.
        by_recipe[streams.unbound] = [
            usual_wait(start.bound(streams.clocks[n]), 0.0) for n in streams.unbound
        ]
        usual[:] = by_recipe[streams.feeds["recipe"]]
        fast_from[:] = FAST * np.where(usual > 0, usual, 1.0)[: len(fast_from)]
        run["fast"] = fast_from.min() if len(fast_from) else FAST

    def _clocks(self, transitions: TransitionTables) -> dict[str, np.ndarray]:
        """The fields of ClockRecord that are not 0 in all."""
        channels, factors = self.network.channels, transitions.factors
        clocks = aligned(layout.ClockRecord, len(channels))
        clocks["group"], clocks["program"] = transitions.groups, NONE
        clocks["restarts"] = [channel.restarts for channel in channels]
        is_product = np.array([isinstance(law, MassAction) for law in factors], bool)
        laws = [law for law in factors if isinstance(law, MassAction)]
        coefficients = {id(law.coefficient): law.coefficient for law in laws}
        registers = {key: self.assembler.register(each) for key, each in coefficients.items()}
        clocks["coefficient"][is_product] = [registers[id(law.coefficient)] for law in laws]
        for field in ("first", "second", "offset"):
            clocks[field][is_product] = list(map(attrgetter(field), laws))
        general = {k: self.assembler.law(law) for k, law in enumerate(factors) if isinstance(law, Expr)}
        clocks["program"][list(general)] = list(general.values())
        for shared in self.network.groups:
            clocks["member"][list(shared.factors)] = range(len(shared.factors))
        return {
            name: clocks[name].copy() for name in structs.fields(layout.ClockRecord) if clocks[name].any()
        }

    def _stream(self, source: Source) -> int:
        self.sources.append(source)
        return len(self.sources) - 1

    def _assignment(self, owner: int, assignment: Assignment | None) -> int:
        if assignment is None:
            return self.memory.struct(layout.AssignmentRecord)
        if assignment.source not in self._assignments:  # The outcomes of a reaction share one.
            program, network = self.assembler.program, self.network
            draws = [
                (slot, law or 0, *map(program, (*arguments, needed)))
                for slot, law, arguments, needed in assignment.draws
            ]
            targets = [
                (index, program(value), index in network.fractional) for index, value in assignment.targets
            ]
            self.scratch_size = max(self.scratch_size, len(targets))
            self._assignments[assignment.source] = self.memory.struct(
                layout.AssignmentRecord,
                draws=self.memory.copy(layout.DrawRecord, draws),
                draw_count=len(draws),
                targets=self.memory.copy(layout.TargetRecord, targets),
                target_count=len(targets),
                stream=self._stream(assignment.source) if draws else 0,
                sets_parameters=any(index >= len(network.species) for index, _ in assignment.targets),
                owner=owner,
            )
        return self._assignments[assignment.source]

    def _special(self, transition: Transition, owner: int, first_outcome: int) -> tuple[int, ...]:
        weights, stream, label = [], 0, 0
        if transition.outcomes:
            weights = [self.assembler.program(weight) for weight in transition.outcomes.weights]
            stream, self.scratch_size = (
                self._stream(transition.outcomes.source),
                max(self.scratch_size, len(weights)),
            )
        if transition.outcome is not None:
            label = len(self.labels)
            self.labels.append(transition.outcome)
        assignment, programs = (
            self._assignment(owner, transition.assignment),
            self.memory.copy(Int32, weights),
        )
        return transition.skips, assignment, programs, len(weights), first_outcome, stream, label

    def _wait(self, slot: int, owner: int, wait: Wait) -> tuple[int, int, int, int]:
        if isinstance(wait, Expr):
            return self.assembler.program(wait), NONE, owner, slot
        return NONE, self._stream(wait), owner, slot

    def _queues(self) -> np.ndarray:
        """The stages, then the populations."""
        delays, populations, first = self.network.delays, self.network.populations, self.slots.stages
        queues, stages = aligned(layout.PendingQueue, len(delays) + len(populations)), len(delays)
        waits = [self._wait(slot, delay.channel, delay.wait) for slot, delay in enumerate(delays, first)]
        waits += [
            self._wait(slot, *lifetime)
            for slot, population in enumerate(populations, first + stages)
            for lifetime in population.lifetimes
        ]
        queues["wait_count"] = [1] * stages + [len(population.lifetimes) for population in populations]
        size = structs.layout(layout.WaitRecord).itemsize
        queues["waits"] = self.memory.copy(layout.WaitRecord, waits) + size * starts_of(queues["wait_count"])
        queues["in_flight_count"][:stages] = [len(delay.in_flight) for delay in delays]
        in_flight = self.memory.copy(float, [wait for delay in delays for wait in delay.in_flight])
        queues["in_flight"] = in_flight + 8 * starts_of(queues["in_flight_count"])
        queues[["species", "removal_stream", "aged", "hazard_count"]][stages:] = [
            (each.species, self._stream(each.removals), each.ages is not None, len(each.hazards))
            for each in populations
        ]
        queues["first_hazard"] = starts_of(queues["hazard_count"])
        return queues

    def _trigger(self, owner: int, trigger: ResolvedTrigger) -> dict[str, float]:
        return {
            "condition": self.assembler.program(trigger.condition),
            "timed": trigger.timed,
            "settling": trigger.settling,
            "assignment": self._assignment(owner, trigger.assignment),
            "delay": 0
            if trigger.delay is None
            else self.memory.copy(layout.WaitRecord, [self._wait(self.slots.actions, owner, trigger.delay)]),
            "delayed": trigger.delay is not None,
            "priority": NONE if trigger.priority is None else self.assembler.program(trigger.priority),
            "ties": self._stream(trigger.ties),
            "stops": trigger.stop,
            "fires_at_start": trigger.fire_at_start,
            "persistent": trigger.persistent,
            "early_values": trigger.early_values,
        }


def assembler_for(network: Network) -> Assembler:
    """Its first registers are a run's values."""
    leaves = [*(Expr("value", (), index) for index in range(network.one)), ONE, TIME]
    fixed = {ONE, *(leaves[network.index[name]] for name in network.own_parameters)}
    return Assembler(leaves, fixed.__contains__)


def is_fixed(network: Network, wait: Wait) -> bool:
    """Whether `wait` has one length throughout a run."""
    if not isinstance(wait, Expr) or reads_time(wait):
        return False
    reads = values_read(wait)
    return reads.isdisjoint(network.assigned) and all(value >= len(network.species) for value in reads)
