"""The clocks of a run at one moment, as text and as HTML."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from des_chem.events.event import Event
from des_chem.teaching.tabular import html_table, text_table
from des_chem.wording import and_more, listing

_HEADER = ("reaction", "a_k", "T_k", "P_k", "scheduled", "what changed")
_NUMERIC = range(1, 5)
_MOST_ROWS = 40
_VERBS = {
    "firing": "fires",
    "initiation": "initiates",
    "completion": "completes",
    "skipped": "finds too few molecules to complete",
    "trigger": "(a trigger) acts",
}


class Row(NamedTuple):
    """One reaction. With a lifetime, the clocks are the molecules', so a_k, T_k and P_k are nan."""

    propensity: float
    internal_time: float
    next_firing: float
    scheduled_time: float
    rescaled: bool
    note: str


@dataclass(frozen=True, repr=False)
class ClockTable:
    """The clocks at one moment.

    Attributes:
        step: The number of events so far.
        time: The time.
        event: The event at this time, if there is one.
        counts: The count of each species.
        rows: A `Row` for each reaction, by name.
        pending: The (time, reaction) of each completion under way, earliest first.
        lifetimes: The (time, reaction) at which each molecule's lifetime ends.
        actions: The (time, trigger) of each trigger that is set off and has yet to act.
    """

    step: int
    time: float
    event: Event | None
    counts: Mapping[str, int]
    rows: Mapping[str, Row]
    pending: Sequence[tuple[float, str]]
    lifetimes: Sequence[tuple[float, str]]
    actions: Sequence[tuple[float, str]]

    def __repr__(self) -> str:
        lines = [*text_table(self._cells(), _NUMERIC), *self._footer()]
        return "\n  ".join([self._heading(), *lines])

    def _repr_html_(self) -> str:
        footer = "<br>".join(map(escape, self._footer()))
        return f"<p><b>{escape(self._heading())}</b></p>{html_table(self._cells(), _NUMERIC)}<p>{footer}</p>"

    def _heading(self) -> str:
        heading = f"Step {self.step}, t = {self.time:.6g}"
        return f"{heading}: {self._what_happened()}" if self.event else heading

    def _what_happened(self) -> str:
        return f"{self.event.name} {_VERBS[self.event.kind]}" if self.event else ""

    def _lists(self) -> dict[str, Sequence[tuple[float, str]]]:
        """All that waits for a set time, by heading."""
        return {
            "pending completions": self.pending,
            "lifetimes that end": self.lifetimes,
            "triggers set off": self.actions,
        }

    def _cells(self) -> list[Sequence[str]]:
        def urgency(name: str) -> tuple[bool, bool, float]:
            row = self.rows[name]
            return not (self.event and self.event.name == name), not row.note, row.scheduled_time

        shown = set(sorted(self.rows, key=urgency)[:_MOST_ROWS])
        cells: list[Sequence[str]] = [_HEADER]
        for name, row in self.rows.items():
            if name in shown:
                cells.append([name, *["-" if math.isnan(x) else f"{x:.6g}" for x in row[:4]], row.note])
        if len(shown) < len(self.rows):
            cells.append([and_more(len(self.rows) - len(shown)), "", "", "", "", ""])
        return cells

    def _footer(self) -> list[str]:
        lines = [f"counts: {listing([f'{name} = {count}' for name, count in self.counts.items()])}"]
        for heading, entries in self._lists().items():
            if entries:
                lines.append(f"{heading}: {listing([f'{name} at {time:.6g}' for time, name in entries])}")
        return lines


@dataclass(frozen=True, repr=False)
class ClockTables:
    """A sequence of `ClockTable`. `ending` says why it is shorter than was asked, if it is."""

    title: str
    tables: Sequence[ClockTable]
    ending: str = ""

    def __len__(self) -> int:
        return len(self.tables)

    def __getitem__(self, index: int) -> ClockTable:
        return self.tables[index]

    def __iter__(self) -> Iterator[ClockTable]:
        return iter(self.tables)

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [self.title, *map(repr, self.tables), self.ending]))

    def _repr_html_(self) -> str:
        tables = "".join(table._repr_html_() for table in self.tables)
        return f"<p>{escape(self.title)}</p>{tables}<p>{escape(self.ending)}</p>"
