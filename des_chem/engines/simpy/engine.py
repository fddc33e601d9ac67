"""The modified Next Reaction Method with delays. The steps are those of the paper's Algorithm 7."""

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from functools import cache

import simpy

from des_chem.clocks.streams import BadSample
from des_chem.engines.simpy.sources import Sources
from des_chem.engines.state import State
from des_chem.events.alarm import Alarm, exact_step
from des_chem.events.calendar import EventCalendar
from des_chem.events.event import Event
from des_chem.events.scheduled import Completion
from des_chem.network.network import ResolvedTrigger, Transition


class NextReactionEngine:
    """One run, as a process on a SimPy environment. Each channel has a process too; see `channel.py`."""

    def __init__(self, state: State, env: simpy.Environment | None = None) -> None:
        self.state, self.env = state, simpy.Environment() if env is None else env
        self.calendar, self.alarm = EventCalendar(), Alarm(self.env)
        self.stopped = False
        self.error: BaseException | None = None
        state.move_to(float(self.env.now))
        with self._changing():
            # Steps 1 and 3: empty lists s_k, and for each channel a clock with T_k = 0 and a first P_k.
            self.sources = Sources(self)
            self._dependents = cache(self.sources.dependents)
            # Step 2: calculate each propensity.
            for source in self.sources.all:
                source.update()
        self.process = self.alarm.start(self.run())

    def run(self) -> Generator[simpy.Event, None, None]:
        with self._ending_on_error():
            while True:
                # Step 6: t = t + Δ. Meanwhile other processes may change the state, and with it Δ.
                yield self.alarm
                self.calendar.now = self.alarm.time
                self.state.move_to(self.alarm.time)
                self.sources.race.finish()

                # Step 7 is `Completions.happen`, and steps 8 to 13 are `ChannelProcess.run`.
                assert self.earliest is not None
                self.earliest.happen()

                # Step 14: return to step 4.
                self.choose_earliest()

    def choose_earliest(self) -> None:
        """Steps 4 and 5: the calendar asks for each time that has changed, and finds the least."""
        time, self.earliest = (
            (math.inf, None) if self.stopped else self.sources.race.check(*self.calendar.first())
        )
        self.alarm.set(time)

    def begin_delay(self, number: int) -> None:
        """Steps 9 and 10: insert t + τ into s_k."""
        delay, time = self.state.network.delays[number], self.state.now + self.sources.draw_delay[number]()
        self.sources.completions[number].insert(
            Completion(self.env, delay.transition.name, delay.stage, time)
        )

    def update_dependents(self, transition: Transition) -> None:
        """Step 13, for what the dependency graph names and nothing else."""
        for source in self._dependents(transition.change):
            source.update()

    def carry_out(self, transition: Transition) -> Event:
        """Steps 7 and 13, for a completion; and likewise for the end of a lifetime."""
        event = self.state.carry_out(transition, self.begin_delay)
        if event.kind != "skipped":
            self.update_dependents(transition)
        return event

    def act(self, trigger: ResolvedTrigger, values: list[float] | None) -> None:
        self.state.act(trigger, values)
        if trigger.stop:
            self.stopped, self.state.stop_time = True, self.state.now
        else:
            for source in self._dependents(trigger.assign):
                source.update()

    def assign(self, changes: Sequence[tuple[int, float]]) -> None:
        """Set values from outside the run."""
        with self._changing():
            for index, value in changes:
                self.state.assign(index, value)
            for source in self.sources.dependents(changes):
                source.update()

    def present(self) -> float:
        """The time, which other processes advance too. One with a float32 timeout can round it back."""
        if not self.stopped:
            self.state.move_to(max(float(self.env.now), self.state.now))
        return self.state.now

    def run_until(self, time: float) -> None:
        env = self.env
        while not self.stopped and (float(env.peek()) <= time or float(env.now) < time):
            if float(env.peek()) > time:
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
