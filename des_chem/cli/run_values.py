"""The values that `--sweep` and `--per-run` give."""

import os
from argparse import Namespace
from pathlib import Path

from des_chem.errors import ModelError
from des_chem.model import Model
from des_chem.spreadsheet import read_columns
from des_chem.wording import counted


def swept_values(options: Namespace) -> dict[str, list[float]]:
    sweep: dict[str, list[float]] = {}
    for name, values in options.sweep:
        if name in sweep:
            raise ModelError(f"--sweep names {name!r} twice. List its values once, as in {name}=1,2,5.")
        sweep[name] = values
    return sweep


def per_run_values(model: Model, options: Namespace) -> dict[str, list[float]]:
    if options.per_run is None:
        return {}
    sizes = model._reopening.sizes if model._reopening else ()
    names = dict.fromkeys([*model.parameters, *model.species, *model.variables, *sizes, *model.observables])
    columns = read_columns(Path(os.path.expanduser(options.per_run)), names, "parameter or species")
    for name in columns:
        if name in model.observables:
            raise ModelError(
                f"{options.per_run} has a column for the observable {name!r}. Set what it is computed from."
            )
        if name in dict(options.set):
            raise ModelError(f"{name!r} is both in {options.per_run} and in --set. Give it in one place.")
    return columns


def run_count(options: Namespace, columns: dict[str, list[float]]) -> int | None:
    """The number of runs: that of `--runs`, or of the rows."""
    rows = next(map(len, columns.values()), options.runs)
    if options.runs not in (None, rows):
        raise ModelError(
            f"--runs is {options.runs}, but {options.per_run} has {counted(rows, 'row')}, one for each run. "
            "Leave out --runs."
        )
    return rows


def values_of_the_run(model: Model, options: Namespace) -> list[tuple[str, float]]:
    """Those of `--set`, and the row of `--per-run` that `--run` picks."""
    columns = per_run_values(model, options)
    if options.run >= (rows := next(map(len, columns.values()), options.run + 1)):
        raise ModelError(
            f"--run is {options.run}, but {options.per_run} has {counted(rows, 'row')}. Give 0 to {rows - 1}."
        )
    return [*options.set, *((name, values[options.run]) for name, values in columns.items())]
