"""Pictures of a fit. Matplotlib loads when one is drawn."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.analysis.observation import Observation
from des_chem.analysis.priors import Priors
from des_chem.clocks.distributions import is_continuous, survival
from des_chem.ensembles.simulate import simulate
from des_chem.results.drawing import draw_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_marginals(draws: Mapping[str, np.ndarray], priors: Priors, figure: "Figure | None") -> "Figure":
    names = list(draws)
    side = 1.6 + 2 * min(len(names), 5)
    figure, grid = _panels(figure, len(names), len(names), (1.2 * side, side), sharex="col")
    for row, name in enumerate(names):
        values, prior, ax = draws[name].ravel(), priors.distributions[name], grid[row, row]
        edges = np.histogram_bin_edges(values, 30)
        if not is_continuous(prior):
            width = np.ceil((np.ptp(values) + 1) / 40)
            edges = np.arange(values.min() - 0.5, values.max() + 0.5 + width, width)
        ax.hist(values, edges, density=True, alpha=0.7, label="posterior")
        ax.stairs(
            -np.diff(survival(prior, edges)) / np.diff(edges), edges, baseline=None, color="k", label="prior"
        )
        low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
        ax.set_title(f"{name} = {median:.3g} ({low:.3g} to {high:.3g})", fontsize="medium")
        ax.set_yticks([])
        grid[-1, row].set_xlabel(name)
        for column, other in enumerate(names):
            if column < row:
                grid[row, column].plot(draws[other].ravel(), values, ".", markersize=3, alpha=0.2)
                grid[row, column].set_ylabel(name if column == 0 else "")
            grid[row, column].set_visible(column <= row)
    grid[0, 0].legend(fontsize="small")
    return figure


def draw_paths_over_data(
    observation: Observation, values: Mapping[str, np.ndarray], seed: int, figure: "Figure | None"
) -> "Figure":
    subject, columns = observation.subject, observation.columns
    times = np.union1d(np.linspace(0, observation.times[-1], 201), observation.times)
    result = simulate(
        subject.model, times, seed=seed, per_run=values, record=observation.record, **subject.overrides
    )
    figure, grid = _panels(figure, len(columns), 1, (7, 1.2 + 2.4 * len(columns)), sharex="all")
    for ax, column in zip(grid[:, 0], columns, strict=True):
        with np.errstate(all="ignore"):
            paths = column.noise.centre(*[result[name] for name in column.arguments])
        draw_paths(ax, times, [("runs from the posterior", paths)], {"alpha": 0.25, "color": "C0"})
        ax.plot(observation.times, column.values, "o", color="black", markersize=5, label="data")
        ax.set_ylabel(column.name, parse_math=False)
    grid[-1, 0].set_xlabel("time")
    grid[0, 0].legend(fontsize="small")
    return figure


def _panels(
    figure: "Figure | None", rows: int, columns: int, size: Any, **options: Any
) -> tuple["Figure", Any]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        figure.set_size_inches(size)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)
