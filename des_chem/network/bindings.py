"""The clocks that each start fills in with its own parameters."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from des_chem.clocks.base import Clock, is_inverted, is_stateless, law_of, table_of
from des_chem.clocks.parameters import bound, expressions_in
from des_chem.clocks.streams import Source
from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr, number, reads_time, rewrite, values_read
from des_chem.expressions.variables import variables_read
from des_chem.model.resolve import Resolver


class Binding(NamedTuple):
    clock: Clock
    what: str
    resolved: Mapping[Expr, Expr]  # The expression of each of its Parameters.
    reads: frozenset[int]

    def at(self, values: Sequence[float]) -> Clock:
        def fill(node: Expr) -> Expr:
            return number(values[node.value]) if node.op == "value" else node

        try:
            clock = bound(self.clock, lambda expression: rewrite(self.resolved[expression], fill))
            if is_inverted(clock):
                table_of(clock)
        except ValueError as error:
            raise ModelError(f"{self.what} is {self.clock!r}: {error}") from error
        return clock


class Binder:
    """Collects the bindings of a network."""

    def __init__(self, resolver: Resolver) -> None:
        self._resolver, self._names = resolver, list(resolver.index)
        self._bindings: list[Binding] = []
        self._numbers: dict[int, int | None] = {}  # By the clock's id, since the copies of a model share it.

    def source(self, source: Source, clock: Clock | None, what: str) -> Source:
        if clock is None:
            return source
        if id(clock) not in self._numbers:
            resolved = {written: self._resolve(written, what) for written in expressions_in(clock)}
            self._numbers[id(clock)] = None
            # A hazard may read more than its clock holds, so each start looks at it afresh.
            if resolved or is_inverted(clock) or (not is_stateless(clock) and law_of(clock)):
                self._numbers[id(clock)] = len(self._bindings)
                reads = frozenset().union(*map(values_read, resolved.values()))
                self._bindings.append(Binding(clock, what, resolved, reads))
        return source._replace(clock=clock, binding=self._numbers[id(clock)])

    def _resolve(self, written: Expr, what: str) -> Expr:
        resolved = self._resolver.expression(written, what)
        species = [x for x in values_read(resolved) if x < len(self._resolver.parts.species)]
        if species or reads_time(resolved):
            culprit = f"the species {self._names[min(species)]!r}" if species else "the time"
            if variables := variables_read(resolved):
                culprit = f"the variable {self._names[min(variables)]!r}"
            raise ModelError(
                f"{what} has {str(written)!r}, which reads {culprit}. A clock is drawn ahead, so it can read "
                "only parameters. Put what changes in the rate, or give a wait that is an expression."
            )
        return resolved

    @property
    def bindings(self) -> tuple[Binding, ...]:
        return tuple(self._bindings)

    def warn_of_changes(self, assigned: set[int]) -> None:
        for binding in self._bindings if assigned else ():
            if changing := assigned & binding.reads:
                what = binding.what
                name = self._names[min(changing)]
                warnings.warn(
                    f"{what} reads {name!r} once, at the start, so what is later assigned to {name!r} does "
                    f"not reach it. If that is meant, give the clock a parameter of its own whose value is "
                    f"{name!r}.",
                    stacklevel=2,
                )
                return
