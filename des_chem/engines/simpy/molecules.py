"""One clock for each molecule of a species with lifetimes."""

import math
from heapq import heapify, heappop, heappush

from des_chem.engines.state import State
from des_chem.network.ages import aged_molecules, check_room
from des_chem.network.network import Population


class Molecules:
    """Of a molecule's competing lifetimes only the shortest matters, so each is (its end, the channel)."""

    def __init__(self, state: State, population: Population, slot: int) -> None:
        self._state = state
        self._population = population
        channels = state.network.channels
        self._lifetimes = [
            (k, state.waiter(wait, channels[k].name, slot)) for k, wait in population.lifetimes
        ]
        (self._draw_victim,) = state.drawers([population.victims])
        self._alive: list[tuple[float, int]] = []
        # (end, place in _alive). Entries that no longer hold are dropped as they surface.
        self._heap: list[tuple[float, int]] = []
        if population.ages is not None:
            count = state.counts[population.species]
            check_room(count, 200, channels[self._lifetimes[0][0]].name)
            left, ending = aged_molecules(population, count, state.values, state.key, state.run)
            for wait, channel in zip(left.tolist(), ending.tolist(), strict=True):
                self._add(state.now + wait, channel)

    def first(self) -> tuple[float, int]:
        """The earliest end of a lifetime, and its channel."""
        alive, heap = self._alive, self._heap
        while heap:
            end, place = heap[0]
            if place < len(alive) and alive[place][0] == end:
                return alive[place]
            heappop(heap)
        return math.inf, -1

    def remove_first(self) -> None:
        self.first()
        self._remove(self._heap[0][1])

    def match_count(self) -> None:
        """Give new molecules their clocks, and take away those of molecules chosen uniformly."""
        state, alive = self._state, self._alive
        count = state.counts[self._population.species]
        if count > len(alive) + 100_000:
            check_room(count, 200, state.network.channels[self._lifetimes[0][0]].name)
        while len(alive) < count:
            wait, channel = min([(draw(), channel) for channel, draw in self._lifetimes])
            self._add(state.now + wait, channel)
        while len(alive) > count:
            self._remove(min(int(math.exp(-self._draw_victim()) * len(alive)), len(alive) - 1))
        if len(self._heap) > 2 * len(alive) + 64:
            self._heap = [(end, place) for place, (end, _) in enumerate(alive)]
            heapify(self._heap)

    def _add(self, end: float, channel: int) -> None:
        heappush(self._heap, (end, len(self._alive)))
        self._alive.append((end, channel))
        self._state.pending += 1

    def _remove(self, place: int) -> None:
        last = self._alive.pop()
        if place < len(self._alive):
            self._alive[place] = last
            heappush(self._heap, (last[0], place))
        self._state.pending -= 1
