"""Runs that each have their own start: values from `per_run`, states from a snapshot, or both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from des_chem.clocks import Clock
from des_chem.clocks.distributions import describe, inverse_survival, is_distribution, is_from_scipy
from des_chem.clocks.philox import gap_pairs
from des_chem.clocks.streams import Purpose, Source, seed_key
from des_chem.coercion import as_mapping
from des_chem.errors import ModelError, suggest
from des_chem.model.arguments import as_count, as_fractional_count, as_numbers
from des_chem.network.network import Network
from des_chem.network.origin import Beginning
from des_chem.network.snapshot import Snapshot
from des_chem.network.start_table import StartTable


@dataclass
class RunStarts:
    """How each row of a call starts. Row p · len(runs) + n is the n-th run at point p of the sweep."""

    runs: range
    seed: int
    branches: bool
    past: StartTable | float  # The states of a snapshot, or the time.
    past_rows: np.ndarray | None  # The state of each row, in a shape that broadcasts to (points, runs).
    fixed: Mapping[int, Any]  # The overrides that all rows share,
    axes: Mapping[int, np.ndarray]  # those that are swept,
    columns: Mapping[
        str, Any
    ]  # and those of each run: arrays, or distributions that are yet to be drawn from.

    def beginning(self, network: Network, rows: range) -> Beginning:
        """That of these rows, with their values drawn."""
        count, overrides = len(self.runs), dict(self.fixed)
        points: Any = rows.start // count
        if rows[-1] // count == points and rows.step == 1:
            places: Any = slice(rows.start - points * count, rows.stop - points * count)
            runs: Any = self.runs[places]
        else:
            points, places = np.divmod(np.arange(rows.start, rows.stop, rows.step), count)
            runs = places + self.runs.start
        if self.axes:
            steps = np.unravel_index(points, [len(values) for values in self.axes.values()])
            for (index, values), step in zip(self.axes.items(), steps, strict=True):
                overrides[index] = values[step] if step.ndim else values.item(step)
        for name, values in self.given(network, places).items():
            overrides[network.index[name]] = values
        past = self.past
        if isinstance(past, StartTable) and self.past_rows is not None:
            table = np.broadcast_to(self.past_rows, (len(self.past_rows), count))
            past = past.take(table[points if len(table) > 1 else 0, places])
        return Beginning(runs, past, overrides, self.seed if self.branches else None)

    def given(self, network: Network, places: slice | np.ndarray = slice(None)) -> dict[str, np.ndarray]:
        """What `per_run` gives the runs at these places among `runs`."""
        if not self.columns:
            return {}
        runs = self.runs[places] if isinstance(places, slice) else places + self.runs.start
        return {
            name: values[places]
            if isinstance(values, np.ndarray)
            else _drawn(network, name, values, self.seed, runs)
            for name, values in self.columns.items()
        }


def as_per_run(per_run: Any) -> dict[str, Any]:
    """Arrays of one length, and distributions."""
    if per_run is None:
        return {}
    if hasattr(per_run, "columns") or getattr(getattr(per_run, "dtype", None), "names", None):
        names = list(per_run.columns if hasattr(per_run, "columns") else per_run.dtype.names)
        if twice := [name for name in names if names.count(name) > 1]:
            raise ModelError(f"per_run has two columns called {twice[0]!r}. Keep one.")
        per_run = {name: per_run[name] for name in names}
    remedy = "Give a table, or a mapping from names to arrays or distributions."
    columns = {name: _column(name, values) for name, values in as_mapping(per_run, "per_run", remedy).items()}
    if len(set(_lengths(columns).values())) > 1:
        lengths = ", ".join(f"{length:,} for {name!r}" for name, length in _lengths(columns).items())
        raise ModelError(f"per_run has arrays of unequal length: {lengths}. Give one value a run in each.")
    return columns


def _column(name: str, values: Any) -> Any:
    if is_distribution(values):
        if np.ndim(median := inverse_survival(values, np.array(0.5))) or not np.isfinite(median):
            raise ModelError(
                f"per_run draws {name!r} from {describe(values)}, whose median is {median}. Give a "
                "distribution of one number, with valid parameters."
            )
        return values
    if is_from_scipy(values) or isinstance(values, Clock):
        raise ModelError(
            f"per_run has {values!r:.80} for {name!r}. Give a scipy distribution of one number with its "
            "parameters, as in stats.gamma(4), or an array."
        )
    if not as_numbers(values, f"per_run[{name!r}]"):
        raise ModelError(f"per_run has no values for {name!r}. Give one for each run.")
    array = np.array(values)
    return array if array.dtype.kind == "i" or array.dtype == float else _numeric(array)


def _numeric(array: np.ndarray) -> np.ndarray:
    """Counts above 2^53 keep their digits."""
    floats = array.astype(float)
    is_whole = array.dtype.kind in "buO" and np.all((floats % 1 == 0) & (abs(floats) < 2.0**63))
    return array.astype(np.int64) if is_whole else floats


def _lengths(columns: Mapping[str, Any]) -> dict[str, int]:
    return {name: len(values) for name, values in columns.items() if isinstance(values, np.ndarray)}


def numbering(snapshot: Snapshot) -> range:
    """Its runs keep their indices if those are consecutive."""
    runs = snapshot.runs
    assert runs is not None
    if not len(runs):
        raise ModelError("start is a snapshot of no runs. Select at least one.")
    first = int(runs[0]) if np.all(np.diff(runs) == 1) else 0
    return range(first, first + len(runs))


def implied_runs(columns: Mapping[str, Any], snapshot: Snapshot | None) -> range | None:
    if snapshot and snapshot.runs is not None:
        return numbering(snapshot)
    return next(map(range, _lengths(columns).values()), None)


def rows_for(runs: range, held: range, may_select: bool, what: str) -> slice:
    """Where the `runs` are in an array: all of it, or else at their indices."""
    if len(runs) == len(held):
        return slice(None)
    if not (may_select and held.start <= runs.start and runs.stop <= held.stop):
        wanted = f"runs {runs.start} to {runs.stop - 1}" if may_select else f"{len(runs):,} runs"
        wanted = f"run {runs.start}" if may_select and len(runs) == 1 else wanted
        raise ModelError(
            f"{what} has {len(held):,} runs, {held.start} to {held.stop - 1}, but the call is for {wanted}. "
            "Give one for each run, or leave out runs=."
        )
    return slice(runs.start - held.start, runs.stop - held.start)


def fitted(network: Network, columns: Mapping[str, Any], runs: range, may_select: bool) -> dict[str, Any]:
    """The columns for just these runs, checked against the model."""
    if not columns:
        return {}
    own = network.settable
    for name in columns.keys() - set(own):
        raise ModelError(f"per_run names {name!r}, which is no species or parameter. {suggest(name, own)}")
    columns = dict(columns)
    for name, length in _lengths(columns).items():
        rows = rows_for(runs, range(length), may_select, f"per_run[{name!r}]")
        columns[name] = _checked(network, name, columns[name][rows], runs)
    return columns


def _drawn(network: Network, name: str, distribution: Any, seed: int, runs: range | np.ndarray) -> np.ndarray:
    """By inversion, so that a run's value depends on the seed and its index alone."""
    source = Source(Purpose.PER_RUN, network.index[name], None, name)
    runs = np.arange(runs.start, runs.stop) if isinstance(runs, range) else runs
    counter, position = (np.full(len(runs), n, np.uint64) for n in (source.first_counter, source.position))
    gaps, _ = gap_pairs(counter, position, runs.astype(np.uint64), seed_key(seed))
    chances = np.minimum(np.exp(-gaps), 1 - 2.0**-53)
    return _checked(network, name, np.asarray(inverse_survival(distribution, chances), float), runs)


def _checked(network: Network, name: str, values: np.ndarray, runs: range | np.ndarray) -> np.ndarray:
    index = network.index[name]
    if index >= len(network.species):
        return values.astype(float)
    is_fractional = index in network.fractional
    is_count = (values >= 0) & (values % 1 == 0) & (values < 2**63)
    for row in np.flatnonzero(~is_count).tolist():
        what = f"the count of {name!r} that per_run gives run {runs[row]}"
        (as_fractional_count if is_fractional else as_count)(values[row], what)
    return values.astype(float) if is_fractional else values.round().astype(np.int64)
