"""Functions as rates: one that can turn negative is read like a kinetic law of SBML."""

import math

from des_chem.expressions.tree import ONE, Expr, apply, name, number, walk
from des_chem.formats.reading import Reading
from des_chem.formats.sbml.algebra import Algebra, quotient
from des_chem.formats.sbml.channels import Interpreter
from des_chem.formats.sbml.net_law import NetLaw
from des_chem.model import Model
from des_chem.model.parts import Reaction
from des_chem.network.build import network_of
from des_chem.network.start import start_of


def interpret_signed_rates(model: Model, reading: Reading) -> None:
    """Replace each such reaction of `model`, and each that `laws=` asks to split, by its channels."""
    reactions = model._parts.reactions
    rates = {reaction.rate for reaction in reactions.values()}
    varying = {rate for rate in rates if rate and any(_varies(node, model) for node in walk(rate))}
    if not varying and reading.laws in (None, "as_written"):
        return
    network = network_of(model)
    starts = dict(zip(network.names, start_of(network, None, None).values, strict=False))
    algebra = Algebra(model.species, model.observables, starts, (), {})
    signed = set(filter(algebra.may_be_negative, varying))
    interpreter = Interpreter(algebra, ONE, reading.judgements)
    unit = reading.molecules_per_unit
    channels: list[Reaction] = []
    last: list[Reaction] = []
    for reaction in reactions.values():
        choice = reading.choice(reaction.name)
        if choice == "split" or (choice is None and reaction.rate in signed):
            sides = reaction.reactants, reaction.products
            net = NetLaw(_whole_law(reaction), sides, ((), ()), algebra, {number(unit or 1)}, bool(unit))
            directions, backward = interpreter.directions(reaction.name, net, False, choice == "split")
            channels += directions
            last += backward
        else:
            channels.append(reaction)
    model._parts.reactions = {channel.name: channel for channel in channels + last}
    if signed or reading.laws:
        model._derived.clear()


def _varies(node: Expr, model: Model) -> bool:
    return node.op == "time" or (node.op == "name" and node.value in model._parts.observables)


def _whole_law(reaction: Reaction) -> Expr:
    if reaction.rate is None:
        assert isinstance(reaction.propensity, Expr)
        return reaction.propensity
    counts = [
        apply("add", name(species), number(-taken)) if taken else name(species)
        for species, molecules in reaction.reactants
        for taken in range(molecules)
    ]
    orderings = math.prod(math.factorial(molecules) for _, molecules in reaction.reactants)
    return quotient([reaction.rate, *counts], [number(orderings)])
