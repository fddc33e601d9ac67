"""From names to indices: what each expression of a model means."""

from des_chem.errors import ModelError, suggest
from des_chem.expressions.functions import ARITY, CONSTANTS, to_primitive
from des_chem.expressions.tree import TIME, Expr, number, rewrite
from des_chem.model.parts import Callback, Parts, Reaction, Side

TIME_NAMES = ("t", "time")


def built_in(name: str) -> Expr | None:
    """What `name` means in a model that does not declare it."""
    if name in TIME_NAMES:
        return TIME
    return number(CONSTANTS[name]) if name in CONSTANTS else None


class Resolver:
    """Resolves expressions to primitives over a run's values: its species, then its parameters."""

    def __init__(self, parts: Parts, volume: Expr | None) -> None:
        self.parts = parts
        self.volume = volume
        self.index = {name: index for index, name in enumerate([*parts.species, *parts.parameters])}
        self._done: dict[Expr, Expr] = {}
        self._open: list[str] = []

    def expression(self, expression: Expr, what: str) -> Expr:
        try:
            return rewrite(expression, self._node, self._done)
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None
        except RecursionError:
            raise ModelError(f"{what} uses too long a chain of observables. Shorten it.") from None

    def side(self, side: Side, reaction: str) -> dict[int, int]:
        for name, _ in side:
            if name not in self.parts.species:
                kind = self.parts.kind_of(name)
                hint = f"That is a {kind}." if kind else suggest(name, self.parts.species)
                raise ModelError(
                    f"reaction {reaction!r}: unknown species {name!r}. {hint} Declare it with add_species."
                )
        return {self.index[name]: count for name, count in side}

    def volume_of(self, reaction: Reaction) -> Expr | None:
        volume = reaction.volume or self.volume
        return volume and self.expression(volume, "the volume")

    def visible(self, reaction: Reaction) -> dict[str, int]:
        """The index of each count and parameter, under the name that the reaction's Python code uses."""
        if reaction.scope is None:
            return self.index
        return {own: self.index[name] for own, name in reaction.scope.items() if name in self.index}

    def callback_reads(self, reaction: Reaction, callback: Callback) -> tuple[dict[str, int], bool]:
        """The values that a Python propensity reads, and whether it reads the time."""
        visible = self.visible(reaction)
        for name in callback.reads:
            if name not in visible and name not in TIME_NAMES:
                raise ModelError(
                    f"reaction {reaction.name!r} reads {name!r}, which is no species or parameter. "
                    f"{suggest(name, visible)}"
                )
        timed = any(name not in visible for name in callback.reads)
        timed = timed or bool(callback.breakpoints or callback.integral)
        return {name: visible[name] for name in callback.reads if name in visible}, timed

    def _node(self, node: Expr) -> Expr:
        if node.op == "name":
            return self._name(node.value)
        if node.op != "call":
            return to_primitive(node)
        if node.value not in self.parts.tables:
            hint = suggest(node.value, [*self.parts.tables, *ARITY])
            raise ModelError(f"unknown function or table {node.value!r}. {hint}")
        if len(node.args) != 1:
            raise ModelError(f"table {node.value!r} is given {len(node.args)} arguments. Give one: the time.")
        return self.parts.tables[node.value].at(node.args[0])

    def _name(self, name: str) -> Expr:
        if name in self.index:
            return Expr("value", value=self.index[name])
        if name in self.parts.tables:
            return self.parts.tables[name].at(TIME)
        if name in self.parts.observables:
            if name in self._open:
                circle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise ModelError(f"observables are defined in a circle: {circle}. Break it.")
            self._open.append(name)
            try:
                return rewrite(self.parts.observables[name], self._node, self._done)
            finally:
                self._open.pop()
        if meaning := built_in(name):
            return meaning
        raise ModelError(f"unknown name {name!r}. {suggest(name, self.parts.symbols())}")
