"""From names to indices: what each expression of a model means."""

from functools import cache

from des_chem.errors import ModelError, suggest
from des_chem.expressions.functions import ARITY, CONSTANTS, DRAWS, OF_A_REACTION, YIELDING, to_primitive
from des_chem.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    number,
    operands,
    reads_time,
    rewrite,
    subtract,
    values_read,
    walk,
)
from des_chem.expressions.tree import name as named
from des_chem.expressions.variables import block_names, flowing
from des_chem.model.parts import Callback, Parts, Reaction, Side, Trigger

TIME_NAMES = ("t", "time")
OPENING = "last opening"  # When time last made the weight of an immediate reaction positive.
_ONLY_RECORDED = (
    "an integral can only be recorded. Use it in an observable that nothing else in the model reads."
)


def built_in(name: str) -> Expr | None:
    """What `name` means in a model that does not declare it."""
    if name in TIME_NAMES:
        return TIME
    return number(CONSTANTS[name]) if name in CONSTANTS else None


def is_hidden(name: str) -> bool:
    """Whether a value is one that `Resolver` adds."""
    return " " in name


def mass_action(rate: Expr, reactants: Side, volume: Expr | None) -> Expr:
    """rate · volume^(1 − order) · ∏ C(x_i, ν_i), in names."""
    factors = [rate]
    for species, count in reactants:
        factors.append(named(species))
        factors += [apply("div", subtract(named(species), number(i)), number(i + 1)) for i in range(1, count)]
    order = sum(count for _, count in reactants)
    if volume is None or order == 1:
        return apply("mul", *factors)
    if order == 0:
        return apply("mul", rate, volume)
    return apply(
        "div", apply("mul", *factors), volume if order == 2 else apply("pow", volume, number(order - 1))
    )


def given_reactants(value: Expr, reactants: Side) -> Expr:
    """`value`, or 0 while a reactant is short."""
    enough = [apply("lt", number(count - 1), named(species)) for species, count in reactants]
    return apply("piecewise", value, apply("and", ONE, *enough), ZERO) if enough else value


def _running_totals(parts: Parts) -> dict[str, list[str]]:
    """The observables that add up species of a graph which change only by stoichiometry, and their terms."""
    if not parts.unrecorded:
        return {}
    plain = parts.unrecorded.intersection(parts.species) - parts.boundary
    plain -= {target for event in parts.events() for target, _ in event.assign}
    return {
        name: [term.value for term in total.args]
        for name, total in parts.observables.items()
        if total.op == "add" and all(term.op == "name" and term.value in plain for term in total.args)
    }


class Resolver:
    """Resolves expressions to primitives over a run's values: its species, then its parameters.

    After the model's own of each kind come hidden ones: a species that counts each `firings(...)`, one
    that keeps each total over a graph, so that reading it costs nothing, and parameters that hold each
    `integral(...)` and the draws of the event under way. Before those hidden parameters comes a block for
    each variable; see `expressions/variables.py`.

    Attributes:
        counters: For a reaction, the species that counts its firings.
        totals: For a species, those that keep the totals that it is a term of.
        sums: For each of those, what it starts at.
        integrands: For each hidden parameter that holds an integral, what it integrates.
    """

    def __init__(self, parts: Parts, volume: Expr | None) -> None:
        self.parts = parts
        self.volume = volume
        running = _running_totals(parts)
        others = [e for name, e in parts.observables.items() if name not in running]
        calls = dict.fromkeys(n for e in others for n in walk(e) if n.op == "call")
        counted = [
            n.args[0].value for n in calls if self.function(n) == "firings" and n.args[0].op == "label"
        ]
        self.species = [*parts.species, *dict.fromkeys(f"firings of {reaction}" for reaction in counted)]
        totals = {f"total of {name}": terms for name, terms in running.items()}
        self.sums = {f"total of {name}": parts.observables[name] for name in running}
        self.species += totals
        # One over time takes two: the part of it above 0, and the part below.
        integrals = [f"integral {n}" for n in range(2 * sum(self.function(n) == "integral" for n in calls))]
        events: list[Reaction | Trigger] = [r for r in parts.reactions.values() if r.assign]
        events += [trigger for trigger in parts.triggers.values() if trigger.assign]
        draws = [f"draw {n}" for n in range(max(map(self._draws_in, events), default=0))]
        opening = [OPENING] * any(reaction.weight is not None for reaction in parts.reactions.values())
        blocks = [each for name in parts.variables for each in block_names(name)]
        self.parameters = [*parts.parameters, *blocks, *integrals, *draws, *opening]
        self.index = {name: index for index, name in enumerate([*self.species, *self.parameters])}
        self.counters = {reaction: self.index[f"firings of {reaction}"] for reaction in counted}
        self.totals: dict[int, tuple[int, ...]] = {}
        for total, terms in totals.items():
            own = (self.index[total],)
            for term in map(self.index.__getitem__, terms):
                self.totals[term] = self.totals.get(term, ()) + own
        self.integrands: dict[int, Expr] = {}
        self.has_ages = False
        self.read_by = cache(values_read)
        self._done: dict[Expr, Expr] = {}
        self._open: list[str] = []

    def expression(self, expression: Expr, what: str, may_use: str = "") -> Expr:
        """`may_use` is "age" for a rate, and "integral" for an observable."""
        try:
            resolved = rewrite(expression, self._node, self._done)
            self._check_use(resolved, may_use)
            return resolved
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None
        except RecursionError:
            raise ModelError(f"{what} uses too long a chain of observables. Shorten it.") from None

    def as_read(self, observable: str, definition: Expr) -> Expr:
        """The species that keeps an observable, if one does; otherwise its definition."""
        total = f"total of {observable}"
        return named(total) if total in self.sums else definition

    def function(self, node: Expr) -> str | None:
        """The function that `node` calls, unless a table hides it."""
        return node.value.lstrip(".") if node.op == "call" and node.value not in self.parts.tables else None

    def side(self, side: Side, reaction: str) -> dict[int, int]:
        for name, _ in side:
            if name not in self.parts.species:
                kind = self.parts.kind_of(name)
                hint = f"That is a {kind}." if kind else suggest(name, self.parts.species)
                raise ModelError(
                    f"reaction {reaction!r}: unknown species {name!r}. {hint} Declare it with add_species."
                )
        return {self.index[name]: count for name, count in side}

    def volume_of(self, reaction: Reaction) -> Expr | None:
        volume = reaction.volume or self.volume
        return volume and self.expression(volume, "the volume")

    def visible(self, reaction: Reaction) -> dict[str, int]:
        """The index of each count and parameter, under the name that the reaction's Python code uses."""
        if reaction.scope is None:
            return self.index
        return {own: self.index[name] for own, name in reaction.scope.items() if name in self.index}

    def callback_reads(self, reaction: Reaction, callback: Callback) -> tuple[dict[str, int], bool]:
        """The values that a Python propensity reads, and whether it reads the time."""
        visible = self.visible(reaction)
        for name in callback.reads:
            if name not in visible and name not in TIME_NAMES:
                raise ModelError(
                    f"reaction {reaction.name!r} reads {name!r}, which is no species or parameter. "
                    f"{suggest(name, visible)}"
                )
        reads = {name: visible[name] for name in callback.reads if name in visible}
        variables = {self.index[name] for name in self.parts.variables}
        flows = [name for name, index in reads.items() if index in variables]
        if flows and callback.integral:
            raise ModelError(
                f"reaction {reaction.name!r} reads the variable {flows[0]!r}, so it has no integral at a "
                "fixed state. Drop integral=."
            )
        timed = any(name not in visible for name in callback.reads)
        return reads, timed or bool(flows or callback.breakpoints or callback.integral)

    def _node(self, node: Expr) -> Expr:
        if node.op == "name":
            return self._name(node.value)
        if node.op != "call":
            return to_primitive(node)
        function, args = self.function(node), operands(node)
        if function in DRAWS:
            raise ModelError(
                f"it draws from {function}, but only assign= and draw= can draw. For a random delay or "
                "lifetime give a distribution, as in dc.Gamma(4); for a value that differs between runs use "
                "per_run=; and for one that changes let a trigger assign it."
            )
        if function is not None and function not in YIELDING:
            hint = suggest(node.value, [*self.parts.tables, *ARITY, *YIELDING])
            raise ModelError(f"unknown function or table {node.value!r}. {hint}")
        if len(args) != 1:
            what = f"table {node.value!r}" if function is None else function
            raise ModelError(
                f"{what} is given {len(args)} arguments. Give one{': the time' * (not function)}."
            )
        if function is None:
            return self.parts.tables[node.value].at(
                self._name(args[0].value) if args[0].op == "label" else args[0]
            )
        if function in OF_A_REACTION:
            return self._of_reaction(function, args[0])
        return self._age(args[0]) if function == "age" else self._integral(args[0])

    def _of_reaction(self, function: str, label: Expr) -> Expr:
        if label.op != "label":
            raise ModelError(f"{function} takes the name of a reaction, as in {function}('0 -> X').")
        if (reaction := self.parts.reactions.get(label.value)) is None:
            hint = suggest(label.value, self.parts.reactions)
            raise ModelError(f"{function} names the unknown reaction {label.value!r}. {hint}")
        if function == "firings":
            if reaction.name not in self.counters:
                raise ModelError(
                    "firings is for observables. Give it a name with add_observable, and use that."
                )
            return Expr("value", value=self.counters[reaction.name])
        law = reaction.propensity
        if reaction.rate is not None:
            law = mass_action(reaction.rate, reaction.reactants, reaction.volume or self.volume)
            law = given_reactants(law, reaction.reactants)
        if not isinstance(law, Expr) or any(self.function(node) == "age" for node in walk(law)):
            raise ModelError(
                f"reaction {reaction.name!r} has no propensity that an expression in the counts can give: "
                "it has a lifetime, an age or a Python callable, or is immediate. Use firings in its place."
            )
        return self._followed(f"propensity({label})", law)

    def _age(self, species: Expr) -> Expr:
        if species.op != "value" or species.value >= len(self.parts.species):
            raise ModelError("age takes the name of a species, as in age(I).")
        self.has_ages = True
        return Expr("age", value=species.value)

    def _integral(self, integrand: Expr) -> Expr:
        if f"integral {len(self.integrands) + 1}" not in self.index:
            raise ModelError(_ONLY_RECORDED)
        self._check_use(integrand, "")
        sides = [integrand]
        if reads_time(integrand):
            sides = [apply("max", side, ZERO) for side in (integrand, apply("neg", integrand))]
        slots = [self.index[f"integral {len(self.integrands) + n}"] for n in range(len(sides))]
        self.integrands.update(zip(slots, sides, strict=True))
        above, *below = [Expr("value", value=slot) for slot in slots]
        return subtract(above, *below) if below else above

    def _check_use(self, resolved: Expr, may_use: str) -> None:
        for node in walk(resolved) if self.has_ages or self.integrands else ():
            if node.op == "age" and may_use != "age":
                raise ModelError(
                    f"age({self.species[node.value]}) is that of one molecule, so only rate= can use it."
                )
            if node.op == "value" and node.value in self.integrands and may_use != "integral":
                raise ModelError(_ONLY_RECORDED)

    def _draws_in(self, event: Reaction | Trigger) -> int:
        formulas = [value for _, value in (*event.draw, *event.assign)]
        return len(event.draw) + sum(self.function(node) in DRAWS for e in formulas for node in walk(e))

    def _followed(self, name: str, definition: Expr) -> Expr:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise ModelError(f"observables are defined in a circle: {circle}. Break it.")
        self._open.append(name)
        try:
            return rewrite(definition, self._node, self._done)
        finally:
            self._open.pop()

    def _name(self, name: str) -> Expr:
        if name in self.index:
            index = self.index[name]
            return flowing(index) if name in self.parts.variables else Expr("value", (), index)
        if name in self.parts.tables:
            return self.parts.tables[name].at(TIME)
        if name in self.parts.observables:
            return self._followed(name, self.as_read(name, self.parts.observables[name]))
        if meaning := built_in(name):
            return meaning
        hint = "A molecule's age is age(X), with its species." if name == "age" else None
        raise ModelError(f"unknown name {name!r}. {hint or suggest(name, self.parts.symbols())}")
