"""Numbers of a clock that a model's parameters give."""

import copy
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from des_chem.clocks.base import Clock, holds_parameter, stated
from des_chem.clocks.distributions import arguments, is_distribution, keep_normals_whole
from des_chem.errors import ModelError
from des_chem.expressions.functions import CONSTANTS, to_primitive
from des_chem.expressions.parser import parse
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import TIME, Expr, number, rewrite, walk

# The one variable of a hazard. It is no name, so no renaming can reach it.
AGE = Expr("own_age", value="age")
_REPLACE = object()


class Parameter:
    """Stands for a parameter in an attribute of a clock, and is its value in a run.

    It may lie in the attribute's lists, tuples, dicts or other clocks. It is read once, at the start.

    Args:
        expression: The name of a parameter, or an expression in parameters.
    """

    __slots__ = ("expression",)

    def __init__(self, expression: str | Expr) -> None:
        if not isinstance(expression, str | Expr):
            raise ModelError(f"Parameter was given {expression!r:.80}. Give a parameter's name, as text.")
        self.expression = parse(expression) if isinstance(expression, str) else expression

    def __repr__(self) -> str:
        return f"Parameter({str(self.expression)!r})"

    def __format__(self, specification: str) -> str:
        return repr(str(self.expression))

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return memo[id(_REPLACE)](self.expression) if id(_REPLACE) in memo else self

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise ModelError(
            f"{self!r} has no value until a run starts. Keep it in an attribute of the clock, and compute "
            "with it in sample, hazard, survival or after_binding; or write the expression inside it."
        )


_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
for _operator in (
    *_ARITHMETIC,
    *(f"r{name}" for name in _ARITHMETIC),
    *("neg", "abs", "lt", "le", "gt", "ge", "int", "float", "round"),
):
    setattr(Parameter, f"__{_operator}__", Parameter._refuse)


def _copies(clock: Clock, replace: Callable[[Expr], Any]) -> list[Clock]:
    """A copy of `clock` with each Parameter replaced, and then the copies of the clocks inside it."""
    keep_normals_whole()
    shared = filter(_is_bulk, vars(clock).values()) if stated(clock, "stateless") else ()
    memo: dict[int, Any] = {id(part): part for part in shared} | {id(_REPLACE): replace}
    whole = copy.deepcopy(clock, memo)
    copies: dict[int, Clock] = {}
    while new := [
        part for part in (whole, *memo.values()) if isinstance(part, Clock) and id(part) not in copies
    ]:
        for each in new:
            copies[id(each)] = each
            for name in _class_attributes(type(each)):
                if name not in vars(each):
                    vars(each)[name] = copy.deepcopy(getattr(each, name), memo)
    return list(copies.values())


@lru_cache(maxsize=256)
def _class_attributes(kind: Any) -> list[str]:
    """Those that hold a Parameter. Copying passes them by."""
    return [name for name in dir(kind) if not name.startswith("__") and holds_parameter(getattr(kind, name))]


def _is_bulk(part: Any) -> bool:
    """Whether it is slow to copy, and holds no Parameter."""
    if isinstance(part, np.ndarray):
        return not part.dtype.hasobject
    return is_distribution(part) and not any(isinstance(value, Parameter) for value in arguments(part))


def template(clock: Clock) -> Clock:
    """The copy that a model keeps."""
    return _copies(clock, Parameter)[0]


def expressions_in(clock: Clock) -> list[Expr]:
    """That of each distinct Parameter in `clock`."""
    found: dict[Expr, Parameter] = {}
    _copies(clock, lambda expression: found.setdefault(expression, Parameter(expression)))
    return list(found)


def rewritten(clock: Clock, change: Callable[[Expr], Expr]) -> Clock:
    """`clock` with `change` applied to each Parameter; the same object if that changes none."""
    if all(change(expression) == expression for expression in expressions_in(clock)):
        return clock
    return _copies(clock, lambda expression: Parameter(change(expression)))[0]


def bound(clock: Clock, closed: Callable[[Expr], Expr]) -> Clock:
    """A copy of `clock` in which each Parameter is its value.

    `closed` puts an expression in primitives and numbers. One that reads AGE stays an expression, with
    the time in the place of the age.
    """

    def value(expression: Expr) -> float | Expr:
        formula = closed(expression)
        if AGE in walk(formula):
            return rewrite(formula, lambda node: TIME if node == AGE else node)
        return float(evaluator(formula)(()))

    copies = _copies(clock, value)
    for each in reversed(copies):
        each.after_binding()
    return copies[0]


def closed_by(values: dict[str, float], remedy: str) -> Callable[[Expr], Expr]:
    """The `closed` of `bound`, for use outside a model."""

    def close(node: Expr) -> Expr:
        if node.op == "name" and (node.value in values or node.value in CONSTANTS):
            return number(values[node.value] if node.value in values else CONSTANTS[node.value])
        if node.op in ("name", "call"):
            raise ModelError(f"the clock reads {node.value!r}, which has no value here. {remedy}")
        return to_primitive(node)

    return lambda expression: rewrite(expression, close)
