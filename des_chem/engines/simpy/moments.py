"""A run of the SimPy engine as a `Moment`, and back."""

import math
from typing import Any

import numpy as np

from des_chem.clocks.live import LiveClock
from des_chem.engines.simpy.gap_chooser import GapChooser
from des_chem.engines.simpy.sources import Sources
from des_chem.engines.state import State
from des_chem.events.calendar import EventCalendar
from des_chem.events.hazards import Candidate
from des_chem.events.lifetimes import Lifetimes
from des_chem.events.triggers import Action
from des_chem.expressions.variables import DUE
from des_chem.network.moment import CANDIDATE_WIDTH, ELAPSED, ENDS, POSITION, MoleculeTable, Moment
from des_chem.network.network import Population
from des_chem.network.start import Start

_CLOCK_FIELDS = ("factor", "remainder", "since", "has_gap", "gap", "begun", "elapsed")


def saved(sources: Sources, state: State, calendar: EventCalendar) -> Start:
    clocks = np.zeros((len(state.network.channels), POSITION + 1))
    for k, channel in sources.channels.items():
        clocks[k, :POSITION] = [getattr(channel.clock, name) for name in _CLOCK_FIELDS]
        clocks[k, ELAPSED] *= channel.clock.remainder == math.inf
        clocks[k, POSITION] = channel.clock.base.position_at(state.now)
    for steps, flow in zip(sources.flows, state.network.flows, strict=True):
        state.values[flow.variables[0] + DUE] = steps.due
    moment = Moment(
        key=state.key,
        run=state.run,
        used={identity: count for identity, count in state.used.items() if count},
        events=state.events,
        draws=state.draws,
        discards=state.discards,
        last_event=calendar.now,
        lag=sources.race.lag if sources.race.lag_at == calendar.now else 0.0,
        stop_time=state.stop_time,
        is_stopping=sources.stop.is_asked,
        clocks=clocks,
        groups=[group.save() for group in sources.groups],
        completions=[
            np.array([(time, completion._begun) for time, _, completion in sorted(source.under_way)]).reshape(
                -1, 2
            )
            for source in sources.completions
        ],
        molecules=list(map(_table, sources.lifetimes, state.network.populations)),
        thinnings=[_memory(hazard).save() for hazard in sources.hazards],
        triggers=[(trigger.holds, trigger.settled, trigger.next_time()) for trigger in sources.triggers],
        actions=[(a.time, a.trigger.rank, a.begun, a.values or []) for a in sources.actions.waiting],
        integrals=[integral.save() for integral in state.integrals.each.values()],
        choosers={k: chooser.save() for k, chooser in sources.choosers.items()},
    )
    return state.start._replace(counts=tuple(state.counts), values=tuple(state.values), moment=moment)


def restore(sources: Sources, state: State, calendar: EventCalendar) -> None:
    moment = state.moment
    assert moment is not None
    for k, channel in sources.channels.items():
        _restore_clock(channel.clock, moment.clocks[k].tolist())
        if k in sources.choosers and sources.choosers[k].load(moment.choosers[k]):
            _choose_again(channel.clock, sources.choosers[k], float(moment.clocks[k, POSITION]))
        channel.reschedule(channel)
    for group, kept in zip(sources.groups, moment.groups, strict=True):
        group.load(kept)
    for number, completions in enumerate(moment.completions):
        sources.put_in_flight(number, completions.tolist())
    for number, table in enumerate(moment.molecules):
        sources.put_alive(number, table)
        _put_candidates(sources.lifetimes[number], state.network.populations[number], table)
    for hazard, native in zip(sources.hazards, moment.thinnings, strict=True):
        _memory(hazard).load(native)
    for trigger, watched in zip(sources.triggers, moment.triggers, strict=True):
        trigger.holds, trigger.settled, trigger.turn = watched
    for time, number, begun, values in moment.actions:
        sources.actions.add(Action(time, sources.triggers[number], begun, values or None))
    for integral, area in zip(state.integrals.each.values(), moment.integrals, strict=True):
        integral.load(area)
    for steps, flow in zip(sources.flows, state.network.flows, strict=True):
        steps.due = state.values[flow.variables[0] + DUE]
    for source in (*sources.lifetimes, *sources.hazards, *sources.triggers, *sources.flows):
        calendar.reschedule(source)
    if not math.isnan(moment.stop_time):
        return
    if moment.is_stopping:
        sources.stop.ask()
    if moment.is_changed:
        return sources.update()
    calendar.now = sources.race.lag_at = moment.last_event
    sources.race.lag = moment.lag
    for immediate in sources.immediate_reactions:
        immediate.update()


def _restore_clock(clock: LiveClock, numbers: list[float]) -> None:
    vars(clock).update(zip(_CLOCK_FIELDS, numbers, strict=False))
    clock.has_gap = bool(clock.has_gap)
    clock.mark = clock.begun + clock.gap


def _choose_again(clock: LiveClock, chooser: GapChooser, position: float) -> None:
    if left := clock.remainder_at(position):
        elapsed = clock.gap - left
        clock.gap = chooser.at_least(elapsed)
        clock.remainder, clock.since, clock.mark = clock.gap - elapsed, position, clock.begun + clock.gap


def _memory(hazard: Any) -> Any:
    return hazard.thinner.values.memory


def _table(molecules: Lifetimes, population: Population) -> MoleculeTable:
    hazards: list[Any] = molecules.followers
    rows = [
        [molecule.birth, *molecule.ends, *(number for candidate in candidates for number in candidate)]
        for molecule, *candidates in zip(
            molecules.alive, *(hazard.roster.entries for hazard in hazards), strict=True
        )
    ]
    width = ENDS + len(population.lifetimes) + CANDIDATE_WIDTH * len(hazards)
    ends, channels = [m.end for m in molecules.alive], [m.channel for m in molecules.alive]
    return MoleculeTable(
        np.array(ends, float), np.array(channels, int), np.array(rows, float).reshape(-1, width), True
    )


def _put_candidates(molecules: Lifetimes, population: Population, table: MoleculeTable) -> None:
    hazards: list[Any] = molecules.followers if table.are_watched else []
    for number, hazard in enumerate(hazards):
        first = ENDS + len(population.lifetimes) + CANDIDATE_WIDTH * number
        for place, numbers in enumerate(table.rows[:, first : first + CANDIDATE_WIDTH].tolist()):
            hazard.roster.put(place, Candidate(*numbers))
