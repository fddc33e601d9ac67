"""Paths, means with quantile bands, and histograms. `Result` and `Summary` offer these as methods."""

from collections.abc import Iterator, Mapping
from itertools import product
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from des_chem.coercion import scalar
from des_chem.plots.axes import add_legend, given_or_new
from des_chem.results.result import Result
from des_chem.results.statistics import Names, Statistics

S = TypeVar("S", bound=Statistics)
Style = Mapping[str, Any]

_MOST_OUTPUTS = 10  # To draw unasked: matplotlib's colours repeat after ten.


def plot_paths(result: Result, names: Names, runs: int, ax: Axes | None, style: Style) -> Axes:
    if not isinstance(scalar(runs), Integral) or runs < 1:
        raise ValueError(f"runs is {runs!r}. Give how many runs to draw: a whole number from 1 up.")
    chosen = _chosen(result, names)
    ax = given_or_new(ax)
    look = {"drawstyle": "steps-post", "linewidth": 1, "alpha": 1 if min(runs, result._count) == 1 else 0.5}
    for label, name, point in _curves(result, chosen):
        first, *others = point._values(name)[0, :runs]
        line = _line(ax, result.times, first, {**look, "label": label}, style)
        for path in others:
            _line(ax, result.times, path, look, _matching(line, style))
    return _finish_time_plot(ax, result, chosen, names, None)


def plot_mean(
    result: Statistics, names: Names, band: tuple[float, float] | None, ax: Axes | None, style: Style
) -> Axes:
    chosen = _chosen(result, names)
    if band is not None and not (np.shape(band) == (2,) and 0 <= band[0] < band[1] <= 1):
        raise ValueError(f"band is {band!r}. Give two rising quantiles, such as (0.05, 0.95), or None.")
    ax = given_or_new(ax)
    for label, name, point in _curves(result, chosen):
        line = _line(ax, result.times, point.mean(name), {"label": label}, style)
        if band is not None:
            low, high = point.quantile(name, band)
            ax.fill_between(result.times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    key = "mean" if band is None else f"mean, {100 * band[0]:g}–{100 * band[1]:g}% band"
    return _finish_time_plot(ax, result, chosen, names, key)


def plot_histogram(
    result: Statistics, name: str, time: float | None, bins: int, ax: Axes | None, style: Style
) -> Axes:
    _chosen(result, [name])
    frequencies, edges = result.histogram(name, time, bins=bins)
    ax = given_or_new(ax)
    rows = frequencies.reshape(-1, len(edges) - 1)
    for (label, _, _), row in zip(_curves(result, [name]), rows, strict=True):
        look = {"fill": True, "alpha": 0.6, "label": label}
        steps = ax.stairs(row / result._count / np.diff(edges), edges, **{**look, **style})
        if not steps.get_linewidth():  # An outline shows even a bin that is too narrow to fill.
            steps.set(edgecolor=steps.get_facecolor(), linewidth=1)
    whole = bool(np.all(edges % 1 == 0.5) and edges[1] - edges[0] == 1)
    if whole:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.set_xlabel(f"{name} at time {result.times[-1] if time is None else time:g}")
    ax.set_ylabel("probability" if whole else "density")
    if result.sweep or "label" in style:
        add_legend(ax, None)
    return ax


def _chosen(result: Statistics, names: Names) -> list[str]:
    if names is None:
        names = result.names[:_MOST_OUTPUTS]
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        result._check(name)
    if not chosen or not result._count:
        raise ValueError(f"there are no {'runs' if chosen else 'outputs'} to plot.")
    return chosen


def _curves(result: S, names: list[str]) -> Iterator[tuple[str, str, S]]:
    """The label, the output and the point of the sweep, for each curve."""
    for name, *values in product(names, *(axis.tolist() for axis in result.sweep.values())):
        point = result.sel(dict(zip(result.sweep, values, strict=True)))
        # A swept name that is also an output stands for its value at the start.
        where = [f"{key}{'(0)' * (key in result)} = {value:g}" for key, value in point.selected.items()]
        # A legend leaves out a label that starts with an underscore.
        yield " " * name.startswith("_") + ", ".join([name, *where]), name, point


def _line(ax: Axes, times: np.ndarray, values: np.ndarray, look: Style, style: Style) -> Line2D:
    marker = {"marker": "o"} if len(times) == 1 else {}
    return ax.plot(times, values, **{**marker, **look, **normalize_kwargs(dict(style), Line2D)})[0]


def _matching(line: Line2D, style: Style) -> Style:
    return {**normalize_kwargs(dict(style), Line2D), "color": line.get_color(), "label": "_nolegend_"}


def _finish_time_plot(ax: Axes, result: Statistics, chosen: list[str], names: Names, key: str | None) -> Axes:
    notes = [key] if key else []
    if names is None and len(chosen) < len(result.names):
        notes.append(f"first {len(chosen)} of {len(result.names):,} outputs")
    counts = isinstance(result, Result) and all(result[name].dtype.kind == "i" for name in chosen)
    ax.set_xlabel("time")
    if not ax.get_ylabel():
        ax.set_ylabel("count" if counts else "value")
    add_legend(ax, "\n".join(notes) or None)
    return ax
