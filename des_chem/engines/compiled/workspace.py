"""The memory in which one thread does its runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from des_chem.clocks.streams import seed_key
from des_chem.engines.compiled import layout, pending_queues, rescaling, trigger_checks
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.network_tables import Tables, is_fixed
from des_chem.engines.compiled.queue import TOP, new_tree
from des_chem.engines.compiled.sampling import Streams
from des_chem.engines.compiled.slots import Slots
from des_chem.engines.job import Batch, Job
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.native import interpreter, panels, switches
from des_chem.native.formula import write_formula
from des_chem.native.memory import Memory, address, aligned
from des_chem.native.structs import Int32
from des_chem.network.network import ClockGroup, Delay, Network


def routines(network: Network) -> dict[str, int]:
    """The addresses of the Routines that `network` needs. Only those get compiled."""
    timed = any(group.follows_time for group in network.groups)
    needs = {
        "evaluate": (interpreter.evaluate, network.derive(Tables).assembler.has_code),
        "settle_groups": (rescaling.settle_groups, network.groups),
        "curve_integral": (panels.integral, timed),
        "curve_invert": (panels.invert, timed),
        "curve_renew": (panels.renew, timed),
        "match_count": (pending_queues.match_count, network.populations),
        "check_trigger": (trigger_checks.check_trigger, network.triggers),
        "act": (trigger_checks.act, network.triggers),
        "next_turn": (switches.next_turn, any(trigger.timed for trigger in network.triggers)),
    }
    return {field: routine.load() for field, (routine, needed) in needs.items() if needed}


def write_output(memory: Memory, job: Job, batch: Batch, stop: np.ndarray) -> int:
    return memory.struct(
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
        stop=address(stop),
    )


class PendingSpace:
    """The arrays behind one PendingQueue, which Python replaces when they are full."""

    def __init__(self, memory: Memory, pending: np.void) -> None:
        self.pending = pending
        self._queue = memory.new(layout.Queue)
        pending["queue"] = address(self._queue)
        self.hold(np.empty(0), np.empty(0), 4 * TOP)

    def hold(self, times: np.ndarray, tags: np.ndarray, capacity: int) -> None:
        if self.pending["ordered"]:
            self._times, leaves = aligned(float, capacity), 0
            self._times[: len(times)] = times
        else:
            self._times, leaves = new_tree(times, capacity)
            self._tags = aligned(Int32, capacity)
            self._tags[: len(tags)] = tags
            self.pending["tags"] = address(self._tags)
        self._queue[0] = (address(self._times), leaves)
        self.pending["count"], self.pending["capacity"], self.pending["head"] = len(times), capacity, 0

    def grow(self) -> None:
        count = int(self.pending["count"])
        if self.pending["ordered"]:
            self.hold(np.roll(self._times, -self.pending["head"]), np.empty(0), 2 * count)
        else:
            self.hold(self._times[self._queue[0]["leaves"] :][:count], self._tags, 2 * count)


class Workspace:
    def __init__(self, job: Job, output: int) -> None:
        network = job.network
        tables = network.derive(Tables)
        self.memory = memory = Memory()
        self._job = job
        self._trees: list[np.ndarray] = []
        self._values = memory.copy(float, tables.assembler.registers)
        self.counts = memory.new(int, len(network.species))
        self.streams = Streams(memory, tables.sources, tables.streams, 1, seed_key(job.seed))

        queue_table = self._structs(layout.PendingQueue, tables.queues)
        queue_table["ordered"][: len(network.delays)] = [self._is_ordered(stage) for stage in network.delays]
        self.queues = [PendingSpace(memory, pending) for pending in queue_table]
        trigger_table = self._structs(layout.TriggerRecord, tables.triggers)
        trigger_table["formula"] = [
            r.timed and write_formula(memory, r.condition, self._values) for r in network.triggers
        ]

        slots = Slots.of(network)
        struct = memory.new(
            layout.Run,
            **tables.fields,
            **network.derive(routines),
            output=output,
            counts=address(self.counts),
            values=self._values,
            calendar=self._queue(slots.size),
            clocks=memory.copy(layout.ClockRecord, tables.clocks),
            streams=self.streams.address,
            queues=address(queue_table),
            groups=address(
                self._structs(layout.GroupRecord, [self._group(group) for group in network.groups])
            ),
            triggers=address(trigger_table),
            touched=memory.struct(Int32, len(network.groups)),
            briefs=memory.struct(layout.Brief, slots.channels),
            racers=memory.struct(layout.Racer, len(network.channels)),
            species_count=len(network.species),
            channel_count=len(network.channels),
            stage_count=len(network.delays),
            queue_count=len(self.queues),
            group_count=len(network.groups),
            trigger_count=len(network.triggers),
            stream_count=len(tables.sources),
            time_register=network.one + 1,
            actions_slot=slots.actions,
            stages_slot=slots.stages,
            channels_slot=slots.channels,
            panels_slot=slots.panels,
            slot_count=slots.size,
            initial_counts=memory.copy(int, [count if count < 2**63 else 0 for count in job.start.counts]),
            initial_values=memory.copy(float, job.start.values),
            action_width=trigger_checks.VALUES
            + max((len(trigger.assign) for trigger in network.triggers), default=0),
        )
        self.run, self.address = struct[0], address(struct)

    def _structs(self, struct: type, rows: Sequence[Mapping[str, float]]) -> np.ndarray:
        table = self.memory.new(struct, len(rows))
        for record, row in zip(table, rows, strict=True):
            for field, value in row.items():
                record[field] = value
        return table

    def _queue(self, size: int) -> int:
        times, leaves = new_tree(np.empty(0), size)
        self._trees.append(times)
        return self.memory.struct(layout.Queue, times=address(times), leaves=leaves)

    def _is_ordered(self, stage: Delay) -> bool:
        if not (isinstance(stage.wait, Expr) and is_fixed(self._job.network, stage.wait)):
            return False
        return not stage.in_flight or stage.in_flight[-1] <= evaluator(stage.wait)(self._job.start.values)

    def _group(self, group: ClockGroup) -> dict[str, int]:
        assert isinstance(group.speed, Expr)
        row = {
            "queue": self._queue(len(group.factors)),
            "members": self.memory.copy(Int32, list(group.factors)),
            "member_count": len(group.factors),
            "hub": NONE if group.follows_time else group.speed.value,
        }
        if group.follows_time:
            tolerance = self._job.network.tolerance
            row["curve"] = address(
                panels.write_curve(self.memory, group.speed, self._values, group.volatile, tolerance)
            )
        return row
