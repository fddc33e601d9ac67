"""A result as a CSV table."""

import csv
from pathlib import Path
from typing import TextIO

from des_chem.results.labels import Labelled

_CELLS_AT_ONCE = 1 << 17
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(labelled: Labelled, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        print_csv(labelled, file)


def print_csv(labelled: Labelled, file: TextIO) -> None:
    """Write the table of `Result.to_dataframe`, a block at a time and with every digit."""
    columns = labelled.columns()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    step = max(_CELLS_AT_ONCE // len(columns), 1)
    for start in range(0, columns["time"].size, step):
        block = [values.flat[start : start + step].tolist() for values in columns.values()]
        writer.writerows(zip(*block, strict=True))


def _as_text(name: str) -> str:
    """A model's names never look like a formula to a spreadsheet, but those in a result file might."""
    name = " ".join(name.split())
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name
