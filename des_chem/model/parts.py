"""The immutable parts of a model. Their expressions still hold names."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from des_chem.clocks import Clock
from des_chem.expressions.table import Table
from des_chem.expressions.tree import Expr

# One side of an equation: each species once, with its number of molecules.
Side = tuple[tuple[str, int], ...]
# How long something takes: an expression, or a source of samples.
Wait = Expr | Clock
# Names, and the expression for each.
Formulas = tuple[tuple[str, Expr], ...]


class Callback(NamedTuple):
    """A propensity written in Python, and what it says about itself."""

    function: Callable[..., float]
    reads: tuple[str, ...]
    breakpoints: tuple[float, ...]
    integral: Callable[..., float] | None


class Stage(NamedTuple):
    wait: Wait
    releases: Side


class Reaction(NamedTuple):
    """One channel. Exactly one of `rate`, `propensity`, `lifetime` and `weight` (if immediate) is set."""

    name: str
    reactants: Side
    products: Side
    rate: Expr | None = None
    propensity: Expr | Callback | None = None
    lifetime: Wait | None = None
    clock: Clock | None = None
    delay: Wait | None = None
    stages: tuple[Stage, ...] = ()
    consume: str = "initiation"
    on_shortage: str = "error"
    # For the delay, or for each stage, the times left to the completions under way at the start.
    in_flight: tuple[tuple[float, ...], ...] = ()
    # These two are set by `include`: the volume of the model that the reaction came from, and the
    # host's name for each name that the reaction's Python code uses.
    volume: Expr | None = None
    scope: Mapping[str, str] | None = None
    outcomes: tuple[tuple[Side, Expr], ...] = ()  # Further products, and their weight.
    weight: Expr | None = None
    priority: Expr | None = None
    assign: Formulas = ()
    draw: Formulas = ()


class Trigger(NamedTuple):
    name: str
    condition: Expr
    assign: Formulas = ()
    delay: Wait | None = None
    priority: Expr | None = None
    stop: bool = False
    fire_at_start: bool = True
    persistent: bool = True
    values_at: str = "execution"
    draw: Formulas = ()


E = TypeVar("E", Reaction, Trigger)


def clocks_of(event: Reaction | Trigger) -> list[Clock]:
    """Its clock, and those of its waits."""
    if isinstance(event, Trigger):
        return [event.delay] if isinstance(event.delay, Clock) else []
    waits = event.clock, event.lifetime, event.delay, *[stage.wait for stage in event.stages]
    return [wait for wait in waits if wait is not None and not isinstance(wait, Expr)]


def with_clocks(event: E, clocks: Iterator[Clock]) -> E:
    """`event` with other clocks, in the order of `clocks_of`."""

    def other(wait: Any) -> Any:
        return next(clocks) if isinstance(wait, Clock) else wait

    if isinstance(event, Trigger):
        return event._replace(delay=other(event.delay))
    return event._replace(
        clock=other(event.clock),
        lifetime=other(event.lifetime),
        delay=other(event.delay),
        stages=tuple(Stage(other(wait), releases) for wait, releases in event.stages),
    )


class Reopening(NamedTuple):
    """What a file's model holds in its fastest form, and how to read it again for a run that sets it."""

    # Compartments whose sizes are written into the laws, and species that are held as parameters.
    sizes: frozenset[str]
    concentrations: frozenset[str]
    # The parts, with the given sizes as parameters and the given concentrations as species.
    read: Callable[[frozenset[str]], "Parts"]


@dataclass
class Parts:
    """Everything that a model holds, by name and in the order of addition."""

    # An expression here is evaluated once, at the start of a run.
    species: dict[str, float | Expr] = field(default_factory=dict)
    parameters: dict[str, float | Expr] = field(default_factory=dict)
    variables: dict[str, float | Expr] = field(default_factory=dict)
    derivatives: dict[str, Expr] = field(default_factory=dict)  # One for each variable.
    observables: dict[str, Expr] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)
    reactions: dict[str, Reaction] = field(default_factory=dict)
    triggers: dict[str, Trigger] = field(default_factory=dict)
    ages: dict[str, float | tuple[float, ...]] = field(default_factory=dict)
    # A file's boundary species. While no reaction changes one, its amount need not be whole.
    boundary: set[str] = field(default_factory=set)
    # A file's species that are held as parameters, each with the amount that results report for it.
    amounts: dict[str, Expr] = field(default_factory=dict)
    # What is recorded only on request, such as the species of one node of a graph.
    # A parameter here only gives the first value of those that the nodes or edges each change for themselves.
    unrecorded: set[str] = field(default_factory=set)
    # The clocks that many copies on a graph have in common, whose streams go in chunks. The keys only differ.
    common_clocks: dict[str, Clock] = field(default_factory=dict)
    # The channels whose laws a file gave as rate equations, each with the species for which the reader made
    # X^n into X·(X − 1)·…. Only the mean field reads it.
    file_laws: dict[str, tuple[str, ...]] = field(default_factory=dict, compare=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Parts()) | state)

    def events(self) -> list[Reaction | Trigger]:
        return [*self.reactions.values(), *self.triggers.values()]

    def symbols(self) -> list[str]:
        """The names that expressions can use."""
        return [*self.species, *self.parameters, *self.variables, *self.observables, *self.tables]

    def kind_of(self, name: str) -> str | None:
        """What the symbol `name` is, if it is declared."""
        for kind, names in (
            ("species", self.species),
            ("parameter", self.parameters),
            ("variable", self.variables),
            ("observable", self.observables),
            ("table", self.tables),
        ):
            if name in names:
                return kind
        return None

    def has_event(self, name: str) -> bool:
        return name in self.reactions or name in self.triggers

    def update(self, other: "Parts") -> None:
        for kind, entries in vars(other).items():
            getattr(self, kind).update(entries)
