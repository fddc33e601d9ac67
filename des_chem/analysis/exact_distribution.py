"""The solution of a master equation."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.analysis.answers import check_known, described, place_of, save_answer
from des_chem.analysis.markov import StateTable
from des_chem.analysis.questions import Subject
from des_chem.axes import add_legend, given_or_new
from des_chem.ensembles.plan import check_fits
from des_chem.expressions.tree import Expr
from des_chem.wording import counted, listing

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


class ExactDistribution:
    """What `master_equation` returns. Statistics have shape (times,), or are numbers for one output `time`.

    Attributes:
        model_name: The name of the model.
        times: The output times.
        names: The outputs.
        parameters: The value of every parameter at the start.
        states: How many states were followed.
        error: A bound on the sum of the errors in all the probabilities, at any one time. So it bounds the
            error in the probability of any event.
    """

    def __init__(
        self,
        subject: Subject,
        times: np.ndarray,
        outputs: Mapping[str, Expr],
        kept: Sequence[int],
        frames: Sequence[tuple[np.ndarray, np.ndarray]],
        error: float,
    ) -> None:
        self.model_name, self.parameters = subject.network.name, subject.parameters
        self.times, self.names, self.error = times, list(outputs), float(error)
        self.states = max(len(p) for _, p in frames)
        self._outputs, self._frames, self._start = outputs, frames, subject.start._replace(clocks=())
        self._columns = {index: place for place, index in enumerate(kept)}
        self._marginals: dict[tuple[str, float], np.ndarray] = {}  # From a file, in place of the states.

    @classmethod
    def _restored(cls, saved: "xr.Dataset") -> "ExactDistribution":
        self, attributes = cls.__new__(cls), saved.attrs
        self.model_name, self.parameters = attributes["model_name"], json.loads(attributes["parameters"])
        self.times, self.names = saved["time"].to_numpy(), saved["output"].values.tolist()
        self.error, self.states = float(attributes["error"]), int(attributes.get("states", 0))
        self._marginals = {
            (rows["row_output"].iloc[0], rows["row_time"].iloc[0]): rows[["row_value", "probability"]]
            .to_numpy()
            .T
            for _, rows in saved["probability"].to_dataframe().groupby(["row_output", "row_time"])
        }
        return self

    def mean(self, name: str, time: float | None = None) -> np.ndarray:
        """The mean of an output."""
        return self._shaped([np.average(x, weights=p) for x, p in self._values(name, time)], time)

    def var(self, name: str, time: float | None = None) -> np.ndarray:
        """Its variance."""
        squares = (((x - np.average(x, weights=p)) ** 2, p) for x, p in self._values(name, time))
        return self._shaped([np.average(x, weights=p) for x, p in squares], time)

    def std(self, name: str, time: float | None = None) -> np.ndarray:
        """The square root of `var`."""
        return np.sqrt(self.var(name, time))

    def marginal(self, name: str, time: float | None = None) -> np.ndarray:
        """The probability of each count from 0, with shape (times, largest count + 1)."""
        largest = 0
        for values, _ in self._values(name, time):
            if not np.all(is_count := _is_count(values)):
                raise ValueError(
                    f"{name!r} takes the value {values[~is_count][0]:.6g}, which is no count. Use mean and "
                    "var, or to_dataframe for the probability of each value."
                )
            largest = max(largest, round(values.max()))
        numbers = (largest + 1) * (len(self.times) if time is None else 1)
        check_fits(2 * numbers, f"the marginal of {name!r}", "Use to_dataframe, which leaves out the zeros.")
        rows = [np.bincount(x.round().astype(np.int64), p, largest + 1) for x, p in self._values(name, time)]
        return self._shaped(rows, time)

    def to_dataframe(self) -> "pd.DataFrame":
        """The marginals, in the columns `output`, `time`, `value` and `probability`."""
        import pandas as pd

        tables = []
        for name in self.names:
            for time, (values, p) in zip(self.times, self._values(name, None), strict=True):
                distinct, places = np.unique(values, return_inverse=True)
                columns = {"output": name, "time": time, "value": distinct}
                tables.append(pd.DataFrame(columns | {"probability": np.bincount(places, p)}))
        return pd.concat(tables, ignore_index=True)

    def to_xarray(self) -> "xr.Dataset":
        """`mean` and `var` by output and time, and `probability` along a `row` of `to_dataframe`."""
        import xarray as xr

        table = self.to_dataframe()
        moments = {"mean": self.mean, "var": self.var}
        variables: dict[str, Any] = {
            label: (("output", "time"), [moment(name) for name in self.names])
            for label, moment in moments.items()
        }
        labels = {f"row_{label}": ("row", table[label].tolist()) for label in ("output", "time", "value")}
        return xr.Dataset(
            variables | {"probability": ("row", table["probability"].to_numpy())},
            {"output": self.names, "time": self.times, **labels},
            described(
                "exact distribution", self.model_name, self.parameters, error=self.error, states=self.states
            ),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_xarray` as `.nc`, which `load_result` reads, or `to_dataframe` as `.csv`, atomically."""
        save_answer(path, self.to_dataframe, lambda: {None: self.to_xarray()})

    def plot(self, name: str, time: float | None = None, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw `marginal` at one time (by default, the last).

        To lay it over a histogram of runs, pass the axes that `plot_histogram` returns.
        """
        time = float(self.times[-1]) if time is None else time
        chances = self.marginal(name, time)
        shown = np.flatnonzero(chances > 1e-4 * chances.max())
        counts = np.arange(shown[0], shown[-1] + 1)
        look: dict[str, Any] = {"color": "black", "label": "exact", "linewidth": 1.2}
        look |= {"marker": "o", "markersize": 4, "linestyle": "none"} if len(counts) <= 60 else {}
        ax = given_or_new(ax)
        (line,) = ax.plot(counts, chances[counts], **look)
        line.set(**style)
        ax.set_xlabel(f"{name} at time {time:g}")
        ax.set_ylabel("probability")
        ax.set_ylim(bottom=0)
        add_legend(ax, None)
        return ax

    def __repr__(self) -> str:
        return (
            f"ExactDistribution of {self.model_name!r} at {counted(len(self.times), 'time')} up to "
            f"{self.times[-1]:g}\n  outputs: {listing(self.names)}\n  "
            + f"{counted(self.states, 'state')}, " * bool(self.states)
            + f"error at most {self.error:.2g}"
        )

    def _values(self, name: str, time: float | None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """At each time, the output in the states that are possible, and their probabilities."""
        check_known(name, self.names, "recorded")
        for place in np.atleast_1d(np.arange(len(self.times))[place_of(time, self.times)]):
            if self._marginals:
                values, p = self._marginals[name, self.times[place]]
                yield values, p
                continue
            states, p = self._frames[place]
            table = StateTable(self._columns, self._start, states[p > 0])
            yield table.evaluate(self._outputs[name], self.times[place]), p[p > 0]

    def _shaped(self, values: list[Any], time: float | None) -> np.ndarray:
        return np.array(values) if time is None else values[0]


def _is_count(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (values > -1e-9) & (abs(values - values.round()) <= 1e-9)
