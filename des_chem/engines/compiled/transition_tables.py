"""For each event of a network, its changes and what it must update, as tables."""

from collections.abc import Iterable
from itertools import accumulate, chain, filterfalse

from des_chem.engines.compiled import layout
from des_chem.engines.compiled.layout import NONE
from des_chem.expressions.tree import values_read
from des_chem.native.memory import Memory
from des_chem.native.structs import Int32
from des_chem.network.dependents import dependents
from des_chem.network.groups import placements
from des_chem.network.network import Change, MassAction, Network, Transition

# A transition lists the dependents of the values that it changes. A value with many keeps a list of its
# own instead, so that the tables of a large network stay near this size.
_MOST_DEPENDENTS, _TABLE_SIZE = 24, 250_000


def or_none(index: int | None) -> int:
    return NONE if index is None else index


class TransitionTables:
    """A dependent is known by a code: a channel's number, or one past the channels for an entry of `others`.

    Attributes:
        specials: Each transition that needs a Special, with its channel and the row of its first outcome.
    """

    def __init__(self, network: Network) -> None:
        self.network, count = network, len(network.channels)
        self.rows: list[tuple[int, ...]] = []
        self.changes: list[tuple[int, int]] = []
        self.dependents: list[int] = []
        self.specials: list[tuple[Transition, int, int]] = []
        placed = network.derive(placements)
        self.plain = {
            k
            for k, (group, law) in placed.items()
            if isinstance(law, MassAction) and group is None and network.channels[k].gaps.clock is None
            if not network.channels[k].restarts
        }
        sizes = {  # In the order of `Dependents`.
            layout.POPULATION: len(network.populations),
            layout.TRIGGER: len(network.triggers),
            layout.GROUP: len(network.groups),
            layout.IMMEDIATE: len(network.immediates),
            layout.INTEGRAL: len(network.integrands),
        }
        self.others = [(kind, index) for kind, size in sizes.items() for index in range(size)]
        *firsts, first_integral, end = accumulate([0, count, *sizes.values()])
        self.by_value = [
            [first + index for first, kind in zip(firsts, readers, strict=True) for index in kind]
            for readers in network.derive(dependents)
        ]
        for code, integrand in enumerate(network.integrands.values(), first_integral):
            for value in values_read(integrand):
                self.by_value[value].append(code)

        # A firing updates its own clock, or the molecules that it came from, even if no count changes.
        mortal = {
            k: [count + n] for n, population in enumerate(network.populations) for k in population.channels
        }
        events = [
            (channel.transition, k, [k] if k in placed else mortal.get(k, []))
            for k, channel in enumerate(network.channels)
        ]
        events += [(delay.transition, delay.channel, []) for delay in network.delays]
        outcomes = [
            (each, k, own) for made, k, own in events if made.outcomes for each in made.outcomes.transitions
        ]
        self._next_outcome = len(events) + len(network.triggers) + 1
        crowds = self._set_crowds_apart(self._next_outcome + len(outcomes))
        for event in events:
            self._add_transition(*event)
        for trigger in network.triggers:
            self._add((), self._merge([target for target, _ in trigger.assignment.targets], []))
        self._add((), [*placed, *range(count, end)])  # For the start of a run.
        for event in outcomes:
            self._add_transition(*event)
        for codes in crowds:
            self._add((), codes)

    def write(self, memory: Memory) -> dict[str, int]:
        return {
            "transitions": memory.copy(layout.TransitionRecord, self.rows),
            "changes": memory.copy(layout.CountChange, self.changes),
            "dependents": memory.copy(Int32, self.dependents),
            "others": memory.copy(layout.Dependent, self.others),
        }

    def _set_crowds_apart(self, first_row: int) -> list[list[int]]:
        crowds: list[list[int]] = []
        count = len(self.network.channels)
        for value, codes in enumerate(self.by_value):
            if len(codes) > min(_MOST_DEPENDENTS, 2 + _TABLE_SIZE // (1 + count)):
                self.by_value[value] = [count + len(self.others)]
                self.others.append((layout.VALUE, first_row + len(crowds)))
                crowds.append(codes)
        return crowds

    def _merge(self, values: Iterable[int], own: list[int]) -> list[int]:
        return sorted(set(chain(own, *[self.by_value[value] for value in values])))

    def _add_transition(self, transition: Transition, owner: int, own: list[int]) -> None:
        special = NONE
        if transition.skips or transition.assignment or transition.outcomes or transition.outcome:
            special = len(self.specials)
            self.specials.append((transition, owner, self._next_outcome))
            self._next_outcome += len(transition.outcomes.weights) if transition.outcomes else 0
        self._add(
            transition.change, self._merge(transition.writes, own), or_none(transition.begins), owner, special
        )

    def _add(
        self, change: Change, codes: list[int], stage: int = NONE, owner: int = 0, special: int = NONE
    ) -> None:
        changes, dependents = len(self.changes), len(self.dependents)
        self.changes += change
        self.dependents += filter(self.plain.__contains__, codes)
        plain_end = len(self.dependents)
        self.dependents += filterfalse(self.plain.__contains__, codes)
        self.rows.append(
            (changes, len(self.changes), dependents, plain_end, len(self.dependents), stage, owner, special)
        )
