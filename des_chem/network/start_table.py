"""The starts of many runs, as arrays with a row for each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from des_chem.clocks import Clock
from des_chem.expressions.arrays import evaluate_exactly
from des_chem.expressions.tree import values_read
from des_chem.expressions.variables import PACE
from des_chem.network.moment_table import IS_CHANGED, STOP_TIME, MomentTable
from des_chem.network.network import Network
from des_chem.network.start import (
    Settings,
    Start,
    check_ages,
    check_amounts,
    computed_count,
    first_values,
    followers,
    is_state,
    read_at_start,
)


@dataclass(eq=False)
class StartTable:
    """Runs that all start alike may share one row. Each override is a number, or an array of them."""

    counts: np.ndarray  # The whole part of a fractional amount.
    values: np.ndarray
    settings: Settings
    moments: MomentTable | None = None
    _bound: dict[Any, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, network: Network, starts: Sequence[Start]) -> "StartTable":
        counts = [[_whole(n) for n in s.counts] if network.fractional else s.counts for s in starts]
        moments = [start.moment for start in starts if start.moment]
        return cls(
            np.array(counts, np.int64),
            np.array([start.values for start in starts], float),
            _joined_settings([start.settings for start in starts], [1] * len(starts)),
            MomentTable.of(network, moments) if moments else None,
        )

    @classmethod
    def joined(cls, tables: Sequence["StartTable"]) -> "StartTable":
        if len(tables) == 1:
            return tables[0]
        return cls(
            np.concatenate([table.counts for table in tables]),
            np.concatenate([table.values for table in tables]),
            _joined_settings([table.settings for table in tables], list(map(len, tables))),
            tables[0].moments and MomentTable.joined([table.moments for table in tables if table.moments]),
        )

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[Any, ...]:
        return StartTable, (self.counts, self.values, self.settings, self.moments)

    def take(self, rows: np.ndarray) -> "StartTable":
        return StartTable(
            self.counts.take(rows, axis=0),
            self.values.take(rows, axis=0),
            self.settings.take(rows),
            self.moments and self.moments.take(rows),
        )

    def start(self, network: Network, row: int, with_moment: bool = True) -> Start:
        row = min(row, len(self) - 1)
        counts, values = self.counts[row].tolist(), self.values[row].tolist()
        for species in network.fractional:
            counts[species] = counts[species] if counts[species] * 1.0 == values[species] else values[species]
        moment = self.moments.moment(network, row) if self.moments and with_moment else None
        return Start(tuple(counts), tuple(values), self.settings.take(row), moment, self.clocks(network, row))

    def clocks(self, network: Network, row: int) -> tuple[Clock, ...]:
        """The network's bindings, with the parameters of this row. Rows that agree in those share a clock."""
        if not network.bindings:
            return ()
        firsts = self.first_values(network)
        values, clocks = firsts[min(row, len(firsts) - 1)].tolist(), []
        for number, binding in enumerate(network.bindings):
            read = [values[index] for index in binding.reads]
            if (latest := self._bound.get(number)) is None or latest[0] != read:
                latest = self._bound[number] = read, binding.at(values)
            clocks.append(latest[1])
        return tuple(clocks)

    def first_values(self, network: Network) -> np.ndarray:
        """The values that the runs would have begun with, which are those that their clocks read."""
        if not self.moments:
            return self.values
        if "values" not in self._bound:
            self._bound["values"] = _first_rows(network, self.settings)[1]
        return self._bound["values"]

    def clocks_differ(self, network: Network) -> bool:
        reads = [index for binding in network.bindings for index in binding.reads]
        return bool(reads) and bool(differing_columns(self.first_values(network)[:, reads]))


def starts_at(network: Network, settings: Settings) -> StartTable:
    """Apply the overrides, evaluate what depends on them, and check the outcome."""
    table = StartTable(*_first_rows(network, settings), settings)
    _check_rows(network, table.values)
    if network.derive(_has_ages):
        for counts, values in zip(table.counts.tolist(), table.values.tolist(), strict=True):
            check_ages(network, counts, values)
    return table


def overridden(network: Network, table: StartTable, changes: Mapping[int, Any]) -> StartTable:
    """The states of a snapshot with some values set anew, as if from outside the runs.

    Derived parameters and clocks become what they would have been, had a run begun with those parameters.
    """
    assert table.moments is not None
    if not changes:
        return table
    counts, values, species = table.counts.copy(), table.values.copy(), len(network.species)
    for index, value in changes.items():
        values[:, index] = value
        if index in network.variables:
            values[:, index + PACE] = 0.0
        elif index < species:
            counts[:, index] = _wholes(value)
            for total in network.totals.get(index, ()):
                counts[:, total] += counts[:, index] - table.counts[:, index]
                values[:, total] = counts[:, total]
    parameters = {index: value for index, value in changes.items() if not is_state(network, index)}
    settings = table.settings._replace(overrides={**table.settings.overrides, **parameters})
    before, after = table.first_values(network), _first_rows(network, settings)[1]
    for index in (species + np.flatnonzero((before != after).any(axis=0)[species : network.one])).tolist():
        if index not in network.variables:
            follows = values[:, index] == before[:, index]  # Otherwise it has been assigned since.
            values[:, index] = np.where(follows, after[:, index], values[:, index])
    stopped = np.flatnonzero(~np.isnan(table.moments.floats[:, STOP_TIME]))
    counts[stopped], values[stopped] = table.counts[stopped], table.values[stopped]
    _check_rows(network, values)
    integers = table.moments.integers.copy()
    for old, new in ((table.counts, counts), (table.values.view(np.int64), values.view(np.int64))):
        integers[np.flatnonzero(old != new) // max(old.shape[1], 1), IS_CHANGED] = True
    return StartTable(counts, values, settings, table.moments._replace(integers=integers))


def differing_columns(values: np.ndarray) -> set[int]:
    """Those that are not the same in every row."""
    rows, columns = values.shape
    differs = (values != values[0]).reshape(-1)
    # Numpy is slow across short rows, so many are folded into one first.
    folded = differs[: rows // 64 * 64 * columns].reshape(-1, 64 * columns or 1).any(axis=0)
    places = np.flatnonzero(np.concatenate([folded, differs[rows // 64 * 64 * columns :]]))
    return set((places % max(columns, 1)).tolist())


class _FirstRow:
    """`first_values` as arrays. The latest are kept, as calls often differ in nothing that those read."""

    def __init__(self, network: Network) -> None:
        self._read = read_at_start(network)
        self._latest: tuple[str, np.ndarray, np.ndarray] | None = None

    def at(self, network: Network, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
        species, overrides = len(network.species), settings.overrides
        felt = Settings({x: v for x, v in overrides.items() if x < species or x in self._read}, settings.time)
        if (latest := self._latest) is None or latest[0] != repr(felt):
            counts, values = first_values(network, felt)
            wholes = list(map(_whole, counts)) if network.fractional else counts
            latest = self._latest = repr(felt), np.array([wholes], np.int64), np.array([values])
        rows = latest[2].copy()
        for index in overrides.keys() - felt.overrides.keys():
            rows[0, index] = overrides[index]
        return latest[1].copy(), rows


def _first_rows(network: Network, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """`first_values` of the first run, changed wherever an array of overrides reaches."""
    columns = {index: value for index, value in settings.overrides.items() if isinstance(value, np.ndarray)}
    counts, rows = network.derive(_FirstRow).at(network, settings.take(0) if columns else settings)
    if not columns:
        return counts, rows
    length = len(next(iter(columns.values())))
    counts, rows = counts.repeat(length, axis=0), rows.repeat(length, axis=0)
    following = dict(followers(network, set(columns), set(settings.overrides)))
    for index in (*columns, *following):
        column = columns[index] if index in columns else evaluate_exactly(following[index], rows)
        if index < len(network.species) and index in following:
            column = np.array([computed_count(network, index, value) for value in column.tolist()])
        if index < len(network.species):
            counts[:, index] = _wholes(column)
        rows[:, index] = column
    return counts, rows


def _check_rows(network: Network, values: np.ndarray) -> None:
    """`check_amounts`, of the first row and of any that is in doubt."""
    doubtful = [0]
    if len(values) > 1:
        differing = differing_columns(values)
        for amounts, least in ((network.amounts, 0.0), (network.volumes, math.ulp(0.0))):
            for amount in (amount for amount in amounts if not differing.isdisjoint(values_read(amount))):
                column = evaluate_exactly(amount, values)
                doubtful += np.flatnonzero(~((column >= least) & (column < math.inf)))[:1].tolist()
    for row in sorted(doubtful):
        check_amounts(network, values[row].tolist())


def _has_ages(network: Network) -> bool:
    return any(population.ages is not None for population in network.populations)


def _whole(amount: float) -> int:
    return int(amount) if amount < 2**63 else 0


def _wholes(amounts: Any) -> np.ndarray:
    amounts = np.asarray(amounts)
    return amounts if amounts.dtype.kind == "i" else np.where(amounts < 2.0**63, amounts, 0).astype(np.int64)


def _joined_settings(each: Sequence[Settings], lengths: Sequence[int]) -> Settings:
    overrides = dict(each[0].overrides)
    for index, first in overrides.items():
        parts = [settings.overrides[index] for settings in each]
        if any(isinstance(part, np.ndarray) or part != first for part in parts):
            overrides[index] = np.concatenate(list(map(np.broadcast_to, parts, lengths)))
    return Settings(overrides, each[0].time)
