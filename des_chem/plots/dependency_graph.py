"""The dependency graph."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import OffsetFrom, Text

from des_chem.axes import given_or_new
from des_chem.errors import ModelError
from des_chem.model import Model
from des_chem.network.build import network_of

_MOST_REACTIONS = 60
_MOST_LABELS = 30
_BEND = 0.12
_CENTRED: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False}
_LABEL = {"fontsize": 8, "color": "C3", **_CENTRED}
_ARROW: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 12, "color": "0.35", "zorder": 1}


def plot_graph(model: Model, *, ax: Axes | None = None) -> Axes:
    """The dependency graph: an arrow from each reaction to those whose clocks it can rescale.

    In a small graph, each arrow is labelled with the species that carry it.

    Args:
        model: The model, with at most 60 reactions.
        ax: Where to draw.
    """
    if (count := len(network_of(model).channels)) > _MOST_REACTIONS:
        raise ModelError(
            f"{count:,} reactions are more than the {_MOST_REACTIONS} that one picture can show. Draw a part "
            "of model.dependency_graph() with networkx."
        )
    graph = model.dependency_graph()
    if ax is None:
        (ax := given_or_new(None)).figure.set(size_inches=np.array([6.4, 4.4]) * max(1, count / 10) ** 0.5)
    places = nx.circular_layout(graph) if count > 1 else dict.fromkeys(graph, np.zeros(2))
    box = {"boxstyle": "round,pad=0.4", "facecolor": "#e3eefa", "edgecolor": "C0"}
    nodes = {
        name: ax.text(x, y, name, bbox=box, zorder=3, fontsize=9, **_CENTRED)
        for name, (x, y) in places.items()
    }
    for source, target, species in graph.edges(data="species"):
        label = ", ".join(species) if graph.number_of_edges() <= _MOST_LABELS else ""
        if source == target:
            _loop(ax, nodes[source], label)
        else:
            _edge(ax, nodes[source], nodes[target], label)
    ax.set(xlim=(-1.5, 1.5), ylim=(-1.4, 1.4), aspect="equal")
    ax.set_axis_off()
    return ax


class _Arrow(FancyArrowPatch):
    """It stops at the boxes round two names, which have their size only once they are laid out."""

    def __init__(self, source: Text, target: Text, **style: Any) -> None:
        super().__init__(patchA=source.get_bbox_patch(), patchB=target.get_bbox_patch(), **style)
        self._names = source, target

    def draw(self, renderer: RendererBase) -> None:
        for name in self._names:
            name.update_bbox_position_size(renderer)
        super().draw(renderer)


def _edge(ax: Axes, source: Text, target: Text, label: str) -> None:
    start, end = np.array(source.get_position()), np.array(target.get_position())
    ax.add_artist(_Arrow(source, target, posA=start, posB=end, connectionstyle=f"arc3,rad={_BEND}", **_ARROW))
    (dx, dy), (x, y) = end - start, start + 0.42 * (end - start)
    white = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    ax.text(x + _BEND / 2 * dy, y - _BEND / 2 * dx, label, bbox=white, zorder=2, **_LABEL)


def _loop(ax: Axes, node: Text, label: str) -> None:
    up = 1 if node.get_position()[1] > -0.01 else -1
    points = OffsetFrom(node, (0.5, 0.5), "points")
    arrow = {"connectionstyle": "arc3,rad=1.8", **_ARROW}
    ax.annotate("", (-9 * up, 7 * up), (9 * up, 7 * up), points, points, arrow, annotation_clip=False)
    ax.annotate(label, (0, 30 * up), xycoords=points, annotation_clip=False, **_LABEL)
