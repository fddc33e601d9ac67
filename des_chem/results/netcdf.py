"""A result as a netCDF-4 file, laid out like `Result.to_xarray`.

Each variable has its name in the result as `long_name`, and its part in the result as `role`. The
coordinates that hold `per_run` are the exception: a model's names can be those of other coordinates, so
each has its label as `long_name`, and the attribute `per_run` maps the names to the labels.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from des_chem.results.labels import Labelled, Variable

FORMAT = "des_chem result"
VERSION = 1
_LARGE = 4096  # Bytes, from which compression pays for its overhead.


def write_netcdf(labelled: Labelled, path: Path) -> None:
    import h5netcdf
    import h5py

    from des_chem.results.hdf5_variables import append_variables

    swept, per_run = set(labelled.sweep_labels.values()), set(labelled.per_run_labels.values())
    described = " ".join(label for label in labelled.coordinates if label not in labelled.axes)
    with h5netcdf.File(path, "w") as file:
        file.attrs.update({"format": FORMAT, "format_version": VERSION, **labelled.attributes})
        file.attrs.update({"coordinates": described, "per_run": json.dumps(labelled.per_run_labels)})
        file.dimensions = {axis: len(labelled.coordinates[axis].values) for axis in labelled.axes}
        for label, variable in labelled.coordinates.items():
            stored = variable._replace(name=label) if label in per_run else variable
            _write(file, label, stored, "sweep" if label in swept else "coordinate")
    with h5py.File(path, "r+", libver=("v108", "v108")) as file:
        append_variables(file, labelled.axes, labelled.outputs, "output", _packing)


def _write(file: Any, label: str, variable: Variable, role: str) -> None:
    name, axes, values = variable
    stored = file.create_variable(label, axes, data=values, **_packing(values))
    stored.attrs.update(long_name=name, role=role)


def _packing(values: np.ndarray) -> dict[str, Any]:
    if values.nbytes < _LARGE:
        return {}
    return {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
