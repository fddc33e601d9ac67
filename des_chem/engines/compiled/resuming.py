"""A run of the general kernel as a `Moment`, and back."""

import math

import numpy as np

from des_chem.engines.compiled.layout import FINISHED, NONE
from des_chem.engines.compiled.trigger_checks import VALUES
from des_chem.engines.compiled.workspace import Workspace
from des_chem.native import panels
from des_chem.network.moment import (
    ELAPSED,
    FACTOR,
    GAP,
    HAS_GAP,
    POSITION,
    REMAINDER,
    SINCE,
    GroupState,
    MoleculeTable,
    Moment,
)
from des_chem.network.network import Network
from des_chem.network.start import Start

_GROUP_NUMBERS = ["at", "position", "start", "origin", "speed", "strongest", "off"]
_INTEGRAL_NUMBERS = ["area", "since", "level"]


def saved(space: Workspace, time: float, stop_time: float) -> Start:
    network, run, slots, due = space.network, space.run, space.slots, space.calendar.times
    time = time if math.isnan(stop_time) else stop_time
    tables = [queue.table() for queue in space.queues]
    actions = (
        space.actions[: run["action_count"] * run["action_width"]].reshape(-1, run["action_width"]).tolist()
    )
    moment = Moment(
        key=space.streams.key,
        run=int(run["number"]),
        used=space.streams.used(space.tables.first_counters),
        events=int(run["events"]),
        draws=int(run["draws"]),
        discards=int(run["discards"]),
        last_event=float(run["now"]),
        lag=float(run["lag"]) if run["lag_at"] == run["now"] else 0.0,
        stop_time=stop_time,
        is_stopping=False,
        clocks=_clocks(space, time),
        groups=[
            GroupState._make(
                [float(due[slots.channels + group["leader"]]), *group[_GROUP_NUMBERS].item(), curve.save()]
            )
            for group, curve in zip(space.groups, space.curves, strict=True)
        ],
        completions=[
            np.column_stack([ends, rows if rows.size else np.full(len(ends), np.nan)])
            for ends, _, rows, _ in tables[: len(network.delays)]
        ],
        molecules=tables[len(network.delays) :],
        thinnings=[memory.save() for memory in space.thinnings],
        triggers=[
            (bool(t["holds"]), float(t["settled"]), float(due[n])) for n, t in enumerate(space.triggers)
        ],
        actions=[
            (end, int(number), begun, _early(network, int(number), values))
            for end, number, _, begun, *values in actions
        ],
        integrals=[
            memory.save() if integral["program"] == NONE else integral[_INTEGRAL_NUMBERS].item()
            for integral, memory in zip(space.integrals, space.accumulators, strict=True)
        ],
        choosers={},
    )
    values, counts = space.values[: network.one + 1].tolist(), space.counts.tolist()
    for species in network.fractional:
        counts[species] = counts[species] if counts[species] * 1.0 == values[species] else values[species]
    space.elapsed[:] = 0  # For the next run.
    return space.start._replace(counts=tuple(counts), values=(*values, time), moment=moment)


def _early(network: Network, number: int, values: list[float]) -> list[float]:
    trigger = network.triggers[number]
    return values[: len(trigger.assignment.targets) * trigger.early_values]


def _clocks(space: Workspace, time: float) -> np.ndarray:
    """This engine keeps no P_k, so each counts from the start of its gap."""
    records, before = space.clocks, space.start.moment
    clocks = np.zeros((len(records), POSITION + 1))
    clocks[:, FACTOR], clocks[:, REMAINDER], clocks[:, SINCE] = (
        records["factor"],
        records["remainder"],
        records["since"],
    )
    clocks[:, HAS_GAP] = (records["restarts"] == 0) | (records["armed"] != 0)
    clocks[:, GAP] = np.maximum(before.clocks[:, GAP] if before else 0, records["remainder"])
    for index, gap in space.streams.last_samples().items():
        clocks[index : index + 1, GAP] = gap
    clocks[:, GAP] = np.where(clocks[:, HAS_GAP], clocks[:, GAP], 0)
    clocks[:, ELAPSED] = space.elapsed
    clocks[:, POSITION] = np.array([*(_position(group, time) for group in space.groups), time])[
        records["group"]
    ]
    return clocks


def _position(group: np.void, time: float) -> float:
    if group["at"] == time:
        return group["position"]
    if group["hub"] == NONE:
        return max(group["position"], panels.integral.call(int(group["curve"]), time))
    return max(group["position"], group["origin"] + group["speed"] * (time - group["start"]))


def restore(space: Workspace) -> None:
    network, run, slots, moment = space.network, space.run, space.slots, space.start.moment
    assert moment is not None
    run["events"] = run["checkpoint"] = moment.events
    run["draws"], run["discards"], run["is_changed"] = moment.draws, moment.discards, moment.is_changed
    run["last_event"], run["lag"], run["lag_at"] = (
        moment.last_event,
        moment.lag,
        -np.inf if moment.is_changed else moment.last_event,
    )
    if not math.isnan(moment.stop_time):
        run["status"], run["now"] = FINISHED, moment.stop_time
    index = space.tables.stream_index
    space.streams.skip([index[identity] for identity in moment.used], list(moment.used.values()))

    due = np.full(slots.size, np.inf)
    due[slots.channels : slots.panels] = _restore_clocks(space, moment)
    for number, (group, kept) in enumerate(zip(space.groups, moment.groups, strict=True)):
        members = slots.channels + np.array(list(network.groups[number].factors))
        space.group_queues[number].hold(due[members], len(members))
        leader = members[due[members].argmin()]
        due[members] = np.inf
        due[leader], group["leader"], group["stale"] = kept.time, leader - slots.channels, 0
        space.groups[_GROUP_NUMBERS][number] = kept[1:-1]
        if group["hub"] == NONE:
            space.curves[number].load(kept.curve)
            due[slots.panels + number] = space.curves[number].last["end"][0]
        else:
            group["strongest"] = np.inf

    tables = [
        MoleculeTable(rows[:, 0], np.zeros(len(rows)), rows[:, 1:], False) for rows in moment.completions
    ]
    for number, (queue, table) in enumerate(zip(space.queues, [*tables, *moment.molecules], strict=True)):
        queue.hold(table, len(table.ends))
        due[slots.stages + number] = table.ends.min(initial=np.inf)
        run["pending_count"] += len(table.ends)
    due[slots.hazards : slots.channels] = [
        time for queue in space.queues for time in queue.earliest_candidates()
    ]
    for memory, native in zip(space.thinnings, moment.thinnings, strict=True):
        memory.load(native)
    for number, (memory, area) in enumerate(zip(space.accumulators, moment.integrals, strict=True)):
        if space.integrals["program"][number] == NONE:
            memory.load(area)
        else:
            space.integrals[_INTEGRAL_NUMBERS][number] = area
    _restore_triggers(space, moment, due)
    space.calendar.hold(due, slots.size)


def _restore_clocks(space: Workspace, moment: Moment) -> np.ndarray:
    """Returns when each is due, in its own time."""
    factor, remainder, since, has_gap = moment.clocks.T[[FACTOR, REMAINDER, SINCE, HAS_GAP]]
    clocks, space.elapsed[:] = space.clocks, moment.clocks[:, ELAPSED]
    clocks["factor"], clocks["remainder"], clocks["since"], clocks["armed"] = (
        factor,
        remainder,
        since,
        has_gap,
    )
    with np.errstate(all="ignore"):
        return np.where(factor > 0, since + remainder / factor, np.inf)


def _restore_triggers(space: Workspace, moment: Moment, due: np.ndarray) -> None:
    for number, watched in enumerate(moment.triggers):
        space.triggers["holds"][number], space.triggers["settled"][number], due[number] = watched
    if moment.is_stopping:
        due[space.slots.immediates + 1] = space.start.values[-1]
    if moment.actions:
        space.hold_actions(len(moment.actions))
        rows = space.actions.reshape(len(moment.actions), -1)
        for row, (time, number, begun, values) in zip(rows, moment.actions, strict=True):
            row[: VALUES + len(values)] = time, number, 0.0, begun, *values
        space.run["action_count"], due[space.slots.actions] = len(rows), rows[:, 0].min()
