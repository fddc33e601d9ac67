"""The memory in which one thread does its runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from des_chem.engines.compiled import (
    assigning,
    candidates,
    contests,
    integrating,
    layout,
    pending_queues,
    rescaling,
    resuming,
    transitions,
    trigger_checks,
)
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.network_tables import Tables, is_fixed
from des_chem.engines.compiled.sampling import Streams
from des_chem.engines.compiled.slots import Slots
from des_chem.engines.compiled.spaces import PendingSpaces, QueueSpace
from des_chem.expressions.arrays import evaluate_exactly
from des_chem.expressions.tree import Expr, reads_time, values_read
from des_chem.native import accumulators, flow_steps, interpreter, panels, suspects, switches, thinning
from des_chem.native.formula import write_formula
from des_chem.native.memory import Memory, address
from des_chem.native.simd import WIDTH
from des_chem.native.structs import Int32
from des_chem.network.moment import CANDIDATE_WIDTH, ENDS
from des_chem.network.network import ClockGroup, Network
from des_chem.network.start_table import StartTable

_TURN_BITS = 13  # The triggers of a workspace remember about 2 to this power of their turns.


def routines(network: Network) -> dict[str, int]:
    """The addresses of the Routines that `network` needs. Only those get compiled."""
    timed = any(group.follows_time for group in network.groups)
    aged = any(population.hazards for population in network.populations)
    tables, flowing = network.derive(Tables), any(map(reads_time, network.integrands.values()))
    if flowing:  # Accumulators hold these addresses themselves.
        panels.integral.load()
        panels.renew.load()
    if any(map(suspects.suspects_in, network.flows)):  # As do flows.
        suspects.cut_short.load()
    needs = {
        "evaluate": (interpreter.evaluate, tables.has_code),
        "settle_groups": (rescaling.settle_groups, network.groups),
        "list_hubs": (rescaling.list_hubs, not all(group.follows_time for group in network.groups)),
        "curve_integral": (panels.integral, timed),
        "curve_invert": (panels.invert, timed),
        "curve_renew": (panels.renew, timed),
        "match_count": (pending_queues.match_count, network.populations),
        "check_trigger": (trigger_checks.check_trigger, network.triggers),
        "act": (trigger_checks.act, network.triggers),
        "special_event": (transitions.special_event, tables.specials),
        "make_draws": (assigning.make_draws, "draw 0" in network.index),
        "update_immediate": (contests.update_immediate, network.immediates),
        "choose_immediate": (contests.choose_immediate, network.immediates),
        "watch_ages": (candidates.watch_ages, aged),
        "try_candidate": (candidates.try_candidate, aged),
        "has_left_box": (thinning.has_left_box, aged),
        "find_candidate": (thinning.find_candidate, aged),
        "judge": (thinning.judge, aged),
        "update_integral": (integrating.update_integral, network.integrands),
        "write_integrals": (integrating.write_integrals, network.integrands),
        "take_in": (accumulators.take_in, flowing),
        "area_until": (accumulators.area_until, flowing),
        "take_step": (flow_steps.take_step, network.flows),
        "next_turn": (switches.next_turn, any(trigger.timed for trigger in network.triggers)),
    }
    return {field: routine.load() for field, (routine, needed) in needs.items() if needed}


def ordered_delays(network: Network, starts: StartTable) -> frozenset[int]:
    """Those whose completions come in the order in which they were begun."""
    if starts.moments:
        return frozenset()
    return frozenset(
        number
        for number, wait, in_flight in network.derive(_fixed_delays)
        if not in_flight or in_flight[-1] <= evaluate_exactly(wait, starts.values).min()
    )


def _fixed_delays(network: Network) -> list[tuple[int, Any, tuple[float, ...]]]:
    return [
        (n, delay.wait, delay.in_flight)
        for n, delay in enumerate(network.delays)
        if is_fixed(network, delay.wait)
    ]


def native_sizes(network: Network) -> tuple[int, ...]:
    """See `MomentTable`."""
    if not (network.groups or network.integrands or any(each.hazards for each in network.populations)):
        return ()
    return tuple(len(memory.places()) for memory in Workspace(network, False, frozenset()).natives)


class Workspace:
    """Each curve, thinning and accumulator has a Memory of its own, which a `Moment` can keep.

    Attributes:
        growth: For how many more waits its queues have been given room.
    """

    def __init__(self, network: Network, keeps_ends: bool, ordered: frozenset[int]) -> None:
        self.network, self._keeps_ends, self._ordered, self.growth = network, keeps_ends, ordered, 0
        self.tables = tables = network.derive(Tables)
        self.memory = memory = Memory()
        self.slots = slots = Slots.of(network)
        self.values, self.clocks = (
            memory.new(float, len(tables.registers)),
            memory.new(layout.ClockRecord, len(network.channels), **tables.clocks),
        )
        self.values[:] = tables.registers
        self.elapsed = memory.new(float, len(network.channels))
        self.counts = memory.new(int, len(network.species))
        self._memo = interpreter.new_memo()
        self._fast_from, self._usual = (
            memory.new(float, len(network.channels)),
            memory.new(float, len(tables.sources)),
        )
        self.streams = Streams(memory, tables.streams, 1)
        self.calendar = QueueSpace.empty(slots.size)
        self._hubs = QueueSpace.empty(len(network.groups))
        self.group_queues = [QueueSpace.empty(len(group.factors)) for group in network.groups]
        self.curves = [Memory() for _ in network.groups]
        self.groups = self._structs(
            layout.GroupRecord, list(map(self._group, network.groups, self.group_queues, self.curves))
        )
        self.triggers = self._structs(layout.TriggerRecord, tables.triggers)
        self.triggers["formula"] = [
            t.timed and write_formula(memory, t.condition, address(self.values)) for t in network.triggers
        ]
        self.triggers["turn_bits"] = bits = max(2, _TURN_BITS - len(network.triggers).bit_length())
        self.triggers["turns"] = [
            t.timed and memory.struct(float, (2 + len(values_read(t.condition))) << bits)
            for t in network.triggers
        ]
        self.accumulators = [Memory() for _ in network.integrands]
        self.integrals = self._structs(layout.IntegralRecord, tables.integrals)
        self.integrals["accumulator"] = [
            reads_time(integrand)
            and accumulators.write_accumulator(own, integrand, address(self.values), network.tolerance)
            for own, integrand in zip(self.accumulators, network.integrands.values(), strict=True)
        ]
        flows = [
            (address(flow_steps.write_integrator(memory, flow, address(self.values), network.tolerance)),)
            for flow in network.flows
        ]
        self.thinnings: list[Memory] = []
        self.actions = np.empty(0)
        struct = memory.new(
            layout.Run,
            **tables.fields,
            fast_from=address(self._fast_from),
            usual_waits=address(self._usual),
            **network.derive(routines),
            **self._queues(),
            **{
                f"{kind}_slot": getattr(slots, kind)
                for kind in ("immediates", "actions", "stages", "hazards", "channels", "panels")
            },
            memo=address(self._memo),
            counts=address(self.counts),
            values=address(self.values),
            calendar=self.calendar.address,
            clocks=address(self.clocks),
            streams=self.streams.address,
            supply=self.streams.supply,
            groups=address(self.groups),
            hubs=self._hubs.address,
            triggers=address(self.triggers),
            integrals=address(self.integrals),
            unmended=memory.struct(int, len(network.channels) // WIDTH + 3),
            touched=memory.struct(Int32, len(network.groups) + 1),
            briefs=memory.struct(layout.Brief, slots.channels),
            racers=memory.struct(layout.Racer, len(network.channels)),
            elapsed=address(self.elapsed),
            scratch=memory.struct(float, tables.scratch_size),
            contests=memory.struct(layout.Contest, 2 * tables.fields["first_leaf"], priority=-np.inf),
            species_count=len(network.species),
            channel_count=len(network.channels),
            stage_count=len(network.delays),
            group_count=len(network.groups),
            trigger_count=len(network.triggers),
            integral_count=len(network.integrands),
            flows=memory.copy(layout.FlowRecord, flows),
            flow_count=len(flows),
            variables_start=min(network.variables, default=0),
            variables_end=max(network.variables, default=-1) + 1,
            stream_count=len(tables.sources),
            time_register=network.one + 1,
            slot_count=slots.size,
            action_width=trigger_checks.VALUES
            + max((len(t.assignment.targets) for t in network.triggers), default=0),
        )
        self.run, self.address = struct[0], address(struct)
        self._is_bound = False

    @property
    def natives(self) -> list[Memory]:
        return [memory for memory in (*self.curves, *self.thinnings, *self.accumulators) if memory.places()]

    @staticmethod
    def routines_for(resumes: bool, keeps_ends: bool) -> dict[str, int]:
        needs = {"restore_run": (resuming.restore_run, resumes), "save_run": (resuming.save_run, keeps_ends)}
        return {field: routine.load() for field, (routine, needed) in needs.items() if needed}

    def take_on(self, output: int, starts: StartTable) -> None:
        """Get ready for a batch."""
        run = self.run
        run["output"] = output
        for field, routine in self.routines_for(starts.moments is not None, self._keeps_ends).items():
            run[field] = routine
            if not run["stream_columns"]:
                run["stream_columns"] = address(self.tables.stream_columns)
                run["native_places"] = self.memory.copy(
                    int, [x for each in self.natives for x in each.places()]
                )
        if self.tables.streams.unbound or not self._is_bound:
            self.bind(starts, 0, is_new_call=True)

    def bind(self, starts: StartTable, row: int, is_new_call: bool = False) -> None:
        """Take the clocks of a row."""
        start, self._is_bound = starts.start(self.network, row, with_moment=False), True
        self.tables.scale(self.run, self._fast_from, self._usual, start)
        self.streams.bind(start, is_new_call)

    def hold_actions(self, capacity: int) -> None:
        self.actions = np.resize(self.actions, capacity * self.run["action_width"])
        self.run["actions"], self.run["action_capacity"] = address(self.actions), capacity

    def _structs(self, struct: type, rows: Sequence[Mapping[str, float]]) -> np.ndarray:
        table = self.memory.new(struct, len(rows))
        for record, row in zip(table, rows, strict=True):
            for field, value in row.items():
                record[field] = value
        return table

    def _queues(self) -> dict[str, int]:
        network, keeps, stages = self.network, self._keeps_ends, len(self.network.delays)
        table = self.memory.new(layout.PendingQueue, len(self.tables.queues))
        table[:] = self.tables.queues
        table["ordered"][:stages] = [number in self._ordered for number in range(stages)]
        table["width"][:stages] = [keeps and not isinstance(delay.wait, Expr) for delay in network.delays]
        lifetimes, counts = table["wait_count"][stages:], table["hazard_count"][stages:]
        table["width"][stages:] = (ENDS + lifetimes + CANDIDATE_WIDTH * counts) * (keeps | (counts > 0))
        self.queues = PendingSpaces(table)
        hazards: list[tuple[int, ...]] = []
        for number in (stages + np.flatnonzero(counts)).tolist():
            population = network.populations[number - stages]
            column = ENDS + len(population.lifetimes)
            for channel, rate, consumes in population.hazards:
                self.thinnings.append(Memory())
                bounds = address(thinning.write_thinning(self.thinnings[-1], rate, address(self.values)))
                hazards.append(
                    (self.queues.hazard_queues[len(hazards)], bounds, channel, consumes, number, column)
                )
                column += CANDIDATE_WIDTH
        return {
            "queues": address(table),
            "queue_count": len(table),
            "hazards": self.memory.copy(layout.HazardRecord, hazards),
        }

    def _group(self, group: ClockGroup, queue: QueueSpace, memory: Memory) -> dict[str, int]:
        assert isinstance(group.speed, Expr)
        row = {
            "queue": queue.address,
            "members": self.memory.copy(Int32, list(group.factors)),
            "member_count": len(group.factors),
            "hub": NONE if group.follows_time else group.speed.value,
        }
        if group.follows_time:
            row["curve"] = address(
                panels.write_curve(
                    memory, group.speed, address(self.values), group.volatile, self.network.tolerance
                )
            )
        return row
