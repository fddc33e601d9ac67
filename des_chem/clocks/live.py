"""A channel's clock while a run is under way."""

import math
from collections.abc import Callable
from typing import Protocol


class TimeBase(Protocol):
    """The time s(t) = ∫g dt in which a clock runs, when its propensity is a_k = g · h.

    For most clocks g is 1 and s is the time itself. Clocks that share a factor g, be it a function
    of time or the count of a hub species, share a base, and a change of g rescales them all at once.
    """

    off: bool  # Whether g is zero now.

    def peek(self) -> float:
        """s now, with no effect on the run."""

    def speed(self) -> float:
        """g now."""

    def forecast(self, position: float) -> float:
        """When s will reach `position` if the state stays as it is, with no effect on the run."""


class LiveClock:
    """One channel of a running `Simulation`, in the paper's terms.

    T_k and P_k grow without bound, and their difference would lose digits. So the clock computes
    with the remainder P_k − T_k, and brings it up to date only when the propensity changes.
    """

    __slots__ = (
        "_armed",
        "_base",
        "_discard",
        "_draw",
        "_factor",
        "_has_fired",
        "_next_firing",
        "_remainder",
        "_since",
        "name",
    )

    def __init__(
        self, name: str, base: TimeBase, draw: Callable[[], float], discard: Callable[[], None] | None
    ) -> None:
        """A clock that restarts is given `discard`, and calls it for each gap that it drops."""
        self.name = name
        self._base = base
        self._draw = draw
        self._discard = discard
        self._armed = False  # Whether it holds a gap.
        self._has_fired = True  # Whether it needs rescaling even if its propensity is unchanged.
        self._factor = 0.0  # h.
        self._since = 0.0  # The base's position when the remainder was last brought up to date.
        self._remainder = 0.0
        self._next_firing = 0.0

    @property
    def propensity(self) -> float:
        """a_k now."""
        return self._factor * self._base.speed() if self._factor else 0.0

    @property
    def internal_time(self) -> float:
        """T_k: the integral of a_k up to now."""
        return max(0.0, self._next_firing - self._left_at(self._base.peek()))

    @property
    def next_firing(self) -> float:
        """P_k: the internal time of the next firing. A disabled "restart" clock has none, so inf."""
        return self._next_firing if self._armed else math.inf

    @property
    def scheduled_time(self) -> float:
        """When T_k will reach P_k if no other event comes first, or inf."""
        return self._base.forecast(self._due())

    def __repr__(self) -> str:
        return (
            f"<clock {self.name!r}: a={self.propensity:.6g} T={self.internal_time:.6g} "
            f"P={self.next_firing:.6g} scheduled={self.scheduled_time:.6g}>"
        )

    def _left_at(self, position: float) -> float:
        left = self._remainder - self._factor * (position - self._since)
        return left if left > 0 else 0.0

    def _due(self) -> float:
        """The base's position at the next firing: Δt_k = (P_k − T_k)/a_k."""
        return self._since + self._remainder / self._factor if self._factor > 0 else math.inf

    def _fire(self) -> None:
        """T_k has reached P_k."""
        self._remainder, self._armed, self._has_fired = 0.0, False, True

    def _rescale(self, factor: float, position: float, renamed: float) -> float:
        """Advance T_k to `position`, which the base calls `renamed` from now on, and adopt `factor`."""
        self._remainder = self._left_at(position)
        self._since = renamed
        self._factor, self._has_fired = factor, False
        if self._discard and (factor == 0 or self._base.off):
            if self._armed:
                self._next_firing -= self._remainder
                self._remainder, self._armed = 0.0, False
                self._discard()
        elif not self._armed:
            self._remainder = self._draw()
            self._next_firing += self._remainder
            self._armed = True
        return self._due()
