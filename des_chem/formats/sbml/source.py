"""What an SBML model says, in its own units, indexed by id.

libsbml finds an element by searching a list, so everything is read here once, in order.
"""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import libsbml

from des_chem.errors import ModelError
from des_chem.expressions.tree import ONE, TIME, ZERO, Expr, apply, name, number, rewrite, subtract, walk
from des_chem.formats.sbml.algebra import folded
from des_chem.formats.sbml.read_math import MathReader, rate_of
from des_chem.model.parts import Trigger

_AVOGADRO = 6.02214076e23


class Species(NamedTuple):
    # What divides the amount to give the value that the id has in math: 1 or the compartment.
    size: Expr
    amount: Expr | None
    boundary: bool
    conversion_factor: Expr


class Participant(NamedTuple):
    species: str
    stoichiometry: Expr
    # -1 for a reactant and 1 for a product.
    sign: int


class SourceReaction(NamedTuple):
    participants: list[Participant]
    reversible: bool
    # Its text, if it speaks of a delay.
    annotation: str


class SbmlSource:
    """The definitions of a flat SBML model. Local parameters have the ids `reaction.parameter`."""

    def __init__(self, model: libsbml.Model) -> None:
        self.kinds: dict[str, str] = {}
        self.constants: set[str] = set()
        # The value of each id at the start, and the ids whose value is a formula at all times.
        self.starts: dict[str, Expr] = {}
        self.rules: dict[str, Expr] = {}
        # The rate rules, and the species that reactions change whose rateOf is read.
        self.derivatives: dict[str, Expr] = {}
        self.drifts: list[str] = []
        self.species: dict[str, Species] = {}
        self.reactions: dict[str, SourceReaction] = {}
        self.events: list[Trigger] = []
        # The values that events assign to each id.
        self.assigned: dict[str, list[Expr]] = {}
        # The ids that were given a default, by what was assumed.
        self.assumed: dict[str, list[str]] = {}
        self.concentrations: set[str] = set()
        self._level = model.getLevel()
        self._math = MathReader(model, self.kinds)
        self._initial: dict[Expr, Expr] = {}
        self._open: list[str] = []
        if self._level == 3:
            self._complete(model)
        reactions = self._declare_all(model)
        self._read_rules(model)
        self._read_initial_assignments(model)
        for identifier, (reaction, references) in reactions.items():
            self._read_reaction(identifier, reaction, references)
        for index, event in enumerate(model.getListOfEvents()):
            self._read_event(event, event.getId() or f"event {index + 1}")
        for species in model.getListOfSpecies():
            self._read_species(species, model.getConversionFactor())
        for identifier in dict.fromkeys(self._math.rates):
            self._declare(own := rate_of(identifier).value, "rate")
            self.rules[own] = self._rate(identifier)
        del self._math  # What is left holds nothing of libsbml, and can be pickled.
        self._assume_sizes()

    def describe(self, identifier: str) -> str:
        return f"{self.kinds[identifier]} {identifier!r}"

    def delayed_products(self) -> set[str]:
        """The species that the annotation of a delay names as its products."""
        annotations = " ".join(reaction.annotation for reaction in self.reactions.values())
        named = ",".join(re.findall(r"\bproducts=([\w,]*)", annotations)).split(",")
        return {own for own in named if own in self.species and not self.species[own].boundary}

    def definition(self, identifier: str) -> Expr:
        """The formula for the value of `identifier` at the start."""
        formula = self.rules.get(identifier) or self.starts.get(identifier)
        if formula is None:
            raise ModelError(f"{self.describe(identifier)} has no initial value. Give it one.")
        return formula

    def at_start(self, expression: Expr) -> float:
        """The value of `expression` at time 0."""
        return rewrite(expression, self._evaluate, self._initial).value

    def varies(self, expression: Expr) -> bool:
        """Whether the value of `expression` can change during a run."""
        return any(
            node == TIME
            or node.value in self.assigned
            or node.value in self.derivatives
            or (node.value in self.species and node.value not in self.constants)
            for node in self.reached(expression)
        )

    def flows(self, expression: Expr) -> bool:
        """Whether `expression` reads what a rate rule changes."""
        return bool(self.derivatives) and any(n.value in self.derivatives for n in self.reached(expression))

    def reached(self, *expressions: Expr, at_start: bool = False) -> set[Expr]:
        """The time and the names that `expressions` read, directly or through definitions."""
        found: set[Expr] = set()
        queue = list(expressions)
        for formula in queue:
            for node in walk(formula):
                if node.op in ("name", "time") and node not in found:
                    found.add(node)
                    if node.value in self.rules:
                        queue.append(self.rules[node.value])
                    elif at_start and node.value in self.starts:
                        queue.append(self.starts[node.value])
                    if node.value in self.species:
                        queue.append(self.species[node.value].size)
        return found

    @contextmanager
    def visiting(self, identifier: str) -> Iterator[None]:
        """Marks a definition as being followed, to find one that leads back to itself."""
        if identifier in self._open:
            circle = " -> ".join([*self._open[self._open.index(identifier) :], identifier])
            raise ModelError(f"values are defined in a circle: {circle}. Break it.")
        self._open.append(identifier)
        try:
            yield
        finally:
            self._open.pop()

    def _evaluate(self, node: Expr) -> Expr:
        if node.op == "name":
            with self.visiting(node.value):
                return number(self.at_start(self.definition(node.value)))
        return folded(node)

    def _declare(self, identifier: str, kind: str, constant: bool = False, value: float = math.nan) -> None:
        if identifier in self.kinds:
            raise ModelError(f"{self.describe(identifier)} shares its id with a {kind}. Rename one.")
        self.kinds[identifier] = kind
        if constant:
            self.constants.add(identifier)
        if not math.isnan(value):
            self.starts[identifier] = number(value)

    def _assume(self, what: str, identifier: str) -> None:
        self.assumed.setdefault(what, []).append(identifier)

    def _assume_sizes(self) -> None:
        unset = [own for own, kind in self.kinds.items() if kind == "compartment"]
        unset = [own for own in unset if own not in self.starts and own not in self.rules]
        if not unset:
            return
        formulas = [*self.rules.values(), *self.starts.values()]
        formulas += [*self.derivatives.values(), *map(name, self.derivatives)]
        formulas += [species.amount for species in self.species.values() if species.amount]
        for event in self.events:
            formulas += [part for part in event if isinstance(part, Expr)]
            formulas += [part for target, value in event.assign for part in (name(target), value)]
        needed = self.reached(*formulas)
        for compartment in unset:
            if name(compartment) in needed:
                self.starts[compartment] = ONE
                self._assume("size 1", compartment)

    def _complete(self, model: libsbml.Model) -> None:
        """Give what Level 3 requires, and the file leaves out, the default that it had in Level 2."""
        for species in model.getListOfSpecies():
            for attribute in ("HasOnlySubstanceUnits", "BoundaryCondition", "Constant"):
                self._default(species, attribute, False, species.getId())
        for element in (*model.getListOfCompartments(), *model.getListOfParameters()):
            if not element.isSetConstant():
                element.setConstant(False)
                self._assume("constant unless something sets it", element.getId())
        initialised = {assignment.getSymbol() for assignment in model.getListOfInitialAssignments()}
        initialised |= {rule.getVariable() for rule in model.getListOfRules()}
        for reaction in model.getListOfReactions():
            self._default(reaction, "Reversible", True, reaction.getId())
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if not reference.isSetStoichiometry() and reference.getId() not in initialised:
                    reference.setStoichiometry(1)
                    self._assume("stoichiometry 1", reaction.getId())
        for event in model.getListOfEvents():
            trigger = event.getTrigger()
            wanted = [(trigger, "InitialValue"), (trigger, "Persistent")] if trigger is not None else []
            for element, attribute in (*wanted, (event, "UseValuesFromTriggerTime")):
                self._default(element, attribute, True, event.getId() or "event")

    def _default(self, element: Any, attribute: str, value: bool, owner: str) -> None:
        if not getattr(element, f"isSet{attribute}")():
            getattr(element, f"set{attribute}")(value)
            self._assume(f'{attribute[0].lower()}{attribute[1:]}="{str(value).lower()}"', owner)

    def _declare_all(self, model: libsbml.Model) -> dict[str, tuple[Any, list[tuple[Any, int]]]]:
        self._points = set()
        for compartment in model.getListOfCompartments():
            size = compartment.getSize() if compartment.isSetSize() else math.nan
            self._declare(compartment.getId(), "compartment", compartment.getConstant(), size)
            if compartment.getSpatialDimensionsAsDouble() == 0:
                self._points.add(compartment.getId())
        for species in model.getListOfSpecies():
            self._declare(species.getId(), "species", species.getConstant())
        for parameter in model.getListOfParameters():
            self._declare(parameter.getId(), "parameter", parameter.getConstant(), _value(parameter))
        reactions = {}
        for reaction in model.getListOfReactions():
            self._declare(identifier := reaction.getId(), "reaction")
            references = [(reaction.getReactant(index), -1) for index in range(reaction.getNumReactants())]
            references += [(reaction.getProduct(index), 1) for index in range(reaction.getNumProducts())]
            for reference, _ in references:
                if reference.isSetId():
                    self._declare(reference.getId(), "stoichiometry", value=_stoichiometry(reference))
            reactions[identifier] = (reaction, references)
        return reactions

    def _check_target(self, identifier: str, what: str, *, changes: bool = True) -> None:
        if self.kinds.get(identifier, "reaction") == "reaction":
            raise ModelError(f"{what} sets {identifier!r}, which is no variable of the model. Define it.")
        if changes and identifier in self.constants:
            raise ModelError(f"{what} sets {self.describe(identifier)}, which is constant. Mark it as not.")
        if identifier in self.rules:
            raise ModelError(f"{what} sets {identifier!r}, which an assignment rule sets too. Remove one.")

    def _read_rules(self, model: libsbml.Model) -> None:
        for index, rule in enumerate(model.getListOfRules()):
            target = rule.getVariable()
            if rule.isAlgebraic():
                label = rule.getIdAttribute() or rule.getMetaId() or f"number {index + 1}"
                formula = libsbml.formulaToL3String(rule.getMath()) if rule.isSetMath() else ""
                raise ModelError(
                    f"the algebraic rule {label!r} (0 = {formula[:80]}) cannot be simulated exactly. "
                    "Solve it for one variable and write an assignment rule."
                )
            what = f"the {'rate' if rule.isRate() else 'assignment'} rule for {target!r}"
            self._check_target(target, what)
            if target in self.derivatives:
                raise ModelError(f"{what} sets {target!r}, which a rate rule sets too. Remove one.")
            if formula := self._math.read(rule, what):
                if rule.isRate() and self.kinds[target] == "stoichiometry":
                    raise ModelError(
                        f"{what} changes a stoichiometry, but a firing moves whole molecules. Use one "
                        "reaction for each value."
                    )
                (self.derivatives if rule.isRate() else self.rules)[target] = formula

    def _rate(self, identifier: str) -> Expr:
        """What rateOf gives. Counts jump, so theirs is the net rate of their reactions."""
        if identifier in self.derivatives:
            return self.derivatives[identifier]
        species = self.species.get(identifier)
        for own in (identifier, species.size.value) if species else (identifier,):
            if own in self.rules:
                raise ModelError(
                    f"rateOf({identifier}) needs the derivative of {self.describe(own)}, which is set by a "
                    "formula, and SBML forbids that. Write the rate out."
                )
        if species is None:
            return ZERO
        terms = [
            apply("mul", number(p.sign), p.stoichiometry, species.conversion_factor, name(own))
            for own, reaction in self.reactions.items()
            for p in reaction.participants
            if p.species == identifier and not species.boundary
        ]
        self.drifts += [identifier] * bool(terms)
        change = apply("add", *terms)
        if growth := self.derivatives.get(species.size.value):
            change = subtract(change, apply("mul", name(identifier), growth))
        return ZERO if change == ZERO else apply("div", change, species.size)

    def _read_initial_assignments(self, model: libsbml.Model) -> None:
        seen = set()
        for assignment in model.getListOfInitialAssignments():
            target = assignment.getSymbol()
            what = f"the initial assignment to {target!r}"
            self._check_target(target, what, changes=False)
            if target in seen:
                raise ModelError(f"{what} is given twice. Remove one.")
            seen.add(target)
            if formula := self._math.read(assignment, what):
                self.starts[target] = formula

    def _read_species(self, species: libsbml.Species, default_factor: str) -> None:
        identifier, compartment = species.getId(), species.getCompartment()
        factor = species.getConversionFactor() or default_factor
        for other, kind in ((compartment, "compartment"), (factor, "parameter")):
            if other and self.kinds.get(other) != kind:
                raise ModelError(f"species {identifier!r} names the unknown {kind} {other!r}. Define it.")
        volume = ONE if compartment in self._points else name(compartment)
        size = ONE if species.getHasOnlySubstanceUnits() else volume
        amount = None
        if formula := self.rules.get(identifier) or self.starts.get(identifier):
            amount = apply("mul", formula, size)
        elif species.isSetInitialAmount():
            amount = number(species.getInitialAmount())
        elif species.isSetInitialConcentration():
            concentration = number(species.getInitialConcentration())
            self.concentrations.add(identifier)
            amount = apply("mul", concentration, volume)
            self.starts[identifier] = concentration if size == volume else amount
        if amount is not None:
            self.starts.setdefault(identifier, apply("div", amount, size))
        self.species[identifier] = Species(
            size, amount, species.getBoundaryCondition(), name(factor) if factor else ONE
        )

    def start_at_zero(self) -> list[str]:
        """Give each species that has no initial value the amount 0, and list them."""
        unset = [identifier for identifier, species in self.species.items() if species.amount is None]
        for identifier in unset:
            self.species[identifier] = self.species[identifier]._replace(amount=ZERO)
            self.starts[identifier] = ZERO
        return unset

    def _read_reaction(self, identifier: str, reaction: Any, references: list[tuple[Any, int]]) -> None:
        what = f"reaction {identifier!r}"
        if reaction.isSetFast() and reaction.getFast():
            raise ModelError(
                f"{what} is a fast reaction, held at equilibrium, which has no exact stochastic meaning. "
                'Set fast="false" and give it its real rates.'
            )
        law = reaction.getKineticLaw()
        local = {}
        for index in range(0 if law is None else law.getNumParameters()):
            parameter = law.getLocalParameter(index) if self._level == 3 else law.getParameter(index)
            own = parameter.getId()
            self._declare(f"{identifier}.{own}", "parameter", True, _value(parameter))
            local[own] = name(f"{identifier}.{own}")
        formula = self._math.read(law, f"the kinetic law of {what}", local)
        if formula is None:
            raise ModelError(f"{what} has no kinetic law. Give it one, or remove the reaction.")
        self.rules[identifier] = formula
        participants = [self._participant(reference, sign, what) for reference, sign in references]
        annotation = reaction.getAnnotationString() if reaction.isSetAnnotation() else ""
        self.reactions[identifier] = SourceReaction(
            participants, reaction.getReversible(), annotation if "delay" in annotation.lower() else ""
        )

    def _participant(self, reference: libsbml.SpeciesReference, sign: int, what: str) -> Participant:
        species = reference.getSpecies()
        if self.kinds.get(species) != "species":
            raise ModelError(f"{what} names the unknown species {species!r}. Define it.")
        formula = None
        if self._level == 2:
            formula = self._math.read(reference.getStoichiometryMath(), f"the stoichiometry of {what}")
        if (rule := formula or self.rules.get(reference.getId())) and self.reached(rule):
            raise ModelError(
                f"{what} takes the stoichiometry of {species!r} from the formula {str(rule)[:80]}, which "
                "allows a changing or fractional stoichiometry. Write a whole number in its place."
            )
        if reference.isSetId():
            if formula is not None:
                self.rules[reference.getId()] = formula
            formula = name(reference.getId())
        return Participant(species, formula or number(_stoichiometry(reference)), sign)

    def _read_event(self, event: libsbml.Event, label: str) -> None:
        what = f"event {label!r}"
        trigger = event.getTrigger()
        condition = self._math.read(trigger, f"the trigger of {what}")
        if condition is None:
            return  # In SBML, an event without a trigger never fires.
        assign: dict[str, Expr] = {}
        for assignment in event.getListOfEventAssignments():
            target = assignment.getVariable()
            self._check_target(target, what)
            if target in assign:
                raise ModelError(f"{what} sets {target!r} twice. Remove one.")
            if formula := self._math.read(assignment, f"{what}: the new value of {target!r}"):
                assign[target] = formula
                self.assigned.setdefault(target, []).append(formula)
        self.events.append(
            Trigger(
                label,
                condition,
                tuple(assign.items()),
                delay=self._math.read(event.getDelay(), f"the delay of {what}"),
                priority=self._math.read(event.getPriority(), f"the priority of {what}"),
                fire_at_start=self._level == 3 and not trigger.getInitialValue(),
                persistent=self._level == 2 or trigger.getPersistent(),
                values_at="trigger" if event.getUseValuesFromTriggerTime() else "execution",
            )
        )


def declared_molecules(model: libsbml.Model) -> float | None:
    """The molecules in the model's unit of substance, if it explicitly declares one in moles or items."""
    unit = "substance" if model.getLevel() == 2 else model.getSubstanceUnits()
    if model.getNumSpecies():
        unit = model.getSpecies(0).getSubstanceUnits() or unit
    definition = model.getUnitDefinition(unit)
    if definition is None or definition.getNumUnits() != 1:
        return {"mole": _AVOGADRO, "item": 1.0}.get(unit)
    part = definition.getUnit(0)
    multiple = part.getMultiplier() * float(f"1e{part.getScale()}")
    return _AVOGADRO * multiple if part.isMole() else 1.0 if part.isItem() and multiple == 1 else None


def _value(parameter: libsbml.Parameter) -> float:
    return parameter.getValue() if parameter.isSetValue() else math.nan


def _stoichiometry(reference: libsbml.SpeciesReference) -> float:
    # libsbml stores a Level 2 stoichiometryMath that is a rational number as these two.
    return reference.getStoichiometry() / reference.getDenominator()
