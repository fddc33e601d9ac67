"""What all the methods share, so that their code differs only where the algorithms do."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from heapq import heappop, heappush
from itertools import accumulate

from des_chem.clocks.streams import Purpose, Source
from des_chem.engines.state import State
from des_chem.network.faults import Fault
from des_chem.network.network import Network, Transition
from des_chem.network.resolution import FAST

Time = float | Fraction
Method = Callable[["System"], Iterator[Time]]


class System:
    """One run of `method`: the propensities, the completions under way, and what an event does.

    Attributes:
        propensities: Each a_k. Where a_k = g(t)·h(x) this is h, and `Varying` supplies g.
        completions: A heap of (time, delay) that ends with an infinite time, like the paper's s_k.
    """

    def __init__(self, method: Method, state: State) -> None:
        self.state, self.network = state, state.network
        channels, delays = self.network.channels, self.network.delays
        self.propensities = [0.0] * len(channels)
        self._now: Time = state.now
        in_flight = [(state.now + wait, n) for n, delay in enumerate(delays) for wait in delay.in_flight]
        self.completions: list[tuple[Time, int]] = sorted([*in_flight, (math.inf, 0)])
        state.pending = lambda: len(self.completions) - 1
        self._laws = [state.law(c.propensity.of_state, c.name) for c in channels if c.propensity]
        self._waits = [state.waiter(delay.wait, delay.transition.name) for delay in delays]
        self._dependents = self.network.derive(_dependents)
        self._recalculate(tuple(range(len(channels))))
        state.integrals.update()
        self._steps = method(self)
        self._next = next(self._steps)

    def run_until(self, time: float) -> None:
        while (now := float(self._next)) <= time:
            self._now = self._next
            self.state.move_to(now)
            self._next = next(self._steps)

    def after(self, gap: float, rate: float, usual_gap: float = 1.0) -> Time:
        """t + gap/rate. At a rate so fast that a float would lose the wait, it is an exact fraction."""
        now = self.state.now
        if rate * now > FAST * usual_gap and gap < math.inf:
            return Fraction(self._now) + Fraction(gap / rate)
        return now + gap / rate if rate else math.inf

    def until(self, time: Time) -> float:
        """`time` − t."""
        if type(time) is type(self._now) is float or time == math.inf:
            return time - self.state.now
        return max(0.0, float(Fraction(time) - Fraction(self._now)))

    def two_streams(self) -> list[Callable[[], float]]:
        """Functions that draw ln(1/r_1), for when the next reaction comes, and ln(1/r_2), for which."""
        return self.state.samplers(
            [Source(purpose, 0, None, "") for purpose in (Purpose.WHEN, Purpose.WHICH)]
        )

    def channel_streams(self) -> list[Callable[[], float]]:
        """For each channel, a function that draws its next gap."""
        return self.state.samplers([channel.gaps for channel in self.network.channels])

    def choose(self, propensities: list[float], draw: Callable[[], float]) -> int:
        """Reaction k with probability a_k/a_0."""
        sums = list(accumulate(propensities))
        if sums[-1] == math.inf:
            name = self.network.channels[propensities.index(max(propensities))].name
            self.state.fail(Fault.PROPENSITY, name, math.inf)
        return bisect_left(sums, math.exp(-draw()) * sums[-1])

    def fire(self, k: int) -> tuple[int, ...]:
        """Reaction k initiates. Returns the channels whose propensities were recalculated."""
        return self._carry_out(self.network.channels[k].transition)

    def complete(self) -> tuple[int, ...]:
        """The earliest stored reaction completes. Returns what `fire` returns."""
        return self._carry_out(self.network.delays[heappop(self.completions)[1]].transition)

    def _carry_out(self, transition: Transition) -> tuple[int, ...]:
        _, made = self.state.carry_out(transition, self._store)
        return self._recalculate(self._dependents(made.writes))

    def _store(self, delay: int) -> None:
        wait = self._waits[delay]()
        heappush(self.completions, (self.after(wait, 1.0, wait), delay))

    def _recalculate(self, channels: tuple[int, ...]) -> tuple[int, ...]:
        for k in channels:
            propensity = self.propensities[k] = self._laws[k]()
            if not 0 <= propensity < math.inf:
                self.state.fail(Fault.PROPENSITY, self.network.channels[k].name, propensity)
        return channels


def _dependents(network: Network) -> Callable[[tuple[int, ...]], tuple[int, ...]]:
    """Gives the channels that the dependency graph names after a change."""
    graph, position = network.graph, {channel.name: k for k, channel in enumerate(network.channels)}
    return cache(
        lambda values: tuple(sorted({position[name] for x in values for name in graph.successors(x)}))
    )
