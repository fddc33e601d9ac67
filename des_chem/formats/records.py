"""A model as plain data, for JSON. Reading one back checks it as `Model` checks any input."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from des_chem.clocks import (
    Clock,
    Deterministic,
    Empirical,
    Exponential,
    FromHazard,
    FromScipy,
    Gamma,
    LogNormal,
    Parameter,
    Replay,
    Weibull,
)
from des_chem.clocks.distributions import describe, is_frozen
from des_chem.clocks.parameters import AGE
from des_chem.coercion import scalar
from des_chem.errors import ModelError
from des_chem.expressions.functions import ARITY
from des_chem.expressions.tree import TIME, Expr, name, number
from des_chem.model import Model
from des_chem.model.arguments import as_amount, as_fractional_count
from des_chem.model.equation import format_equation, format_side, parse_side
from des_chem.model.parts import Callback, Formulas, Parts, Reaction, Trigger, Wait, clocks_of, with_clocks

# Each clock that a file can name, and its first argument if it has one.
_CLOCKS: dict[type[Clock], str | None] = {
    Exponential: None,
    Deterministic: None,
    Gamma: "shape",
    Weibull: "shape",
    LogNormal: "sigma",
    Empirical: "samples",
    FromScipy: "distribution",
    Replay: "gaps",
    FromHazard: "hazard",
}
_OPERANDS: dict[str, tuple[int, float]] = {
    **ARITY,
    **dict.fromkeys(("neg", "not"), (1, 1)),
    **dict.fromkeys(("div", "lt", "le", "gt", "ge", "eq", "ne"), (2, 2)),
    **dict.fromkeys(("add", "mul", "and", "or"), (2, math.inf)),
}
_PYTHON = "which a data file cannot hold. Use {}, or keep the model in a .py file."


def to_record(model: Model) -> dict[str, Any]:
    """Everything in `model`, in order. Python code is refused by name."""
    parts = model._parts
    record = {
        "name": str(model.name),
        "volume": model.volume and _write(model.volume),
        "tolerance": model.tolerance,
        "species": {own: _write(n) if isinstance(n, Expr) else n for own, n in parts.species.items()},
        "parameters": {own: _write_value(value) for own, value in parts.parameters.items()},
        "observables": {own: _write(expression) for own, expression in parts.observables.items()},
        "tables": {own: vars(table) for own, table in parts.tables.items()},
        "ages": parts.ages,
        "boundary": [own for own in parts.species if own in parts.boundary],
        "amounts": {own: _write(amount) for own, amount in parts.amounts.items()},
        "unrecorded": sorted(parts.unrecorded),
        "reactions": [_reaction_record(reaction) for reaction in parts.reactions.values()],
        "triggers": [_event_record(trigger) for trigger in parts.triggers.values()],
    }
    if parts.variables:
        record["variables"] = {
            own: {"value": _write_value(value), "derivative": _write(parts.derivatives[own])}
            for own, value in parts.variables.items()
        }
    if parts.file_laws:
        record["file_laws"] = parts.file_laws
    return record | ({"common_clocks": _common_record(parts)} if parts.common_clocks else {})


def from_record(record: Any) -> Model:
    """The model that `to_record` described."""
    try:
        return _build(record)
    except ModelError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise ModelError(f"{type(error).__name__}: {error}.") from None


def _build(record: dict[str, Any]) -> Model:
    volume = record["volume"]
    model = Model(str(record["name"]), volume=volume and _read(volume), tolerance=record["tolerance"])
    counts = {own: n if isinstance(n, int) else _read(n) for own, n in record["species"].items()}
    boundary = set(record.get("boundary", ()))
    model.add_species({own: 0 if own in boundary else n for own, n in counts.items()})
    model._parts.boundary = boundary
    for own in boundary:
        n = counts[own]
        is_formula = isinstance(n, Expr) and n.op != "number"
        amount = n.value if isinstance(n, Expr) else n
        model._parts.species[own] = n if is_formula else as_fractional_count(amount, f"species {own!r}")
    model._parts.amounts = {own: _read(amount) for own, amount in record.get("amounts", {}).items()}
    model._parts.unrecorded = set(record.get("unrecorded", ()))
    model.add_parameters({own: _read(value) for own, value in record["parameters"].items()})
    for own, variable in record.get("variables", {}).items():
        model.add_variable(own, _read(variable["value"]), _read(variable["derivative"]))
    for own, expression in record["observables"].items():
        model.add_observable(own, _read(expression))
    for own, table in record["tables"].items():
        model.add_table(own, **table)
    for own, ages in record["ages"].items():
        model.set_ages(own, ages)
    for reaction in record["reactions"]:
        _add_reaction(model, _options(reaction))
    for trigger in record["triggers"]:
        model.add_trigger(**_options(trigger))
    for own, fallen in record.get("file_laws", {}).items():
        if own not in model.reactions or not model.species.keys() >= set(fallen):
            raise ModelError(f"file_laws gives {own!r:.80} and {fallen!r:.80}, which the model lacks.")
        model._parts.file_laws[own] = tuple(fallen)
    if "common_clocks" in record:
        _make_common(model._parts, **record["common_clocks"])
    return model


def _common_record(parts: Parts) -> dict[str, Any]:
    """Paths depend on which clocks are common. An event that has any lists the number of each of its own."""
    numbers = {id(clock): number for number, clock in enumerate(parts.common_clocks.values())}
    each = ((event.name, [numbers.get(id(clock)) for clock in clocks_of(event)]) for event in parts.events())
    events = {own: found for own, found in each if any(number is not None for number in found)}
    return {"names": list(parts.common_clocks), "events": events}


def _make_common(parts: Parts, names: list[str], events: dict[str, list[int | None]]) -> None:
    """The clocks with one number become one, but for any that differs from the first."""
    first: dict[int, tuple[Clock, Any]] = {}
    for own, numbers in events.items():
        kind: Any = parts.reactions if own in parts.reactions else parts.triggers
        clocks = clocks_of(kind[own])
        for place, (label, clock) in enumerate(zip(numbers, clocks, strict=True)):
            if label is not None:
                common, written = first.setdefault(label, (clock, own_record := _write_wait(clock, own)))
                clocks[place] = common if written == own_record else clock
        kind[own] = with_clocks(kind[own], iter(clocks))
    parts.common_clocks = {names[label]: first[label][0] for label in sorted(first)}


def _reaction_record(reaction: Reaction) -> dict[str, Any]:
    if isinstance(reaction.propensity, Callback):
        raise ModelError(
            f"reaction {reaction.name!r} has a Python propensity, {_PYTHON.format('an expression')}"
        )
    record = _event_record(reaction, but=("reactants", "products", "scope"))  # Only Python code has a scope.
    return record | {"equation": format_equation(reaction.reactants, reaction.products)}


def _event_record(event: Reaction | Trigger, but: tuple[str, ...] = ()) -> dict[str, Any]:
    """Each field that differs from its default. One that `_FIELDS` lacks is an error, and never dropped."""
    what, defaults = f"{type(event).__name__.lower()} {event.name!r}", event._field_defaults
    return {
        field: _FIELDS[field].write(value, f"{what}: {field}")
        for field, value in zip(event._fields, event, strict=True)
        if field not in but and (field not in defaults or value != defaults[field])
    }


def _options(record: dict[str, Any]) -> dict[str, Any]:
    return {field: _FIELDS[field].read(data) for field, data in record.items()}


def _add_reaction(model: Model, options: dict[str, Any]) -> None:
    # `include` sets the volume, and can give two outcomes the same products, so no option holds these.
    fields = {field: options.pop(field) for field in ("volume", "outcomes") if field in options}
    model.add_reaction(**options, immediate="weight" in options)
    reactions = model._parts.reactions
    reactions[options["name"]] = reactions[options["name"]]._replace(**fields)


def _write_formulas(formulas: Formulas, what: str) -> list[Any]:
    return [[own, _write(formula)] for own, formula in formulas]


def _write_value(value: float | Expr) -> Any:
    return _write(value if isinstance(value, Expr) else number(value))


def _write(node: Expr) -> Any:
    """A number, a name, or a list of an operator and its operands."""
    if node.op == "number":
        return node.value if math.isfinite(node.value) else ["number", repr(node.value)]
    if node.op == "name":
        return node.value
    if node.op == "label":
        return ["label", node.value]
    return [node.op, *([node.value] if node.op == "call" else []), *map(_write, node.args)]


def _read(data: Any) -> Expr:
    match data:
        case float() | int():
            return number(data)
        case str():
            return name(data)
        case ["time"]:
            return TIME
        case [AGE.op]:
            return AGE
        case ["number", "inf" | "-inf" | "nan" as text]:
            return number(float(text))
        case ["call", str(function), *args]:
            return Expr("call", tuple(map(_read_argument, args)), function)
        case [str(op), *args] if op in _OPERANDS and _OPERANDS[op][0] <= len(args) <= _OPERANDS[op][1]:
            return Expr(op, tuple(map(_read, args)))
    raise ModelError(f"{data!r:.80} is not an expression.")


def _read_argument(data: Any) -> Expr:
    match data:
        case ["label", str() | int() as label]:
            return Expr("label", value=label)
    return _read(data)


def _write_wait(wait: Wait, what: str) -> Any:
    if isinstance(wait, Expr):
        return _write(wait)
    if type(wait) not in _CLOCKS:
        remedy = _PYTHON.format("a built-in clock (dc.Empirical takes samples of any other)")
        raise ModelError(f"{what} is the Python class {type(wait).__name__}, {remedy}")
    record: dict[str, Any] = {"clock": type(wait).__name__, "memory": wait.memory}
    argument, values = _CLOCKS[type(wait)], vars(wait)
    if argument == "hazard":
        return record | {argument: _write_numbers(values["formula"])}
    if argument == "gaps":  # One that has been sampled goes on from where it stopped.
        return record | {argument: _write_numbers(np.roll(values[argument], -values["_used"]))}
    record["mean"] = None if values.get("keeps_scale") else _write_numbers(values["mean"])
    if argument == "distribution":
        record[argument] = _distribution_record(values[argument], what)
    elif argument:
        record[argument] = _write_numbers(values[argument])
    return record


def _write_numbers(value: Any) -> Any:
    """A clock's number or array of numbers, of which any may be a Parameter."""
    if isinstance(value, np.ndarray):
        return list(map(_write_numbers, value)) if value.dtype.hasobject else value.tolist()
    return {"expression": _write(value.expression)} if isinstance(value, Parameter) else value


def _read_numbers(data: Any) -> Any:
    if isinstance(data, list):
        return list(map(_read_numbers, data))
    return Parameter(_read(data["expression"])) if isinstance(data, dict) else data


def _read_wait(data: Any) -> Wait:
    if not isinstance(data, dict):
        return _read(data)
    options = dict(data)
    wanted = options.pop("clock")
    kind = next((kind for kind in _CLOCKS if kind.__name__ == wanted), None)
    if kind is None:
        raise ModelError(f"{wanted!r} is not a built-in clock.")
    for key, value in options.items():
        options[key] = _frozen(**value) if key == "distribution" else _read_numbers(value)
    return kind(**options)


def _family(name: str) -> Any:
    """The distribution of scipy.stats with this name, or None. Nothing else in scipy can be named."""
    import scipy.stats

    family = vars(scipy.stats).get(name)
    return family if isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete) else None


def _distribution_record(frozen: Any, what: str) -> dict[str, Any]:
    if not is_frozen(frozen):
        remedy = _PYTHON.format("a frozen one, such as scipy.stats.gamma(2), or dc.Empirical")
        raise ModelError(f"{what} is the distribution {describe(frozen)}, {remedy}")
    family = getattr(frozen.dist, "name", None)
    values = map(scalar, (*frozen.args, *frozen.kwds.values()))
    if type(_family(str(family))) is not type(frozen.dist) or not all(
        isinstance(v, Real | Parameter) for v in values
    ):
        remedy = _PYTHON.format("one that scipy.stats names, with numbers as its parameters, or dc.Empirical")
        raise ModelError(f"{what} is the custom distribution {type(frozen.dist).__name__}, {remedy}")

    def plain(value: Any) -> Any:
        if isinstance(value, Parameter):
            return _write_numbers(value)
        return int(value) if isinstance(value := scalar(value), Integral) else _write(number(value))

    keywords = {key: plain(value) for key, value in frozen.kwds.items()}
    return {"name": family, "args": list(map(plain, frozen.args)), "keywords": keywords}


def _frozen(name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    family = _family(name)
    if family is None:
        raise ModelError(f"{name!r} is not a distribution of scipy.stats.")

    def plain(value: Any) -> Any:
        return _read_numbers(value) if isinstance(value, int | dict) else float(_read(value).value)

    return family(*map(plain, args), **{key: plain(value) for key, value in keywords.items()})


class _Field(NamedTuple):
    """How a field of a reaction or trigger is written, given its description, and read as an option."""

    write: Callable[[Any, str], Any] = lambda value, what: value
    read: Callable[[Any], Any] = lambda data: data


_FIELDS = {
    **dict.fromkeys(("name", "equation", "consume", "on_shortage"), _Field()),
    **dict.fromkeys(("stop", "fire_at_start", "persistent", "values_at"), _Field()),
    **dict.fromkeys(
        ("rate", "propensity", "lifetime", "clock", "delay", "weight", "priority", "condition"),
        _Field(_write_wait, _read_wait),
    ),
    **dict.fromkeys(
        ("assign", "draw"), _Field(_write_formulas, lambda pairs: {own: _read(data) for own, data in pairs})
    ),
    "volume": _Field(_write_wait, lambda data: as_amount(_read(data), "a volume")),
    "in_flight": _Field(read=lambda stages: dict(enumerate(stages))),
    "stages": _Field(
        lambda stages, what: [[_write_wait(wait, what), format_side(side)] for wait, side in stages],
        lambda pairs: [(_read_wait(wait), side) for wait, side in pairs],
    ),
    "outcomes": _Field(
        lambda outcomes, what: [[format_side(side), _write(weight)] for side, weight in outcomes],
        lambda pairs: tuple((parse_side(side), as_amount(_read(data), "a weight")) for side, data in pairs),
    ),
}
