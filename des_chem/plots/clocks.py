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
from des_chem.expressions.tree import values_read
from des_chem.model import Model
from des_chem.teaching.dropped_marks import dropped_marks
from des_chem.teaching.history import History
from des_chem.teaching.internal_times import Climb, InternalTimes
from des_chem.teaching.molecule_ages import hazard_climb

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
        reactions: Which clocks to draw; by default the first six. Lifetimes and immediate reactions have
            no T_k. That of a rate by age sums its molecules' hazards, if the trace determines their ages.
        species: Which counts, variables, or parameters that are assigned, to draw; by default the first
            ten counts and variables.
        axes: One for each reaction, and one more for the path.
    """
    history = _history(model, trace)
    network, begun, end = history.network, history.times[0], history.times[-1]
    climbs = _climbs(history, reactions)
    names = list(climbs)
    state = [*network.own_species, *network.variables.values()]
    own = state + [x for x in network.own_parameters if network.index[x] in network.assigned]
    known = [x for x in state if network.index[x] not in history.unknown]
    counted = _chosen(known[:_MOST_SPECIES] if species is None else species, own, 0, "species")
    if reason := history.lacks(network.index[name] for name in counted):
        raise ModelError(f"{reason}.")
    if axes is None:
        from matplotlib import pyplot

        rows = len(names) + 1
        figure = pyplot.figure(figsize=(7, 0.6 + 1.6 * rows), layout="constrained")
        axes = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    elif np.shape(np.asarray(axes, object)) != (len(names) + 1,):
        raise ValueError(f"axes must hold {len(names) + 1} axes: one for each clock, and one for the path.")

    restarting = {channel.name for channel in network.channels if channel.restarts}
    dropped = dropped_marks(model, trace, history, [name for name in names if name in restarting])
    for (name, climb), ax in zip(climbs.items(), axes[:-1], strict=True):
        times, marks = climb.times[climb.firings], climb.internal_times[climb.firings]
        ax.plot(climb.times, climb.internal_times, color="black", linewidth=1.2, label="$T_k(t)$")
        if len(marks) <= _MOST_MARKS:
            ax.hlines(marks, begun, times, color="C3", linewidth=0.6, alpha=0.6, label="$P_k$")
            ax.vlines(times, 0, marks, color="0.6", linewidth=0.6, linestyle=":")
            ax.plot(times, marks, "o", color="C3", markersize=3.5, label="firing")
        if 0 < len(dropped.get(name, ())) <= _MOST_MARKS:
            times, reached, marks = np.transpose(dropped[name])
            ax.hlines(marks, begun, times, color="C0", linewidth=0.8, linestyle="--")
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
        label = " " * name.startswith("_") + name  # A legend leaves out what starts with an underscore.
        if network.index[name] in network.variables:
            axes[-1].plot(*_course(history, network.index[name]), label=label)
            continue
        moments, counts = history.steps(network.index[name])
        axes[-1].step([*history.times[moments], end], [*counts, counts[-1]], where="post", label=label)
    are_counts = all(network.index[name] < len(network.species) for name in counted)
    axes[-1].set(xlabel="time", ylabel="count" if are_counts else "value", xlim=_span(history))
    axes[-1].yaxis.set_major_locator(MaxNLocator(4, integer=are_counts))
    if counted:
        add_legend(axes[-1], None)
    return list(axes)


def _course(history: History, variable: int) -> tuple[np.ndarray, np.ndarray]:
    """Times, and its values at them, with both sides of every jump."""
    edges = history.times
    shares = np.linspace(0, 1, 2 + min(_POINTS, 16 * _POINTS // len(edges)))
    times = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
    return times, history.read(variable, np.arange(len(edges) - 1).repeat(len(shares)), times)


def _climbs(history: History, asked: Iterable[str] | None) -> dict[str, Climb]:
    """Of the clocks that are asked for, or else of the first few that the trace determines."""
    network, longest = history.network, (history.times[-1] - history.times[0]) / _POINTS or 1.0
    hazards = {hazard.channel: (each, hazard) for each in network.populations for hazard in each.hazards}
    clocked = {c.name: k for k, c in enumerate(network.channels) if c.propensity or k in hazards}
    internal = InternalTimes(history, longest)
    climbs: dict[str, Climb] = {}
    for name in _chosen(asked, list(clocked), len(clocked), "reaction with a propensity"):
        if asked is None and len(climbs) == _MOST_CLOCKS:
            break
        if (k := clocked[name]) in hazards:
            population, hazard = hazards[k]
            if not (reason := history.lacks([population.species], values_read(hazard.rate))):
                climb, reason, _ = hazard_climb(history, population, hazard, longest)
        elif not (reason := internal.lacks(k)):
            climb = internal.climb(k)
        if not reason:
            climbs[name] = climb
        elif asked is not None:
            raise ModelError(f"the internal time of {name!r} cannot be drawn: {reason}.")
    return climbs


def plot_timeline(
    model: Model, trace: "pd.DataFrame", reactions: Iterable[str] | None = None, *, ax: Axes | None = None
) -> Axes:
    """A lane for each reaction and trigger, with its firings, initiations and completions.

    A line joins an initiation to its completion. With a random delay a trace does not say which
    belong together, so none is drawn. Each outcome has a lane under its reaction's.

    Args:
        model: The model.
        trace: A short run of it, from `trace`.
        reactions: Which reactions and triggers to draw; by default the first twenty.
        ax: Where to draw.
    """
    history = _history(model, trace)
    network = history.network
    names = _chosen(reactions, network.event_names, _MOST_LANES, "reaction or trigger")
    outcomes = {each.name: each.outcomes.transitions for each in network.transitions if each.outcomes}
    immediate = {network.channels[each.channel].name for each in network.immediates}
    if ax is None:
        height = 1.3 + 0.6 * len(names) + 0.3 * sum(len(outcomes.get(name, ())) for name in names)
        (ax := given_or_new(None)).figure.set(size_inches=(7, height))
    # Each kind's marker, whether it is filled, and its place in the lane.
    looks = {
        "firing": ("|", True, 0.0),
        "immediate": ("v", True, 0.0),
        "initiation": ("o", False, -0.25),
        "completion": ("o", True, 0.25),
        "skipped": ("x", True, 0.25),
        "trigger": ("D", True, 0.0),
        "outcome": (".", True, 0.0),
    }
    keys, lanes, lane = {}, {}, 0.0

    def mark(kind: str, times: np.ndarray, level: float, color: str) -> None:
        marker, filled, offset = looks[kind]
        look = {"linestyle": "", "marker": marker, "markersize": 12 if marker == "|" else 5}
        look |= {} if filled else {"markerfacecolor": "white"}
        ax.plot(times, np.full(len(times), level + offset), color=color, **look)  # type: ignore[arg-type]
        keys[kind] = Line2D([], [], color="0.3", **look)  # type: ignore[arg-type]

    for number, name in enumerate(names):
        color, lanes[lane] = f"C{number}", name
        for kind, times in trace[trace["name"] == name].groupby("kind")["time"]:
            shown = "immediate" if kind == "firing" and name in immediate else str(kind)
            mark(shown, times.to_numpy(), lane, color)
        ax.add_collection(LineCollection(_links(history, name, lane), color=color, linewidth=0.7, zorder=1))
        for place, outcome in enumerate(outcomes.get(name, ())):
            lane += 0.5
            lanes[lane] = f"→ {outcome.outcome}"
            mark("outcome", history.times[[m for m, n in history.outcomes[name] if n == place]], lane, color)
        lane += 1
    ax.set_yticks(list(lanes), list(lanes.values()), parse_math=False)
    ax.set(xlabel="time", xlim=_span(history), ylim=(max(lane, 1) - 0.5, -0.5))
    if kinds := [kind for kind in looks if kind in keys]:
        handles = [keys[kind] for kind in kinds]
        ax.legend(
            handles, kinds, loc="lower left", bbox_to_anchor=(0, 1), ncols=min(len(kinds), 4), frameon=False
        )
    return ax


def _span(history: History) -> tuple[float, float]:
    begun, end = history.times[[0, -1]]
    return begun, end if end > begun else begun + 1


def _links(history: History, name: str, lane: float) -> list[list[tuple[float, float]]]:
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
