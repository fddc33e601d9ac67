"""The memory in which one thread does its runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from des_chem.clocks.streams import seed_key
from des_chem.engines.compiled import (
    assigning,
    candidates,
    contests,
    integrating,
    layout,
    pending_queues,
    rescaling,
    transitions,
    trigger_checks,
)
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.network_tables import Tables, is_fixed
from des_chem.engines.compiled.sampling import Streams
from des_chem.engines.compiled.slots import Slots
from des_chem.engines.compiled.spaces import PendingSpaces, QueueSpace
from des_chem.engines.job import Batch, Job
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr, reads_time
from des_chem.native import accumulators, interpreter, panels, switches, thinning
from des_chem.native.formula import write_formula
from des_chem.native.memory import Memory, address
from des_chem.native.structs import Int32
from des_chem.network.moment import CANDIDATE_WIDTH, ENDS
from des_chem.network.network import ClockGroup, Delay, Network
from des_chem.network.start import Start


def routines(network: Network) -> dict[str, int]:
    """The addresses of the Routines that `network` needs. Only those get compiled."""
    timed = any(group.follows_time for group in network.groups)
    aged = any(population.hazards for population in network.populations)
    tables, flowing = network.derive(Tables), any(map(reads_time, network.integrands.values()))
    if flowing:  # Accumulators hold these addresses themselves.
        panels.integral.load()
        panels.renew.load()
    needs = {
        "evaluate": (interpreter.evaluate, tables.assembler.has_code),
        "settle_groups": (rescaling.settle_groups, network.groups),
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
        "next_turn": (switches.next_turn, any(trigger.timed for trigger in network.triggers)),
    }
    return {field: routine.load() for field, (routine, needed) in needs.items() if needed}


def write_output(memory: Memory, job: Job, batch: Batch, stop: np.ndarray) -> np.ndarray:
    return memory.new(
        layout.Output,
        times=memory.copy(float, np.append(job.times, np.inf)),
        time_count=len(job.times),
        species=memory.copy(Int32, job.species),
        species_count=len(job.species),
        parameters=memory.copy(Int32, job.parameters),
        parameter_count=len(job.parameters),
        first_run=batch.runs.start,
        run_count=len(batch.runs),
        counts=address(batch.counts),
        values=address(batch.parameters),
        finished=address(batch.finished),
        events=address(batch.events),
        draws=address(batch.draws),
        discards=address(batch.discards),
        stop_times=address(batch.stop_times),
        key=seed_key(job.seed),
        max_events=job.max_events,
        has_starts=bool(job.starts or job.start.moment),
        keeps_ends=job.keeps_ends,
        stop=address(stop),
    )


class Workspace:
    """Each curve, thinning and accumulator has a Memory of its own, which a `Moment` can keep."""

    def __init__(self, job: Job, output: int) -> None:
        self._job, self.network = job, (network := job.network)
        self.tables = tables = network.derive(Tables)
        self.memory = memory = Memory()
        self.slots = slots = Slots.of(network)
        self.values, self.clocks = (
            memory.new(float, len(tables.assembler.registers)),
            memory.new(layout.ClockRecord, len(tables.clocks)),
        )
        self.values[:], self.clocks[:] = tables.assembler.registers, tables.clocks
        self.elapsed = memory.new(float, len(network.channels))
        self.counts = memory.new(int, len(network.species))
        self._initial_counts, self._initial_values = (
            memory.new(int, len(self.counts)),
            memory.new(float, network.one + 2),
        )
        self._fast_from, self._usual = (
            memory.new(float, len(network.channels)),
            memory.new(float, len(tables.sources)),
        )
        self.streams = Streams(memory, tables.streams, 1, job)
        self.calendar = QueueSpace.empty(slots.size)
        self.group_queues = [QueueSpace.empty(len(group.factors)) for group in network.groups]
        self.curves = [Memory() for _ in network.groups]
        self.groups = self._structs(
            layout.GroupRecord, list(map(self._group, network.groups, self.group_queues, self.curves))
        )
        self.triggers = self._structs(layout.TriggerRecord, tables.triggers)
        self.triggers["formula"] = [
            t.timed and write_formula(memory, t.condition, address(self.values)) for t in network.triggers
        ]
        self.accumulators = [Memory() for _ in network.integrands]
        self.integrals = self._structs(layout.IntegralRecord, tables.integrals)
        self.integrals["accumulator"] = [
            reads_time(integrand)
            and accumulators.write_accumulator(own, integrand, address(self.values), network.tolerance)
            for own, integrand in zip(self.accumulators, network.integrands.values(), strict=True)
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
            output=output,
            counts=address(self.counts),
            values=address(self.values),
            calendar=self.calendar.address,
            clocks=address(self.clocks),
            streams=self.streams.address,
            supply=self.streams.supply,
            groups=address(self.groups),
            triggers=address(self.triggers),
            integrals=address(self.integrals),
            touched=memory.struct(Int32, len(network.groups)),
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
            stream_count=len(tables.sources),
            time_register=network.one + 1,
            slot_count=slots.size,
            initial_counts=address(self._initial_counts),
            initial_values=address(self._initial_values),
            action_width=trigger_checks.VALUES
            + max((len(t.assignment.targets) for t in network.triggers), default=0),
        )
        self.run, self.address = struct[0], address(struct)
        self.start_from(job.start)

    def start_from(self, start: Start) -> None:
        if start.clocks or not self.run["fast"]:
            self._job.network.derive(Tables).scale(self.run, self._fast_from, self._usual, start)
        self.start = start
        self.streams.bind(start)
        self._initial_counts[:] = [count if count < 2**63 else 0 for count in start.counts]
        self._initial_values[:] = start.values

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
        network, keeps, stages = self.network, self._job.keeps_ends, len(self.network.delays)
        table = self.memory.new(layout.PendingQueue, len(self.tables.queues))
        table[:] = self.tables.queues
        table["ordered"][:stages] = [self._is_ordered(delay) for delay in network.delays]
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

    def _is_ordered(self, delay: Delay) -> bool:
        job = self._job
        if (
            job.starts
            or job.start.moment
            or not (isinstance(delay.wait, Expr) and is_fixed(job.network, delay.wait))
        ):
            return False
        return not delay.in_flight or delay.in_flight[-1] <= evaluator(delay.wait)(job.start.values)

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
