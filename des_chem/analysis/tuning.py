"""Finding the posterior before the chains start: its place, its shape, and the particles it takes."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from des_chem.analysis.chains import ChainLink, Evaluation, Proposal, log_prior
from des_chem.analysis.crew import Crew
from des_chem.errors import ModelError

_FEWEST_PARTICLES, _MOST_PARTICLES = 100, 100_000
_VARIANCE, _REPEATS = 0.7, 20  # Of the log-likelihood: what to aim for, and from how many to tell.
_MOST_GENERATIONS, _MOST_REFINEMENTS = 60, 6


class Tuner:
    """`tick` hears of every so many likelihoods."""

    def __init__(self, crew: Crew, rng: np.random.Generator, tick: Callable[[int], object]) -> None:
        self._crew, self._rng, self._tick = crew, rng, tick

    def find(self, guess: np.ndarray, particles: int | None) -> tuple[Proposal, int, list[ChainLink]]:
        """A proposal, the number of particles, and points to start from.

        Far from the data no particle fits, so the first search uses a filter that tolerates misses.
        """
        proposal = self._approach(guess)
        number = particles or self._enough_particles(proposal.mean, _FEWEST_PARTICLES, _MOST_PARTICLES // 10)
        proposal, starts = self._refine(proposal, number, may_add=particles is None)
        if particles is None:
            number = self._enough_particles(proposal.mean, number, _MOST_PARTICLES, warns=True)
        return proposal, number, starts

    def evaluate(
        self, points: Iterable[np.ndarray], particles: int, is_tolerant: bool = False
    ) -> list[Evaluation]:
        jobs = [(point, int(self._rng.integers(2**63))) for point in points]
        size = min(math.ceil(len(jobs) / self._crew.size / 2), max(int(0.5 / (self._crew.pace or 1)), 1))
        calls = [(jobs[first : first + size], particles, is_tolerant) for first in range(0, len(jobs), size)]
        found: list[Evaluation] = []
        for part in self._crew.map("evaluate_all", calls):
            found += part
            self._tick(len(part))
        return found

    def _approach(self, guess: np.ndarray) -> Proposal:
        """Differential evolution, until the better half of the points are about as good as the best."""
        rng, names = self._rng, len(guess)
        size, medians = 12 + 6 * names, [-math.inf] * 6
        points = np.vstack([guess, np.clip(1.4 * rng.standard_normal((3 * size, names)), -4, 4)])
        heights = _heights(points, _checked(self.evaluate(points, _FEWEST_PARTICLES, True)))
        for _ in range(_MOST_GENERATIONS):
            best = np.argsort(-heights, kind="stable")[:size]
            points, heights = points[best], heights[best]
            medians.append(heights[size // 2])
            gap = heights[0] - medians[-1]
            if gap < 1 + names / 2 or (gap < 20 and medians[-1] < medians[-6] + 0.5):
                break
            self._crew.expect(4000)
            leaders = points[rng.integers(size // 4, size=size)]
            pairs = np.array([rng.choice(size, 2, replace=False) for _ in range(size)])
            trials = leaders + rng.uniform(0.3, 1, (size, 1)) * (points[pairs[:, 0]] - points[pairs[:, 1]])
            found = _heights(trials, self.evaluate(trials, _FEWEST_PARTICLES, True))
            is_better = found > heights
            points[is_better], heights[is_better] = trials[is_better], found[is_better]
        better = points[np.argsort(-heights, kind="stable")[: min(size // 2, np.isfinite(heights).sum())]]
        offsets = better - better.mean(axis=0)
        covariance = offsets.T @ offsets / len(better)
        return Proposal(better.mean(axis=0), covariance + np.diag(0.2 * covariance.diagonal() + 1e-8))

    def _refine(self, proposal: Proposal, particles: int, may_add: bool) -> tuple[Proposal, list[ChainLink]]:
        """Adaptive importance sampling, with weights that are tempered while a few would take them all."""
        size = 24 + 8 * len(proposal.mean)
        for _ in range(_MOST_REFINEMENTS):
            points = np.array([proposal.draw(self._rng) for _ in range(size)])
            found = self.evaluate(points, particles)
            while may_add and particles < _MOST_PARTICLES and not any(map(_is_possible, found)):
                found = self.evaluate(points, particles := min(10 * particles, _MOST_PARTICLES))
            odds = _heights(points, _checked(found)) - [proposal.log_density(point) for point in points]
            weights, power = _tempered(odds, size / 3)
            offsets = points - (mean := weights @ points)
            learnt = min(0.8, 1 / (weights @ weights) / (len(mean) + 4))
            proposal = Proposal(
                mean, learnt * (offsets.T * weights) @ offsets + (1 - learnt) * proposal.covariance
            )
            if power > 0.6:
                break
        order = np.argsort(-np.log(weights + 1e-300) - self._rng.gumbel(size=len(points)))
        return proposal, [
            ChainLink(points[n], found[n].log_likelihood) for n in order if _is_possible(found[n])
        ]

    def _enough_particles(self, point: np.ndarray, particles: int, most: int, warns: bool = False) -> int:
        while True:
            found = self.evaluate([point] * _REPEATS, particles)
            if all(each.fault for each in found):  # The mean need not be a possible point.
                return particles
            estimates = [each.log_likelihood for each in found if _is_possible(each)]
            variance = float(np.var(estimates, ddof=1)) if len(estimates) > _REPEATS / 2 else 10.0
            variance += 5 * (1 - len(estimates) / _REPEATS)
            if variance < 1.4 * _VARIANCE:
                return max(particles, min(_rounded(particles * variance / _VARIANCE), most))
            if particles >= most:
                if warns and variance > 3:
                    warnings.warn(
                        f"even with {particles:,} particles the log-likelihood is too noisy, so the "
                        "chains will stick. Check that the model suits the data, allow for more noise in "
                        "observe, or set particles= higher.",
                        stacklevel=5,
                    )
                return particles
            particles = min(_rounded(particles * min(variance / _VARIANCE, 4)), most)


def adapted(proposal: Proposal, chains: Sequence[Sequence[ChainLink]]) -> Proposal:
    """From the latest stretch of all the chains."""
    links = [link for chain in chains for link in chain]
    points, moves = np.array([link.point for link in links]), sum(link.has_moved for link in links)
    learnt = moves / (moves + 10 * len(proposal.mean))
    mean = learnt * points.mean(axis=0) + (1 - learnt) * proposal.mean
    covariance = (
        learnt * (points - mean).T @ (points - mean) / len(links) + (1 - learnt) * proposal.covariance
    )
    walks, leaps = (
        np.mean([link.has_moved for link in links if link.was_independent == kind] or [False])
        for kind in (False, True)
    )
    return Proposal(mean, covariance * (0.4 if walks < 0.04 else 1), 0.75 if leaps > walks / 2 else 0.25)


def _heights(points: np.ndarray, found: list[Evaluation]) -> np.ndarray:
    """The log density of the posterior, but for a constant."""
    return np.array([each.log_likelihood + log_prior(x) for each, x in zip(found, points, strict=True)])


def _checked(found: list[Evaluation]) -> list[Evaluation]:
    if not any(map(_is_possible, found)):
        reason = next((each.misfit for each in found if each.misfit), None) or found[0].fault
        raise ModelError(f"fit found no values within the priors that can give the data: {reason}")
    return found


def _is_possible(found: Evaluation) -> bool:
    return found.log_likelihood > -math.inf


def _rounded(particles: float) -> int:
    return 50 * math.ceil(particles / 50)


def _tempered(log_weights: np.ndarray, wanted: float) -> tuple[np.ndarray, float]:
    """The weights to the highest power up to 1 that leaves this effective number, and that power."""
    is_possible = log_weights > -math.inf
    wanted, power = min(wanted, 0.7 * is_possible.sum()), 1.0
    while True:
        weights = np.exp(power * (log_weights - log_weights.max()))
        if weights.sum() ** 2 >= wanted * (weights @ weights) or power < 1e-40:
            return weights / weights.sum(), power
        power *= 0.85
