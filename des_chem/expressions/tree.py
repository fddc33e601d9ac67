"""The expression tree, and walks over it."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from des_chem.errors import ModelError

MAX_DEPTH = 150
MAX_SIZE = 1_000_000


class Expr:
    """An immutable node: `op` applied to `args`.

    The leaves are "number", "name" and "time", and "value" once a name is resolved to an index.
    `value` holds the leaf's number, name or index; for a "call" it holds the name of a table, or of a
    function that a table could hide. A "label" leaf names a reaction, and "age" holds a species' index.
    For a "flow", see `variables.py`.
    """

    __slots__ = ("_hash", "args", "depth", "op", "size", "value")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), value: Any = None) -> None:
        self.op = op
        self.args = args
        self.value = value
        depth = size = 1
        for arg in args:
            depth, size = depth if arg.depth < depth else arg.depth + 1, size + arg.size
        if depth > MAX_DEPTH or size > MAX_SIZE:
            raise ModelError(
                f"an expression is nested {depth} deep with {size:,} terms once written out, "
                f"past the limit of {MAX_DEPTH} deep and {MAX_SIZE:,} terms. Simplify it."
            )
        self.depth: int = depth
        self.size: int = size
        self._hash = hash((op, args, value))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr)
            and self._hash == other._hash
            and (self.op, self.value, self.args) == (other.op, other.value, other.args)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Hashes of strings differ between processes, so the cached one must not travel.
        return Expr, (self.op, self.args, self.value)

    def __str__(self) -> str:
        return _text(self, 0)

    def __repr__(self) -> str:
        return f"Expr({str(self)!r})"


@lru_cache(maxsize=4096)  # Large networks repeat a few rates.
def number(value: float) -> Expr:
    return Expr("number", value=float(value) + 0.0)  # The cache cannot tell −0 from 0, so there is only 0.


def name(identifier: str) -> Expr:
    return Expr("name", (), identifier)


def apply(op: str, *args: Expr) -> Expr:
    """The node `op(*args)`. Sums and products are flat, and evaluate from left to right."""
    if op in ("add", "mul"):
        if len(args) < 2:
            return args[0] if args else (ZERO if op == "add" else ONE)
        if args[0].op == op:
            args = args[0].args + args[1:]
    elif op == "neg" and args[0].op == "number":
        return number(0.0 - args[0].value)
    return Expr(op, args)


def subtract(left: Expr, right: Expr) -> Expr:
    return apply("add", left, apply("neg", right))


TIME = Expr("time")
ZERO = number(0)
ONE = number(1)


def walk(expression: Expr) -> Iterator[Expr]:
    """Each distinct node, once."""
    seen = {expression}
    stack = [expression]
    while stack:
        node = stack.pop()
        yield node
        for arg in node.args:
            if arg not in seen:
                seen.add(arg)
                stack.append(arg)


def rewrite(expression: Expr, rule: Callable[[Expr], Expr], done: dict[Expr, Expr] | None = None) -> Expr:
    """Apply `rule` to every node, from the leaves up. `done` carries finished nodes between calls."""
    done = {} if done is None else done
    if (rewritten := done.get(expression)) is None:
        node = expression
        if node.args:
            node = Expr(node.op, tuple([rewrite(arg, rule, done) for arg in node.args]), node.value)
        done[expression] = rewritten = rule(node)
    return rewritten


def operands(call: Expr) -> tuple[Expr, ...]:
    """The arguments, without the label that numbers a repeated draw."""
    return tuple(arg for arg in call.args if not (arg.op == "label" and isinstance(arg.value, int)))


def values_read(expression: Expr) -> set[int]:
    """The indices of the counts and parameters that a resolved expression reads."""
    found, seen, stack = set(), set(), [expression]
    while stack:
        if (node := stack.pop()).op == "value":
            found.add(node.value)
        elif node.args and node not in seen:
            seen.add(node)
            stack += node.args
    return found


def reads_time(expression: Expr) -> bool:
    return any(node.op == "time" for node in walk(expression))


_INFIX = {
    "or": (" or ", 1),
    "and": (" and ", 2),
    "lt": (" < ", 4),
    "le": (" <= ", 4),
    "gt": (" > ", 4),
    "ge": (" >= ", 4),
    "eq": (" == ", 4),
    "ne": (" != ", 4),
    "add": (" + ", 5),
    "mul": (" * ", 6),
    "div": (" / ", 6),
    "pow": ("^", 8),
}
_PREFIX = {"not": ("not ", 3), "neg": ("-", 7)}


def _text(node: Expr, context: int) -> str:
    """`node` as text, in brackets if it binds more loosely than `context`."""
    binding = 9
    if node.op == "number":
        text = repr(node.value).removesuffix(".0")
        binding = 7 if node.value < 0 else 9
    elif node.op == "time":
        text = "t"
    elif node.op == "label":
        quote = '"' if "'" in node.value else "'"
        text = node.value if all(map(str.isidentifier, node.value.split("."))) else quote + node.value + quote
    elif not node.args and node.op != "call":
        text = str(node.value)
    elif node.op in _PREFIX:
        symbol, binding = _PREFIX[node.op]
        text = symbol + _text(node.args[0], 8)
    elif node.op in _INFIX:
        symbol, binding = _INFIX[node.op]
        text = _text(node.args[0], binding if binding in (5, 6) else binding + 1)
        for arg in node.args[1:]:
            if node.op == "add" and arg.op == "neg":
                text += " - " + _text(arg.args[0], 6)
            elif node.op == "add" and arg.op == "number" and arg.value < 0:
                text += " - " + _text(number(-arg.value), 6)
            else:
                text += symbol + _text(arg, binding + 1)
    else:
        function = node.value.removeprefix(".") if node.op == "call" else node.op
        text = f"{function}({', '.join([_text(arg, 0) for arg in operands(node)])})"
    return f"({text})" if binding < context else text
