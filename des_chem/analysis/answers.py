"""What the answers share: looking up a name or a time, and files."""

import json
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from des_chem.atomic import atomic_write
from des_chem.errors import suggest
from des_chem.results.saving import writer_for
from des_chem.results.statistics import locate
from des_chem.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMAT_VERSION = 1


def check_known(name: str, known: Collection[str], verb: str) -> None:
    if name not in known:
        raise KeyError(f"{name!r} was not {verb}. {suggest(name, known)}")


def place_of(time: float | None, times: np.ndarray) -> Any:
    """An index that takes one output time, or all."""
    return slice(None) if time is None else locate(time, times, "the output times")


def format_of(kind: str) -> str:
    return f"des_chem {kind}"


def described(kind: str, model_name: str, parameters: Mapping[str, float], **more: Any) -> dict[str, Any]:
    """The attributes of a dataset."""
    return {
        "format": format_of(kind),
        "format_version": FORMAT_VERSION,
        "des_chem_version": __version__,
        "model_name": str(model_name).replace("\0", "").encode(errors="backslashreplace").decode(),
        "parameters": json.dumps(dict(parameters)),
        **more,
    }


def save_answer(
    path: str | os.PathLike[str],
    table: Callable[[], "pd.DataFrame"],
    groups: Callable[[], Mapping[str | None, "xr.Dataset"]],
) -> None:
    """A table as CSV, or netCDF with these groups, the root (None) first."""
    writer_for(path)
    with atomic_write(path) as temporary:
        if Path(path).suffix.lower() == ".csv":
            table().to_csv(temporary, index=False, lineterminator="\n")
        else:
            for group, dataset in groups().items():
                dataset.to_netcdf(temporary, mode="a" if group else "w", group=group, engine="h5netcdf")
