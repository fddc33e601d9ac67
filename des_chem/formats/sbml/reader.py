"""From a flat libsbml model to a `Model`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import libsbml

from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr, apply, name, rewrite, walk
from des_chem.formats.reading import Reading
from des_chem.formats.sbml.algebra import Algebra
from des_chem.formats.sbml.channels import Interpreter
from des_chem.formats.sbml.delays import annotated_delay
from des_chem.formats.sbml.equations import whole
from des_chem.formats.sbml.net_law import NetLaw
from des_chem.formats.sbml.quantities import Quantities
from des_chem.formats.sbml.source import SbmlSource, declared_molecules
from des_chem.model import Model
from des_chem.model.equation import format_side
from des_chem.model.parts import Parts, Reaction, Reopening, Side, Trigger, Wait
from des_chem.model.resolve import Resolver
from des_chem.wording import quoted

_CONFIRM = "Give molecules_per_unit to scale them, or 1 to confirm."


def read_model(document: libsbml.SBMLDocument, reading: Reading, *, antimony: bool = False) -> Model:
    """The model that `document`, which has no submodels, describes.

    A document that came from `antimony` starts a species without a value at 0, where SBML leaves it
    undefined, and calls every amount a concentration.
    """
    sbml, notes = document.getModel(), reading.notes
    source = SbmlSource(sbml)
    reading.check_choices([*source.reactions, *source.derivatives])
    if antimony and (unset := source.start_at_zero()):
        notes.append(f"species {quoted(unset)} have no initial value, and start at 0.")
    if source.assumed:
        defaults = [f"{what} for {quoted(dict.fromkeys(ids))}" for what, ids in source.assumed.items()]
        notes.append(f"it leaves out what SBML requires, so defaults are assumed: {'; '.join(defaults)}.")
    declared = declared_molecules(sbml)
    in_items, declared = declared == 1, None if declared == 1 else declared
    remedy = (
        "If the model is in concentrations or moles, give molecules_per_unit: the number of molecules in "
        "one unit of amount (concentration × compartment size)"
    )
    remedy += f". Its declared unit has {declared:.4g}; fewer means a smaller system." if declared else "."
    model = Model(sbml.getName() or sbml.getId() or "model")
    quantities = Quantities(source, reading.molecules_per_unit, remedy, frozenset())
    algebra = _fill(model, quantities, reading)
    concentrations = source.species.keys() & model.parameters.keys()
    if quantities.sizes or concentrations:
        laws = {own: c for own in (*source.reactions, *source.derivatives) if (c := reading.choice(own))}
        options = Reading(reading.molecules_per_unit, laws)
        model._reopening = Reopening(
            frozenset(quantities.sizes),
            frozenset(concentrations),
            partial(_reopened, source, options, remedy),
        )
    only_flows = model.variables and model._parts.boundary.issuperset(model.species)
    if reading.molecules_per_unit is None and not only_flows:
        if declared:
            notes.append(
                f"its amounts are whole numbers and are taken as molecules, though it declares a unit of "
                f"{declared:.4g} molecules. {_CONFIRM}"
            )
        elif _may_be_molar(model, source):
            notes.append(
                "all its amounts start at 0 in a tiny compartment, so they may be in moles. They are taken "
                f"as molecules. {_CONFIRM}"
            )
        elif not in_items and (sign := _sign_of_concentrations(model, source, algebra, antimony)):
            notes.append(
                f"its amounts are small whole numbers and are taken as molecules, but {sign}, so they may "
                f"be concentrations. {_CONFIRM}"
            )
    if quantities.fractional_doses:
        notes.append(
            f"{quantities.fractional_doses[0]}, so its amounts are probably concentrations. They are taken "
            "as molecules, and such doses are rounded. Give molecules_per_unit to scale them."
        )
    if quantities.rounded_targets:
        notes.append(
            f"events set {quoted(dict.fromkeys(quantities.rounded_targets))} from what a rate rule changes. "
            "Those amounts are rounded to whole molecules."
        )
    if source.drifts:
        notes.append(f"counts jump, so rateOf of {quoted(source.drifts)} is the net rate of their reactions.")
    if quantities.below_zero:
        notes.append(f"amounts of {quoted(quantities.below_zero)} lie just below 0, and start at 0.")
    reading.note_rounded_away(quantities.rounded_away)
    if quantities.balances:
        notes.append(
            f"species {quoted(quantities.balances)} start at 0 and are used up, but no rate reads them. Each "
            "is reported as an observable, made minus used, which can be negative."
        )
    if sbml.getNumConstraints():
        notes.append("its constraints are not checked. A trigger with stop=True ends a run on a condition.")
    return model


def _may_be_molar(model: Model, source: SbmlSource) -> bool:
    """Whether nothing shows that the amounts are counts, and a size looks like a cell's in litres."""
    sizes = [source.starts.get(source.species[species].size.value) for species in model.species]
    tiny = any(size and source.at_start(size) < 1e-6 for size in sizes)
    return tiny and not any(model.species.values())


def _sign_of_concentrations(model: Model, source: SbmlSource, algebra: Algebra, antimony: bool) -> str | None:
    """What suggests that whole amounts are no counts, if anything does."""
    floating = [own for own in model.species if own not in model._parts.boundary]
    largest = max((algebra.starts[own] for own in floating), default=100)
    for reaction in model.reactions.values() if largest < 100 else ():
        assert isinstance(reaction.propensity, Expr)
        for node in walk(reaction.propensity):
            for divisor in algebra.factors(node)[1] if node.op in ("div", "pow") else ():
                counts = algebra.counts_in(divisor)
                if len(counts) == 1 and counts[0] in floating:
                    none, one = (algebra.value(divisor, {counts[0]: count}) for count in (0, 1))
                    if 0 < 3 * none < one:
                        return f"the law of {reaction.name!r} saturates below one molecule of {counts[0]!r}"
    for own in source.derivatives if largest < 100 else ():
        amount = source.species[own].amount if own in source.species else None
        if amount and whole(abs(source.at_start(amount))) < 0:
            return f"that of {own!r}, which has a rate rule, is not whole"
    given = all(own in source.concentrations and source.species[own].size.op == "name" for own in floating)
    return "each is given as an initialConcentration" if largest < 10 and given and not antimony else None


def _reopened(source: SbmlSource, reading: Reading, remedy: str, opened: frozenset[str]) -> Parts:
    model = Model()
    quantities = Quantities(source, reading.molecules_per_unit, remedy, opened)
    _fill(model, quantities, replace(reading, notes=[], judgements=[]))
    return model._parts


def _fill(model: Model, quantities: Quantities, reading: Reading) -> Algebra:
    source = quantities.source
    quantities.declare(model)
    resolver = Resolver(model._parts, None)
    for identifier in model.observables:
        resolver.expression(name(identifier), source.describe(identifier))
    for event in source.events:
        _add_event(model, quantities, event, reading.notes)
    derivatives, starts = model._parts.derivatives, quantities.starts(model)
    algebra = Algebra(
        model.species,
        model.observables,
        starts,
        model.triggers.values(),
        derivatives,
        quantities.flowing_sizes,
    )
    interpreter = Interpreter(algebra, quantities.unit, reading.judgements)
    for own, trigger in model.triggers.items():
        model._parts.triggers[own] = trigger._replace(condition=interpreter.gathered(trigger.condition))
    for identifier, own in quantities.variables.items():
        if reading.choice(identifier) == "split":
            raise ModelError(f"laws asks to split the rate rule for {identifier!r}. Leave it out of laws.")
        if reading.choice(identifier) is None:
            derivatives[own] = interpreter.defined(identifier, interpreter.gathered(derivatives[own]))
    _add_reactions(model, quantities, interpreter, reading)
    return algebra


def _add_reactions(model: Model, quantities: Quantities, interpreter: Interpreter, reading: Reading) -> None:
    source, algebra = quantities.source, interpreter.algebra
    scale = quantities.scale_factors()
    # Random streams go by position, so channels that may never fire come last and move no other.
    last: list[Reaction] = []
    for identifier, reaction in source.reactions.items():
        sides = quantities.sides[identifier]
        law = quantities.translate(source.rules[identifier])
        backward: list[Reaction] = []
        if (choice := reading.choice(identifier)) == "as_written":
            directions = [Reaction(identifier, *sides, propensity=interpreter.scaled(law))]
        else:
            net = NetLaw(law, sides, _boundary_sides(source, identifier), algebra, scale, quantities.rounds)
            directions, backward = interpreter.directions(
                identifier, net, reaction.reversible, choice == "split"
            )
            last += backward
        for channel in directions + backward:
            model._parts.file_laws[channel.name] = interpreter.fallen.get(identifier, ())
        delay = annotated_delay(identifier, quantities, reading.notes) if reaction.annotation else None
        for direction in directions:
            _add_channel(model, direction, delay)
            delay = None
    for direction in last:
        _add_channel(model, direction, None)


def _boundary_sides(source: SbmlSource, reaction: str) -> tuple[Side, Side]:
    fixed = [p for p in source.reactions[reaction].participants if source.species[p.species].boundary]
    reactants, products = (tuple((p.species, 1) for p in fixed if p.sign == sign) for sign in (-1, 1))
    return reactants, products


def _add_channel(model: Model, direction: Reaction, delay: tuple[Wait, Side] | None) -> None:
    label, reactants, products = direction[:3]
    assert isinstance(direction.propensity, Expr)
    stages = delay and [(delay[0], format_side(delay[1]))]
    equation = f"{format_side(reactants)} -> {format_side(products + (delay[1] if delay else ()))}"
    model.add_reaction(equation, propensity=direction.propensity, stages=stages, name=label)


def _add_event(model: Model, quantities: Quantities, event: Trigger, notes: list[str]) -> None:
    what, source = f"event {event.name!r}", quantities.source
    assign = {
        quantities.variables.get(target, target): quantities.new_value(target, value, what)
        for target, value in event.assign
    }
    targets = {name(target) for target, _ in event.assign}
    is_early = event.delay is not None and event.values_at == "trigger"
    values_at = event.values_at
    for species, size in _sizes_read(quantities, targets):
        read, own = source.reached(size), quantities.variables.get(species, species)
        if name(species) in read or (is_early and any(source.varies(value) for _, value in event.assign)):
            raise ModelError(
                f"{what} sets the concentration of {species!r} while the size of {size.value!r} changes, so "
                "the amount is unclear. Give it hasOnlySubstanceUnits and set its amount."
            )
        if is_early:  # Its values never change, so they can be taken late, with the size of that time.
            values_at = "execution"
        if own != species and targets & read:
            amount = apply("mul", assign.get(own, name(own)), size)
            assign[own] = apply("div", amount, _afterwards(size, model, assign))
        if name(species) in targets and targets & read:
            notes.append(
                f"{what} sets both the concentration of {species!r} and its size. As SBML defines it, the "
                "new amount is that concentration times the old size."
            )
    delay = quantities.translate(event.delay) if isinstance(event.delay, Expr) else None
    model.add_trigger(
        quantities.translate(event.condition),
        assign,
        delay=delay,
        priority=event.priority and quantities.translate(event.priority),
        fire_at_start=event.fire_at_start,
        persistent=event.persistent,
        values_at=values_at,
        name=event.name,
    )


def _sizes_read(quantities: Quantities, targets: set[Expr]) -> Iterator[tuple[str, Expr]]:
    """Each species that an event takes between a concentration and an amount, if its size can change."""
    source = quantities.source
    for identifier, own in quantities.variables.items():
        if own != identifier and targets & source.reached(size := source.species[identifier].size):
            yield identifier, size
    for identifier in sorted(target.value for target in targets if target.value in source.species):
        holds_amount = quantities.variables.get(identifier, identifier) == identifier
        if holds_amount and source.varies(size := source.species[identifier].size):
            yield identifier, size


def _afterwards(expression: Expr, model: Model, assign: dict[str, Expr]) -> Expr:
    """The value that `expression` has after the assignments, in terms of the values before."""
    done = {name(own): value for own, value in assign.items()}

    def opened(node: Expr) -> Expr:
        is_rule = node.op == "name" and node.value in model.observables
        return rewrite(model.observables[node.value], opened, done) if is_rule else node

    return rewrite(expression, opened, done)
