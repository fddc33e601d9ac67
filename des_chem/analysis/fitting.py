"""The posterior of a model's parameters, given data."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Any

import numpy as np

from des_chem.analysis.chains import ChainLink, Proposal, Target
from des_chem.analysis.crew import Crew
from des_chem.analysis.observation import Observation
from des_chem.analysis.particle_filter import ParticleFilter
from des_chem.analysis.posterior import Posterior
from des_chem.analysis.priors import Priors
from des_chem.analysis.progress import stage
from des_chem.analysis.questions import as_seed, as_whole, derived_seed
from des_chem.analysis.tuning import Tuner, adapted
from des_chem.engines.job import as_limit
from des_chem.model import Model

_SECONDS_A_CALL = 0.5
_SEARCHING = "1/3 searching for values that fit, until they settle"


def fit(
    model: Model,
    data: Any,
    observe: Mapping[str, str],
    priors: Mapping[str, Any],
    *,
    draws: int = 1000,
    chains: int = 4,
    warmup: int | None = None,
    particles: int | None = None,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
    max_events: int | None = 1_000_000,
) -> Posterior:
    """Draw from the posterior, by particle Markov chain Monte Carlo that tunes itself.

    It warns if R-hat or the effective sample size is poor. After Ctrl-C or an error, the exception's
    `partial` attribute is a `Posterior` of the draws so far, or None if there are none yet.

    Args:
        model: Any model.
        data: As in `log_likelihood`.
        observe: As in `log_likelihood`.
        priors: A `scipy.stats` distribution for each name to fit: a parameter, a species for its initial
            count, or a name that only `observe` reads.
        draws: How many to keep from each chain.
        chains: How many chains.
        warmup: The steps of each chain that tune the proposal and are dropped; by default, 50 and 50 more
            for each name.
        particles: By default, as many as bring the variance of the log-likelihood near 0.7.
        seed: A whole number; if None, one is drawn and kept. The same one gives the same draws anywhere.
        parameters: Values that replace the model's, and are not fitted.
        initial: Counts that replace the model's, and are not fitted.
        workers: How many cores to use; by default, all.
        executor: A `concurrent.futures` executor or a Dask client to run on instead.
        progress: Show progress on stderr, once a stage has taken a second: a bar, or in a log a few lines.
        max_events: Values at which a run passes this many events are rejected, with a warning.
    """
    prior = Priors(priors)
    draws, chains, seed = as_whole(draws, "draws", 1), as_whole(chains, "chains", 1), as_seed(seed)
    warmup = 50 + 50 * len(prior.names) if warmup is None else as_whole(warmup, "warmup", 0)
    particles = None if particles is None else as_whole(particles, "particles", 1)
    observation = Observation(model, data, observe, parameters, initial, prior.names)
    prior.check(observation.subject)
    target = Target(ParticleFilter(observation, workers=1, max_events=as_limit(max_events)), prior)
    guess, kept = prior.scores_of(observation.subject), [list[ChainLink]() for _ in range(chains)]
    try:
        with closing(Crew(target, workers, executor)) as crew:
            with stage(_SEARCHING, None, progress) as tick:
                tuner = Tuner(crew, np.random.default_rng(derived_seed(seed, "tuning")), tick)
                proposal, particles, starts = tuner.find(guess, particles)
            crew.expect(chains * (warmup + draws))
            sampler = _Chains(crew, [starts[n % len(starts)] for n in range(chains)], particles, seed)
            with stage("2/3 warming up", chains * warmup, progress) as tick:
                for steps in filter(None, (warmup // 4, warmup // 4, warmup - 2 * (warmup // 4))):
                    stretch = [list[ChainLink]() for _ in range(chains)]
                    sampler.advance(proposal, steps, stretch, tick)
                    proposal = adapted(proposal, stretch)
            with stage("3/3 sampling", chains * draws, progress) as tick:
                sampler.advance(proposal, draws, kept, tick)
    except BaseException as error:
        vars(error)["partial"] = (
            Posterior(observation, prior, kept, particles or 0, seed) if all(kept) else None
        )
        raise
    posterior = Posterior(observation, prior, kept, particles, seed)
    if faults := [link.fault for chain in kept for link in chain if link.fault]:
        warnings.warn(
            f"the model could not run at {len(faults):,} of {chains * draws:,} proposals, which were "
            f"rejected as if the priors ruled them out. The first was {faults[0]}",
            stacklevel=2,
        )
    if doubt := posterior._doubt():
        warnings.warn(doubt, stacklevel=2)
    return posterior


class _Chains:
    def __init__(self, crew: Crew, starts: list[ChainLink], particles: int, seed: int) -> None:
        self._crew, self._last, self._particles = crew, starts, particles
        self._seeds = [derived_seed(seed, "chain", number) for number in range(len(starts))]
        self._done = 0

    def advance(
        self, proposal: Proposal, steps: int, kept: list[list[ChainLink]], tick: Callable[[int], object]
    ) -> None:
        """All chains go on by a little at a time, so that Ctrl-C loses little."""
        end = self._done + steps
        while self._done < end:
            size = min(max(int(_SECONDS_A_CALL / (self._crew.pace or 1)), 1), max(steps // 10, 1))
            part = range(self._done, min(self._done + size, end))
            calls = [
                (last, proposal, self._particles, seed, part)
                for last, seed in zip(self._last, self._seeds, strict=True)
            ]
            for number, links in enumerate(self._crew.map("extend", calls)):
                kept[number] += links
                self._last[number] = links[-1]
                tick(len(links))
            self._done = part.stop
