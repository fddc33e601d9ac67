"""A summary as a CSV table or a netCDF file."""

import csv
from itertools import product
from pathlib import Path
from typing import TextIO

import numpy as np

from des_chem.atomic import atomic_write
from des_chem.results.summary import QUANTILES, Summary


def print_summary(summary: Summary, file: TextIO) -> None:
    """A row for each point of the sweep, output and time, and a column for each statistic."""
    headings = ["output", "time", "runs", "mean", "var", "std", *QUANTILES]
    swept: list[str] = []
    for name in summary.sweep:
        while name in (*headings, *swept):
            name += "_initial"
        swept.append(name)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow([*swept, *headings])
    for point in product(*(values.tolist() for values in summary.sweep.values())):
        part = summary.sel(dict(zip(summary.sweep, point, strict=True)))
        for name in summary.names:
            moments = part.mean(name), part.var(name), part.std(name)
            rows = np.vstack([*moments, part.quantile(name, list(QUANTILES.values()))]).T.tolist()
            for time, row in zip(summary.times.tolist(), rows, strict=True):
                writer.writerow([*point, name, time, summary.runs, *row])


def save_summary(summary: Summary, path: str) -> None:
    with atomic_write(path) as temporary:
        if Path(path).suffix.lower() == ".csv":
            with temporary.open("w", encoding="utf-8", newline="") as file:
                print_summary(summary, file)
        else:
            summary.to_xarray().to_netcdf(temporary, engine="h5netcdf")
