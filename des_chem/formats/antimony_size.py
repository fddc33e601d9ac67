"""The limits, applied to Antimony before its translation, whose cost grows as the square of a formula."""

import re
from collections import Counter

from des_chem.errors import ModelError
from des_chem.formats.limits import (
    MAX_NESTING,
    MAX_OPERANDS,
    MAX_STATEMENT_OPERANDS,
    check_flattened,
    check_terms,
    expanded_sizes,
)

_OPERATORS = "+-*/%^,<>&|"
# A statement that is too short to pass any limit is not matched.
_LONG_STATEMENT = re.compile(rf"(?<![^\n;])[^\n;]{{{MAX_NESTING},}}+")
_TOKEN = re.compile(r"(?P<operand>(?:\d+\.?\d*|\.\d+)[eE][-+]?\d+|[\w.]+)|&&|\|\||[<>=!]=|[-=]>|\S")
_BINDINGS = {
    operator: binding
    for binding, operators in enumerate((",", "-> => = :", "&& ||", "< > <= >= == !=", "+ -", "* / %", "^"))
    for operator in operators.split()
}
_NESTING = "-/%^"  # SBML has these only for two operands, so each one more is a level of XML.
_MODULE = re.compile(r"\b(?:model|module)\s+\*?\s*(\w+)(.*?)(?:\bend\b|\Z)", re.DOTALL)
_INSTANCE = re.compile(r"\b(\w+)\s*\(")


def check_formulas(code: str) -> None:
    """Refuse a formula or an equation that is too wide or too deep. `code` has no comments or strings."""
    check_terms(_operators(code))
    code = code.replace("\\\n", " ")
    for statement in _LONG_STATEMENT.finditer(code):
        if problem := _excess(code, *statement.span()):
            start = " ".join(code[statement.start() : statement.start() + 40].split())
            raise ModelError(f"the statement '{start}...' has {problem}. Divide it with assignment rules.")


def check_modules(code: str) -> None:
    """Refuse a hierarchy that is too large once flattened. `code` is that of all the files."""
    bodies = dict(_MODULE.findall(code)) | {"at the top level": _MODULE.sub(" ", code)}
    contains = {
        own: [word for word in _INSTANCE.findall(body) if word in bodies] for own, body in bodies.items()
    }
    # Each operator adds an operand, and so at least one element.
    sizes = expanded_sizes(
        contains, {own: _operators(body) + body.count("=") for own, body in bodies.items()}
    )
    for own, size in sizes.items():
        if contains[own]:
            check_flattened(own, size, "at least ")


def _operators(code: str) -> int:
    return sum(map(code.count, _OPERATORS))


def _excess(code: str, start: int, end: int) -> str | None:
    """The first limit that a statement passes."""
    # For each open bracket, the operators so far of each open chain, by (binding, whether they nest).
    levels: list[Counter[tuple[int, bool]]] = [Counter()]
    operands, after_operand = 0, False
    for token in _TOKEN.finditer(code, start, end):
        text, chains = token[0], levels[-1]
        if text == "(":
            levels.append(Counter())
            if len(levels) > MAX_NESTING + 1:
                return f"brackets nested past the depth limit of {MAX_NESTING:,}"
        elif text == ")" and len(levels) > 1:
            levels.pop()
        elif text == "," and len(levels) == 1:  # A list of declarations or of assignments.
            operands = 0
            chains.clear()
        elif text in _BINDINGS and after_operand:
            binding = _BINDINGS[text]
            for closed in [chain for chain in chains if chain[0] > binding]:
                del chains[closed]
            chains[binding, text in _NESTING] += 1
            if chains[binding, True] > MAX_NESTING:
                return f"a chain of '{text}' past the depth limit of {MAX_NESTING:,}"
            if chains[binding, False] >= MAX_OPERANDS:
                return f"an operator with more operands than the limit of {MAX_OPERANDS:,}"
        elif (operands := operands + 1) > MAX_STATEMENT_OPERANDS:
            return f"more operands than the limit of {MAX_STATEMENT_OPERANDS:,}"
        after_operand = text == ")" or token["operand"] is not None
    return None
