"""From a model to its network."""

from des_chem.clocks import Clock, Exponential
from des_chem.clocks.base import reads_state
from des_chem.clocks.streams import Purpose, Source
from des_chem.errors import ModelError, suggest
from des_chem.expressions.tree import ONE, Expr, reads_time
from des_chem.model import Model, parts
from des_chem.model.arguments import nearest_amount
from des_chem.model.graph import changes, links
from des_chem.model.resolve import Resolver
from des_chem.network.conditions import as_test, settling
from des_chem.network.groups import groups_in_time, groups_of_hubs
from des_chem.network.laws import Laws
from des_chem.network.network import (
    Channel,
    Delay,
    Network,
    Population,
    Propensity,
    PythonLaw,
    ResolvedTrigger,
    Transition,
    Wait,
    collector_paused,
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
        return _Builder(model).network()


class _Builder:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.parts = model._parts
        self.resolver = Resolver(self.parts, model.volume)
        self.index = self.resolver.index
        negative = {
            self.index[name] for name, v in model.parameters.items() if isinstance(v, float) and v < 0
        }
        self.laws = Laws(len(model.species), len(self.index), negative)
        self.delays: list[Delay] = []
        self.lifetimes: dict[int, list[tuple[int, Wait]]] = {}
        self.amounts: dict[Expr, str] = {}
        self.volumes: dict[Expr, None] = {}
        self.needs_python: list[str] = []

    def network(self) -> Network:
        model, resolve = self.model, self.resolver.expression
        reactions = list(model.reactions.values())
        changed = [changes(self.resolver, reaction) for reaction in reactions]
        self.fractional = self.fractional_species(changed)
        channels = [self.channel(position, r, changed[position]) for position, r in enumerate(reactions)]
        groups = groups_in_time(channels, self.laws) + groups_of_hubs(channels, len(self.index))
        populations = self.populations()
        triggers = tuple(
            self.trigger(position, trigger) for position, trigger in enumerate(model.triggers.values())
        )
        return Network(
            name=model.name,
            tolerance=model.tolerance,
            species=tuple(model.species),
            parameters=tuple(model.parameters),
            index=self.index,
            fractional=self.fractional,
            initial=tuple(
                resolve(value, f"the initial value of {name}") if isinstance(value, Expr) else value
                for name, value in (*model.species.items(), *model.parameters.items())
            ),
            observables={
                name: resolve(e, f"observable {name!r}")
                for name, e in (self.parts.amounts | self.parts.observables).items()
            },
            channels=tuple(channels),
            delays=tuple(self.delays),
            populations=populations,
            triggers=triggers,
            groups=tuple(groups),
            links=tuple(links(self.resolver, changed)),
            amounts=self.amounts,
            volumes=tuple(self.volumes),
            needs_python=tuple(self.needs_python),
        )

    def fractional_species(self, changed: list[list[dict[int, int]]]) -> frozenset[int]:
        if not self.parts.boundary:
            return frozenset()
        mortal = {r.reactants[0][0] for r in self.parts.reactions.values() if r.lifetime is not None}
        boundary = frozenset(self.index[name] for name in self.parts.boundary - mortal)
        return boundary.difference(*[change for steps in changed for change in steps])

    def channel(self, position: int, reaction: parts.Reaction, changed: list[dict[int, int]]) -> Channel:
        name, clock = reaction.name, reaction.clock
        restarts = clock is not None and clock.memory == "restart"
        if type(clock) is Exponential and clock.mean == 1:
            clock = None
        if clock is not None and reads_state(clock):
            self.needs_python.append(f"the clock of reaction {name!r} overrides next_gap")
        propensity = self.propensity(position, reaction)
        begins = self.add_delays(position, reaction, changed[1:]) if len(changed) > 1 else None
        transition = Transition(
            name, "firing" if begins is None else "initiation", tuple(changed[0].items()), begins
        )
        gaps = Source(Purpose.GAPS, position, clock, name)
        return Channel(name, propensity, gaps, restarts, transition, self.resolver.visible(reaction))

    def propensity(self, position: int, reaction: parts.Reaction) -> Propensity | None:
        what = f"reaction {reaction.name!r}"
        reactants = self.resolver.side(reaction.reactants, reaction.name)
        if reaction.lifetime is not None:
            source = Source(Purpose.LIFETIMES, position, None, reaction.name)
            wait = self.wait(reaction.lifetime, source, f"{what}: lifetime")
            self.lifetimes.setdefault(next(iter(reactants)), []).append((position, wait))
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
        return self.laws.mass_action(self.amount(reaction.rate, f"{what}: rate"), reactants, volume)

    def amount(self, expression: Expr, what: str) -> Expr:
        """Resolve a rate or wait, and note it for checking once the parameters are known."""
        if expression.op == "number":
            return expression
        resolved = self.resolver.expression(expression, what)
        if resolved not in self.amounts and self.laws.is_constant(resolved):
            self.amounts[resolved] = f"{what} {expression}"
        return resolved

    def wait(self, wait: parts.Wait, source: Source, what: str) -> Wait:
        return source._replace(clock=wait) if isinstance(wait, Clock) else self.amount(wait, what)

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
            self.delays.append(
                Delay(position, stage, wait, Transition(name, "completion", change, begins, skips), in_flight)
            )
        return first

    def populations(self) -> tuple[Population, ...]:
        names = list(self.index)
        for name in self.parts.ages:
            if self.index[name] not in self.lifetimes:
                raise ModelError(
                    f"species {name!r} has ages but no lifetime. Give one of its reactions lifetime=."
                )
        return tuple(
            Population(
                x,
                tuple(lifetimes),
                Source(Purpose.REMOVALS, x, None, names[x]),
                self.parts.ages.get(names[x]),
            )
            for x, lifetimes in self.lifetimes.items()
        )

    def trigger(self, position: int, trigger: parts.Trigger) -> ResolvedTrigger:
        what, resolve = f"trigger {trigger.name!r}", self.resolver.expression
        written = resolve(trigger.condition, what)
        condition = as_test(written)
        assign: dict[int, Expr] = {}
        for target, expression in trigger.assign:
            if target not in self.index:
                kind = self.parts.kind_of(target)
                hint = f"It is a {kind}." if kind else suggest(target, self.index)
                raise ModelError(f"{what} assigns to {target!r}, which is no species or parameter. {hint}")
            if self.index[target] in assign:
                raise ModelError(f"{what} assigns to {target!r} twice. Keep one of the assignments.")
            value = assign[self.index[target]] = resolve(expression, what)
            is_amount = target in self.parts.species and value.op == "number"
            if is_amount and nearest_amount(value.value, self.index[target] in self.fractional) < 0:
                raise ModelError(f"{what} sets {target} to {value}. A count is whole and not negative.")
        delays = Source(Purpose.TRIGGER_DELAYS, position, None, trigger.name)
        return ResolvedTrigger(
            trigger.name,
            condition,
            reads_time(condition),
            settling(written),
            tuple(assign.items()),
            None if trigger.delay is None else self.wait(trigger.delay, delays, f"{what}: delay"),
            trigger.priority and resolve(trigger.priority, what),
            Source(Purpose.TIES, position, None, trigger.name),
            trigger.stop,
            trigger.fire_at_start,
            trigger.persistent,
            trigger.values_at == "trigger",
        )
