"""The class that users extend."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from des_chem.clocks.cumulative_hazard import USUAL_DEPTH, AgeLaw, InverseTable
from des_chem.clocks.tabulation import table_for
from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr

_LAWS = ("survival", "hazard")


class Clock(ABC):  # noqa: B024
    """The gaps between a channel's firings, in internal time: the steps of P_k.

    Overriding `sample` makes a whole clock, and it runs on both engines. So does defining
    `hazard(self, age)` or `survival(self, age)`, on arrays. The object given to a model is a template:
    every channel of every run samples from its own deep copy, in which each `Parameter` is its value.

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
        if cls.sample in (Clock.sample, _sample_by_inversion):
            if cls.next_gap is not Clock.next_gap:
                cls.sample = _cannot_sample  # type: ignore[method-assign]
            elif any(callable(getattr(cls, name, None)) for name in _LAWS):
                cls.sample = _sample_by_inversion  # type: ignore[method-assign]

    def sample(self, rng: np.random.Generator, size: int) -> ArrayLike:
        """Return the next `size` gaps, each finite and not negative, drawing only on `rng`.

        Gaps are drawn ahead of time, in blocks. With a mean of 1, `rate` keeps its meaning.
        """
        return _sample_by_inversion(self, rng, size)

    if not TYPE_CHECKING:  # A type checker cannot know that a hazard will do.
        sample = abstractmethod(sample)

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

    def after_binding(self) -> None:  # noqa: B027
        """Called once each `Parameter` has become its value. Check them here, or derive others from them."""

    def __repr__(self) -> str:
        settings = {name: value for name, value in vars(self).items() if _is_shown(value)}
        shown = [f"{name}={value!r}" for name, value in settings.items() if not name.startswith("_")]
        shown += [f"memory={self.memory!r}"] * (self.memory != "resume")
        return f"{type(self).__name__}({', '.join(shown)})"


def _is_shown(value: Any) -> bool:
    """Numbers, and whatever holds a Parameter."""
    return isinstance(value, int | float) or holds_parameter(value)


def holds_parameter(value: Any, depth: int = 6) -> bool:
    value = vars(value) if isinstance(value, Clock) else value
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return isinstance(getattr(value, "expression", None), Expr) or (
        depth > 0 and any(holds_parameter(each, depth - 1) for each in inner)
    )


def _sample_by_inversion(self: Clock, rng: np.random.Generator, size: int) -> ArrayLike:
    return table_of(self, is_frozen=False).ages_at(rng.standard_exponential(size))


def _cannot_sample(self: Clock, rng: np.random.Generator, size: int) -> ArrayLike:
    raise ModelError(
        f"{self!r} chooses its gaps in next_gap. Give it a sample method to draw them in blocks."
    )


def stated(clock: Clock, name: str) -> Any:
    """One of the optional methods or flags that describe a clock's gaps, or None.

    A subclass may sample otherwise than its parent, so only what the class itself states counts.
    """
    return getattr(clock, name) if name in vars(type(clock)) else None


def is_inverted(clock: Clock) -> bool:
    """Whether `clock` has a hazard or survival in place of `sample`."""
    return type(clock).sample is _sample_by_inversion


def law_of(clock: Clock) -> AgeLaw | None:
    """Its survival or else its hazard, from the nearest class that has either and can be trusted."""
    for kind in type(clock).__mro__ if is_inverted(clock) else [type(clock)]:
        for name in _LAWS:
            if name in vars(kind) and callable(function := getattr(clock, name)):
                law = AgeLaw(function, name == "hazard")
                return law if is_stateless(clock) or _takes_arrays(law) else None
    return None


def _takes_arrays(law: AgeLaw) -> bool:
    """Beside `sample`, a method of this name may be a helper of another kind."""
    try:
        law(np.array([0.5, 1.0]))
    except ModelError:
        return False
    return True


def table_of(clock: Clock, depth: float = USUAL_DEPTH, is_frozen: bool = True) -> InverseTable:
    law = law_of(clock)
    assert law is not None
    return table_for(clock, law, depth, is_frozen)


def is_stateless(clock: Clock) -> bool:
    """Whether sampling changes nothing in `clock`, so that runs can share it."""
    return is_inverted(clock) or stated(clock, "stateless") is True


def is_unit_poisson(clock: Clock | None) -> bool:
    return clock is None or (stated(clock, "memoryless") is True and getattr(clock, "mean", 1) == 1)


def reads_state(clock: Clock) -> bool:
    """Whether `clock` chooses its gaps one at a time, in Python."""
    return type(clock).next_gap is not Clock.next_gap


def check_memory(clock: Clock) -> None:
    if clock.memory not in ("resume", "restart"):
        raise ModelError(f"{type(clock).__name__} has memory={clock.memory!r}. Use 'resume' or 'restart'.")
