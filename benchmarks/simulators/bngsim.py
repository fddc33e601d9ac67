"""bngsim's SSA. Rates are named parameters, since a bare number would leave its mass-action path."""

import bngsim
import numpy as np

from benchmarks.networks import Network
from benchmarks.simulators import POINTS, BaseAdapter

# By default it compiles the propensities of a large network too, which is slow, and then interprets them.
_MOST_COMPILED_REACTIONS = 1000


def simulator_of(model: bngsim.Model, reactions: int) -> bngsim.Simulator:
    codegen = False if reactions > _MOST_COMPILED_REACTIONS else None
    return bngsim.Simulator(model, method="ssa", codegen=codegen)


def model_of(network: Network) -> bngsim.Model:
    builder = bngsim.ModelBuilder()
    for name, count in network.species.items():
        builder.add_species(name, count)
    rates = dict.fromkeys(reaction.pair_rate for reaction in network.reactions)
    names = {rate: f"k{place}" for place, rate in enumerate(rates)}
    for rate, name in names.items():
        builder.add_parameter(name, rate)
    for reaction in network.reactions:
        law = {"law": reaction.law} if reaction.hill else {"rate": names[reaction.pair_rate]}
        builder.add_reaction(reaction.reactants, reaction.products, **law)
    return builder.build()


class Adapter(BaseAdapter):
    def __init__(self, network: Network, mode: str) -> None:
        self.simulator = simulator_of(model_of(network), len(network.reactions))

    def run(self, until: float, runs: int, seed: int) -> list:
        return self.simulator.run_replicates(runs, (0, until), POINTS, seed=seed, num_processors=1)

    def counts(self, output: list) -> np.ndarray:
        return np.array([run.species for run in output])
