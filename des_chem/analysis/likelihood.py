"""The likelihood of data under a model."""

import warnings
from collections.abc import Mapping
from typing import Any

from des_chem.analysis.observation import Observation
from des_chem.analysis.particle_filter import ParticleFilter
from des_chem.analysis.questions import as_seed, as_whole
from des_chem.model import Model


def log_likelihood(
    model: Model,
    data: Any,
    observe: Mapping[str, str],
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
    particles: int = 1000,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    max_events: int | None = None,
) -> float:
    """Estimate the log-likelihood of one series of measurements, with a particle filter.

    The run starts from the model's initial values at t = 0. The estimate of the likelihood itself has no
    bias. If no particle fits some row, the result is −inf, with a warning.

    Args:
        model: Any model.
        data: A DataFrame or the path of a CSV file, with a column `time`. An empty cell was not observed.
        observe: For each other column, an expression that it equals; or its distribution: `poisson(mean)`,
            `binomial(n, p)`, `negative_binomial(n, p)`, `normal(mean, sd)` or `lognormal(log_median, sigma)`.
        parameters: Values that replace the model's, and those of names that only `observe` reads.
        initial: Counts that replace the model's, for this call.
        particles: How many runs to carry along. The variance of the result falls in proportion.
        seed: A whole number; the same one gives the same result, on any number of cores.
        workers: How many cores to use; by default, all.
        executor: A `concurrent.futures` executor or a Dask client to run on instead.
        max_events: Raise a `SimulationError` if one run would pass this many events.
    """
    particles, seed = as_whole(particles, "particles", 1), as_seed(seed)
    observation = Observation(model, data, observe, parameters, initial)
    particle_filter = ParticleFilter(observation, workers=workers, executor=executor, max_events=max_events)
    estimate, row = particle_filter({}, particles, seed)
    if row is not None:
        warnings.warn(f"the log-likelihood is -inf: {misfit(observation, row, particles)}", stacklevel=2)
    return estimate


def misfit(observation: Observation, row: int, particles: int) -> str:
    values = [(column.name, column.values[row]) for column in observation.columns]
    shown = ", ".join(f"{name} = {value:.10g}" for name, value in values if value == value)
    time = observation.times[row]
    remedy = "Use more particles, try parameters that suit the data" if time else "Check the initial counts"
    return (
        f"none of {particles:,} particles fits the data at time {time:g} ({shown}; {observation.rows[row]}). "
        f"{remedy}, or allow for noise in observe, as in 'poisson(X + 0.1)' for 'X'."
    )
