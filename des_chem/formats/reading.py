"""What the user asked of one load, and what the readers have to tell in return."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import NamedTuple

from des_chem.coercion import scalar
from des_chem.errors import ModelError, suggest
from des_chem.wording import quoted


class Judgement(NamedTuple):
    """How the law of one reaction was read."""

    reaction: str
    # A few words that follow a number of laws in the warning, and a sentence for `des-chem info`.
    kind: str
    detail: str


@dataclass
class Reading:
    """The options of `load_model`. Each note becomes a warning, and the judgements together become one."""

    molecules_per_unit: float | None = None
    laws: str | Mapping[str, str] | None = None
    notes: list[str] = field(default_factory=list)
    judgements: list[Judgement] = field(default_factory=list)

    def __post_init__(self) -> None:
        unit = self.molecules_per_unit = scalar(self.molecules_per_unit)
        if unit is not None and not (isinstance(unit, Real) and 0 < float(unit) < math.inf):
            raise ModelError(f"molecules_per_unit is {unit!r}. Give a finite number above 0.")
        if isinstance(self.laws, Mapping):
            for reaction, choice in self.laws.items():
                if not isinstance(choice, str) or choice not in ("as_written", "split"):
                    raise ModelError(f"laws gives {reaction!r} {choice!r:.80}. Give 'as_written' or 'split'.")
        elif self.laws is not None and not (isinstance(self.laws, str) and self.laws == "as_written"):
            raise ModelError(
                f"laws is {self.laws!r:.80}. Give 'as_written', or a mapping from the ids of reactions to "
                "'as_written' or 'split'."
            )

    def choice(self, reaction: str) -> str | None:
        """What the user decided for the law of `reaction`, if anything."""
        return self.laws.get(reaction) if isinstance(self.laws, Mapping) else self.laws

    def check_choices(self, reactions: Collection[str]) -> None:
        """Refuse a choice for a reaction that is not among the file's `reactions`."""
        for reaction in self.laws if isinstance(self.laws, Mapping) else ():
            if reaction not in reactions:
                raise ModelError(
                    f"laws names {reaction!r}, which is no reaction of it. {suggest(reaction, reactions)}"
                )

    def note_rounded_away(self, species: Collection[str]) -> None:
        if species:
            self.notes.append(
                f"amounts of {quoted(species)} round to 0 molecules. A larger molecules_per_unit keeps them."
            )

    def summary(self) -> str:
        """The judgements in two sentences."""
        kinds = Counter(judgement.kind for judgement in self.judgements)
        return (
            f"its kinetic laws were interpreted: {', '.join(f'{n} {kind}' for kind, n in kinds.items())}. "
            "`des-chem info` lists them, and laws='as_written' leaves them untouched."
        )
