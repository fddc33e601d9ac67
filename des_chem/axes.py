"""What all plots do with their axes."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEGEND_ENTRIES = 20
_MOST_ENTRIES_INSIDE = 4


def given_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def add_legend(ax: "Axes", title: str | None) -> None:
    entries = len(ax.get_legend_handles_labels()[0])
    place: dict[str, Any] = {"loc": "best"}
    # A long legend would hide the curves. A layout engine makes room for it beside them.
    if entries > _MOST_ENTRIES_INSIDE and ax.figure.figure.get_layout_engine() is not None:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    if 0 < entries <= _MOST_LEGEND_ENTRIES:
        ax.legend(title=title, fontsize="small", title_fontsize="small", **place)
