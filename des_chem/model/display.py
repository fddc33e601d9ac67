"""A model as text and as HTML."""

from collections.abc import Mapping
from html import escape
from itertools import islice

from des_chem.expressions.tree import ONE, Expr
from des_chem.model.equation import format_equation, format_side
from des_chem.model.parts import Callback, Formulas, Parts, Reaction, Trigger
from des_chem.wording import and_more, counted, listing

_MOST = 40  # Entries of one kind to show.


def as_text(name: str, parts: Parts, volume: Expr | None) -> str:
    lines = [f"Model {name!r}: {_census(parts)}"]
    lines += [f"  {heading}: {entries}" for heading, entries in _declarations(parts, volume)]
    rows = _rows(parts)
    width = max((len(equation) for _, equation, _ in rows), default=0)
    for label, equation, details in rows:
        named = "" if label in ("", equation.removeprefix("when ")) else f"  [{label}]"
        lines.append(f"  {equation:<{width}}  {details}{named}".rstrip())
    return "\n".join(lines)


def as_html(name: str, parts: Parts, volume: Expr | None) -> str:
    def row(cell: str, texts: tuple[str, ...]) -> str:
        cells = "".join(f"<{cell} style='text-align:left'>{escape(text)}</{cell}>" for text in texts)
        return f"<tr>{cells}</tr>"

    declared = "".join(f"<br><b>{key}:</b> {escape(text)}" for key, text in _declarations(parts, volume))
    table = row("th", ("name", "reaction", "law")) + "".join(row("td", texts) for texts in _rows(parts))
    return f"<p><b>{escape(name)}</b>: {_census(parts)}{declared}</p><table>{table}</table>"


def _census(parts: Parts) -> str:
    kinds = ((parts.reactions, "reaction"), (parts.triggers, "trigger"))
    others = [counted(len(entries), noun) for entries, noun in kinds if entries]
    return ", ".join([f"{len(parts.species)} species", *others])


def _declarations(parts: Parts, volume: Expr | None) -> list[tuple[str, str]]:
    tables = {name: f"{len(table.times)} points" for name, table in parts.tables.items()}
    groups: dict[str, Mapping[str, object]] = {
        "species": parts.species,
        "parameters": parts.parameters,
        "variables": parts.variables,
        "derivatives": {f"{name}'": derivative for name, derivative in parts.derivatives.items()},
        "observables": parts.observables,
        "tables": tables,
    }
    lines = [(heading, _listing(entries)) for heading, entries in groups.items() if entries]
    return lines if volume is None else [*lines, ("volume", str(volume))]


def _listing(entries: Mapping[str, object]) -> str:
    return listing(entries, _MOST, lambda name: f"{name} = {_short(entries[name])}")


def _short(value: object) -> str:
    text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
    return text if len(text) <= 100 else text[:97] + "..."


def _rows(parts: Parts) -> list[tuple[str, str, str]]:
    rows = [_reaction_row(reaction) for reaction in islice(parts.reactions.values(), _MOST)]
    rows += [_trigger_row(trigger) for trigger in islice(parts.triggers.values(), _MOST)]
    hidden = len(parts.reactions) + len(parts.triggers) - len(rows)
    return [*rows, ("", and_more(hidden), "")] if hidden else rows


def _reaction_row(reaction: Reaction) -> tuple[str, str, str]:
    details = ["immediate"] * (reaction.weight is not None)
    for option in ("rate", "propensity", "lifetime", "priority", "weight", "clock", "delay"):
        value = getattr(reaction, option)
        if isinstance(value, Callback):
            value = f"{getattr(value.function, '__name__', 'callable')}({', '.join(value.reads)})"
        if value is not None and (option, value) != ("weight", ONE):
            details.append(f"{option} {_short(value)}")
    details += [f"then {format_side(releases)} after {_short(wait)}" for wait, releases in reaction.stages]
    details += ["consumed at completion"] * (reaction.consume == "completion")
    if outcomes := [f"{format_side(side)} ({_short(weight)})" for side, weight in reaction.outcomes]:
        more = f" or {len(outcomes) - _MOST} more" if len(outcomes) > _MOST else ""
        details.append(f"outcome {' or '.join(outcomes[:_MOST])}{more}")
    details += _assignments(reaction.draw, reaction.assign)
    return reaction.name, format_equation(reaction.reactants, reaction.products), ", ".join(details)


def _assignments(draw: Formulas, assign: Formulas) -> list[str]:
    drawn = [f"draw {own} = {_short(value)}" for own, value in draw]
    return drawn + [f"{target} = {_short(value)}" for target, value in assign]


def _trigger_row(trigger: Trigger) -> tuple[str, str, str]:
    details = _assignments(trigger.draw, trigger.assign) + ["stop"] * trigger.stop
    details += [f"after {_short(trigger.delay)}"] * (trigger.delay is not None)
    return trigger.name, f"when {_short(trigger.condition)}", ", ".join(details)
