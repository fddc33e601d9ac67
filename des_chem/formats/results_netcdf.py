"""A result as a netCDF-4 file, laid out like `Result.to_xarray`.

Each variable has its name in the result as `long_name`, and its part in the result as `role`.
"""

import json
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from des_chem.results.labels import Variable
from des_chem.results.result import PER_RUN, Result

FORMAT = "des_chem result"
VERSION = 1

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FOREIGN = "Result.save did not write it. Open other netCDF files with xarray.open_dataset."
_LARGE = 4096  # Bytes, from which compression pays for its overhead.


class _Refused(ValueError):
    """The file is sound, but not one that we read."""


def write_netcdf(result: Result, path: Path) -> None:
    import h5netcdf
    import h5py

    from des_chem.formats.hdf5_variables import append_variables

    labelled = result._labelled()
    swept = set(labelled.sweep_labels.values())
    described = " ".join(label for label in labelled.coordinates if label not in labelled.axes)
    with h5netcdf.File(path, "w") as file:
        file.attrs.update({"format": FORMAT, "format_version": VERSION, **labelled.attributes})
        file.attrs["coordinates"] = described
        file.dimensions = {axis: len(labelled.coordinates[axis].values) for axis in labelled.axes}
        for label, variable in labelled.coordinates.items():
            _write(file, label, variable, "sweep" if label in swept else "coordinate")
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


def read_netcdf(path: Path) -> Result:
    import h5py

    with path.open("rb") as raw:
        _check_start(raw.read(len(_SIGNATURE)), path)
        try:
            with h5py.File(raw, "r") as file:
                _check_format(file.attrs)
                return _read(file)
        except (_Refused, MemoryError):
            raise
        except Exception as error:  # HDF5 reports damage by many kinds of exception.
            raise ValueError(
                f"it is truncated or damaged ({type(error).__name__}: {error}). Copy or save it again."
            ) from None


def _check_start(start: bytes, path: Path) -> None:
    if not start:
        raise ValueError("it is empty. Copy or save it again.")
    if start.startswith(b"CDF"):
        raise ValueError(_FOREIGN)
    if not _SIGNATURE.startswith(start):
        if path.suffix.lower() == ".csv":
            raise ValueError("CSV is only an export. Read it with pandas.read_csv, or save results as .nc.")
        raise ValueError(f"it is not netCDF, since it starts with {start!r}. Give a file from Result.save.")


def _check_format(attributes: Any) -> None:
    if str(attributes.get("format")) != FORMAT:
        raise _Refused(_FOREIGN)
    if (version := int(np.asarray(attributes["format_version"]).item())) > VERSION:
        raise _Refused(
            f"it has format version {version}, and this des_chem reads up to {VERSION}. Upgrade des_chem."
        )


def _read(file: Any) -> Result:
    import h5py

    from des_chem.formats.hdf5_variables import axes_of, read_variables

    roles: dict[str, dict[str, np.ndarray]] = {"output": {}, "sweep": {}, "coordinate": {}}
    labels = {}
    for label, name, role, values in read_variables(file):
        roles[role][name] = values
        labels[role, name] = label
    outputs, swept, coordinates = roles.values()
    axes = axes_of(file[labels["coordinate", "events"]])
    names = {labels["sweep", name]: name for name in swept}
    # netCDF stores an empty text as an attribute with no value.
    attributes = {key: "" if isinstance(value, h5py.Empty) else value for key, value in file.attrs.items()}
    result = Result(
        model_name=attributes["model_name"],
        times=coordinates["time"],
        _data=outputs,
        runs=coordinates.get("run"),
        sweep={names[axis]: swept[names[axis]] for axis in axes if axis != "run"},
        selected={name: values.item() for name, values in swept.items() if not values.ndim},
        seed=int(Decimal(attributes["seed"])),
        parameters=json.loads(attributes["parameters"]),
        engine=attributes["engine"],
        engine_reason=attributes["engine_reason"],
        method=attributes["method"],
        version=attributes["des_chem_version"],
        **dict[str, Any]({name: coordinates[name] for name in PER_RUN}),
    )
    shape = (*result._shape, *(() if result.runs is None else result.runs.shape), len(result.times))
    for name, values in outputs.items():
        if values.shape != shape:
            raise ValueError(f"{name!r} has shape {values.shape}, not {shape}")
    return result
