"""The options of `add_reaction`, checked against each other."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from des_chem.coercion import as_mapping
from des_chem.errors import ModelError
from des_chem.expressions.tree import ZERO, Expr
from des_chem.model.arguments import (
    as_amount,
    as_choice,
    as_clock,
    as_expression,
    as_formulas,
    as_names,
    as_numbers,
    as_wait,
)
from des_chem.model.equation import format_side, parse_side
from des_chem.model.parts import Callback, Reaction, Side, Stage

_LAWS = ("rate", "propensity", "lifetime", "immediate")
_CALLBACK_OPTIONS = ("reads", "breakpoints", "integral")


def split_reversible(equation: str, options: dict[str, Any]) -> list[dict[str, Any]]:
    """The options of the forward and of the reverse channel of a `<->` equation."""
    law = "propensity" if "propensity" in options else "rate"
    pair: Any = options.get(law)
    if getattr(pair, "ndim", None) == 1:
        pair = list(pair)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise ModelError(
            f"reaction {equation!r} is reversible but has {law}={pair!r}. Give {law}=(forward, reverse)."
        )
    for option in options.keys() - {law, "reads"}:
        raise ModelError(
            f"reaction {equation!r} is reversible, so {option}= could mean either direction. Add the two "
            "directions as reactions of their own."
        )
    if "reads" in options:  # An iterator would be used up by the first direction.
        options = options | {"reads": as_names(options["reads"], f"reaction {equation!r}: reads")}
    return [options | {law: value} for value in pair]


def make_reaction(name: str, reactants: Side, products: Side, options: dict[str, Any]) -> Reaction:
    """A reaction from the options that the user gave."""
    what = f"reaction {name!r}"
    _check_combination(what, reactants, options)
    fields: dict[str, Any] = {}
    for option, value in options.items():
        label = f"{what}: {option}"
        field: Any
        if option == "propensity" and callable(value):
            field = _callback(what, options)
        elif option in ("rate", "propensity"):
            field = as_amount(value, label)
        elif option in ("delay", "lifetime"):
            field = as_wait(value, label)
        elif option == "clock":
            field = as_clock(value, label)
        elif option == "stages":
            field = _stages(what, value, products)
        elif option == "consume":
            field = as_choice(value, label, "initiation", "completion")
        elif option == "on_shortage":
            field = as_choice(value, label, "error", "skip")
        elif option == "outcomes":
            field = _outcomes(label, value)
        elif option == "immediate":
            option, field = "weight", as_amount(options.get("weight", 1), f"{what}: weight")
        elif option == "priority":
            field = as_expression(value, label)
        elif option in ("assign", "draw"):
            field = as_formulas(value, what, option)
        elif option == "in_flight":
            field = _in_flight(label, value, len(fields.get("stages", "1")))
        else:
            continue
        fields[option] = field
    return Reaction(name, reactants, products, **fields)


def _check_combination(what: str, reactants: Side, options: dict[str, Any]) -> None:
    laws = [law for law in _LAWS if law in options]
    if len(laws) != 1:
        found = " and ".join(f"{law}=" for law in laws) or "no law"
        raise ModelError(
            f"{what} has {found}. Give exactly one of rate=, propensity= and lifetime=, or immediate=True."
        )
    if isinstance(options[laws[0]], tuple | list):
        raise ModelError(f"{what} has {laws[0]}={options[laws[0]]!r}. Give one, or write <-> to use two.")
    if "lifetime" in options and (molecules := sum(count for _, count in reactants)) != 1:
        raise ModelError(
            f"{what} has a lifetime but {molecules} reactant molecules. A lifetime belongs to exactly one; "
            "use rate= with clock= otherwise."
        )
    if len(options) == 1:
        return
    delayed = "delay" in options or "stages" in options
    at_completion = options.get("consume") == "completion"
    for contradiction, problem in (
        ("delay" in options and "stages" in options, "both delay= and stages=. Make the delay a stage"),
        (
            "lifetime" in options and "clock" in options,
            "both lifetime= and clock=. Pass the clock as lifetime=",
        ),
        ("immediate" in options and "clock" in options, "immediate=True, so it has no clock. Drop clock="),
        (
            "immediate" not in options and ("weight" in options or "priority" in options),
            "weight= or priority=, which only immediate reactions have. Add immediate=True, or use outcomes=",
        ),
        ("draw" in options and "assign" not in options, "draw=, whose values only assign= reads. Add that"),
        (at_completion and "stages" in options, "stages=, which consume at initiation. Drop consume="),
        (at_completion and "lifetime" in options, "a lifetime, whose end takes the molecule. Drop consume="),
        (at_completion and not delayed, "consume='completion' but no delay. Add delay=, or drop consume="),
        ("in_flight" in options and not delayed, "in_flight= but no delay. Add delay= or stages="),
        (
            options.get("on_shortage") == "skip" and not at_completion,
            "on_shortage='skip', which applies only with consume='completion'. Add that, or drop it",
        ),
        (
            any(option in options for option in _CALLBACK_OPTIONS)
            and not callable(options.get("propensity")),
            "reads=, breakpoints= or integral=, which describe a Python callable given as propensity=. "
            "An expression needs none of them",
        ),
    ):
        if contradiction:
            raise ModelError(f"{what} has {problem}.")


def _callback(what: str, options: dict[str, Any]) -> Callback:
    if "reads" not in options:
        raise ModelError(
            f"{what} has a Python propensity but does not say what it reads. List the species and "
            "parameters, and 't' if it uses the time, as in reads=['A', 'k', 't']."
        )
    reads, integral = options["reads"], options.get("integral")
    if integral is not None and not callable(integral):
        raise ModelError(f"{what}: integral is {integral!r}. Give a function of (state, start, end).")
    breakpoints = as_numbers(options.get("breakpoints", ()), f"{what}: breakpoints")
    names = as_names(reads, f"{what}: reads")
    return Callback(options["propensity"], names, tuple(sorted(breakpoints)), integral)


def _stages(what: str, given: Any, products: Side) -> tuple[Stage, ...]:
    if not isinstance(given, Sequence) or not given or not all(map(_is_stage, given)):
        raise ModelError(
            f"{what}: stages is {given!r}. Give (wait, products) pairs, as in [(2, 'G'), (8, 'M')]."
        )
    stages = tuple(
        Stage(as_wait(wait, f"{what}: the wait of stage {index}"), parse_side(releases))
        for index, (wait, releases) in enumerate(given)
    )
    left = Counter(dict(products))
    for stage in stages:
        left.subtract(dict(stage.releases))
    if excess := tuple((-left).items()):
        raise ModelError(
            f"{what}: its stages release {format_side(excess)} beyond the {format_side(products)} that the "
            "equation makes. Add that to the products, or take it out of the stages."
        )
    return stages


def _outcomes(what: str, given: Any) -> tuple[tuple[Side, Expr], ...]:
    remedy = "Map products to weights, as in {'R': 0.9, 'D': 0.1}."
    weights = as_mapping(given, what, remedy)
    if not weights or not all(isinstance(products, str) for products in weights):
        raise ModelError(f"{what} is {given!r:.80}. {remedy}")
    try:
        sides = [parse_side(products) for products in weights]
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None
    outcomes = [
        as_amount(weight, f"{what}: the weight of {products!r}") for products, weight in weights.items()
    ]
    if all(weight == ZERO for weight in outcomes):
        raise ModelError(f"{what} has weights that are all zero. Give at least one above 0.")
    return tuple(zip(sides, outcomes, strict=True))


def _is_stage(stage: Any) -> bool:
    return isinstance(stage, tuple | list) and len(stage) == 2 and isinstance(stage[1], str)


def _in_flight(what: str, given: Any, stages: int) -> tuple[tuple[float, ...], ...]:
    by_stage = given if isinstance(given, Mapping) else {0: given}
    for stage in by_stage.keys() - set(range(stages)):
        raise ModelError(f"{what} names stage {stage!r}. Use a stage from 0 to {stages - 1}.")
    return tuple(as_numbers(by_stage.get(stage, ()), what, least=0) for stage in range(stages))
