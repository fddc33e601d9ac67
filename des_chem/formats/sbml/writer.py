"""A model as the plain SBML (Level 3 Version 2) that other tools run."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from des_chem.clocks import Clock, Exponential, FromScipy
from des_chem.clocks.builtin import BuiltInClock
from des_chem.expressions.tree import ONE, TIME, Expr, apply, name, number, subtract, walk
from des_chem.formats.sbml.write_math import MathWriter, attribute_number, table_function
from des_chem.model import Model
from des_chem.model.parts import Reaction, Side, Trigger, Wait

_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Ids(NamedTuple):
    """The SBML id of each name. SBML has one space of ids, of ASCII letters and digits."""

    symbols: dict[str, str]
    events: dict[str, str]
    functions: dict[str, str]
    compartment: str
    model: str


def choose_ids(model: Model) -> Ids:
    parts = model._parts
    taken = {symbol for symbol in parts.symbols() if _ID.fullmatch(symbol)}
    repeats: dict[str, int] = {}

    def fresh(wanted: str) -> str:
        letters = "".join(_ascii(character) for character in wanted.replace("->", " to "))
        stem = letters if _ID.fullmatch(letters) else "_".join(re.findall(r"[A-Za-z0-9_]+", letters))
        chosen = stem = stem if _ID.fullmatch(stem) else f"_{stem}"
        while chosen in taken:
            repeats[stem] = repeats.get(stem, 1) + 1
            chosen = f"{stem}_{repeats[stem]}"
        taken.add(chosen)
        return chosen

    return Ids(
        {symbol: symbol if _ID.fullmatch(symbol) else fresh(symbol) for symbol in parts.symbols()},
        {event: fresh(event) for event in (*parts.reactions, *parts.triggers)},
        {table: fresh(f"{table}_at") for table in parts.tables},
        fresh("default_compartment"),
        fresh(str(model.name)),
    )


def _ascii(character: str) -> str:
    """α as alpha, and é as e."""
    if character.isascii():
        return character
    return unicodedata.name(character, "").partition(" WITH ")[0].rpartition(" ")[2].lower()


def beyond_sbml(model: Model) -> dict[str, str]:
    """For each reaction or trigger whose dynamics plain SBML cannot state, what it leaves out."""
    features = {}
    for reaction in model.reactions.values():
        clock = reaction.clock
        is_poisson = clock is None or (type(clock) is Exponential and clock.mean == 1)
        has = {
            "delay": reaction.delay is not None,
            "stages": bool(reaction.stages),
            "lifetime": reaction.lifetime is not None,
            "clock": not is_poisson,
        }
        features[reaction.name] = " and ".join(feature for feature in has if has[feature])
    for trigger in model.triggers.values():
        has = {"random delay": isinstance(trigger.delay, Clock), "stop": trigger.stop}
        features[trigger.name] = " and ".join(feature for feature in has if has[feature])
    return {event: feature for event, feature in features.items() if feature}


def plain_sbml(model: Model, annotation: str = "") -> str:
    """The document's text. The model's clocks are built-in ones, and its propensities are expressions."""
    return "\n".join(_Writer(model).lines(annotation)) + "\n"


def typical(wait: Wait) -> Expr:
    """The one length that stands for a random wait in plain SBML: its mean, if that is finite."""
    if isinstance(wait, Expr):
        return wait
    assert isinstance(wait, BuiltInClock)
    if isinstance(wait, FromScipy) and not math.isfinite(wait.mean):
        return number(wait.distribution.median())
    return number(wait.mean)


def _law(reaction: Reaction, model_volume: Expr | None) -> Expr:
    if reaction.lifetime is not None:
        return apply("div", name(reaction.reactants[0][0]), typical(reaction.lifetime))
    law = reaction.propensity
    if reaction.rate is not None:
        law = _mass_action(reaction.rate, reaction.reactants, reaction.volume or model_volume)
    assert isinstance(law, Expr)
    gap = ONE if reaction.clock is None else typical(reaction.clock)
    return law if gap == ONE else apply("div", law, gap)


def _mass_action(rate: Expr, reactants: Side, volume: Expr | None) -> Expr:
    factors = [rate]
    for species, count in reactants:
        factors.append(name(species))
        factors += [apply("div", subtract(name(species), number(i)), number(i + 1)) for i in range(1, count)]
    order = sum(count for _, count in reactants)
    if volume is None or order == 1:
        return apply("mul", *factors)
    if order == 0:
        return apply("mul", rate, volume)
    return apply(
        "div", apply("mul", *factors), volume if order == 2 else apply("pow", volume, number(order - 1))
    )


def _listed(kind: str, items: Iterable[str]) -> Iterator[str]:
    if lines := _indented(items):
        yield from (f"<listOf{kind}>", *lines, f"</listOf{kind}>")


def _label(identifier: str, text: str) -> str:
    return f'id="{identifier}"' + (
        "" if text == identifier else f" name={quoteattr(_NOT_XML.sub('?', text))}"
    )


def _flag(value: bool) -> str:
    return "true" if value else "false"


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.parts = model._parts
        self.ids = choose_ids(model)
        self.math = MathWriter(self.ids.symbols, self.ids.functions)

    def lines(self, annotation: str) -> Iterator[str]:
        ids, parts = self.ids, self.parts
        yield '<?xml version="1.0" encoding="UTF-8"?>'
        yield '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">'
        yield f'<model {_label(ids.model, str(self.model.name))} substanceUnits="item" extentUnits="item">'
        if annotation:
            yield f"<annotation>{annotation}</annotation>"
        yield from _listed(
            "FunctionDefinitions",
            (
                f'<functionDefinition id="{ids.functions[own]}">{table_function(table)}</functionDefinition>'
                for own, table in parts.tables.items()
            ),
        )
        compartment = f'<compartment id="{ids.compartment}" spatialDimensions="3" size="1" constant="true"/>'
        yield from _listed("Compartments", [compartment])
        yield from _listed("Species", map(self.species, parts.species))
        yield from _listed("Parameters", self.parameters())
        starts = {
            own: value for own, value in (parts.species | parts.parameters).items() if isinstance(value, Expr)
        }
        yield from _listed("InitialAssignments", self.formulas("initialAssignment", "symbol", starts.items()))
        rules = parts.observables | {own: Expr("call", (TIME,), own) for own in parts.tables}
        yield from _listed("Rules", self.formulas("assignmentRule", "variable", rules.items()))
        yield from _listed("Reactions", (line for r in parts.reactions.values() for line in self.reaction(r)))
        yield from _listed("Events", (line for t in parts.triggers.values() for line in self.event(t)))
        yield "</model>"
        yield "</sbml>"

    def species(self, own: str) -> str:
        count = self.parts.species[own]
        amount = "" if isinstance(count, Expr) else f' initialAmount="{count}"'
        return (
            f'<species {_label(self.ids.symbols[own], own)} compartment="{self.ids.compartment}"{amount} '
            'hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>'
        )

    def parameters(self) -> Iterator[str]:
        parts = self.parts
        assigned = {target for trigger in parts.triggers.values() for target, _ in trigger.assign}
        for own in (*parts.parameters, *parts.observables, *parts.tables):
            start = parts.parameters.get(own)
            value = f' value="{attribute_number(start)}"' if isinstance(start, float) else ""
            constant = _flag(start is not None and own not in assigned)
            yield f'<parameter {_label(self.ids.symbols[own], own)}{value} constant="{constant}"/>'

    def formulas(self, tag: str, key: str, formulas: Iterable[tuple[str, Expr]]) -> Iterator[str]:
        for own, formula in formulas:
            yield f'<{tag} {key}="{self.ids.symbols[own]}">{self.math.value(formula)}</{tag}>'

    def reaction(self, reaction: Reaction) -> Iterator[str]:
        symbols = self.ids.symbols
        law = _law(reaction, self.model.volume)
        read = {node.value for node in walk(law) if node.op == "name" and node.value in self.parts.species}
        modifiers = sorted(read - {species for species, _ in reaction.reactants + reaction.products})
        yield f'<reaction {_label(self.ids.events[reaction.name], reaction.name)} reversible="false">'
        for kind, side in (("Reactants", reaction.reactants), ("Products", reaction.products)):
            references = (
                f'<speciesReference species="{symbols[species]}" stoichiometry="{count}" constant="true"/>'
                for species, count in side
            )
            yield from _indented(_listed(kind, references))
        references = (f'<modifierSpeciesReference species="{symbols[species]}"/>' for species in modifiers)
        yield from _indented(_listed("Modifiers", references))
        yield f"  <kineticLaw>{self.math.value(law)}</kineticLaw>"
        yield "</reaction>"

    def event(self, trigger: Trigger) -> Iterator[str]:
        early = _flag(trigger.values_at == "trigger")
        label = _label(self.ids.events[trigger.name], trigger.name)
        yield f'<event {label} useValuesFromTriggerTime="{early}">'
        yield (
            f'  <trigger initialValue="{_flag(not trigger.fire_at_start)}" '
            f'persistent="{_flag(trigger.persistent)}">{self.math.condition(trigger.condition)}</trigger>'
        )
        if trigger.priority is not None:
            yield f"  <priority>{self.math.value(trigger.priority)}</priority>"
        if trigger.delay is not None:
            yield f"  <delay>{self.math.value(typical(trigger.delay))}</delay>"
        assignments = self.formulas("eventAssignment", "variable", trigger.assign)
        yield from _indented(_listed("EventAssignments", assignments))
        yield "</event>"


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]
