"""A trace in the paper's terms: internal times above the path, and a timeline of events."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from des_chem.axes import add_legend, given_or_new
from des_chem.errors import ModelError, suggest
from des_chem.model import Model
from des_chem.teaching.dropped_marks import dropped_marks
from des_chem.teaching.history import History
from des_chem.teaching.internal_times import InternalTimes

if TYPE_CHECKING:
    import pandas as pd

_MOST_CLOCKS, _MOST_SPECIES, _MOST_LANES = 6, 10, 20  # To draw unasked.
_MOST_MARKS = 200  # On one clock; more would merge into a block.
_POINTS = 400


def plot_clocks(
    model: Model,
    trace: "pd.DataFrame",
    reactions: Iterable[str] | None = None,
    species: Iterable[str] | None = None,
    *,
    axes: Sequence[Axes] | None = None,
) -> list[Axes]:
    """Each channel's T_k(t) climbing to its marks P_k, above the path.

    The slope is a_k. The reaction fires where T_k meets a mark. A mark that a "restart" clock dropped
    is dashed and ends in a cross; those are found from the trace's seed, so a trace from elsewhere has none.

    Args:
        model: The model.
        trace: A short run of it, from `trace`.
        reactions: Which clocks to draw; by default the first six. Lifetimes have no T_k.
        species: Which counts to draw; by default the first ten.
        axes: One for each reaction, and one more for the path.
    """
    history = _history(model, trace)
    network, end = history.network, history.times[-1]
    clocked = {c.name: k for k, c in enumerate(network.channels) if c.propensity}
    names = _chosen(reactions, list(clocked), _MOST_CLOCKS, "reaction with a propensity")
    counted = _chosen(species, network.species, _MOST_SPECIES, "species")
    if axes is None:
        from matplotlib import pyplot

        rows = len(names) + 1
        figure = pyplot.figure(figsize=(7, 0.6 + 1.6 * rows), layout="constrained")
        axes = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    elif np.shape(np.asarray(axes, object)) != (len(names) + 1,):
        raise ValueError(f"axes must hold {len(names) + 1} axes: one for each clock, and one for the path.")

    internal = InternalTimes(history, end / _POINTS or 1.0)
    dropped = dropped_marks(
        model, trace, history, [x for x in names if network.channels[clocked[x]].restarts]
    )
    for name, ax in zip(names, axes[:-1], strict=True):
        climb = internal.climb(clocked[name])
        times, marks = climb.times[climb.firings], climb.internal_times[climb.firings]
        ax.plot(climb.times, climb.internal_times, color="black", linewidth=1.2, label="$T_k(t)$")
        if len(marks) <= _MOST_MARKS:
            ax.hlines(marks, 0, times, color="C3", linewidth=0.6, alpha=0.6, label="$P_k$")
            ax.vlines(times, 0, marks, color="0.6", linewidth=0.6, linestyle=":")
            ax.plot(times, marks, "o", color="C3", markersize=3.5, label="firing")
        if 0 < len(dropped.get(name, ())) <= _MOST_MARKS:
            times, reached, marks = np.transpose(dropped[name])
            ax.hlines(marks, 0, times, color="C0", linewidth=0.8, linestyle="--")
            ax.vlines(times, reached, marks, color="C0", linewidth=0.6, linestyle=":")
            ax.plot(times, marks, "x", color="C0", markersize=5, label="dropped mark")
        ax.set_title(name, loc="left", fontsize="medium", parse_math=False)
        ax.set(ylabel="internal time", ylim=(0, None))
    if names:
        keys = {x: key for ax in axes[:-1] for key, x in zip(*ax.get_legend_handles_labels(), strict=True)}
        axes[0].legend(
            keys.values(),
            keys,
            loc="lower right",
            bbox_to_anchor=(1, 0.97),
            ncols=4,
            fontsize="small",
            frameon=False,
        )
    for name in counted:
        moments, counts = history.steps(network.index[name])
        label = " " * name.startswith("_") + name  # A legend leaves out what starts with an underscore.
        axes[-1].step([*history.times[moments], end], [*counts, counts[-1]], where="post", label=label)
    axes[-1].set(xlabel="time", ylabel="count", xlim=(0, end or 1.0))
    axes[-1].yaxis.set_major_locator(MaxNLocator(4, integer=True))
    if counted:
        add_legend(axes[-1], None)
    return list(axes)


def plot_timeline(
    model: Model, trace: "pd.DataFrame", reactions: Iterable[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """A lane for each reaction and trigger, with its firings, initiations and completions.

    A line joins an initiation to its completion. With a random delay a trace does not say which
    belong together, so none is drawn.

    Args:
        model: The model.
        trace: A short run of it, from `trace`.
        reactions: Which reactions and triggers to draw; by default the first twenty.
        ax: Where to draw.
    """
    history = _history(model, trace)
    network = history.network
    names = _chosen(reactions, network.event_names, _MOST_LANES, "reaction or trigger")
    if ax is None:
        (ax := given_or_new(None)).figure.set(size_inches=(7, 1.3 + 0.6 * len(names)))
    # Each kind's marker, whether it is filled, and its place in the lane.
    looks = {
        "firing": ("|", True, 0.0),
        "initiation": ("o", False, -0.25),
        "completion": ("o", True, 0.25),
        "skipped": ("x", True, 0.25),
        "trigger": ("D", True, 0.0),
    }
    keys = {}
    for lane, name in enumerate(names):
        for kind, times in trace[trace["name"] == name].groupby("kind")["time"]:
            marker, filled, offset = looks[str(kind)]
            look = {"linestyle": "", "marker": marker, "markersize": 12 if marker == "|" else 5}
            look |= {} if filled else {"markerfacecolor": "white"}
            ax.plot(times, np.full(len(times), lane + offset), color=f"C{lane}", **look)  # type: ignore[arg-type]
            keys[kind] = Line2D([], [], color="0.3", **look)  # type: ignore[arg-type]
        ax.add_collection(
            LineCollection(_links(history, name, lane), color=f"C{lane}", linewidth=0.7, zorder=1)
        )
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set(xlabel="time", xlim=(0, history.times[-1] or 1.0), ylim=(max(len(names), 1) - 0.5, -0.5))
    if kinds := [kind for kind in looks if kind in keys]:
        handles = [keys[kind] for kind in kinds]
        ax.legend(handles, kinds, loc="lower left", bbox_to_anchor=(0, 1), ncols=len(kinds), frameon=False)
    return ax


def _links(history: History, name: str, lane: int) -> list[list[tuple[float, float]]]:
    """From the start of each stage to its end."""
    links = []
    number = next(
        (channel.transition.begins for channel in history.network.channels if channel.name == name), None
    )
    while number is not None:
        stage = history.network.delays[number]
        level = lane + (0.25 if stage.stage else -0.25)
        links += [[(start, level), (end, lane + 0.25)] for start, end in history.pairs[number]]
        number = stage.transition.begins
    return links


def _history(model: Model, trace: "pd.DataFrame") -> History:
    history = History(model, trace)
    if history.mismatch:
        raise ModelError(
            f"the trace is not a whole run of {model.name!r}: {history.mismatch}. Give its own model."
        )
    return history


def _chosen(asked: Iterable[str] | None, known: Sequence[str], most: int, kind: str) -> list[str]:
    chosen = list(known[:most] if asked is None else [asked] if isinstance(asked, str) else asked)
    for name in chosen:
        if name not in known:
            raise ModelError(f"the model has no {kind} {name!r}. {suggest(name, known)}")
    return chosen
