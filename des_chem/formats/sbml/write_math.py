"""Expressions as MathML.

The text is written here because libsbml keeps only 15 digits of a number.
"""

import math
from collections.abc import Iterable, Mapping

from des_chem.expressions.functions import to_primitive
from des_chem.expressions.table import Table
from des_chem.expressions.tree import Expr, apply, name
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
        if op == "lookup":
            knots, entries = node.value
            x = self._value(node.args[0])
            before = [_applied("lt", (x, _number(knot))) for knot in knots]
            return _piecewise(list(zip(map(_number, entries), before, strict=False)), _number(entries[-1]))
        if op == "call":
            return f"<apply><ci>{self._functions[node.value]}</ci>{self._value(node.args[0])}</apply>"
        if op in ("mod", "quotient", "rem"):
            # MathML has no mod, and tools disagree on the other two for negative or fractional numbers.
            return self._value(to_primitive(node))
        if op == "add" and len(node.args) == 2 and (subtracted := _subtracted(node.args[1])):
            return _applied("neg", map(self._value, (node.args[0], subtracted)))
        return _applied(op, map(self._value, node.args))


def table_function(table: Table) -> str:
    body = MathWriter({"x": "x"}, {})._value(table.at(name("x")))
    return f"{_OPEN}<lambda><bvar><ci>x</ci></bvar>{body}</lambda></math>"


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
