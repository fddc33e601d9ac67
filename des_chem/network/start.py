"""The values with which a run starts."""

import math
from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from des_chem.clocks import Clock
from des_chem.clocks.streams import Source
from des_chem.coercion import as_mapping
from des_chem.errors import ModelError, suggest
from des_chem.expressions.scalar import Evaluator, evaluator
from des_chem.expressions.tree import Expr, values_read
from des_chem.model.arguments import (
    as_count,
    as_finite,
    as_fractional_count,
    as_number,
    check_amount,
    nearest_amount,
)
from des_chem.network.first_formulas import first_formulas
from des_chem.network.moment import Moment
from des_chem.network.network import Network, Wait

W = TypeVar("W", bound=Wait)


class Settings(NamedTuple):
    """All that decides a run's first values, beside its network."""

    overrides: Mapping[int, Any]  # For many runs, each may be an array.
    time: float

    def take(self, rows: Any) -> "Settings":
        """Those of some runs, or of one."""
        taken = {index: v[rows] if isinstance(v, np.ndarray) else v for index, v in self.overrides.items()}
        return Settings(
            {i: v.item() if isinstance(v, np.generic) else v for i, v in taken.items()}, self.time
        )


class Start(NamedTuple):
    counts: tuple[Any, ...]  # Each is an int, but for a fractional amount.
    values: tuple[float, ...]  # The last is the time.
    settings: Settings
    moment: Moment | None = None  # The rest of the state, if the run goes on from a snapshot.
    clocks: tuple[Clock, ...] = ()  # One for each of the network's bindings.

    def bound(self, source: W) -> W:
        """`source`, with the numbers of its clock filled in. A wait that is an expression stays as it is."""
        if isinstance(source, Source) and source.binding is not None:
            return cast(W, source._replace(clock=self.clocks[source.binding], binding=None))
        return source


def start_of(
    network: Network,
    parameters: Mapping[str, Any] | None,
    initial: Mapping[str, Any] | None,
    time: float = 0.0,
) -> Start:
    """Apply the overrides, evaluate what depends on them, and check the outcome."""
    settings = Settings(as_overrides(network, parameters, initial), time)
    counts, values = first_values(network, settings)
    check_amounts(network, values)
    check_ages(network, counts, values)
    clocks = tuple(binding.at(values) for binding in network.bindings)
    return Start(tuple(counts), tuple(values), settings, clocks=clocks)


def first_values(network: Network, settings: Settings) -> tuple[list[Any], list[float]]:
    declared = network.derive(_Declared)
    counts, values = list(network.initial[: len(network.species)]), [*declared.values, 1.0, settings.time]
    for index, value in settings.overrides.items():
        values[index] = float(value)
        if index < len(counts):
            counts[index] = value
    for formula in declared.formulas:
        _compute_alike(network, *formula.evaluate(np.array(values), settings.overrides), counts, values)
    for index, _, evaluate in declared.in_order(settings.overrides):
        values[index] = evaluate(values)
        if index < len(counts):
            counts[index] = count = computed_count(network, index, values[index])
            values[index] = float(count)
    for index in declared.no_longer_fractional:
        counts[index] = as_count(counts[index], f"the initial count of {network.species[index]}")
    return counts, values


def _compute_alike(
    network: Network, indices: np.ndarray, column: np.ndarray, counts: list[Any], values: list[Any]
) -> None:
    is_plain = (column >= 0) & (column < 2.0**53) & (np.floor(column) == column)
    wholes = np.where(is_plain, column, -1).astype(int).tolist()
    for index, value, whole in zip(indices.tolist(), column.tolist(), wholes, strict=True):
        if index < len(counts):
            counts[index] = whole if whole >= 0 else computed_count(network, index, value)
        values[index] = float(counts[index]) if index < len(counts) else value


def computed_count(network: Network, species: int, value: float) -> float:
    fractional, what = species in network.fractional, f"the initial count of {network.species[species]}"
    amount = nearest_amount(value, fractional)
    return (as_fractional_count if fractional else as_count)(value if amount < 0 else amount, what)


def read_at_start(network: Network) -> set[int]:
    """The values that first values are computed from."""
    declared = network.derive(_Declared)
    alike = [formula.operands.ravel().tolist() for formula in declared.formulas]
    return set().union(*alike, *map(values_read, declared.computed.values()))


def followers(network: Network, indices: set[int], fixed: set[int]) -> list[tuple[int, Expr]]:
    """The initial values that are computed from those at `indices`, in order."""
    if not indices:
        return []
    declared, given = network.derive(_Declared), fixed | indices
    alike = [
        index for formula in declared.formulas for index in formula.reading(indices) if index not in given
    ]
    reached, found = {*indices, *alike}, [(index, cast(Expr, network.initial[index])) for index in alike]
    for index, expression, _ in declared.in_order(given):
        if not reached.isdisjoint(values_read(expression)):
            reached.add(index)
            found.append((index, expression))
    return found


def is_state(network: Network, index: int) -> bool:
    """Whether a value is set with `initial=`."""
    return index < len(network.species) or index in network.variables


def as_overrides(network: Network, parameters: Any, initial: Any) -> dict[int, Any]:
    changes = {}
    for option, kind, overrides, names in (
        ("parameters", "parameter", parameters, network.own_parameters),
        ("initial", "species", initial, [*network.own_species, *network.variables.values()]),
    ):
        for name, value in as_mapping(overrides, option).items():
            if not network.has(name) or is_state(network, network.index[name]) != (kind == "species"):
                hint = suggest(name, names)
                if network.has(name):
                    hint = f"Set it with {'initial' if kind == 'parameter' else 'parameters'}=."
                elif name in network.observables:
                    hint = "It is an observable: set what it is computed from."
                raise ModelError(f"the model has no {kind} {name!r}. {hint}")
            (changes[network.index[name]],) = as_values_of(network, name, [value])
    return changes


def as_values_of(network: Network, name: str, values: list[Any]) -> list[Any]:
    """Each of `values`, checked as a first value of the species, parameter or variable `name`."""
    index = network.index[name]
    kind, check = ("species", as_count) if index < len(network.species) else ("parameter", as_number)
    if index in network.variables:
        kind, check = "variable", as_finite
    what = f"{kind} {name!r}"
    return [(as_fractional_count if index in network.fractional else check)(value, what) for value in values]


class _Declared:
    """A network's own first values and its checks, made ready for any number of starts."""

    def __init__(self, network: Network) -> None:
        self._names, counts = network.names, network.initial[: len(network.species)]
        self.values = [math.nan if isinstance(value, Expr) else float(value) for value in network.initial]
        # A reaction has since been given these boundary species to change.
        self.no_longer_fractional = [
            index
            for index, count in enumerate(counts)
            if type(count) is float and index not in network.fractional
        ]
        self.amounts = [(evaluator(amount), what) for amount, what in network.amounts.items()]
        self.volumes = list(map(evaluator, network.volumes))
        self.computed = {
            index: value for index, value in enumerate(network.initial) if isinstance(value, Expr)
        }
        self.formulas = first_formulas(self.computed)  # These come before all the others.
        for formula in self.formulas:
            for index in formula.indices.tolist():
                del self.computed[index]
        self._latest: tuple[set[int] | None, list[tuple[int, Expr, Evaluator]]] = None, []

    def in_order(self, overridden: Collection[int]) -> list[tuple[int, Expr, Evaluator]]:
        """The values that are still computed, each after those that it reads."""
        given = {index for index in overridden if index in self.computed}
        if (latest := self._latest)[0] != given:
            computed = {index: value for index, value in self.computed.items() if index not in given}
            sorter = TopologicalSorter(
                {index: values_read(value) & computed.keys() for index, value in computed.items()}
            )
            try:
                order = list(sorter.static_order())
            except CycleError as error:
                circle = " -> ".join(self._names[index] for index in error.args[1])
                raise ModelError(
                    f"initial values are defined in a circle: {circle}. Give one of them a number."
                ) from None
            latest = self._latest = given, [(x, computed[x], evaluator(computed[x])) for x in order]
        return latest[1]


def check_amounts(network: Network, values: list[float]) -> None:
    declared = network.derive(_Declared)
    for amount, what in declared.amounts:
        check_amount(amount(values), what)
    for volume in declared.volumes:
        if not 0 < (size := volume(values)) < math.inf:
            raise ModelError(f"the volume is {size} at the start. It must be finite and above 0.")


def check_ages(network: Network, counts: list[int], values: list[float]) -> None:
    for population in network.populations:
        name, count = network.species[population.species], counts[population.species]
        if isinstance(population.ages, tuple) and len(population.ages) != count:
            raise ModelError(
                f"species {name!r} starts with {count} molecules but has {len(population.ages)} ages. "
                "Give one for each, or one for all."
            )
        for channel, wait in population.lifetimes:
            oldest = max(population.ages or [0]) if isinstance(population.ages, tuple) else population.ages
            if count and oldest and isinstance(wait, Expr) and oldest > (lifetime := evaluator(wait)(values)):
                raise ModelError(
                    f"a molecule of {name!r} has age {oldest}, past the lifetime {lifetime} of reaction "
                    f"{network.channels[channel].name!r}. Lower the age."
                )
