"""Which streams are drawn together: those of one purpose whose clock a graph's copies have in common."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from des_chem.clocks.streams import CHUNK_SIZE, Chunk, Purpose, Source
from des_chem.model.bulk import like
from des_chem.model.parts import Parts

_ROWS = list(range(CHUNK_SIZE))


class Chunks:
    def __init__(self, parts: Parts) -> None:
        self._parts, self._common = parts, set(map(id, parts.common_clocks.values()))
        # By purpose and then by clock: the positions of its streams, and their chunks.
        self._uses: dict[int, dict[int, tuple[list[int], list[Chunk]]]] = {}

    def place(self, source: Source) -> Source:
        """`source`, in its chunk if it has one."""
        if id(source.clock) not in self._common:
            return source
        positions, chunks = self._uses_of(source)
        number, row = divmod(bisect_left(positions, source.position), CHUNK_SIZE)
        return source._replace(chunk=chunks[number], row=row)

    def sources_like(self, source: Source, positions: list[int], owners: Sequence[str]) -> Iterator[Source]:
        """Those of other reactions, with the same purpose and clock."""
        if not source.chunk:
            return like(source, position=positions, owner=owners)
        every, chunks = self._uses_of(source)
        numbers, rows = np.divmod(np.searchsorted(every, positions), CHUNK_SIZE)
        chunk, row = map(chunks.__getitem__, numbers.tolist()), map(_ROWS.__getitem__, rows.tolist())
        return like(source, position=positions, owner=owners, chunk=chunk, row=row)

    def _uses_of(self, source: Source) -> tuple[list[int], list[Chunk]]:
        if (purpose := source.purpose) not in self._uses:
            found: dict[int, list[int]] = {}
            for position, clock in enumerate(map(id, self._waits(purpose))):
                if clock in self._common:
                    found.setdefault(clock, []).append(position)
            self._uses[purpose] = {clock: (own, _chunks(purpose, own)) for clock, own in found.items()}
        return self._uses[purpose][id(source.clock)]

    def _waits(self, purpose: int) -> list[Any]:
        """What each reaction or trigger has for this purpose."""
        reactions, stage = self._parts.reactions.values(), purpose - Purpose.DELAYS
        if purpose == Purpose.TRIGGER_DELAYS:
            return [trigger.delay for trigger in self._parts.triggers.values()]
        if purpose == Purpose.GAPS:
            return [reaction.clock for reaction in reactions]
        if purpose == Purpose.LIFETIMES:
            return [reaction.lifetime for reaction in reactions]
        return [
            r.stages[stage].wait if stage < len(r.stages) else None if stage else r.delay for r in reactions
        ]


def _chunks(purpose: int, positions: list[int]) -> list[Chunk]:
    firsts = range(0, len(positions), CHUNK_SIZE)
    return [Chunk(purpose, positions[n], min(CHUNK_SIZE, len(positions) - n)) for n in firsts]
