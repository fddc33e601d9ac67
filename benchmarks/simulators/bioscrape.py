"""bioscrape. Its simulators are called directly on one interface, with no DataFrame for a run."""

import numpy as np
from bioscrape.random import py_seed_random
from bioscrape.simulator import ArrayDelayQueue, DelaySSASimulator, ModelCSimInterface, SSASimulator
from bioscrape.types import Model

from benchmarks.networks import Network, Reaction
from benchmarks.simulators import POINTS, BaseAdapter


def _as_tuple(reaction: Reaction) -> tuple:
    law = ("massaction", {"k": reaction.pair_rate})
    if hill := reaction.hill:
        law = ("hillnegative", {"k": reaction.rate, "s1": hill.repressor, "K": hill.half, "n": hill.power})
    if not reaction.delay:
        return (reaction.reactants, reaction.products, *law)
    delay = {"delay": reaction.delay}
    if reaction.consume == "initiation":
        return (reaction.reactants, [], *law, "fixed", [], reaction.products, delay)
    return (
        reaction.reactants,
        reaction.reactants,
        *law,
        "fixed",
        reaction.reactants,
        reaction.products,
        delay,
    )


class Adapter(BaseAdapter):
    def __init__(self, network: Network, mode: str) -> None:
        model = Model(
            species=list(network.species),
            reactions=[_as_tuple(reaction) for reaction in network.reactions],
            initial_condition_dict=network.species,
        )
        self.columns = [model.get_species_index(name) for name in network.species]
        self.interface = ModelCSimInterface(model)
        self.channels, self.has_delays = len(network.reactions), network.has_delays

    def run(self, until: float, runs: int, seed: int) -> list:
        times = np.linspace(0, until, POINTS)
        self.interface.py_set_dt(times[1])
        py_seed_random(seed)
        if not self.has_delays:
            simulate = SSASimulator().py_simulate
            return [simulate(self.interface, times) for _ in range(runs)]
        simulate = DelaySSASimulator().py_delay_simulate
        return [
            simulate(self.interface, ArrayDelayQueue.setup_queue(self.channels, POINTS, times[1]), times)
            for _ in range(runs)
        ]

    def counts(self, output: list) -> np.ndarray:
        return np.array([run.py_get_result()[:, self.columns] for run in output])
