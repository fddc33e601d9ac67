"""Checks that turn what users pass into parts of a model."""

import math
import re
from collections.abc import Iterable, Sized
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from des_chem.clocks import Clock, FromScipy
from des_chem.clocks.base import check_memory, reads_state
from des_chem.clocks.distributions import is_from_scipy
from des_chem.clocks.parameters import Parameter, template
from des_chem.coercion import as_mapping, scalar, whole_number
from des_chem.errors import ModelError
from des_chem.expressions.parser import NAME, parse
from des_chem.expressions.table import Table
from des_chem.expressions.tree import Expr, number
from des_chem.free_memory import shortage
from des_chem.model.parts import Formulas, Wait

MAX_COUNT = 2**63 - 1

_BYTES_PER_NUMBER = 56  # In an array, a list and a tuple.
_NAME = re.compile(NAME)


def as_name(name: Any, kind: str) -> str:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ModelError(
            f"{name!r} cannot name a {kind}. Use letters, digits and underscores, and start with no digit."
        )
    return name


def as_names(names: Any, what: str) -> tuple[str, ...]:
    """One name, or several."""
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, str) for name in listed):
        raise ModelError(f"{what} is {names!r:.80}. Give a list of names.")
    return listed


def as_choice(value: Any, what: str, *choices: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ModelError(f"{what} is {value!r}. Use {' or '.join(map(repr, choices))}.")
    return value


def as_count(value: Any, what: str) -> int:
    count = whole_number(value)
    if count is None or not 0 <= count <= MAX_COUNT:
        raise ModelError(
            f"{what} is {scalar(value)!r}. Give a whole number of molecules, from 0 to 2^63 - 1."
        )
    return count


def nearest_count(value: float) -> int:
    """The count that a computed `value` stands for, allowing for rounding, or -1 if there is none."""
    if not -0.5 < value < 2.0**63:
        return -1
    count = round(value)
    return count if abs(value - count) <= 1e-9 + 1e-14 * value else -1


def nearest_amount(value: float, fractional: bool) -> float:
    """`nearest_count` as a float; but a `fractional` species keeps any other amount, however small."""
    count = nearest_count(value)
    return value if fractional and count <= 0 and 0 <= value < math.inf else float(count)


def as_fractional_count(value: Any, what: str) -> float:
    """The amount of a boundary species, which is an int if it is whole."""
    check_amount(amount := as_number(value, what), what)
    count = whole_number(value)
    return count if count is not None and count <= MAX_COUNT else amount


def as_number(value: Any, what: str) -> float:
    if not _is_number(value := scalar(value)):
        raise ModelError(f"{what} is {value!r:.80}. Give a number.")
    return float(value)


def as_finite(value: Any, what: str) -> float:
    if math.isinf(number := as_number(value, what)):
        raise ModelError(f"{what} is {number}. Give a finite number.")
    return number


def as_tolerance(value: Any) -> float:
    if not 1e-12 <= as_number(value, "the tolerance") <= 1e-2:
        raise ModelError(f"the tolerance is {value!r}. Give one from 1e-12 to 1e-2.")
    return float(value)


def _is_number(value: Any) -> bool:
    try:
        return isinstance(value, float | Real) and not math.isnan(value)
    except OverflowError:
        return False


def as_expression(value: Any, what: str) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, Parameter):
        return value.expression
    if isinstance(value := scalar(value), str):
        try:
            return parse(value)
        except ModelError as error:
            raise ModelError(f"{what}: {error}") from None
    if not _is_number(value):
        raise ModelError(f"{what} is {value!r:.80}. Give a number, or an expression as text.")
    return number(float(value))


def as_formulas(given: Any, what: str, option: str) -> Formulas:
    """The `assign` or `draw` of a reaction or trigger."""
    example = "{'k': 0}" if option == "assign" else "{'n': 'poisson(3)'}"
    formulas = as_mapping(given, f"{what}: {option}", f"Give a mapping, as in {example}.")
    for name in formulas if option == "draw" else ():
        as_name(name, f"value that {what} draws")
    return tuple(
        (name, as_expression(value, f"{what}: the new value of {name}")) for name, value in formulas.items()
    )


def as_amount(value: Any, what: str) -> Expr:
    """An expression that must not be negative: a rate or a wait."""
    expression = as_expression(value, what)
    if expression.op == "number":
        check_amount(expression.value, what)
    return expression


def check_amount(value: float, what: str) -> None:
    if not 0 <= value < math.inf:
        raise ModelError(f"{what} is {value!r}. It must be finite and not negative.")


def as_clock(value: Any, what: str) -> Clock:
    if _is_distribution(value):
        return _from_scipy(value, what)
    if not isinstance(value, Clock):
        remedy = "Give a Clock, such as dc.Gamma(3), or a frozen scipy.stats distribution."
        if isinstance(value, type) and issubclass(value, Clock):
            remedy = f"Give an instance: {value.__name__}(...)."
        raise ModelError(f"{what} is {value!r}. {remedy}")
    check_memory(value)
    try:
        return template(value)
    except TypeError as error:
        raise ModelError(
            f"{what} is {value!r}, which cannot be copied ({error}). Each run works on its own copy, so "
            "keep only plain data in a clock."
        ) from error


def _is_distribution(value: Any) -> bool:
    return not isinstance(value, Clock) and is_from_scipy(value)


def _from_scipy(distribution: Any, what: str, **options: Any) -> FromScipy:
    try:
        return FromScipy(distribution, **options)
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None


def as_wait(value: Any, what: str) -> Wait:
    if isinstance(value := scalar(value), str | Real | Expr | Parameter):
        return as_amount(value, what)
    if _is_distribution(value):
        return _from_scipy(value, what, mean=None)
    clock = as_clock(value, what)
    if reads_state(clock):
        raise ModelError(
            f"{what} is {clock!r}, whose next_gap only clock= calls. Give a clock that has only a sample "
            "method, or an expression to read the state."
        )
    if getattr(clock, "rescaled_by_default", False):
        raise ModelError(
            f"{what} is {clock!r}, which rescales its values to mean 1. Pass it mean=None to keep their "
            "own scale, or the mean that you want."
        )
    return clock


def as_numbers(values: Any, what: str, least: float = -math.inf) -> tuple[float, ...]:
    """A flat sequence of finite numbers, none below `least`."""
    if lack := shortage(_BYTES_PER_NUMBER * length_of(values)):
        raise ModelError(f"{what} has {length_of(values):,} values, which would take {lack}. Give fewer.")
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(())
    if array.ndim != 1:
        raise ModelError(f"{what} is {values!r:.80}. Give a flat sequence of numbers.")
    bad = np.flatnonzero(~(np.isfinite(array) & (array >= least)))
    if bad.size:
        bound = f" and at least {least:g}" if least > -math.inf else ""
        raise ModelError(f"{what} has {array[bad[0]]} at position {bad[0]}. Each must be finite{bound}.")
    return tuple(array.tolist())


def length_of(values: Any) -> int:
    """How many there are, without making them; 1 for what has no length."""
    if isinstance(values, range):
        return max(-((values.start - values.stop) // values.step), 0)  # `len` stops at 2^63.
    return len(values) if isinstance(values, Sized) and getattr(values, "ndim", None) != 0 else 1


def check_increasing(times: tuple[float, ...], what: str) -> None:
    if not times:
        raise ModelError(f"{what} is empty. Give at least one time.")
    for before, after in pairwise(times):
        if after <= before:
            raise ModelError(
                f"{what} must increase, but {after} follows {before}. Sort them and drop repeats."
            )


def as_table(name: str, times: Any, values: Any, interpolation: Any, period: Any) -> Table:
    what = f"table {name!r}"
    table = Table(
        as_numbers(times, f"{what}: times"),
        as_numbers(values, f"{what}: values"),
        as_choice(interpolation, f"{what}: interpolation", "step", "linear"),
        None if period is None else as_number(period, f"{what}: period"),
    )
    check_increasing(table.times, f"{what}: times")
    if len(table.times) != len(table.values):
        raise ModelError(
            f"{what} has {len(table.times)} times but {len(table.values)} values. Give one each."
        )
    span = table.times[-1] - table.times[0]
    if table.period is not None and not (0 < table.period < math.inf and span <= table.period):
        raise ModelError(f"{what} has period {period}. Give one above 0 that covers its span of {span}.")
    return table
