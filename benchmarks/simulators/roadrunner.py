"""libRoadRunner's Gillespie integrator, on a fixed grid."""

from collections import Counter

import libsbml
import numpy as np
import roadrunner

from benchmarks.networks import Network
from benchmarks.simulators import POINTS, BaseAdapter


def as_sbml(network: Network) -> str:
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    compartment = model.createCompartment()
    compartment.setId("cell")
    compartment.setSize(1)
    for name, count in network.species.items():
        species = model.createSpecies()
        species.setId(name)
        species.setCompartment("cell")
        species.setInitialAmount(count)
        species.setHasOnlySubstanceUnits(True)
    for place, reaction in enumerate(network.reactions):
        written = model.createReaction()
        written.setId(f"reaction{place}")
        written.setReversible(False)
        for side, create in (
            (reaction.reactants, written.createReactant),
            (reaction.products, written.createProduct),
        ):
            for name, number in Counter(side).items():
                reference = create()
                reference.setSpecies(name)
                reference.setStoichiometry(number)
        if reaction.hill:
            written.createModifier().setSpecies(reaction.hill.repressor)
        written.createKineticLaw().setMath(libsbml.parseL3Formula(reaction.law))
    return libsbml.writeSBMLToString(document)


class Adapter(BaseAdapter):
    def __init__(self, network: Network, mode: str) -> None:
        self.runner = roadrunner.RoadRunner(as_sbml(network))
        self.runner.setIntegrator("gillespie")
        self.runner.integrator.variable_step_size = False
        self.runner.timeCourseSelections = list(network.species)

    def run(self, until: float, runs: int, seed: int) -> list:
        self.runner.integrator.seed = seed
        output = []
        for _ in range(runs):
            self.runner.reset()
            output.append(np.array(self.runner.simulate(0, until, POINTS)))
        return output

    def counts(self, output: list) -> np.ndarray:
        return np.array(output)
