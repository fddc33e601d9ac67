"""Visible clocks: a table after every event, with what changed and why."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

from des_chem.clocks.live import LiveClock
from des_chem.engines.job import as_whole
from des_chem.engines.simpy.simulation import Simulation
from des_chem.errors import SimulationError
from des_chem.model import Model
from des_chem.network.dependents import dependents
from des_chem.teaching.beyond_clocks import ages, decisions, enabled_immediates, hazards, total
from des_chem.teaching.tables import ClockTable, ClockTables, Row
from des_chem.wording import listing

_MOST_ALARMS = 100_000  # Between two events. A periodic condition can turn for ever.


class _Seen(NamedTuple):
    """A run as its latest table found it."""

    table: ClockTable
    moment: object
    values: list[float]
    factors: dict[str, float]


_latest: WeakKeyDictionary[Simulation, _Seen] = WeakKeyDictionary()


def clock_tables(
    model: Model | Simulation,
    steps: int = 0,
    *,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
) -> ClockTables:
    """A table of the clocks now, and one after each of the next `steps` events.

    Each shows a_k, T_k, P_k and the scheduled time of every reaction, what is pending, and which
    clocks were rescaled since the table before, and why. Print the result, display it in a notebook,
    or index it for the numbers. If the run fails, the exception's `partial` holds the tables so far.
    It gives up, and says so, if SimPy wakes 100,000 times with no event.

    Args:
        model: A model, to start the run that `trace` gives for `seed`; or a live `Simulation`, which
            is advanced by `steps`. So `clock_tables(simulation)` only looks.
        steps: How many events to carry out.
        seed: As in `simulate`, for a model.
        parameters: Likewise.
        initial: Likewise.
    """
    steps = as_whole(steps, "steps", 0)
    simulation = simulation_of(model, seed, parameters, initial)
    title, tables = title_of(simulation), [look(simulation)]
    try:
        while len(tables) <= steps and any(map(simulation.step, islice(alarms(simulation), _MOST_ALARMS))):
            tables.append(look(simulation))
    except SimulationError as error:
        error.partial = ClockTables(title, tables)
        raise
    return ClockTables(title, tables, ending_of(simulation) if len(tables) <= steps else "")


def simulation_of(
    model: Model | Simulation,
    seed: int | None,
    parameters: Mapping[str, float] | None,
    initial: Mapping[str, int] | None,
) -> Simulation:
    if not isinstance(model, Simulation):
        return Simulation(model, seed, parameters=parameters, initial=initial)
    if seed is None and parameters is None and initial is None:
        return model
    raise ValueError("a Simulation has its seed and values already. Give them to Simulation(...).")


def title_of(simulation: Simulation) -> str:
    return f"Clocks of {simulation._state.network.name!r}, seed {simulation.seed}"


def ending_of(simulation: Simulation) -> str:
    """Why no further event came."""
    if simulation.stopped:
        return "A trigger has stopped the run."
    if simulation.env.peek() == math.inf:
        return "Nothing is left to happen."
    return f"No further event came by t = {simulation.now:.6g}, where the recording gave up."


def alarms(simulation: Simulation) -> Iterator[float]:
    """The times at which SimPy has work: events, ends of panels, and the user's own processes."""
    simulation._horizon(math.inf)  # A run that has failed says so.
    while not simulation.stopped and (time := float(simulation.env.peek())) < math.inf:
        yield max(time, simulation.now)


def situation(simulation: Simulation) -> tuple[object, ...]:
    """What can change with no event, but for time: values that are set, and triggers that time sets off."""
    actions, network = simulation._engine.sources.actions.waiting, simulation._state.network
    values = simulation._state.values[: len(network.species) + len(network.own_parameters)]
    return values, [(action.time, action.trigger.name) for action in actions]


def look(simulation: Simulation) -> ClockTable:
    """The table now, with notes on what has changed since the last look."""
    state, sources, before = simulation._state, simulation._engine.sources, _latest.get(simulation)
    network, now = state.network, simulation.now
    variables = {name: state.read(index, now) for index, name in network.variables.items()}
    moment = state.events, now, situation(simulation), variables
    if before and before.moment == moment:
        return before.table
    last = simulation._last
    event = last if last and last.time == now else None
    lifetimes = sorted(
        (end, network.channels[k].name)
        for molecules in sources.lifetimes
        for end, k, *_ in molecules.alive
        if end < math.inf
    )
    first_end = {name: end for end, name in reversed(lifetimes)}
    ending = Counter(name for _, name in lifetimes)
    is_new = before is None or before.table.step < state.events
    causes = _causes(simulation, before.values, is_new) if before else {}
    fired = event.name if event and is_new and event.kind in ("firing", "initiation") else None

    enabled, each_hazard = enabled_immediates(simulation), hazards(simulation)
    immediate = {each.channel for each in network.immediates}
    endless = {
        k: sum(molecule.end == math.inf for molecule in molecules.alive)
        for population, molecules in zip(network.populations, sources.lifetimes, strict=True)
        for k, _ in population.lifetimes
    }

    rows = {}
    for k, name in enumerate(channel.name for channel in network.channels):
        if name not in simulation.clocks:
            speed, due = math.nan, first_end.get(name, math.inf)
            if name in enabled:
                due = now
                note = "immediate; enabled with priority {:.6g}, weight {:.6g}".format(*enabled[name])
            elif k in immediate:
                note = "immediate"
            elif name in each_hazard:
                speed, due = total(each_hazard[name]), math.nan
                note = f"molecules with a hazard: {len(each_hazard[name])}"
            else:
                note = f"lifetimes under way: {ending[name]}" + f"; endless: {endless[k]}" * (endless[k] > 0)
            reads = network.links[k].reads if name in each_hazard else ()
            rescaled = before is not None and any(before.values[x] != state.values[x] for x in reads)
            rows[name] = Row(speed, math.nan, math.nan, due, rescaled, "fired; " * (name == fired) + note)
            continue
        clock, rescaled, notes = simulation.clocks[name], False, ["fired"] * (name == fired)
        if before:
            why, through_base = causes.get(k, ("", False))
            old = before.table.rows[name]
            rescaled = clock.factor != before.factors[name] or (through_base and clock.factor > 0)
            rescaled = rescaled and not old.propensity == clock.propensity == 0  # A shared factor can be 0.
            notes += _gap_notes(old, clock, name == fired, state.events - before.table.step)
            notes += _rescaling_notes(old, clock, why, rescaled)
        notes += ["it will never reach its mark"] * (clock.has_gap and clock.next_firing == math.inf)
        numbers = (clock.propensity, clock.internal_time, clock.next_firing, clock.scheduled_time)
        rows[name] = Row(*numbers, rescaled, "; ".join(notes))

    table = ClockTable(
        state.events,
        now,
        event,
        dict(zip(network.own_species, state.counts, strict=False)),
        rows,
        [(c.time, f"{c.name} (stage {c.stage})" if c.stage else c.name) for c in simulation.pending],
        lifetimes,
        sorted((action.time, action.trigger.name) for action in sources.actions.waiting),
        enabled,
        ages(simulation),
        each_hazard,
        {x: simulation.parameters[x] for x in network.own_parameters if network.index[x] in network.assigned},
        decisions(simulation, event) if event and is_new else [],
        variables,
    )
    _latest[simulation] = _Seen(
        table, moment, list(state.values), {name: clock.factor for name, clock in simulation.clocks.items()}
    )
    return table


def _causes(simulation: Simulation, old: list[float], is_new: bool) -> dict[int, tuple[str, bool]]:
    """For each channel that reads a changed value: the changes, and whether one came through its base."""
    network, new = simulation._state.network, simulation._state.values
    changes, through_base = defaultdict(list), set()
    counters = [
        f"firings({x.removeprefix('firings of ')})" for x in network.species[len(network.own_species) :]
    ]
    texts = {
        index: f"{name} went from {old[index]:.12g} to {new[index]:.12g}"
        for index, name in enumerate([*network.own_species, *counters, *network.own_parameters])
        if old[index] != new[index]
    }
    for index, value in simulation._state.assigned if is_new else ():
        if index in network.variables:
            texts[index] = f"{network.variables[index]} was set to {value:.12g}"
    for index, text in texts.items():
        readers = network.derive(dependents)[index]
        members = {k for group in readers.groups for k in network.groups[group].factors}
        through_base |= members
        for k in members.union(readers.channels):
            changes[k].append(text)
    return {k: (listing(each), k in through_base) for k, each in changes.items()}


def _gap_notes(old: Row, clock: LiveClock, fired: bool, events: int) -> list[str]:
    if clock.next_firing == math.inf:
        return ["gap dropped"] if old.next_firing < math.inf and not (fired or clock.has_gap) else []
    if events > 1 or (clock.discard and not fired):
        return ["new gap"] * (clock.next_firing != old.next_firing)
    return [f"new gap {clock.next_firing - clock.internal_time:.6g}"] * fired


def _rescaling_notes(old: Row, clock: LiveClock, why: str, rescaled: bool) -> list[str]:
    if not rescaled:
        return [f"same a_k although {why}"] if why else []
    if clock.factor == 0:
        verb = "disabled"
    else:
        verb = "enabled" if old.propensity == 0 < clock.propensity else "rescaled"
    return [f"{verb} as {why}" if why else verb]
