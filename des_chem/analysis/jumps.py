"""Where each state of a Markov chain leads, for many states at once.

A state is a row of floats: the values that change, then its status. While an event is carried out, a row
has further columns, and each chance on the way (an outcome, a draw, a tie) splits it into several.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from des_chem.analysis.markov import StateTable, as_formula, exponential_mean
from des_chem.clocks.draws import DrawLaw
from des_chem.errors import ModelError
from des_chem.expressions.tree import Expr
from des_chem.network.network import Assignment, Draw, Network, PythonLaw, Transition
from des_chem.network.start import Start

RUNNING, STOPPED, FIRST_FAULT = 0, 1, 2  # Each fault is one absorbing state.
_CHANCE, _ORIGIN = -2, -1
_NEGLIGIBLE = 1e-15
_MOST_NUMBERS, _MOST_ROUNDS = 50_000_000, 20_000


class Moves(NamedTuple):
    origins: np.ndarray  # Places among the states that were given.
    weights: np.ndarray  # Rates, or chances.
    targets: np.ndarray


class Jumps:
    """`kept` are the indices of the values in a state. `faults` says what went wrong, by status."""

    def __init__(self, network: Network, start: Start, kept: Sequence[int]) -> None:
        self.network, self.start, self.kept, self.status = network, start, kept, len(kept)
        self.faults: dict[int, str] = {}
        self._statuses: dict[tuple[str, str], int] = {}
        scratch: list[Any] = [index for name, index in network.index.items() if name.startswith("draw ")]
        for n, trigger in enumerate(network.triggers):
            scratch += [("holds", n), ("pending", n)]
            scratch += [("early", n, x) for x, _ in trigger.assignment.targets if trigger.early_values]
        self.columns = {key: place for place, key in enumerate([*kept, "status", "stopping", *scratch])}
        self._watched = [(n, trigger) for n, trigger in enumerate(network.triggers) if not trigger.timed]
        self._laws: dict[int, tuple[Expr | PythonLaw, float | None]] = {}
        for k, channel in enumerate(network.channels):
            if channel.propensity:
                law = channel.propensity.of_state
                mean = exponential_mean(start.bound(channel.gaps).clock)
                self._laws[k] = law if isinstance(law, PythonLaw) else as_formula(law), mean
        for population in network.populations:
            for k, wait in population.lifetimes:
                assert not isinstance(wait, Expr)
                count = Expr("value", value=population.species)
                self._laws[k] = count, exponential_mean(start.bound(wait).clock)

    def first(self, turned: Sequence[int]) -> Moves:
        """The states at the start, where the triggers in time that have `turned` act."""
        rows = self._widened(np.array([[*(self.start.values[index] for index in self.kept), RUNNING]]))
        for n, trigger in self._watched:
            rows[:, self.columns["holds", n]] = not trigger.fire_at_start
        return self._acted(rows, turned, self.start.values[-1])

    def at_turn(self, states: np.ndarray, turned: Sequence[int], time: float) -> Moves:
        """What these triggers in time make of `states`."""
        return self._acted(self._widened(states), turned, time)

    def leaving(self, states: np.ndarray, slowest: float) -> Iterator[tuple[int | None, Moves]]:
        """The firings of each channel, without its factor in time. A fault is met at `slowest` at least."""
        rows = self._widened(states)
        total, invalid = np.zeros(len(rows)), []
        for k, (law, mean) in self._laws.items():
            name = self.network.channels[k].name
            rates = self.value_of(law, rows, name) / (mean or 1)
            if not (valid := (rates >= 0) & (rates < math.inf)).all():
                invalid.append((name, ~valid))
                rates = np.where(valid, rates, 0)
            if rates.any():
                total += rates
                fired = self._settled(self._fired(rows[rates > 0], self.network.channels[k].transition))
                origins, chances, targets = self._moves(fired)
                yield k, Moves(origins, rates[origins] * chances, targets)
        for name, where in invalid:
            failed = rows[where]
            self._fail(failed, np.ones(len(failed), bool), name, "has a negative or undefined propensity")
            origins, _, targets = self._moves(failed)
            yield None, Moves(origins, np.maximum(total[origins], slowest), targets)

    def value_of(self, law: Expr | PythonLaw, rows: np.ndarray, name: str, time: Any = None) -> np.ndarray:
        table = StateTable(self.columns, self.start, rows)
        if isinstance(law, Expr):
            return table.evaluate(law, math.nan if time is None else time)
        columns = {own: np.broadcast_to(table[index], len(rows)) for own, index in law.reads.items()}
        whole = {own for own, index in law.reads.items() if index < len(self.network.species)}
        states = (
            {own: int(x) if own in whole and x % 1 == 0 else x for own, x in _row(columns, place)}
            for place in range(len(rows))
        )
        try:
            return np.array([law.callback.function(state, time) for state in states], float)
        except Exception as error:
            error.add_note(f"Raised by the propensity of {name!r}. It gets only what is in its reads=.")
            raise

    def describe(self, row: np.ndarray) -> str:
        names = self.network.names
        shown = [f"{names[index]} = {row[place]:.10g}" for place, index in enumerate(self.kept[:8])]
        return ", ".join(shown) or "the start"

    def _value(self, expression: Expr, rows: np.ndarray, time: float = math.nan) -> np.ndarray:
        return StateTable(self.columns, self.start, rows).evaluate(expression, time)

    def _widened(self, states: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(states), len(self.columns) + 2))
        rows[:, : self.status + 1], rows[:, _CHANCE], rows[:, _ORIGIN] = states, 1, np.arange(len(rows))
        for n, trigger in self._watched:
            rows[:, self.columns["holds", n]] = self._value(trigger.condition, rows)
        return rows

    def _moves(self, rows: np.ndarray) -> Moves:
        states = rows[:, : self.status + 1] + 0.0  # No −0, whose bytes differ from those of 0.
        if self.faults:
            states[states[:, -1] >= FIRST_FAULT, :-1] = 0
        return Moves(rows[:, _ORIGIN].astype(np.int64), rows[:, _CHANCE], states)

    def _fail(self, rows: np.ndarray, where: np.ndarray, name: str, problem: str) -> None:
        if (where := where & (rows[:, self.status] == RUNNING)).any():
            status = self._statuses.setdefault((name, problem), FIRST_FAULT + len(self._statuses))
            self.faults.setdefault(status, f"{name!r} {problem} at {self.describe(rows[where][0])}")
            rows[where, self.status] = status

    def _split(self, rows: np.ndarray, weights: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """For each line of `weights`, the rows that may choose it."""
        for place, shares in enumerate(weights / weights.sum(axis=0)):
            if shares.any():
                chosen = rows[shares > 0]
                chosen[:, _CHANCE] *= shares[shares > 0]
                yield place, chosen

    def _fired(self, rows: np.ndarray, transition: Transition, time: float = math.nan) -> np.ndarray:
        """It may change `rows`, as all that follow may."""
        name, status = transition.name, self.status
        if outcomes := transition.outcomes:
            weights = np.array([self._value(weight, rows) for weight in outcomes.weights])
            invalid = ~((weights >= 0) & (weights < math.inf)).all(axis=0) | (weights.sum(axis=0) == 0)
            self._fail(rows, invalid, name, "has outcomes whose weights are negative, undefined or all 0")
            weights[:, invalid] = 1
            parts = [
                self._fired(part, outcomes.transitions[n], time) for n, part in self._split(rows, weights)
            ]
            return np.concatenate(parts)
        change = [(self.columns[x], delta) for x, delta in transition.change if x in self.columns]
        is_short = np.zeros(len(rows), bool)
        for column, delta in change:
            is_short |= rows[:, column] < -delta
        skipped = rows[is_short & transition.skips]
        if transition.skips:
            rows = rows[~is_short]
        else:
            self._fail(rows, is_short, name, "fires without its reactants")
        for column, delta in change:
            rows[:, column] += delta
        if assignment := transition.assignment:
            rows = self._assigned(*self._computed(rows, assignment, name, time), assignment, name)
        if transition.begins is not None:  # A delay of 0.
            rows = self._settled(rows, time)
            goes_on, completion = (
                rows[:, status] == RUNNING,
                self.network.delays[transition.begins].transition,
            )
            if goes_on.any():
                rows = np.concatenate([rows[~goes_on], self._fired(rows[goes_on], completion, time)])
        return np.concatenate([rows, skipped]) if len(skipped) else rows

    def _computed(
        self, rows: np.ndarray, assignment: Assignment, name: str, time: float
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        for draw in assignment.draws:
            rows = self._drawn(rows, draw, name, time)
        return rows, [self._value(value, rows, time).copy() for _, value in assignment.targets]

    def _assigned(
        self, rows: np.ndarray, values: list[np.ndarray], assignment: Assignment, name: str
    ) -> np.ndarray:
        for (target, _), new in zip(assignment.targets, values, strict=True):
            valid = ~np.isnan(new)
            if target < len(self.network.species):
                valid = (new > -1e-9) & (new < 2.0**52)
                is_whole = abs(np.where(valid, new, 0) - new.round()) <= 1e-9 + 1e-14 * abs(new)
                if target in self.network.fractional:
                    is_whole &= new > 0.5
                else:
                    valid &= is_whole
                new[is_whole] = new[is_whole].round()
            self._fail(rows, ~valid, name, f"gives {self.network.names[target]} an impossible value")
        for (target, _), new in zip(assignment.targets, values, strict=True):
            rows[:, self.columns[target]] = new
        return rows

    def _drawn(self, rows: np.ndarray, draw: Draw, name: str, time: float) -> np.ndarray:
        a, b = (self._value(argument, rows, time).copy() for argument in draw.arguments)
        rows[:, self.columns[draw.slot]] = a
        if draw.law is None:
            return rows
        from scipy import stats

        family, arguments = {
            DrawLaw.POISSON: (stats.poisson, [a]),
            DrawLaw.GEOMETRIC: (stats.geom, [a]),
            DrawLaw.BINOMIAL: (stats.binom, [a, b]),
            DrawLaw.NEGATIVE_BINOMIAL: (stats.nbinom, [a, b]),
        }[draw.law]
        needed = (self._value(draw.needed, rows, time) != 0) & (rows[:, self.status] == RUNNING)
        with np.errstate(all="ignore"):
            low = np.maximum(family.ppf(_NEGLIGIBLE, *arguments), family.support(*arguments)[0])
            high = np.maximum(family.isf(_NEGLIGIBLE, *arguments), low)
        self._fail(rows, needed & ~np.isfinite(high), name, "draws with an impossible argument")
        if not (needed := needed & np.isfinite(high)).any():
            return rows
        if (numbers := (high - low + 1)[needed]).sum() * rows.shape[1] > _MOST_NUMBERS:
            raise ModelError(
                f"the draws of {name!r} have {numbers.sum():,.0f} results from {len(rows):,} states, too "
                "many for the master equation. Use simulate or summarize."
            )
        counts = numbers.astype(np.int64)
        places = np.repeat(np.flatnonzero(needed), counts)
        values = low[places] + np.arange(len(places)) - np.repeat(counts.cumsum() - counts, counts)
        drawn = rows[places]
        drawn[:, self.columns[draw.slot]] = values
        drawn[:, _CHANCE] *= family.pmf(values, *[argument[places] for argument in arguments])
        return np.concatenate([rows[~needed], drawn[drawn[:, _CHANCE] > _NEGLIGIBLE**2]])

    def _acted(self, rows: np.ndarray, turned: Sequence[int], time: float) -> Moves:
        for n in turned:
            rows = self._set_off(rows, rows[:, self.status] == RUNNING, n, time)
        return self._moves(self._settled(rows, time))

    def _set_off(self, rows: np.ndarray, where: np.ndarray, n: int, time: float) -> np.ndarray:
        trigger, pending = self.network.triggers[n], self.columns["pending", n]
        rows[where, pending] += 1
        if not (trigger.early_values and where.any()):
            return rows
        problem = "is set off again before it acts, which the master equation cannot follow,"
        self._fail(rows, rows[:, pending] > 1, trigger.name, problem)
        turned, values = self._computed(rows[where], trigger.assignment, trigger.name, time)
        for (target, _), new in zip(trigger.assignment.targets, values, strict=True):
            turned[:, self.columns["early", n, target]] = new
        return np.concatenate([rows[~where], turned])

    def _settled(self, rows: np.ndarray, time: float = math.nan) -> np.ndarray:
        """Once immediate reactions and triggers have nothing left to do."""
        if not (self.network.immediates or self.network.triggers):
            return rows
        done, seen = [], rows[:0]
        for number in range(1, _MOST_ROUNDS):
            rest, busy = self._one_round(self._looked(rows, time), time)
            done.append(rest)
            if not busy:
                return np.concatenate(done)
            rows = np.concatenate(busy)
            if number > 2:  # Different orders of the same events meet again.
                chances, rows[:, _CHANCE] = rows[:, _CHANCE].copy(), 0
                rows, places = np.unique(rows, axis=0, return_inverse=True)
                rows[:, _CHANCE] = np.bincount(places.ravel(), chances)
                rows = rows[rows[:, _CHANCE] > _NEGLIGIBLE**2]
                if np.array_equal(rows, seen):
                    break
                seen = seen if number & (number - 1) else rows.copy()
        names = [self.network.channels[each.channel].name for each in self.network.immediates]
        culprit = ", ".join([*names, *(trigger.name for _, trigger in self._watched)][:6])
        self._fail(rows, np.ones(len(rows), bool), culprit, "never settles")
        return np.concatenate([*done, rows])

    def _looked(self, rows: np.ndarray, time: float) -> np.ndarray:
        for n, trigger in self._watched:
            holds, column = self._value(trigger.condition, rows) != 0, self.columns["holds", n]
            turned = holds & (rows[:, column] == 0)
            rows[:, column] = holds
            if not trigger.persistent:
                rows[~holds, self.columns["pending", n]] = 0
            rows = self._set_off(rows, turned, n, time)
        return rows

    def _one_round(self, rows: np.ndarray, time: float) -> tuple[np.ndarray, list[np.ndarray]]:
        """The rows in which nothing is due, and the others after their next event."""
        network, busy = self.network, []
        if network.immediates:
            weights = np.array([self._value(each.weight, rows) for each in network.immediates])
            priorities = np.array([self._value(each.priority, rows) for each in network.immediates])
            for each, weight, priority in zip(network.immediates, weights, priorities, strict=True):
                invalid = ~((weight >= 0) & (weight < math.inf)) | ((weight > 0) & np.isnan(priority))
                self._fail(rows, invalid, network.channels[each.channel].name, "has an impossible weight")
            weights = _foremost(np.where(rows[:, self.status] == RUNNING, weights, 0), priorities)
            due = weights.any(axis=0)
            for n, part in self._split(rows[due], weights[:, due]):
                busy.append(
                    self._fired(part, network.channels[network.immediates[n].channel].transition, time)
                )
            rows = rows[~due]
        rows[(rows[:, self.columns["stopping"]] > 0) & (rows[:, self.status] == RUNNING), self.status] = (
            STOPPED
        )
        if network.triggers:
            pending = np.array(
                [rows[:, self.columns["pending", n]] > 0 for n in range(len(network.triggers))]
            )
            pending &= rows[:, self.status] == RUNNING
            priorities = np.full(pending.shape, -math.inf)
            for n, trigger in enumerate(network.triggers):
                if trigger.priority:
                    priorities[n] = self._value(trigger.priority, rows, time)
                    self._fail(rows, pending[n] & np.isnan(priorities[n]), trigger.name, "has no priority")
            weights = _foremost(pending * (rows[:, self.status] == RUNNING) * 1.0, priorities)
            weights[(priorities == -math.inf) & (weights.cumsum(axis=0) > 1)] = 0  # In the order of addition.
            due = weights.any(axis=0)
            busy += [self._act(part, n, time) for n, part in self._split(rows[due], weights[:, due])]
            rows = rows[~due]
        return rows, busy

    def _act(self, rows: np.ndarray, n: int, time: float) -> np.ndarray:
        trigger = self.network.triggers[n]
        rows[:, self.columns["pending", n]] -= 1
        rows[:, self.columns["stopping"]] = trigger.stop
        if trigger.early_values:
            values = [rows[:, self.columns["early", n, x]].copy() for x, _ in trigger.assignment.targets]
        else:
            rows, values = self._computed(rows, trigger.assignment, trigger.name, time)
        return self._assigned(rows, values, trigger.assignment, trigger.name)


def _foremost(weights: np.ndarray, priorities: np.ndarray) -> np.ndarray:
    """The weights of those that have the highest priority among the enabled, and 0 for the others."""
    priorities = np.where(weights > 0, priorities, -math.inf)
    return np.where(priorities == priorities.max(axis=0), weights, 0)


def _row(columns: dict[str, np.ndarray], place: int) -> Iterator[tuple[str, float]]:
    return ((name, float(column[place])) for name, column in columns.items())
