"""A model as mathematics: propensities, transitions, the stoichiometry and the dependency graph.

A run keeps one list of *values*: the counts, the parameters (with the variables among them), the constant 1
and the time. All expressions here are resolved to indices into it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from des_chem.clocks.base import stated
from des_chem.clocks.draws import DrawLaw
from des_chem.clocks.streams import Purpose, Source
from des_chem.expressions.tree import Expr, values_read
from des_chem.expressions.variables import PACE
from des_chem.model.bulk import collector_paused
from des_chem.model.flows import Flow
from des_chem.model.graph import Links, value_graph, with_totals
from des_chem.model.parts import Callback
from des_chem.model.resolve import is_hidden
from des_chem.network.bindings import Binding

if TYPE_CHECKING:
    import networkx as nx
    from scipy import sparse

T = TypeVar("T")

# Pairs of a species and the non-zero change of its count.
Change = tuple[tuple[int, int], ...]
Wait = Expr | Source
Effects = tuple[tuple[int, Any], ...]  # Pairs of a value and what is done to it.
IMMEDIATE_CHOICES = Source(Purpose.IMMEDIATES, 0, None, "")


class MassAction(NamedTuple):
    """Up to order 2: coefficient · values[first] · (values[second] − offset)."""

    coefficient: Expr  # Reads only parameters.
    first: int
    second: int
    offset: float


class PythonLaw(NamedTuple):
    callback: Callback
    reads: Mapping[str, int]


Factor = MassAction | Expr | PythonLaw


def values_behind(factor: Factor) -> set[int]:
    if isinstance(factor, MassAction):
        constant = factor.coefficient
        return {factor.first, factor.second, *(values_read(constant) if constant.op != "number" else ())}
    return set(factor.reads.values()) if isinstance(factor, PythonLaw) else values_read(factor)


class Propensity(NamedTuple):
    """The whole of a_k = h(x) · g(t, x). Most have no g, and are constant between events."""

    of_state: Factor
    of_time: Expr | PythonLaw | None = None


class Draw(NamedTuple):
    """A value that an event draws, or just names if there is no `law`, into the hidden parameter `slot`."""

    slot: int
    law: DrawLaw | None
    arguments: tuple[Expr, Expr]
    needed: Expr  # False in a branch of a `piecewise` that is not taken.


class Assignment(NamedTuple):
    draws: tuple[Draw, ...]
    targets: tuple[tuple[int, Expr], ...]
    source: Source


class Transition(NamedTuple):
    """What one event does to the state. If it has `outcomes`, it stands for one of them."""

    name: str  # Of its reaction.
    kind: str  # As in `Event`.
    change: Change
    begins: int | None  # The delay that it starts.
    skips: bool = False  # Whether a shortage of molecules skips it.
    assignment: Assignment | None = None
    outcomes: "Outcomes | None" = None
    outcome: str | None = None

    @property
    def effects(self) -> Effects:
        return self.change + self.assignment.targets if self.assignment else self.change

    @property
    def writes(self) -> tuple[int, ...]:
        """The values that it can change."""
        return tuple([index for index, _ in self.effects])


class Outcomes(NamedTuple):
    weights: tuple[Expr, ...]
    transitions: tuple[Transition, ...]
    source: Source


class Channel(NamedTuple):
    """A reaction, and the point process that makes it fire."""

    name: str
    propensity: Propensity | None  # None if it is immediate, or if its molecules have the clocks.
    gaps: Source
    restarts: bool
    transition: Transition
    visible: Mapping[str, int]  # The values by the names that its Python code uses.


class Delay(NamedTuple):
    """The wait from an initiation to its completion, or one stage of that."""

    channel: int
    stage: int
    wait: Wait
    transition: Transition
    in_flight: tuple[float, ...]


class Immediate(NamedTuple):
    channel: int
    weight: Expr  # 0 without the reactants.
    priority: Expr


class Hazard(NamedTuple):
    """The rate at which one molecule makes a channel fire, which reads its "age"."""

    channel: int
    rate: Expr
    consumes: bool


class Population(NamedTuple):
    """A species whose molecules each have clocks of their own."""

    species: int
    lifetimes: tuple[tuple[int, Wait], ...]  # The competing channels.
    removals: Source  # Chooses the molecules that other events take away.
    ages: float | tuple[float, ...] | None
    hazards: tuple[Hazard, ...]

    @property
    def channels(self) -> list[int]:
        return [channel for channel, _ in self.lifetimes] + [hazard.channel for hazard in self.hazards]


class ResolvedTrigger(NamedTuple):
    name: str
    condition: Expr
    timed: bool
    settling: float
    assignment: Assignment
    delay: Wait | None
    priority: Expr | None
    ties: Source
    stop: bool
    fire_at_start: bool
    persistent: bool
    early_values: bool


class ClockGroup(NamedTuple):
    """Channels whose propensities share the factor `speed`; see `groups.py`."""

    speed: Expr | PythonLaw
    factors: Mapping[int, Factor]  # The rest of each member's propensity.
    follows_time: bool  # Otherwise the speed is the count of a hub.
    volatile: bool = False  # Whether a function of time reads counts too.


class Dependents(NamedTuple):
    """What needs updating when a value changes. A member of a group is listed if its own factor does."""

    channels: tuple[int, ...] = ()
    populations: tuple[int, ...] = ()
    triggers: tuple[int, ...] = ()
    groups: tuple[int, ...] = ()
    immediates: tuple[int, ...] = ()
    flows: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Network:
    name: str
    tolerance: float
    species: tuple[str, ...]
    parameters: tuple[str, ...]
    index: Mapping[str, int]
    fractional: frozenset[int]  # The species whose amounts need not be whole.
    initial: tuple[int | float | Expr, ...]
    observables: Mapping[str, Expr]  # In these and in `initial`, variables are `held`.
    unrecorded: frozenset[str]  # The outputs that are recorded only on request.
    totals: Mapping[int, Sequence[int]]  # For a species, the hidden ones that keep its totals.
    channels: tuple[Channel, ...]
    delays: tuple[Delay, ...]
    populations: tuple[Population, ...]
    triggers: tuple[ResolvedTrigger, ...]
    groups: tuple[ClockGroup, ...]
    immediates: tuple[Immediate, ...]
    flows: tuple[Flow, ...]
    variables: Mapping[int, str]  # The name of each, by its index.
    integrands: Mapping[int, Expr]  # By the hidden parameter that holds the integral.
    links: Links
    amounts: Mapping[Expr, str]  # Rates and waits that read only parameters, and what to call them.
    volumes: tuple[Expr, ...]
    bindings: tuple[Binding, ...]
    needs_python: tuple[str, ...]  # Why only the SimPy engine can run it.
    _derived: dict[Callable[..., Any], Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        return self.species + self.parameters

    @property
    def own_species(self) -> list[str]:
        """Without the hidden ones; see `Resolver`."""
        return self.derive(_own_names)[0]

    @property
    def own_parameters(self) -> list[str]:
        return self.derive(_own_names)[1]

    @property
    def settable(self) -> list[str]:
        return [*self.own_species, *self.own_parameters, *self.variables.values()]

    def has(self, name: str) -> bool:
        """Whether it is one of the model's own species, parameters or variables."""
        return name in self.index and not is_hidden(name)

    @property
    def recorded(self) -> list[str]:
        """The outputs of a run, by default."""
        outputs = (*self.own_species, *self.variables.values(), *self.observables)
        return [name for name in outputs if name not in self.unrecorded]

    @property
    def traced(self) -> list[str]:
        """The outputs of a trace, by default: species and variables, with totals for a graph's species."""
        return [name for name in self.recorded if name in self.index or name in self.whole_observables]

    @property
    def whole_observables(self) -> set[str]:
        """Those that add up species of a graph, and so are counts."""
        return self.derive(_whole_observables)

    def set_from_outside(self, counts: Sequence[Any], values: dict[int, Any]) -> dict[int, Any]:
        """New `values`, and the hidden ones that follow from them."""
        steps = {x: count - counts[x] for x, count in values.items() if x in self.totals}
        totals = {x: counts[x] + step for x, step in with_totals(steps, self.totals).items()}
        return totals | values | {x + PACE: 0.0 for x in values if x in self.variables}

    @property
    def transitions(self) -> list[Transition]:
        """Those of the channels, then those of the delays."""
        return [channel.transition for channel in self.channels] + [delay.transition for delay in self.delays]

    @property
    def event_names(self) -> list[str]:
        """The names of the channels, then of the triggers."""
        return [channel.name for channel in self.channels] + [trigger.name for trigger in self.triggers]

    @property
    def graph(self) -> "nx.DiGraph":
        """Everything that reads or changes a value. It is large, so it is made when asked for."""
        return value_graph(len(self.index), self.links)

    @property
    def stoichiometry(self) -> "sparse.csc_array":
        """The net change of each species (a row) by each channel, with completions but not outcomes."""
        from scipy import sparse

        steps: list[tuple[int, Channel | Delay]] = [
            *enumerate(self.channels),
            *((delay.channel, delay) for delay in self.delays),
        ]
        matrix = sparse.dok_array((len(self.species), len(self.channels)), dtype=int)
        for k, step in steps:
            for species, delta in step.transition.change:
                matrix[species, k] += delta
        return matrix.tocsc()

    @property
    def one(self) -> int:
        """The index of the constant 1. The time follows it."""
        return len(self.index)

    @property
    def assigned(self) -> set[int]:
        """The values that assignments set."""
        return self.derive(_assigned)

    @property
    def sampled_sources(self) -> list[Source]:
        """The streams of gaps and waits that come from a clock."""
        return self.derive(_sampled_sources)

    @property
    def samples_in_python(self) -> bool:
        """Whether the compiled engine needs Python for any of those."""
        return self.derive(_samples_in_python)

    def derive(self, build: Callable[["Network"], T]) -> T:
        """`build(self)`, made once."""
        if build not in self._derived:
            with collector_paused():
                self._derived[build] = build(self)
        return self._derived[build]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_derived": {}}


def _own_names(network: Network) -> list[list[str]]:
    variables = set(network.variables.values())
    return [
        [name for name in names if not is_hidden(name) and name not in variables]
        for names in (network.species, network.parameters)
    ]


def _whole_observables(network: Network) -> set[str]:
    counts = {x for x, name in enumerate(network.species) if name in network.unrecorded} - network.fractional
    counts = counts.union(*network.totals.values())
    return {name for name, total in network.observables.items() if counts and _adds_up(total, counts)}


def _adds_up(node: Expr, counts: set[int]) -> bool:
    return (
        all(_adds_up(term, counts) for term in node.args)
        if node.op == "add"
        else node.op == "value" and node.value in counts
    )


def _assigned(network: Network) -> set[int]:
    events: list[Transition | ResolvedTrigger] = [*network.transitions, *network.triggers]
    return {target for event in events if event.assignment for target, _ in event.assignment.targets}


def _sampled_sources(network: Network) -> list[Source]:
    draws = [
        *(channel.gaps for channel in network.channels),
        *(delay.wait for delay in network.delays),
        *(wait for population in network.populations for _, wait in population.lifetimes),
        *(trigger.delay for trigger in network.triggers),
    ]
    return [draw for draw in draws if isinstance(draw, Source) and draw.clock is not None]


def _samples_in_python(network: Network) -> bool:
    clocks = {id(source.clock): source.clock for source in network.sampled_sources}
    return any(clock is not None and not stated(clock, "recipe") for clock in clocks.values())


def alternatives(transition: Transition) -> tuple[Transition, ...]:
    """Its outcomes, or else itself."""
    return transition.outcomes.transitions if transition.outcomes else (transition,)
