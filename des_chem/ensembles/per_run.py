"""Runs that each have their own start: values from `per_run`, states from a snapshot, or both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from des_chem.clocks import Clock
from des_chem.clocks.distributions import describe, inverse_survival, is_distribution, is_from_scipy
from des_chem.clocks.philox import gap_pairs
from des_chem.clocks.streams import Purpose, Source, seed_key
from des_chem.coercion import as_mapping
from des_chem.errors import ModelError, suggest
from des_chem.model.arguments import as_count, as_numbers
from des_chem.network.network import Network
from des_chem.network.origin import begin
from des_chem.network.snapshot import Snapshot
from des_chem.network.start import Start


@dataclass(frozen=True)
class RunStarts:
    runs: range  # That the arrays hold.
    seed: int
    branches: bool
    past: np.ndarray | Start | float  # A state for each run, one for all, or the time.
    parameters: Mapping[str, Any]
    initial: Mapping[str, Any]
    columns: Mapping[str, Any]  # Arrays, or distributions that are yet to be drawn from.

    def __call__(self, network: Network, run: int) -> Start:
        """The start of a run of a `part`."""
        row, parameters, initial = run - self.runs.start, dict(self.parameters), dict(self.initial)
        for name, values in self.columns.items():
            (initial if network.index[name] < len(network.species) else parameters)[name] = values[row].item()
        past = self.past[row] if isinstance(self.past, np.ndarray) else self.past
        return begin(network, past, parameters, initial, (self.seed, run) if self.branches else None)

    def part(self, network: Network, runs: range) -> "RunStarts":
        """What these runs need, with their values drawn."""
        rows = slice(runs.start - self.runs.start, runs.stop - self.runs.start)
        columns = {
            name: values[rows]
            if isinstance(values, np.ndarray)
            else _drawn(network, name, values, self.seed, runs)
            for name, values in self.columns.items()
        }
        past = self.past[rows] if isinstance(self.past, np.ndarray) else self.past
        return replace(self, runs=runs, past=past, columns=columns)


def as_per_run(per_run: Any) -> dict[str, Any]:
    """Arrays of one length, and distributions."""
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
    own = [*network.own_species, *network.own_parameters] if columns else []
    for name in columns.keys() - set(own):
        raise ModelError(f"per_run names {name!r}, which is no species or parameter. {suggest(name, own)}")
    columns = dict(columns)
    for name, length in _lengths(columns).items():
        rows = rows_for(runs, range(length), may_select, f"per_run[{name!r}]")
        columns[name] = _checked(network, name, columns[name][rows], runs)
    return columns


def _drawn(network: Network, name: str, distribution: Any, seed: int, runs: range) -> np.ndarray:
    """By inversion, so that a run's value depends on the seed and its index alone."""
    source, indices = (
        Source(Purpose.PER_RUN, network.index[name], None, name),
        np.arange(runs.start, runs.stop),
    )
    counter, position = (np.full(len(runs), n, np.uint64) for n in (source.first_counter, source.position))
    gaps, _ = gap_pairs(counter, position, indices.astype(np.uint64), seed_key(seed))
    chances = np.minimum(np.exp(-gaps), 1 - 2.0**-53)
    return _checked(network, name, np.asarray(inverse_survival(distribution, chances), float), runs)


def _checked(network: Network, name: str, values: np.ndarray, runs: range) -> np.ndarray:
    index = network.index[name]
    if index >= len(network.species) or index in network.fractional:
        return values.astype(float)
    for row in np.flatnonzero(~((values >= 0) & (values % 1 == 0) & (values < 2**63))).tolist():
        as_count(values[row], f"the count of {name!r} that per_run gives run {runs[row]}")
    return values.round().astype(np.int64)
