"""The whole molecules that each SBML reaction moves."""

import math

from des_chem.errors import ModelError
from des_chem.expressions.tree import ONE, TIME, apply
from des_chem.formats.sbml.source import Participant, SbmlSource
from des_chem.model.arguments import nearest_count
from des_chem.model.equation import MAX_MOLECULES
from des_chem.model.parts import Side


def whole(value: float) -> int:
    """The count that `value` stands for, or -1. A tiny amount is one in moles, not a rounded 0."""
    count = nearest_count(value)
    return -1 if count == 0 and value != 0 else count


def tallies(species: str) -> tuple[str, str]:
    """The names under which a balance counts what reactions have made of it, and used."""
    return f"{species}.made", f"{species}.used"


def reversed_sides(sides: tuple[Side, Side]) -> tuple[Side, Side]:
    """The reaction run backwards. Tallies only grow, so what it took of a balance it now makes."""
    reactants, products = [], list(sides[0])
    for species, count in sides[1]:
        balance = species.rpartition(".")[0]
        made, used = tallies(balance)
        if balance:
            products.append((used if species == made else made, count))
        else:
            reactants.append((species, count))
    return tuple(reactants), tuple(products)


class Equations:
    """The two sides of each reaction, without its boundary species.

    Attributes:
        sides: The reactants and the products, by reaction.
        built_in: The ids whose values went into them.
    """

    def __init__(self, source: SbmlSource) -> None:
        self.source = source
        self.built_in: set[str] = set()
        self.sides = {identifier: self._sides(identifier) for identifier in source.reactions}

    def tally_balances(self) -> list[str]:
        """Replace each balance by its two tallies, and list them.

        Models written for differential equations often draw on a species, such as the medium, that
        starts at 0 and that no rate reads. It is a running balance that goes negative, not a count.
        """
        source = self.source
        drawn_on = {
            species
            for reactants, products in self.sides.values()
            for species, count in reactants
            if count > dict(products).get(species, 0)
        }
        formulas = [source.rules[identifier] for identifier in source.reactions]
        formulas += [*source.derivatives.values(), *(event.condition for event in source.events)]
        drawn_on -= {node.value for node in source.reached(*formulas)} | source.assigned.keys()
        balances = [
            identifier
            for identifier in source.species
            if identifier in drawn_on and source.at_start(source.definition(identifier)) == 0
            if not source.reached(source.definition(identifier)) - {source.species[identifier].size}
        ]
        chosen = set(balances)
        for identifier, (reactants, products) in self.sides.items():
            used = [(tallies(species)[1], count) for species, count in reactants if species in chosen]
            made = [(tallies(species)[0] if species in chosen else species, n) for species, n in products]
            self.sides[identifier] = (
                tuple(term for term in reactants if term[0] not in chosen),
                (*made, *used),
            )
        return balances

    def _sides(self, reaction: str) -> tuple[Side, Side]:
        what = f"reaction {reaction!r}"
        totals: dict[tuple[str, int], float] = {}
        for participant in self.source.reactions[reaction].participants:
            if not self.source.species[participant.species].boundary:
                key = (participant.species, participant.sign)
                totals[key] = totals.get(key, 0) + self._molecules(participant, what)
        sides: tuple[dict[str, int], dict[str, int]] = ({}, {})
        for (species, sign), total in totals.items():
            count = whole(abs(total))
            if not 0 <= count <= MAX_MOLECULES:
                converted = self.source.species[species].conversion_factor != ONE
                problem = "fractional stoichiometry" if abs(total) < MAX_MOLECULES else "stoichiometry"
                raise ModelError(
                    f"{what} has the {problem} {total:.15g} for {species!r}"
                    f"{', with its conversion factor' if converted else ''}, but a firing moves whole "
                    "molecules. Give a whole number, or split it into one reaction for each outcome."
                )
            if count:
                side = sides[sign * total > 0]
                side[species] = side.get(species, 0) + count
        return tuple(sides[0].items()), tuple(sides[1].items())

    def _molecules(self, participant: Participant, what: str) -> float:
        source = self.source
        species, stoichiometry, _ = participant
        if species in source.constants or species in source.rules or species in source.derivatives:
            raise ModelError(
                f"{what} changes species {species!r}, which is constant or set by a rule. Make it a boundary "
                "species or a modifier."
            )
        factor = source.species[species].conversion_factor
        if factor is ONE and stoichiometry.op == "number":
            molecules = stoichiometry.value
        else:
            product = apply("mul", stoichiometry, factor)
            if source.varies(product):
                raise ModelError(
                    f"{what} has a stoichiometry or conversion factor for {species!r} that changes during a "
                    "run. Use one reaction for each value."
                )
            molecules = source.at_start(product)
            self.built_in.update(
                node.value
                for node in source.reached(product, at_start=True)
                if node != TIME and node.value not in source.species and not source.varies(node)
            )
        if math.isnan(molecules):
            raise ModelError(f"{what} gives no stoichiometry for {species!r}. Give one.")
        return molecules
