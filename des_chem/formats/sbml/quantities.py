"""What each SBML id becomes in a model of molecule counts."""

from des_chem.errors import ModelError
from des_chem.expressions.tree import ONE, TIME, ZERO, Expr, apply, name, number, rewrite, subtract, walk
from des_chem.formats.sbml.algebra import rounded
from des_chem.formats.sbml.equations import Equations, tallies, whole
from des_chem.formats.sbml.source import SbmlSource
from des_chem.model import Model
from des_chem.model.arguments import nearest_count

_WRITTEN_OUT = ("reaction", "stoichiometry", "rate")


class Quantities:
    """Translates a source's ids and expressions.

    Args:
        source: The SBML model.
        molecules_per_unit: What turns amounts into counts, which are then rounded; or None.
        remedy: What to tell the user about an amount that is no count.
        opened: The sizes to keep as parameters, and the fixed concentrations to keep as species.
    """

    def __init__(
        self, source: SbmlSource, molecules_per_unit: float | None, remedy: str, opened: frozenset[str]
    ) -> None:
        self.source = source
        self.opened = opened
        self.below_zero: list[str] = []
        self.fractional_doses: list[str] = []
        self.rounded_targets: list[str] = []
        self.unit = number(molecules_per_unit or 1)
        self.rounds = molecules_per_unit is not None
        self.remedy = remedy
        self.rounded_away: list[str] = []
        equations = Equations(source)
        self.balances = equations.tally_balances() if self.rounds else []
        self.sides = equations.sides
        literal = {
            own for own, kind in source.kinds.items() if kind == "compartment" and self._is_literal(own)
        }
        self.sizes = literal - equations.built_in
        # The ids that are written into expressions as numbers. Equations are built from some, so as
        # parameters they could be set to no effect. Sizes would hide mass action.
        self._fixed = equations.built_in | (literal - opened)
        self._done: dict[Expr, Expr] = {}
        sizes = {species.size for species in source.species.values()}
        self.flowing_sizes = {size.value for size in sizes if source.flows(size)}
        # The variable of each rate rule. It holds a species' amount, where that has a known derivative.
        self.variables = {
            own: f"{own}.concentration" if self._has_gliding_size(own) else own for own in source.derivatives
        }
        self._reacting = {species for sides in self.sides.values() for side in sides for species, _ in side}
        self._reacting |= source.delayed_products() - source.rules.keys() - source.constants
        self.counts = {identifier for identifier in source.species if self._is_count(identifier)}

    def translate(self, expression: Expr) -> Expr:
        """`expression`, with the same value, over the model's names."""
        return rewrite(expression, self._node, self._done)

    def declare(self, model: Model) -> None:
        """Add the species, parameters, variables and observables."""
        source = self.source
        counts: dict[str, float | Expr] = {}
        parameters: dict[str, float | Expr] = {}
        for identifier, kind in source.kinds.items():
            if kind in _WRITTEN_OUT or identifier in self._fixed:
                continue
            if identifier in source.rules:
                model.add_observable(identifier, self._stored(identifier, source.rules[identifier]))
            elif identifier in self.variables:
                self._add_variable(model, identifier)
            elif identifier in self.balances:
                counts |= dict.fromkeys(tallies(identifier), 0)
                model.add_observable(identifier, subtract(*map(name, tallies(identifier))))
            elif identifier in self.counts:
                counts[identifier] = self._initial_count(identifier)
            elif identifier in source.starts or identifier in source.assigned:
                source.at_start(name(identifier))  # Refuses a circle of initial assignments.
                value = self._stored(identifier, source.definition(identifier))
                parameters[identifier] = source.at_start(value) if _is_number(value) else value
        model.add_species(dict.fromkeys(counts, 0))
        model._parts.species.update(counts)
        model._parts.boundary.update(self.counts.difference(self._reacting, self.balances))
        for identifier in (own for own in parameters if own in source.species and own in source.assigned):
            amount = apply("mul", name(identifier), source.species[identifier].size, self.unit)
            model._parts.amounts[identifier] = self.translate(amount)
        model.add_parameters(parameters)

    def new_value(self, target: str, value: Expr, what: str) -> Expr:
        """What an event stores to give the id `target` the value `value`."""
        if self.source.kinds[target] == "stoichiometry":
            raise ModelError(f"{what} changes the stoichiometry {target!r}. Use one reaction for each value.")
        if self.variables.get(target, target) != target:
            return self.translate(value)
        stored = self._stored(target, value)
        if target not in self.counts or self._keeps_fractions(target):
            return stored
        amount = apply("mul", value, self.source.species[target].size, self.unit)
        if not self.source.varies(amount):
            count = self._count(self.source.at_start(amount), f"{what} gives species {target!r}", target)
            if _is_number(stored):
                return number(count)
        elif not self.rounds and (fraction := self._added_fraction(target, value)):
            self.fractional_doses.append(f"{what} adds {fraction:.6g} molecules to {target!r}")
            return rounded(stored)
        elif not self.rounds and self.source.flows(amount):
            if stored.op not in ("floor", "ceil") and value != ZERO:
                self.rounded_targets.append(target)
            return rounded(stored)
        return self._rounded(stored)

    def starts(self, model: Model) -> dict[str, float]:
        """The value of each species, parameter and variable of `model` at the start, before any rounding."""
        source, starts = self.source, {}
        for own, value in (*model.species.items(), *model.parameters.items()):
            if isinstance(value, Expr):
                species = source.species.get(own)
                as_amount = species is not None and source.varies(species.size)
                formula = apply("mul", name(own), species.size) if species and as_amount else name(own)
                value = source.at_start(self._amount(own) if own in self.counts else formula)
            starts[own] = value
        return starts | {own: source.at_start(self._first_value(key)) for key, own in self.variables.items()}

    def scale_factors(self) -> set[Expr]:
        """What stands in a law only to turn counts into concentrations, and back."""
        sizes = [name(own) for own, kind in self.source.kinds.items() if kind == "compartment"]
        known = [
            size for size in sizes if size.value in self.source.starts or size.value in self.source.rules
        ]
        return {self.unit, *map(self.translate, known)}

    def _has_gliding_size(self, identifier: str) -> bool:
        """Whether it is a concentration, in a size that an assignment rule changes between events."""
        source, species = self.source, self.source.species.get(identifier)
        if species is None or species.size.value not in source.rules:
            return False
        changing = source.derivatives.keys() | (source.species.keys() - source.constants)
        return any(node == TIME or node.value in changing for node in source.reached(species.size))

    def _first_value(self, identifier: str) -> Expr:
        holds_amount = identifier in self.source.species and self.variables[identifier] == identifier
        return self._amount(identifier) if holds_amount else self.source.definition(identifier)

    def _add_variable(self, model: Model, identifier: str) -> None:
        source, own = self.source, self.variables[identifier]
        derivative, species = source.derivatives[identifier], source.species.get(identifier)
        if own != identifier:
            model.add_observable(identifier, self._stored(identifier, name(identifier)))
        elif species:
            derivative = apply("mul", derivative, species.size)
            if growth := source.derivatives.get(species.size.value):
                derivative = apply("add", derivative, apply("mul", name(identifier), growth))
            derivative = apply("mul", derivative, self.unit)
        first = self._first_value(identifier)
        start, formula = source.at_start(first), self.translate(first)
        model.add_variable(own, start if _is_number(formula) else formula, self.translate(derivative))

    def _added_fraction(self, target: str, value: Expr) -> float | None:
        """The dose in a new value such as X + 0.1, if it reads no count and starts as no whole number."""
        source, size = self.source, self.source.species[target].size
        amounts = []
        for count in (0, 1000):
            before = {name(target): apply("div", number(count), size)}
            after = apply("mul", rewrite(value, lambda node: node, before), size)
            if any(node == TIME or node.value in self.counts for node in source.reached(after)):
                return None
            amounts.append(source.at_start(after))
        is_dose = target in self._reacting and abs(amounts[1] - amounts[0] - 1000) < 1e-3
        return amounts[0] if is_dose and whole(abs(amounts[0])) < 0 else None

    def _keeps_fractions(self, species: str) -> bool:
        """Whether its amounts go unchecked and unrounded, since an override may make them anything."""
        resized = bool(self.opened & self.sizes) and not self.rounds
        return species not in self._reacting and (species in self.opened or resized)

    def _is_literal(self, identifier: str) -> bool:
        source = self.source
        changes = any(identifier in kind for kind in (source.rules, source.derivatives, source.assigned))
        return not changes and identifier in source.starts and _is_number(source.starts[identifier])

    def _amount(self, species: str) -> Expr:
        self.source.definition(species)
        amount = self.source.species[species].amount
        assert amount is not None
        return apply("mul", amount, self.unit)

    def _is_count(self, species: str) -> bool:
        """A species that no reaction changes may be any concentration, and is then a parameter."""
        source = self.source
        if species in source.derivatives:
            return False
        if species in source.rules or species in self._reacting:
            return species in self._reacting
        if species in self.opened:
            return True
        size = source.species[species].size
        later = [apply("mul", value, size, self.unit) for value in source.assigned.get(species, ())]
        if any(TIME in source.reached(amount) or source.flows(amount) for amount in later):
            return False
        return all(whole(source.at_start(amount)) >= 0 for amount in (self._amount(species), *later))

    def _scale(self, identifier: str) -> Expr:
        """What the model stores for `identifier`, divided by the value that the id has in math."""
        species = self.source.species.get(identifier)
        if species is None:
            return ONE
        if identifier in self.counts or identifier in self.source.rules or identifier in self.variables:
            return self.translate(apply("mul", species.size, self.unit))
        # A change of volume keeps the amount, not the concentration.
        return self.translate(species.size) if self.source.varies(species.size) else ONE

    def _stored(self, identifier: str, value: Expr) -> Expr:
        return _tidied(apply("mul", self.translate(value), self._scale(identifier)))

    def _initial_count(self, species: str) -> int | Expr:
        amount = self._amount(species)
        start, formula = self.source.at_start(amount), self.translate(amount)
        if self._keeps_fractions(species):
            return formula
        if start < 0 and self._is_rounding_error(start):
            self.below_zero.append(species)
            return 0 if _is_number(formula) else self._rounded(apply("max", formula, ZERO))
        count = self._count(start, f"species {species!r} starts with", species)
        return count if _is_number(formula) else self._rounded(formula)

    def _is_rounding_error(self, amount: float) -> bool:
        """Whether a negative amount is what an ODE solver leaves of 0."""
        largest = max(self.source.at_start(self._amount(species)) for species in self.counts)
        return -amount < max(1e-12 * largest, 1e-15 * self.unit.value * (largest <= 0), 0.5 * self.rounds)

    def _count(self, amount: float, what: str, species: str) -> int:
        count = nearest_count(round(amount, 0)) if self.rounds and amount >= 0 else whole(amount)
        if count == 0 and amount != 0:
            self.rounded_away.append(species)
        if count >= 0:
            return count
        if 0 < amount < 2.0**63:
            raise ModelError(
                f"{what} the amount {amount:.15g}, not a whole number of molecules. {self.remedy}"
            )
        remedy = "Give a smaller molecules_per_unit" if amount > 0 else "Correct it"
        raise ModelError(f"{what} {amount:.6g} molecules, outside the range 0 to 2^63 - 1. {remedy}.")

    def _rounded(self, amount: Expr) -> Expr:
        return rounded(amount) if self.rounds else amount

    def _node(self, node: Expr) -> Expr:
        if node.op != "name":
            return _tidied(node)
        source, identifier = self.source, node.value
        if identifier in self._fixed:
            return number(source.at_start(node))
        formula = source.definition(identifier)
        if (variable := self.variables.get(identifier, identifier)) != identifier:
            return name(variable)
        with source.visiting(identifier):
            if source.kinds[identifier] in _WRITTEN_OUT:
                return (
                    self.translate(formula) if identifier in source.rules else number(source.at_start(node))
                )
            return _tidied(apply("div", name(identifier), self._scale(identifier)))


def _is_number(expression: Expr) -> bool:
    return expression.op == "number" or all(node.op not in ("name", "time") for node in walk(expression))


def _tidied(node: Expr) -> Expr:
    """`node` without what would hide mass action: factors and powers of 1, and squared concentrations."""
    if node.op == "pow" and node.args[0].op == "div" and node.args[1] == number(2):
        return apply("mul", node.args[0], node.args[0])
    if node.op == "mul":
        return apply("mul", *(factor for factor in node.args if factor != ONE))
    return node.args[0] if node.op in ("div", "pow") and node.args[1] == ONE else node
