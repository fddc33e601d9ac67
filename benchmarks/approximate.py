"""Tau-leaping beside the exact method, and beside the approximate methods of other simulators."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import networks
from benchmarks.networks import Network, Reaction
from benchmarks.simulators import POINTS
from benchmarks.tables import duration, ratio, table
from benchmarks.worker import Worker, WorkerError

# Runs, a seed and the number of output times, to the last count of D in each run.
Ensemble = Callable[[int, int, int], np.ndarray]

GENE = Network(
    {"M": 0, "P": 0, "D": 0},
    [
        Reaction(25.0, [], ["M"]),
        Reaction(1000.0, ["M"], ["M", "P"]),
        Reaction(0.002, ["P", "P"], ["D"]),
        Reaction(0.1, ["M"], []),
        Reaction(1.0, ["P"], []),
    ],
)
_LEAPS, _EXACT = "tau_leaping", "modified_next_reaction"


def _des_chem(method: str) -> Ensemble:
    import des_chem as dc
    from benchmarks.simulators.des_chem import as_model

    model = as_model(GENE)

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        times = np.linspace(0, 1, points)
        return dc.simulate(model, times, runs=runs, seed=seed, method=method, workers=1)["D"][:, -1]

    return run


def _bngsim(level: float) -> Ensemble:
    import bngsim

    from benchmarks.simulators.bngsim import model_of

    simulator = bngsim.Simulator(model_of(GENE), method="psa", poplevel=level)

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        results = simulator.run_replicates(runs, (0, 1), points, seed=seed, num_processors=1)
        return np.array([result.species[-1, 2] for result in results])

    return run


def _gillespy2(settings: dict[str, float]) -> Ensemble:
    import gillespy2

    from benchmarks.simulators.gillespy2 import model_of

    solver = gillespy2.TauLeapingCSolver(model=model_of(GENE), variable=False)

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        solver.model.tspan = None
        options = {"increment": 1 / (points - 1), "seed": seed, **settings}
        return np.array([each["D"][-1] for each in solver.run(t=1, number_of_trajectories=runs, **options)])

    return run


def _copasi(method: str, settings: dict[str, float]) -> Ensemble:
    """Its task is set up once, and called directly."""
    import basico

    model = basico.new_model(name="gene", quantity_unit="#")
    for name, count in GENE.species.items():
        basico.add_species(name, initial_concentration=count)
    for place, reaction in enumerate(GENE.reactions):
        basico.add_reaction(f"r{place}", f"{' + '.join(reaction.reactants)} -> {' + '.join(reaction.products)}")
        basico.set_reaction_parameters(f"(r{place}).{'k1' if reaction.reactants else 'v'}", value=reaction.pair_rate)

    dimer = model.getModel().getMetabolite("D")

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        basico.run_time_course(1, points - 1, method=method, automatic=False, settings={"method": settings})
        task, counts = model.getTask("Time-Course"), np.empty(runs)
        task.initializeRaw(task.NO_OUTPUT)
        for row in range(runs):
            task.processRaw(True)
            task.getMathContainer().pushAllTransientValues()
            counts[row] = dimer.getValue()
        task.restore()
        return counts

    return run
