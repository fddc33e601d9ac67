"""From the text of a .net file to a `Model`."""

import math
import re
from collections import Counter
from collections.abc import Callable
from typing import TypeVar

from des_chem.errors import ModelError
from des_chem.expressions.tree import ZERO, Expr, apply, name, number, rewrite
from des_chem.formats.bionetgen.blocks import Line, blocks_of
from des_chem.formats.bionetgen.formulas import read_formula
from des_chem.formats.bionetgen.rate_laws import Reactant, named_law
from des_chem.formats.bionetgen.signed_rates import interpret_signed_rates
from des_chem.formats.bionetgen.species_names import species_names
from des_chem.formats.limits import MAX_REACTANTS
from des_chem.formats.reading import Judgement, Reading
from des_chem.formats.sbml.algebra import combined, rounded
from des_chem.model import Model
from des_chem.model.arguments import as_amount, as_fractional_count, nearest_count
from des_chem.model.parts import Reaction, Side
from des_chem.network.build import network_of
from des_chem.network.start import start_of

T = TypeVar("T")

_DEFINITION = re.compile(
    r"(?:\d+\s+)?(?P<name>\w+)(?:\((?P<arguments>[^)]*)\))?(?:\s*=\s*|\s+)(?P<formula>.+)"
)
_SPECIES = re.compile(r"(?P<index>\d+)\s+(?P<structure>\S+)\s+(?P<formula>.+)")
_GROUP = re.compile(r"\d+\s+(?P<name>\w+)(?:\s+(?P<members>.+))?")
_NAMED_LAW = re.compile(r"(?:(?P<factor>\S+)\*)?(?P<law>[A-Za-z]\w*)(?P<constants>(?:\s+[\w.][\w.+-]*)+)")


def load_bionetgen(text: str, model_name: str, reading: Reading) -> Model:
    model = _Translation(blocks_of(text), model_name, reading).model
    interpret_signed_rates(model, reading)
    return model


class _Translation:
    """Species and groups are counts. Parameters and functions keep the file's units."""

    def __init__(self, blocks: dict[str, list[Line]], model_name: str, reading: Reading) -> None:
        self.model = Model(model_name)
        self.reading = reading
        self.unit = float(reading.molecules_per_unit or 1)
        parameters = _entries(blocks["parameters"], _DEFINITION, "name", "1 k 0.5")
        functions = _entries(blocks["functions"], _DEFINITION, "name", "1 f() k*A")
        species = _entries(blocks["species"], _SPECIES, "index", "1 A(b) 100")
        self.groups = _entries(blocks["groups"], _GROUP, "name", "1 total 1,2*3")
        self.declared = {*parameters, *functions, *self.groups}
        self.names = species_names(
            {index: entry["structure"] for index, entry in species.items()}, self.declared
        )
        self.constant = {self.names[index] for index, entry in species.items() if "$" in entry["structure"]}
        # A large network repeats a few rates, and each side of an equation many times.
        self._formulas: dict[str, Expr] = {}
        self._sides: dict[str, tuple[Side, Side]] = {}
        self._rates: dict[tuple[str, Side, tuple[int, ...]], Expr] = {}

        _each(parameters, "parameter", self.add_parameter)
        amounts = _each(species, "species", lambda _, entry: self.formula(entry["formula"]))
        self.add_species(dict(zip(self.names.values(), amounts, strict=True)))
        _each(self.groups, "group", self.add_group)
        _each(functions, "function", self.add_function)
        for line_number, line in blocks["reactions"]:
            try:
                self.add_reaction(line)
            except ModelError as error:
                raise ModelError(f"reaction {line.split()[0]:.20} on line {line_number}: {error}") from None
        reading.check_choices(self.model.reactions)
        if blocks["observables"] and not self.groups:
            reading.notes.append("its observables are left out, since it has no block of groups.")
        molar = any(re.match(r"substanceUnits\W+Conc", line) for _, line in blocks["settings"])
        if molar and reading.molecules_per_unit is None:
            reading.notes.append(
                "its concentrations are taken as molecules. Give molecules_per_unit, or 1 to confirm."
            )

    def formula(self, text: str) -> Expr:
        if text not in self._formulas:
            self._formulas[text] = rewrite(
                read_formula(text, self.declared),
                lambda node: self.in_units(node) if node.op == "name" and node.value in self.groups else node,
            )
        return self._formulas[text]

    def in_units(self, count: Expr) -> Expr:
        return count if self.unit == 1 else apply("div", count, number(self.unit))

    def add_parameter(self, parameter: str, entry: re.Match[str]) -> None:
        self.model.add_parameters({parameter: self.formula(entry["formula"])})

    def add_species(self, amounts: dict[str, Expr]) -> None:
        """An amount that names a parameter keeps doing so, and follows `parameters=`."""
        rounds = self.reading.molecules_per_unit is not None
        counts: dict[str, float | Expr] = {}
        lost = []
        for (species, amount), value in zip(amounts.items(), self.values(amounts), strict=True):
            count, is_constant = value * self.unit, species in self.constant
            if not 0 <= count < 2.0**63:
                remedy = "Give a smaller molecules_per_unit" if 0 < count < math.inf else "Correct it"
                raise ModelError(
                    f"species {species!r} has {count:.6g} molecules, outside 0 to 2^63 - 1. {remedy}."
                )
            if not (rounds or is_constant) and nearest_count(count) < 0:
                raise ModelError(
                    f"species {species!r} has the amount {value:.15g}, not a whole number of molecules. Give "
                    "molecules_per_unit: the molecules in one unit of amount, or 1 to round the amounts."
                )
            if amount.op == "number":
                whole = math.floor(count) + (count % 1 >= 0.5)
                counts[species] = as_fractional_count(count, species) if is_constant else whole
            else:
                scaled = _times(self.unit, amount)
                counts[species] = rounded(scaled) if rounds and not is_constant else scaled
            if 0 < count < 0.5 and rounds and not is_constant:
                lost.append(species)
        self.model._parts.boundary.update(self.constant)
        self.model._parts.species.update(counts)
        self.reading.note_rounded_away(lost)

    def values(self, amounts: dict[str, Expr]) -> tuple[float, ...]:
        trial = self.model.copy()
        trial.add_parameters(amounts)
        return start_of(network_of(trial), None, None).values[len(self.model.parameters) : -2]

    def species_at(self, index: str) -> str:
        if index not in self.names:
            raise ModelError(f"it names species {index!r:.40}, but no species has that index. Correct it.")
        return self.names[index]

    def add_group(self, group: str, entry: re.Match[str]) -> None:
        terms = []
        for member in filter(None, "".join((entry["members"] or "").split()).split(",")):
            weight, _, index = member.rpartition("*")
            count = name(self.species_at(index))
            terms.append(apply("mul", self.formula(weight), count) if weight else count)
        self.model.add_observable(group, apply("add", *terms))

    def add_function(self, function: str, entry: re.Match[str]) -> None:
        # A local function belongs to the rules. The network has a plain copy for each reaction that uses it.
        if not (entry["arguments"] or "").strip():
            self.model.add_observable(function, self.formula(entry["formula"]))

    def molecules(self, text: str) -> list[str]:
        indices = text.split(",")
        if len(indices) > MAX_REACTANTS:
            raise ModelError(
                f"one side has {len(indices):,} molecules, past the limit of {MAX_REACTANTS}. Correct it."
            )
        return [self.species_at(index) for index in indices if index != "0"]

    def side(self, text: str) -> tuple[Side, Side]:
        """The species that can change, and the constant ones."""
        if text not in self._sides:
            counts: dict[str, int] = {}
            for species in self.molecules(text):
                counts[species] = counts.get(species, 0) + 1
            constant = tuple([(each, counts.pop(each)) for each in list(counts) if each in self.constant])
            self._sides[text] = tuple(counts.items()), constant
        return self._sides[text]

    def add_reaction(self, line: str) -> None:
        fields = line.split(None, 3)
        if len(fields) < 4 or not fields[0].isdecimal():
            raise ModelError(
                f"it reads {line!r:.60}. Give an index, reactants, products and a rate: '1 1,2 3 k'."
            )
        index, left, right, law = fields
        label, reactions = f"R{index}", self.model._parts.reactions
        if label in reactions:
            raise ModelError("an earlier reaction has the same index. Renumber them.")
        (reactants, constant), (products, _) = self.side(left), self.side(right)
        key = (law, constant, tuple([count for _, count in reactants]))
        if key not in self._rates:
            if named := _NAMED_LAW.fullmatch(law):
                if named["law"] != "Ele":
                    reactions[label] = self.with_named_law(Reaction(label, reactants, products), left, named)
                    return
                law = f"{named['factor'] or 1}*{named['constants']}"
            self._rates[key] = self.mass_action(self.formula(law), constant, key[2])
        reactions[label] = Reaction(label, reactants, products, self._rates[key])

    def mass_action(self, rate: Expr, constant: Side, counts: tuple[int, ...]) -> Expr:
        """BioNetGen multiplies its rate by X(X − 1)…, and `rate=` is multiplied by that over ν!."""
        order = sum(counts) + sum(count for _, count in constant)
        factor = math.prod(map(math.factorial, counts)) * math.prod([1 / self.unit] * (order - 1))
        amounts = [self.left(species, taken) for species, count in constant for taken in range(count)]
        return as_amount(apply("mul", _times(factor if order else self.unit, rate), *amounts), "its rate")

    def left(self, species: str, taken: int) -> Expr:
        """The count of `species` once `taken` molecules are set aside."""
        if not taken:
            return name(species)
        rest = apply("add", name(species), number(-taken))
        return apply("max", rest, ZERO) if species in self.constant else rest

    def with_named_law(self, reaction: Reaction, left: str, named: re.Match[str]) -> Reaction:
        molecules = self.molecules(left)
        reactants = [
            Reactant(self.in_units(name(each)), self.in_units(self.left(each, molecules[:place].count(each))))
            for place, each in enumerate(molecules)
        ]
        rate, *others = map(self.formula, named["constants"].split())
        if named["factor"]:
            rate = apply("mul", self.formula(named["factor"]), rate)
        law = named_law(named["law"], [_times(self.unit, rate), *others], reactants)
        used = Counter(dict(reaction.reactants)) - Counter(dict(reaction.products))
        if used and self.reading.choice(reaction.name) != "as_written":
            enough = [
                apply("ge", name(each), number(count)) for each, count in reaction.reactants if each in used
            ]
            law = apply("piecewise", law, combined("and", enough), ZERO)
            if not others:
                detail = f"{reaction.name} is 0 without its reactants, though its law is not"
                self.reading.judgements.append(Judgement(reaction.name, "stopped without reactants", detail))
        return reaction._replace(propensity=law)


def _entries(lines: list[Line], form: re.Pattern[str], key: str, example: str) -> dict[str, re.Match[str]]:
    entries: dict[str, re.Match[str]] = {}
    for line_number, line in lines:
        if not (entry := form.fullmatch(line)):
            raise ModelError(f"line {line_number} reads {line!r:.60}. Write it as in {example!r}.")
        if entry[key] in entries:
            raise ModelError(f"line {line_number} repeats the {key} {entry[key]!r}. Give each its own.")
        entries[entry[key]] = entry
    return entries


def _each(entries: dict[str, re.Match[str]], kind: str, read: Callable[[str, re.Match[str]], T]) -> list[T]:
    found = []
    for key, entry in entries.items():
        try:
            found.append(read(key, entry))
        except ModelError as error:
            raise ModelError(f"{kind} {key!r}: {error}") from None
    return found


def _times(factor: float, expression: Expr) -> Expr:
    """`factor * expression`, with a leading number taken into the factor."""
    first, *rest = expression.args if expression.op == "mul" else (expression,)
    if first.op == "number":
        factor *= first.value
    else:
        rest.insert(0, first)
    return apply("mul", *([] if factor == 1 else [number(factor)]), *rest)
