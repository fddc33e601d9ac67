"""What a network holds.

A run keeps one list of *values*: the counts, the parameters, the constant 1 and the time. All
expressions here are resolved to indices into it.
"""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from des_chem.clocks.streams import Source
from des_chem.expressions.tree import Expr
from des_chem.model.parts import Callback

T = TypeVar("T")

# Pairs of a species and the non-zero change of its count.
Change = tuple[tuple[int, int], ...]
Wait = Expr | Source
NONE = -1


@contextmanager
def collector_paused() -> Iterator[None]:
    """Large networks are millions of small objects, and looking for cycles among them doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Product(NamedTuple):
    """Mass action up to order 2: coefficient · values[first] · (values[second] − offset)."""

    coefficient: Expr  # Reads only parameters.
    first: int
    second: int
    offset: float


class PythonLaw(NamedTuple):
    callback: Callback
    reads: Mapping[str, int]


class Channel(NamedTuple):
    """A reaction. Its propensity is `factor`, times the speed of its `base` if it has one."""

    name: str
    factor: Product | Expr | PythonLaw | None  # None when lifetimes make it fire.
    base: int
    gaps: Source
    restarts: bool
    change: Change  # At firing or initiation.
    stage: int  # Its first stage, or NONE.
    visible: Mapping[str, int]  # The values by the names that its Python code uses.


class Base(NamedTuple):
    """A factor g that channels share, so that their clocks run in the time ∫g dt."""

    speed: int | Expr | PythonLaw  # A hub species, or a function of time.
    members: tuple[int, ...]
    volatile: bool  # Whether a function of time reads counts too.


class Stage(NamedTuple):
    """A delayed completion."""

    channel: int
    number: int
    wait: Wait
    change: Change
    following: int  # The stage that it starts, or NONE.
    skips: bool
    in_flight: tuple[float, ...]


class Population(NamedTuple):
    """A species whose molecules each have clocks of their own."""

    species: int
    lifetimes: tuple[tuple[int, Wait], ...]  # The competing channels.
    victims: Source
    ages: float | tuple[float, ...] | None


class Rule(NamedTuple):
    """A trigger."""

    name: str
    condition: Expr
    timed: bool
    settling: float
    assign: tuple[tuple[int, Expr], ...]
    delay: Wait | None
    priority: Expr | None
    ties: Source
    stop: bool
    fire_at_start: bool
    persistent: bool
    early_values: bool


class Listeners(NamedTuple):
    """What needs attention when a value changes."""

    channels: tuple[int, ...] = ()
    populations: tuple[int, ...] = ()
    rules: tuple[int, ...] = ()
    bases: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    tolerance: float
    species: tuple[str, ...]
    parameters: tuple[str, ...]
    index: Mapping[str, int]
    fractional: frozenset[int]  # The species whose amounts need not be whole.
    initial: tuple[int | float | Expr, ...]
    observables: Mapping[str, Expr]
    channels: tuple[Channel, ...]
    bases: tuple[Base, ...]
    stages: tuple[Stage, ...]
    populations: tuple[Population, ...]
    rules: tuple[Rule, ...]
    listeners: tuple[Listeners, ...]  # For each count and parameter.
    amounts: Mapping[Expr, str]  # Rates and waits that read only parameters, and what to call them.
    volumes: tuple[Expr, ...]
    needs_python: tuple[str, ...]  # Why only the SimPy engine can run it.
    _derived: dict[Callable[..., Any], Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        return self.species + self.parameters

    @property
    def event_names(self) -> list[str]:
        """The names of the channels, then of the rules."""
        return [channel.name for channel in self.channels] + [rule.name for rule in self.rules]

    @property
    def one(self) -> int:
        """The index of the constant 1. The time follows it."""
        return len(self.index)

    @property
    def assigned(self) -> set[int]:
        """The values that triggers set."""
        return {target for rule in self.rules for target, _ in rule.assign}

    @property
    def samples_in_python(self) -> bool:
        """Whether some gap or wait comes from a clock's `sample`."""
        draws = [
            *(channel.gaps for channel in self.channels),
            *(stage.wait for stage in self.stages),
            *(wait for population in self.populations for _, wait in population.lifetimes),
            *(rule.delay for rule in self.rules),
        ]
        return any(isinstance(draw, Source) and draw.clock is not None for draw in draws)

    def derive(self, build: Callable[["Network"], T]) -> T:
        """`build(self)`, made once."""
        if build not in self._derived:
            with collector_paused():
                self._derived[build] = build(self)
        return self._derived[build]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}
