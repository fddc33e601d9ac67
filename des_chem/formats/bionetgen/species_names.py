"""Names for species, which BioNetGen knows only by their structure and their index."""

import re
from collections import Counter
from collections.abc import Collection, Mapping

_LONGEST = 40
_PART = re.compile(r"(?:^|[.~@])\$?(\w+)")
_COMPARTMENT = re.compile(r"\$?(@\w+)::?(.*)")


def species_names(structures: Mapping[str, str], taken: Collection[str]) -> dict[str, str]:
    """For each index, the molecules, states and compartment: `@CP::A(Y~P,r!1).R(a!1)` is `A_P_R_CP`.

    A name that is long, ambiguous or `taken` ends in the index, as in `A_P_R_S12`.
    """
    plain = {index: _words(structure) for index, structure in structures.items()}
    uses = Counter(plain.values())
    claimed = {*taken, *uses}
    names = {}
    for index, name in plain.items():
        if len(name) > _LONGEST or uses[name] > 1 or name in taken or not name.isidentifier():
            stem = name if len(name) <= _LONGEST else name[: _LONGEST + 1].rpartition("_")[0]
            name = f"{stem}_S{index}" if stem.isidentifier() else f"S{index}"
            while name in claimed:
                name += "_"
        names[index] = name
    return names


def _words(structure: str) -> str:
    if placed := _COMPARTMENT.fullmatch(structure):
        structure = placed[2] + placed[1]
    return "_".join(_PART.findall(structure))
