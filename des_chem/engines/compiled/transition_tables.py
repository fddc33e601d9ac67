"""For each event of a network, its changes and what it must update, as tables."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from des_chem.engines.compiled import layout
from des_chem.engines.compiled.layout import NONE
from des_chem.expressions.tree import values_read
from des_chem.model.bulk import distinct, flattened, lengths_of, ranges, starts_of
from des_chem.native.memory import Memory, address
from des_chem.native.structs import Int32
from des_chem.network.network import Factor, MassAction, Network, Transition, values_behind

# A transition lists the dependents of the values that it changes. A value with many keeps a list of its
# own instead, so that the tables of a large network stay near this size.
_MOST_DEPENDENTS, _TABLE_SIZE = 24, 250_000
_BLANK = Transition("", "", (), None)

Pairs = tuple[np.ndarray, np.ndarray]


class _Events(NamedTuple):
    """The rows of the table, but for those of crowds."""

    transitions: list[Transition]
    owners: list[int]
    special_rows: list[int]
    assigned: list[tuple[int, int]]  # A row, and a value that it assigns.
    inherited: list[tuple[int, int]]  # The row of an outcome, and the code of its channel's own dependent.


def or_none(index: int | None) -> int:
    return NONE if index is None else index


class TransitionTables:
    """A dependent is known by a code: a channel's number, or one past the channels for an entry of `others`.

    Attributes:
        groups, factors: For each channel, its group or NONE; and the factor at which its clock runs, if any.
        others: The kind and index of each dependent that is no channel.
        specials: Each transition that needs a Special, with its channel and the row of its first outcome.
    """

    def __init__(self, network: Network) -> None:
        self.network, count = network, len(network.channels)
        self.groups = np.full(count, NONE)
        self.factors: list[Factor | None] = [c.propensity and c.propensity.of_state for c in network.channels]
        for number, group in enumerate(network.groups):
            self.groups[list(group.factors)] = number
            for k, factor in group.factors.items():
                self.factors[k] = factor
        sizes = {
            layout.POPULATION: len(network.populations),
            layout.TRIGGER: len(network.triggers),
            layout.GROUP: len(network.groups),
            layout.IMMEDIATE: len(network.immediates),
            layout.INTEGRAL: len(network.integrands),
            layout.FLOW: len(network.flows),
        }
        self.others = [(kind, index) for kind, size in sizes.items() for index in range(size)]
        self._first_code = dict(zip(sizes, accumulate([count, *sizes.values()]), strict=False))
        # A firing updates its own clock, or the molecules that it came from, even if no count changes.
        self._own = np.where([factor is None for factor in self.factors], NONE, np.arange(count))
        populations, mortal = flattened([population.channels for population in network.populations])
        self._own[list(mortal)] = count + populations
        self.specials: list[tuple[Transition, int, int]] = []

    def readers(self) -> Pairs:
        """The edges from values to links in the network's graph, as `dependents` has them, and to integrals.

        Returns the values, in order, and the code of each one's reader.
        """
        network, first = self.network, self._first_code
        codes = np.append(self._own, first[layout.TRIGGER] + np.arange(len(network.triggers)))
        codes = np.append(codes, first[layout.FLOW] + np.arange(len(network.flows)))
        codes[[each.channel for each in network.immediates]] = range(
            first[layout.IMMEDIATE], first[layout.INTEGRAL]
        )
        (links, values), width = network.links.readings(), len(self._own) + len(self.others)
        shared = [values_behind(group.speed) for group in network.groups]
        kept = ~self._heard_through_group(links, values, shared) if shared else slice(None)
        more = [
            value * width + code
            for start, each in (
                (layout.GROUP, shared),
                (layout.INTEGRAL, map(values_read, network.integrands.values())),
            )
            for code, reads in enumerate(each, first[start])
            for value in reads
        ]
        return np.divmod(
            distinct(np.append((values * width + codes[links])[kept], np.array(more, int))), width or 1
        )

    def _heard_through_group(
        self, links: np.ndarray, values: np.ndarray, shared: list[set[int]]
    ) -> np.ndarray:
        """For each edge, whether a member of a group reads the value only in the factor that they share."""
        network, one = self.network, self.network.one
        groups = np.append(self.groups, np.full(len(network.triggers) + len(network.flows), NONE))[links]
        heard = np.isin(groups * one + values, [n * one + x for n, reads in enumerate(shared) for x in reads])
        follows_time = np.array([group.follows_time for group in network.groups])
        for edge in np.flatnonzero(heard & follows_time[groups]).tolist():
            k = int(links[edge])
            heard[edge] = values[edge] not in values_behind(network.groups[groups[edge]].factors[k])
        return heard

    def write(self, memory: Memory, without: Sequence[int] = ()) -> dict[str, int]:
        """The rows are those of `TransitionRecord`. This also finds the `specials`.

        The channels `without` are listed as nothing's dependents.
        """
        network, count = self.network, len(self._own)
        at_start = np.append(
            np.flatnonzero(self._own == np.arange(count)), count + np.arange(len(self.others))
        )
        transitions, owners, special_rows, assigned, inherited = self._events()
        readers, crowds = self._set_crowds_apart(self.readers(), len(transitions))
        size = len(transitions) + len(distinct(crowds[0]))
        rows = memory.new(layout.TransitionRecord, size, stage=NONE, special=NONE)
        rows["owner"][: len(owners)], rows["special"][special_rows] = owners, range(len(special_rows))
        rows["stage"][: len(owners)] = [NONE if made.begins is None else made.begins for made in transitions]
        lengths = lengths_of([made.change for made in transitions])
        changes = memory.new(layout.CountChange, lengths.sum())
        numbers = chain.from_iterable(chain.from_iterable([made.change for made in transitions]))
        changes.view(np.int32)[:] = np.fromiter(numbers, np.int32, 2 * len(changes))
        rows["changes"][: len(owners)], rows["changes_end"][: len(owners)] = (
            starts_of(lengths),
            lengths.cumsum(),
        )

        def dependents() -> Iterator[Pairs]:
            """Rows, each with a code. These are large, so few are held at once."""
            yield crowds
            yield np.arange(count), self._own
            yield _columns(inherited)
            yield np.full(len(at_start), count + len(network.delays) + len(network.triggers)), at_start
            yield _read_by(readers, network.one, *_columns(assigned))
            yield _read_by(readers, network.one, np.arange(len(lengths)).repeat(lengths), changes["species"])

        return {
            "transitions": address(rows),
            "changes": address(changes),
            "dependents": memory.copy(Int32, self._ordered(rows, dependents(), without)),
            "others": memory.copy(layout.Dependent, self.others),
        }

    def _events(self) -> _Events:
        network, count = self.network, len(self._own)
        events = _Events(
            network.transitions, [*range(count), *(d.channel for d in network.delays)], [], [], []
        )
        transitions, owners, special_rows, assigned, inherited = events
        for row, trigger in enumerate(network.triggers, len(transitions)):
            assigned += [(row, target) for target, _ in trigger.assignment.targets]
        transitions += [_BLANK] * (len(network.triggers) + 1)  # The last is the start of a run.
        for row, flow in enumerate(network.flows, len(transitions)):
            assigned += [(row, variable) for variable in flow.variables]
        transitions += [_BLANK] * len(network.flows)
        owners += [0] * (len(transitions) - len(owners))
        for row, made in enumerate(transitions):  # It goes on to the outcomes that it appends.
            if made.skips or made.assignment or made.outcomes or made.outcome:
                special_rows.append(row)
                self.specials.append((made, owners[row], len(transitions)))
                assigned += (
                    [(row, target) for target, _ in made.assignment.targets] if made.assignment else []
                )
                for outcome in made.outcomes.transitions if made.outcomes else ():
                    inherited.append((len(transitions), self._own[row] if row < count else NONE))
                    transitions.append(outcome)
                    owners.append(owners[row])
        return events

    def _set_crowds_apart(self, readers: Pairs, first_row: int) -> tuple[Pairs, Pairs]:
        """`readers`, with one code in place of each crowd; and the rows of those, with their codes."""
        (values, codes), count = readers, len(self._own)
        is_crowded = np.bincount(values) > min(_MOST_DEPENDENTS, 2 + _TABLE_SIZE // (1 + count))
        numbers, apart = np.cumsum(is_crowded) - 1, is_crowded[values]
        kept = ~apart | (np.diff(values, prepend=NONE) != 0)
        standing = np.where(apart, count + len(self.others) + numbers[values], codes)
        self.others += [(layout.VALUE, first_row + number) for number in range(is_crowded.sum())]
        return (values[kept], standing[kept]), (first_row + numbers[values[apart]], codes[apart])

    def _ordered(self, rows: np.ndarray, pairs: Iterator[Pairs], without: Sequence[int]) -> np.ndarray:
        """The codes of each row once, the plain ones first. It notes in `rows` where they lie."""
        width = len(self._own) + len(self.others)
        is_special = np.ones(width, bool)
        is_special[: len(self._own)] = (self.groups != NONE) | np.array(
            [
                channel.gaps.clock is not None or channel.restarts or not isinstance(factor, MassAction)
                for channel, factor in zip(self.network.channels, self.factors, strict=True)
            ],
            bool,
        )
        is_listed = np.ones(width + 1, bool)
        is_listed[[NONE, *without]] = False
        keys = distinct(
            np.concatenate(
                [((2 * row + is_special[code]) * width + code)[is_listed[code]] for row, code in pairs]
            )
        )
        bounds = np.searchsorted(keys, width * np.arange(2 * len(rows) + 1))
        rows["dependents"], rows["plain_end"], rows["dependents_end"] = (
            bounds[:-1:2],
            bounds[1::2],
            bounds[2::2],
        )
        return np.remainder(keys, width or 1, out=keys)


def _read_by(readers: Pairs, value_count: int, rows: np.ndarray, written: np.ndarray) -> Pairs:
    """Each row, with each reader of the value that it writes."""
    counts = np.bincount(readers[0], minlength=value_count)
    lengths = counts[written]
    return rows.repeat(lengths), readers[1][ranges(starts_of(counts)[written], lengths)]


def _columns(pairs: list[tuple[int, int]]) -> Pairs:
    first, second = np.array(pairs, int).reshape(-1, 2).T
    return first, second
