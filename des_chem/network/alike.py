"""Reactions that differ only in their names and species, as most of a large network's do.

The first of them is built like any other. The rest are made from that one, all at once.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np

from des_chem.expressions.tree import Expr
from des_chem.model.bulk import flattened, lengths_of, like, ranges, regrouped, starts_of
from des_chem.model.graph import AlikeLinks, Link
from des_chem.model.parts import Reaction, Side
from des_chem.model.resolve import Resolver
from des_chem.network.chunks import Chunks
from des_chem.network.network import Channel, MassAction, Propensity

FEWEST_ALIKE = 24
_AT_ONCE = 1 << 15  # It bounds the memory of the arrays.
_FREE = ("name", "reactants", "products", "rate", "lifetime", "clock", "volume")
_others = itemgetter(*[place for place, field in enumerate(Reaction._fields) if field not in _FREE])
_DEFAULTS = _others(Reaction("", (), ()))

Block = tuple[list[Channel], AlikeLinks]
Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # A reaction, a species and a number of molecules.


def followers_of(reactions: Sequence[Reaction], has_volume: bool) -> dict[int, list[int]]:
    """By the position of the first of many that are alike, the positions of the rest."""
    alike = defaultdict(list)
    for position, reaction in enumerate(reactions if len(reactions) >= FEWEST_ALIKE else ()):
        side, rate, wait = reaction.reactants, reaction.rate, reaction.lifetime
        order = side[0][1] + (side[-1][1] if len(side) > 1 else 0) if side else 0
        if len(side) <= 2 and order <= 2 and _others(reaction) == _DEFAULTS:
            if rate and rate.op == "number" and order == len(side) and not (has_volume or reaction.volume):
                rate = None  # It is the whole coefficient, so each may have its own.
            lifetime = wait if wait is None or type(wait) is Expr else id(wait)
            alike[rate, lifetime, id(reaction.clock), reaction.volume, order, len(side)].append(position)
    return {positions[0]: positions[1:] for positions in alike.values() if len(positions) >= FEWEST_ALIKE}


class Likenesses:
    """Makes the channels and links of followers."""

    def __init__(self, resolver: Resolver, reactions: Sequence[Reaction], chunks: Chunks) -> None:
        self._resolver, self._reactions, self._chunks = resolver, reactions, chunks
        self._one = len(resolver.index)
        # These are so that each index, and each change by one molecule, is one object.
        self._indices = np.array(list(resolver.index.values()), object)
        species = self._indices[: len(resolver.species)].tolist()
        self._steps = np.fromiter(product(species, (-1, 1)), object, 2 * len(species))
        totals = [resolver.totals.get(x, ()) for x in range(len(resolver.species) * bool(resolver.totals))]
        self._total_counts, self._totals = lengths_of(totals), np.fromiter(flattened(totals)[1], int)

    def make(self, first: Channel, link: Link, positions: list[int]) -> list[Block]:
        """Nothing if any has an unknown species. The law of `first` must read no count but its reactants."""
        try:
            return [
                self._make(first, link, positions[n : n + _AT_ONCE])
                for n in range(0, len(positions), _AT_ONCE)
            ]
        except KeyError:
            return []

    def _make(self, first: Channel, link: Link, positions: list[int]) -> Block:
        reactions = list(map(self._reactions.__getitem__, positions))
        names = [reaction.name for reaction in reactions]
        reactants = self._entries([reaction.reactants for reaction in reactions])
        rows, species, deltas = self._changes(reactants, reactions, names)
        lengths, steps = (
            np.bincount(rows, minlength=len(names)),
            self._steps[2 * species + (deltas > 0)].tolist(),
        )
        for place in np.flatnonzero(abs(deltas) != 1).tolist():
            steps[place] = steps[place][0], int(deltas[place])
        operands = np.sort(reactants[1].reshape(len(names), -1))
        channels = like(
            first,
            name=names,
            propensity=self._propensities(first, reactions, self._indices[operands.T].tolist()),
            gaps=self._chunks.sources_like(first.gaps, positions, names),
            transition=like(first.transition, name=names, change=regrouped(steps, lengths)),
        )
        parameters = np.array([x for x in link.reads if x >= len(self._resolver.species)], int)
        reads = np.hstack([operands, np.tile(parameters, (len(names), 1))])
        arrays = (each.astype(np.int32) for each in (reads, lengths, species))
        return list(channels), AlikeLinks(link.kind, np.array(positions), names, *arrays)

    def _propensities(self, first: Channel, reactions: list[Reaction], operands: list[list[int]]) -> Any:
        if not first.propensity:
            return [None] * len(reactions)
        law, example = first.propensity.of_state, reactions[0]
        assert isinstance(law, MassAction)
        columns: dict[str, Any] = {"coefficient": [law.coefficient] * len(reactions)}
        has_volume = example.volume or self._resolver.volume
        if example.rate and example.rate.op == "number" and not (law.offset or has_volume):
            columns["coefficient"] = [reaction.rate for reaction in reactions]
        columns.update(zip(("first", "second"), operands * 2 if law.offset else operands, strict=False))
        return like(Propensity(law, first.propensity.of_time), of_state=like(law, **columns))

    def _entries(self, sides: list[Side]) -> Entries:
        rows, terms = flattened(sides)
        listed = list(terms)
        species = np.fromiter(map(self._resolver.index.__getitem__, map(itemgetter(0), listed)), int)
        if species.max(initial=-1) >= len(self._resolver.parts.species):
            raise KeyError
        return rows, species, np.fromiter(map(itemgetter(1), listed), int)

    def _changes(self, reactants: Entries, reactions: list[Reaction], names: list[str]) -> Entries:
        """As `changes` gives them, and in that order."""
        parts = [
            self._entries([reaction.products for reaction in reactions]),
            (*reactants[:2], -reactants[2]),
        ]
        if counters := self._resolver.counters:
            counted = [(row, counters[name], 1) for row, name in enumerate(names) if name in counters]
            rows, species, deltas = np.array(counted, int).reshape(-1, 3).T
            parts.append((rows, species, deltas))
        rows, species, deltas = own = self._summed(parts)
        if not self._resolver.totals:
            return own
        lengths = self._total_counts[species]
        totals = self._totals[ranges(starts_of(self._total_counts)[species], lengths)]
        return self._summed([own, (rows.repeat(lengths), totals, deltas.repeat(lengths))])

    def _summed(self, parts: list[Entries]) -> Entries:
        """Each species of a reaction once, where it first appears, unless its sum is 0."""
        rows, species, deltas = map(np.concatenate, zip(*parts, strict=True))
        _, firsts, places = np.unique(rows * self._one + species, return_index=True, return_inverse=True)
        sums = np.zeros(len(rows), int)
        np.add.at(sums, firsts[places], deltas)
        kept = np.flatnonzero(sums)
        kept = kept[rows[kept].argsort(kind="stable")]
        return rows[kept], species[kept], sums[kept]
