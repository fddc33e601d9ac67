"""The class that users extend."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from des_chem.errors import ModelError


class Clock(ABC):
    """The gaps between a channel's firings, in internal time: the steps of P_k.

    Overriding `sample` makes a whole clock, and it runs on both engines. The object given to a
    model is a template: every channel of every run works on its own deep copy.

    Attributes:
        memory: What happens while the propensity is zero. With "resume" the clock keeps what is
            left of its gap. With "restart" it drops that, and draws afresh when enabled again.
    """

    memory: str = "resume"

    def __init__(self, *, memory: str | None = None) -> None:
        if memory is not None:
            self.memory = memory
            check_memory(self)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.next_gap is not Clock.next_gap and cls.sample is Clock.sample:
            cls.sample = _cannot_sample  # type: ignore[method-assign]

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> ArrayLike:
        """Return the next `size` gaps, each finite and not negative, drawing only on `rng`.

        Gaps are drawn ahead of time, in blocks. With a mean of 1, `rate` keeps its meaning.
        """

    def next_gap(
        self, rng: np.random.Generator, state: Mapping[str, float], t: float, history: Sequence[float]
    ) -> float:
        """Return one gap, chosen when it is needed. Overriding this needs the SimPy engine.

        Args:
            rng: This channel's generator.
            state: The counts and parameters, just after the event that calls for a gap.
            t: The time.
            history: The times at which this channel has fired, oldest first.
        """
        return float(np.asarray(self.sample(rng, 1))[0])

    def __repr__(self) -> str:
        settings = {name: value for name, value in vars(self).items() if isinstance(value, int | float)}
        shown = [f"{name}={value!r}" for name, value in settings.items() if not name.startswith("_")]
        shown += [f"memory={self.memory!r}"] * (self.memory != "resume")
        return f"{type(self).__name__}({', '.join(shown)})"


def _cannot_sample(self: Clock, rng: np.random.Generator, size: int) -> ArrayLike:
    raise ModelError(
        f"{self!r} chooses its gaps in next_gap. Give it a sample method to draw them in blocks."
    )


def is_stateless(clock: Clock) -> bool:
    return bool(stated(clock, "stateless"))


def stated(clock: Clock, name: str) -> Any:
    """One of the optional methods or flags that describe a clock's gaps, or None.

    A subclass may sample otherwise than its parent, so only what the class itself states counts.
    """
    return getattr(clock, name) if name in vars(type(clock)) else None


def reads_state(clock: Clock) -> bool:
    """Whether `clock` chooses its gaps one at a time, in Python."""
    return type(clock).next_gap is not Clock.next_gap


def check_memory(clock: Clock) -> None:
    if clock.memory not in ("resume", "restart"):
        raise ModelError(f"{type(clock).__name__} has memory={clock.memory!r}. Use 'resume' or 'restart'.")
