"""Reading a result back from the netCDF file that it was saved in."""

import json
import os
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from des_chem.results.netcdf import FORMAT, VERSION
from des_chem.results.result import PER_RUN, Result

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FOREIGN = (
    "Result.save did not write it, nor did a Posterior, a Sensitivity or an ExactDistribution. "
    "Open other netCDF files with xarray.open_dataset."
)

Readers = Mapping[str, tuple[int, Callable[[Path], Any]]]  # By format: its latest version, and a reader.


class _Refused(ValueError):
    """The file is sound, but not one that we read."""


def read_saved(path: str | os.PathLike[str], others: Readers) -> Any:
    """A `Result`, or what one of the `others` makes of a file in its format."""
    try:
        return _read_file(Path(os.path.expanduser(path)), others)
    except ValueError as error:
        raise ValueError(f"cannot load {os.fspath(path)}: {error}") from None
    except OSError as error:
        raise type(error)(f"cannot read {os.fspath(path)}: {error.strerror}. Check the path.") from None


def _read_file(path: Path, others: Readers) -> Any:
    import h5py

    with path.open("rb") as raw:
        _check_start(raw.read(len(_SIGNATURE)), path)
        try:
            with h5py.File(raw, "r") as file:
                readers = {FORMAT: (VERSION, lambda _: _read(file)), **others}
                return _reader_for(file.attrs, readers)(path)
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


def _reader_for(attributes: Any, readers: Readers) -> Callable[[Path], Any]:
    if (kind := str(attributes.get("format"))) not in readers:
        raise _Refused(_FOREIGN)
    latest, reader = readers[kind]
    if (version := int(np.asarray(attributes["format_version"]).item())) > latest:
        raise _Refused(
            f"it has format version {version}, and this des_chem reads up to {latest}. Upgrade des_chem."
        )
    return reader


def _read(file: Any) -> Result:
    import h5py

    from des_chem.results.hdf5_variables import axes_of, read_variables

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
        start_time=float(np.asarray(attributes.get("start_time", 0)).item()),
        _data=outputs,
        per_run={
            name: coordinates[label] for name, label in json.loads(attributes.get("per_run", "{}")).items()
        },
        runs=coordinates.get("run"),
        sweep={names[axis]: swept[names[axis]] for axis in axes if axis != "run"},
        selected={name: values.item() for name, values in swept.items() if not values.ndim},
        seed=int(Decimal(attributes["seed"])),
        parameters=json.loads(attributes["parameters"]),
        engine=attributes["engine"],
        engine_reason=attributes["engine_reason"],
        method=attributes["method"],
        epsilon=float(np.asarray(attributes["epsilon"]).item()) if "epsilon" in attributes else None,
        version=attributes["des_chem_version"],
        **dict[str, Any]({name: coordinates[name] for name in PER_RUN}),
    )
    shape = (*result._shape, *(() if result.runs is None else result.runs.shape), len(result.times))
    for name, values in outputs.items():
        if values.shape != shape:
            raise ValueError(f"{name!r} has shape {values.shape}, not {shape}")
    return result
