"""The statistics of an ensemble whose runs were not kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.results.histograms import Histograms
from des_chem.results.labels import Labelled
from des_chem.results.statistics import Place, Statistics
from des_chem.results.tally import Distribution, Tally

if TYPE_CHECKING:
    import xarray as xr

QUANTILES = {"min": 0, "5%": 0.05, "25%": 0.25, "50%": 0.5, "75%": 0.75, "95%": 0.95, "max": 1}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary(Statistics):
    """What `summarize` returns. Its statistics and attributes mean what those of `Result` do.

    Means, variances, histograms and extremes are those of the runs. Other quantiles come from the
    histograms: they are exact for whole numbers that span fewer values than `summarize` had `bins`,
    and otherwise within the width of one bin.
    """

    _tallies: Sequence[Tally]

    @property
    def names(self) -> list[str]:
        """The recorded outputs."""
        return list(self._tallies[0].outputs)

    @property
    def runs(self) -> int:
        """The number of runs, at each point of the sweep."""
        return self._count

    @property
    def events(self) -> np.ndarray:
        """The number of events in all the runs together, with shape (*sweep,)."""
        return np.array([tally.events for tally in self._tallies]).reshape(self._shape)[()]

    def __getitem__(self, name: str) -> np.ndarray:
        raise TypeError(f"a Summary keeps no runs. Use its mean({name!r}) and the like, or call simulate.")

    def to_xarray(self) -> "xr.Dataset":
        """A variable for each output, with a dimension for each swept name, then `statistic` and `time`.

        The statistics are mean, std, min, 5%, 25%, 50%, 75%, 95% and max. `stopped` is a coordinate.
        """
        labelled = Labelled(self, "statistic", np.array(["mean", "std", *QUANTILES]))
        for name in self.names:
            rows = [self.mean(name), self.std(name), *self.quantile(name, list(QUANTILES.values()))]
            labelled.add_output(name, np.stack(rows, axis=-2))
        labelled.add_coordinate("stopped", (*labelled.axes[:-2], "time"), self.stopped())
        labelled.attributes["runs"] = self.runs
        return labelled.to_xarray()

    @property
    def _count(self) -> int:
        return self._tallies[0].runs

    def _distributions(self, name: str) -> list[Distribution]:
        return [tally.outputs[name] for tally in self._tallies]

    def _mean(self, name: str, window: slice) -> np.ndarray:
        moments = [each.moments for each in self._distributions(name)]
        return np.array([each.origin[window] + each.offset[window] for each in moments])

    def _squares(self, name: str, window: slice) -> np.ndarray:
        return np.array([each.moments.squares[window] for each in self._distributions(name)])

    def _ranked(self, name: str, window: slice, ranks: np.ndarray) -> np.ndarray:
        return np.array(
            [each.histograms.at(window).ranked(ranks, self.runs) for each in self._distributions(name)]
        )

    def _histograms(self, name: str, window: slice, bins: int) -> list[Histograms]:
        return [each.histograms.at(window) for each in self._distributions(name)]

    def _stopped(self) -> np.ndarray:
        return np.array([tally.stopped for tally in self._tallies])

    def _take(self, place: Place) -> dict[str, Any]:
        points = np.arange(len(self._tallies)).reshape(self._shape)[place]
        return {"_tallies": [self._tallies[point] for point in np.ravel(points).tolist()]}
