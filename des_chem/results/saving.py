"""The formats that a result is saved in."""

import os
from collections.abc import Callable
from pathlib import Path

from des_chem.results.csv_table import write_csv
from des_chem.results.labels import Labelled
from des_chem.results.netcdf import write_netcdf

_WRITERS = {".nc": write_netcdf, ".nc4": write_netcdf, ".netcdf": write_netcdf, ".csv": write_csv}


def writer_for(path: str | os.PathLike[str]) -> Callable[[Labelled, Path], None]:
    suffix = Path(path).suffix
    if suffix.lower() not in _WRITERS:
        raise ValueError(
            f"cannot save {os.fspath(path)}: the extension {suffix!r} is no result format. Use .nc or .csv."
        )
    return _WRITERS[suffix.lower()]
