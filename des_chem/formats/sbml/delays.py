"""Delays that other tools keep in the annotation of a reaction."""

import re
from collections import Counter
from collections.abc import Callable

from des_chem.clocks import FromScipy, Gamma
from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr, name, number
from des_chem.formats.sbml.quantities import Quantities
from des_chem.model.equation import format_side
from des_chem.model.parts import Side, Wait

_BIOSCRAPE = re.compile(r"<(?:\w+:)?DelayType\b[^>]*>(.*?)</", re.S)
# An element or attribute with "delay" in its name, whatever the tool.
_ANY_TOOL = re.compile(r"""<[\w:.-]*delay|\s[\w:.-]*delay[\w.-]*\s*=\s*["'](?!(?:0*\.?0*|false)["'])""", re.I)


def annotated_delay(reaction: str, quantities: Quantities, notes: list[str]) -> tuple[Wait, Side] | None:
    """The wait that bioscrape's annotation gives a reaction, and the further products that follow it."""
    annotation = quantities.source.reactions[reaction].annotation
    found = _BIOSCRAPE.search(annotation)
    try:
        if found:
            return _bioscrape_delay(reaction, dict(re.findall(r"(\w+)=(\S*)", found[1])), quantities)
        if _ANY_TOOL.search(annotation):
            raise ModelError("it is in a form that des_chem does not read")
    except ModelError as error:
        notes.append(
            f"the delay in the annotation of reaction {reaction!r} is ignored: {str(error).rstrip('.')}. "
            "Write the reaction in Python, with delay= or stages=."
        )
    return None


def _bioscrape_delay(
    reaction: str, fields: dict[str, str], quantities: Quantities
) -> tuple[Wait, Side] | None:
    source = quantities.source
    kind = fields.get("type", "").lower()
    if kind == "none":
        return None
    change = Counter(filter(None, fields.get("products", "").split(",")))
    change.subtract(filter(None, fields.get("reactants", "").split(",")))
    if taken := tuple((-change).items()):
        raise ModelError(f"it takes {format_side(taken)} when it ends, with nothing to keep them there")
    for species in change:
        if species not in quantities.counts:
            raise ModelError(f"its product {species!r} is no species that a reaction can change")

    def field(key: str) -> Expr:
        text = fields.get(key, "")
        for identifier in (f"{reaction}.{text}", text):
            if source.kinds.get(identifier) == "parameter":
                return name(identifier)
        try:
            return number(float(text))
        except ValueError:
            raise ModelError(f"its {key} is {text!r}, which is no parameter or number") from None

    def constant(key: str) -> float:
        if source.varies(field(key)):
            raise ModelError(f"its {key} changes during a run")
        return source.at_start(field(key))

    wait = quantities.translate(field("delay")) if kind == "fixed" else _random_wait(kind, constant)
    return (wait, tuple((+change).items())) if +change else None


def _random_wait(kind: str, constant: Callable[[str], float]) -> Wait:
    if kind == "gamma":
        return Gamma(constant("k"), mean=constant("k") * constant("theta"))
    if kind != "gaussian":
        raise ModelError(f"its type {kind!r} is unknown")
    from scipy import stats

    mean, deviation = constant("mean"), constant("std")
    if deviation == 0:
        return number(max(mean, 0))
    return FromScipy(stats.truncnorm(-mean / deviation, float("inf"), mean, deviation))
