"""The finite state projection: the states that are followed, and the generator among them.

A state that has been reached but not yet followed is *open*. It absorbs, so the probability in the open
states is what the projection has lost, and it shows where to grow.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from des_chem.analysis.jumps import FIRST_FAULT, RUNNING, Jumps, Moves
from des_chem.analysis.markov import read_by
from des_chem.expressions.tree import Expr
from des_chem.network.network import PythonLaw

Speed = Expr | PythonLaw


class TimedPart(NamedTuple):
    """The channels that share a factor g(t, x). They add `matrix @ (g * p)` to dp/dt."""

    name: str
    speed: Speed
    matrix: sparse.csr_array
    cases: np.ndarray  # A state for each combination of the values that g reads.
    case_of: np.ndarray  # For each state, its case; or one past the last, if no channel leaves it.
    outflow: np.ndarray


class Projection:
    def __init__(self, jumps: Jumps, slowest: float) -> None:
        self.jumps, self._slowest = jumps, slowest
        self.size = 0
        self._states = np.empty((64, jumps.status + 1))
        self._is_open = np.empty(64, bool)
        self._numbers: dict[bytes, int] = {}
        self._edges: dict[int | None, list[tuple[np.ndarray, ...]]] = defaultdict(list)
        groups = [group for group in jumps.network.groups if group.follows_time]
        self._groups = dict(enumerate(groups))
        self._group_of: dict[int | None, int] = {
            k: n for n, group in enumerate(groups) for k in group.factors
        }

    @property
    def states(self) -> np.ndarray:
        return self._states[: self.size]

    @property
    def is_open(self) -> np.ndarray:
        """Faults stay open for good."""
        return self._is_open[: self.size]

    def numbers_of(self, states: np.ndarray) -> np.ndarray:
        """Those that are new are added."""
        keys = np.ascontiguousarray(states).view(f"V{8 * states.shape[1]}").ravel().tolist()
        known, before = self._numbers, self.size
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.int64)
        self.size = len(known)
        if self.size > len(self._states):
            self._states = np.resize(self._states, (2 * self.size, states.shape[1]))
            self._is_open = np.resize(self._is_open, 2 * self.size)
        new = numbers >= before
        self._states[numbers[new]] = states[new]
        status = self._states[before : self.size, -1]
        self._is_open[before : self.size] = (status == RUNNING) | (status >= FIRST_FAULT)
        return numbers

    def grow(self, layer: np.ndarray, wanted: int, most: int) -> None:
        """Follow these open states and then those beyond, until `wanted` are added or there are `most`."""
        goal, fan = min(self.size + wanted, most), max(len(self.jumps.network.channels), 1)
        while len(layer := layer[self._is_open[layer] & (self._states[layer, -1] == RUNNING)]):
            reached = []
            while len(layer) and self.size < most:
                part, layer = np.split(layer, [max((most - self.size) // fan, 256)])
                reached.append(self._follow(part))
            if self.size >= goal:
                return
            layer = np.unique(np.concatenate(reached))

    def generator(self) -> tuple[sparse.csr_array, list[TimedPart]]:
        """The constant part of the matrix in dp/dt = A p, and the rest."""
        timed = []
        for n, group in self._groups.items():
            matrix = self._matrix(n)
            outflow = -matrix.diagonal()
            if len(active := np.flatnonzero(outflow)):
                read = [self.jumps.columns[x] for x in read_by(group.speed) if x in self.jumps.columns]
                keys = self.states[active][:, read] if read else np.zeros((len(active), 1))
                _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
                case_of = np.full(self.size, len(firsts))
                case_of[active] = places.ravel()
                name = self.jumps.network.channels[min(group.factors)].name
                timed.append(
                    TimedPart(name, group.speed, matrix, self.states[active[firsts]], case_of, outflow)
                )
        return self._matrix(None), timed

    def _follow(self, numbers: np.ndarray) -> np.ndarray:
        self._is_open[numbers] = False
        by_group: dict[int | None, list[Moves]] = defaultdict(list)
        for channel, moves in self.jumps.leaving(self._states[numbers], self._slowest):
            by_group[self._group_of.get(channel)].append(moves)
        reached = [numbers[:0]]
        for group, parts in by_group.items():
            origins, rates, targets = map(np.concatenate, zip(*parts, strict=True))
            reached.append(self.numbers_of(targets))
            moved = reached[-1] != numbers[origins]
            self._edges[group].append((numbers[origins][moved], reached[-1][moved], rates[moved]))
        return np.concatenate(reached)

    def _matrix(self, group: int | None) -> sparse.csr_array:
        if not self._edges[group]:
            return sparse.csr_array((self.size, self.size))
        self._edges[group] = [tuple(map(np.concatenate, zip(*self._edges[group], strict=True)))]
        sources, targets, rates = self._edges[group][0]
        gains = sparse.csr_array((rates, (targets, sources)), (self.size, self.size))
        return gains - sparse.diags_array(np.bincount(sources, rates, self.size), format="csr", dtype=float)
