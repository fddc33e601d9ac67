"""Particle marginal Metropolis–Hastings (Andrieu, Doucet and Holenstein, 2010), among the scores of `Priors`.

A chain keeps the estimate of the likelihood at its point until it moves, so its draws follow the exact
posterior for any number of particles.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from des_chem.analysis.likelihood import misfit
from des_chem.analysis.particle_filter import ParticleFilter
from des_chem.analysis.priors import Priors
from des_chem.analysis.questions import derived_seed
from des_chem.errors import DesChemError

_FREEDOM, _WIDENING = 5, 1.15  # Of the Student t from which independent proposals come.


class Evaluation(NamedTuple):
    log_likelihood: float
    misfit: str | None = None
    fault: str | None = None  # Why the model could not run.


class Proposal(NamedTuple):
    """What is known of the posterior's shape."""

    mean: np.ndarray
    covariance: np.ndarray
    independent_share: float = 0.5  # The rest are steps of a random walk.

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return self.mean + self._normal(rng) * _WIDENING * math.sqrt(_FREEDOM / rng.chisquare(_FREEDOM))

    def step(self, rng: np.random.Generator) -> np.ndarray:
        return self._normal(rng) * rng.choice([2.4, 2.4, 0.8]) / math.sqrt(len(self.mean))

    def log_density(self, point: np.ndarray) -> float:
        """Of `draw`, but for a constant."""
        offset = (point - self.mean) / _WIDENING
        distance = offset @ np.linalg.solve(self.covariance, offset)
        return -(_FREEDOM + len(point)) / 2 * math.log1p(distance / _FREEDOM)

    def _normal(self, rng: np.random.Generator) -> np.ndarray:
        return np.linalg.cholesky(self.covariance) @ rng.standard_normal(len(self.mean))


class ChainLink(NamedTuple):
    point: np.ndarray
    log_likelihood: float
    was_independent: bool = False
    has_moved: bool = False
    fault: str | None = None  # At the point that was proposed.


class Target(NamedTuple):
    """The posterior. Workers call its methods."""

    particle_filter: ParticleFilter
    priors: Priors

    def evaluate(self, point: np.ndarray, particles: int, seed: int, is_tolerant: bool = False) -> Evaluation:
        values = {name: float(value) for name, value in self.priors.values(point).items()}
        if abs(point).max() > 37 or not all(map(math.isfinite, values.values())):
            return Evaluation(-math.inf)
        try:
            estimate, row = self.particle_filter(values, particles, seed, is_tolerant)
        except DesChemError as error:
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
            return Evaluation(-math.inf, fault=f"at {shown}: {error}")
        return Evaluation(
            estimate, None if row is None else misfit(self.particle_filter.observation, row, particles)
        )

    def evaluate_all(
        self, points: Sequence[tuple[np.ndarray, int]], particles: int, is_tolerant: bool
    ) -> list[Evaluation]:
        return [self.evaluate(point, particles, seed, is_tolerant) for point, seed in points]

    def extend(
        self, last: ChainLink, proposal: Proposal, particles: int, seed: int, steps: range
    ) -> list[ChainLink]:
        """Each step has randomness of its own, so it does not matter how they are shared among calls."""
        links = []
        for step in steps:
            rng = np.random.default_rng(derived_seed(seed, step))
            is_independent = bool(rng.random() < proposal.independent_share)
            point = proposal.draw(rng) if is_independent else last.point + proposal.step(rng)
            found = self.evaluate(point, particles, int(rng.integers(2**63)))
            odds = log_prior(point) - log_prior(last.point) + found.log_likelihood
            if is_independent:
                odds += proposal.log_density(last.point) - proposal.log_density(point)
            moves = bool(odds > last.log_likelihood - rng.standard_exponential())
            kept = (point, found.log_likelihood) if moves else last[:2]
            links.append(last := ChainLink(*kept, is_independent, moves, found.fault))
        return links


def log_prior(point: np.ndarray) -> float:
    return -float(point @ point) / 2
