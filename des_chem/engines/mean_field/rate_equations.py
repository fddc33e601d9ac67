"""The flux of each reaction, the derivatives and the triggers of a model at large numbers."""

from typing import Any, NamedTuple

from des_chem.clocks.streams import Source
from des_chem.engines.mean_field import limit_laws
from des_chem.engines.mean_field.limit_laws import no_limit
from des_chem.engines.mean_field.mean_assignments import MeanAssignment, unrounded
from des_chem.engines.mean_field.mean_transitions import MeanTransitions
from des_chem.engines.mean_field.row_matrix import (
    AgedRate,
    Exit,
    Requirement,
    Store,
    has_sign,
)
from des_chem.engines.mean_field.thresholds import Level, value
from des_chem.expressions.tree import ZERO, Expr, apply, number, reads_time, rewrite, values_read, walk
from des_chem.expressions.variables import PACE, held
from des_chem.model import Model, parts
from des_chem.network.conditions import as_test, settling
from des_chem.network.network import PythonLaw, ResolvedTrigger, Transition, Wait

_NEGATIVE_LAW = (
    "its propensity is {value}. It must stay finite and not negative: correct the law, or bound it, as in "
    "max(0, ...)."
)


class Drain(NamedTuple):
    """An immediate reaction. Its weight and priority are probes."""

    owner: str
    source: int
    reactants: tuple[int, ...]
    weight: int
    priority: int


class SmoothTrigger(NamedTuple):
    trigger: ResolvedTrigger
    assignment: MeanAssignment
    means: dict[int, Expr]
    written: Expr  # Its condition, with the tests as they are.


class RateEquations(MeanTransitions):
    """
    Attributes:
        clocks: For each channel with a clock, the input that holds the mean gap.
        callables: For each Python propensity, the input that holds its value.
        skipping: The forcings of the completions that are skipped without their molecules.
        switching: The probe of each observable that tests a level of the equations.
        gaps, sizes: The probes of the levels and then of the stairs.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        network = self.network
        self.drains: list[Drain] = []
        self.clocks: list[tuple[int, Source]] = []
        self.callables: list[tuple[int, str, PythonLaw]] = []
        self.skipping: set[int] = set()
        self._rates: dict[Expr, tuple[Expr, bool]] = {}
        self._lifetimes = {k: (p.species, wait) for p in network.populations for k, wait in p.lifetimes}
        self._hazards = {h.channel: (p.species, h.consumes) for p in network.populations for h in p.hazards}
        immediate = [network.channels[each.channel].transition for each in network.immediates]
        self._drained = set().union(*map(self._changed_by, immediate))
        for position, reaction in enumerate(model._parts.reactions.values()):
            self._add_channel(position, reaction)
        self._add_delays()
        self._check_drains()
        for name, derivative in model._parts.derivatives.items():
            self._add_slope(network.index[name], self._resolve(derivative, name), f"variable {name!r}")
        for slot, integrand in self._resolver.integrands.items():
            self._add_slope(slot, held(integrand), "an integral")
        self._check_resets()
        self.triggers = [
            self._trigger(*each) for each in zip(network.triggers, model.triggers.values(), strict=False)
        ]
        self.switching = {
            name: self._probe(self.thresholds.smooth(formula, f"observable {name!r}"), f"observable {name!r}")
            for name, formula in self.observables.items()
            if self.thresholds.reads_level(formula)
        }
        self._add_probes()
        self.value_count = self.new_value()

    def _add_slope(self, index: int, slope: Expr, owner: str) -> None:
        self._add_term(owner, self.thresholds.smooth(slope, owner), [(self.position[index], 1.0)])

    def _add_channel(self, position: int, reaction: parts.Reaction) -> None:
        channel, owner = self.network.channels[position], f"reaction {reaction.name!r}"
        transition = channel.transition
        reactants = [(self.network.index[species], n) for species, n in reaction.reactants]
        if position in self._lifetimes:
            species, wait = self._lifetimes[position]
            return self._add_wait(self.stores[species], wait, owner, transition)
        if position in self._hazards:
            return self._add_hazard(reaction, reactants, owner, transition, *self._hazards[position])
        if reaction.weight is not None:
            return self._add_drain(reaction, reactants, owner, transition)
        if reaction.rate is not None:
            flux = self._mass_action(self._rate(reaction, owner), reactants, owner)
        elif isinstance(reaction.propensity, Expr):
            flux = self._written_law(reaction, owner, transition)
        else:
            assert channel.propensity is not None
            law = channel.propensity.of_time or channel.propensity.of_state
            assert isinstance(law, PythonLaw)
            self.callables.append((source := self.new_value(), reaction.name, law))
            flux = self._checked_law(value(source), owner, transition, True)
        if channel.gaps.clock is not None:
            self.clocks.append((gap := self.new_value(), channel.gaps))
            flux = apply("div", flux, value(gap))
        self._add_flux(owner, flux, transition)

    def _rate(self, reaction: parts.Reaction, owner: str) -> Expr:
        return self._resolve(limit_laws.rate_constant(reaction, self._model.volume), owner, "age")

    def _mass_action(self, rate: Expr, reactants: list[tuple[int, int]], owner: str) -> Expr:
        if rate not in self._rates:
            may_be_undefined = self.thresholds.flows(rate) and limit_laws.can_be_undefined(rate)
            self._rates[rate] = self._smooth(rate, owner), may_be_undefined
        smooth, may_be_undefined = self._rates[rate]
        flux = limit_laws.limit_of_mass_action(
            smooth, [(value(x), n) for x, n in reactants], may_be_undefined
        )
        if rate.op != "number" and (rate not in self.network.amounts or self.can_change(rate)):
            self._require(flux, owner, _NEGATIVE_LAW)
        return flux

    def _written_law(self, reaction: parts.Reaction, owner: str, transition: Transition) -> Expr:
        law = self._smooth(self._resolve(limit_laws.written_law(reaction, self._model._parts), owner), owner)
        if reaction.name in self._model._parts.file_laws:  # Its rate equations may have any sign.
            return law
        return self._checked_law(law, owner, transition, has_sign(law))

    def _checked_law(self, law: Expr, owner: str, transition: Transition, is_signed: bool) -> Expr:
        """A law such as X·(X − 1) is negative between whole counts. It is then taken as 0."""
        self._require(law, owner, _NEGATIVE_LAW, is_signed)
        self._at_risk.update(index for index, step in transition.change if step < 0)
        return apply("max", law, ZERO) if is_signed else law

    def _exit(self, store: Store, owner: str) -> tuple[Exit, Expr]:
        way = Exit(owner, self.new_value(), self.new_value())
        return way, apply("add", apply("mul", value(way.pace), value(store.content)), value(way.forcing))

    def _add_wait(self, store: Store, wait: Wait, owner: str, transition: Transition) -> None:
        way, flux = self._exit(store, owner)
        if isinstance(wait, Expr) and self.can_change(wait := held(wait)):
            wait_row = self._probe(self._smooth(wait, owner), owner)
            store.waits.append((wait_row, way))
        else:
            store.waits.append((wait, way))
        if store.content < self.network.one:
            return self._add_flux(owner, flux, transition, store.content, way.forcing)
        self._add_term(owner, flux, [(self.position[store.content], -1.0)])
        used = [index for index, step in transition.change if step < 0 and index < len(self._model.species)]
        self._at_risk.update(used)
        if transition.skips and used:
            self.skipping.add(way.forcing)
            flux = apply("mul", flux, *[self._smooth(apply("lt", ZERO, value(x)), owner) for x in used])
        self._add_flux(owner, flux, transition, source=way.forcing)

    def _add_delays(self) -> None:
        for content, delay in zip(self._contents, self.network.delays, strict=True):
            self.stores[content] = store = self.stores[content]._replace(in_flight=delay.in_flight)
            self._add_wait(store, delay.wait, f"reaction {delay.transition.name!r}", delay.transition)

    def _add_hazard(
        self,
        reaction: parts.Reaction,
        reactants: list[tuple[int, int]],
        owner: str,
        transition: Transition,
        species: int,
        consumes: bool,
    ) -> None:
        shape, rest = limit_laws.split_by_age(self._rate(reaction, owner))
        shape = rewrite(shape, lambda node: value(self.age) if node.op == "age" else node)
        for node in walk(shape):
            is_switch = node.op in ("lt", "le", "eq", "floor", "lookup", "min", "max", "abs")
            if is_switch and self.age in values_read(node) and self._moves(node):
                raise no_limit(
                    owner,
                    "its rate switches at an age that moves with the state or the time",
                    "Compare the age with a parameter, or write the switch as a smooth function",
                )
        factor = self._mass_action(rest, [each for each in reactants if each[0] != species], owner)
        way, total = self._exit(store := self.stores[species], owner)
        store.rates.append(AgedRate(way, self._smooth(shape, owner), self._probe(factor, owner), consumes))
        self._add_flux(owner, Expr("mul", (factor, total)), transition, species if consumes else None)

    def _add_drain(
        self, reaction: parts.Reaction, reactants: list[tuple[int, int]], owner: str, transition: Transition
    ) -> None:
        weight, priority = (self._resolve(e or ZERO, owner) for e in (reaction.weight, reaction.priority))
        for index in sorted(self._drained & (values_read(weight) | values_read(priority))):
            raise no_limit(
                owner,
                f"its weight or priority reads {self.network.names[index]!r}, which immediate reactions "
                "change one molecule at a time",
                "Give it a large rate in place of immediate=True",
            )
        if all(step > 0 for _, step in transition.change):
            raise no_limit(owner, "it is immediate and uses up no reactant", "Write it as a trigger")
        smooth, is_open = self._smooth(weight, owner), self._smooth(apply("lt", ZERO, weight), owner)
        self._require(smooth, owner, "it has the weight {value}. Make it 0 or more.")
        open_weight = apply("piecewise", apply("max", smooth, number(1e-300)), is_open, ZERO)
        rows = self._probe(open_weight, owner), self._probe(self._smooth(priority, owner), owner)
        self.drains.append(Drain(owner, source := self.new_value(), tuple(x for x, _ in reactants), *rows))
        self._add_flux(owner, value(source), transition, source=source)

    def _check_drains(self) -> None:
        """A reactant of an immediate reaction may be absent at large numbers, yet often present in a run."""
        self.exhaustible: dict[int, Level] = {}
        channels = [self.network.channels[each.channel] for each in self.network.immediates]
        used = {x for channel in channels for x, step in channel.transition.change if step < 0}
        for drain, channel in zip(self.drains, channels, strict=True):
            for index in filter(self.position.__contains__, drain.reactants):
                name, known = self.network.names[index], self.thresholds.levels.get((value(index), ZERO))
                if index in used and dict(channel.transition.change).get(index, 0) >= 0:
                    cause = f"it needs {name!r} as a catalyst, which another immediate reaction uses up"
                    raise no_limit(drain.owner, cause, "Give it a large rate in place of immediate=True")
                if known and index in used and index not in self.exhaustible:
                    cause = f"it tests whether there is any {name!r}, which an immediate reaction uses up"
                    raise no_limit(known.owner, cause, "Route those molecules by a second immediate reaction")
                self.exhaustible[index] = self.thresholds.level(value(index), ZERO, drain.owner)[0]

    def _trigger(self, trigger: ResolvedTrigger, written: parts.Trigger) -> SmoothTrigger:
        owner = f"trigger {trigger.name!r}"
        condition = self.thresholds.smooth(tests := self._resolve(written.condition, owner), owner, True)
        assignment = MeanAssignment(trigger.assignment, owner, self.new_value)
        means = {}
        for index, new in assignment.targets.items():
            is_large = index < len(self.network.species) and self.thresholds.flows(new)
            if index - PACE not in self.network.variables:
                means[index] = assignment.mean(unrounded(new) if is_large else new)
        trigger = trigger._replace(
            condition=as_test(condition),
            timed=reads_time(condition),
            settling=settling(condition),
            delay=held(trigger.delay) if isinstance(trigger.delay, Expr) else trigger.delay,
            priority=trigger.priority and held(trigger.priority),
        )
        return SmoothTrigger(trigger, assignment, means, tests)

    def _add_probes(self) -> None:
        for index in sorted(self._at_risk.intersection(range(len(self._model.species)))):
            problem = (
                f"it takes {self.network.names[index]} below 0. A propensity must vanish when a reactant "
                "runs out; a delayed reaction can use consume='initiation' or on_shortage='skip'."
            )
            self.requirements.append(Requirement(self._probe(value(index), ""), "", problem, True, index))
        self.levels = list(self.thresholds.levels.values())
        self.stairs = list(self.thresholds.stairs.values())
        watched: list[Any] = [*self.levels, *self.stairs]
        gaps = [self._probe(each.gap, each.owner) for each in watched]
        sizes = [self._probe(self.thresholds.size(each.gap), each.owner) for each in watched]
        self.gaps, self.sizes = (slice(rows[0], rows[-1] + 1) if rows else slice(0) for rows in (gaps, sizes))
