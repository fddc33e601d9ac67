"""Paths, means with bands, and densities, drawn from arrays. Matplotlib loads when one is drawn."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.axes import given_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Style = Mapping[str, Any]
Curves = Iterable[tuple[str, np.ndarray]]  # Each with its label.


def draw_paths(ax: "Axes | None", times: np.ndarray, curves: Curves, style: Style) -> "Axes":
    """A curve has a row for each run. They share a colour and one entry in the legend."""
    ax = given_or_new(ax)
    for label, (first, *others) in curves:
        look = {"drawstyle": "steps-post", "linewidth": 1, "alpha": 0.5 if others else 1}
        colour = _line(ax, times, first, {**look, "label": label}, style)
        for path in others:
            _line(ax, times, path, look, style, color=colour, label="_nolegend_")
    return ax


def draw_means(
    ax: "Axes | None", times: np.ndarray, curves: Iterable[tuple[str, np.ndarray, Any]], style: Style
) -> "Axes":
    """A curve is a label, the mean, and the two edges of its band or None."""
    ax = given_or_new(ax)
    for label, mean, band in curves:
        colour = _line(ax, times, mean, {"label": label}, style)
        if band is not None:
            ax.fill_between(times, *band, color=colour, alpha=0.2, linewidth=0)
    return ax


def draw_limits(ax: "Axes | None", times: np.ndarray, curves: Curves, style: Style) -> "Axes":
    """A curve whose label is there already takes that colour, in outlined dashes that show on top of it."""
    from matplotlib.patheffects import withStroke

    ax = given_or_new(ax)
    colours = {line.get_label(): line.get_color() for line in ax.get_lines()}
    dashes = {"linestyle": "--", "path_effects": [withStroke(linewidth=2.5, foreground="0.15")], "zorder": 3}
    key = style.get("label", "_nolegend_" if "mean field" in colours else "mean field")
    for label, curve in curves:
        if label in colours:
            _line(ax, times, curve, {**dashes, "color": colours[label]}, style, label=key)
            key = "_nolegend_"
        else:
            _line(ax, times, curve, {"label": label, "linestyle": "--" if colours else "-"}, style)
    return ax


def draw_densities(ax: "Axes | None", edges: np.ndarray, curves: Curves, style: Style) -> "Axes":
    """A curve has the share of the runs in each bin."""
    from matplotlib.ticker import MaxNLocator

    ax = given_or_new(ax)
    for label, shares in curves:
        look = {"fill": True, "alpha": 0.6, "label": label}
        steps = ax.stairs(shares / np.diff(edges), edges, **{**look, **style})
        if not steps.get_linewidth():  # An outline shows even a bin that is too narrow to fill.
            steps.set(edgecolor=steps.get_facecolor(), linewidth=1)
    whole = bool(np.all(edges % 1 == 0.5) and edges[1] - edges[0] == 1)
    if whole:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.set_ylabel("probability" if whole else "density")
    return ax


def _line(ax: "Axes", times: np.ndarray, values: np.ndarray, look: Style, style: Style, **fixed: Any) -> Any:
    """Draw one line and return its colour. The user's `style` overrules `look`, but not what is `fixed`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    marker = {"marker": "o"} if len(times) == 1 else {}
    options = {**marker, **look, **normalize_kwargs(dict(style), Line2D), **fixed}
    return ax.plot(times, values, **options)[0].get_color()
