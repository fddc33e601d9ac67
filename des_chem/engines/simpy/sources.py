"""Building a run's sources of events from its network."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

from des_chem.clocks.base import reads_state
from des_chem.clocks.live import LiveClock, TimeBase
from des_chem.clocks.streams import checked_waits, generator, working_copy
from des_chem.engines.curves import turn_finder
from des_chem.engines.simpy.channel import ChannelProcess, Engine
from des_chem.engines.simpy.race import Race
from des_chem.engines.simpy.shared_time import CurveTime, HubTime
from des_chem.engines.state import View
from des_chem.events.calendar import EventCalendar, EventSource
from des_chem.events.event import Event
from des_chem.events.lifetimes import Lifetimes
from des_chem.events.scheduled import Completion, Completions
from des_chem.events.triggers import TriggerActions, TriggerWatch
from des_chem.network.ages import aged_molecules, check_room
from des_chem.network.dependents import affected
from des_chem.network.faults import Fault
from des_chem.network.groups import placements
from des_chem.network.network import Channel, Delay, Population, ResolvedTrigger, Transition


class WholeEngine(Engine, Protocol):
    calendar: EventCalendar

    def present(self) -> float: ...
    def carry_out(self, transition: Transition) -> Event: ...
    def act(self, trigger: ResolvedTrigger, values: list[float] | None) -> None: ...


class Sources:
    def __init__(self, engine: WholeEngine) -> None:
        self._engine, self._calendar, self._state = engine, engine.calendar, engine.state
        state, network = engine.state, engine.state.network
        self.race = Race(state, engine.calendar)
        self.groups = [
            (CurveTime if group.follows_time else HubTime)(state, engine.calendar, group, engine.present)
            for group in network.groups
        ]
        self.channels = self._channels()
        self.completions = [self._completions(delay) for delay in network.delays]
        self.draw_delay = [
            self.race.waiter(source, delay.wait, delay.transition.name)
            for source, delay in zip(self.completions, network.delays, strict=True)
        ]
        self.lifetimes = [self._lifetimes(population) for population in network.populations]
        self.actions = TriggerActions(engine.calendar)
        self.triggers = [self._trigger(trigger) for trigger in network.triggers]
        state.pending = lambda: sum(
            [len(s.under_way) for s in self.completions] + [len(s.alive) for s in self.lifetimes]
        )

        simultaneous = [
            *self.triggers,
            self.actions,
            *self.completions,
            *self.lifetimes,
            *self.channels.values(),
            *[group.panel_end for group in self.groups],
        ]
        for rank, source in enumerate(simultaneous):  # This is the order of events at one time.
            source.rank = rank
        self.all: list[EventSource] = [*self.channels.values(), *self.lifetimes, *self.triggers, *self.groups]

    def dependents(self, change: Iterable[tuple[int, object]]) -> list[EventSource]:
        """The sources that read a value in `change`."""
        kinds: tuple[Any, ...] = (self.channels, self.lifetimes, self.triggers, self.groups)
        named = zip(kinds, affected(self._state.network, change), strict=True)
        return [sources[number] for sources, numbers in named for number in numbers]

    def _channels(self) -> dict[int, ChannelProcess]:
        state, channels, made = self._state, self._state.network.channels, {}
        samplers, real_time = (
            state.samplers([channel.gaps for channel in channels]),
            TimeBase(self._engine.present),
        )
        for k, (number, factor) in state.network.derive(placements).items():
            channel, group = channels[k], None if number is None else self.groups[number]
            draw, discard = (
                self._gap_chooser(channel) or samplers[k],
                state.discard if channel.restarts else None,
            )
            clock, law = (
                LiveClock(channel.name, group or real_time, draw, discard),
                state.law(factor, channel.name),
            )
            made[k] = ChannelProcess(
                self._engine, channel.transition, clock, law, (group or self._calendar).reschedule
            )
            self.race.admit(made[k], channel.gaps)
            if group:
                group.members.append(made[k])
        return made

    def _gap_chooser(self, channel: Channel) -> Callable[[], float] | None:
        """For a clock that overrides `next_gap`, the function that asks it."""
        if channel.gaps.clock is None or not reads_state(channel.gaps.clock):
            return None
        state, clock = self._state, working_copy(channel.gaps.clock)
        history: list[float] = []
        rng, view = generator(channel.gaps, state.key, state.run), View(state, channel.visible, channel.name)
        firing = channel.name, channel.transition.kind
        state.observers.append(lambda event: history.append(event.time) if event[1:] == firing else None)

        def choose() -> float:
            state.draws += 1
            return float(
                checked_waits(clock.next_gap(rng, view, state.now, history), (), clock, channel.name)
            )

        return choose

    def _completions(self, delay: Delay) -> Completions:
        source = Completions(self._calendar, partial(self._engine.carry_out, delay.transition))
        for wait in delay.in_flight:
            source.insert(
                Completion(self._engine.env, delay.transition.name, delay.stage, self._state.now + wait)
            )
        return source

    def _lifetimes(self, population: Population) -> Lifetimes:
        state, channels = self._state, self._state.network.channels

        def count() -> int:
            if state.counts[population.species] > len(source.alive) + 100_000:
                check_room(state.counts[population.species], 200, channels[population.lifetimes[0][0]].name)
            return state.counts[population.species]

        waits: dict[int, Callable[[], float]] = {}
        (draw_removal,) = state.samplers([population.removals])
        source = Lifetimes(
            self._calendar,
            count,
            waits,
            draw_removal,
            lambda k: self._engine.carry_out(channels[k].transition),
        )
        waits |= {k: self.race.waiter(source, wait, channels[k].name) for k, wait in population.lifetimes}
        if population.ages is not None:
            left, ending = aged_molecules(population, count(), state.values, state.key, state.run)
            for wait, channel in zip(left.tolist(), ending.tolist(), strict=True):
                source.add(state.now + wait, channel)
        return source

    def _trigger(self, trigger: ResolvedTrigger) -> TriggerWatch:
        state, name, condition = self._state, trigger.name, self._state.evaluator(trigger.condition)

        def priority() -> float:
            value = -math.inf if trigger.priority is None else state.evaluator(trigger.priority)(state.values)
            return state.fail(Fault.PRIORITY, name, value) if math.isnan(value) else value

        return TriggerWatch(
            name,
            self._calendar,
            self.actions,
            condition=lambda: condition(state.values) != 0,
            next_turn=turn_finder(state, trigger) if trigger.timed else lambda: math.inf,
            delay=float if trigger.delay is None else self.race.waiter(self.actions, trigger.delay, name),
            priority=priority,
            draw_lot=state.samplers([trigger.ties])[0],
            new_values=partial(state.new_values, trigger),
            act=partial(self._engine.act, trigger),
            holds=not trigger.fire_at_start,
            persistent=trigger.persistent,
            early_values=trigger.early_values,
            settling=trigger.settling,
        )
