"""What `sensitivity` has found."""

import json
import os
from collections.abc import Mapping
from decimal import Decimal
from itertools import islice, product
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.analysis.answers import check_known, described, place_of, save_answer
from des_chem.analysis.differences import Experiment
from des_chem.analysis.ladder import Derivative
from des_chem.axes import given_or_new
from des_chem.results.statistics import digits
from des_chem.wording import and_more, counted, listing

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

_MOST_BARS, _MOST_ROWS = 25, 8
_LABELS = "derivative", "error", "step", "not_smooth"  # Of the fields of a `Derivative`, in a dataset.


class Sensitivity:
    """What `sensitivity` returns. Its arrays have shape (times,), or are numbers for one output `time`.

    Attributes:
        model_name: The name of the model.
        times: The output times.
        names: The outputs.
        values: The value of each parameter or initial count that was varied.
        coupling: For each of those, "split coupling" or "shared streams".
        runs: The pairs of runs at each step.
        seed: The seed, given or drawn.
    """

    def __init__(
        self,
        experiment: Experiment,
        runs: int,
        means: np.ndarray,
        derivatives: Mapping[str, Derivative],
        couplings: Mapping[str, tuple[str, str | None]],
    ) -> None:
        subject = experiment.subject
        self.model_name, self.times, self.names = (
            subject.network.name,
            experiment.times,
            [*experiment.outputs],
        )
        self.values = {name: subject.value_of(name) for name in derivatives}
        self.coupling = {name: coupling for name, (coupling, _) in couplings.items()}
        self.runs, self.seed = runs, experiment.seed
        self._reasons = {name: reason for name, (_, reason) in couplings.items()}
        self._means, self._derivatives, self._parameters = means, derivatives, subject.parameters

    @classmethod
    def _restored(cls, saved: "xr.Dataset") -> "Sensitivity":
        self, names = cls.__new__(cls), saved["parameter"].values.tolist()
        self.model_name, self.times = saved.attrs["model_name"], saved["time"].to_numpy()
        self.names = saved["output"].values.tolist()
        self.values = dict(zip(names, saved["value"].values.tolist(), strict=True))
        self.coupling = dict(zip(names, saved["coupling"].values.tolist(), strict=True))
        self.runs, self.seed = int(saved.attrs["runs"]), int(Decimal(saved.attrs["seed"]))
        self._reasons = json.loads(saved.attrs.get("coupling_reasons", "{}"))
        self._means, self._parameters = saved["mean"].to_numpy(), json.loads(saved.attrs["parameters"])
        arrays = [saved[label].to_numpy() for label in _LABELS[:-1]]
        arrays.append(
            saved["not_smooth"].to_numpy() if "not_smooth" in saved else np.zeros_like(arrays[0], bool)
        )
        self._derivatives = dict(zip(names, map(Derivative, *arrays), strict=True))
        return self

    def derivative(self, output: str, name: str, time: float | None = None) -> np.ndarray:
        """The derivative of the mean of `output` in the parameter or initial count `name`."""
        return self._of(name).value[self._at(output, time)]

    def error(self, output: str, name: str, time: float | None = None) -> np.ndarray:
        """Its standard error: ± 1.96 of these is a 95% interval."""
        return self._of(name).error[self._at(output, time)]

    def step(self, output: str, name: str, time: float | None = None) -> np.ndarray:
        """Its step: half the distance between the two values of `name` that were compared."""
        return self._of(name).step[self._at(output, time)]

    def mean(self, output: str, time: float | None = None) -> np.ndarray:
        """The mean of `output` itself."""
        return self._means[self._at(output, time)]

    def to_xarray(self) -> "xr.Dataset":
        """`derivative`, `error`, `step` and `not_smooth` by parameter, output and time; and `mean`."""
        import xarray as xr

        found = zip(_LABELS, zip(*self._derivatives.values(), strict=True), strict=True)
        variables: dict[str, Any] = {
            label: (("parameter", "output", "time"), np.array(x)) for label, x in found
        }
        coordinates = {"parameter": list(self.values), "output": self.names, "time": self.times}
        more = {"value": list(self.values.values()), "coupling": list(self.coupling.values())}
        return xr.Dataset(
            variables | {"mean": (("output", "time"), self._means)},
            coordinates | {label: ("parameter", values) for label, values in more.items()},
            described(
                "sensitivity",
                self.model_name,
                self._parameters,
                runs=self.runs,
                seed=digits(self.seed),
                coupling_reasons=json.dumps(self._reasons),
            ),
        )

    def to_dataframe(self) -> "pd.DataFrame":
        """The same, with a row for each parameter, output and time."""
        return self.to_xarray().to_dataframe(["parameter", "output", "time"]).reset_index()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_xarray` as `.nc`, which `load_result` reads, or `to_dataframe` as `.csv`, atomically."""
        save_answer(path, self.to_dataframe, lambda: {None: self.to_xarray()})

    def plot(
        self, output: str | None = None, time: float | None = None, *, ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Rank the parameters by the change of the mean for a 1% rise in each, with 95% intervals.

        That is value × derivative / 100, so the parameters' units do not matter. By default, it is drawn for
        the first output and the last time.
        """
        output, time = output or self.names[0], float(self.times[-1]) if time is None else time
        rises = {name: value / 100 for name, value in self.values.items()}
        effects = {name: rise * self.derivative(output, name, time) for name, rise in rises.items()}
        ranked = sorted(effects, key=lambda name: np.nan_to_num(abs(effects[name])))[-_MOST_BARS:]
        errors = [1.96 * abs(rises[name]) * self.error(output, name, time) for name in ranked]
        look: dict[str, Any] = {"color": ["C0" if effects[name] > 0 else "C3" for name in ranked]}
        ax = given_or_new(ax)
        ax.barh(range(len(ranked)), [effects[name] for name in ranked], xerr=errors, **look | style)
        ax.set_yticks(range(len(ranked)), [f"{name} = {self.values[name]:.4g}" for name in ranked])
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_xlabel(f"change in mean {output} at time {time:g}, for a 1% rise in the parameter")
        ax.set_title("whiskers: 95% confidence intervals", loc="right", fontsize="small")
        if len(ranked) < len(effects):
            ax.set_ylabel(f"the first {len(ranked)} of {len(effects):,}")
        return ax

    def __repr__(self) -> str:
        lines = [
            f"Sensitivity of {self.model_name!r}: {counted(self.runs, 'pair')} of runs at "
            f"{counted(len(self.times), 'time')} up to {self.times[-1]:g}, seed {digits(self.seed)}",
            f"outputs: {listing(self.names)}",
            f"derivatives of the means at time {self.times[-1]:g}, ± one standard error:",
        ]
        for (place, output), (name, found) in islice(
            product(enumerate(self.names), self._derivatives.items()), _MOST_ROWS
        ):
            varied = name if name in self._parameters else f"(initial {name})"
            shown = _with_error(found.value[place, -1], found.error[place, -1])
            lines.append(f"  d {output} / d {varied} = {shown}")
        if (hidden := len(self.names) * len(self.values) - _MOST_ROWS) > 0:
            lines.append(f"  {and_more(hidden)}: see to_dataframe()")
        for name, found in self._derivatives.items():
            widest, finest, reason = 2 * found.step.max(), 2 * found.step.min(), self._reasons.get(name)
            line = f"{name} = {self.values[name]:.6g}: compared values {widest:.3g} apart"
            line += f" (as little as {finest:.3g} where that was too coarse)" * bool(finest < widest)
            line += f", by {self.coupling[name]}"
            line += f", since {reason}" if reason else ""
            if len(rough := self.times[found.is_rough.any(axis=0)]):
                line += f"; not smooth at t = {listing(rough, 4, '{:g}'.format)}, where the error is widened"
            lines.append(line)
        return "\n  ".join(lines)

    def _of(self, name: str) -> Derivative:
        check_known(name, self.values, "varied")
        return self._derivatives[name]

    def _at(self, output: str, time: float | None) -> tuple[int, Any]:
        check_known(output, self.names, "recorded")
        return self.names.index(output), place_of(time, self.times)


def _with_error(value: float, error: float) -> str:
    """The value down to the second digit of its error, and to at least three of its own."""
    with np.errstate(all="ignore"):
        more = np.floor(np.log10(abs(value))) - np.floor(np.log10(error))
    figures = int(np.clip(more + 2, 3, 8)) if np.isfinite(more) else 4
    return f"{float(f'{value:.{figures}g}'):.8g} ± {float(f'{error:.2g}'):g}"
