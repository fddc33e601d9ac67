"""The memory in which one thread does its runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from des_chem.clocks.streams import seed_key
from des_chem.engines.compiled import clocks, layout, pools, triggers
from des_chem.engines.compiled.queue import TOP, new_tree
from des_chem.engines.compiled.sampling import Streams
from des_chem.engines.compiled.tables import Tables, is_fixed
from des_chem.engines.job import Batch, Job
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.native import curves, machine, switches
from des_chem.native.formula import write_formula
from des_chem.native.memory import Memory, address, aligned
from des_chem.native.structs import Int32
from des_chem.network.agenda import Agenda
from des_chem.network.network import NONE, Base, Network, Stage


def routines(network: Network) -> dict[str, int]:
    """The addresses of the Routines that `network` needs. Only those get compiled."""
    timed = any(isinstance(base.speed, Expr) for base in network.bases)
    needs = {
        "evaluate": (machine.evaluate, network.derive(Tables).tape.has_code),
        "settle_bases": (clocks.settle_bases, network.bases),
        "curve_integral": (curves.integral, timed),
        "curve_invert": (curves.invert, timed),
        "curve_renew": (curves.renew, timed),
        "match_count": (pools.match_count, network.populations),
        "check_rule": (triggers.check_rule, network.rules),
        "act": (triggers.act, network.rules),
        "next_turn": (switches.next_turn, any(rule.timed for rule in network.rules)),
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


class PoolSpace:
    """The arrays behind one Pool, which Python replaces when they are full."""

    def __init__(self, memory: Memory, pool: np.void) -> None:
        self.pool = pool
        self._queue = memory.new(layout.Queue)
        pool["queue"] = address(self._queue)
        self.hold(np.empty(0), np.empty(0), 4 * TOP)

    def hold(self, times: np.ndarray, tags: np.ndarray, capacity: int) -> None:
        if self.pool["ordered"]:
            self._times, leaves = aligned(float, capacity), 0
            self._times[: len(times)] = times
        else:
            self._times, leaves = new_tree(times, capacity)
            self._tags = aligned(Int32, capacity)
            self._tags[: len(tags)] = tags
            self.pool["tags"] = address(self._tags)
        self._queue[0] = (address(self._times), leaves)
        self.pool["count"], self.pool["capacity"], self.pool["head"] = len(times), capacity, 0

    def grow(self) -> None:
        count = int(self.pool["count"])
        if self.pool["ordered"]:
            self.hold(np.roll(self._times, -self.pool["head"]), np.empty(0), 2 * count)
        else:
            self.hold(self._times[self._queue[0]["leaves"] :][:count], self._tags, 2 * count)


class Workspace:
    def __init__(self, job: Job, output: int) -> None:
        network = job.network
        tables = network.derive(Tables)
        self.memory = memory = Memory()
        self._job = job
        self._trees: list[np.ndarray] = []
        self._values = memory.copy(float, tables.tape.registers)
        self.counts = memory.new(int, len(network.species))
        self.streams = Streams(memory, tables.sources, tables.streams, 1, seed_key(job.seed))

        pool_table = self._structs(layout.Pool, tables.pools)
        pool_table["ordered"][: len(network.stages)] = [self._is_ordered(stage) for stage in network.stages]
        self.pools = [PoolSpace(memory, pool) for pool in pool_table]
        rule_table = self._structs(layout.Rule, tables.rules)
        rule_table["formula"] = [
            r.timed and write_formula(memory, r.condition, self._values) for r in network.rules
        ]

        agenda = Agenda.of(network)
        struct = memory.new(
            layout.Run,
            **tables.fields,
            **network.derive(routines),
            output=output,
            counts=address(self.counts),
            values=self._values,
            agenda=self._queue(agenda.size),
            clocks=memory.copy(layout.Clock, tables.clocks),
            streams=self.streams.address,
            pools=address(pool_table),
            bases=address(self._structs(layout.Base, [self._base(base) for base in network.bases])),
            rules=address(rule_table),
            touched=memory.struct(Int32, len(network.bases)),
            briefs=memory.struct(layout.Brief, agenda.channels),
            racers=memory.struct(layout.Racer, len(network.channels)),
            species_count=len(network.species),
            channel_count=len(network.channels),
            stage_count=len(network.stages),
            pool_count=len(self.pools),
            base_count=len(network.bases),
            rule_count=len(network.rules),
            stream_count=len(tables.sources),
            time_register=network.one + 1,
            actions_slot=agenda.actions,
            stages_slot=agenda.stages,
            channels_slot=agenda.channels,
            panels_slot=agenda.panels,
            slot_count=agenda.size,
            initial_counts=memory.copy(int, [count if count < 2**63 else 0 for count in job.start.counts]),
            initial_values=memory.copy(float, job.start.values),
            action_width=triggers.VALUES + max((len(rule.assign) for rule in network.rules), default=0),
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

    def _is_ordered(self, stage: Stage) -> bool:
        if not (isinstance(stage.wait, Expr) and is_fixed(self._job.network, stage.wait)):
            return False
        return not stage.in_flight or stage.in_flight[-1] <= evaluator(stage.wait)(self._job.start.values)

    def _base(self, base: Base) -> dict[str, int]:
        row = {
            "queue": self._queue(len(base.members)),
            "members": self.memory.copy(Int32, base.members),
            "member_count": len(base.members),
            "hub": base.speed if isinstance(base.speed, int) else NONE,
        }
        if isinstance(base.speed, Expr):
            tolerance = self._job.network.tolerance
            row["curve"] = address(
                curves.write_curve(self.memory, base.speed, self._values, base.volatile, tolerance)
            )
        return row
