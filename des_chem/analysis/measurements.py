"""Measured data, from a table or a CSV file, checked."""

import math
import os
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from des_chem.errors import ModelError, suggest, warn_caller
from des_chem.spreadsheet import TIMES_ARE_NUMBERS, how_to_name_times, is_index, is_missing, read_series
from des_chem.wording import quoted

_KIND = "column that observe lists"
_PACKED_DATE = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])\.0")


class Measurements(NamedTuple):
    times: np.ndarray
    columns: dict[str, np.ndarray]  # With nan for what was not observed.
    rows: list[str]  # What messages call each.


def as_measurements(data: Any, names: Collection[str]) -> Measurements:
    if isinstance(data, str | os.PathLike):
        lines, read = read_series(Path(os.path.expanduser(data)), names, _KIND)
        rows = [f"line {line} of {os.fspath(data)}" for line in lines]
    else:
        rows, read = _from_table(data, names)
    columns = {name: np.array(values, float) for name, values in read.items()}
    for name in names:
        if name not in columns:
            hint = f"Its columns are {quoted(list(columns))}."
            raise ModelError(f"observe lists {name!r}, but the data has no such column. {hint}")
    for name, values in columns.items():
        for place in np.flatnonzero(np.isinf(values)):
            raise ModelError(f"{rows[place]} has {values[place]} for {name!r}. Give a finite number.")
    times = columns.pop("time")
    is_filled = ~np.isnan(list(columns.values())).all(axis=0)
    if not is_filled.any():
        raise ModelError(f"the data has no value of {quoted(list(columns))}. Give at least one.")
    for name in (name for name, values in columns.items() if np.isnan(values).all()):
        warn_caller(f"the column {name!r} is empty, so it has no bearing on the result.")
    kept = np.flatnonzero(is_filled | ~np.isnan(times))
    times, rows = times[kept], [rows[place] for place in kept]
    _check_times(times.tolist(), rows)
    return Measurements(times, {name: columns[name][kept] for name in names}, rows)


def _check_times(times: list[float], rows: list[str]) -> None:
    if all(_PACKED_DATE.fullmatch(str(time)) for time in times):
        raise ModelError(f"{rows[0]} has the time {times[0]:.0f}, which is a date. {TIMES_ARE_NUMBERS}")
    for before, time, row in zip([-1.0, *times], times, rows, strict=False):
        if not time >= 0:
            raise ModelError(
                f"{row} has {'no time' if math.isnan(time) else f'the time {time:g}'}. {TIMES_ARE_NUMBERS}"
            )
        if time == before:
            raise ModelError(
                f"{row} repeats the time {time:g}. The data is of one run: give each time one row, and a "
                "second measurement a column of its own."
            )
        if time < before:
            raise ModelError(f"{row} has the time {time:g}, after {before:g}. Sort the rows by time.")


def _from_table(data: Any, names: Collection[str]) -> tuple[list[str], dict[str, list[float]]]:
    if not (isinstance(data, Mapping) or hasattr(data, "columns")):
        raise ModelError(f"data is {data!r:.80}. Give a DataFrame, or the path of a CSV file.")
    headings = list(data.columns if hasattr(data, "columns") else data)
    labels = getattr(data, "index", None)
    table: dict[str, Any] = (
        {"time": labels} if _is_time(getattr(labels, "name", "")) and not any(map(_is_time, headings)) else {}
    )
    for heading in headings:
        name = "time" if _is_time(heading) and heading not in names else str(heading).strip()
        if name in table or headings.count(heading) > 1:
            raise ModelError(f"the data has two columns called {name!r}. Keep one.")
        table[name] = data[heading]
    if "time" not in table:
        raise ModelError(
            f"the data has no column 'time'; it has {quoted(list(table))}. {how_to_name_times(table, names)}"
        )
    if len({np.shape(values) for values in table.values()}) > 1 or np.ndim(table["time"]) != 1:
        raise ModelError("the columns of the data are not flat and of one length. Give each a value a row.")
    rows = [f"row {label} of the data" for label in (range(len(table["time"])) if labels is None else labels)]
    for name in [name for name in table if name != "time" and name not in names]:
        if not is_index(name.lower()):
            if any(isinstance(cell, Real) and not math.isnan(cell) for cell in table[name]):
                raise ModelError(
                    f"the data has a column {name!r}, but observe has no entry for it. "
                    f"{suggest(name, names)} Say there how it was measured, or drop it."
                )
            warn_caller(f"the column {name!r} holds no numbers, so it is left out.")
        del table[name]
    return rows, {
        name: [_as_number(cell, name, row) for cell, row in zip(cells, rows, strict=True)]
        for name, cells in table.items()
    }


def _is_time(heading: object) -> bool:
    return str(heading).strip().lower() == "time"


def _as_number(cell: Any, name: str, row: str) -> float:
    if cell is np.ma.masked or is_missing(str(cell)):
        return math.nan
    if isinstance(cell, Real | Decimal | np.bool_ | str) and not isinstance(cell, np.timedelta64):
        try:
            return float(cell)
        except ValueError:
            pass
    remedy = TIMES_ARE_NUMBERS if name == "time" else "Give a number, or leave it empty."
    raise ModelError(f"{row} has {str(cell)!r:.60} for {name!r}. {remedy}")
