"""The statistics of an ensemble whose runs were not kept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from des_chem.errors import suggest
from des_chem.results.tally import Distribution, Tally


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary:
    """What `summarize` returns. Statistics have shape (*sweep, times).

    Its attributes mean what those of `Result` do.
    """

    model_name: str
    times: np.ndarray
    _tallies: Sequence[Tally]
    sweep: Mapping[str, np.ndarray]
    seed: int
    parameters: Mapping[str, float]
    engine: str
    engine_reason: str
    method: str

    @property
    def names(self) -> list[str]:
        """The recorded outputs."""
        return list(self._tallies[0].outputs)

    def mean(self, name: str) -> np.ndarray:
        """The mean over the runs."""
        return self._each(name, lambda distribution: distribution.mean)

    def _each(self, name: str, statistic: Callable[[Distribution], np.ndarray]) -> np.ndarray:
        if name not in self.names:
            raise KeyError(f"{name!r} was not recorded. {suggest(name, self.names)}")
        values = np.array([statistic(tally.outputs[name]) for tally in self._tallies])
        return values.reshape(*map(len, self.sweep.values()), *values.shape[1:])
