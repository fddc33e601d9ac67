"""The bootstrap particle filter, on snapshots. Its estimate of the likelihood has no bias."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from des_chem.analysis.markov import is_timed
from des_chem.analysis.noise import EXACT
from des_chem.analysis.observation import Observation
from des_chem.analysis.questions import derived_seed
from des_chem.ensembles.simulate import simulate
from des_chem.network.network import Network


class Filtered(NamedTuple):
    log_likelihood: float
    failed_row: int | None = None  # The row that no particle fitted.


class ParticleFilter:
    """`options` go to `simulate`."""

    def __init__(self, observation: Observation, **options: Any) -> None:
        self.observation, self._options = observation, options
        is_seen = np.array([~np.isnan(column.values) for column in observation.columns])
        self._rows = np.flatnonzero(is_seen.any(axis=0)).tolist()
        # If an exact observation leaves one state of a chain with no memory, the next step starts afresh
        # from it, which is faster than going on from a snapshot. These are the rows at which it may.
        is_exact = is_seen[[column.noise is EXACT for column in observation.columns]].any(axis=0)
        network = observation.subject.network
        self._may_pin = set(np.flatnonzero(is_exact).tolist()) if _is_memoryless(network) else set()
        self._species = list(network.species) if self._may_pin else []

    def __call__(
        self, values: Mapping[str, Any], particles: int, seed: int, is_tolerant: bool = False
    ) -> Filtered:
        """`values` are parameters and initial counts. For `is_tolerant`, see `Observation.log_weights`."""
        observation, subject = self.observation, self.observation.subject
        rng, total, zero = np.random.default_rng(seed), 0.0, 0.0
        begin: dict[str, Any] = subject.overrides_with(values)
        for row in self._rows:
            is_last = row == self._rows[-1]
            options = {"runs": particles, "seed": derived_seed(seed, row), **begin, **self._options}
            options |= {
                "times": [observation.times[row] - zero],
                "record": observation.record + self._species,
            }
            may_pin = row in self._may_pin and not is_tolerant
            result = simulate(subject.model, snapshot=not (is_last or may_pin), **options)
            outputs = {name: result[name][:, 0] for name in observation.record}
            weights = observation.log_weights(row, outputs, is_tolerant)
            if (best := weights.max()) == -math.inf:
                return Filtered(-math.inf, row)
            weights = np.exp(weights - best)
            total += best + math.log(weights.mean())
            if is_last:
                break
            chosen = _resampled(weights, rng)
            counts = {name: result[name][chosen, 0] for name in self._species}
            if counts and all(np.ptp(column) == 0 for column in counts.values()):
                initial = {name: int(column[0]) for name, column in counts.items()}
                begin, zero = {"parameters": result.parameters, "initial": initial}, observation.times[row]
                continue
            if result.snapshot is None:  # The same runs again, and no hope at this row next time.
                self._may_pin.discard(row)
                result = simulate(subject.model, snapshot=True, **options)
            assert result.snapshot is not None
            begin = {"start": result.snapshot[chosen]}
        return Filtered(float(total))


def _resampled(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling."""
    sums = weights.cumsum()
    marks = (np.arange(len(weights)) + (1 - rng.random())) / len(weights) * sums[-1]
    return np.searchsorted(sums, marks)


def _is_memoryless(network: Network) -> bool:
    """Whether its own counts are all of its state, and nothing reads the time."""
    features = network.delays, network.populations, network.triggers, network.immediates, network.integrands
    return not (
        any(features)
        or network.flows
        or network.assigned
        or network.fractional
        or network.sampled_sources
        or network.needs_python
        or len(network.own_species) < len(network.species)
        or len(network.species) > 100
        or is_timed(network.channels, list(network.observables.values()), network.volumes)
    )
