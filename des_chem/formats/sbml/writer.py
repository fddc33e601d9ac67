"""A model as the plain SBML (Level 3 Version 2) that other tools run."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from des_chem.clocks import Clock, Parameter
from des_chem.clocks.base import is_inverted, is_unit_poisson, stated, table_of
from des_chem.expressions.tree import ONE, TIME, Expr, apply, name, number, walk
from des_chem.formats.sbml.stand_ins import functions_in, is_random, plain_form
from des_chem.formats.sbml.write_math import MathWriter, attribute_number, table_function
from des_chem.model import Model
from des_chem.model.parts import Reaction, Trigger, Wait
from des_chem.model.resolve import mass_action
from des_chem.network.build import network_of
from des_chem.network.start import start_of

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
    parts = plain_form(model).parts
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
    """For each reaction, trigger or observable that plain SBML cannot state, what it leaves out."""
    parts = model._parts
    features: dict[str, list[str]] = {}
    for reaction in model.reactions.values():
        has = {
            "delay": reaction.delay is not None,
            "stages": bool(reaction.stages),
            "lifetime": reaction.lifetime is not None,
            "clock": not is_unit_poisson(reaction.clock),
            "immediate firing": reaction.weight is not None,
            "dependence on age": "age" in functions_in(parts, reaction.rate),
            "assignments": bool(reaction.assign),
        }
        features[reaction.name] = [feature for feature in has if has[feature]]
    for trigger in model.triggers.values():
        has = {
            "random delay": isinstance(trigger.delay, Clock),
            "draws": is_random(parts, trigger),
            "stop": trigger.stop,
        }
        features[trigger.name] = [feature for feature in has if has[feature]]
    for own, expression in parts.observables.items():
        if "integral" in functions_in(parts, expression):
            features.setdefault(own, []).append("integral")
    return {own: " and ".join(found) for own, found in features.items() if found}


def plain_sbml(model: Model, annotation: str = "") -> str:
    """The document's text. The model's clocks are built-in ones, and its propensities are expressions."""
    return "\n".join(_Writer(model).lines(annotation)) + "\n"


def _typical(wait: Wait, model: Model) -> Expr:
    """The one length that stands for a random wait in plain SBML: its mean, if that is finite."""
    if isinstance(wait, Expr):
        return wait
    mean = getattr(wait, "mean", math.nan)
    if isinstance(mean, Parameter):
        return mean.expression
    if not math.isfinite(mean):  # No formula gives it, so take it at the model's own parameters.
        network = network_of(model)
        if binding := next((each for each in network.bindings if each.clock is wait), None):
            wait = binding.at(start_of(network, None, None).values)
        mean = getattr(wait, "mean", math.nan)
    if is_inverted(wait):
        table = table_of(wait)
        mean = table.mean() if table.mean() < math.inf else table.median
    return number(
        mean if not math.isinf(mean) or is_inverted(wait) else stated(wait, "inverse_survival")(0.5)
    )


def _law(reaction: Reaction, model: Model) -> Expr:
    if reaction.lifetime is not None:
        return apply("div", name(reaction.reactants[0][0]), _typical(reaction.lifetime, model))
    law = reaction.propensity
    if reaction.rate is not None:
        law = mass_action(reaction.rate, reaction.reactants, reaction.volume or model.volume)
    assert isinstance(law, Expr)
    gap = ONE if reaction.clock is None else _typical(reaction.clock, model)
    return law if gap == ONE else apply("div", law, gap)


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
        self.parts, self.branches, _ = plain_form(model)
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
        values = parts.species | parts.parameters | parts.variables
        starts = {own: value for own, value in values.items() if isinstance(value, Expr)}
        yield from _listed("InitialAssignments", self.formulas("initialAssignment", "symbol", starts.items()))
        rules = parts.observables | {own: Expr("call", (TIME,), own) for own in parts.tables}
        rates = self.formulas("rateRule", "variable", parts.derivatives.items())
        yield from _listed("Rules", [*self.formulas("assignmentRule", "variable", rules.items()), *rates])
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
        for own in (*parts.parameters, *parts.variables, *parts.observables, *parts.tables):
            start = parts.parameters.get(own, parts.variables.get(own))
            value = f' value="{attribute_number(start)}"' if isinstance(start, float) else ""
            constant = _flag(own in parts.parameters and own not in assigned)
            yield f'<parameter {_label(self.ids.symbols[own], own)}{value} constant="{constant}"/>'

    def formulas(self, tag: str, key: str, formulas: Iterable[tuple[str, Expr]]) -> Iterator[str]:
        for own, formula in formulas:
            yield f'<{tag} {key}="{self.ids.symbols[own]}">{self.math.value(formula)}</{tag}>'

    def reaction(self, reaction: Reaction) -> Iterator[str]:
        symbols = self.ids.symbols
        law = _law(reaction, self.model)
        if reaction.name in self.branches:
            law = apply("mul", law, self.branches[reaction.name][1])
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
            yield f"  <delay>{self.math.value(_typical(trigger.delay, self.model))}</delay>"
        assignments = self.formulas("eventAssignment", "variable", trigger.assign)
        yield from _indented(_listed("EventAssignments", assignments))
        yield "</event>"


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]
