"""A reaction channel as a SimPy process. The steps are those of the paper's Algorithm 7."""

import math
from collections.abc import Callable, Generator
from typing import Protocol

import simpy

from des_chem.clocks.live import LiveClock
from des_chem.engines.state import State
from des_chem.events.alarm import Signal
from des_chem.events.calendar import EventSource
from des_chem.network.faults import Fault
from des_chem.network.network import Effects, Transition


class Engine(Protocol):
    env: simpy.Environment
    state: State

    def begin_delay(self, number: int) -> None: ...
    def update_dependents(self, effects: Effects) -> None: ...


class ChannelProcess(EventSource):
    """Reaction k, which fires whenever the internal time T_k of its clock reaches the mark P_k.

    In the paper's case, the clock's `position` is t, its `factor` is a_k and it always `has_gap`. They
    differ only if it shares its time with others, or restarts.

    Args:
        engine: The run.
        transition: What a firing does.
        clock: Holds T_k and P_k.
        propensity: Computes the factor, a_k, from the present state.
        reschedule: Tells the calendar that Δt_k has changed.
    """

    def __init__(
        self,
        engine: Engine,
        transition: Transition,
        clock: LiveClock,
        propensity: Callable[[], float],
        reschedule: Callable[["ChannelProcess"], None],
    ) -> None:
        self.engine, self.state, self.transition, self.clock = engine, engine.state, transition, clock
        self.propensity, self.reschedule = propensity, reschedule
        self.reaches_mark = Signal(engine.env)
        self.reaches_mark.start(self.run())

    def begin(self) -> None:
        """Step 3: P_k = ln(1/r_k)."""
        self.clock.draw_next_firing(self.clock.base.position(self.state.now))

    def run(self) -> Generator[simpy.Event, None, None]:
        engine, state, clock = self.engine, self.state, self.clock
        while True:
            # Steps 4 to 6: wait until Δt_k is the least, and t has moved on by it.
            yield self.reaches_mark

            # Steps 8, 9 and 10 (ND, CD and ICD): change the counts, insert t + τ into s_k, or do both.
            _, made = state.carry_out(self.transition, engine.begin_delay)

            # Step 11: this T_k is now P_k, which needs no sum. For each other T_j, see `update` below.
            position = clock.base.arrive(state.now, clock.due())

            # Step 12: P_k = P_k + ln(1/r), or a gap from this channel's own distribution.
            clock.draw_next_firing(position)

            # Step 13: recalculate the propensities that the dependency graph names; see `update`.
            engine.update_dependents(made.effects)

            # Step 14: return to step 4, where Δt_k is new even if a_k is not.
            if clock.has_gap:
                self.reschedule(self)
            else:  # A clock that restarts draws its gap once it is known to be enabled.
                self.refresh()

    def next_time(self) -> float:
        """Step 4: t + Δt_k, where Δt_k = (P_k − T_k)/a_k."""
        return self.clock.due()

    def happen(self) -> None:
        """Resume `run` at once, and return when it has done steps 8 to 13."""
        self.reaches_mark.send()

    def update(self) -> None:
        """Steps 2 and 13: calculate a_k. If it has changed, first do step 11 at the old a_k."""
        if (propensity := self.propensity()) != self.clock.factor:
            if not 0.0 <= propensity < math.inf:
                self.state.fail(Fault.PROPENSITY, self.clock.name, propensity)
            # Step 11: T_k = T_k + a_k·Δ. It is one sum for all the Δ since a_k last changed.
            self.clock.rescale(propensity, self.clock.base.position(self.state.now))
            self.reschedule(self)  # Step 4 is due again.

    def refresh(self) -> None:
        """Steps 11 and 4, at the same a_k."""
        self.clock.rescale(self.clock.factor, self.clock.base.position(self.state.now))
        self.reschedule(self)
