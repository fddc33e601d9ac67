"""One model's parts, renamed to live in another."""

from collections import ChainMap
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

from des_chem.clocks.base import Clock, reads_state
from des_chem.clocks.parameters import expressions_in, rewritten
from des_chem.errors import ModelError, suggest
from des_chem.expressions.functions import DRAWS, OF_A_REACTION, YIELDING
from des_chem.expressions.tree import Expr, operands, rewrite, walk
from des_chem.model.arguments import as_name, as_names
from des_chem.model.parts import Callback, Formulas, Parts, Reaction, Side, Stage, Trigger
from des_chem.model.resolve import built_in


def included(
    host: Parts,
    guest: Parts,
    volume: Expr | None,
    prefix: str | None,
    share: Mapping[str, str] | Iterable[str] | None,
    host_volume: Expr | None = None,
) -> Parts:
    """What `host` gains by including `guest`."""
    stem = "" if prefix is None else as_name(prefix, "prefix") + "."
    if not isinstance(share, Mapping):
        share = {name: name for name in as_names(() if share is None else share, "include: share")}
    names = {name: stem + name for name in guest.symbols()}
    for own, target in share.items():
        _check_shared(host, guest, own, target)
        names[own] = target
    renamer = Renamer(names, stem, guest.tables)
    renamer.is_left_to_host = lambda call: _may_call_a_table(call, host, guest, names, stem)
    gained = Parts()
    for kind in ("species", "parameters", "variables", "observables", "tables"):
        for own, value in getattr(guest, kind).items():
            taken = host.kind_of(names[own]) or gained.kind_of(names[own])
            if not taken:
                getattr(gained, kind)[names[own]] = renamer.value(value)
                if own in guest.derivatives:
                    gained.derivatives[names[own]] = renamer.value(guest.derivatives[own])
                if own in guest.ages:
                    gained.ages[names[own]] = guest.ages[own]
                if own in guest.amounts:
                    gained.amounts[names[own]] = renamer.value(guest.amounts[own])
                if own in guest.boundary:
                    gained.boundary.add(names[own])
                if own in guest.unrecorded:
                    gained.unrecorded.add(names[own])
            elif own not in share or (names[own] not in host.symbols() and taken != guest.kind_of(own)):
                raise ModelError(
                    f"include: the name {names[own]!r} clashes with an existing {taken}. Use another "
                    f"prefix, or share=[{own!r}] if they are the same thing."
                )
    check_built_ins(host, host_volume, gained)
    gained.reactions = {stem + own: renamer.reaction(value, volume) for own, value in guest.reactions.items()}
    gained.triggers = {stem + own: renamer.trigger(value) for own, value in guest.triggers.items()}
    gained.file_laws = {stem + own: tuple(map(names.__getitem__, x)) for own, x in guest.file_laws.items()}
    gained.common_clocks = {stem + own: renamer.value(clock) for own, clock in guest.common_clocks.items()}
    for name in filter(host.has_event, (*gained.reactions, *gained.triggers)):
        raise ModelError(
            f"include: the name {name!r} clashes with a reaction or trigger. Use another prefix."
        )
    return gained


def check_built_ins(host: Parts, volume: Expr | None, gained: Parts) -> None:
    """Refuse a new name such as `t`, if it would change what the host's expressions mean."""
    for name in filter(built_in, gained.symbols()):
        if mentions((volume, *vars(host).values()), name):
            raise ModelError(
                f"include: the {gained.kind_of(name)} {name!r} clashes with the built-in {name!r} that this "
                "model uses. Use a prefix, or share it under another name."
            )


def mentions(part: Any, name: str) -> bool:
    if isinstance(part, Expr):
        return any(node.op in ("name", "label") and node.value == name for node in walk(part))
    if isinstance(part, Clock):
        return mentions(tuple(expressions_in(part)), name)
    if isinstance(part, Callback):
        return name in part.reads
    inner = part.values() if isinstance(part, dict) else part if isinstance(part, tuple) else ()
    return any(mentions(each, name) for each in inner)


def _check_shared(host: Parts, guest: Parts, own: str, target: str) -> None:
    kind = guest.kind_of(own)
    if kind is None:
        raise ModelError(
            f"include: share names {own!r}, which the included model lacks. {suggest(own, guest.symbols())}"
        )
    host_kind = host.kind_of(as_name(target, kind))
    # A parameter is only a value, so anything that has one can stand for it.
    if host_kind not in (None, kind) and kind != "parameter":
        raise ModelError(
            f"include: share maps the {kind} {own!r} onto the {host_kind} {target!r}. Map it onto a {kind}."
        )


def _may_call_a_table(call: Expr, host: Parts, guest: Parts, names: dict[str, str], stem: str) -> bool:
    """Whether a call such as gamma(t) can mean a table that the guest leaves to its host to declare."""
    if len(args := operands(call)) != 1 or (stem and stem + call.value not in host.tables):
        return False
    if call.value in OF_A_REACTION:
        return args[0].value not in guest.reactions
    return call.value != "age" or args[0].value not in {names[own] for own in guest.species}


def _is_reaction(node: Expr) -> bool:
    return node.op == "label" and isinstance(node.value, str)


class Renamer:
    """Renamers that are given the same `clocks` make one clock of those that they rename alike."""

    def __init__(
        self, names: dict[str, str], stem: str, tables: Container[str], clocks: dict[Any, Any] | None = None
    ) -> None:
        self.clocks = {} if clocks is None else clocks
        self.tables = tables
        self.names = names
        self.stem = stem
        self.done: dict[Expr, Expr] = {}
        self.draws: set[Expr] = set()
        self.is_left_to_host: Callable[[Expr], bool] = lambda call: False

    def name(self, own: str) -> str:
        return self.names.get(own, self.stem + own)

    def value(self, value: Any) -> Any:
        if isinstance(value, Expr):
            return rewrite(value, self._node, self.done)
        return self._clock(value) if value is not None and isinstance(value, Clock) else value

    def _clock(self, clock: Clock) -> Clock:
        if id(clock) not in self.clocks:
            self.clocks[id(clock)] = expressions_in(clock), {}
        expressions, made = self.clocks[id(clock)]
        if (renamed := tuple(map(self.value, expressions))) not in made:
            made[renamed] = rewritten(clock, self.value)
        return made[renamed]

    def _node(self, node: Expr) -> Expr:
        # The guest's `t` stays the time even if the host declares a `t`.
        if node.op == "name" and node.value not in self.names and (meaning := built_in(node.value)):
            return meaning
        if (
            node.op == "call"
            and node.value not in self.tables
            and (own := node.value.lstrip(".")) in YIELDING
            and (own != node.value or not self.is_left_to_host(node))
        ):
            args = [Expr("label", value=self.stem + a.value) if _is_reaction(a) else a for a in node.args]
            return self._distinct(Expr("call", tuple(args), f".{own}"))
        if node.op == "call":  # A table called firings takes a name, not a reaction.
            node = Expr(
                "call",
                tuple(self.value(Expr("name", value=a.value)) if _is_reaction(a) else a for a in node.args),
                node.value,
            )
            return self._distinct(Expr("call", node.args, self.name(node.value)))
        return Expr("name", value=self.name(node.value)) if node.op == "name" else node

    def _distinct(self, call: Expr) -> Expr:
        """Equal nodes are one value, so two draws that sharing has made alike get different labels."""
        if call.value.lstrip(".") in DRAWS:
            repeat = 1
            while call in self.draws:
                repeat += 1
                call = Expr("call", (*operands(call), Expr("label", value=repeat)), call.value)
            self.draws.add(call)
        return call

    def assignments(self, event: Reaction | Trigger) -> dict[str, Any]:
        """The new `draw` and `assign`. A drawn value's name hides just what it hid before."""
        if not event.draw and not event.assign:
            return {}
        drawn: dict[str, str] = {}

        def renamed(formula: Expr) -> Expr:
            inner = type(self)(ChainMap(drawn, self.names), self.stem, self.tables)  # type: ignore[arg-type]
            if isinstance(event, Trigger) and not event.draw:
                inner.is_left_to_host = self.is_left_to_host
            return inner.value(formula)

        read = {n.value for _, formula in event.draw + event.assign for n in walk(formula) if n.op == "name"}
        draw = []
        for own, formula in event.draw:
            fresh, taken = self.stem + own, {*map(self.name, read - {own}), *drawn.values()}
            while fresh in taken:
                fresh += "_"
            draw.append((fresh, renamed(formula)))
            drawn[own] = fresh
        assign: Formulas = tuple((self.name(target), renamed(formula)) for target, formula in event.assign)
        return {"draw": tuple(draw), "assign": assign}

    def side(self, side: Side) -> Side:
        molecules: dict[str, int] = {}
        for own, count in side:
            molecules[self.name(own)] = molecules.get(self.name(own), 0) + count
        return tuple(molecules.items())

    def reaction(self, old: Reaction, volume: Expr | None) -> Reaction:
        scope = None
        if isinstance(old.propensity, Callback) or (old.clock is not None and reads_state(old.clock)):
            scope = self.names if old.scope is None else {own: self.name(n) for own, n in old.scope.items()}
        return old._replace(
            name=self.stem + old.name,
            reactants=self.side(old.reactants),
            products=self.side(old.products),
            rate=self.value(old.rate),
            propensity=self.value(old.propensity),
            clock=self.value(old.clock),
            lifetime=self.value(old.lifetime),
            delay=self.value(old.delay),
            stages=tuple(Stage(self.value(wait), self.side(releases)) for wait, releases in old.stages),
            volume=self.value(old.volume or volume),
            scope=scope,
            outcomes=tuple((self.side(products), self.value(weight)) for products, weight in old.outcomes),
            weight=self.value(old.weight),
            priority=self.value(old.priority),
            **self.assignments(old),
        )

    def trigger(self, old: Trigger) -> Trigger:
        return old._replace(
            name=self.stem + old.name,
            condition=self.value(old.condition),
            delay=self.value(old.delay),
            priority=self.value(old.priority),
            **self.assignments(old),
        )
