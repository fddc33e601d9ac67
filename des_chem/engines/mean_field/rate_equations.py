"""A model's equations at large numbers, as one matrix of weights on a list of expressions.

The first rows of the matrix are the slopes of the values that flow. The rest are *probes*: whatever else
the solver must know of a state. What depends on the past enters through *inputs*, which are further values.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from des_chem.clocks.streams import Source
from des_chem.engines.mean_field import limit_laws
from des_chem.engines.mean_field.limit_laws import LimitResolver, no_limit
from des_chem.engines.mean_field.mean_assignments import MeanAssignment, grows_with, increment, unrounded
from des_chem.engines.mean_field.thresholds import Level, Thresholds, value
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number, reads_time, rewrite, values_read, walk
from des_chem.expressions.variables import PACE, held
from des_chem.model import Model, parts
from des_chem.network.build import network_of
from des_chem.network.conditions import as_test, settling
from des_chem.network.network import PythonLaw, ResolvedTrigger, Transition, Wait

_SIGNED = ("neg", "sin", "cos", "log", "log10", "log2", "lookup", "sinh", "tanh", "asin", "atan")
_NEGATIVE_LAW = "It must stay finite and not negative: correct the law, or bound it, as in max(0, ...)."


class Term(NamedTuple):
    owner: str
    flux: Expr


class Requirement(NamedTuple):
    """A probe that must not be negative. If it is a `species`, the blame is on what takes it there."""

    row: int
    owner: str
    problem: str
    is_signed: bool = True  # Otherwise only a negative parameter can make it so.
    species: int | None = None


class Exit(NamedTuple):
    """One way out of a pool. Its flux is pace · content + forcing, of which those two are inputs."""

    owner: str
    forcing: int
    pace: int


class AgedRate(NamedTuple):
    """A rate of `shape` times the probe `factor`. Its `exit` gives the sum of `shape` over the molecules."""

    exit: Exit
    shape: Expr
    factor: int
    consumes: bool


class Store(NamedTuple):
    """Molecules that have ages: those of a species, or those that wait in one stage of a delay."""

    content: int
    births: int  # These two are probes.
    removals: int
    waits: list[tuple[Wait | int, Exit]]  # An int is the probe of a wait that can change.
    rates: list[AgedRate]
    ages: Any = None
    in_flight: tuple[float, ...] = ()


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


class RateEquations:
    """
    Attributes:
        network: The model's, in which any amount may be a fraction.
        position: The row of each value that flows.
        entries: The row, the term and the weight of each entry of the matrix.
        clocks: For each channel with a clock, the input that holds the mean gap.
        callables: For each Python propensity, the input that holds its value.
        reshaped: The owners of inputs whose effect on the state depends on that state, by input.
    """

    def __init__(self, model: Model) -> None:
        exact = network_of(model)
        self.network = network = replace(exact, fractional=frozenset(range(len(exact.species))))
        self._model, self._resolver = model, LimitResolver(model._parts, model.volume)
        self._held: dict[Expr, Expr] = {}
        self.new_value = count(network.one + 1).__next__
        self.terms: list[Term] = []
        self.entries: list[tuple[int, int, float]] = []
        self.requirements: list[Requirement] = []
        self.drains: list[Drain] = []
        self.clocks: list[tuple[int, Source]] = []
        self.callables: list[tuple[int, str, PythonLaw]] = []
        self.assignments: list[MeanAssignment] = []
        self.reshaped: dict[int, str] = {}
        self.skipping: set[int] = set()
        self._resets: list[tuple[str, int]] = []
        self._at_risk: set[int] = set()
        self._rates: dict[Expr, tuple[Expr, bool]] = {}
        self.observables = {
            name: self._resolve(self._resolver.as_read(name, formula), f"observable {name!r}", "integral")
            for name, formula in (model._parts.amounts | model._parts.observables).items()
        }
        self._lay_out()
        for position, reaction in enumerate(model._parts.reactions.values()):
            self._add_channel(position, reaction)
        self._add_delays()
        self._check_drains()
        for name, derivative in model._parts.derivatives.items():
            self._add_slope(network.index[name], self._resolve(derivative, name), f"variable {name!r}")
        for slot, integrand in self._resolver.integrands.items():
            self._add_slope(slot, held(integrand), "an integral")
        self.flux_terms = len(self.terms)
        self._check_resets()
        self.triggers = [
            self._trigger(*each) for each in zip(network.triggers, model.triggers.values(), strict=False)
        ]
        self._add_probes()
        self.value_count = self.new_value()

    def _lay_out(self) -> None:
        network = self.network
        changed = {*network.variables, *self._resolver.integrands}
        for transition in network.transitions:
            for each in _ways(transition):
                changed.update([index for index, _ in each.change])
            changed.update(self._targets(transition))
        contents = [self.new_value() for _ in network.delays]
        self.position = {index: row for row, index in enumerate([*sorted(changed), *contents])}
        for index in [population.species for population in network.populations]:
            self.position.setdefault(index, len(self.position))
        self.row_count = len(self.position)
        self.thresholds = Thresholds(self.position, len(network.species), self.new_value)
        self.age = self.new_value()
        self.stores = {
            index: Store(index, self._new_row(), self._new_row(), [], [], ages)
            for index, ages in [
                *((p.species, p.ages) for p in network.populations),
                *((c, None) for c in contents),
            ]
        }
        self._contents = contents
        self._lifetimes = {k: (p.species, wait) for p in network.populations for k, wait in p.lifetimes}
        self._hazards = {h.channel: (p.species, h.consumes) for p in network.populations for h in p.hazards}

    def _targets(self, transition: Transition) -> list[int]:
        targets = transition.assignment.targets if transition.assignment else ()
        return [index for index, _ in targets if index - PACE not in self.network.variables]

    def _resolve(self, expression: Expr, what: str, may_use: str = "") -> Expr:
        resolved = self._resolver.expression(expression, what, may_use)
        return held(resolved, self._held) if self.network.variables else resolved

    def _new_row(self) -> int:
        self.row_count += 1
        return self.row_count - 1

    def _add_term(self, owner: str, flux: Expr, weights: Any) -> None:
        term = len(self.terms)
        self.terms.append(Term(owner, flux))
        self.entries += [(row, term, weight) for row, weight in weights]

    def _probe(self, expression: Expr, owner: str) -> int:
        self._add_term(owner, expression, [(row := self._new_row(), 1.0)])
        return row

    def _require(self, expression: Expr, owner: str, problem: str) -> None:
        reads_sign = not values_read(expression).isdisjoint(self.network.variables)
        is_signed = reads_sign or _has_sign(expression)
        self.requirements.append(Requirement(self._probe(expression, owner), owner, problem, is_signed))

    def _smooth(self, expression: Expr, owner: str) -> Expr:
        """For anything that sets a flux."""
        for node in walk(expression) if self.thresholds.flows(expression) else ():
            is_exact = node.op == "eq" and ZERO not in node.args and self.thresholds.reads_counts(node)
            if is_exact and all(each.op != "floor" for each in walk(node)):
                raise no_limit(
                    owner,
                    "it tests a count for one exact value, which a real amount only passes through",
                    "Use < or >, or multiply by the count itself",
                )
        return self.thresholds.smooth(expression, owner)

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
            self._require(flux, owner, f"its propensity is {{value}}. {_NEGATIVE_LAW}")
        return flux

    def can_change(self, expression: Expr) -> bool:
        if self.thresholds.flows(expression) or reads_time(expression):
            return True
        return not self.network.assigned.isdisjoint(values_read(expression))

    def _written_law(self, reaction: parts.Reaction, owner: str, transition: Transition) -> Expr:
        law = self._smooth(self._resolve(limit_laws.written_law(reaction, self._model._parts), owner), owner)
        if reaction.name in self._model._parts.file_laws:  # Its rate equations may have any sign.
            return law
        return self._checked_law(law, owner, transition, _has_sign(law))

    def _checked_law(self, law: Expr, owner: str, transition: Transition, has_sign: bool) -> Expr:
        """A law such as X·(X − 1) is negative between whole counts. It is then taken as 0."""
        self._require(law, owner, f"its propensity is {{value}}. {_NEGATIVE_LAW}")
        self.requirements[-1] = self.requirements[-1]._replace(
            is_signed=has_sign or self.requirements[-1].is_signed
        )
        self._at_risk.update(index for index, step in transition.change if step < 0)
        return apply("max", law, ZERO) if has_sign else law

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
            if (
                is_switch
                and self.age in values_read(node)
                and (self.thresholds.flows(node) or reads_time(node))
            ):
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
        immediate = [self.network.channels[each.channel].transition for each in self.network.immediates]
        moved = {x for t in immediate for way in _ways(t) for x in (*dict(way.change), *self._targets(t))}
        for index in sorted(moved & (values_read(weight) | values_read(priority))):
            raise no_limit(
                owner,
                f"its weight or priority reads {self.network.names[index]!r}, which immediate reactions "
                "change one molecule at a time",
                "Give it a large rate in place of immediate=True",
            )
        if all(step > 0 for _, step in transition.change):
            raise no_limit(owner, "it is immediate and uses up no reactant", "Write it as a trigger")
        self._require(
            smooth := self._smooth(weight, owner), owner, "it has the weight {value}. Make it 0 or more."
        )
        is_open = self._smooth(apply("lt", ZERO, weight), owner)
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

    def _add_flux(
        self,
        owner: str,
        flux: Expr,
        transition: Transition,
        own: int | None = None,
        source: int | None = None,
    ) -> None:
        """The terms of `transition`, at the rate `flux`. It takes its own molecule out of the store `own`."""
        if not (transition.outcomes or transition.assignment):
            return self._add_term(owner, flux, self._weights(transition, own))
        shares, factors = [ONE], []
        if transition.outcomes:
            factors = [held(weight) for weight in transition.outcomes.weights]
            shares = self._shares(owner, flux, [self._smooth(weight, owner) for weight in factors])
        for way, share in zip(_ways(transition), shares, strict=True):
            self._add_term(owner, Expr("mul", (flux, share)), self._weights(way, own))
        for index, step in self._mean_steps(owner, transition):
            factors.append(step)
            drift = Expr("mul", (flux, self._smooth(step, owner)))
            if source is None and self.can_change(step) and limit_laws.can_be_undefined(step):
                drift = apply("piecewise", ZERO, apply("eq", flux, ZERO), drift)
            self._add_term(owner, drift, [(self.position[index], 1.0)])
            self._at_risk.update([index] * (index < len(self.network.species) and _has_sign(step)))
            if store := self.stores.get(index):
                for row, part in ((store.births, step), (store.removals, apply("neg", step))):
                    gain = apply("max", self._smooth(part, owner), ZERO)
                    self._add_term(owner, Expr("mul", (flux, gain)), [(row, 1.0)])
        changed = {x for way in _ways(transition) for x in (*dict(way.change), *self._targets(way))}
        if source is not None and any(not changed.isdisjoint(values_read(factor)) for factor in factors):
            self.reshaped[source] = owner

    def _weights(self, transition: Transition, own: int | None) -> list[tuple[int, float]]:
        weights = [(self.position[index], float(step)) for index, step in transition.change]
        if self.stores:
            steps = defaultdict(int, transition.change)
            if own is not None:
                steps[own] += 1
            if transition.begins is not None:
                steps[content := self._contents[transition.begins]] = 1
                weights.append((self.position[content], 1.0))
            for index, step in steps.items():
                if step and (store := self.stores.get(index)):
                    weights.append((store.births if step > 0 else store.removals, abs(step)))
        return weights

    def _shares(self, owner: str, flux: Expr, weights: list[Expr]) -> list[Expr]:
        total = Expr("add", (ZERO, *weights))
        is_zero = apply("eq", total, ZERO)
        if any(weight.op != "number" for weight in weights):
            least = apply("piecewise", apply("min", ZERO, *weights), apply("lt", ZERO, flux), ZERO)
            self._require(least, owner, "an outcome has the weight {value}. Make it 0 or more.")
            stuck = apply("neg", apply("mul", flux, is_zero))
            self._require(stuck, owner, "the weights of its outcomes are all zero. Keep one above 0.")
        return [apply("div", weight, apply("add", total, is_zero)) for weight in weights]

    def _mean_steps(self, owner: str, transition: Transition) -> Iterator[tuple[int, Expr]]:
        """What the assignments of one firing add on average."""
        if not transition.assignment:
            return
        self.assignments.append(assignment := MeanAssignment(transition.assignment, owner, self.new_value))
        for index in self._targets(transition):
            new, old = assignment.targets[index], value(index)
            step = increment(new, old, index < len(self.network.species))
            mean = assignment.mean(step or apply("add", new, apply("neg", old)))
            if not step or grows_with(mean, old):
                self._resets.append((owner, index))
            yield index, mean
        for average in assignment.averages:
            if self.thresholds.flows(average.inputs) or reads_time(average.inputs):
                raise no_limit(
                    owner,
                    "it assigns a function of a draw and of the changing state that is no sum or product",
                    "Write the mean in its place",
                )

    def _check_resets(self) -> None:
        """A jump as large as its value stays random. Only linear equations still give the mean."""
        if not self._resets:
            return
        paces = {way.pace for store in self.stores.values() for _, way in store.waits}
        is_plain = not (
            self.thresholds.levels or self.thresholds.stairs or self.callables or self.drains or paces
        )
        for owner, index in self._resets[:1]:
            if not is_plain or any(self._degree(term.flux) > 1 for term in self.terms):
                raise no_limit(
                    owner,
                    f"each firing changes {self.network.names[index]!r} by as much as its whole value, at a "
                    "random time, and the model is not linear",
                    "Let it add a step, or let a trigger make the change",
                )

    def _degree(self, node: Expr) -> int:
        """As a polynomial in what flows; 2 stands for anything above 1."""
        if not self.thresholds.flows(node):
            return 0
        degrees = list(map(self._degree, node.args))
        if node.op in ("value", "add", "neg", "piecewise") or (node.op == "div" and not degrees[1]):
            return max(degrees, default=1)
        return sum(degrees) if node.op == "mul" else 2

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
        self.levels, self.stairs = (
            list(self.thresholds.levels.values()),
            list(self.thresholds.stairs.values()),
        )
        watched: list[Any] = [*self.levels, *self.stairs]
        gaps = [self._probe(each.gap, each.owner) for each in watched]
        sizes = [self._probe(self.thresholds.size(each.gap), each.owner) for each in watched]
        self.gaps, self.sizes = (slice(rows[0], rows[-1] + 1) if rows else slice(0) for rows in (gaps, sizes))


def _ways(transition: Transition) -> tuple[Transition, ...]:
    return transition.outcomes.transitions if transition.outcomes else (transition,)


def _has_sign(expression: Expr) -> bool:
    return any(node.op in _SIGNED or (node.op == "number" and node.value < 0) for node in walk(expression))
