"""A call's arguments, checked and turned into jobs."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from des_chem.coercion import as_mapping, scalar
from des_chem.engines.job import Job, as_limit, as_seed
from des_chem.ensembles.choice import Choice, choose
from des_chem.errors import ModelError, suggest
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import Expr, values_read
from des_chem.free_memory import shortage
from des_chem.model import Model
from des_chem.model.arguments import as_names, as_numbers, check_increasing, length_of
from des_chem.network.build import network_of
from des_chem.network.network import Network
from des_chem.network.start import start_of

_DEFAULT_POINTS = 101


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]  # One for each point of the sweep.
    sweep: dict[str, np.ndarray]
    outputs: dict[str, Expr]
    choice: Choice

    def counts_molecules(self, name: str) -> bool:
        network = self.jobs[0].network
        if name in network.whole_observables:
            return True
        index = network.index.get(name, math.inf)
        return index < len(network.species) and (
            index not in network.fractional or index in self.jobs[0].species
        )

    def narrowed(self, name: str, values: np.ndarray) -> np.ndarray:
        """The amounts of a boundary species are integers, like any others, if all are whole."""
        network = self.jobs[0].network
        is_boundary = network.index.get(name) in network.fractional and values.dtype == float
        whole = is_boundary and np.all((values % 1 == 0) & (values < 2.0**63))
        return values.astype(np.int64) if whole else values

    def read(
        self, job: Job, counts: np.ndarray, parameters: np.ndarray, times: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The outputs, from what an engine has recorded."""
        values: dict[int, Any] = dict(enumerate(job.start.values))
        values.update(zip((*job.species, *job.parameters), (*counts, *parameters), strict=True))
        return {
            name: _counted(expression, values)
            if self.counts_molecules(name)
            else np.broadcast_to(evaluate_arrays(expression, values, times), counts.shape[1:])
            for name, expression in self.outputs.items()
        }

    def swept_values(self, point: int) -> dict[str, Any]:
        places = (
            np.unravel_index(point, [len(values) for values in self.sweep.values()]) if self.sweep else ()
        )
        return {
            name: values[place].item()
            for (name, values), place in zip(self.sweep.items(), places, strict=True)
        }

    def describe_point(self, point: int) -> dict[str, Any]:
        return {**self.describe([point]), "selected": self.swept_values(point)}

    def describe(self, points: Iterable[int]) -> dict[str, Any]:
        """What a Result or a Summary of these points of the sweep says about itself."""
        first, *others = [self.jobs[point] for point in points]
        network = first.network
        values = {name: first.start.values[network.index[name]] for name in network.parameters}
        return {
            "model_name": network.name,
            "times": first.times,
            "seed": first.seed,
            "parameters": {
                name: value
                for name, value in values.items()
                if all(job.start.values[network.index[name]] == value for job in others)
            },
            "engine": self.choice.engine,
            "engine_reason": self.choice.reason,
            "method": self.choice.method,
        }


def _counted(total: Expr, counts: Mapping[int, np.ndarray]) -> np.ndarray:
    """A count, or a sum of counts, in integers."""
    return (
        reduce(np.add, (_counted(term, counts) for term in total.args)) if total.args else counts[total.value]
    )


def make_plan(
    model: Model,
    times: np.ndarray,
    seed: int | None,
    parameters: Mapping[str, float] | None,
    initial: Mapping[str, int] | None,
    sweep: Mapping[str, Any] | None,
    record: Iterable[str] | None,
    engine: str,
    method: str,
    max_events: int | None,
    check_size: Callable[[int, int], None] = lambda points, outputs: None,
) -> Plan:
    """`check_size` may refuse the number of points and outputs, before any point is made."""
    network = network_of(model, parameters, initial, sweep)
    choice = choose(network, engine, method)
    outputs = _outputs(network, record)
    parameters, initial = as_mapping(parameters, "parameters"), as_mapping(initial, "initial")
    sweep = _as_sweep(sweep)
    points = math.prod(map(length_of, sweep.values()))
    remedy = "Sweep fewer values at a time; every combination of them is a point."
    check_fits(points * (40 + 5 * len(network.initial)), f"a sweep of {points:,} points", remedy)
    check_size(points, len(outputs))
    axes = _axes(network, sweep, {*parameters, *initial})
    starts = [start_of(network, parameters, initial)] if not axes else []
    for values in product(*axes.values()) if axes else ():
        point = dict(zip(axes, values, strict=True))
        counts = {name: point.pop(name) for name in axes if name in network.species}
        starts.append(start_of(network, {**parameters, **point}, {**initial, **counts}))
    read, assigned = set().union(*map(values_read, outputs.values())), network.assigned
    real = {x for x in network.fractional if x in assigned or any(type(s.counts[x]) is float for s in starts)}
    species = tuple(sorted(index for index in read - real if index < len(network.species)))
    changing = tuple(sorted(assigned.intersection(read).difference(species)))
    seed, limit = as_seed(seed), as_limit(max_events)
    jobs = [Job(network, start, seed, times, species, changing, limit) for start in starts]
    return Plan(jobs, {name: np.array(values) for name, values in axes.items()}, outputs, choice)


def as_times(times: Any) -> np.ndarray:
    if isinstance(times := scalar(times), Real):
        if not 0 < float(times) < math.inf:
            raise ModelError(f"the end time is {times}. Give a finite time above 0, or a sequence of times.")
        times = np.linspace(0, float(times), _DEFAULT_POINTS)
    points = as_numbers(times, "times", least=0)
    check_increasing(points, "times")
    return np.array(points)


def _outputs(network: Network, record: Iterable[str] | None) -> dict[str, Expr]:
    if record is None:
        record = network.recorded
    outputs = {}
    for name in as_names(record, "record"):
        if name not in network.index and name not in network.observables:
            hint = suggest(name, [*network.index, *network.observables])
            raise ModelError(f"record names {name!r}, which is no species, parameter or observable. {hint}")
        outputs[name] = network.observables.get(name) or Expr("value", value=network.index[name])
    return outputs


def _as_sweep(sweep: Any) -> Mapping[str, Any]:
    if hasattr(sweep, "columns"):
        raise ModelError(
            "sweep is a table, but it tries every combination of its values, not rows. Give a mapping, or "
            "pass each row as parameters=."
        )
    return as_mapping(sweep, "sweep", "Give a mapping, as in {'k': [1, 2, 5]}.")


def _axes(network: Network, sweep: Mapping[str, Any], fixed: set[str]) -> dict[str, list[Any]]:
    axes = {}
    for name, values in sweep.items():
        if name not in network.index:
            raise ModelError(
                f"sweep names {name!r}, which is no species or parameter. {suggest(name, network.index)}"
            )
        if name in fixed:
            raise ModelError(f"{name!r} is both swept and set. Give it in one place.")
        if not as_numbers(values, f"the sweep of {name}"):
            raise ModelError(f"the sweep of {name} is empty. Give at least one value.")
        # Floats among them must not round a large count.
        axes[name] = list(map(scalar, np.asarray(values, object)))
    return axes


def check_fits(numbers: float, what: str, remedy: str) -> None:
    if lack := shortage(8 * numbers):
        raise ModelError(f"{what} would take {lack}. {remedy}")
