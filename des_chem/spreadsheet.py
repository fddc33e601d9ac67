"""Columns of numbers, from a CSV file as a spreadsheet or a person writes it."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from des_chem.errors import ModelError, suggest, warn_caller
from des_chem.text import table_text
from des_chem.wording import quoted

TIMES_ARE_NUMBERS = "Give each time as a number, counted from the start at 0: subtract the start from a date."

_DELIMITERS = (",", ";", "\t", "|", " ")
_DECLARED = re.compile(r"""\A\s*"?sep=(.)"?[,;\t]*$""", re.IGNORECASE | re.MULTILINE)
_INDEX = re.compile(r"|#|run|index|id|unnamed: 0|\.\.\.1", re.IGNORECASE)
_SUMMING_UP = re.compile(r"(grand )?total|sum|mean|average|median", re.IGNORECASE)
_COMMENT = re.compile(r"#+(\s+\S|[A-Za-z][a-z])")  # Unlike a spreadsheet's #N/A.
_MISSING = re.compile(r"|#?n/?a|<na>|nan|nd|n\.[ad]\.|null|none|missing|[-–—.?]", re.IGNORECASE)
_TIME_LIKE = re.compile(
    r"(t|h|hrs?|(time ?point|time|date|year|month|week|day|hour|minute|min|second|sec)s?|elapsed)([\W_].*)?",
    re.IGNORECASE,
)
_OTHER = {".": ",", ",": "."}
# A number, for each decimal mark.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])(?:[1-9][0-9]{{0,2}}(?P<group>[{other} '’])"
        rf"(?:[0-9]{{2,3}}(?P=group))*[0-9]{{3}}|[0-9]*)(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]{{1,3}})? ?%?"
    )
    for mark, other in _OTHER.items()
}


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def at(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def read_columns(path: Path, names: Collection[str], kind: str) -> dict[str, list[float]]:
    """The columns of a table whose headings are among `names`, each of which is a `kind`.

    A column that numbers the rows is left out, and so is one that holds only text, with a warning.
    """
    try:
        delimiter, header, rows = _table(table_text(path), names, kind)
        for above, below in pairwise(rows) if len(header.cells) == 1 else ():
            if below.line > above.line + 1:  # In one column, an empty row looks like a missing value.
                warn_caller(f"line {above.line + 1} of {path} has no value, so it is left out.")
                break
        places = _places(header, rows, names, kind, "run")
        reader = _NumberReader([row.at(place) for row in rows for place in places.values()], delimiter)
        return {
            name: [reader.read(row.at(place), f"line {row.line}, column {name!r},") for row in rows]
            for name, place in places.items()
        }
    except (ModelError, csv.Error) as error:
        raise ModelError(f"cannot read {path}: {error}") from None


def read_series(path: Path, names: Collection[str], kind: str) -> tuple[list[int], dict[str, list[float]]]:
    """Likewise for measurements: the line of each row, and the columns, of which one is `time`.

    A cell that is empty, or says NA or the like, is nan.
    """
    try:
        delimiter, header, rows = _table(table_text(path), ["time", *names], kind)
        if "time" not in map(_folded, header.cells):
            raise ModelError(
                f"it has no column 'time'; line {header.line} has {quoted(header.cells)}. "
                + how_to_name_times(header.cells, names)
            )
        places = _places(header, rows, ["time", *names], kind, "measurement")
        reader = _NumberReader([row.at(place) for row in rows for place in places.values()], delimiter)
        for row in rows:
            if delimiter == " " and len(list(filter(None, row.cells))) < len(header.cells):
                raise ModelError(
                    f"line {row.line} lacks a value, and spaces do not show which. Write NA there."
                )
            if not (_is_number(cell := row.at(places["time"])) or _MISSING.fullmatch(cell)):
                raise ModelError(f"line {row.line} has the time {cell!r:.60}. {TIMES_ARE_NUMBERS}")
        return [row.line for row in rows], {
            name: [
                math.nan
                if _MISSING.fullmatch(row.at(place))
                else reader.read(row.at(place), f"line {row.line}, column {name!r},")
                for row in rows
            ]
            for name, place in places.items()
        }
    except (ModelError, csv.Error) as error:
        raise ModelError(f"cannot read {path}: {error}") from None


def how_to_name_times(headings: Collection[str], measured: Collection[str]) -> str:
    """The remedy for a table with no column `time`."""
    taken = set(map(_folded, measured))
    alike = [each for each in headings if _TIME_LIKE.fullmatch(each) and _folded(each) not in taken]
    if not alike:
        return "Call the times 'time'."
    return f"If {' or '.join(map(repr, alike))} holds the times, rename it 'time'."


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell.strip()) is not None


def is_index(heading: str) -> bool:
    """Whether a column with this heading only numbers the rows."""
    return _INDEX.fullmatch(heading) is not None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _table(text: str, names: Collection[str], kind: str) -> tuple[str, _Row, list[_Row]]:
    """The delimiter, the headings and the rows: those with which most headings are known."""
    known, declared = set(map(_folded, names)), _DECLARED.match(text)
    text = _DECLARED.sub(lambda match: "\n" * match[0].count("\n"), text)
    candidates = []
    for delimiter in [declared[1]] if declared else _DELIMITERS:
        rows = _rows(text, delimiter)
        for place, row in enumerate(rows[:100]):
            found = sum(_folded(cell) in known for cell in row.cells)
            # Words in a title can be names too.
            if found and (delimiter != " " or found == len(row.cells)):
                # With one column, a comma can only be within a number.
                is_apt = len(row.cells) > 1 or delimiter == "\t"
                below = rows[place + 1 :]
                heads_numbers = any(_is_number(cell) for each in below[:1] for cell in each.cells)
                candidates.append(((found, heads_numbers, is_apt), delimiter, row, below))
    if not candidates:
        first = next((row.cells for row in _rows(text, ",")), None)
        if first is None:
            raise ModelError("it is empty. Give a row of names, and rows of numbers below it.")
        raise ModelError(
            f"no heading names a {kind}; the first line has {', '.join(first)!r:.80}. Put a row of "
            f"names above the numbers. {suggest(first[0], names)}"
        )
    _, delimiter, header, rows = max(candidates, key=lambda candidate: candidate[0])
    if not rows:
        raise ModelError(f"there are no rows below the headings on line {header.line}. Add some.")
    return delimiter, header, rows


def _is_number(cell: str) -> bool:
    return any(number.fullmatch(cell) for number in _NUMBERS.values())


def _rows(text: str, delimiter: str) -> list[_Row]:
    """Those that are not empty or a comment."""
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), []
    for cells in reader:
        cells = [_trimmed(cell) for cell in cells]
        if any(cells) and not _COMMENT.match(cells[0]):
            rows.append(_Row(reader.line_num, cells))
    return rows


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[\u200b-\u200f\ufeff]", "", re.sub(r"\s", " ", cell)).replace("−", "-")
        cell = unicodedata.normalize("NFC", cell)
    return cell.strip().removeprefix('="').strip("'\"‘’“”").strip()


def _places(header: _Row, rows: list[_Row], names: Collection[str], kind: str, each: str) -> dict[str, int]:
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(_folded(name), []).append(name)
    keeps_case = all(cell in names or _folded(cell) not in spellings for cell in header.cells)
    places: dict[str, int] = {}
    for place in range(max(len(row.cells) for row in (header, *rows))):
        heading = header.at(place)
        matches = [heading] if keeps_case and heading in names else spellings.get(_folded(heading), [])
        if len(matches) > 1:
            raise ModelError(
                f"the heading {heading!r} could mean {' or '.join(map(repr, matches))}. Write each "
                "heading in the model's own letter case."
            )
        if not matches:
            _check_unused(
                heading, place, rows, min(places.values(), default=place) == place, names, kind, each
            )
        elif places.setdefault(matches[0], place) != place:
            raise ModelError(f"two columns are headed {matches[0]!r}. Keep one.")
    return places


def _check_unused(
    heading: str, place: int, rows: list[_Row], leads: bool, names: Collection[str], kind: str, each: str
) -> None:
    """Refuse to leave out a column that may matter. One that `leads` has no values to its left.

    A row is one `each`.
    """
    filled = [row for row in rows if row.at(place)]
    cells = [row.at(place) for row in filled]
    for row in filled:
        if _SUMMING_UP.fullmatch(row.at(place)):
            raise ModelError(f"line {row.line} is labelled {row.at(place)!r}, so it is no {each}. Remove it.")
    if heading.lower() == each == "run" and all(map(str.isdecimal, cells)):
        if list(map(int, cells)) not in (list(range(len(rows))), list(range(1, len(rows) + 1))):
            raise ModelError(
                f"the column {heading!r} does not count the rows, which are runs 0, 1, 2, ... in their "
                "order. Sort the rows, or remove that column."
            )
    elif not any(map(_is_number, cells)):
        if heading and not _INDEX.fullmatch(heading):
            warn_caller(f"the column {heading!r} holds no numbers, so it is left out.")
    elif not (_INDEX.fullmatch(heading) and (leads or heading) and all(map(str.isdecimal, cells))):
        if heading:
            raise ModelError(f"the heading {heading!r} names no {kind}. {suggest(heading, names)}")
        raise ModelError(
            f"line {filled[0].line} has {cells[0]!r} in column {place + 1}, which has no heading. Give it "
            "one; or, if numbers have commas in them, separate the columns with semicolons."
        )


class _NumberReader:
    """Reads a number like 1,234 or 1.234 only where the rest of the file says which it is."""

    def __init__(self, cells: list[str], delimiter: str) -> None:
        self.marks: set[str] = set()  # The decimal marks that the file shows.
        self.is_grouped = False  # Whether it shows points or commas between thousands.
        for cell in cells:
            if len(matches := self._matches(cell)) == 1:
                ((mark, match),) = matches.items()
                self.marks.add(mark)
                self.is_grouped |= match["group"] in _OTHER
        if not self.marks and delimiter != ";":
            self.marks = {"."}
        self.delimiter = delimiter

    @staticmethod
    def _matches(cell: str) -> dict[str, re.Match[str]]:
        return {mark: match for mark, number in _NUMBERS.items() if (match := number.fullmatch(cell))}

    def read(self, cell: str, where: str) -> float:
        readings = {mark: _value(cell, mark) for mark in self._matches(cell)}
        if not readings:
            if cell.lower().lstrip("+-") in ("inf", "infinity"):
                return float(cell)
            raise ModelError(f"{where} {f'has {cell!r:.60}' if cell else 'is empty'}. Give a number.")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        if len(self.marks) == 1 and ((mark := next(iter(self.marks))) in cell or self.is_grouped):
            return readings[mark]
        small, large = sorted(readings.values(), key=abs)
        raise ModelError(
            f"{where} has {cell!r}, which could mean {small} or {large}. Write it with no separator of "
            "thousands; or, if that is a decimal mark, add a 0 after its last digit."
        )


def _value(cell: str, mark: str) -> float:
    """An int where it can be, so that a large count keeps its digits."""
    digits = re.sub(rf"[{_OTHER[mark]} '’%]", "", cell).replace(mark, ".")
    value = Decimal(digits).scaleb(-2) if cell.endswith("%") else Decimal(digits)
    return int(value) if value == value.to_integral_value() and abs(value) < 2**63 else float(value)
