"""The outputs that a call asks for: which values the engines record, and how the outputs follow from them."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from des_chem.errors import ModelError, suggest
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import Expr, values_read
from des_chem.model.arguments import as_names
from des_chem.network.network import Network

_MOST_KEPT = 8


class Readout(NamedTuple):
    outputs: dict[str, Expr]
    whole: frozenset[str]  # The outputs that count molecules.
    # The values that they read: recorded as integers, recorded as floats, and the same throughout a run.
    species: tuple[int, ...]
    parameters: tuple[int, ...]
    steady: tuple[int, ...]

    def read(
        self, firsts: np.ndarray, counts: np.ndarray, parameters: np.ndarray, times: np.ndarray
    ) -> dict[str, np.ndarray]:
        """`firsts` are the values at the start: of each run, or one row for all."""
        values: dict[int, Any] = {index: firsts[..., index, None] for index in self.steady}
        for indices, recorded in ((self.species, counts), (self.parameters, parameters)):
            for row, index in enumerate(indices):
                values[index] = recorded[row]
        return {
            name: _counted(expression, values)
            if name in self.whole
            else np.broadcast_to(evaluate_arrays(expression, values, times), counts.shape[1:])
            for name, expression in self.outputs.items()
        }


def _counted(total: Expr, counts: Mapping[int, np.ndarray]) -> np.ndarray:
    """A count, or a sum of counts, in integers."""
    return (
        reduce(np.add, (_counted(term, counts) for term in total.args)) if total.args else counts[total.value]
    )


def readout_for(network: Network, names: tuple[str, ...] | None, real: frozenset[int]) -> Readout:
    """`real` are the species whose amounts start as fractions. The latest answers are kept."""
    latest = network.derive(_latest)
    if (readout := latest.get((names, real))) is None:
        readout = _new_readout(network, network.recorded if names is None else names, real)
        if len(latest) >= _MOST_KEPT:
            latest.clear()
        latest[names, real] = readout
    return readout


def as_record(record: Iterable[str] | None) -> tuple[str, ...] | None:
    return None if record is None else as_names(record, "record")


def _latest(network: Network) -> dict[Any, Readout]:
    return {}


def _new_readout(network: Network, names: Iterable[str], real: frozenset[int]) -> Readout:
    outputs = {}
    for name in names:
        if not network.has(name) and name not in network.observables:
            hint = suggest(name, [*network.settable, *network.observables])
            raise ModelError(f"record names {name!r}, which is no species, parameter or observable. {hint}")
        outputs[name] = network.observables.get(name) or Expr("value", value=network.index[name])
    read = set().union(*map(values_read, outputs.values()))
    unsteady = network.assigned.union(network.integrands, network.variables)
    species = {
        index for index in read - real - (network.fractional & unsteady) if index < len(network.species)
    }
    whole = [
        name for name in outputs if name in network.whole_observables or network.index.get(name) in species
    ]
    parts = species, (read - species) & unsteady, read - species - unsteady
    return Readout(outputs, frozenset(whole), *(tuple(sorted(part)) for part in parts))
