"""The clocks of a run at one moment, as text and as HTML."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

from des_chem.events.event import Event
from des_chem.teaching.tabular import html_table, text_table
from des_chem.wording import and_more, listing

_HEADER = ("reaction", "a_k", "T_k", "P_k", "scheduled", "what changed")
_NUMERIC = range(1, 5)
_MOST_ROWS, _MOST_REMARKS = 40, 12
_VERBS = {
    "firing": "fires",
    "initiation": "initiates",
    "completion": "completes",
    "skipped": "finds too few molecules to complete",
    "trigger": "(a trigger) acts",
}


class Row(NamedTuple):
    """One reaction. An immediate one, or one with a lifetime, has no clock, so a_k, T_k and P_k are nan.

    With a rate by age, a_k is the sum of the molecules' hazards, and the other numbers are nan.
    """

    propensity: float
    internal_time: float
    next_firing: float
    scheduled_time: float
    rescaled: bool
    note: str

    @property
    def _due(self) -> float:
        """For sorting."""
        return math.inf if math.isnan(self.scheduled_time) else self.scheduled_time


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
        immediates: The (priority, weight) of each immediate reaction that is enabled.
        ages: For each species with lifetimes or rates by age, the age of each molecule, oldest first.
        hazards: For each rate by age, the (age, hazard) of each molecule, oldest first.
        parameters: The value of each parameter that the model assigns to.
        decisions: What the event chose, drew and assigned, in words.
        variables: The value of each continuous variable.
    """

    step: int
    time: float
    event: Event | None
    counts: Mapping[str, int]
    rows: Mapping[str, Row]
    pending: Sequence[tuple[float, str]]
    lifetimes: Sequence[tuple[float, str]]
    actions: Sequence[tuple[float, str]]
    immediates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    ages: Mapping[str, Sequence[float]] = field(default_factory=dict)
    hazards: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)
    decisions: Sequence[str] = ()
    variables: Mapping[str, float] = field(default_factory=dict)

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
        if not self.event:
            return ""
        outcome = "" if self.event.outcome is None else f", with the outcome {self.event.outcome}"
        return f"{self.event.name} {_VERBS[self.event.kind]}{outcome}"

    def _remarks(self) -> list[str]:
        """The rest of the state, a line for each part."""
        parts = {
            kind: listing(getattr(self, kind).items(), show=lambda x: f"{x[0]} = {x[1]:.6g}")
            for kind in ("variables", "parameters")
        }
        parts["immediate reactions enabled"] = listed_immediates(self.immediates)
        for name, ages in self.ages.items():
            parts[f"ages of {name}"] = listing(ages, show="{:.4g}".format)
        for name, hazards in self.hazards.items():
            parts[f"hazards of {name}"] = listing(hazards, 6, lambda x: f"{x[1]:.4g} at age {x[0]:.4g}")
        lines = [f"{heading}: {text}" for heading, text in parts.items() if text]
        return lines[:_MOST_REMARKS] + [and_more(len(lines) - _MOST_REMARKS)] * (len(lines) > _MOST_REMARKS)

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
            return not (self.event and self.event.name == name), not row.note, row._due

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
                lines.append(f"{heading}: {listing(entries, show=timed)}")
        return [*self.decisions, *lines, *self._remarks()]


def timed(entry: tuple[float, str]) -> str:
    time, name = entry
    return f"{name} at {time:.6g}" if time < math.inf else f"{name} never"


def listed_immediates(immediates: Mapping[str, tuple[float, float]]) -> str:
    ranked = sorted(immediates.items(), key=lambda each: -each[1][0])
    return listing(ranked, 6, lambda x: f"{x[0]} (priority {x[1][0]:.6g}, weight {x[1][1]:.6g})")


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
