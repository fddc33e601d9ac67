"""Opening whatever a `save` wrote: a result, or the answer to a question."""

import os
from functools import partial
from pathlib import Path
from typing import Any

from des_chem.analysis.answers import FORMAT_VERSION, format_of
from des_chem.results.loading import read_saved
from des_chem.results.result import Result


def load_result(path: str | os.PathLike[str]) -> Result | Any:
    """Read a netCDF file that `save` wrote, as the same kind of object.

    That is a `Result`, a `Posterior`, a `Sensitivity` or an `ExactDistribution`. No file holds a model, so a
    loaded posterior's `plot_paths` needs `model=`.

    Raises:
        ValueError: The file is damaged, holds something else, or is from a later des_chem.
        OSError: The file cannot be read.
    """
    kinds = "posterior", "sensitivity", "exact distribution"
    return read_saved(path, {format_of(kind): (FORMAT_VERSION, partial(_answer, kind)) for kind in kinds})


def _answer(kind: str, path: Path) -> Any:
    import h5py
    import xarray as xr

    from des_chem.analysis.derivatives import Sensitivity
    from des_chem.analysis.exact_distribution import ExactDistribution
    from des_chem.analysis.posterior import Posterior

    read = partial(xr.load_dataset, path, engine="h5netcdf")
    root = read()
    root.attrs["model_name"] = root.attrs["model_name"] or ""  # netCDF stores an empty text as no value.
    if kind == "posterior":
        with h5py.File(path) as file:
            groups = [name for name, entry in file.items() if isinstance(entry, h5py.Group)]
        return Posterior._restored(root, {group: read(group=group) for group in groups})
    return Sensitivity._restored(root) if kind == "sensitivity" else ExactDistribution._restored(root)
