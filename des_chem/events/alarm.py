"""Waking at exact times on a SimPy environment.

SimPy orders the events of one time by priority. The alarm's lies between its URGENT (0) and NORMAL (1),
so a process that wakes at time t sees every reaction at t, and one that starts at t sees them coming.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL, URGENT, Condition

_ALARM: Any = 0.25


def announce(event: simpy.Event, value: Any) -> None:
    """Resume the processes that wait for `event`, ahead of anything else at this time."""
    if event.callbacks:
        _hurry(event)
        event._ok, event._value = True, value
        event.env.schedule(event, URGENT)
    else:
        event._ok, event._value, event.callbacks = True, value, None  # type: ignore[assignment]


def _hurry(event: simpy.Event) -> None:
    """While `event` is processed, make urgent each condition that it meets and each process that it ends.

    At SimPy's normal priority, `event | other` would come only after all the reactions at this time.
    """
    env: Any = event.env
    callbacks = event.callbacks

    def begin(event: simpy.Event) -> None:
        def urgently(follower: simpy.Event, priority: Any = NORMAL, delay: float = 0) -> None:
            if isinstance(follower, Condition | simpy.Process):
                _hurry(follower)
                priority = URGENT
            schedule(follower, priority, delay)

        schedule, env.schedule = env.schedule, urgently
        callbacks.append(lambda event: setattr(env, "schedule", schedule))

    callbacks.insert(0, begin)


def exact_step(now: float, time: float) -> float:
    """A delay that leads to exactly `time` or, where rounding allows none, to a place that has one."""
    start = float(now)
    delay = time - start if start + (time - start) == time else 0.75 * (time - start)
    # After a timeout of a narrower type, such as float32, only numpy's own float64 brings the digits back.
    return np.float64(delay) if now is not start and isinstance(now, np.floating) else delay


class Signal(simpy.Event):
    """What one process yields again and again. `send` resumes it at once, and raises what it raises."""

    def __init__(self, env: simpy.Environment) -> None:
        super().__init__(env)
        self._ok, self._value = True, None

    def start(self, steps: Generator[simpy.Event, Any, None]) -> None:
        self.process = self.env.process(steps)

    def send(self) -> None:
        self.callbacks.pop()(self)
        if not self.callbacks:  # It has failed. SimPy would raise a copy, later and without its attributes.
            self.process.defused = True
            raise self.process._value


class Alarm(Signal):
    """A signal that is sent at the time last `set`.

    SimPy cannot cancel an event, so a timeout that is no longer wanted stays queued. To bound their
    number, a new one is queued only if it is the earliest, and at most halfway to the next.
    """

    def __init__(self, env: simpy.Environment) -> None:
        super().__init__(env)
        self.time = math.inf
        self._queued = [math.inf]  # Decreasing.
        self._timeout = Signal(env)  # One event, queued at each of those times.
        self._timeout.callbacks = [self._ring]

    def set(self, time: float) -> None:
        self.time, earliest = time, self._queued[-1]
        if time < earliest:
            now = float(present := self.env.now)
            halfway = now + (earliest - now) / 2.0
            delay = exact_step(present, halfway if now < halfway < time else time)
            self._queued.append(now + float(delay))
            self.env.schedule(self._timeout, _ALARM, delay)

    def is_alone(self) -> bool:
        """Whether the environment has nothing else queued."""
        return len(self.env._queue) < len(self._queued)

    def _ring(self, timeout: simpy.Event) -> None:
        timeout.callbacks = [self._ring]
        if self._queued.pop() < self.time:
            self.set(self.time)
        else:
            self.send()
