"""Building a run's sources of events from its network."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any, Protocol

from des_chem.clocks.base import reads_state
from des_chem.clocks.live import LiveClock, TimeBase
from des_chem.engines.curves import turn_finder
from des_chem.engines.integrator import NativeIntegrator
from des_chem.engines.simpy.channel import ChannelProcess, Engine
from des_chem.engines.simpy.gap_chooser import GapChooser
from des_chem.engines.simpy.race import Race
from des_chem.engines.simpy.shared_time import CurveTime, HubTime
from des_chem.engines.simpy.thinner import NativeThinner
from des_chem.events.calendar import EventCalendar, EventSource
from des_chem.events.event import Event
from des_chem.events.hazards import AgeHazard
from des_chem.events.immediates import ImmediateReaction, Immediates, Stop
from des_chem.events.lifetimes import Lifetimes, Molecule
from des_chem.events.scheduled import Completion, Completions
from des_chem.events.triggers import TriggerActions, TriggerWatch
from des_chem.events.variable_steps import FlowSteps
from des_chem.model.flows import Flow
from des_chem.network.ages import aged_molecules, check_room
from des_chem.network.dependents import affected
from des_chem.network.groups import placements
from des_chem.network.moment import BIRTH, ENDS, MoleculeTable
from des_chem.network.network import (
    IMMEDIATE_CHOICES,
    Hazard,
    Immediate,
    Population,
    ResolvedTrigger,
    Transition,
)


class WholeEngine(Engine, Protocol):
    calendar: EventCalendar

    def present(self) -> float: ...
    def stop(self) -> None: ...
    def carry_out(self, transition: Transition) -> Event | None: ...
    def act(self, trigger: ResolvedTrigger, values: list[float] | None) -> None: ...


class Sources:
    _readers: list[Any]  # What reads values, by kind and in the order of `Dependents`.

    def __init__(self, engine: WholeEngine) -> None:
        self._engine, self._calendar, self._state = engine, engine.calendar, engine.state
        state, network = engine.state, engine.state.network
        self.race = Race(state, engine.calendar)
        self.groups = [
            (CurveTime if group.follows_time else HubTime)(state, engine.calendar, group, engine.present)
            for group in network.groups
        ]
        self.choosers: dict[int, GapChooser] = {}
        self.channels = self._channels()
        self.completions = [
            Completions(engine.calendar, partial(engine.carry_out, delay.transition))
            for delay in network.delays
        ]
        self.draw_delay = [
            self.race.waiter(source, delay.wait, delay.transition.name)
            for source, delay in zip(self.completions, network.delays, strict=True)
        ]
        self.lifetimes = [self._lifetimes(*each) for each in enumerate(network.populations)]
        self.hazards = [
            self._hazard(molecules, hazard)
            for molecules, population in zip(self.lifetimes, network.populations, strict=True)
            for hazard in population.hazards
        ]
        self.immediates = Immediates(engine.calendar, partial(state.choose, IMMEDIATE_CHOICES), self._fire)
        self.immediate_reactions = [self._immediate(immediate) for immediate in network.immediates]
        self.stop = Stop(engine.calendar, engine.stop)
        self.actions = TriggerActions(engine.calendar)
        self.triggers = [self._trigger(trigger) for trigger in network.triggers]
        self.flows = [self._flow(flow) for flow in network.flows]
        self._readers = [self.channels, self.lifetimes, self.triggers, self.groups]
        self._readers += [self.immediate_reactions, self.flows]
        state.pending = lambda: sum(
            [len(s.under_way) for s in self.completions] + [len(s.alive) for s in self.lifetimes]
        )

        simultaneous = [
            *self.triggers,
            *self.flows,
            self.immediates,
            self.stop,
            self.actions,
            *self.completions,
            *self.lifetimes,
            *self.hazards,
            *self.channels.values(),
            *[group.panel_end for group in self.groups],
        ]
        for rank, source in enumerate(simultaneous):  # This is the order of events at one time.
            source.rank = rank

    def begin(self) -> None:
        """The first marks, and whatever the model has under way at the start."""
        state, network = self._state, self._state.network
        for channel in self.channels.values():
            channel.begin()
        for number, delay in enumerate(network.delays):
            self.put_in_flight(number, [(state.now + wait, math.nan) for wait in delay.in_flight])
        for number, population in enumerate(network.populations):
            if population.ages is not None:
                table = aged_molecules(population, self._count(number), state.start, state.key, state.run)
                self.put_alive(number, table)

    def put_in_flight(self, number: int, completions: Iterable[tuple[float, float]]) -> None:
        delay = self._state.network.delays[number]
        for time, begun in completions:
            self.completions[number].insert(
                Completion(self._engine.env, delay.transition.name, delay.stage, time, begun)
            )

    def put_alive(self, number: int, table: MoleculeTable) -> None:
        lifetimes = len(self._state.network.populations[number].lifetimes)
        molecules = zip(*(column.tolist() for column in table[:3]), strict=True)
        for place, (end, channel, row) in enumerate(molecules):
            molecule = Molecule(end, channel, row[BIRTH], row[ENDS : ENDS + lifetimes])
            self.lifetimes[number].roster.put(place, molecule)

    def update(self) -> None:
        self._state.integrals.update()
        for source in chain(self.channels.values(), *self._readers[1:]):
            source.update()

    def dependents(self, values: Iterable[int]) -> list[Any]:
        """What reads any of the `values`."""
        named = zip(self._readers, affected(self._state.network, values), strict=True)
        return [sources[number] for sources, numbers in named for number in numbers]

    def only_watched(self) -> list[str]:
        """The conditions, flows and idle rates that are due for another look, if nothing else is due."""
        watched: dict[EventSource, str] = {trigger: trigger.name for trigger in self.triggers}
        watched |= {flow: flow.name for flow in self.flows}
        watched |= {group.panel_end: group.leader.clock.name for group in self.groups if group.off}
        due = [source for time, _, source in self._calendar.entries.values() if time < math.inf]
        return [watched[source] for source in due] if watched.keys() >= set(due) else []

    def _fire(self, k: int) -> None:
        self._engine.carry_out(self._state.network.channels[k].transition)

    def _channels(self) -> dict[int, ChannelProcess]:
        state, channels, made = self._state, self._state.network.channels, {}
        samplers = state.samplers([channel.gaps for channel in channels])
        real_time = TimeBase(self._engine.present)
        for k, (number, factor) in state.network.derive(placements).items():
            channel, group = channels[k], None if number is None else self.groups[number]
            if channel.gaps.clock is not None and reads_state(channel.gaps.clock):
                samplers[k] = self.choosers[k] = GapChooser(state, channel)
            discard = state.discard if channel.restarts else None
            clock = LiveClock(channel.name, group or real_time, samplers[k], discard)
            law, reschedule = state.law(factor, channel.name), (group or self._calendar).reschedule
            made[k] = ChannelProcess(self._engine, channel.transition, clock, law, reschedule)
            self.race.admit(made[k], channel.gaps)
            if group:
                group.members.append(made[k])
        return made

    def _count(self, number: int) -> int:
        network = self._state.network
        count = self._state.counts[network.populations[number].species]
        if count > len(self.lifetimes[number].alive) + 100_000:
            check_room(count, 400, network.channels[network.populations[number].channels[0]].name)
        return count

    def _lifetimes(self, number: int, population: Population) -> Lifetimes:
        channels, (draw_removal,) = self._state.network.channels, self._state.samplers([population.removals])
        waits: dict[int, Callable[[], float]] = {}
        source = Lifetimes(self._calendar, partial(self._count, number), waits, draw_removal, self._fire)
        waits |= {k: self.race.waiter(source, wait, channels[k].name) for k, wait in population.lifetimes}
        return source

    def _hazard(self, molecules: Lifetimes, hazard: Hazard) -> AgeHazard:
        thinner = NativeThinner(
            self._state, hazard, lambda end, name: self.race.note_brief(source, end, name)
        )
        source = AgeHazard(self._calendar, molecules, thinner, hazard.channel, hazard.consumes)
        return source

    def _immediate(self, immediate: Immediate) -> ImmediateReaction:
        (k, weight, priority), state = immediate, self._state
        name = state.network.channels[k].name
        return ImmediateReaction(
            k, partial(state.weight, name, weight), partial(state.priority, name, priority), self.immediates
        )

    def _flow(self, flow: Flow) -> FlowSteps:
        integrator, effects = (
            NativeIntegrator(self._state, flow),
            tuple(dict.fromkeys(flow.variables).items()),
        )

        def take_step() -> float:
            end = integrator.step()
            self._state.integrals.update(flow.variables)
            self._engine.update_dependents(effects)
            return end

        return FlowSteps(flow.name, self._calendar, take_step)

    def _trigger(self, trigger: ResolvedTrigger) -> TriggerWatch:
        state, name, condition = self._state, trigger.name, self._state.evaluator(trigger.condition)
        return TriggerWatch(
            name,
            self._calendar,
            self.actions,
            condition=lambda: condition(state.values) != 0,
            next_turn=turn_finder(state, trigger) if trigger.timed else lambda: math.inf,
            delay=float if trigger.delay is None else self.race.waiter(self.actions, trigger.delay, name),
            priority=partial(state.priority, name, trigger.priority),
            draw_lot=state.samplers([trigger.ties])[0],
            new_values=partial(state.new_values, name, trigger.assignment),
            act=partial(self._engine.act, trigger),
            holds=not trigger.fire_at_start,
            persistent=trigger.persistent,
            early_values=trigger.early_values,
            settling=trigger.settling,
        )
