"""Reaction equations as text."""

import re
from functools import lru_cache

from des_chem.errors import ModelError
from des_chem.expressions.parser import NAME, point_at
from des_chem.model.parts import Side

MAX_MOLECULES = 2**31 - 1

_ARROW = re.compile(r"<->|->")
_TERM = re.compile(rf"\s*(?:([0-9]+)\s*\*?\s*)?({NAME})\s*")


def parse_equation(text: str) -> tuple[Side, Side, bool]:
    """The reactants, the products, and whether the arrow points both ways."""
    if not isinstance(text, str):
        raise ModelError(f"the equation is {text!r}. Give text such as 'A + B -> 2 C'.")
    arrows = list(_ARROW.finditer(text))
    if len(arrows) != 1:
        found = f"a second one {point_at(text, arrows[1].start())}" if arrows else f"none in {text!r}"
        raise ModelError(f"an equation has one arrow, -> or <->, but there is {found}. Write 'A + B -> 2 C'.")
    arrow = arrows[0]
    return parse_side(text, 0, arrow.start()), parse_side(text, arrow.end()), arrow[0] == "<->"


def parse_side(text: str, start: int = 0, stop: int | None = None) -> Side:
    """The molecules in `text[start:stop]`."""
    side = text[start:stop]
    if side.strip() in ("", "0", "∅"):
        return ()
    molecules: dict[str, int] = {}
    for term in side.split("+"):
        species, count = _read_term(term)
        if not 0 < count <= MAX_MOLECULES:
            place = point_at(text, start + len(term) - len(term.lstrip()))
            raise ModelError(
                f"expected a species, with a whole number from 1 to {MAX_MOLECULES} before it if need be, "
                f"but found {term.strip()!r} {place}. Write terms as in '2 A + B', or 0 for none."
            )
        molecules[species] = molecules.get(species, 0) + count
        start += len(term) + 1
    return tuple(molecules.items())


@lru_cache(maxsize=1 << 14)  # Large networks name each species many times.
def _read_term(term: str) -> tuple[str, int]:
    match = _TERM.fullmatch(term)
    return (match[2], int(match[1] or 1)) if match else ("", 0)


def format_side(side: Side) -> str:
    return " + ".join([name if count == 1 else f"{count} {name}" for name, count in side]) or "0"


def format_equation(reactants: Side, products: Side) -> str:
    return f"{format_side(reactants)} -> {format_side(products)}"
