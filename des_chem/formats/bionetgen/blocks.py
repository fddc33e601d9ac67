"""The blocks of a .net file, as numbered lines."""

import re
from collections import defaultdict
from collections.abc import Iterator

from des_chem.errors import ModelError
from des_chem.expressions.tree import MAX_SIZE
from des_chem.formats.limits import check_terms

Line = tuple[int, str]

_READ = ("parameters", "functions", "species", "reactions", "groups")
# The model that the network came from. The sizes of compartments are in the reactions' rates already.
_SOURCE = (
    *("molecule types", "molecule_types", "compartments", "observables", "reaction rules", "reaction_rules"),
    *("energy patterns", "population types", "population maps", "reactions_text"),
)
_SETTING = re.compile(r"(?:substanceUnits|setOption|setModelName|version)\s*\(")
_START = re.compile(r"^[^\S\n]*begin[^\S\n]+(?:parameters|(?:seed )?species)[^\S\n]*(?:#.*)?$", re.MULTILINE)


def is_bionetgen(text: str) -> bool:
    return _START.search(text) is not None


def blocks_of(text: str) -> dict[str, list[Line]]:
    """The lines of each block, without comments. Those outside any block are under "settings"."""
    blocks: dict[str, list[Line]] = defaultdict(list)
    block, lines = "", blocks["settings"]
    for number, line in _lines(text):
        if line.startswith(("begin", "end")) and (words := line.split())[0] in ("begin", "end"):
            title = " ".join(words[1:]).removeprefix("seed ")
            if title == "model":
                continue
            if block != ("" if words[0] == "begin" else title):
                expected = f"'end {block}'" if block else "the beginning of a block"
                raise ModelError(f"line {number} has {line!r:.60} where {expected} belongs. Correct it.")
            if not block and title in blocks and title in _READ:
                raise ModelError(f"line {number} begins a second block of {title}. Keep one.")
            block = "" if block else title
            lines = blocks[block or "settings"]
        else:
            lines.append((number, line))
    if block:
        raise ModelError(f"it is truncated: its block of {block} has no end. Generate or download it again.")
    _check(blocks)
    return blocks


def _lines(text: str) -> Iterator[Line]:
    check_terms(_operators(text))
    carried: list[str] = []
    for number, written in enumerate(text.split("\n"), 1):
        line = written.partition("#")[0].strip()
        if line.endswith("\\"):
            carried.append(line[:-1])
            continue
        if carried:
            line, carried = "".join([*carried, line]).strip(), []
        if len(line) > MAX_SIZE and _operators(line) > MAX_SIZE:
            raise ModelError(f"line {number} has more terms than the limit of {MAX_SIZE:,}. Divide it.")
        if line:
            yield number, line


def _operators(text: str) -> int:
    return sum(map(text.count, "+-*/^,(<>=&|"))


def _check(blocks: dict[str, list[Line]]) -> None:
    if "reactions" not in blocks or "species" not in blocks:
        raise ModelError(
            "it lacks the species or the reactions of a BioNetGen network. If it holds rules (BNGL), run "
            "generate_network() in BioNetGen, and load the .net file that it writes."
        )
    for title in blocks.keys() - {"settings", *_READ, *_SOURCE}:
        raise ModelError(f"it has a block of {title!r:.60}, which is no part of a network. Remove it.")
    for number, line in blocks["settings"]:
        if not _SETTING.match(line):
            raise ModelError(
                f"line {number} has {line!r:.60} outside any block. No action is run; remove it."
            )
