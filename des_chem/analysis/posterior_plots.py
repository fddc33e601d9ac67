"""Pictures of a fit. Matplotlib loads when one is drawn."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.analysis.observation import Observation
from des_chem.clocks.distributions import is_continuous, survival
from des_chem.ensembles.simulate import simulate
from des_chem.results.drawing import draw_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_WHOLE_BINS, _PATHS_SHOWN = 40, 5


def prior_curve(prior: Any, draws: np.ndarray) -> np.ndarray:
    """Two rows: values across the histogram of the draws, and the density of the prior there."""
    edges = _edges(draws.ravel())
    if is_continuous(prior):
        edges = np.linspace(edges[0], edges[-1], 201)
    return np.array([(edges[:-1] + edges[1:]) / 2, -np.diff(survival(prior, edges)) / np.diff(edges)])


def draw_marginals(
    draws: Mapping[str, np.ndarray], priors: Mapping[str, np.ndarray], figure: "Figure | None"
) -> "Figure":
    names = list(draws)
    side = 1.6 + 2 * min(len(names), 5)
    figure, grid = _panels(figure, len(names), len(names), (1.2 * side, side), sharex="col")
    for row, name in enumerate(names):
        values, ax = draws[name].ravel(), grid[row, row]
        heights = ax.hist(values, _edges(values), density=True, alpha=0.7, label="posterior")[0]
        if name in priors:
            points, density = priors[name]
            style = "k-" if len(points) > _MOST_WHOLE_BINS + 1 else "k."  # Dots for whole numbers.
            ax.plot(points, density, style, linewidth=1.2, label="prior")
            ax.set_ylim(0, min(ax.get_ylim()[1], 2 * heights.max()))  # A prior may have a pole.
        low, median, high = np.quantile(values, [0.025, 0.5, 0.975])
        ax.set_title(f"{name}: median {median:.3g}\n95% interval {low:.3g} to {high:.3g}", fontsize="medium")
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
            low, median, high = np.nanquantile(paths, [0.025, 0.5, 0.975], axis=0, method="nearest")
        ax.fill_between(times, low, high, color="C0", alpha=0.2, linewidth=0, label="95% of runs")
        faint = {"alpha": 0.35, "color": "C0", "linewidth": 0.7}
        draw_paths(ax, times, [("single runs", paths[:_PATHS_SHOWN])], faint)
        ax.plot(times, median, color="C0", linewidth=2, label="median")
        ax.plot(observation.times, column.values, "o", color="black", markersize=5, label="data")
        ax.set_ylabel(column.name, parse_math=False)
    grid[-1, 0].set_xlabel("time")
    title = "New runs, not held to the data and without its noise"
    grid[0, 0].set_title(title, fontsize="medium")
    grid[0, 0].legend(fontsize="small")
    return figure


def _edges(values: np.ndarray) -> np.ndarray:
    if not np.ptp(values) or ((values - values[0]) % 1).any():
        return np.histogram_bin_edges(values, 30 if np.ptp(values) else 1)
    width = np.ceil((np.ptp(values) + 1) / _MOST_WHOLE_BINS)
    return np.arange(values.min() - 0.5, values.max() + 0.5 + width, width)


def _panels(
    figure: "Figure | None", rows: int, columns: int, size: Any, **options: Any
) -> tuple["Figure", Any]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        figure.set_size_inches(size)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)
