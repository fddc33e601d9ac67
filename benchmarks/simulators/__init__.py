"""One adapter for each simulator. Each module has a class `Adapter`, and is imported only in a worker."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from benchmarks.networks import Network

POINTS = 101


class Simulator(NamedTuple):
    name: str
    module: str
    mode: str = ""
    has_delays: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({self.mode})" if self.mode else self.name


OURS = Simulator("des_chem", "des_chem", has_delays=True)
PEERS = (
    Simulator("rebop", "rebop", "sparse"),
    Simulator("rebop", "rebop", "dense"),
    Simulator("bngsim", "bngsim"),
    Simulator("libRoadRunner", "roadrunner"),
    Simulator("GillesPy2", "gillespy2"),
    Simulator("bioscrape", "bioscrape", has_delays=True),
)
PEER_NAMES = tuple(dict.fromkeys(peer.name for peer in PEERS))


class BaseAdapter(ABC):
    """The constructor does all the set-up that can be done ahead of a run."""

    @abstractmethod
    def __init__(self, network: Network, mode: str) -> None: ...

    @abstractmethod
    def run(self, until: float, runs: int, seed: int) -> Any:
        """Record every species at POINTS times, in the simulator's own form. This is what is timed."""

    @abstractmethod
    def counts(self, output: Any) -> np.ndarray:
        """What `run` returned, with shape (runs, times, species in the network's order)."""


def run_seeds(seed: int, runs: int) -> range:
    """Seeds for a simulator that takes one for each run. Different values of `seed` share none."""
    return range(seed * 100_000, seed * 100_000 + runs)
