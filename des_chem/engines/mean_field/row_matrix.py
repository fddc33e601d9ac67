"""A model's equations at large numbers, as one matrix of weights on a list of expressions.

The first rows of the matrix are the slopes of the values that flow. The rest are *probes*: whatever else
the solver must know of a state. What depends on the past enters through *inputs*, which are further values.
"""

from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from des_chem.engines.mean_field.limit_laws import LimitResolver, no_limit
from des_chem.engines.mean_field.thresholds import Thresholds
from des_chem.expressions.tree import ZERO, Expr, reads_time, values_read, walk
from des_chem.expressions.variables import PACE, held
from des_chem.model import Model
from des_chem.network.build import network_of
from des_chem.network.network import Transition, Wait, alternatives

_SIGNED = ("neg", "sin", "cos", "log", "log10", "log2", "lookup", "sinh", "tanh", "asin", "atan")


class Term(NamedTuple):
    owner: str
    flux: Expr


class Requirement(NamedTuple):
    """A probe that must not be negative. If it is a `species`, the blame is on what takes it there."""

    row: int
    owner: str
    problem: str
    is_signed: bool = True  # Otherwise only a negative parameter can make it so.
    species: int | None = None


class Exit(NamedTuple):
    """One way out of a pool. Its flux is pace · content + forcing, of which those two are inputs."""

    owner: str
    forcing: int
    pace: int


class AgedRate(NamedTuple):
    """A rate of `shape` times the probe `factor`. Its `exit` gives the sum of `shape` over the molecules."""

    exit: Exit
    shape: Expr
    factor: int
    consumes: bool


class Store(NamedTuple):
    """Molecules that have ages: those of a species, or those that wait in one stage of a delay."""

    content: int
    births: int  # These two are probes.
    removals: int
    waits: list[tuple[Wait | int, Exit]]  # An int is the probe of a wait that can change.
    rates: list[AgedRate]
    ages: Any = None
    in_flight: tuple[float, ...] = ()

    @property
    def exits(self) -> list[Exit]:
        return [way for _, way in self.waits] + [rate.exit for rate in self.rates]


class RowMatrix:
    """
    Attributes:
        network: The model's, in which any amount may be a fraction.
        position: The row of each value that flows.
        entries: The row, the term and the weight of each entry of the matrix.
        age: The input that stands for a molecule's age.
    """

    def __init__(self, model: Model) -> None:
        exact = network_of(model)
        self.network = network = replace(exact, fractional=frozenset(range(len(exact.species))))
        self._model, self._resolver = model, LimitResolver(model._parts, model.volume)
        self._held: dict[Expr, Expr] = {}
        self.new_value = count(network.one + 1).__next__
        self.terms: list[Term] = []
        self.entries: list[tuple[int, int, float]] = []
        self.requirements: list[Requirement] = []
        self.observables = {
            name: self._resolve(self._resolver.as_read(name, formula), f"observable {name!r}", "integral")
            for name, formula in (model._parts.amounts | model._parts.observables).items()
        }
        self._lay_out()

    def _lay_out(self) -> None:
        network = self.network
        changed = {*network.variables, *self._resolver.integrands}
        for transition in network.transitions:
            changed.update(self._changed_by(transition))
        contents = [self.new_value() for _ in network.delays]
        self.position = {index: row for row, index in enumerate([*sorted(changed), *contents])}
        for index in [population.species for population in network.populations]:
            self.position.setdefault(index, len(self.position))
        self.row_count = len(self.position)
        self.thresholds = Thresholds(self.position, len(network.species), self.new_value)
        self.age = self.new_value()
        ages = {each.species: each.ages for each in network.populations} | dict.fromkeys(contents)
        self.stores = {x: Store(x, self._new_row(), self._new_row(), [], [], ages[x]) for x in ages}
        self._contents = contents

    def _changed_by(self, transition: Transition) -> set[int]:
        changed = {index for way in alternatives(transition) for index, _ in way.change}
        return changed.union(self._targets(transition))

    def _targets(self, transition: Transition) -> list[int]:
        targets = transition.assignment.targets if transition.assignment else ()
        return [index for index, _ in targets if index - PACE not in self.network.variables]

    def _resolve(self, expression: Expr, what: str, may_use: str = "") -> Expr:
        resolved = self._resolver.expression(expression, what, may_use)
        return held(resolved, self._held) if self.network.variables else resolved

    def _new_row(self) -> int:
        self.row_count += 1
        return self.row_count - 1

    def _add_term(self, owner: str, flux: Expr, weights: Any) -> None:
        term = len(self.terms)
        self.terms.append(Term(owner, flux))
        self.entries += [(row, term, weight) for row, weight in weights]

    def _probe(self, expression: Expr, owner: str) -> int:
        self._add_term(owner, expression, [(row := self._new_row(), 1.0)])
        return row

    def _require(self, expression: Expr, owner: str, problem: str, is_signed: bool = False) -> None:
        is_signed |= has_sign(expression) or not values_read(expression).isdisjoint(self.network.variables)
        self.requirements.append(Requirement(self._probe(expression, owner), owner, problem, is_signed))

    def _smooth(self, expression: Expr, owner: str) -> Expr:
        """For anything that sets a flux."""
        for node in walk(expression) if self.thresholds.flows(expression) else ():
            is_exact = node.op == "eq" and ZERO not in node.args and self.thresholds.reads_counts(node)
            if is_exact and all(each.op != "floor" for each in walk(node)):
                raise no_limit(
                    owner,
                    "it tests a count for one exact value, which a real amount only passes through",
                    "Use < or >, or multiply by the count itself",
                )
        return self.thresholds.smooth(expression, owner)

    def can_change(self, expression: Expr) -> bool:
        return self._moves(expression) or not self.network.assigned.isdisjoint(values_read(expression))

    def _moves(self, expression: Expr) -> bool:
        return self.thresholds.flows(expression) or reads_time(expression)


def has_sign(expression: Expr) -> bool:
    return any(node.op in _SIGNED or (node.op == "number" and node.value < 0) for node in walk(expression))
