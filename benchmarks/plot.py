"""The picture of the comparison with the peers."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from benchmarks.peer_tables import best_modes
from benchmarks.peers import Comparison
from benchmarks.simulators import OURS, PEER_NAMES


def draw(comparisons: list[Comparison], path: Path) -> None:
    cases = {case: timings for found in comparisons for case, timings in found.timings.items()}
    figure = Figure(figsize=(9, 1.5 + 0.36 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for name, marker in zip(PEER_NAMES, "os^Dv", strict=True):
        points = {
            row: timings[best[name]].seconds / timings[OURS].seconds
            for row, timings in enumerate(cases.values())
            if name in (best := best_modes(timings))
        }
        axes.plot(list(points.values()), list(points), marker, alpha=0.85, label=name)
    axes.axvline(1, color="0.3", linewidth=1)
    axes.set_xscale("log")
    least = min(0.5, axes.get_xlim()[0])
    axes.axvspan(least, 1, color="0.93", zorder=0)
    axes.set_xlim(left=least)
    axes.set_ylim(len(cases) - 0.5, -0.5)
    axes.set_yticks(range(len(cases)), [case.label for case in cases])
    axes.set_xlabel(
        "The peer's time over des_chem's, on one core and without set-up (in the shade, the peer is faster)"
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}×"))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.grid(color="0.85", linewidth=0.6)
    figure.legend(loc="outside upper center", ncols=len(PEER_NAMES), frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)
