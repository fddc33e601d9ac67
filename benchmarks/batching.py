"""Lotka–Volterra beside batss, which is exact too, but draws about √n events at once."""

from functools import partial
from statistics import median

from benchmarks.simulators import POINTS
from benchmarks.tables import duration, ratio, table
from benchmarks.worker import Worker, timed

_UNTIL = 1.0


def measure(quick: bool) -> dict[str, str]:
    rows = []
    with Worker() as ours, Worker() as theirs:
        sides = partial(ours.call, _des_chem, limit=600), partial(theirs.call, _batss, limit=600)
        for side in sides:
            side(1000, 0)
        for size in (10**4,) if quick else (10**5, 10**6, 10**7):
            rounds = [[side(size, seed) for side in sides] for seed in range(1, 2 if quick else 4)]
            own, peer = (median(each[side][0] for each in rounds) for side in (0, 1))
            prey = " and ".join(f"{count / size:.4f}" for _, count in rounds[0])
            rows.append([f"{size:,}", duration(own), duration(peer), ratio(peer / own), prey])
    return {
        "batching": table(
            ["Molecules", "des_chem", "batss", "Times as fast", "Share of prey at the end"], rows
        )
    }


# The rest runs in a worker. Each gives its seconds, and the last count of prey.
def _des_chem(size: int, seed: int) -> tuple[float, int]:
    import des_chem as dc

    model = dc.Model(volume=size)
    model.add_species(R=size // 2, F=size // 2)
    for equation in ("R -> 2 R", "R + F -> 2 F", "F -> 0"):
        model.add_reaction(equation, rate=1)
    seconds, result = timed(partial(dc.simulate, model, _UNTIL, seed=seed, workers=1))
    return seconds, int(result["R"][-1])


def _batss(size: int, seed: int) -> tuple[float, int]:
    import batss

    prey, predator = batss.species("R F")
    reactions = [prey >> 2 * prey, prey + predator >> 2 * predator, predator >> None]
    simulation = batss.Simulation({prey: size // 2, predator: size // 2}, reactions, seed=seed, volume=size)
    seconds, _ = timed(partial(simulation.run, _UNTIL, _UNTIL / (POINTS - 1), timer=False))
    return seconds, int(simulation.config_dict[prey])
