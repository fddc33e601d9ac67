"""Events on a SimPy environment.

SimPy orders the events of one time by priority. Ours lie between its URGENT (0) and NORMAL (1), so
a process that wakes at time t sees every reaction at t, and one that starts at t sees them coming.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL, URGENT, Condition

_ALARM = 0.25
_FIRST_COMPLETION = 0.5


def _enqueue(event: simpy.Event, value: Any, priority: Any, delay: float) -> None:
    # This is how SimPy's own Timeout schedules itself, but that takes no priority.
    event._ok = True
    event._value = value
    event.env.schedule(event, priority, delay)


def announce(event: simpy.Event, value: Any) -> None:
    """Resume the processes that wait for `event`, ahead of anything else at this time."""
    hurry(event)
    _enqueue(event, value, URGENT, 0)


def hurry(event: simpy.Event) -> None:
    """While `event` is processed, make urgent each condition that it meets and each process that it ends.

    At SimPy's normal priority, `event | other` would come only after all the reactions at this time.
    """
    env: Any = event.env
    callbacks = event.callbacks

    def begin(event: simpy.Event) -> None:
        def urgently(follower: simpy.Event, priority: Any = NORMAL, delay: float = 0) -> None:
            if isinstance(follower, Condition | simpy.Process):
                hurry(follower)
                priority = URGENT
            schedule(follower, priority, delay)

        schedule, env.schedule = env.schedule, urgently
        callbacks.append(lambda event: setattr(env, "schedule", schedule))

    callbacks.insert(0, begin)


def exact_step(now: float, time: float) -> float:
    """A delay that leads to exactly `time` or, where rounding allows none, to a place that has one."""
    delay = time - float(now)
    return widened(now, delay if float(now) + delay == time else 0.75 * delay)


def widened(now: float, delay: float) -> float:
    """After a timeout of a narrower type such as float32, only numpy's own float64 brings the digits back."""
    return np.float64(delay) if isinstance(now, np.floating) else delay


class Completion(simpy.Event):
    """A delayed completion that is under way. A process can yield it, and receives the `Event`.

    Attributes:
        time: When it will happen.
        name: Its reaction.
        stage: Its place among the reaction's stages, from 0.
    """

    def __init__(self, env: simpy.Environment, name: str, stage: int, delay: float, rank: float) -> None:
        """`rank`, from 0 to 1, orders simultaneous completions."""
        super().__init__(env)
        self.hurried = False
        self.name = name
        self.stage = stage
        self.time: float = float(env.now) + delay
        _enqueue(self, None, _FIRST_COMPLETION + rank / 4, widened(env.now, delay))

    def __repr__(self) -> str:
        return (
            f"<completion of {self.name!r}{f', stage {self.stage}' if self.stage else ''} at {self.time:.6g}>"
        )


class Alarm:
    """Calls `ring` at the time last asked for, and possibly at other times too.

    SimPy cannot cancel an event, so a timeout that is no longer wanted stays queued. To bound their
    number, a new one is queued only if it is the earliest, and at most halfway to the next.
    """

    def __init__(self, env: simpy.Environment, ring: Callable[[], None]) -> None:
        self._env = env
        self._ring = ring
        self._queued = [math.inf]  # Decreasing.

    def set(self, time: float) -> None:
        earliest = self._queued[-1]
        if time < earliest:
            now = float(self._env.now)
            halfway = now + (earliest - now) / 2
            delay = exact_step(self._env.now, halfway if now < halfway < time else time)
            self._queued.append(now + float(delay))
            timeout = simpy.Event(self._env)
            timeout.callbacks.append(self._rung)
            _enqueue(timeout, None, _ALARM, delay)

    def _rung(self, timeout: simpy.Event) -> None:
        self._queued.pop()
        self._ring()
