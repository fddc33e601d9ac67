"""The error of each method against its cost, on a nonlinear model with a delay whose law is known.

A and B arrive, leave and bind reversibly. The network is complex balanced, so at any size C tends to a
Poisson law (Anderson, Craciun and Kurtz, 2010). A delay leaves the arrivals of A a Poisson process.
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from scipy import stats

import des_chem as dc
from benchmarks.tables import duration, number, table
from benchmarks.worker import Worker, timed

_SIZES, _EPSILONS = (10, 10**3, 10**6), (0.9, 0.3, 0.1, 0.03, 0.01)
_TIMES = np.arange(50.0, 201, 10)  # The start has been forgotten, and so has each output by the next.
_DEFAULT = dc.TauLeaping().epsilon


class Point(NamedTuple):
    seconds: float  # Of one run.
    error: float


class Costs(NamedTuple):
    exact: float
    mean_field: Point
    leaping: list[Point]
    floor: float  # The error that as many exact samples show, on average.


def measure(quick: bool, picture: Path) -> dict[str, str]:
    with Worker() as worker:
        found = {size: worker.call(_costs, size, 20 if quick else 1200, limit=600) for size in _SIZES}
    _draw(found, picture)
    rows = [
        [
            f"{size:,}",
            duration(costs.exact),
            *map(_cell, (costs.leaping[_EPSILONS.index(_DEFAULT)], costs.mean_field)),
        ]
        for size, costs in found.items()
    ]
    return {"choosing": table(["Mean count", "Exact", "Leaping, by default", "Mean field"], rows)}


def _cell(point: Point) -> str:
    return f"{duration(point.seconds)}, off by {number(point.error)} sd"


def _draw(found: dict[int, Costs], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, len(found), sharex=True, sharey=True)
    for axes, (size, costs) in zip(panels, found.items(), strict=True):
        axes.axvline(costs.exact, color="C0", label="exact: no error")
        axes.loglog(*zip(*costs.leaping, strict=True), "o-", color="C1", label="leaping, by epsilon")
        for epsilon, point in zip(_EPSILONS, costs.leaping, strict=True):
            if epsilon in (_EPSILONS[0], _DEFAULT) and costs.exact > 2 * point.seconds:
                axes.annotate(f"{epsilon:g}", point, (6, 3), textcoords="offset points", fontsize="small")
        axes.plot(*costs.mean_field, "s", color="C2", label="mean field: no spread")
        axes.axhspan(costs.floor / 4, 2 * costs.floor, color="0.9", zorder=0, label="sampling noise")
        axes.set(title=f"{size:,} molecules", ylim=(costs.floor / 4, 2), xlabel="time for one run")
        axes.set_xticks([1e-3, 0.1, 10])
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda value, _: duration(value).replace(".00", "").replace(".0", ""))
        )
    panels[0].set_ylabel("error of the law, in standard deviations")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


# The rest runs in a worker.
def _costs(size: int, runs: int) -> Costs:
    model = dc.Model()
    model.add_species(A=size, B=size, C=size)
    model.add_reaction("0 -> A", rate=size, delay=1)
    model.add_reaction("A -> 0", rate=1)
    model.add_reaction("0 <-> B", rate=(size, 1))
    model.add_reaction("A + B <-> C", rate=(1 / size, 1))
    simulate = partial(dc.simulate, model, seed=1, record=["C"], workers=1)

    def point(solve: partial[dc.Result], count: int) -> Point:
        seconds, result = timed(solve)
        return Point(seconds / count, _distance(result["C"], size))

    simulate([0.01], runs=16, method="tau_leaping")
    leaping = [
        point(partial(simulate, _TIMES, runs=runs, method=dc.TauLeaping(each)), runs) for each in _EPSILONS
    ]
    # The exact method is in a steady state after a while, so a shorter stretch stands for the whole.
    few, until = max(1, 32_000 // size), min(_TIMES[-1], 5e6 / size)
    simulate([0.01], runs=few)
    exact = timed(partial(simulate, [until], runs=few))[0] / few * _TIMES[-1] / until
    solve = partial(dc.mean_field, model, _TIMES, record=["C"], tolerance=1e-6)
    solve()
    samples = np.random.default_rng(1).poisson(size, (20, runs * len(_TIMES)))
    return Costs(exact, point(solve, 1), leaping, float(np.mean([_distance(each, size) for each in samples])))


def _distance(sample: np.ndarray, mean: int) -> float:
    """Wasserstein's, from the Poisson law, in standard deviations."""
    law = stats.poisson(mean)
    counts = np.arange(law.ppf(1e-12), law.isf(1e-12))
    return stats.wasserstein_distance(np.ravel(sample), counts, v_weights=law.pmf(counts)) / law.std()
