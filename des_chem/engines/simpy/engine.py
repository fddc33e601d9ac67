"""The modified Next Reaction Method with delays. The steps are those of the paper's Algorithm 7."""

import math
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from functools import cache

import simpy

from des_chem.clocks.streams import BadSample
from des_chem.engines.simpy.moments import restore, saved
from des_chem.engines.simpy.sources import Sources
from des_chem.engines.state import State
from des_chem.events.alarm import Alarm, exact_step
from des_chem.events.calendar import EventCalendar
from des_chem.events.event import Event
from des_chem.events.scheduled import Completion
from des_chem.network.network import Effects, ResolvedTrigger, Transition
from des_chem.network.start import Start


class NextReactionEngine:
    """One run, as a process on a SimPy environment. Each channel has a process too; see `channel.py`."""

    def __init__(self, state: State, env: simpy.Environment | None = None) -> None:
        self.state, self.env = state, simpy.Environment(state.now) if env is None else env
        self.calendar, self.alarm = EventCalendar(), Alarm(self.env)
        self.stopped = not math.isnan(state.stop_time)
        self.error: BaseException | None = None
        state.move_to(float(self.env.now))
        with self._changing():
            # Step 1: initialize. `state` came with the counts and t. Make each reaction's clock, with
            # P_k = T_k = 0, and each delay's empty list s_k.
            self.sources = Sources(self)
            self._dependents = cache(lambda effects: self.sources.dependents(dict(effects)))
            if state.moment:
                restore(self.sources, state, self.calendar)
            else:
                self.sources.begin()  # Step 3: draw each P_k, so that there is something to rescale.
                self.sources.update()  # Step 2: calculate each a_k.
        self.alarm.start(self.run())

    def run(self) -> Generator[simpy.Event, None, None]:
        with self._ending_on_error():
            while True:
                # Steps 4 and 5: Δt_k = (P_k − T_k)/a_k for each k, and Δ = min{Δt_k, s_k(1) − t}.
                self.choose_earliest()

                # Step 6: t = t + Δ. Meanwhile other processes may change the state, and with it Δ.
                yield self.alarm
                self.calendar.now = self.state.now = self.state.values[-1] = self.alarm.time
                if self.sources.race.is_on:  # Not in the paper: only for waits too short for floats.
                    self.sources.race.finish()

                # Step 7 is `Completions.happen`, and steps 8 to 13 are `ChannelProcess.run`.
                assert self.earliest is not None
                self.earliest.happen()

                # Step 14: return to step 4.

    def choose_earliest(self) -> None:
        """Steps 4 and 5: the calendar asks each changed source for its `next_time`, and finds the least."""
        time, source = (math.inf, None) if self.stopped else self.calendar.first()  # Step 5.
        time, self.earliest = self.sources.race.check(time, source)  # The same, unless waits are too short.
        self.alarm.set(time)

    def begin_delay(self, number: int) -> None:
        """Steps 9 and 10: insert t + τ into s_k."""
        delay, time = self.state.network.delays[number], self.state.now + self.sources.draw_delay[number]()
        self.sources.completions[number].insert(
            Completion(self.env, delay.transition.name, delay.stage, time, self.state.now)
        )

    def update_dependents(self, effects: Effects) -> None:
        """Step 13, for what the dependency graph names and nothing else."""
        for source in self._dependents(effects):
            source.update()

    def carry_out(self, transition: Transition) -> Event | None:
        """Steps 7 and 13, for a completion; and likewise for a firing that has no clock of its own."""
        event, made = self.state.carry_out(transition, self.begin_delay)
        self.update_dependents(made.effects)
        return event

    def act(self, trigger: ResolvedTrigger, values: list[float] | None) -> None:
        self.state.act(trigger, values)
        if trigger.stop and not self.sources.immediate_reactions:
            return self.stop()
        if trigger.stop:
            self.sources.stop.ask()
        self.update_dependents(trigger.assignment.targets)

    def stop(self) -> None:
        self.stopped, self.state.stop_time = True, self.state.now

    def assign(self, changes: Mapping[int, float]) -> None:
        """Set values from outside the run."""
        with self._changing():
            for index, value in changes.items():
                self.state.assign(index, value)
            self.state.integrals.update(changes)
            self.update_dependents(tuple(dict.fromkeys(changes).items()))

    def save(self) -> Start:
        """What it takes to go on from here."""
        self.present()
        return saved(self.sources, self.state, self.calendar)

    def present(self) -> float:
        """The time, which other processes advance too. One with a float32 timeout can round it back."""
        if not self.stopped:
            self.state.move_to(max(float(self.env.now), self.state.now))
        return self.state.now

    def run_until(self, time: float) -> None:
        env = self.env
        while not self.stopped:
            if float(env.peek()) > time:
                if float(env.now) >= time:
                    return
                env.timeout(exact_step(env.now, time))
            env.step()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Around a change that is no event of the run."""
        self.calendar.now = self.present()
        with self._ending_on_error():
            yield
            self.choose_earliest()

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        try:
            yield
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            self.stopped, self.alarm.time = True, math.inf
            self.error = self.state.explain(error) if isinstance(error, BadSample) else error
            raise self.error from self.error.__cause__
