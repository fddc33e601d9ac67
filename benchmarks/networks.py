"""The networks that every simulator runs, as plain data."""

import json
from pathlib import Path
from typing import NamedTuple

SHARED = Path(__file__).resolve().parents[2] / "shared" / "networks"
BIONETGEN = SHARED.with_name("bionetgen")  # Four of the same networks, as .net files.


class Hill(NamedTuple):
    """The factor 1 / (1 + (repressor / half)^power)."""

    repressor: str
    half: float
    power: float


class Reaction(NamedTuple):
    """The propensity is rate · ∏ C(x_i, ν_i). Only a reaction with no reactants can have a `hill` factor."""

    rate: float
    reactants: list[str]
    products: list[str]
    delay: float | None = None
    consume: str = "initiation"
    hill: Hill | None = None

    @property
    def pair_rate(self) -> float:
        """The rate for simulators in which A + A has the propensity rate · A(A − 1), with no 1/2."""
        return self.rate / 2 if len(set(self.reactants)) < len(self.reactants) else self.rate

    @property
    def law(self) -> str:
        """The whole propensity, as a formula."""
        if self.hill:
            return f"{self.rate!r} / (1 + ({self.hill.repressor} / {self.hill.half!r})^{self.hill.power!r})"
        factors = [
            f"({name} - 1)" if name in self.reactants[:place] else name
            for place, name in enumerate(self.reactants)
        ]
        return " * ".join([repr(self.pair_rate), *factors])


class Network(NamedTuple):
    species: dict[str, int]
    reactions: list[Reaction]

    @property
    def has_delays(self) -> bool:
        return any(reaction.delay for reaction in self.reactions)

    def faster(self, factor: float) -> "Network":
        return Network(self.species, [each._replace(rate=each.rate * factor) for each in self.reactions])


_WRITTEN_HERE = {
    "example_1": Network(
        {"X1": 1000, "X2": 1000, "X3": 0},
        [Reaction(0.001, ["X1", "X2"], ["X3"], delay=0.1), Reaction(0.001, ["X3"], [])],
    ),
    "example_2": Network(
        {"TProt": 0, "mRNA": 0},
        [
            Reaction(5.0, ["TProt"], ["TProt", "mRNA"], delay=5.0, consume="completion"),
            Reaction(1.0, ["mRNA"], []),
            Reaction(15.0, [], ["TProt"]),
            Reaction(1.0, ["TProt"], []),
        ],
    ),
    "repressilator": Network(
        {"A": 100, "B": 0, "C": 0},
        [
            *(Reaction(1000.0, [], [made], hill=Hill(by, 40.0, 2.5)) for made, by in ("AC", "BA", "CB")),
            *(Reaction(1.0, [name], []) for name in "ABC"),
        ],
    ),
}


def load(name: str) -> Network:
    if name in _WRITTEN_HERE:
        return _WRITTEN_HERE[name]
    data = json.loads((SHARED / f"{name}.json").read_text())
    return Network(data["species"], [Reaction(float(rate), *sides) for rate, *sides in data["reactions"]])
