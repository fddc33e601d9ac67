"""One simulator, set up for one network, in a worker of its own."""

import time
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from benchmarks.networks import Network
from benchmarks.simulators import BaseAdapter, Simulator
from benchmarks.worker import Worker, WorkerError

INSTANT = 1e-9  # A horizon with no events, which shows the fixed cost of a call.
SAMPLED_TIMES = [5, 25, 50, 100]  # Places on the grid.


class Contender:
    """Once a call fails or times out, `absence` says why, and every call returns None."""

    def __init__(self, simulator: Simulator, network: Network, set_up_limit: float, run_limit: float) -> None:
        self.simulator = simulator
        self.absence = ""
        self._worker, self._run_limit = Worker(), run_limit
        self._call("the import", run_limit, _import, simulator.module)
        self.set_up_seconds = self._call("set-up", set_up_limit, _set_up, simulator, network)

    def time(self, until: float, runs: int, seeds: Sequence[int]) -> float | None:
        """The mean seconds of a call, with one call for each seed."""
        return self._call("a call", self._run_limit, _time, until, runs, seeds)

    def sample(self, until: float, runs: int, seed: int) -> np.ndarray | None:
        """A row for each run, with a column for each species at each sampled time."""
        return self._call("a call", self._run_limit, _sample, until, runs, seed)

    def events(self, until: float) -> float:
        """The events in one run. Only des_chem reports them."""
        return self._worker.call(_events, until, limit=self._run_limit)

    def close(self) -> None:
        self._worker.close()

    def _call(self, what: str, limit: float, function: Callable[..., Any], *arguments: Any) -> Any:
        if not self.absence:
            try:
                return self._worker.call(function, *arguments, limit=limit)
            except TimeoutError:
                self.absence = f"{what} was stopped after {limit:g} s"
            except WorkerError as error:
                self.absence = f"{what} failed with `{' '.join(str(error).split())[:160]}`"
        return None


# The rest runs in the worker.
_adapter: BaseAdapter


def _import(module: str) -> None:
    import_module(f"benchmarks.simulators.{module}")


def _set_up(simulator: Simulator, network: Network) -> float:
    global _adapter
    began = time.perf_counter()
    _adapter = import_module(f"benchmarks.simulators.{simulator.module}").Adapter(network, simulator.mode)
    _adapter.run(INSTANT, 1, 1)
    return time.perf_counter() - began


def _time(until: float, runs: int, seeds: Sequence[int]) -> float:
    began = time.perf_counter()
    for seed in seeds:
        _adapter.run(until, runs, seed)
    return (time.perf_counter() - began) / len(seeds)


def _sample(until: float, runs: int, seed: int) -> np.ndarray:
    return _adapter.counts(_adapter.run(until, runs, seed))[:, SAMPLED_TIMES].reshape(runs, -1)


def _events(until: float) -> float:
    return float(_adapter.run(until, 1, 1).events[0])
