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
from des_chem.network.listeners import affected
from des_chem.network.network import NONE, Change, Network
from des_chem.network.resolution import FAST

Time = float | Fraction
Method = Callable[["System"], Iterator[Time]]


class System:
    """One run of `method`: the propensities, the completions under way, and what an event does.

    Attributes:
        propensities: Each a_k. Where a_k = g(t)·h(x) this is h, and `Varying` supplies g.
        completions: A heap of (time, stage) that ends with an infinite time, like the paper's s_k.
    """

    def __init__(self, method: Method, state: State) -> None:
        self.state, self.network = state, state.network
        channels, stages = self.network.channels, self.network.stages
        self.propensities = [0.0] * len(channels)
        self.completions: list[tuple[Time, int]] = [(math.inf, NONE)]
        self._now: Time = state.now
        self._laws = [self._law(k) for k in range(len(channels))]
        self._delays = [state.waiter(stage.wait, channels[stage.channel].name) for stage in stages]
        self._after_firing, self._after_stage = self.network.derive(_dependents)
        for number, stage in enumerate(stages):
            for delay in stage.in_flight:
                self._store(number, delay)
        self._recalculate(tuple(range(len(channels))))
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
        if rate * now > FAST * usual_gap:
            return Fraction(self._now) + Fraction(gap / rate)
        return now + gap / rate if rate else math.inf

    def until(self, time: Time) -> float:
        """`time` − t."""
        if type(time) is type(self._now) is float or time == math.inf:
            return time - self.state.now
        return max(0.0, float(Fraction(time) - Fraction(self._now)))

    def two_streams(self) -> list[Callable[[], float]]:
        """Functions that draw ln(1/r_1), for when the next reaction comes, and ln(1/r_2), for which."""
        return self.state.drawers([Source(purpose, 0, None, "") for purpose in (Purpose.WHEN, Purpose.WHICH)])

    def channel_streams(self) -> list[Callable[[], float]]:
        """For each channel, a function that draws its next gap."""
        return self.state.drawers([channel.gaps for channel in self.network.channels])

    def choose(self, propensities: list[float], draw: Callable[[], float]) -> int:
        """Reaction k with probability a_k/a_0."""
        sums = list(accumulate(propensities))
        if sums[-1] == math.inf:
            name = self.network.channels[propensities.index(max(propensities))].name
            self.state.fail(Fault.PROPENSITY, name, math.inf)
        return bisect_left(sums, math.exp(-draw()) * sums[-1])

    def fire(self, k: int) -> tuple[int, ...]:
        """Reaction k initiates. Returns the channels whose propensities were recalculated."""
        state, channel = self.state, self.network.channels[k]
        state.admit(channel.name)
        if channel.stage != NONE:
            self._store(channel.stage, self._delays[channel.stage]())
        state.apply(channel.change, channel.name)
        state.report(channel.name, "firing" if channel.stage == NONE else "initiation")
        return self._recalculate(self._after_firing(k))

    def complete(self) -> tuple[int, ...]:
        """The earliest stored reaction completes. Returns what `fire` returns."""
        state, number = self.state, heappop(self.completions)[1]
        stage = self.network.stages[number]
        name = self.network.channels[stage.channel].name
        state.admit(name)
        state.pending -= 1
        if stage.following != NONE:
            self._store(stage.following, self._delays[stage.following]())
        if stage.skips and not state.allows(stage.change):
            state.report(name, "skipped")
            return ()
        state.apply(stage.change, name, Fault.LATE_SHORTAGE)
        state.report(name, "completion")
        return self._recalculate(self._after_stage(number))

    def _store(self, stage: int, delay: float) -> None:
        heappush(self.completions, (self.after(delay, 1.0, delay), stage))
        self.state.pending += 1

    def _recalculate(self, channels: tuple[int, ...]) -> tuple[int, ...]:
        for k in channels:
            propensity = self.propensities[k] = self._laws[k]()
            if not 0 <= propensity < math.inf:
                self.state.fail(Fault.PROPENSITY, self.network.channels[k].name, propensity)
        return channels

    def _law(self, k: int) -> Callable[[], float]:
        channel, values = self.network.channels[k], self.state.values
        assert channel.factor is not None
        factor = self.state.law(channel.factor, channel.name)
        if channel.base != NONE and isinstance(hub := self.network.bases[channel.base].speed, int):
            return lambda: factor() * values[hub]
        return factor


def _dependents(network: Network) -> tuple[Callable[[int], tuple[int, ...]], ...]:
    """The channels that the dependency graph names after a firing, and after a stage."""

    def readers(change: Change) -> tuple[int, ...]:
        listeners = affected(network, change)
        members = [network.bases[base].members for base in listeners.bases]
        return tuple(sorted(set(listeners.channels).union(*members)))

    return (
        cache(lambda k: readers(network.channels[k].change)),
        cache(lambda number: readers(network.stages[number].change)),
    )
