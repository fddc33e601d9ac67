"""Files: from a .net file to a result beside bngsim, and saving a wide result as netCDF beside CSV."""

import gzip
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks import networks
from benchmarks.cases import SUBJECTS
from benchmarks.contender import INSTANT
from benchmarks.simulators import POINTS
from benchmarks.tables import duration, ratio, table
from benchmarks.worker import Worker, timed

_NETWORKS = ("multistate", "multisite2", "egfr_net", "fceri_gamma2")
_ONE_ROUND = 5.0  # Work that takes the peer more seconds than this is timed once.
_LIMIT = 600.0


def reading(quick: bool) -> dict[str, str]:
    rows = []
    with tempfile.TemporaryDirectory() as folder, Worker() as ours, Worker() as theirs:
        for name in _NETWORKS:
            path = Path(folder, f"{name}.net")
            path.write_bytes(gzip.decompress((networks.BIONETGEN / f"{name}.net.gz").read_bytes()))
            until = SUBJECTS[name].cases[0].until / (100 if quick else 1)
            sides = (partial(ours.call, _des_chem, limit=_LIMIT), partial(theirs.call, _bngsim, limit=_LIMIT))
            for side in sides if name != "fceri_gamma2" else ():  # That needs nothing that egfr_net does not.
                side(path, INSTANT, 1)  # Imports, and fills the caches of compiled code.
            rounds = [[side(path, until, 1) for side in sides]]
            if not quick and rounds[0][1][1] < _ONE_ROUND:
                rounds += [[side(path, until, seed) for side in sides] for seed in (2, 3)]
            for part, work in enumerate(("loading", f"loading and one run until {until:g}")):
                own, peer = (median(each[side][part] for each in rounds) for side in (0, 1))
                rows.append([f"{name}, {work}", duration(own), duration(peer), ratio(peer / own)])
    return {"reading": table(["Work", "des_chem", "bngsim", "Times as fast"], rows)}


def saving(quick: bool) -> dict[str, str]:
    outputs, rows = 1000 if quick else 5000, []
    for runs, work in ((None, "one run"), (10, "10 runs")):
        with Worker() as worker:
            netcdf, csv = worker.call(_saves, outputs, runs, 1 if quick else 3, limit=_LIMIT)
        rows.append([f"{outputs:,} outputs of {work}", duration(netcdf), duration(csv), ratio(netcdf / csv)])
    return {"saving": table(["Work", "netCDF", "CSV", "Ratio"], rows)}


# The rest runs in a worker.
def _des_chem(path: Path, until: float, seed: int) -> tuple[float, float]:
    from des_chem import load_model, simulate

    began = time.perf_counter()
    model = load_model(path)
    loaded = time.perf_counter()
    simulate(model, until, seed=seed, workers=1)
    return loaded - began, time.perf_counter() - began


def _bngsim(path: Path, until: float, seed: int) -> tuple[float, float]:
    import bngsim

    from benchmarks.simulators.bngsim import simulator_of

    began = time.perf_counter()
    model = bngsim.Model.from_net(path)
    simulator = simulator_of(model, model.n_reactions)
    loaded = time.perf_counter()
    simulator.run_replicates(1, (0, until), POINTS, seed=seed, num_processors=1)
    return loaded - began, time.perf_counter() - began


def _saves(outputs: int, runs: int | None, repeats: int) -> list[float]:
    from des_chem import Model, simulate

    model = Model()
    model.add_species({f"X{n}": 100 for n in range(outputs)})
    for name in model.species:
        model.add_reaction(f"{name} -> 0", 1)
    result = simulate(model, 1, runs=runs, seed=1, workers=1)
    with tempfile.TemporaryDirectory() as folder:
        saves = [partial(result.save, Path(folder, f"result.{kind}")) for kind in ("nc", "csv")]
        _, *rounds = [[timed(save)[0] for save in saves] for _ in range(1 + repeats)]
    return [median(each) for each in zip(*rounds, strict=True)]
