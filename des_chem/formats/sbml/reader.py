"""From a flat libsbml model to a `Model`."""

import libsbml

from des_chem.errors import ModelError
from des_chem.expressions.tree import ONE, Expr, apply, name
from des_chem.formats.reading import listed
from des_chem.formats.sbml.net_law import NetLaw
from des_chem.formats.sbml.quantities import Quantities
from des_chem.formats.sbml.source import Source, declared_molecules
from des_chem.model import Model
from des_chem.model.equation import format_side
from des_chem.model.parts import Trigger
from des_chem.model.resolve import Resolver


def read_model(
    document: libsbml.SBMLDocument,
    notes: list[str],
    molecules_per_unit: float | None = None,
    *,
    unset_is_zero: bool = False,
    exported: bool = False,
) -> Model:
    """The model that `document` describes. What the user should be warned of is added to `notes`.

    Args:
        document: A document without submodels.
        notes: The warnings so far.
        molecules_per_unit: As in `load_model`.
        unset_is_zero: Start a species that has no initial value at 0, where SBML leaves it undefined.
        exported: We wrote the file, so an irreversible reaction is one channel whatever its law.
    """
    sbml = document.getModel()
    source = Source(sbml)
    if unset_is_zero and (unset := source.start_at_zero()):
        notes.append(f"species {listed(unset)} have no initial value, and start at 0.")
    declared = declared_molecules(sbml)
    remedy = (
        "If the model is in concentrations or moles, give molecules_per_unit: the number of molecules in "
        "one unit of amount (concentration × compartment size)"
    )
    remedy += f". Its declared unit has {declared:.4g}; fewer means a smaller system." if declared else "."
    quantities = Quantities(source, molecules_per_unit, remedy)
    model = Model(sbml.getName() or sbml.getId() or "model")
    quantities.declare(model)
    resolver = Resolver(model._parts, None)
    for identifier in model.observables:
        resolver.expression(name(identifier), source.describe(identifier))
    _add_reactions(model, quantities, notes, exported)
    for event in source.events:
        _add_event(model, quantities, event)
    if declared and molecules_per_unit is None:
        notes.append(
            f"its amounts are whole numbers and are taken as molecules, though it declares a unit of "
            f"{declared:.4g} molecules. Give molecules_per_unit to scale them, or 1 to confirm."
        )
    elif molecules_per_unit is None and _may_be_molar(model, source):
        notes.append(
            "all its amounts start at 0 in a tiny compartment, so they may be in moles. They are taken as "
            "molecules. Give molecules_per_unit to scale them, or 1 to confirm."
        )
    if quantities.rounded_away:
        notes.append(
            f"amounts of {listed(quantities.rounded_away)} round to 0 molecules. A larger "
            "molecules_per_unit keeps them."
        )
    if quantities.balances:
        notes.append(
            f"species {listed(quantities.balances)} start at 0 and are used up, but no rate reads them. Each "
            "is reported as an observable, made minus used, which can be negative."
        )
    if sbml.getNumConstraints():
        notes.append("its constraints are not checked. A trigger with stop=True ends a run on a condition.")
    return model


def _may_be_molar(model: Model, source: Source) -> bool:
    """Whether nothing shows that the amounts are counts, and a size looks like a cell's in litres."""
    sizes = [source.starts.get(source.species[species].size.value) for species in model.species]
    tiny = any(size and source.at_start(size) < 1e-6 for size in sizes)
    return tiny and not any(model.species.values())


def _add_reactions(model: Model, quantities: Quantities, notes: list[str], exported: bool) -> None:
    source = quantities.source
    observables = model.observables
    left_whole, flagged_wrongly = [], []
    for identifier, reaction in source.reactions.items():
        sides = quantities.sides[identifier]
        law = quantities.translate(source.rules[identifier])
        net = NetLaw(law, sides, quantities.counts, observables)
        may_split = reaction.reversible or (not exported and net.is_unmistakable())
        directions = net.split() if may_split else None
        if directions and not reaction.reversible:
            flagged_wrongly.append(identifier)
        elif not directions and reaction.reversible and net.subtracts():
            left_whole.append(identifier)
        laws = [_per_molecule(rate, quantities.unit) for rate in directions or [law]]
        equation = f"{format_side(sides[0])} {'<->' if directions else '->'} {format_side(sides[1])}"
        model.add_reaction(equation, propensity=laws if directions else laws[0], name=identifier)
    if flagged_wrongly:
        notes.append(
            f"reactions {listed(flagged_wrongly)} are flagged irreversible, but each law is forward − "
            "reverse, so each runs as two channels."
        )
    if left_whole:
        notes.append(
            f"reactions {listed(left_whole)} are flagged reversible and their laws subtract something that "
            "is not a reverse rate, so each runs one way. Write a reverse rate as a reaction of its own."
        )


def _per_molecule(rate: Expr, unit: Expr) -> Expr:
    return rate if unit == ONE else apply("mul", rate, unit)


def _add_event(model: Model, quantities: Quantities, event: Trigger) -> None:
    what = f"event {event.name!r}"
    _check_volumes(quantities, event, what)
    delay = quantities.translate(event.delay) if isinstance(event.delay, Expr) else None
    model.add_trigger(
        quantities.translate(event.condition),
        {target: quantities.new_value(target, value, what) for target, value in event.assign},
        delay=delay,
        priority=event.priority and quantities.translate(event.priority),
        fire_at_start=event.fire_at_start,
        persistent=event.persistent,
        values_at=event.values_at,
        name=event.name,
    )


def _check_volumes(quantities: Quantities, event: Trigger, what: str) -> None:
    """Refuse to turn a concentration into an amount with a volume that may be out of date."""
    targets = {name(target) for target, _ in event.assign}
    early = event.delay is not None and event.values_at == "trigger"
    for target, _ in event.assign:
        species = quantities.source.species.get(target)
        if species is None or not quantities.source.varies(species.size):
            continue
        if early or targets & quantities.source.reached(species.size):
            raise ModelError(
                f"{what} sets the concentration of {target!r} while the size of {species.size.value!r} "
                "changes, so the amount is unclear. Give it hasOnlySubstanceUnits and set its amount."
            )
