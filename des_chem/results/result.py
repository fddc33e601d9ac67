"""The runs of a simulation, on a grid of times."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.atomic import atomic_write
from des_chem.coercion import scalar
from des_chem.results.drawing import draw_limits, draw_paths
from des_chem.results.histograms import Histograms
from des_chem.results.labels import Labelled
from des_chem.results.saving import writer_for
from des_chem.results.statistics import MEAN_FIELD, Names, Place, Statistics
from des_chem.results.tally import count_stopped
from des_chem.wording import listing

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

    from des_chem.network.snapshot import Snapshot

PER_RUN = ("events", "stop_times", "draws", "discards")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Statistics):
    """What `simulate` returns. `result[name]` is an array of shape (*sweep, runs, times).

    The axis of runs is absent when `runs` was not given. Counts are int64, and the rest is float64.
    Statistics over the runs have shape (*sweep, times), or (*sweep,) when given one output `time`.

    Attributes:
        model_name: The name of the model.
        times: The output times.
        start_time: When the runs began, or went on from a snapshot.
        runs: The index of each run, or None when `runs` was not given.
        sweep: The values along each swept axis, by parameter or species, in the order of the axes.
        selected: The swept values that `sel` has fixed.
        seed: The seed, given or drawn: a whole number of any size.
        parameters: The value of every parameter that was the same at the start of all simulated runs.
        engine: "compiled" or "simpy", or "python" for the paper's other methods.
        engine_reason: Why that engine ran.
        method: The algorithm.
        epsilon: That of `TauLeaping`, or None for any other method.
        version: The version of des_chem that did the runs.
        events: The number of events in each run, with shape (*sweep, runs).
        stop_times: When a trigger stopped each run, or nan; same shape. A stopped run keeps its
            last counts at later times.
        draws: The random numbers that each run drew; same shape.
        discards: How many of those it threw away; same shape.
        per_run: The values that `per_run` gave each run, by name.
        snapshot: The runs' whole states at the last time, if `snapshot=True` was given; else None.
    """

    _data: Mapping[str, np.ndarray]
    runs: np.ndarray | None
    events: np.ndarray
    stop_times: np.ndarray
    draws: np.ndarray
    discards: np.ndarray
    per_run: Mapping[str, np.ndarray] = field(default_factory=dict)
    snapshot: "Snapshot | None" = None

    @property
    def names(self) -> list[str]:
        """The recorded outputs."""
        return list(self._data)

    def __getitem__(self, name: str) -> np.ndarray:
        self._check(name)
        return self._data[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in self._data

    def to_xarray(self) -> "xr.Dataset":
        """A variable for each output, with a dimension for each swept name, then `run` and `time`.

        `events`, `stop_times`, `draws`, `discards` and the values of `per_run` are coordinates. An output
        called time or run gets an underscore added, and a swept or per-run name that is also recorded
        gets `_initial`.
        """
        return self._labelled().to_xarray()

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each swept point, run and time, with those, `per_run` and the outputs as columns.

        The columns are named as in `to_xarray`.
        """
        import pandas as pd

        return pd.DataFrame({label: values.ravel() for label, values in self._labelled().columns().items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write netCDF (`.nc`), which `load_result` reads back, or a `.csv` table. It is atomic.

        netCDF keeps everything but the `snapshot`.
        """
        write = writer_for(path)
        with atomic_write(path) as temporary:
            write(self._labelled(), temporary)

    def plot(self, names: Names = None, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """`plot_mean` for an ensemble, and `plot_paths` for one run. A mean field is drawn as smooth lines.

        Over another result's plot, as in `field.plot(ax=runs.plot())`, those are dashed and take its colours.
        """
        if self.method == MEAN_FIELD:
            return self._plot_limit(names, ax, style)
        return (self.plot_paths if self._count == 1 else self.plot_mean)(names, ax=ax, **style)

    def plot_paths(
        self, names: Names = None, *, runs: int = 10, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Draw the first `runs` runs as steps between the output times. The rest is as in `plot_mean`."""
        if not isinstance(scalar(runs), Integral) or runs < 1:
            raise ValueError(f"runs is {runs!r}. Give how many runs to draw: a whole number from 1 up.")
        chosen = self._to_plot(names)
        curves = ((label, point._values(name)[0, :runs]) for label, name, point in self._curves(chosen))
        return self._titled(draw_paths(ax, self.times, curves, style), chosen, names, [])

    def _plot_limit(self, names: Names, ax: "Axes | None", style: dict[str, Any]) -> "Axes":
        drawn = {str(line.get_label()) for line in ax.get_lines()} if ax else set()
        every = [
            (label, name, point[name])
            for label, name, point in self._curves(self._to_plot(names or self.names))
        ]
        shown = {name for label, name, _ in every if label in drawn} if names is None else set()
        chosen = [name for name in self.names if name in shown] or self._to_plot(names)
        notes = (
            [title] if ax and (legend := ax.get_legend()) and (title := legend.get_title().get_text()) else []
        )
        ax = draw_limits(
            ax, self.times, [(label, curve) for label, name, curve in every if name in chosen], style
        )
        return self._titled(ax, chosen, chosen if notes or shown else names, notes)

    def _details(self) -> list[str]:
        given = [f"per run: {listing(self.per_run)}"] if self.per_run else []
        return given + ([f"snapshot at time {self.snapshot.time:g}"] if self.snapshot else [])

    def _labelled(self) -> Labelled:
        labelled = Labelled(self, "run", self.runs)
        for name, values in self._data.items():
            labelled.add_output(name, values)
        for name in PER_RUN:
            labelled.add_coordinate(name, labelled.axes[:-1], getattr(self, name))
        labelled.add_per_run(self.per_run)
        return labelled

    @property
    def _count(self) -> int:
        return 1 if self.runs is None else len(self.runs)

    def _are_counts(self, names: list[str]) -> bool:
        return all(self[name].dtype.kind == "i" for name in names)

    def _values(self, name: str, window: slice = slice(None)) -> np.ndarray:
        """With shape (points, runs, times)."""
        values = self[name][..., window]
        return values.reshape(math.prod(self._shape), self._count, values.shape[-1])

    def _mean(self, name: str, window: slice) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):
            return self._values(name, window).mean(axis=1)

    def _squares(self, name: str, window: slice) -> np.ndarray:
        values = self._values(name, window)
        with np.errstate(invalid="ignore", over="ignore"):
            # Subtracting before the cast to float keeps the differences of counts above 2^53.
            return (values - values[:, :1]).var(axis=1) * self._count

    def _ranked(self, name: str, window: slice, ranks: np.ndarray) -> np.ndarray:
        ordered = np.sort(self._values(name, window), axis=1)
        return np.where(np.isnan(ordered[:, -1:]), np.nan, ordered[:, ranks])

    def _histograms(self, name: str, window: slice, bins: int) -> list[Histograms]:
        return [Histograms.of(values, bins) for values in self._values(name, window)]

    def _stopped(self) -> np.ndarray:
        return np.array([count_stopped(row, self.times) for row in self.stop_times.reshape(-1, self._count)])

    def _take(self, place: Place) -> dict[str, Any]:
        per_run = {name: np.asarray(getattr(self, name)[place]) for name in PER_RUN}
        data = {name: values[place] for name, values in self._data.items()}
        return {"_data": data, "snapshot": self.snapshot and self.snapshot._at(place), **per_run}
