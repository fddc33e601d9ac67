"""From a model to its network."""

from operator import itemgetter
from typing import Any

from des_chem.clocks import Clock
from des_chem.clocks.base import is_unit_poisson, reads_state
from des_chem.clocks.streams import Purpose, Source
from des_chem.errors import ModelError
from des_chem.expressions.tree import ONE, TIME, ZERO, Expr, apply, reads_time, values_read, walk
from des_chem.expressions.variables import held
from des_chem.model import Model, parts
from des_chem.model.bulk import collector_paused
from des_chem.model.equation import format_side
from des_chem.model.flows import flows_of
from des_chem.model.graph import (
    AlikeLinks,
    Link,
    Links,
    changes,
    difference,
    flow_link,
    reaction_link,
    trigger_link,
    with_totals,
)
from des_chem.model.resolve import OPENING, Resolver, given_reactants, mass_action
from des_chem.network.alike import Likenesses, followers_of
from des_chem.network.assignments import assignment_of
from des_chem.network.bindings import Binder
from des_chem.network.chunks import Chunks
from des_chem.network.conditions import as_test, settling, with_instants
from des_chem.network.groups import groups_in_time, groups_of_hubs
from des_chem.network.laws import Laws
from des_chem.network.network import (
    Channel,
    Delay,
    Hazard,
    Immediate,
    MassAction,
    Network,
    Outcomes,
    Population,
    Propensity,
    PythonLaw,
    ResolvedTrigger,
    Transition,
    Wait,
)

MAX_ORDER = 10_000


def network_of(
    model: Model, parameters: object = None, initial: object = None, sweep: object = None
) -> Network:
    """The network of `model` as it stands now, for a run with these overrides. A fault raises ModelError."""
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model but got {model!r:.80}. load_model reads one from a file.")
    return model._opened(parameters, initial, sweep)._derive(_build)


def _build(model: Model) -> Network:
    with collector_paused():
        network = (builder := _Builder(model)).network()
    builder.binder.warn_of_changes(network.assigned)
    return network


class _Builder:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.parts = model._parts
        self.resolver = Resolver(self.parts, model.volume)
        self.index = self.resolver.index
        self.binder = Binder(self.resolver)
        negative = {
            self.index[name] for name, v in model.parameters.items() if isinstance(v, float) and v < 0
        }
        self.laws = Laws(len(self.resolver.species), len(self.index), negative)
        self.delays: list[Delay] = []
        self.lifetimes: list[tuple[int, int, Wait]] = []  # Each with its channel and its species.
        self.hazards: dict[int, list[Hazard]] = {}
        self.immediates: list[Immediate] = []
        self.guards: dict[str, Expr] = {}  # The weights that read the time.
        self.amounts: dict[Expr, str] = {}
        self.volumes: dict[Expr, None] = {}
        self.needs_python: list[str] = []
        self.chunks = Chunks(self.parts)
        self.held: dict[Expr, Expr] = {}
        self.links: dict[int, Link] = {}
        self.alike_links: list[AlikeLinks] = []

    def network(self) -> Network:
        model, resolve = self.model, self.as_output
        observables = {
            name: resolve(self.resolver.as_read(name, e), f"observable {name!r}", "integral")
            for name, e in (self.parts.amounts | self.parts.observables).items()
        }
        self.fractional = self.fractional_species()
        channels = self.channels()
        self.fractional = self.fractional.difference(self.hazards)
        groups = groups_in_time(channels, self.laws) + groups_of_hubs(channels, len(self.index))
        populations = self.populations()
        triggers = tuple(
            self.trigger(position, trigger) for position, trigger in enumerate(model.triggers.values())
        )
        openings = [self.opening(position, name) for position, name in enumerate(self.guards, len(triggers))]
        watching = [trigger_link(self.resolver, each) for each in model.triggers.values()]
        flows = flows_of(self.resolver)
        for name in filter(self.parts.has_event, [flow.name for flow in flows]):
            raise ModelError(f"{name!r} is the name of the steps of that variable. Rename the event.")
        others = [*watching, *[link for _, link in openings], *map(flow_link, flows)]
        self.links.update(enumerate(others, len(channels)))
        return Network(
            name=model.name,
            tolerance=model.tolerance,
            species=tuple(self.resolver.species),
            parameters=tuple(self.resolver.parameters),
            index=self.index,
            fractional=self.fractional,
            initial=tuple(
                resolve(value, f"the initial value of {name}") if isinstance(value, Expr) else value
                for name, value in (
                    dict.fromkeys(self.index, 0)
                    | self.parts.species
                    | self.parts.parameters
                    | self.parts.variables
                    | self.resolver.sums
                ).items()
            ),
            observables=observables,
            unrecorded=frozenset(self.parts.unrecorded),
            totals=self.resolver.totals,
            channels=tuple(channels),
            delays=tuple(self.delays),
            populations=populations,
            triggers=(*triggers, *[trigger for trigger, _ in openings]),
            groups=tuple(groups),
            immediates=tuple(self.immediates),
            flows=flows,
            variables={self.index[name]: name for name in self.parts.variables},
            integrands=self.resolver.integrands,
            links=Links(self.links, self.alike_links),
            amounts=self.amounts,
            volumes=tuple(self.volumes),
            bindings=self.binder.bindings,
            needs_python=tuple(self.needs_python),
        )

    def as_output(self, expression: Expr, what: str, may_use: str = "") -> Expr:
        resolved = self.resolver.expression(expression, what, may_use)
        return held(resolved, self.held) if self.parts.variables else resolved

    def fractional_species(self) -> frozenset[int]:
        if not self.parts.boundary:
            return frozenset()
        mortal = {r.reactants[0][0] for r in self.parts.reactions.values() if r.lifetime is not None}
        further = {
            x for r in self.parts.reactions.values() for products, _ in r.outcomes for x, _ in products
        }
        boundary = frozenset(self.index[name] for name in self.parts.boundary - mortal - further)
        named = [
            r
            for r in self.parts.reactions.values()
            if r.stages or any(x in self.parts.boundary for x, _ in r.reactants + r.products)
        ]
        return boundary.difference(*[change for r in named for change in changes(self.resolver, r)])

    def channels(self) -> list[Channel]:
        reactions = list(self.parts.reactions.values())
        followers = followers_of(reactions, self.model.volume is not None)
        likenesses = Likenesses(self.resolver, reactions, self.chunks) if followers else None
        channels: list[Any] = [None] * len(reactions)
        for position, reaction in enumerate(reactions):
            if channels[position] is not None:
                continue
            changed = changes(self.resolver, reaction)
            channels[position] = first = self.channel(position, reaction, changed)
            self.links[position] = link = reaction_link(self.resolver, reaction, changed)
            if likenesses and position in followers and self.can_lead(reaction, first):
                for made, links in likenesses.make(first, link, followers[position]):
                    for channel in made:
                        channels[channel.gaps.position] = channel
                    self.alike_links.append(links)
                    if reaction.lifetime is not None:
                        self.add_lifetimes(links)
        return channels

    def can_lead(self, reaction: parts.Reaction, channel: Channel) -> bool:
        """Whether reactions like this one differ from it in no more than `Likenesses` makes anew."""
        if reaction.rate is None:
            return True
        rate, volume = self.resolver.expression(reaction.rate, "", "age"), self.resolver.volume_of(reaction)
        is_product = channel.propensity is not None and isinstance(channel.propensity.of_state, MassAction)
        return is_product and not any(map(self.laws.reads_counts, (rate, volume or ONE)))

    def add_lifetimes(self, links: AlikeLinks) -> None:
        """For reactions that are like the one whose lifetime was added last."""
        wait, positions = self.lifetimes[-1][2], links.positions.tolist()
        waits: Any = [wait] * len(positions)
        if isinstance(wait, Source):
            waits = self.chunks.sources_like(wait, positions, links.names)
        self.lifetimes += zip(positions, links.reads[:, 0].tolist(), waits, strict=True)

    def channel(self, position: int, reaction: parts.Reaction, changed: list[dict[int, int]]) -> Channel:
        name, clock = reaction.name, reaction.clock
        restarts = clock is not None and clock.memory == "restart"
        if is_unit_poisson(clock):
            clock = None
        if clock is not None and reads_state(clock):
            self.needs_python.append(f"the clock of reaction {name!r} overrides next_gap")
        propensity = self.propensity(position, reaction, changed)
        begins = self.add_delays(position, reaction, changed[1:]) if len(changed) > 1 else None
        transition = Transition(
            name, "firing" if begins is None else "initiation", tuple(changed[0].items()), begins
        )
        if begins is None:
            transition = self.with_products(transition, position, reaction)
        gaps = Source(Purpose.GAPS, position, None, name)
        if clock is not None:
            gaps = self.sampled(gaps, clock, f"reaction {name!r}: clock")
        return Channel(name, propensity, gaps, restarts, transition, self.resolver.visible(reaction))

    def propensity(
        self, position: int, reaction: parts.Reaction, changed: list[dict[int, int]]
    ) -> Propensity | None:
        what = f"reaction {reaction.name!r}"
        reactants = self.resolver.side(reaction.reactants, reaction.name)
        if reaction.lifetime is not None:
            source = Source(Purpose.LIFETIMES, position, None, reaction.name)
            wait = self.wait(reaction.lifetime, source, f"{what}: lifetime")
            self.lifetimes.append((position, next(iter(reactants)), wait))
            return None
        if reaction.weight is not None:
            self.amount(reaction.weight, f"{what}: weight")
            weight = self.resolver.expression(given_reactants(reaction.weight, reaction.reactants), what)
            if reads_time(weight):
                weight = with_instants(weight)
                self.guards[f"opening of {reaction.name}"] = self.resolver.expression(reaction.weight, what)
            priority = self.resolver.expression(reaction.priority or ZERO, f"{what}: priority")
            self.immediates.append(Immediate(position, weight, priority))
            return None
        if isinstance(reaction.propensity, parts.Callback):
            self.needs_python.append(f"the propensity of {what} is a Python callable")
            reads, timed = self.resolver.callback_reads(reaction, reaction.propensity)
            law = PythonLaw(reaction.propensity, reads)
            return Propensity(ONE, law) if timed else Propensity(law)
        if reaction.propensity is not None:
            return self.laws.propensity(self.amount(reaction.propensity, f"{what}: propensity"))
        assert reaction.rate is not None
        if (order := sum(reactants.values())) > MAX_ORDER:
            raise ModelError(f"{what} has order {order}, past the {MAX_ORDER} of rate=. Give propensity=.")
        if volume := self.resolver.volume_of(reaction):
            self.volumes[volume] = None
        if reaction.rate.args and (aged := self.aged_species(reaction, reactants)) is not None:
            if reaction.consume == "completion" and changed[1].get(aged, 0) < 0:
                raise ModelError(
                    f"{what} has an age, so the molecule that fires must leave at once. Drop consume=."
                )
            others = tuple(term for term in reaction.reactants if self.index[term[0]] != aged)
            rate = mass_action(reaction.rate, others, None)
            for _ in range(order - 1 if volume else 0):
                rate = apply("div", rate, reaction.volume or self.model.volume or ONE)
            rate = self.resolver.expression(given_reactants(rate, others), what, "age")
            self.hazards.setdefault(aged, []).append(Hazard(position, rate, changed[0].get(aged, 0) < 0))
            return None
        return self.laws.mass_action(self.amount(reaction.rate, f"{what}: rate"), reactants, volume)

    def aged_species(self, reaction: parts.Reaction, reactants: dict[int, int]) -> int | None:
        """The reactant whose age the rate reads, if any."""
        assert reaction.rate is not None
        what = f"reaction {reaction.name!r}"
        rate = self.resolver.expression(reaction.rate, f"{what}: rate", "age")
        aged = (
            sorted({node.value for node in walk(rate) if node.op == "age"}) if self.resolver.has_ages else []
        )
        for species in aged:
            name, count = self.resolver.species[species], reactants.get(species, 0)
            if count != 1:
                found = f"{count} molecules of {name} react" if count else f"{name} is no reactant"
                raise ModelError(
                    f"{what} reads age({name}), but {found}. Put exactly one {name} on its left side."
                )
            if species != aged[0]:
                raise ModelError(
                    f"{what} reads the ages of both {self.resolver.species[aged[0]]} and {name}. Keep one."
                )
            if reaction.clock is not None:
                raise ModelError(
                    f"{what} reads age({name}), so each molecule has a clock of its own. Drop clock=."
                )
        return aged[0] if aged else None

    def with_products(self, transition: Transition, position: int, reaction: parts.Reaction) -> Transition:
        """The transition at which a reaction's products arrive, with its outcomes and its assignment."""
        name = reaction.name
        if reaction.assign:
            source = Source(Purpose.DRAWS, position, None, name)
            transition = transition._replace(
                assignment=assignment_of(reaction, self.resolver, self.fractional, source)
            )
        if not reaction.outcomes:
            return transition
        weights, transitions = [], []
        for products, weight in reaction.outcomes:
            label, more = format_side(products), self.resolver.side(products, name)
            change = difference(
                dict(transition.change), difference({}, with_totals(more, self.resolver.totals))
            )
            weights.append(self.amount(weight, f"reaction {name!r}: the weight of outcome {label!r}"))
            transitions.append(transition._replace(change=tuple(change.items()), outcome=label))
        source = Source(Purpose.OUTCOMES, position, None, name)
        return transition._replace(outcomes=Outcomes(tuple(weights), tuple(transitions), source))

    def amount(self, expression: Expr, what: str) -> Expr:
        """Resolve a rate or wait, and note it for checking once the parameters are known."""
        if expression.op == "number":
            return expression
        resolved = self.resolver.expression(expression, what)
        if resolved not in self.amounts and self.laws.is_constant(resolved):
            self.amounts[resolved] = f"{what} {expression}"
        return resolved

    def wait(self, wait: parts.Wait, source: Source, what: str) -> Wait:
        return self.amount(wait, what) if isinstance(wait, Expr) else self.sampled(source, wait, what)

    def sampled(self, source: Source, clock: Clock, what: str) -> Source:
        return self.chunks.place(self.binder.source(source, clock, what))

    def add_delays(self, position: int, reaction: parts.Reaction, changed: list[dict[int, int]]) -> int:
        first, name = len(self.delays), reaction.name
        waits = [stage.wait for stage in reaction.stages] if reaction.delay is None else [reaction.delay]
        for stage, written in enumerate(waits):
            wait = self.wait(
                written, Source(Purpose.DELAYS + stage, position, None, name), f"reaction {name!r}: delay"
            )
            begins = first + stage + 1 if stage + 1 < len(waits) else None
            change, skips = tuple(changed[stage].items()), reaction.on_shortage == "skip"
            in_flight = tuple(sorted(reaction.in_flight[stage])) if reaction.in_flight else ()
            transition = Transition(name, "completion", change, begins, skips)
            if begins is None:
                transition = self.with_products(transition, position, reaction)
            self.delays.append(Delay(position, stage, wait, transition, in_flight))
        return first

    def populations(self) -> tuple[Population, ...]:
        names, lifetimes = self.resolver.species, dict[int, list[tuple[int, Wait]]]()
        for position, species, wait in sorted(self.lifetimes, key=itemgetter(0)):
            lifetimes.setdefault(species, []).append((position, wait))
        mortal = lifetimes | self.hazards
        for name in self.parts.ages:
            # A node of a graph may have no edge that reads its ages.
            if name not in self.parts.unrecorded and self.index[name] not in mortal:
                raise ModelError(
                    f"species {name!r} has ages but no lifetime. Give one of its reactions lifetime=, or "
                    f"a rate that reads age({name})."
                )
        return tuple(
            Population(
                x,
                tuple(lifetimes.get(x, ())),
                Source(Purpose.REMOVALS, x, None, names[x]),
                self.parts.ages.get(names[x]),
                tuple(self.hazards.get(x, ())),
            )
            for x in mortal
        )

    def opening(self, position: int, name: str) -> tuple[ResolvedTrigger, Link]:
        """A trigger that has the immediate reactions look again when time makes a weight positive."""
        if name in self.parts.reactions or name in self.parts.triggers:
            raise ModelError(
                f"{name!r} is the name of the event that watches that reaction's weight. Rename it."
            )
        written, mark = apply("lt", ZERO, self.guards[name]), self.index[OPENING]
        blank = self.trigger(position, parts.Trigger(name, ZERO, fire_at_start=False))
        trigger = blank._replace(
            condition=apply("lt", ZERO, with_instants(self.guards[name])),
            timed=True,
            settling=settling(written),
            assignment=blank.assignment._replace(targets=((mark, TIME),)),
        )
        return trigger, Link(name, "trigger", tuple(values_read(written)), (mark,))

    def trigger(self, position: int, trigger: parts.Trigger) -> ResolvedTrigger:
        what, resolve = f"trigger {trigger.name!r}", self.resolver.expression
        written = resolve(trigger.condition, what)
        condition = as_test(written)
        draws = Source(Purpose.TRIGGER_DRAWS, position, None, trigger.name)
        delays = Source(Purpose.TRIGGER_DELAYS, position, None, trigger.name)
        return ResolvedTrigger(
            trigger.name,
            condition,
            reads_time(condition),
            settling(written),
            assignment_of(trigger, self.resolver, self.fractional, draws),
            None if trigger.delay is None else self.wait(trigger.delay, delays, f"{what}: delay"),
            trigger.priority and resolve(trigger.priority, what),
            Source(Purpose.TIES, position, None, trigger.name),
            trigger.stop,
            trigger.fire_at_start,
            trigger.persistent,
            trigger.values_at == "trigger",
        )
