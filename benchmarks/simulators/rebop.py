"""rebop. Its Rust core is called directly, which spares it an xarray Dataset for every run."""

import numpy as np
import rebop

from benchmarks.networks import Network
from benchmarks.simulators import POINTS, BaseAdapter, run_seeds


class Adapter(BaseAdapter):
    def __init__(self, network: Network, mode: str) -> None:
        system = rebop.Gillespie()
        for reaction in network.reactions:
            rate = reaction.law if reaction.hill else reaction.pair_rate
            system.add_reaction(rate, reaction.reactants, reaction.products)
        self.core, self.species, self.sparse = system.gillespie, network.species, mode == "sparse"
        self.core.set_init(network.species)

    def run(self, until: float, runs: int, seed: int) -> list:
        return [
            self.core.run(until, POINTS - 1, params={}, seed=each, sparse=self.sparse, var_names=None)[1]
            for each in run_seeds(seed, runs)
        ]

    def counts(self, output: list) -> np.ndarray:
        return np.array([[run[name] for name in self.species] for run in output]).transpose(0, 2, 1)
