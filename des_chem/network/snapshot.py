"""The whole states of runs at one time, from which they can go on."""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from des_chem.clocks.distributions import keep_normals_whole
from des_chem.errors import ModelError
from des_chem.network.network import Network
from des_chem.network.start_table import StartTable
from des_chem.version import __version__


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Snapshot:
    """What `start=` takes: counts, parameters, clocks, completions in flight, ages and triggers.

    That of an ensemble is indexed by run like an array: `snapshot[3]` is one run, and
    `snapshot[[3] * 500]` is 500 copies of it. It pickles, for the same version of des_chem.

    Attributes:
        time: When it was taken.
        seed: The seed of its runs.
        runs: The index that each run had, or None if it holds just one and has no axis of runs.
    """

    time: float
    seed: int
    runs: np.ndarray | None
    _states: StartTable  # A row for each run of the first point of the sweep, then of the next.
    _sweep: Mapping[str, np.ndarray] = field(default_factory=dict)
    _overridden: tuple[tuple[str, ...], ...]  # The parameters and species, which can decide the network.
    _model: tuple[str, bytes]  # Its name and digest.
    _version: str = __version__

    def __len__(self) -> int:
        if self.runs is None:
            raise TypeError("this snapshot holds one run, and has no axis of runs. Use it as it is.")
        return len(self.runs)

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> "Snapshot":
        places = np.arange(len(self))[[] if isinstance(index, list) and not index else index]
        if places.ndim > 1:
            raise IndexError(
                f"the index {index!r:.80} has {places.ndim} axes, but runs have one. Flatten it."
            )
        assert self.runs is not None
        return replace(
            self, runs=self.runs[places] if places.ndim else None, _states=self._take((..., places))
        )

    def __iter__(self) -> Iterator["Snapshot"]:
        return (self[place] for place in range(len(self)))

    def __repr__(self) -> str:
        runs = "one run" if self.runs is None else f"{len(self.runs):,} runs"
        swept = "".join(f" × {len(values)} values of {name}" for name, values in self._sweep.items())
        return f"<Snapshot of {self._model[0]!r} at t = {self.time:.6g}: {runs}{swept}>"

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        keep_normals_whole()
        return _unpickled, (vars(self) | {"_states": None}, cloudpickle.dumps(self._states))

    def _at(self, place: tuple[int | slice, ...]) -> "Snapshot":
        """The part at an index into the swept axes."""
        kept = [name for name, index in zip(self._sweep, place, strict=True) if isinstance(index, slice)]
        sweep = {name: self._sweep[name] for name in kept}
        return replace(self, _states=self._take((*place, ...)), _sweep=sweep)

    def _take(self, index: tuple[Any, ...]) -> StartTable:
        if self._version != __version__:
            return self._states
        shape = [len(axis) for axis in (*self._sweep.values(), self.runs) if axis is not None]
        rows = np.arange(len(self._states)).reshape(shape)
        return self._states.take(rows[index].ravel())

    def _check(self, network: Network) -> None:
        if self._version != __version__:
            raise ModelError(
                f"the snapshot is from version {self._version} of des_chem, and this is {__version__}. "
                "A snapshot is no file format: run up to its time again."
            )
        if self._model[1] != identity_of(network)[1]:
            raise ModelError(
                f"the snapshot is from another model, {self._model[0]!r}, or {network.name!r} has changed "
                "since, if only by an observable with firings or an integral. Give the model that it was "
                "taken of; parameters= and initial= can change values."
            )


def _unpickled(fields: dict[str, Any], states: bytes) -> Snapshot:
    """The states of another version stay closed, so that a result which holds them still opens."""
    import cloudpickle

    fields["_states"] = cloudpickle.loads(states) if fields["_version"] == __version__ else None
    return Snapshot(**fields)


def identity_of(network: Network) -> tuple[str, bytes]:
    return network.name, network.derive(_digest)


def _digest(network: Network) -> bytes:
    """Of all that decides a path, the same in every process. Python code counts by its name."""
    channels = [channel._replace(visible={}) for channel in network.channels]
    events = channels, network.delays, network.populations, network.triggers, network.immediates
    text = repr(
        (network.names, network.initial, network.tolerance, network.integrands, events, network.flows)
    )
    digest = hashlib.blake2b(re.sub(" at 0x[0-9a-fA-F]+", "", text).encode(), digest_size=16)
    for clock in {id(source.clock): source.clock for source in network.sampled_sources}.values():
        for name, value in getattr(clock, "__dict__", {}).items():
            if isinstance(value, np.ndarray) and value.dtype != object and not name.startswith("_"):
                digest.update(value.tobytes())
    return digest.digest()
