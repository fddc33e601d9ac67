"""The equations as programs and arrays, which are made once for each model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from des_chem.engines.mean_field.rate_equations import RateEquations
from des_chem.engines.mean_field.renewal import renewing_rows
from des_chem.engines.mean_field.thresholds import curves_in, value
from des_chem.expressions.tree import TIME, reads_time, values_read
from des_chem.model import Model
from des_chem.model.bulk import collector_paused, ranges
from des_chem.native.bytecode import Assembler
from des_chem.native.memory import Memory


class Colour(NamedTuple):
    """Parts of the state that no one term reads two of, so that one pass differentiates by all of them."""

    seeds: np.ndarray
    readers: np.ndarray  # The registers of the terms that read any.


class Sparsity(NamedTuple):
    """How the Jacobian follows from the tangents of the readers, colour after colour."""

    colours: list[Colour]
    sources: np.ndarray
    weights: np.ndarray
    targets: np.ndarray
    cells: np.ndarray  # Of each target, in order: column · size + row.


class Assembly:
    """Its registers begin with the values, and the time is the last of those."""

    def __init__(self, equations: RateEquations) -> None:
        self.equations = equations
        self.places = np.array(list(equations.position), int)
        self.size, self.time = len(self.places), equations.value_count
        self.forced = np.array(sorted(way.forcing for s in equations.stores.values() for way in s.exits), int)
        self.renewing = np.array(renewing_rows(equations), int)
        leaves = [*map(value, range(self.time)), TIME]
        assembler = Assembler(leaves, lambda leaf: leaf != TIME and self.is_fixed(leaf.value))
        fluxes = [term.flux for term in equations.terms]
        self.results = np.array(assembler.joint_program(fluxes), int)
        self.registers = np.array(assembler.registers)
        self._memory = Memory()
        self.programs = assembler.write(self._memory)
        entries = np.array(equations.entries).reshape(-1, 3)
        entries = entries[entries[:, 0].argsort(kind="stable")]
        self.rows, self.terms = entries[:, :2].T.astype(int)
        self.weights, self.columns = entries[:, 2].copy(), self.results[self.terms]
        self.starts = self.rows.searchsorted(np.arange(equations.row_count + 1))
        shapes = [rate.shape for store in equations.stores.values() for rate in store.rates]
        self.curves = curves_in(list(filter(reads_time, fluxes + shapes)), self.is_fixed)

    def is_fixed(self, index: int) -> bool:
        """Whether only a trigger can change this value."""
        return index <= self.equations.network.one and index not in self.equations.position

    @cached_property
    def readers(self) -> dict[int, set[int]]:
        """The terms of the slopes that read each value that is no model's own."""
        found: dict[int, set[int]] = {}
        for term in np.unique(self.terms[self.rows < self.size]).tolist():
            for index in values_read(self.equations.terms[term].flux):
                if index > self.equations.network.one:
                    found.setdefault(index, set()).add(term)
        return found

    @cached_property
    def directions(self) -> np.ndarray:
        """Three arbitrary changes of the state, and then of the time, that keep all that is conserved."""
        slopes, mixes = (
            slice(self.starts[self.size]),
            np.random.default_rng(0).normal(size=(3, len(self.results) + 1)),
        )
        steps = self.weights[slopes] * mixes[:, self.terms[slopes]]
        return np.column_stack(
            [[np.bincount(self.rows[slopes], each, self.size) for each in steps], mixes[:, -1]]
        )

    @cached_property
    def sparsity(self) -> Sparsity:
        position, slopes = self.equations.position, slice(self.starts[self.size])
        readers: list[list[int]] = [[] for _ in position]
        for term in np.unique(self.terms[slopes]).tolist():
            for index in values_read(self.equations.terms[term].flux) & position.keys():
                readers[position[index]].append(term)
        taken = [0] * len(self.results)  # For each term, a bit for each colour that it reads.
        members: dict[int, list[int]] = {}
        for part, terms in enumerate(readers):
            others = 0
            for term in terms:
                others |= taken[term]
            members.setdefault(bit := ~others & (others + 1), []).append(part)
            for term in terms:
                taken[term] |= bit
        groups = [
            np.array([term for part in parts for term in readers[part]], int) for parts in members.values()
        ]
        parts_read = np.array(
            [part for parts in members.values() for part in parts for _ in readers[part]], int
        )
        order = self.terms[slopes].argsort(kind="stable")
        first, last = (
            self.terms[order].searchsorted(np.concatenate(groups), side) for side in ("left", "right")
        )
        sources, entries = np.arange(len(first)).repeat(last - first), order[ranges(first, last - first)]
        cells, targets = np.unique(parts_read[sources] * self.size + self.rows[entries], return_inverse=True)
        colours = [
            Colour(self.places[p], self.results[g]) for p, g in zip(members.values(), groups, strict=True)
        ]
        return Sparsity(colours, sources, self.weights[entries], targets, cells)


def assemble(model: Model) -> Assembly:
    with collector_paused():
        return Assembly(RateEquations(model))
