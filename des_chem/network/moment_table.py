"""The moments of many runs as arrays with a row for each, which numpy and the kernels take all at once."""

from collections.abc import Sequence
from itertools import accumulate, chain, islice
from typing import Any, NamedTuple

import numpy as np

from des_chem.clocks.philox import GAPS_PER_BLOCK
from des_chem.clocks.streams import Source, unit_gaps
from des_chem.expressions.tree import Expr, reads_time
from des_chem.model.bulk import ranges, starts_of
from des_chem.network.moment import (
    CANDIDATE_WIDTH,
    ELAPSED,
    ENDS,
    GAP,
    POSITION,
    REMAINDER,
    GroupState,
    MoleculeTable,
    Moment,
)
from des_chem.network.network import IMMEDIATE_CHOICES, Network, Population

# The columns of `integers`. From USED on, there is one for each stream.
KEY, RUN, EVENTS, DRAWS, DISCARDS, IS_STOPPING, IS_CHANGED, ARE_WATCHED, USED = range(9)
# Those of `floats`. From GROUPS on come the numbers of each group, then of each trigger and each integral.
LAST_EVENT, LAG, STOP_TIME, GROUPS = range(4)
GROUP_WIDTH, TRIGGER_WIDTH, INTEGRAL_WIDTH = 8, 3, 3
# Those of `waits`. The queues are the delays, the populations and then the triggers. From BEGAN on stands
# the start of a completion, the row of a molecule, or the start of an action and its early values.
QUEUE, END, CHANNEL, BEGAN = range(4)


class MomentTable(NamedTuple):
    integers: np.ndarray
    floats: np.ndarray
    clocks: np.ndarray  # A REMAINDER of nan stands for the first gap of a stream of unit exponentials.
    natives: np.ndarray  # What `Memory.save` gave for each curve, then each thinning and each accumulator,
    native_sizes: tuple[int, ...]
    objects: np.ndarray | None  # and the choosers and curves that are written in Python.
    spans: np.ndarray  # The first of each run's rows in `waits`, and their number.
    waits: np.ndarray

    @classmethod
    def empty(cls, network: Network, runs: int, native_sizes: tuple[int, ...]) -> "MomentTable":
        streams, floats, wait_width = network.derive(_widths)
        return cls(
            np.zeros((runs, USED + streams), np.int64),
            np.zeros((runs, floats)),
            np.zeros((runs, len(network.channels), POSITION + 1)),
            np.zeros((runs, sum(native_sizes)), np.int64),
            native_sizes,
            np.empty(runs, object) if network.needs_python else None,
            np.zeros((runs, 2), np.int64),
            np.zeros((0, wait_width)),
        )

    @classmethod
    def of(cls, network: Network, moments: Sequence[Moment]) -> "MomentTable":
        natives = [_natives(network, moment) for moment in moments]
        table, waits = cls.empty(network, len(moments), tuple(map(len, natives[0]))), []
        for row, moment in enumerate(moments):
            is_watched = all(molecules.are_watched for molecules in moment.molecules)
            flags = moment.is_stopping, moment.is_changed, is_watched
            table.integers[row, :EVENTS] = moment.key, moment.run
            table.integers[row, EVENTS:USED] = moment.events, moment.draws, moment.discards, *flags
            for identity, count in moment.used.items():
                table.integers[row, USED + network.derive(columns_of_streams)[identity]] = count
            areas = [area if isinstance(area, tuple) else (0, 0, 0) for area in moment.integrals]
            sources = [*(group[:GROUP_WIDTH] for group in moment.groups), *moment.triggers, *areas]
            table.floats[row] = [moment.last_event, moment.lag, moment.stop_time, *chain(*sources)]
            table.clocks[row] = moment.clocks
            table.natives[row] = np.concatenate([np.empty(0, np.int64), *natives[row]])
            if table.objects is not None:
                table.objects[row] = moment.choosers, [group.curve for group in moment.groups]
            waits.append(_wait_rows(network, moment, table.waits.shape[1]))
        return table._replace(spans=_spans(np.array(list(map(len, waits)))), waits=np.concatenate(waits))

    @classmethod
    def joined(cls, tables: Sequence["MomentTable"]) -> "MomentTable":
        first, bases = tables[0], accumulate((len(table.waits) for table in tables), initial=0)
        tables = [
            t._replace(spans=t.spans + np.array([base, 0])) for t, base in zip(tables, bases, strict=False)
        ]
        return cls._make(
            np.concatenate(parts) if isinstance(own, np.ndarray) else own
            for own, parts in zip(first, zip(*tables, strict=True), strict=True)
        )

    def take(self, rows: np.ndarray) -> "MomentTable":
        """A copy of these rows, whose waits are in the order of their runs."""
        taken = MomentTable._make(
            part.take(rows, axis=0) if isinstance(part, np.ndarray) and part is not self.waits else part
            for part in self
        )
        if not len(self.waits):
            return taken
        first, counts = taken.spans.T
        return taken._replace(spans=_spans(counts), waits=self.waits.take(ranges(first, counts), axis=0))

    def moment(self, network: Network, row: int) -> Moment:
        key, run, events, draws, discards, is_stopping, is_changed, is_watched, *counts = self.integers[
            row
        ].tolist()
        numbers = iter(self.floats[row].tolist())
        last_event, lag, stop_time = islice(numbers, GROUPS)
        natives = iter(np.split(self.natives[row], list(accumulate(self.native_sizes))))
        choosers, curves = ({}, [None] * len(network.groups)) if self.objects is None else self.objects[row]
        groups = [
            GroupState._make([*islice(numbers, GROUP_WIDTH), next(natives) if is_native else curve])
            for is_native, curve in zip(_has_native_curves(network), curves, strict=True)
        ]
        thinnings = [next(natives) for population in network.populations for _ in population.hazards]
        triggers = [(bool(next(numbers)), next(numbers), next(numbers)) for _ in network.triggers]
        integrals: list[Any] = [tuple(islice(numbers, INTEGRAL_WIDTH)) for _ in network.integrands]
        for place, integrand in enumerate(network.integrands.values()):
            integrals[place] = next(natives) if reads_time(integrand) else integrals[place]

        used = {
            identity: n for identity, n in zip(network.derive(columns_of_streams), counts, strict=True) if n
        }
        clocks = self.clocks[row].copy()
        if len(redrawn := np.flatnonzero(np.isnan(clocks[:, REMAINDER]))):
            sources = [network.channels[k].gaps for k in redrawn]
            clocks[redrawn, REMAINDER] = gaps = unit_gaps(sources, key, run, 0, GAPS_PER_BLOCK)[:, 0]
            clocks[redrawn, GAP] = clocks[redrawn, ELAPSED] + gaps
            used.update({source[:2]: 1 for source in sources})
        first, count = self.spans[row]
        completions, molecules, actions = _queues(
            network, self.waits[first : first + count], bool(is_watched)
        )
        groups = [group._replace(off=bool(group.off)) for group in groups]
        return Moment(
            key, run, used, events, draws + len(redrawn), discards, last_event, lag, stop_time,
            bool(is_stopping), clocks, groups, completions, molecules, thinnings, triggers, actions,
            integrals, choosers, bool(is_changed),
        )  # fmt: skip


def columns_of_streams(network: Network) -> dict[tuple[int, int], int]:
    """The place of each stream after USED, by its purpose and position. Those of the channels come first."""
    transitions = network.transitions
    sources = [
        *(channel.gaps for channel in network.channels),
        *(delay.wait for delay in network.delays),
        *(wait for population in network.populations for _, wait in population.lifetimes),
        *(population.removals for population in network.populations),
        *(each for t in network.triggers for each in (t.delay, t.ties, t.assignment.source)),
        *(part.source for t in transitions for part in (t.assignment, t.outcomes) if part),
        IMMEDIATE_CHOICES if network.immediates else None,
    ]
    identities = dict.fromkeys(source[:2] for source in sources if isinstance(source, Source))
    return {identity: column for column, identity in enumerate(identities)}


def row_width(population: Population) -> int:
    """That of one of its molecules."""
    return ENDS + len(population.lifetimes) + CANDIDATE_WIDTH * len(population.hazards)


def _widths(network: Network) -> tuple[int, int, int]:
    floats = GROUPS + GROUP_WIDTH * len(network.groups) + TRIGGER_WIDTH * len(network.triggers)
    rows = [
        1,
        *map(row_width, network.populations),
        *(1 + len(t.assignment.targets) for t in network.triggers),
    ]
    return (
        len(network.derive(columns_of_streams)),
        floats + INTEGRAL_WIDTH * len(network.integrands),
        BEGAN + max(rows),
    )


def _has_native_curves(network: Network) -> list[bool]:
    return [group.follows_time and isinstance(group.speed, Expr) for group in network.groups]


def _natives(network: Network, moment: Moment) -> list[np.ndarray]:
    curves = [
        g.curve for g, is_native in zip(moment.groups, _has_native_curves(network), strict=True) if is_native
    ]
    return [*curves, *moment.thinnings, *(area for area in moment.integrals if not isinstance(area, tuple))]


def _spans(counts: np.ndarray) -> np.ndarray:
    return np.column_stack([starts_of(counts), counts])


def _wait_rows(network: Network, moment: Moment, width: int) -> np.ndarray:
    blocks: list[tuple[Any, ...]] = [
        (queue, rows[:, 0], 0, rows[:, 1:]) for queue, rows in enumerate(moment.completions)
    ]
    blocks += [(queue, *table[:3]) for queue, table in enumerate(moment.molecules, len(blocks))]
    first_trigger = len(blocks)
    for time, number, begun, values in moment.actions:
        blocks.append((first_trigger + number, np.array([time]), 0, np.array([[begun, *values]])))
    waits, first = np.zeros((sum(len(block[1]) for block in blocks), width)), 0
    for queue, ends, channels, rows in blocks:
        own = waits[first : (first := first + len(ends))]
        own[:, QUEUE], own[:, END], own[:, CHANNEL] = queue, ends, channels
        own[:, BEGAN : BEGAN + rows.shape[1]] = rows
    return waits


def _queues(network: Network, waits: np.ndarray, is_watched: bool) -> tuple[list[Any], list[Any], list[Any]]:
    """The completions, molecules and actions of one run, whose rows are in that order."""
    stages, first_trigger = len(network.delays), len(network.delays) + len(network.populations)
    edges = np.searchsorted(np.minimum(waits[:, QUEUE], first_trigger), np.arange(1, first_trigger + 1))
    *queues, set_off = np.split(waits.copy(), edges)
    molecules = [
        MoleculeTable(
            rows[:, END], rows[:, CHANNEL].astype(int), rows[:, BEGAN:][:, : row_width(kind)], is_watched
        )
        for rows, kind in zip(queues[stages:], network.populations, strict=True)
    ]
    actions = []
    for queue, time, _, begun, *values in set_off.tolist():
        trigger = network.triggers[number := int(queue) - first_trigger]
        actions.append(
            (time, number, begun, values[: len(trigger.assignment.targets) * trigger.early_values])
        )
    return [rows[:, [END, BEGAN]] for rows in queues[:stages]], molecules, actions
