"""A channel's clock while a run is under way: the paper's T_k, P_k and a_k."""

import math
from collections.abc import Callable


class TimeBase:
    """The time u in which a clock runs. Here it is t itself.

    Clocks whose propensities a_k = g · h share a factor g run in u = ∫g dt instead, at the speed h.
    """

    off = False  # Whether g is zero now.
    mean_speed = 1.0  # g, roughly.

    def __init__(self, present: Callable[[], float]) -> None:
        self.present = present

    def position_at(self, time: float) -> float:
        """u, with no effect on the run."""
        return time

    def speed_at(self, time: float) -> float:
        """g."""
        return 1.0

    def forecast(self, position: float) -> float:
        """When u will reach `position` if the state stays as it is, with no effect on the run."""
        return position

    def position(self, now: float) -> float:
        """u at an event."""
        return now

    def arrive(self, now: float, position: float) -> float:
        """u at a firing, which was due at `position`."""
        return now


class LiveClock:
    """One channel of a running `Simulation`, in the paper's terms.

    Attributes:
        name: Its reaction.
    """

    # T_k and P_k grow without bound, and their difference would lose digits. So the clock keeps the
    # remainder P_k − T_k, and brings it up to date only when the propensity changes.

    def __init__(
        self, name: str, base: TimeBase, draw: Callable[[], float], discard: Callable[[], None] | None
    ) -> None:
        """A clock that restarts is given `discard`, and calls it for each gap that it drops."""
        self.name, self.base, self.discard = name, base, discard
        self.factor = 0.0  # a_k; or h, if the base has a speed of its own.
        self.remainder = 0.0  # P_k − T_k, when the base was at `since`.
        self.since = 0.0
        self._draw = draw
        self.mark = 0.0  # P_k.
        self.has_gap, self.gap = False, 0.0
        self.begun = 0.0  # T_k when the gap began.
        self.elapsed = 0.0  # Of the gap, at `since`. It counts only if the gap never ends.

    @property
    def propensity(self) -> float:
        """a_k now."""
        return self.factor * self.base.speed_at(self.base.present()) if self.factor else 0.0

    @property
    def internal_time(self) -> float:
        """T_k: the integral of a_k up to now."""
        position = self.base.position_at(self.base.present())
        if self.mark == math.inf:
            return self.begun + self.elapsed + self.factor * (position - self.since)
        return max(0.0, self.mark - self.remainder_at(position))

    @property
    def next_firing(self) -> float:
        """P_k: the internal time of the next firing. A disabled "restart" clock has none, so inf."""
        return self.mark if self.has_gap else math.inf

    @property
    def scheduled_time(self) -> float:
        """When T_k will reach P_k if no other event comes first, or inf."""
        return self.base.forecast(self.due())

    def __repr__(self) -> str:
        return (
            f"<clock {self.name!r}: a={self.propensity:.6g} T={self.internal_time:.6g} "
            f"P={self.next_firing:.6g} scheduled={self.scheduled_time:.6g}>"
        )

    def due(self) -> float:
        """Step 4: the next firing is at t + Δt_k, where Δt_k = (P_k − T_k)/a_k."""
        return self.since + self.remainder / self.factor if self.factor > 0.0 else math.inf

    def remainder_at(self, position: float) -> float:
        """P_k − T_k, with no effect on the run."""
        left = self.remainder - self.factor * (position - self.since)
        return left if left > 0.0 else 0.0

    def draw_next_firing(self, position: float) -> None:
        """Steps 3 and 12: P_k = P_k + a new gap. A clock that restarts draws it once it is enabled."""
        self.since = position
        if self.discard:
            self._drop_gap()
        else:
            self._add_gap()

    def rescale(self, factor: float, position: float) -> None:
        """Step 11: T_k = T_k + a_k·Δ at the old a_k; then adopt the new. Only a restart draws a number."""
        self.remainder = self.remainder_at(position)  # P_k − T_k shrinks as T_k grows.
        self.elapsed += self.factor * (position - self.since)
        self.since, self.factor = position, factor
        if not self.discard:
            return
        enabled = factor > 0 and not self.base.off
        if enabled and not self.has_gap:
            self._add_gap()
        elif self.has_gap and not enabled:
            self.mark = self.mark - self.remainder if self.mark < math.inf else self.begun + self.elapsed
            self._drop_gap()
            self.discard()

    def _drop_gap(self) -> None:
        self.remainder, self.has_gap, self.gap, self.begun = 0.0, False, 0.0, self.mark

    def _add_gap(self) -> None:
        # The gap is ln(1/r), by `exponential` in philox.py, unless the reaction has a clock of its own.
        self.remainder, self.has_gap = self._draw(), True
        self.gap, self.begun, self.elapsed = self.remainder, self.mark, 0.0
        self.mark += self.gap
