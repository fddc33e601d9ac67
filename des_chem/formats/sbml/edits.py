"""A saved model, brought up to date with what another tool changed in its plain SBML.

Three models meet here: the one that was `saved`, its plain form as it was `written`, and the plain
form as it is `now`. Where the last two agree the saved part stands, and elsewhere the edit does.
"""

from collections.abc import Iterator
from typing import Any, NoReturn

from des_chem.clocks import Clock
from des_chem.errors import ModelError, about
from des_chem.expressions.tree import Expr
from des_chem.formats.records import from_record, to_record
from des_chem.formats.sbml.stand_ins import PlainForm, functions_in, is_random, plain_form
from des_chem.formats.sbml.writer import beyond_sbml, choose_ids
from des_chem.model import Model
from des_chem.model.compose import included
from des_chem.model.parts import Parts, Reaction, Trigger
from des_chem.wording import quoted

_SYMBOLS = ("species", "parameters", "variables", "observables", "tables")
# The kind of a part, and the part. That of a variable is its first value with its derivative.
Entry = tuple[str, Any]


def with_edits(saved: Model, written: Model, now: Model, notes: list[str]) -> Model:
    merged = Model(saved.name, volume=saved.volume, tolerance=saved.tolerance)
    before, after = _in_saved_names(written, saved), _in_saved_names(now, saved)
    _fold_stand_ins(plain_form(saved), before, after)
    edited = []
    for kinds in (_SYMBOLS, ("reactions", "triggers")):
        original, old, new = (_entries(parts, kinds) for parts in (saved._parts, before, after))
        for name in original | new:
            entry = original.get(name)
            if not _same(old.get(name), new.get(name)):
                edited.append(name)
                entry = _edit(saved._parts, name, entry, old.get(name), new.get(name))
            if entry is not None and entry[0] == "variables":
                merged._parts.variables[name], merged._parts.derivatives[name] = entry[1]
            elif entry is not None:
                getattr(merged._parts, entry[0])[name] = entry[1]
    merged._parts.ages = {own: ages for own, ages in saved._parts.ages.items() if own in merged.species}
    merged._parts.boundary = saved._parts.boundary & merged.species.keys()
    merged._parts.amounts = {own: e for own, e in saved._parts.amounts.items() if own in merged.parameters}
    merged._parts.unrecorded = saved._parts.unrecorded.intersection(merged._parts.symbols())
    merged._parts.common_clocks = saved._parts.common_clocks
    for name, reaction in merged.reactions.items():
        origin = saved._parts if name in saved.reactions else after
        if name in origin.file_laws and reaction.propensity == origin.reactions[name].propensity:
            merged._parts.file_laws[name] = tuple(
                own for own in origin.file_laws[name] if own in merged.species
            )
    if edited:
        notes.append(f"{quoted(edited)} changed in its SBML after it was saved, and the changes apply.")
    kept = beyond_sbml(merged)
    for name, feature in beyond_sbml(saved).items():
        if name not in kept:
            notes.append(f"{name!r} was removed, renamed or replaced in its SBML, and loses its {feature}.")
    with about("its SBML was edited, and no longer fits its des_chem annotation"):
        return from_record(to_record(merged))


def _in_saved_names(plain: Model, saved: Model) -> Parts:
    ids = choose_ids(saved)
    symbols = {identifier: own for own, identifier in ids.symbols.items() if plain._parts.kind_of(identifier)}
    events = {identifier: own for own, identifier in ids.events.items()}
    parts = included(Parts(), plain._parts, None, None, symbols)
    for kind in ("reactions", "triggers"):
        renamed = [part._replace(name=events.get(key, key)) for key, part in getattr(parts, kind).items()]
        if len({part.name for part in renamed}) < len(renamed):
            raise ModelError(f"one of the {kind} added to its SBML has the name of a saved one. Rename it.")
        setattr(parts, kind, {part.name: part for part in renamed})
    return parts


def _fold_stand_ins(plain: PlainForm, before: Parts, after: Parts) -> None:
    """Take out the counters of firings, and put each reaction with outcomes in the place of its branches."""
    for counter in plain.counters.values():
        if before.species.pop(counter) != after.species.pop(counter, None):
            _refuse(f"species {counter!r}", "it", "a number of firings")
    counters = set(plain.counters.values())
    for own, new in after.reactions.items() if counters else ():
        old = before.reactions.get(own)
        ours = [term for term in (old.products if old else ()) if term[0] in counters]
        if [term for term in new.products if term[0] in counters] != ours:
            _refuse(f"reaction {own!r}", "one of its products", "a number of firings")
    for parts in (before, after) if counters else ():
        for own, reaction in parts.reactions.items():
            products = tuple(term for term in reaction.products if term[0] not in counters)
            parts.reactions[own] = reaction._replace(products=products)
    remaining = {whole for own, (whole, _) in plain.branches.items() if own in after.reactions}
    for own, (whole, _) in plain.branches.items():
        old, kept = before.reactions.pop(own), after.reactions.pop(own, None)
        if whole in remaining and not _same(old, kept):
            _refuse(f"reaction {own!r}", "it", f"one outcome of {whole!r}")
        before.reactions[whole] = old
        if kept:
            after.reactions[whole] = old


def _refuse(what: str, part: str, meaning: str) -> NoReturn:
    raise ModelError(
        f"{what} was edited in its SBML, but {part} only stood for {meaning}. Undo the edit, or delete the "
        "des_chem annotation to load the plain SBML."
    )


def _entries(parts: Parts, kinds: tuple[str, ...]) -> dict[str, Entry]:
    return {
        name: (kind, (part, parts.derivatives[name]) if kind == "variables" else part)
        for kind in kinds
        for name, part in getattr(parts, kind).items()
    }


def _edit(
    parts: Parts, name: str, original: Entry | None, old: Entry | None, new: Entry | None
) -> Entry | None:
    """The `new` plain part, with what the `original` had beyond plain SBML."""
    if original is None or old is None or new is None or original[0] != new[0]:
        return new
    kind, part = original
    if kind == "reactions":
        return kind, _edit_reaction(parts, part, old[1], new[1])
    if kind == "triggers":
        return kind, _edit_trigger(parts, part, old[1], new[1])
    if kind == "variables":
        halves = zip(part, old[1], new[1], strict=True)
        return kind, tuple(saved if _same(before, after) else after for saved, before, after in halves)
    if kind == "observables" and (functions := functions_in(parts, part) - {"propensity"}):
        _refuse(f"observable {name!r}", "its rule", f"one that uses {min(functions)}")
    return new


def _edit_reaction(parts: Parts, saved: Reaction, old: Reaction, new: Reaction) -> Reaction:
    moved = saved._replace(reactants=new.reactants, products=new.products)
    if _same((old.propensity, old.reactants), (new.propensity, new.reactants)):
        return moved
    for meaning, has in (
        ("a lifetime", saved.lifetime is not None),
        ("a clock", saved.clock is not None and getattr(saved.clock, "mean", None) != 1),
        ("an immediate reaction", saved.weight is not None),
        ("a rate that depends on age", "age" in functions_in(parts, saved.rate)),
    ):
        if has:
            _refuse(f"reaction {saved.name!r}", "its kinetic law", meaning)
    return moved._replace(rate=None, propensity=new.propensity)


def _edit_trigger(parts: Parts, saved: Trigger, old: Trigger, new: Trigger) -> Trigger:
    if _same(old.assign, new.assign):
        new = new._replace(assign=saved.assign, draw=saved.draw)
    elif is_random(parts, saved):
        _refuse(f"event {saved.name!r}", "its assignments", "random draws")
    random = isinstance(saved.delay, Clock) and _same(old.delay, new.delay)
    return new._replace(stop=saved.stop, delay=saved.delay if random else new.delay)


def _same(old: Any, new: Any) -> bool:
    """Equality, allowing for what libsbml does on writing: 15 digits, and sums and products made flat."""
    if isinstance(old, Expr) and isinstance(new, Expr):
        return old is new or _same((old.op, old.value, *_operands(old)), (new.op, new.value, *_operands(new)))
    if isinstance(old, tuple) and isinstance(new, tuple):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, int | float) and isinstance(new, int | float):
        return old == new or repr(float(f"{old:.15g}")) == repr(float(new))
    return old == new


def _operands(node: Expr) -> Iterator[Expr]:
    for arg in node.args:
        yield from _operands(arg) if arg.op == node.op and node.op in ("add", "mul") else [arg]
