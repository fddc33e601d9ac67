"""Which engine runs a network."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from des_chem.engines.job import Batch, Job, Log
from des_chem.engines.stepping import Algorithm, log_run, run_batch
from des_chem.ensembles.tau_leaping import LEAPING, TauLeaping
from des_chem.errors import ModelError
from des_chem.model.arguments import as_choice
from des_chem.network.network import Network
from des_chem.results.statistics import MEAN_FIELD

DEFAULT_METHOD = "modified_next_reaction"


class Choice(NamedTuple):
    engine: str
    method: str
    reason: str
    epsilon: float | None = None  # If it leaps.

    @property
    def is_compiled(self) -> bool:
        return self.engine == "compiled"

    def prepare(self, job: Job, runs: int, resumes: bool) -> int:
        """Do any compiling, and return the number of runs that batches should be a multiple of."""
        if not self.is_compiled:
            return 1
        if self.epsilon is not None:
            return _leap_runner().prepare(job, runs)
        return _runner().prepare(job, runs, resumes)

    def run_batch(self, job: Job, batch: Batch, stop: np.ndarray | int) -> None:
        """`stop` is a flag; or, for the compiled engine, the most steps that it may take with no Python."""
        if not self.is_compiled:
            assert isinstance(stop, np.ndarray)
            return run_batch(_algorithm(self.method, job.network), job, batch, stop)
        if self.epsilon is not None:
            return _leap_runner().run_batch(job, batch, stop, self.epsilon)
        return _runner().run_batch(job, batch, stop)

    def log_run(self, job: Job, batch: Batch, stop: np.ndarray) -> Log:
        if not self.is_compiled:
            return log_run(_algorithm(self.method, job.network), job, batch)
        return _runner().log_run(job, batch, stop)


@cache
def _runner() -> Any:
    """It brings numba, which is slow to import."""
    from des_chem.engines.compiled import runner

    return runner


@cache
def _leap_runner() -> Any:
    from des_chem.engines.compiled.leaping import leap_runner

    return leap_runner


def choose(network: Network, engine: str = "auto", method: str | TauLeaping = DEFAULT_METHOD) -> Choice:
    as_choice(engine, "engine", "auto", "simpy", "compiled")
    if method is TauLeaping:
        raise ModelError("method is the class TauLeaping. Call it, as in TauLeaping(epsilon=0.03).")
    if isinstance(method, TauLeaping) or method == LEAPING:
        return _leaping(network, engine, method if isinstance(method, TauLeaping) else TauLeaping())
    if method == MEAN_FIELD:
        raise ModelError("the mean field has no runs, so it is no method of them. Call mean_field instead.")
    if method != DEFAULT_METHOD:
        _algorithm(method, network)
        if engine != "auto":
            raise ModelError(
                f"method={method!r} has its own engine, so it cannot have engine={engine!r}. Drop one."
            )
        return Choice("python", method, f"method={method!r} is written in Python")
    obstacles = "; ".join(network.needs_python[:3])
    if obstacles and engine == "compiled":
        raise ModelError(
            f"the compiled engine cannot run this model: {obstacles}. Use engine='simpy' or 'auto'."
        )
    if engine != "auto":
        return Choice(engine, method, f"engine={engine!r} was asked for")
    if obstacles:
        return Choice("simpy", method, obstacles)
    return Choice("compiled", method, "the model needs no Python callback between events")


def _leaping(network: Network, engine: str, method: TauLeaping) -> Choice:
    if engine == "simpy":
        raise ModelError(f"method={LEAPING!r} is compiled, so it cannot have engine='simpy'. Drop one.")
    if network.needs_python:
        raise ModelError(
            f"method={LEAPING!r} cannot run this model: {'; '.join(network.needs_python[:3])}. Write that as "
            "an expression or a clock that samples, or leave out method=."
        )
    return Choice("compiled", LEAPING, f"method={LEAPING!r} is compiled", method.epsilon)


def _algorithm(method: str, network: Network) -> Algorithm:
    if method == DEFAULT_METHOD:
        from des_chem.engines.simpy.engine import NextReactionEngine

        return NextReactionEngine
    from des_chem.engines.methods import algorithm_for

    return algorithm_for(method, network)
