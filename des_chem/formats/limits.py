"""How much a model file may ask for. Each limit is far above what published models need."""

from collections.abc import Hashable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

from des_chem.errors import ModelError

# That one file links to. Their size is limited in `text.py`.
MAX_FILES = 200
# Of an archive, whose other entries are never unpacked.
MAX_ENTRIES = 50_000
# libsbml recurses in C over nested elements, and turns a long sum into nested ones.
MAX_NESTING = 1_000
MAX_OPERANDS = 20_000
# Of one Antimony statement, however they are grouped.
MAX_STATEMENT_OPERANDS = 100_000
# Of one side of a reaction in a .net file.
MAX_REACTANTS = 100
# Of all expressions together, once functions are written out.
MAX_TERMS = 20_000_000
MAX_SUBMODELS = 2_000
MAX_FLATTENED_ELEMENTS = 5_000_000

Key = TypeVar("Key", bound=Hashable)


def check_terms(operators: int) -> None:
    """Refuse a text by the number of its operators, before any of it is parsed."""
    if operators > MAX_TERMS:
        raise ModelError(
            f"it has {operators:,} operands, past the limit of {MAX_TERMS:,} terms. Build a network of that "
            "size with Model.add_reaction."
        )


def check_flattened(model: object, elements: int, bound: str = "") -> None:
    if elements > MAX_FLATTENED_ELEMENTS:
        raise ModelError(
            f"model {model} has {bound}{elements:,} XML elements once flattened, past the limit of "
            f"{MAX_FLATTENED_ELEMENTS:,}. Load the parts and compose them with Model.include."
        )


def expanded_sizes(contains: Mapping[Key, Sequence[Key]], own: Mapping[Key, int]) -> dict[Key, int]:
    """The size of each model with all its submodels written out, refusing too many of them."""
    try:
        order = list(TopologicalSorter(contains).static_order())
    except CycleError as error:
        circle = " -> ".join(map(str, reversed(error.args[1])))
        raise ModelError(f"models contain each other in a circle: {circle}. Break it.") from None
    sizes: dict[Key, int] = {}
    submodels: dict[Key, int] = {}
    for key in order:
        inner = contains.get(key, ())
        sizes[key] = own.get(key, 0) + sum(sizes[other] for other in inner)
        submodels[key] = sum(1 + submodels[other] for other in inner)
        if submodels[key] > MAX_SUBMODELS:
            raise ModelError(
                f"model {key} has {submodels[key]:,} submodels once flattened, past the limit of "
                f"{MAX_SUBMODELS:,}. Load the parts and compose them with Model.include."
            )
    return sizes
