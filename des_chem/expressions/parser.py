"""Text to expression trees, by precedence climbing."""

import re
from collections import Counter
from typing import NamedTuple, NoReturn

from des_chem.errors import ModelError
from des_chem.expressions.functions import ALIASES, ARITY, DRAWS, OF_A_REACTION
from des_chem.expressions.tree import MAX_DEPTH, Expr, apply, name, number

NAME = r"[^\W\d]\w*(?:\.\w+)*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|[<>=!]=|&&|\|\||\S)"
)
_REACTION_NAME = re.compile(rf"""\s*(?:'([^']+)'|"([^"]+)"|({NAME})|([^()]*->[^()]*?(?:\(\d+\))?))\s*\)""")
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_BINARY = {
    **dict.fromkeys(("or", "||"), ("or", _OR)),
    **dict.fromkeys(("and", "&&"), ("and", _AND)),
    "<": ("lt", _COMPARISON),
    "<=": ("le", _COMPARISON),
    ">": ("gt", _COMPARISON),
    ">=": ("ge", _COMPARISON),
    "==": ("eq", _COMPARISON),
    "!=": ("ne", _COMPARISON),
    **dict.fromkeys(("+", "-"), ("add", _SUM)),
    "*": ("mul", _PRODUCT),
    "/": ("div", _PRODUCT),
    "%": ("mod", _PRODUCT),
    **dict.fromkeys(("^", "**"), ("pow", _POWER)),
}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def parse(text: str) -> Expr:
    """The tree of `text`. Names stay unresolved."""
    parser = _Parser(text)
    expression = parser.expression(_OR)
    if parser.next.kind != "end":
        parser.fail("an operator such as * or ==")
    return expression


def point_at(text: str, column: int) -> str:
    """The place `column` in `text`, in words."""
    excerpt = text if len(text) <= 80 else f"...{text[max(0, column - 30) : column + 30]}..."
    return f"at column {column + 1} of {excerpt!r}"


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        found = [_Token(match.lastgroup or "", match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.tokens = [_Token("end", "", len(text)), *reversed(found)]
        self.depth = 0
        self.draws: Counter[Expr] = Counter()

    @property
    def next(self) -> _Token:
        return self.tokens[-1]

    def fail(self, expected: str) -> NoReturn:
        found = "the end" if self.next.kind == "end" else repr(self.next.text)
        raise ModelError(f"expected {expected} but found {found} {point_at(self.text, self.next.column)}.")

    def take(self, *texts: str) -> bool:
        if self.next.text in texts:
            self.tokens.pop()
            return True
        return False

    def expression(self, loosest: int) -> Expr:
        """The longest expression whose operators bind at least as tightly as `loosest`."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"at most {MAX_DEPTH} levels of nesting")
        left = self.operand()
        while self.next.text in _BINARY and _BINARY[self.next.text][1] >= loosest:
            op, binding = _BINARY[self.next.text]
            if binding == _COMPARISON:
                left = self.comparisons(left)
            elif op in ("add", "mul", "and", "or"):
                left = self.chain(op, binding, left)
            else:
                self.tokens.pop()
                left = apply(op, left, self.expression(_SIGN if op == "pow" else binding + 1))
        self.depth -= 1
        return left

    def chain(self, op: str, binding: int, first: Expr) -> Expr:
        terms = [first]
        while _BINARY.get(self.next.text) == (op, binding):
            negated = self.tokens.pop().text == "-"
            term = self.expression(binding + 1)
            terms.append(apply("neg", term) if negated else term)
        return apply(op, *terms)

    def comparisons(self, left: Expr) -> Expr:
        """`a < b <= c` means `a < b and b <= c`."""
        tests = []
        while self.next.text in _BINARY and _BINARY[self.next.text][1] == _COMPARISON:
            op = _BINARY[self.tokens.pop().text][0]
            right = self.expression(_SUM)
            tests.append(apply(op, left, right))
            left = right
        return tests[0] if len(tests) == 1 else apply("and", *tests)

    def operand(self) -> Expr:
        if self.take("-"):
            return apply("neg", self.expression(_SIGN))
        if self.take("+"):
            return self.expression(_SIGN)
        if self.take("!"):
            return apply("not", self.expression(_SIGN))
        if self.take("("):
            inner = self.expression(_OR)
            if not self.take(")"):
                self.fail("')'")
            return inner
        if self.next.kind == "number":
            return number(float(self.tokens.pop().text))
        if self.next.kind != "name":
            self.fail("a number, a name or '('")
        token = self.tokens.pop()
        # `not` is an operator only before an operand, so that it remains a valid name.
        if token.text == "not" and self.next.text not in (*_BINARY, ")", ",", ""):
            return apply("not", self.expression(_NOT))
        return self.call(token) if self.take("(") else name(token.text)

    def call(self, function: _Token) -> Expr:
        if function.text in OF_A_REACTION and (label := self.reaction_name()):
            return Expr("call", (Expr("label", value=label),), function.text)
        args = [] if function.text in DRAWS and self.next.text == ")" else [self.expression(_OR)]
        while self.take(","):
            args.append(self.expression(_OR))
        if not self.take(")"):
            self.fail("',' or ')', as arguments go by position," if self.next.text == "=" else "',' or ')'")
        op = ALIASES.get(function.text, function.text)
        if op not in ARITY:
            call = Expr("call", tuple(args), function.text)
            self.draws[call] += op in DRAWS
            # Equal nodes are one value, so a label tells apart two draws that are written alike.
            repeat = [Expr("label", value=self.draws[call])] * (self.draws[call] > 1)
            return Expr("call", (*args, *repeat), function.text)
        least, most = ARITY[op]
        if not least <= len(args) <= most:
            raise ModelError(
                f"{function.text} takes {'' if least == most else 'at least '}{least} argument(s) but has "
                f"{len(args)} {point_at(self.text, function.column)}."
            )
        return apply(op, *args)

    def reaction_name(self) -> str | None:
        """A name, an equation or any text in quotes, up to the closing bracket."""
        if not (match := _REACTION_NAME.match(self.text, self.next.column)):
            return None
        while self.next.column < match.end():
            self.tokens.pop()
        return match[match.lastindex or 0]
