"""Whether a network is a Markov chain, and which of its values make up the state of that chain."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from des_chem.clocks.base import Clock, reads_state, stated
from des_chem.clocks.draws import DrawLaw
from des_chem.errors import ModelError
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr, reads_time, values_read
from des_chem.network.network import (
    Assignment,
    MassAction,
    Network,
    PythonLaw,
    Wait,
    alternatives,
)
from des_chem.network.start import Start

COUNTABLE = (None, DrawLaw.POISSON, DrawLaw.BINOMIAL, DrawLaw.GEOMETRIC, DrawLaw.NEGATIVE_BINOMIAL)


def expressions_of(part: Any) -> Iterator[Expr]:
    """All that any part of a network evaluates. A value that is read otherwise comes as a leaf."""
    if isinstance(part, Expr):
        yield part
    elif isinstance(part, MassAction):
        yield from (part.coefficient, Expr("value", value=part.first), Expr("value", value=part.second))
    elif isinstance(part, PythonLaw):
        yield from (Expr("value", value=index) for index in part.reads.values())
    elif isinstance(part, tuple | list):
        for each in part:
            yield from expressions_of(each)


def read_by(*parts: Any) -> set[int]:
    return set().union(*map(values_read, expressions_of(parts)))


def is_timed(*parts: Any) -> bool:
    return any(map(reads_time, expressions_of(parts)))


def written(network: Network) -> set[int]:
    """The values that can change in a run."""
    made = [each for transition in network.transitions for each in alternatives(transition)]
    return network.assigned.union(network.integrands, network.variables, *[each.writes for each in made])


def is_constant(wait: Wait | None, changing: set[int]) -> bool:
    return isinstance(wait, Expr) and not reads_time(wait) and changing.isdisjoint(values_read(wait))


def exponential_mean(clock: Clock | None) -> float | None:
    """Its mean, if it has no memory."""
    if clock is None:
        return 1.0
    return getattr(clock, "mean", 1.0) if stated(clock, "memoryless") and not reads_state(clock) else None


def check_markov(network: Network, start: Start) -> None:
    for problem in _obstacles(network, start):
        raise ModelError(
            f"the master equation cannot be solved for {network.name!r}: {problem}. Use simulate or "
            "summarize, which take any model."
        )


def _obstacles(network: Network, start: Start) -> Iterator[str]:
    changing, not_markov = written(network), "so the model is not Markov"

    def is_zero(wait: Wait) -> bool:
        return isinstance(wait, Expr) and is_constant(wait, changing) and evaluator(wait)(start.values) == 0

    for name in network.variables.values():
        yield f"the variable {name!r} is continuous, so its states cannot be listed"
    for channel in network.channels:
        if exponential_mean(start.bound(channel.gaps).clock) is None:
            yield f"reaction {channel.name!r} has a clock that is not dc.Exponential, {not_markov}"
    for delay in network.delays:
        if delay.in_flight or not is_zero(delay.wait):
            yield f"reaction {delay.transition.name!r} has a delay, {not_markov}"
    for population in network.populations:
        for hazard in population.hazards:
            yield f"reaction {network.channels[hazard.channel].name!r} reads an age, {not_markov}"
        for k, wait in population.lifetimes:
            if isinstance(wait, Expr) or exponential_mean(start.bound(wait).clock) is None:
                name = network.channels[k].name
                yield f"reaction {name!r} has a lifetime that is not dc.Exponential, {not_markov}"
    for immediate in network.immediates:
        if is_timed(immediate):
            name = network.channels[immediate.channel].name
            yield f"the weight or priority of reaction {name!r} reads the time"
    for transition in network.transitions:
        if is_timed(transition):
            yield f"the outcomes or assignments of reaction {transition.name!r} read the time"
        yield from _real_draws(transition.assignment, f"reaction {transition.name!r}")
    for trigger in network.triggers:
        what = f"trigger {trigger.name!r}"
        if trigger.delay is not None and not is_zero(trigger.delay):
            yield f"{what} has a delay, {not_markov}"
        if trigger.timed and changing & values_read(trigger.condition):
            yield f"the condition of {what} reads both the time and a value that changes"
        if not trigger.timed and is_timed(trigger):
            yield f"{what} reads the time at which the counts set it off"
        yield from _real_draws(trigger.assignment, what)
    for species in changing:
        if species < len(network.species) and start.counts[species] >= 2**52:
            yield f"the count of {network.species[species]!r} is past 2^52"


def _real_draws(assignment: Assignment | None, what: str) -> Iterator[str]:
    for draw in assignment.draws if assignment else ():
        if draw.law is not None and draw.law not in COUNTABLE:
            yield f"{what} draws from {draw.law.name.lower()}, so its states cannot be listed"


def state_values(network: Network, outputs: Iterable[Expr]) -> list[int]:
    """The values that change, without the counts that only rise and that nothing reads."""
    made = [each for transition in network.transitions for each in alternatives(transition)]
    needed = read_by(network.channels, network.delays, network.immediates, network.triggers, list(outputs))
    needed.update(network.assigned, [x for each in made for x, delta in each.change if delta < 0])
    needed.update(population.species for population in network.populations)
    return sorted((needed & written(network)).difference(network.integrands))


class StateTable(Mapping[int, Any]):
    """The values of many states: a column of `rows` for each that has one, and else its first value."""

    def __init__(self, columns: Mapping[Any, int], start: Start, rows: np.ndarray) -> None:
        self._columns, self._values, self._rows = columns, start.values, rows

    def __getitem__(self, index: int) -> Any:
        return self._rows[:, self._columns[index]] if index in self._columns else self._values[index]

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return len(self._values)

    def evaluate(self, expression: Expr, time: float = np.nan) -> np.ndarray:
        values = evaluate_arrays(expression, self, time)
        return values if values.ndim else np.full(len(self._rows), values)


def as_formula(factor: MassAction | Expr) -> Expr:
    if isinstance(factor, Expr):
        return factor
    first, second = (Expr("value", value=index) for index in (factor.first, factor.second))
    if factor.offset:
        second = Expr("add", (second, Expr("number", value=-factor.offset)))
    return Expr("mul", (factor.coefficient, first, second))
