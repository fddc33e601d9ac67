"""Published models, from their SBML files, beside libRoadRunner and bngsim."""

import gzip
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from statistics import geometric_mean, mean

from benchmarks import networks
from benchmarks.simulators import POINTS
from benchmarks.tables import duration, number, ratio, table
from benchmarks.worker import Worker, timed

Runs = Callable[[float, int, int], object]  # From the end, the number of runs and a seed.

_UNTIL = {12: 200, 188: 5000, 573: 500_000, 586: 20, 612: 1000, 862: 200_000, 958: 25, 982: 100}
_RUNS, _PEERS_RUNS, _LIMIT = 32, 8, 600.0


def measure(quick: bool) -> dict[str, str]:
    rows, ratios = [], []
    with Worker() as worker:
        for model, until in _UNTIL.items():
            call = partial(worker.call, _seconds_per_run, model, until / (100 if quick else 1), limit=_LIMIT)
            pilots = {
                name: min(call(name, 1, seed) for seed in (1, 2)) for name in ("libRoadRunner", "bngsim")
            }
            peers = [name for name, seconds in pilots.items() if seconds < 2 * min(pilots.values())]
            sides = {"des_chem": _RUNS} | dict.fromkeys(peers, _PEERS_RUNS)
            call("des_chem", _RUNS, 0)
            rounds = [[call(*side, seed) for side in sides.items()] for seed in range(1, 2 if quick else 5)]
            seconds = {name: _RUNS * mean(each) for name, *each in zip(sides, *rounds, strict=True)}
            peer = min(peers, key=seconds.__getitem__)
            ratios.append(seconds[peer] / seconds["des_chem"])
            rows.append(
                [
                    str(model),
                    number(until),
                    duration(seconds["des_chem"]),
                    peer,
                    duration(seconds[peer]),
                    ratio(ratios[-1]),
                ]
            )
    rows.append(["Geometric mean", "", "", "", "", ratio(geometric_mean(ratios))])
    return {
        "published": table(["BioModel", "Until", "des_chem", "Faster peer", "Its time", "Speed-up"], rows)
    }


# The rest runs in a worker.
def _seconds_per_run(model: int, until: float, simulator: str, runs: int, seed: int) -> float:
    return timed(partial(_loaded(model, simulator), until, runs, seed))[0] / runs


@cache
def _loaded(model: int, simulator: str) -> Runs:
    warnings.simplefilter("ignore")
    (path,) = networks.SHARED.with_name("sbml").glob(f"*/BIOMD{model:010}.*")
    return {"des_chem": _des_chem, "libRoadRunner": _roadrunner, "bngsim": _bngsim}[simulator](path)


def _text(path: Path) -> str:
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()


def _des_chem(path: Path) -> Runs:
    from des_chem import load_model, simulate

    model = load_model(path)
    return lambda until, runs, seed: simulate(model, until, runs=runs, seed=seed, workers=1)


def _roadrunner(path: Path) -> Runs:
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(_text(path))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False

    def simulate(until: float, runs: int, seed: int) -> None:
        runner.integrator.seed = seed
        for _ in range(runs):
            runner.resetAll()  # Events may have set parameters.
            runner.simulate(0, until, POINTS)

    return simulate


def _bngsim(path: Path) -> Runs:
    import bngsim

    simulator = bngsim.Simulator(bngsim.Model.from_sbml_string(_text(path)), method="ssa")
    return lambda until, runs, seed: simulator.run_replicates(
        runs, (0, until), POINTS, seed=seed, num_processors=1
    )
