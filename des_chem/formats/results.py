"""Saving and loading results."""

import os
from collections.abc import Callable
from pathlib import Path

from des_chem.formats.atomic import atomic_write
from des_chem.formats.results_csv import write_csv
from des_chem.formats.results_netcdf import read_netcdf, write_netcdf
from des_chem.results.result import Result

_WRITERS = {".nc": write_netcdf, ".nc4": write_netcdf, ".netcdf": write_netcdf, ".csv": write_csv}


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a netCDF file that `Result.save` wrote.

    Raises:
        ValueError: The file is damaged, holds something else, or is from a later des_chem.
        OSError: The file cannot be read.
    """
    try:
        return read_netcdf(Path(os.path.expanduser(path)))
    except ValueError as error:
        raise ValueError(f"cannot load {os.fspath(path)}: {error}") from None
    except OSError as error:
        raise type(error)(f"cannot read {os.fspath(path)}: {error.strerror}. Check the path.") from None


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    write = writer_for(path)
    with atomic_write(path) as temporary:
        write(result, temporary)


def writer_for(path: str | os.PathLike[str]) -> Callable[[Result, Path], None]:
    suffix = Path(path).suffix
    if suffix.lower() not in _WRITERS:
        raise ValueError(
            f"cannot save {os.fspath(path)}: the extension {suffix!r} is no result format. Use .nc or .csv."
        )
    return _WRITERS[suffix.lower()]
