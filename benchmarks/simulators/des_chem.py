"""des_chem, through its public interface."""

import numpy as np

from benchmarks.networks import Network
from benchmarks.simulators import BaseAdapter
from des_chem import Model, Result, simulate


def as_model(network: Network) -> Model:
    model = Model()
    model.add_species(network.species)
    for reaction in network.reactions:
        equation = " -> ".join(" + ".join(side) or "0" for side in (reaction.reactants, reaction.products))
        law = {"propensity": reaction.law} if reaction.hill else {"rate": reaction.rate}
        model.add_reaction(equation, delay=reaction.delay, consume=reaction.consume, **law)
    return model


class Adapter(BaseAdapter):
    def __init__(self, network: Network, mode: str) -> None:
        self.model = as_model(network)

    def run(self, until: float, runs: int, seed: int) -> Result:
        return simulate(self.model, until, runs=runs, seed=seed, workers=1)

    def counts(self, output: Result) -> np.ndarray:
        return np.stack([output[name] for name in self.model.species], axis=-1)
