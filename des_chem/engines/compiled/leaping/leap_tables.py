"""What leaps need to know of a network, as tables that all its runs and threads share."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from des_chem.engines.compiled import layout
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.leaping.leap_layout import Flux, Fork, Move, Partial, StageRecord, Stock
from des_chem.engines.compiled.network_tables import assembler_for
from des_chem.engines.compiled.transition_tables import TransitionTables
from des_chem.expressions.tree import ONE, ZERO, Expr, apply, number, reads_time, values_read
from des_chem.native.memory import Memory, aligned
from des_chem.native.structs import Int32
from des_chem.network.network import Channel, MassAction, Network, Transition, alternatives

_STEPWISE = ("lt", "le", "eq", "floor", "lookup", "fmod", "factorial")
_STRONG = number(1e9)  # The weight of a function of time that must be resolved however small it is.


def is_poisson(channel: Channel) -> bool:
    return channel.propensity is not None and channel.gaps.clock is None and not channel.restarts


def leapable(network: Network) -> list[int]:
    """The channels with exponential clocks whose events only add to counts of molecules that have no age."""
    mortal = {population.species for population in network.populations}

    def only_adds(transition: Transition) -> bool:
        return not transition.assignment and all(x not in mortal for x, _ in _changes(transition))

    barred = {delay.channel for delay in network.delays if not only_adds(delay.transition)}
    return [
        k
        for k, channel in enumerate(network.channels)
        if is_poisson(channel) and k not in barred and only_adds(channel.transition)
    ]


class LeapTables:
    """The fields of a Leap that are the same for all, and templates for those that are not.

    Attributes:
        timelines: For each function of time, the program of its weight and whether it is a rate.
        switches: A sum of all the tests that read counts which leaps change, or None.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.memory, self._assembler = network, Memory(), assembler_for(network)
        taken, leaping = (
            [k for k, c in enumerate(network.channels) if is_poisson(c)],
            network.derive(leapable),
        )
        places = np.full(len(network.channels), NONE)
        places[taken] = range(len(taken))
        can_leap = set(leaping)
        delays = [n for n, delay in enumerate(network.delays) if delay.channel in can_leap]
        made = [network.channels[k].transition for k in leaping] + [
            network.delays[n].transition for n in delays
        ]
        self._moved = {x for each in made for x, _ in _changes(each)}

        self._curves: dict[Expr, list[Expr]] = {}
        integrals = {
            n: integrand
            for n, integrand in enumerate(network.integrands.values())
            if self._moves_with(integrand) and not reads_time(integrand)
        }
        laws = [self._law(network.channels[k]) for k in taken] + list(map(self._whole, integrals.values()))
        roots = places[leaping + [network.delays[n].channel for n in delays]].tolist()
        owners = roots[: len(leaping)] + list(range(len(laws), len(laws) + len(delays)))
        moves, forks, weights = _moves(zip(made, owners, roots, strict=True), len(laws) + len(delays))
        waits = [wait for n in delays if isinstance(wait := network.delays[n].wait, Expr)]
        formulas = list(dict.fromkeys([*(law.coefficient for law in laws), *weights, *waits]))
        registers = dict(zip(formulas, self._assembler.joint_program(formulas), strict=True))

        self.fluxes = fluxes = aligned(Flux, len(laws) + len(delays) + len(weights))
        fluxes[["coefficient", "first", "second", "offset"]][: len(laws)] = [
            (registers[law.coefficient], *law[1:]) for law in laws
        ]
        fluxes["coefficient"][len(laws) + len(delays) :] = [registers[weight] for weight in weights]
        fluxes["share"] = 1.0
        fluxes["number"][: len(laws)] = [*taken, *integrals]
        fluxes["is_barred"][: len(taken)] = [k not in can_leap for k in taken]
        self.stages = aligned(StageRecord, len(delays))
        for place, n in enumerate(delays):
            (k, stage, wait, transition, _), flux = network.delays[n], len(laws) + place
            self.stages[["number", "flux", "source", "root", "wait", "may_skip"]][place] = (
                *(n, flux, flux - 1 if stage else places[k], places[k]),
                registers[wait] if isinstance(wait, Expr) else NONE,
                transition.skips and not transition.outcomes,
            )

        reads = {each: values_read(each) & self._moved for each in formulas}
        rates = laws[: len(taken)]
        programs = {
            c: self._assembler.program(c) for c in dict.fromkeys(r.coefficient for r in rates) if reads[c]
        }
        partials = [
            (flux, x, programs[law.coefficient], 0.0)
            for flux, law in enumerate(rates)
            for x in sorted(reads[law.coefficient])
        ]
        self.partials = aligned(Partial, len(partials))
        self.partials[:] = partials
        sensed = self._moved & {x for law in rates for x in (law.first, law.second, *reads[law.coefficient])}
        self.timelines = {g: (self._assembler.program(apply("add", *h)), 1) for g, h in self._curves.items()}
        self.timelines |= {
            g: (self._assembler.program(_STRONG), 0) for g in (*weights, *waits) if reads_time(g)
        }
        self.switches = self._switches(formulas)

        rest, holders, followers, held = self._rest_of_network(taken)
        held = held.union(*(reads[each] for each in (*weights, *waits)))
        consumed = {x for each in network.transitions for x, delta in _changes(each) if delta < 0}
        felt = held.union(sensed, consumed, *reads.values())
        self.stocks = aligned(Stock, len(network.species))
        self.stocks["is_held"][sorted(held)] = 1
        moves = [(*move, abs(move[-1]) * (move[0] in felt)) for move in moves]
        np.maximum.at(self.stocks["least"], [move[0] for move in moves], [move[-1] for move in moves])
        lists: dict[str, tuple[Any, list[Any], str]] = {
            "moves": (Move, moves, "move_count"),
            "moved": (Int32, sorted(self._moved), "moved_count"),
            "forks": (Fork, forks, "fork_count"),
            "sensed": (Int32, sorted(sensed), "sensed_count"),
            "holders": (Int32, holders, "holder_count"),
            "followers": (Int32, followers, "follower_count"),
        }
        self.fields: dict[str, Any] = {
            **{name: self.memory.copy(kind, rows) for name, (kind, rows, _) in lists.items()},
            **{count: len(rows) for _, rows, count in lists.values()},
            "programs": self._assembler.write(self.memory),
            "places": self.memory.copy(Int32, places),
            "has_held": bool(held),
            "channel_count": len(taken),
            "rate_count": len(laws),
            "event_count": len(laws) + len(delays),
            "stage_count": len(delays),
            "partial_count": len(partials),
            "timeline_count": len(self.timelines),
            "other_transitions": rest["transitions"],
            "other_dependents": rest["dependents"],
            "cost": 6 + 1.5 * len(fluxes) + 10 * (2 * len(delays) + len(self.timelines) + len(holders)),
        }
        self.registers, self.has_code = np.array(self._assembler.registers), self._assembler.has_code
        del self._assembler, self._curves

    def _moves_with(self, expression: Expr) -> bool:
        return not self._moved.isdisjoint(values_read(expression))

    def _whole(self, law: Expr) -> MassAction:
        return MassAction(law, self.network.one, self.network.one, 0.0)

    def _law(self, channel: Channel) -> MassAction:
        """With all that is no plain count in the coefficient."""
        assert channel.propensity is not None
        factor, curve = channel.propensity
        assert isinstance(factor, MassAction | Expr)
        law = factor if isinstance(factor, MassAction) else self._whole(factor)
        if not isinstance(curve, Expr):
            return law
        first, second = (ONE if x == self.network.one else Expr("value", value=x) for x in law[1:3])
        self._curves.setdefault(curve, []).append(
            apply("mul", law.coefficient, first, apply("add", second, number(-law.offset)))
        )
        # Rounding may take g slightly below 0. Its panels report one that is truly negative.
        return law._replace(coefficient=apply("mul", law.coefficient, apply("max", curve, ZERO)))

    def _switches(self, formulas: list[Expr]) -> Expr | None:
        network = self.network
        # Whether the reactants are there needs no watching, since what changes a scarce species is exact.
        tests = [test for each in formulas for test in self._tests(each) if not _is_guard(test)]
        tests += [test for trigger in network.triggers for test in self._tests(trigger.condition)]
        tests += [
            apply("lt", ZERO, each.weight) for each in network.immediates if self._moves_with(each.weight)
        ]
        return apply("add", *dict.fromkeys(tests)) if tests else None

    def _tests(self, node: Expr) -> Iterator[Expr]:
        """The outermost stepwise functions of counts that move."""
        if not self._moves_with(node):
            return
        if node.op in _STEPWISE:
            yield apply("floor", apply("div", *node.args)) if node.op == "fmod" else node
            return
        for place, arg in enumerate(node.args):
            is_truth = node.op in ("and", "or", "not") or (node.op == "piecewise" and place % 2)
            is_number = arg.op not in ("and", "or", "not", *_STEPWISE)
            yield from self._tests(apply("eq", arg, ZERO) if is_truth and is_number else arg)

    def _rest_of_network(self, taken: list[int]) -> tuple[dict[str, int], list[int], list[int], set[int]]:
        """Its tables; what to tell before a leap, and after; and the species that are held."""
        network, tables = self.network, TransitionTables(self.network)
        count, integrands = len(network.channels), list(network.integrands.values())
        values, codes = tables.readers()
        kept = np.isin(values, list(self._moved)) & ~np.isin(codes, taken)
        other_groups = set(np.delete(tables.groups, taken).tolist())
        holders, followers, held = set[int](), set[int](), set[int]()
        for value, code in zip(values[kept].tolist(), codes[kept].tolist(), strict=True):
            kind, index = tables.others[code - count] if code >= count else (None, 0)
            if kind == layout.TRIGGER:
                followers.update([code] * network.triggers[index].timed)
            elif kind == layout.INTEGRAL and not reads_time(integrands[index]):
                followers.add(code)
            elif kind != layout.IMMEDIATE and (kind != layout.GROUP or index in other_groups):
                (followers if kind == layout.POPULATION else holders).add(code)
                held.add(value)
        return tables.write(self.memory, taken), sorted(holders), sorted(followers), held


def _changes(transition: Transition) -> list[tuple[int, int]]:
    return [change for each in alternatives(transition) for change in each.change]


def _moves(
    events: Iterable[tuple[Transition, int, int]], first: int
) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]], list[Expr]]:
    """The moves, forks and weights of transitions with their fluxes and roots. Outcomes start at `first`."""
    moves: list[tuple[int, ...]] = []
    forks: list[tuple[int, ...]] = []
    weights: list[Expr] = []
    for transition, owner, root in events:
        branches = [(owner, transition)]
        if transition.outcomes:
            branches = list(enumerate(transition.outcomes.transitions, first + len(weights)))
            forks.append((owner, branches[0][0], branches[-1][0] + 1))
            weights += transition.outcomes.weights
        moves += [(x, flux, owner, root, delta) for flux, branch in branches for x, delta in branch.change]
    return moves, forks, weights


def _is_guard(test: Expr) -> bool:
    return (
        test.op == "lt"
        and test.args[0].op == "number"
        and test.args[0].value < 4
        and test.args[1].op == "value"
    )
