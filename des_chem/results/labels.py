"""Arrays with named axes: the form that xarray, pandas and files share."""

import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from des_chem.results.statistics import Statistics, digits

if TYPE_CHECKING:
    import xarray as xr


class Variable(NamedTuple):
    name: str  # As the model or the result has it, which a label may differ from.
    axes: tuple[str, ...]
    values: np.ndarray


class Labelled:
    """A result's arrays under labels that never clash.

    The axes `time` and `inner` keep their names, and then the outputs do; an output that clashes gets
    an underscore. A swept or per-run name that is taken gets `_initial`, since it is a value at the start.

    Attributes:
        axes: The labels of an output's axes.
        coordinates: The axes' values, and whatever else describes the outputs, by label.
        outputs: The outputs by label.
        per_run_labels: The label of the coordinate that holds each name's value in each run.
    """

    def __init__(self, result: Statistics, inner: str, inner_values: np.ndarray | None) -> None:
        self._taken = {"time", inner}
        self.output_labels = self._claim(result.names, "_")
        self.sweep_labels = self._claim([*result.sweep, *result.selected], "_initial")
        self.coordinates: dict[str, Variable] = {}
        self.outputs: dict[str, Variable] = {}
        self.per_run_labels: dict[str, str] = {}
        axes = [(self.sweep_labels[name], name, values) for name, values in result.sweep.items()]
        axes += [] if inner_values is None else [(inner, inner, inner_values)]
        for label, name, values in (*axes, ("time", "time", result.times)):
            self.coordinates[label] = Variable(name, (label,), _numeric(values))
        self.axes = tuple(self.coordinates)
        for name, value in result.selected.items():
            self.coordinates[self.sweep_labels[name]] = Variable(name, (), _numeric(np.array(value)))
        self.attributes: dict[str, Any] = {
            "model_name": str(result.model_name).replace("\0", "").encode(errors="backslashreplace").decode(),
            "start_time": float(result.start_time),
            "seed": digits(result.seed),
            "parameters": json.dumps(dict(result.parameters)),
            "engine": result.engine,
            "engine_reason": result.engine_reason,
            "method": result.method,
            "des_chem_version": result.version,
        }
        if result.epsilon is not None:
            self.attributes |= {"approximate": 1, "epsilon": result.epsilon}

    def add_output(self, name: str, values: np.ndarray) -> None:
        self.outputs[self.output_labels[name]] = Variable(name, self.axes, values)

    def add_coordinate(self, name: str, axes: tuple[str, ...], values: np.ndarray) -> None:
        self.coordinates[self._claim([name], "_")[name]] = Variable(name, axes, values)

    def add_per_run(self, given: Mapping[str, np.ndarray]) -> None:
        self.per_run_labels = self._claim(given, "_initial")
        for name, label in self.per_run_labels.items():
            self.coordinates[label] = Variable(name, ("run",) * given[name].ndim, given[name])

    def to_xarray(self) -> "xr.Dataset":
        import xarray as xr

        outputs, coordinates = (
            {label: (axes, values, {"long_name": name}) for label, (name, axes, values) in group.items()}
            for group in (self.outputs, self.coordinates)
        )
        return xr.Dataset(outputs, coordinates, self.attributes)

    def columns(self) -> dict[str, np.ndarray]:
        """A table's columns, as views that all have the shape of an output."""
        axes = np.meshgrid(*(self.coordinates[axis].values for axis in self.axes), indexing="ij", copy=False)
        outputs = {label: output.values for label, output in self.outputs.items()}
        per_run = {
            label: np.broadcast_to(self.coordinates[label].values[..., None], axes[0].shape)
            for label in self.per_run_labels.values()
        }
        return dict(zip(self.axes, axes, strict=True)) | per_run | outputs

    def _claim(self, names: Iterable[str], suffix: str) -> dict[str, str]:
        labels = {name: name for name in names}
        clashes = [name for name in labels if name in self._taken]
        self._taken.update(labels)
        for name in clashes:
            labels[name] += suffix
            while labels[name] in self._taken:
                labels[name] += "_"
            self._taken.add(labels[name])
        return labels


def _numeric(values: np.ndarray) -> np.ndarray:
    """A sweep can be given as booleans, fractions or whole numbers past 64 bits, which files cannot hold."""
    return values.astype(float) if values.dtype.kind in "bO" else values
