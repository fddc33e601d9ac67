"""Expressions as MathML.

The text is written here because libsbml keeps only 15 digits of a number. Edits to a saved file are
found by writing it again, so these forms belong to the file format and do not follow the engines'.
"""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise

from des_chem.expressions.table import Table
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, name, number, subtract
from des_chem.model.resolve import built_in

_OPEN = '<math xmlns="http://www.w3.org/1998/Math/MathML">'
_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'
_LOGICAL = ("and", "or", "xor", "not")
_COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")
# Operators that are not simply <op/>.
_TAGS = {
    **{op: f"<arc{op[1:]}/>" for op in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{"add": "<plus/>", "mul": "<times/>", "neg": "<minus/>", "div": "<divide/>", "pow": "<power/>"},
    **{"le": "<leq/>", "ge": "<geq/>", "ne": "<neq/>", "ceil": "<ceiling/>", "sqrt": "<root/>"},
    **{"log": "<ln/>", "log10": "<log/>", "log2": "<log/><logbase><cn>2</cn></logbase>"},
}


class MathWriter:
    """Writes expressions, given the SBML id of each name and of each table's function."""

    def __init__(self, ids: Mapping[str, str], functions: Mapping[str, str]) -> None:
        self._ids = ids
        self._functions = functions

    def value(self, expression: Expr) -> str:
        return f"{_OPEN}{self._value(expression)}</math>"

    def condition(self, expression: Expr) -> str:
        return f"{_OPEN}{self._condition(expression)}</math>"

    def _condition(self, node: Expr) -> str:
        if node.op not in _LOGICAL + _COMPARISONS:
            return f"<apply><neq/>{self._value(node)}<cn>0</cn></apply>"
        return _applied(node.op, map(self._condition if node.op in _LOGICAL else self._value, node.args))

    def _value(self, node: Expr) -> str:
        op = node.op
        if op == "name":
            meaning = None if node.value in self._ids else built_in(node.value)
            return self._value(meaning) if meaning else f"<ci>{self._ids[node.value]}</ci>"
        if op == "number":
            return _number(node.value)
        if op == "time":
            return _TIME
        if op in _LOGICAL + _COMPARISONS:
            return _piecewise([(_number(1), self._condition(node))], _number(0))
        if op == "piecewise":
            pieces = zip(
                map(self._value, node.args[::2]), map(self._condition, node.args[1::2]), strict=False
            )
            return _piecewise(list(pieces), self._value(node.args[-1]) if len(node.args) % 2 else None)
        if op == "call":
            return f"<apply><ci>{self._functions[node.value]}</ci>{self._value(node.args[0])}</apply>"
        if op in ("mod", "quotient", "rem"):
            return self._value(_division(op, *node.args))
        if op == "add" and len(node.args) == 2 and (subtracted := _subtracted(node.args[1])):
            return _applied("neg", map(self._value, (node.args[0], subtracted)))
        return _applied(op, map(self._value, node.args))


def table_function(table: Table) -> str:
    writer = MathWriter({"x": "x"}, {})
    x, times, values = name("x"), table.times, table.values
    if table.period is not None:
        start = number(times[0])
        x = apply("add", apply("mod", subtract(x, start), number(table.period)), start)
        if times[-1] < times[0] + table.period:
            times, values = (*times, times[0] + table.period), (*values, values[0])
    # One piece before the first time, and one from each time on.
    levels = [number(value) for value in (values[0], *values)]
    if table.interpolation == "linear":
        slopes = [(v1 - v0) / (t1 - t0) for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True))]
        levels = [
            apply("add", level, apply("mul", number(slope), subtract(x, number(since))))
            for level, slope, since in zip(levels, (0, *slopes, 0), (times[0], *times), strict=True)
        ]
    *pieces, last = map(writer._value, levels)
    before = [writer._condition(apply("lt", x, number(time))) for time in times]
    body = _piecewise(list(zip(pieces, before, strict=True)), last)
    return f"{_OPEN}<lambda><bvar><ci>x</ci></bvar>{body}</lambda></math>"


def _division(op: str, a: Expr, b: Expr) -> Expr:
    """MathML has no mod, and tools disagree on quotient and rem for negative or fractional numbers."""
    ratio = apply("div", a, b)
    quotient = apply("floor", ratio)
    if op != "mod":
        quotient = apply("piecewise", apply("ceil", ratio), apply("lt", ratio, ZERO), quotient)
    if op == "quotient":
        return quotient
    size = apply("abs", subtract(a, apply("mul", b, quotient)))
    signed_like = b if op == "mod" else a
    if signed_like.op == "number" and signed_like.value > 0:
        return size
    return apply("mul", size, apply("piecewise", number(-1), apply("lt", signed_like, ZERO), ONE))


def attribute_number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "INF")


def _subtracted(term: Expr) -> Expr | None:
    if term.op == "neg" or (term.op == "number" and term.value < 0):
        return term.args[0] if term.args else apply("neg", term)
    return None


def _applied(op: str, operands: Iterable[str]) -> str:
    return f"<apply>{_TAGS.get(op) or f'<{op}/>'}{''.join(operands)}</apply>"


def _piecewise(pieces: list[tuple[str, str]], otherwise: str | None) -> str:
    inner = "".join([f"<piece>{value}{condition}</piece>" for value, condition in pieces])
    return f"<piecewise>{inner}{f'<otherwise>{otherwise}</otherwise>' if otherwise else ''}</piecewise>"


def _number(value: float) -> str:
    if math.isnan(value):
        return "<notanumber/>"
    if math.isinf(value):
        return "<infinity/>" if value > 0 else "<apply><minus/><infinity/></apply>"
    mantissa, _, exponent = attribute_number(value).partition("e")
    return (
        f'<cn type="e-notation">{mantissa}<sep/>{int(exponent)}</cn>' if exponent else f"<cn>{mantissa}</cn>"
    )
