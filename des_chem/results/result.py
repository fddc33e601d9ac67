"""The runs of a simulation, on a grid of times."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from des_chem.errors import suggest


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What `simulate` returns. `result[name]` is an array of shape (*sweep, runs, times).

    The axis of runs is absent when `runs` was not given. Counts are int64, and the rest is float64.

    Attributes:
        model_name: The name of the model.
        times: The output times.
        runs: The index of each run, or None when `runs` was not given.
        sweep: The values along each swept axis, by parameter or species, in the order of the axes.
        seed: The seed, given or drawn: a whole number of any size.
        parameters: The value of every parameter that is the same at the start of all runs.
        engine: "compiled" or "simpy", or "python" for the paper's other methods.
        engine_reason: Why that engine ran.
        method: The algorithm.
        events: The number of events in each run, with shape (*sweep, runs).
        stop_times: When a trigger stopped each run, or nan; same shape. A stopped run keeps its
            last counts at later times.
        draws: The random numbers that each run drew; same shape.
        discards: How many of those it threw away; same shape.
    """

    model_name: str
    times: np.ndarray
    _data: Mapping[str, np.ndarray]
    runs: np.ndarray | None
    sweep: Mapping[str, np.ndarray] = field(default_factory=dict)
    seed: int
    parameters: Mapping[str, float]
    engine: str
    engine_reason: str
    method: str
    events: np.ndarray
    stop_times: np.ndarray
    draws: np.ndarray
    discards: np.ndarray

    @property
    def names(self) -> list[str]:
        """The recorded outputs."""
        return list(self._data)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._data:
            raise KeyError(f"{name!r} was not recorded. {suggest(name, self._data)}")
        return self._data[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)
