"""libsbml's syntax trees as expressions over SBML ids, with function definitions written out."""

import math
from collections.abc import Callable, Container, Mapping
from decimal import Decimal
from itertools import pairwise
from typing import Any

import libsbml

from des_chem.errors import ModelError, about
from des_chem.expressions.tree import MAX_DEPTH, ONE, TIME, ZERO, Expr, apply, name, number, rewrite
from des_chem.formats.limits import MAX_TERMS
from des_chem.formats.sbml.algebra import combined


def _types(**meanings: Any) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{kind}"): meaning for kind, meaning in meanings.items()}


def _functions(**meanings: Any) -> dict[int, Any]:
    return _types(**{f"FUNCTION_{kind.upper()}": meaning for kind, meaning in meanings.items()})


def _reciprocal(x: Expr) -> Expr:
    return apply("div", ONE, x)


def _root(degree: Expr, x: Expr) -> Expr:
    return apply("sqrt", x) if degree == number(2) else apply("pow", x, _reciprocal(degree))


def _logarithm(base: Expr, x: Expr) -> Expr:
    if base in (number(2), number(10)):
        return apply(f"log{base}", x)
    return apply("div", apply("log", x), apply("log", base))


_CONSTANTS = _types(
    NAME_TIME=TIME,
    NAME_AVOGADRO=number(6.02214179e23),  # The value that SBML Level 3 fixes.
    CONSTANT_E=number(math.e),
    CONSTANT_PI=number(math.pi),
    CONSTANT_TRUE=ONE,
    CONSTANT_FALSE=ZERO,
)
_UNARY = _types(LOGICAL_NOT="not", FUNCTION_RATE_OF="rateOf") | _functions(
    **{op: op for op in ("abs", "exp", "factorial", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"arc{op}": f"a{op}" for op in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    ceiling="ceil",
    ln="log",
)
_RECIPROCAL_OF = _functions(sec="cos", csc="sin", cot="tan", sech="cosh", csch="sinh", coth="tanh")
_OF_RECIPROCAL = _functions(
    arcsec="acos", arccsc="asin", arccot="atan", arcsech="acosh", arccsch="asinh", arccoth="atanh"
)
_BINARY = _types(DIVIDE="div", POWER="pow", RELATIONAL_NEQ="ne") | _functions(
    power="pow", quotient="quotient", rem="rem"
)
_COMPOSED: dict[int, Callable[[Expr, Expr], Expr]] = _functions(root=_root, log=_logarithm) | _types(
    LOGICAL_IMPLIES=lambda a, b: apply("or", apply("not", a), b)
)
_COMPARISONS = _types(
    RELATIONAL_EQ="eq", RELATIONAL_LT="lt", RELATIONAL_LEQ="le", RELATIONAL_GT="gt", RELATIONAL_GEQ="ge"
)
# Each of these takes any number of operands; with none, it has the value given.
_FOLDS = _types(LOGICAL_AND=("and", ONE), LOGICAL_OR=("or", ZERO), LOGICAL_XOR=("xor", ZERO)) | _functions(
    min=("min", None), max=("max", None), piecewise=("piecewise", number(math.nan))
)
_SUMS = (libsbml.AST_PLUS, libsbml.AST_MINUS)
_PRODUCTS = (libsbml.AST_TIMES,)
_DRAWS = {kind for label, kind in vars(libsbml).items() if label.startswith("AST_DISTRIB_FUNCTION_")}
_RANDOM = "draws a random number, which is not supported. Remove it, and use delay= or clock= after loading"
# Older files mark a function as a random draw or a derivative like this, and give it a dummy body.
_MARKERS = ("sbml.org/annotations/distribution", "sbml.org/annotations/symbols")
_DERIVATIVE = "wikipedia.org/wiki/Derivative"


def rate_of(identifier: str) -> Expr:
    """The name that stands for the rate of change of an id."""
    return name(f"rateOf({identifier})")


class MathReader:
    """Reads the math of one model, whose global ids are `known`.

    Attributes:
        rates: The ids whose `rate_of` has been read.
    """

    def __init__(self, model: libsbml.Model, known: Container[str]) -> None:
        self.rates: list[str] = []
        self._known = known
        self._has_rates = False
        self._definitions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._functions: dict[str, tuple[int, Expr]] = {}
        self._calls: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._open: list[str] = []
        self._names: dict[str, Expr] = {}
        self._terms = 0

    def read(self, element: Any, what: str, local: Mapping[str, Expr] | None = None) -> Expr | None:
        """The math of `element`, if there is an element and it has any."""
        node = None if element is None else element.getMath()
        if node is None:
            return None
        with about(what):
            expression = self._node(node, local or {}, 0)
            if self._has_rates:  # A function's argument is known only now.
                expression = rewrite(expression, self._with_rate_named)
        self._terms += expression.size
        if self._terms > MAX_TERMS:
            raise ModelError(
                f"{what} takes the model past the limit of {MAX_TERMS:,} terms, with its functions written "
                "out. Give shared terms an assignment rule."
            )
        return expression

    def _with_rate_named(self, node: Expr) -> Expr:
        if node.op != "rateOf":
            return node
        [target] = node.args
        if target.op != "name" or target.value.startswith("rateOf("):
            raise ModelError(f"it takes rateOf of {str(target)[:80]}, which is no id. Write the rate out.")
        self.rates.append(target.value)
        return rate_of(target.value)

    def _node(self, node: libsbml.ASTNode, local: Mapping[str, Expr], depth: int) -> Expr:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return self._name(node.getName(), local)
        if depth > MAX_DEPTH:
            raise ModelError(f"it is nested past the depth limit of {MAX_DEPTH}. Simplify it.")
        if kind in _PRODUCTS or kind in _SUMS:
            return self._chain(node, kind, local, depth + 1)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return number(_value(node))
        args = [self._node(node.getChild(index), local, depth + 1) for index in range(node.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            return self._call(node.getName(), args, depth + 1)
        self._has_rates |= kind == libsbml.AST_FUNCTION_RATE_OF
        return _operator(node, args)

    def _name(self, identifier: str, local: Mapping[str, Expr]) -> Expr:
        if identifier in local:
            return local[identifier]
        if identifier not in self._names:
            if identifier not in self._known:
                raise ModelError(f"it uses {identifier!r}, which the model does not define. Define it.")
            self._names[identifier] = name(identifier)
        return self._names[identifier]

    def _chain(self, node: libsbml.ASTNode, kind: int, local: Mapping[str, Expr], depth: int) -> Expr:
        """A sum or product. libsbml nests a long one to the left, so that side is walked in a loop."""
        op, family = ("add", _SUMS) if kind in _SUMS else ("mul", _PRODUCTS)
        terms: list[Expr] = []
        while kind in family:
            count = node.getNumChildren()
            if kind == libsbml.AST_MINUS and count not in (1, 2):
                raise ModelError(f"it gives minus {count} operands. Give one or two.")
            negated = kind == libsbml.AST_MINUS
            first_is_a_term = negated and count == 1
            for index in range(count - 1, -1 if first_is_a_term else 0, -1):
                term = self._node(node.getChild(index), local, depth)
                terms.append(apply("neg", term) if negated else term)
            if first_is_a_term or not count:
                break
            node = node.getChild(0)
            kind = node.getType()
        else:
            terms.append(self._node(node, local, depth))
        return apply(op, *reversed(terms))

    def _call(self, function: str, args: list[Expr], depth: int) -> Expr:
        if function not in self._functions:
            self._functions[function] = self._define(function, depth)
        arity, body = self._functions[function]
        if len(args) != arity:
            raise ModelError(f"it gives function {function!r} {len(args)} arguments. Give {arity}.")
        if (call := (function, tuple(args))) not in self._calls:
            self._calls[call] = rewrite(body, lambda node: args[node.value] if node.op == "value" else node)
        return self._calls[call]

    def _define(self, function: str, depth: int) -> tuple[int, Expr]:
        """A function's number of arguments, and its body with each argument as a "value" leaf."""
        definition = self._definitions.get(function)
        if definition is None or definition.getBody() is None:
            raise ModelError(f"it calls the function {function!r}, which has no definition. Define it.")
        if function in self._open:
            raise ModelError(f"function {function!r} calls itself, which SBML forbids. Write it out.")
        arity, annotation = definition.getNumArguments(), definition.getAnnotationString()
        if arity == 1 and _MARKERS[1] in annotation and _DERIVATIVE in annotation:
            self._has_rates = True
            return arity, apply("rateOf", Expr("value", value=0))
        if any(marker in annotation for marker in _MARKERS):
            raise ModelError(
                f"function {function!r} is annotated as a random draw or a special symbol, which is not "
                "supported. Replace it with plain math."
            )
        local = {
            definition.getArgument(index).getName(): Expr("value", value=index) for index in range(arity)
        }
        self._open.append(function)
        try:
            return arity, self._node(definition.getBody(), local, depth)
        except ModelError as error:
            raise ModelError(
                f"function {function!r}: {error}" if len(self._open) == 1 else str(error)
            ) from None
        finally:
            self._open.pop()


def _value(node: libsbml.ASTNode) -> float:
    if node.getType() == libsbml.AST_REAL_E:
        # libsbml multiplies by a power of ten, which can miss the nearest float.
        return float(Decimal(repr(node.getMantissa())).scaleb(max(-999, min(node.getExponent(), 999))))
    return node.getValue()


def _operator(node: libsbml.ASTNode, args: list[Expr]) -> Expr:
    kind = node.getType()
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise ModelError(
            "it uses the delay symbol, which reads past values and has no exact stochastic meaning. Remove "
            "it, and give the reaction a delay= after loading."
        )
    if len(args) == 1 and kind in _UNARY:
        return apply(_UNARY[kind], *args)
    if len(args) == 1 and kind in _RECIPROCAL_OF:
        return _reciprocal(apply(_RECIPROCAL_OF[kind], *args))
    if len(args) == 1 and kind in _OF_RECIPROCAL:
        return apply(_OF_RECIPROCAL[kind], _reciprocal(*args))
    if len(args) == 2 and kind in _BINARY:
        return apply(_BINARY[kind], *args)
    if len(args) == 2 and kind in _COMPOSED:
        return _COMPOSED[kind](*args)
    if len(args) >= 2 and kind in _COMPARISONS:
        return combined("and", [apply(_COMPARISONS[kind], *pair) for pair in pairwise(args)])
    if kind in _FOLDS and (args or _FOLDS[kind][1]):
        op, empty = _FOLDS[kind]
        if len(args) == 1:
            return apply("ne", args[0], ZERO) if op in ("and", "or", "xor") else args[0]
        return apply(op, *args) if args else empty
    label = node.getName() or node.getOperatorName() or "an unknown operator"
    if kind in _DRAWS:
        raise ModelError(f"it calls {label}, which {_RANDOM}.")
    raise ModelError(f"it applies {label} to {len(args)} operand(s), which SBML does not define. Correct it.")
