"""Where the runs of a call begin: at some time with the model's values, or at a snapshot."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from des_chem.coercion import as_mapping, scalar
from des_chem.errors import ModelError
from des_chem.model import Model
from des_chem.network.branching import branched, warn_of_lost_memory
from des_chem.network.build import network_of
from des_chem.network.network import Network
from des_chem.network.snapshot import Snapshot, identity_of
from des_chem.network.start import Settings
from des_chem.network.start_table import StartTable, overridden, starts_at


def _as_start(start: Any) -> float | Snapshot:
    if isinstance(start, Snapshot) or (type(start) is float and 0 <= start < math.inf):
        return start
    if (
        isinstance(start := scalar(start), Real)
        and not isinstance(start, bool)
        and 0 <= float(start) < math.inf
    ):
        return float(start)
    raise ModelError(
        f"start is {start!r:.80}. Give a finite time that is not negative, or a snapshot: "
        "`result.snapshot` has one after simulate(..., snapshot=True)."
    )


class Origin:
    """A model's network, with the arguments that say how it starts. `varied` are the names in `per_run`."""

    def __init__(
        self,
        model: Model,
        start: Any,
        parameters: Any,
        initial: Any,
        sweep: Mapping[str, Any] | None = None,
        varied: Iterable[str] = (),
    ) -> None:
        start = _as_start(start)
        self.time = start.time if isinstance(start, Snapshot) else start
        self.snapshot = start if isinstance(start, Snapshot) else None
        self.parameters, self.initial = as_mapping(parameters, "parameters"), as_mapping(initial, "initial")
        sizes, amounts = self.snapshot._overridden if self.snapshot else ((), ())
        self._overridden = (
            (*sizes, *varied, *self.parameters, *(sweep or ())),
            (*amounts, *varied, *self.initial),
        )
        sizes_set = dict.fromkeys(self._overridden[0], 1.0) | dict(self.parameters)
        self.network = network_of(model, sizes_set, dict.fromkeys(self._overridden[1]), sweep)
        if self.snapshot:
            self.snapshot._check(self.network)

    def branches(self, seed: Any) -> bool:
        """Whether the runs get new futures."""
        if not self.snapshot or seed is None:
            return False
        if self.network.sampled_sources and len(self.snapshot._states):
            warn_of_lost_memory(self.network, self.snapshot._states.start(self.network, 0, with_moment=False))
        return True

    def snapshot_of(self, states: StartTable, time: float, seed: int, runs: Any, sweep: Any) -> Snapshot:
        return Snapshot(
            time=time,
            seed=seed,
            runs=runs,
            _states=states,
            _sweep=sweep,
            _overridden=tuple(tuple(dict.fromkeys(names)) for names in self._overridden),
            _model=identity_of(self.network),
        )


class Beginning(NamedTuple):
    """How some runs start, before that is worked out. It is small enough to send to a worker."""

    runs: range | np.ndarray  # The index of each.
    past: StartTable | float  # The state of each, or the time.
    overrides: Mapping[int, Any]  # Each is a number, or an array with one for each run.
    seed: int | None = None  # Of their new futures, if they get any.

    @property
    def indices(self) -> np.ndarray:
        return np.arange(self.runs.start, self.runs.stop) if isinstance(self.runs, range) else self.runs

    def first(self, count: int) -> "Beginning":
        rows = np.arange(count)
        past = self.past.take(rows) if isinstance(self.past, StartTable) else self.past
        return Beginning(self.runs[:count], past, Settings(self.overrides, 0).take(rows).overrides, self.seed)

    def starts(self, network: Network) -> StartTable:
        if not isinstance(past := self.past, StartTable):
            return starts_at(network, Settings(self.overrides, past))
        # In this order, a wait under way keeps the law that it began with, with a seed as without one.
        past = past if self.seed is None else branched(network, past, self.seed, self.indices)
        return overridden(network, past, self.overrides)
