"""BioNetGen's expressions, as ours."""

import math
import re
from collections.abc import Collection

from des_chem.errors import ModelError
from des_chem.expressions.parser import parse
from des_chem.expressions.tree import TIME, Expr, apply, number, rewrite
from des_chem.formats.sbml.algebra import rounded

_CLOCK = "time.now"  # No name of BioNetGen has a dot.
_CONSTANTS = {"_pi": number(math.pi), "_e": number(math.e), _CLOCK: TIME}
_WITHOUT_ARGUMENTS = re.compile(r"\b(\w+)\s*\(\s*\)")
_CALL = re.compile(r"\b(\w+)\s*\(")
_FUNCTIONS = {
    *("exp", "ln", "log10", "log2", "abs", "sqrt", "rint", "floor", "ceil", "if", "min", "max", "sum", "avg"),
    *(
        f"{inverse}{name}{hyperbolic}"
        for name in ("sin", "cos", "tan")
        for inverse in ("", "a")
        for hyperbolic in ("", "h")
    ),
}
_REMEDIES = {
    "log": "Its base depends on the simulator: write ln or log10",
    "tfun": "Remove it, and use Model.add_table after loading",
}


def read_formula(text: str, declared: Collection[str]) -> Expr:
    """The expression in `text`, which may use the `declared` names."""
    text = _WITHOUT_ARGUMENTS.sub(lambda call: _CLOCK if call[1] == "time" else call[1], text)
    for function in _CALL.findall(text):
        if function not in _FUNCTIONS:
            remedy = _REMEDIES.get(function.lower(), "Write it out with arithmetic and elementary functions")
            raise ModelError(f"the function {function!r} cannot be read. {remedy}.")

    def translated(node: Expr) -> Expr:
        if node.op == "name" and node.value not in declared:
            return _CONSTANTS.get(node.value, node)
        return _call(node.value, node.args) if node.op == "call" else node

    return rewrite(parse(text.replace("~=", "!=")), translated)


def _call(function: str, args: tuple[Expr, ...]) -> Expr:
    if function in ("sum", "avg"):
        total = apply("add", *args)
        return total if function == "sum" else apply("div", total, number(len(args)))
    if len(args) != (expected := 3 if function == "if" else 1):
        raise ModelError(f"{function} takes {expected} argument(s) but has {len(args)}. Correct it.")
    return apply("piecewise", args[1], args[0], args[2]) if function == "if" else rounded(args[0])
