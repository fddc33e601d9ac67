"""GillesPy2's C++ solver, compiled once with its rates as constants, and called once for an ensemble."""

import os
import sysconfig
from collections import Counter

import gillespy2
import numpy as np

from benchmarks.networks import Network
from benchmarks.simulators import POINTS, BaseAdapter


def model_of(network: Network) -> gillespy2.Model:
    # It finds `scons` only on the PATH, which lacks a virtual environment that is not activated.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    model = gillespy2.Model(name="model")
    for name, count in network.species.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for place, reaction in enumerate(network.reactions):
        model.add_reaction(
            gillespy2.Reaction(
                name=f"reaction{place}",
                reactants=dict(Counter(reaction.reactants)),
                products=dict(Counter(reaction.products)),
                propensity_function=reaction.law,
            )
        )
    return model


class Adapter(BaseAdapter):
    def __init__(self, network: Network, mode: str) -> None:
        self.solver, self.species = (
            gillespy2.SSACSolver(model=model_of(network), variable=False),
            network.species,
        )

    def run(self, until: float, runs: int, seed: int) -> gillespy2.Results:
        self.solver.model.tspan = None
        return self.solver.run(
            t=until, increment=until / (POINTS - 1), number_of_trajectories=runs, seed=seed
        )

    def counts(self, output: gillespy2.Results) -> np.ndarray:
        return np.array([[run[name] for name in self.species] for run in output]).transpose(0, 2, 1)
