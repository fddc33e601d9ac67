"""Data, tied to a model: each column has a distribution, whose arguments are observables."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from des_chem.analysis.measurements import as_measurements
from des_chem.analysis.noise import EXACT, Noise, noise_in
from des_chem.analysis.questions import Subject
from des_chem.coercion import as_mapping
from des_chem.errors import ModelError, about
from des_chem.expressions.tree import Expr, walk
from des_chem.model import Model
from des_chem.model.arguments import as_expression
from des_chem.model.resolve import Resolver, built_in
from des_chem.network.network import Network


class Column(NamedTuple):
    name: str
    text: str
    noise: Noise
    arguments: list[str]  # The names of observables.
    values: np.ndarray


class Observation:
    """`subject` has a copy of the model, with those observables.

    A name that only `observe` reads, such as the size of the noise, becomes a parameter if it is among
    `parameters` or `varied`.
    """

    def __init__(
        self, model: Model, data: Any, observe: Any, parameters: Any, initial: Any, varied: Iterable[str] = ()
    ) -> None:
        remedy = "Map each column of the data to its distribution, as in {'cases': 'poisson(rho * I)'}."
        entries = as_mapping(observe, "observe", remedy)
        if not entries or "time" in entries or not all(isinstance(name, str) for name in entries):
            raise ModelError(f"observe is {observe!r:.80}. {remedy} Leave out the time.")
        given = as_mapping(parameters, "parameters")
        if not isinstance(model, Model):
            Subject(model, None, None)
        model = model._opened(dict.fromkeys(varied, 1.0) | dict(given), as_mapping(initial, "initial")).copy()
        expressions = {name: as_expression(entry, f"observe[{name!r}]") for name, entry in entries.items()}
        read = {node.value for each in expressions.values() for node in walk(each) if node.op == "name"}
        new = [name for name in (*given, *varied) if name in read and not model._parts.kind_of(name)]
        model.add_parameters({name: 1.0 for name in new if not built_in(name)})
        noises = {name: noise_in(each, model, f"observe[{name!r}]") for name, each in expressions.items()}
        self.times, values, self.rows = as_measurements(data, entries)
        self.columns = [
            Column(name, str(expressions[name]), noise, _declared(model, name, arguments), values[name])
            for name, (noise, arguments) in noises.items()
        ]
        self.subject = Subject(model, given, initial)
        self.record = [name for column in self.columns for name in column.arguments]
        for column in self.columns:
            self._check_values(column)

    def log_weights(self, row: int, outputs: Mapping[str, np.ndarray], is_tolerant: bool) -> np.ndarray:
        """The log density of one row, for each particle.

        If `is_tolerant`, a particle that misses gets a weight that falls with the distance.
        """
        total: Any = 0.0
        for column in self.columns:
            if math.isnan(y := column.values[row]):
                continue
            arguments, noise = [outputs[name] for name in column.arguments], column.noise
            with np.errstate(all="ignore"):
                weights = noise.log_density(y, *arguments)
                if not (is_valid := noise.allows(*arguments) & (weights < math.inf)).all():
                    shown = ", ".join(f"{values[is_valid.argmin()]:.6g}" for values in arguments)
                    raise ModelError(
                        f"observe[{column.name!r}] is {column.text!r}, which in one run comes to "
                        f"{noise.name if noise is not EXACT else ''}({shown}) at t = {self.times[row]:g}. "
                        f"Write it so that it always {noise.demand}."
                    )
                if is_tolerant:
                    near = _nearness(column, y, noise.centre(*arguments))
                    weights = near if noise is EXACT else np.logaddexp(weights, near - 3)
            total = total + weights
        return total

    def _check_values(self, column: Column) -> None:
        network, values = self.subject.network, column.values
        output = network.observables[column.arguments[0]]
        is_exact_count = column.noise is EXACT and _is_whole(output, network)
        if column.noise.counts or is_exact_count:
            is_bad, demand = values % 1 > 0, "a whole number, or choose a noise such as normal"
            is_bad |= (values < 0) & (column.noise.counts or output.op == "value")
            demand += ". A count is not negative"
        else:
            is_bad, demand = (values <= 0) & (column.noise.name == "lognormal"), "a number above 0"
        for row in np.flatnonzero(is_bad):
            raise ModelError(
                f"{self.rows[row]} has {values[row]:.15g} for {column.name!r}, which {column.text!r} cannot "
                f"give. Give {demand}."
            )


def _declared(model: Model, column: str, arguments: Iterable[Expr]) -> list[str]:
    names = []
    for argument in arguments:
        name = f"observed_{len(model.observables)}"
        while model._parts.kind_of(name):
            name += "_"
        model.add_observable(name, argument)
        with about(f"observe[{column!r}]"):
            Resolver(model._parts, model.volume).expression(argument, str(argument), "integral")
        names.append(name)
    return names


def _is_whole(output: Expr, network: Network) -> bool:
    def is_whole(node: Expr) -> bool:
        if node.op == "value":
            return node.value < len(network.species) and node.value not in network.fractional
        return node.value % 1 == 0 if node.op == "number" else node.op in ("add", "mul", "neg")

    return all(map(is_whole, walk(output)))


def _nearness(column: Column, y: float, centres: np.ndarray) -> np.ndarray:
    seen = column.values[~np.isnan(column.values)]
    if np.all(seen % 1 == 0):
        width = math.sqrt(max(abs(y), 1)) / (2 if column.noise is EXACT else 1)
    else:
        width = 0.1 * (seen.std() or abs(seen).max())
    return np.fmax(-(((y - centres) / width) ** 2) / 2 - math.log(width), -1e30)
