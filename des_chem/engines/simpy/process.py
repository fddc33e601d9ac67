"""The modified Next Reaction Method with delays: Algorithm 7 of the paper."""

import math
from collections.abc import Callable
from functools import cache, partial
from heapq import heappop, heappush
from itertools import count
from typing import Any

import simpy

from des_chem.clocks.base import reads_state
from des_chem.clocks.live import LiveClock
from des_chem.clocks.streams import BadSample, checked_waits, generator, working_copy
from des_chem.engines.simpy.bases import AbsoluteTime, CurveTime, HubTime, SharedTime
from des_chem.engines.simpy.molecules import Molecules
from des_chem.engines.simpy.race import Race
from des_chem.engines.simpy.triggers import Triggers
from des_chem.engines.state import State, View
from des_chem.events.scheduled import Alarm, Completion, exact_step
from des_chem.network.agenda import Agenda
from des_chem.network.faults import Fault
from des_chem.network.listeners import affected, own_listeners
from des_chem.network.network import NONE, Channel, Listeners


class Process:
    """One run, on a SimPy environment.

    `due` is the agenda: the time of everything that can happen next, in the order that settles ties.
    Only its earliest entry is queued on the environment, as an alarm. Each delayed completion is an
    event on the environment in its own right.
    """

    def __init__(self, state: State, env: simpy.Environment | None = None) -> None:
        network = state.network
        self.state = state
        self.env = simpy.Environment() if env is None else env
        self.error: BaseException | None = None
        self.stopped = False
        self.completions: list[tuple[float, int, int, Completion]] = []  # The paper's s_k, as one heap.
        self._agenda = Agenda.of(network)
        self._due = [math.inf] * self._agenda.size
        self._alarm = Alarm(self.env, partial(self.guarded, self._ring))
        self._serial = count()
        self._next: int | None = None
        self._raced: list[int] = []
        self._is_idle = False
        self._earliest = -math.inf  # A float32 timeout can round the time back.
        self._after_firing = cache(self._firing_listeners)
        self._after_stage = cache(lambda number: affected(network, network.stages[number].change))
        self.guarded(self._initialise)

    def _initialise(self) -> None:
        """Steps 1 to 3: T_k = 0, and a first P_k and a_k for every channel."""
        state, network = self.state, self.state.network
        channels = network.channels
        self._shared: list[SharedTime] = [
            (HubTime if isinstance(base.speed, int) else CurveTime)(state, base, self.present)
            for base in network.bases
        ]
        bases: list[Any] = [*self._shared, AbsoluteTime(self.present)]  # NONE indexes the last.
        self._histories: dict[int, list[float]] = {}
        draws = state.drawers([channel.gaps for channel in channels])
        self.clocks = [
            LiveClock(
                channel.name,
                bases[channel.base],
                self._gap_chooser(k, channel) or draws[k],
                state.discard if channel.restarts else None,
            )
            for k, channel in enumerate(channels)
        ]
        self._base_of = {k: channel.base for k, channel in enumerate(channels) if channel.base != NONE}
        for base in self._shared:
            base.clocks = [self.clocks[k] for k in base.members]
        self._laws = {k: state.law(c.factor, c.name) for k, c in enumerate(channels) if c.factor is not None}
        self._delays = [
            state.waiter(stage.wait, channels[stage.channel].name, self._agenda.stages + n)
            for n, stage in enumerate(network.stages)
        ]
        self._molecules = [
            Molecules(state, population, self._agenda.populations + n)
            for n, population in enumerate(network.populations)
        ]
        self._race = Race(state, self._due, self.clocks, self._shared)
        self._triggers = Triggers(state)
        for number, stage in enumerate(network.stages):
            for delay in stage.in_flight:
                self._begin_stage(number, delay)
        everything = (
            self._laws,
            range(len(self._molecules)),
            range(len(network.rules)),
            range(len(self._shared)),
        )
        self.update(Listeners(*map(tuple, everything)))

    def fire(self, k: int) -> None:
        """Steps 8 to 12: reaction k initiates."""
        state, channel = self.state, self.state.network.channels[k]
        state.admit(channel.name)
        delay = None if channel.stage == NONE else self._delays[channel.stage]()
        state.apply(channel.change, channel.name)
        if delay is not None:
            self._begin_stage(channel.stage, delay)
        if channel.base != NONE:
            self._shared[channel.base].arrive(self.clocks[k]._due())
        self.clocks[k]._fire()
        if k in self._histories:
            self._histories[k].append(state.now)
        if state.observers:
            state.report(channel.name, "firing" if delay is None else "initiation")
        self.update(self._after_firing(k))

    def complete(self, completion: Completion) -> None:
        """Step 7: a delayed reaction completes."""
        state, number = self.state, heappop(self.completions)[1]
        stage = state.network.stages[number]
        self._race.finish()
        state.admit(completion.name)
        state.pending -= 1
        skipped = stage.skips and not state.allows(stage.change)
        if stage.following != NONE:
            self._begin_stage(stage.following, self._delays[stage.following]())
        if not skipped:
            state.apply(stage.change, completion.name, Fault.LATE_SHORTAGE)
        completion._value = state.report(completion.name, "skipped" if skipped else "completion")
        if not skipped:
            self.update(self._after_stage(number))

    def update(self, listeners: Listeners) -> None:
        """Steps 11, 13 and 4, for the clocks that the dependency graph names and no others."""
        clocks, laws, due, now = self.clocks, self._laws, self._due, self.state.now
        first_channel, touched, self._raced = self._agenda.channels, self._raced, []
        for k in listeners.channels:
            clock, factor = clocks[k], laws[k]()
            if factor != clock._factor or clock._has_fired:
                if not 0 <= factor < math.inf:
                    self.state.fail(Fault.PROPENSITY, clock.name, factor)
                if k not in self._base_of:
                    due[first_channel + k] = clock._rescale(factor, now, now)
                else:
                    position = self._shared[self._base_of[k]].position()
                    clock._rescale(factor, position, position)
                    touched.append(self._base_of[k])
        if touched or listeners.populations or listeners.rules or listeners.bases:
            self._update_others(listeners, touched)

    def _update_others(self, listeners: Listeners, touched: list[int]) -> None:
        agenda, due = self._agenda, self._due
        for number in listeners.populations:
            self._molecules[number].match_count()
            due[agenda.populations + number] = self._molecules[number].first()[0]
        for number in listeners.rules:
            due[number] = self._triggers.check(number)
            due[agenda.actions] = self._triggers.next_action()
        for number in listeners.bases:
            self._shared[number].stale = True
        for number in sorted({*touched, *listeners.bases}):
            shared = self._shared[number]
            due[agenda.channels + shared.leader] = math.inf
            time = shared.elect()
            due[agenda.channels + shared.leader] = time
            due[agenda.panels + number] = shared.end

    def _choose(self) -> int | None:
        """Step 5: the slot of the earliest entry, unless a completion comes first or nothing is left."""
        due = self._due
        if self.completions:
            due = due.copy()
            for time, number, *_ in self.completions if self.state.briefs else self.completions[:1]:
                due[self._agenda.stages + number] = min(time, due[self._agenda.stages + number])
        time = min(due, default=math.inf)
        if time == math.inf or self.stopped:
            return None
        slot, self._next_time = self._race.choose(due.index(time), due)
        return None if self._agenda.stages <= slot < self._agenda.populations else slot

    def _ring(self) -> None:
        """Step 6: the time has come for an entry of the agenda."""
        slot, agenda = self._next, self._agenda
        if slot is None or self._next_time > self.state.now:
            self._is_idle = True
            return
        self._raced = self._race.finish()
        if slot >= agenda.panels:
            self.update(Listeners(bases=(slot - agenda.panels,)))
        elif slot >= agenda.channels:
            self.fire(slot - agenda.channels)
        elif slot >= agenda.populations:
            molecules = self._molecules[slot - agenda.populations]
            channel = molecules.first()[1]
            molecules.remove_first()
            self.fire(channel)
        elif slot == agenda.actions:
            self._act()
        else:
            self.update(Listeners(rules=(slot,)))

    def _act(self) -> None:
        state = self.state
        rule = state.network.rules[self._triggers.act()]
        self._due[self._agenda.actions] = self._triggers.next_action()
        state.report(rule.name, "trigger")
        if rule.stop:
            self.stopped, state.stop_time = True, state.now
        else:
            self.update(affected(state.network, rule.assign))

    def guarded(self, action: Callable[..., None], *args: Any) -> None:
        """Do something to the run at the environment's time, then set the alarm. A failure ends the run."""
        if self.stopped:
            return
        self.present()
        try:
            action(*args)
        except BaseException as error:
            self.stopped = True
            self.error = self.state.explain(error) if isinstance(error, BadSample) else error
            raise self.error from self.error.__cause__
        if not self._is_idle:
            self._next = self._choose()
        self._is_idle = False
        if self._next is not None:
            self._alarm.set(self._next_time)

    def present(self) -> float:
        """The time, which other processes on the environment advance too."""
        if not self.stopped:
            self.state.move_to(max(float(self.env.now), self._earliest))
            self._earliest = self.state.now
        return self.state.now

    def run_until(self, time: float) -> None:
        env = self.env
        while not self.stopped and (float(env.peek()) <= time or float(env.now) < time):
            if float(env.peek()) > time:
                env.timeout(exact_step(env.now, time))
            env.step()

    def _begin_stage(self, number: int, delay: float) -> None:
        stages = self.state.network.stages
        name = self.state.network.channels[stages[number].channel].name
        completion = Completion(self.env, name, stages[number].number, delay, number / len(stages))
        completion.callbacks.append(self._completed)
        heappush(self.completions, (completion.time, number, next(self._serial), completion))
        self.state.pending += 1

    def _completed(self, completion: Any) -> None:
        self.guarded(self.complete, completion)

    def _firing_listeners(self, k: int) -> Listeners:
        network = self.state.network
        return affected(network, network.channels[k].change, own_listeners(network, k))

    def _gap_chooser(self, k: int, channel: Channel) -> Callable[[], float] | None:
        """For a clock that overrides `next_gap`, the function that asks it."""
        if channel.gaps.clock is None or not reads_state(channel.gaps.clock):
            return None
        state, clock = self.state, working_copy(channel.gaps.clock)
        rng, view = generator(channel.gaps, state.key, state.run), View(state, channel.visible, channel.name)
        history = self._histories[k] = []

        def choose() -> float:
            state.draws += 1
            return float(
                checked_waits(clock.next_gap(rng, view, state.now, history), (), clock, channel.name)
            )

        return choose
