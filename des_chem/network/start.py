"""The values with which a run starts."""

import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple, TypeVar, cast

from des_chem.clocks import Clock
from des_chem.clocks.streams import Source
from des_chem.coercion import as_mapping
from des_chem.errors import ModelError, suggest
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr, values_read
from des_chem.model.arguments import as_count, as_fractional_count, as_number, check_amount, nearest_amount
from des_chem.network.moment import Moment
from des_chem.network.network import Network, Wait

W = TypeVar("W", bound=Wait)


class Settings(NamedTuple):
    """All that decides a run's first values, beside its network."""

    overrides: Mapping[int, Any]
    time: float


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
    return start_at(network, Settings(_overrides(network, parameters, initial), time))


def start_at(network: Network, settings: Settings) -> Start:
    counts, values = _first_values(network, settings)
    _check_amounts(network, values)
    _check_ages(network, counts, values)
    clocks = tuple(binding.at(values) for binding in network.bindings)
    return Start(tuple(counts), tuple(values), settings, clocks=clocks)


def _first_values(network: Network, settings: Settings) -> tuple[list[Any], list[float]]:
    given, time = list(network.initial), settings.time
    for index, value in settings.overrides.items():
        given[index] = value
    values = [math.nan if isinstance(value, Expr) else float(value) for value in given] + [1.0, time]
    counts: list[Any] = given[: len(network.species)]
    for index, expression in _in_order(network, given):
        value = evaluator(expression)(values)
        if index < len(counts):
            fractional, what = index in network.fractional, f"the initial count of {network.species[index]}"
            amount = nearest_amount(value, fractional)
            counts[index] = (as_fractional_count if fractional else as_count)(
                value if amount < 0 else amount, what
            )
            value = float(counts[index])
        values[index] = value
    for index in (index for index, count in enumerate(counts) if type(count) is float):
        if index not in network.fractional:  # A reaction has since been given a boundary species to change.
            counts[index] = as_count(counts[index], f"the initial count of {network.species[index]}")
    return counts, values


def overridden(
    network: Network, start: Start, parameters: Mapping[str, Any], initial: Mapping[str, Any]
) -> Start:
    """A snapshot's state with some values set anew, as if from outside the run.

    Derived parameters and clocks become what they would have been, had the run begun with those parameters.
    """
    assert start.moment is not None
    changes = _overrides(network, parameters, initial)
    if not changes or not math.isnan(start.moment.stop_time):
        return start
    counts, values = list(start.counts), list(start.values)
    for index, value in network.set_from_outside(start.counts, changes).items():
        values[index] = float(value)
        if index < len(counts):
            counts[index] = value
    parameters_set = {index: value for index, value in changes.items() if index >= len(counts)}
    settings = start.settings._replace(overrides={**start.settings.overrides, **parameters_set})
    (_, before), (_, after) = _first_values(network, start.settings), _first_values(network, settings)
    moved = {index for index in range(len(counts), network.one) if before[index] != after[index]}
    for index in moved:
        if values[index] == before[index]:  # Otherwise it has been assigned since.
            values[index] = after[index]
    _check_amounts(network, values)
    is_changed = start.moment.is_changed or (tuple(counts), tuple(values)) != start[:2]
    clocks = [
        binding.at(after) if moved & binding.reads else clock
        for binding, clock in zip(network.bindings, start.clocks, strict=True)
    ]
    moment = start.moment._replace(is_changed=is_changed)
    return Start(tuple(counts), tuple(values), settings, moment, tuple(clocks))


def followers(network: Network, indices: set[int], fixed: set[int]) -> list[tuple[int, Expr]]:
    """The initial values that are computed from those at `indices`, in order."""
    reached, found = set(indices), []
    for index, expression in _in_order(network, list(network.initial)) if indices else ():
        if index not in fixed and not reached.isdisjoint(values_read(expression)):
            reached.add(index)
            found.append((index, expression))
    return found


def _overrides(network: Network, parameters: Any, initial: Any) -> dict[int, Any]:
    changes = {}
    for option, kind, overrides, names, check in (
        ("parameters", "parameter", parameters, network.own_parameters, as_number),
        ("initial", "species", initial, network.own_species, as_count),
    ):
        for name, value in as_mapping(overrides, option).items():
            if not network.has(name) or (network.index[name] < len(network.species)) != (kind == "species"):
                hint = suggest(name, names)
                if network.has(name):
                    hint = f"Set it with {'initial' if kind == 'parameter' else 'parameters'}=."
                elif name in network.observables:
                    hint = "It is an observable: set what it is computed from."
                raise ModelError(f"the model has no {kind} {name!r}. {hint}")
            index = network.index[name]
            changes[index] = (as_fractional_count if index in network.fractional else check)(
                value, f"{kind} {name!r}"
            )
    return changes


def _in_order(network: Network, given: list[int | float | Expr]) -> list[tuple[int, Expr]]:
    computed = {index: value for index, value in enumerate(given) if isinstance(value, Expr)}
    sorter = TopologicalSorter({index: values_read(value) for index, value in computed.items()})
    try:
        return [(index, computed[index]) for index in sorter.static_order() if index in computed]
    except CycleError as error:
        circle = " -> ".join(network.names[index] for index in error.args[1])
        raise ModelError(
            f"initial values are defined in a circle: {circle}. Give one of them a number."
        ) from None


def _check_amounts(network: Network, values: list[float]) -> None:
    for expression, what in network.amounts.items():
        check_amount(evaluator(expression)(values), what)
    for volume in network.volumes:
        if not 0 < (size := evaluator(volume)(values)) < math.inf:
            raise ModelError(f"the volume is {size} at the start. It must be finite and above 0.")


def _check_ages(network: Network, counts: list[int], values: list[float]) -> None:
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
