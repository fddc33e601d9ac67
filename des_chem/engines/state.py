"""The state of one run, for the engines that are written in Python."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import accumulate, islice
from typing import Any, NoReturn

import numpy as np

from des_chem.clocks.draws import DrawLaw, draw_from, impossible_argument
from des_chem.clocks.streams import BadSample, Sheets, Source, open_streams, seed_key
from des_chem.engines.integrals import Integrals
from des_chem.engines.job import NO_LIMIT
from des_chem.errors import SimulationError
from des_chem.events.event import Event
from des_chem.expressions.scalar import Evaluator, evaluator
from des_chem.expressions.tree import Expr
from des_chem.expressions.variables import value_on_flow
from des_chem.model.arguments import MAX_COUNT, nearest_amount
from des_chem.network.faults import (
    CHECK_INTERVAL,
    Fault,
    allowance,
    failure,
    fault,
    has_advanced,
    immediate_reactants,
)
from des_chem.network.network import (
    Assignment,
    Change,
    Factor,
    Network,
    Outcomes,
    PythonLaw,
    ResolvedTrigger,
    Transition,
    Wait,
)
from des_chem.network.start import Start


class State:
    """Counts, parameters and the time, and what an event does to them.

    Attributes:
        values: The counts as floats, the parameters, the constant 1 and the time.
        horizon: Up to when the run is meant to go, if that is known. It never affects the path.
        observers: Each is called with every event, once its change is made.
        pending: Gives the number of completions and lifetimes under way, which may all fall due together.
        chance, assigned, drawn: For display: the chance of the last outcome, the values that the last
            event assigned, and the (law, arguments, value) of each event's last draws.
    """

    def __init__(
        self, network: Network, start: Start, seed: int, run: int, max_events: int = NO_LIMIT
    ) -> None:
        self.network = network
        self.start, self.moment = start, (moment := start.moment)
        self.key, self.run = (moment.key, moment.run) if moment else (seed_key(seed), run)
        self.counts = list(start.counts)
        self.values = list(start.values)
        self.now = self.horizon = start.values[-1]
        self.events, self.draws, self.discards = (
            (moment.events, moment.draws, moment.discards) if moment else (0, 0, 0)
        )
        self.pending: Callable[[], int] = int
        self.stop_time = moment.stop_time if moment else math.nan
        self.observers: list[Callable[[Event], None]] = []
        self.chance = 1.0
        self.assigned: list[tuple[int, float]] = []
        self.drawn: dict[str, list[tuple[DrawLaw, tuple[float, float], float]]] = {}
        self._max_events = max_events
        self._checkpoint = self.events
        self._checked_time = -math.inf
        self._allowance = self._spent = 0
        self._samplers: dict[tuple[int, int], _Sampler] = {}
        self._sheets = Sheets(self.key, self.run)
        self._compiled: dict[Expr, Evaluator] = network.derive(_evaluators)
        self.integrals = Integrals(self)

    def move_to(self, time: float) -> None:
        self.now = self.values[-1] = time

    def read(self, index: int, time: float) -> float:
        """A count, a parameter, or a variable at `time`. None flows after a stop."""
        if index in self.network.variables:
            return value_on_flow(self.values, index, time if math.isnan(self.stop_time) else self.stop_time)
        return self.counts[index] if index < len(self.counts) else self.values[index]

    def fail(self, code: Fault, name: str, value: float = 0, target: int = 0) -> NoReturn:
        raise fault(self.network, code, name, self.now, value, target)

    def explain(self, error: BadSample) -> SimulationError:
        return failure(self.network, error.owner, self.now, error.problem)

    def carry_out(
        self, transition: Transition, begin_delay: Callable[[int], None]
    ) -> tuple[Event | None, Transition]:
        """Steps 7 to 10 of Algorithm 7: update the system upon a completion, a firing or an initiation.

        With no delay (ND, step 8) a transition has only a change. An initiation begins a delay, and has
        no change (CD, step 9) or takes the reactants (ICD, step 10). A completion (step 7) makes the rest.
        Returns the event, if it is observed, and the transition made: with outcomes, the one chosen.
        """
        if self.events >= self._checkpoint:
            self._check_progress(transition.name)
        self.events += 1
        self.assigned = []
        if transition.outcomes:
            transition = self._outcome(transition.name, transition.outcomes)
        name, kind, change, begins, skips, assignment, _, outcome = transition
        if begins is not None:
            begin_delay(begins)
        if skips and not self.allows(change):
            return self._report(name, "skipped", outcome), transition._replace(change=(), assignment=None)
        counts, values = self.counts, self.values
        for species, delta in change:
            if not 0 <= counts[species] + delta <= MAX_COUNT:
                shortage = Fault.LATE_SHORTAGE if kind == "completion" else Fault.SHORTAGE
                self.fail(shortage if delta < 0 else Fault.OVERFLOW, name, counts[species], species)
        for species, delta in change:
            counts[species] += delta
            values[species] = float(counts[species])
        if assignment:
            self._assign_all(name, assignment, self.new_values(name, assignment))
        if self.integrals.by_value:
            self.integrals.update(transition.writes)
        return self._report(name, kind, outcome), transition

    def act(self, trigger: ResolvedTrigger, values: list[float] | None) -> None:
        """A trigger assigns `values`, if it has computed them already."""
        name, assignment = trigger.name, trigger.assignment
        if self.events >= self._checkpoint:
            self._check_progress(name)
        self.events += 1
        self._assign_all(name, assignment, values or self.new_values(name, assignment))
        self.integrals.update([target for target, _ in assignment.targets])
        self._report(name, "trigger")

    def new_values(self, name: str, assignment: Assignment) -> list[float]:
        self.drawn[name] = []
        for slot, law, arguments, needed in assignment.draws:
            value, second = given = self.evaluate(arguments[0]), self.evaluate(arguments[1])
            if law and self.evaluate(needed):
                if bad := impossible_argument(law, value, second):
                    self.fail(Fault.DRAW, name, (value, second)[bad - 1], 4 * law + bad)
                value = draw_from(self.stream(assignment.source), law, value, second)
                self.drawn[name].append((law, given, value))
            self.values[slot] = value
        return [self.evaluate(value) for _, value in assignment.targets]

    def weight(self, name: str, expression: Expr) -> float:
        weight = self.evaluate(expression)
        return weight if 0 <= weight < math.inf else self.fail(Fault.WEIGHT, name, weight)

    def priority(self, name: str, expression: Expr | None) -> float:
        priority = -math.inf if expression is None else self.evaluate(expression)
        return self.fail(Fault.PRIORITY, name, priority) if math.isnan(priority) else priority

    def choose(self, source: Source, weights: list[float]) -> int:
        """A place in `weights`, in proportion."""
        sums = list(accumulate(weights))
        return bisect_left(sums, max(math.exp(-self.stream(source)()) * sums[-1], math.ulp(0.0)))

    def _outcome(self, name: str, outcomes: Outcomes) -> Transition:
        weights = [self.weight(name, weight) for weight in outcomes.weights]
        if not 0 < sum(weights) < math.inf:
            self.fail(Fault.WEIGHT if any(weights) else Fault.NO_OUTCOME, name, sum(weights))
        place = self.choose(outcomes.source, weights)
        self.chance = weights[place] / sum(weights)
        return outcomes.transitions[place]

    def _assign_all(self, name: str, assignment: Assignment, values: list[float]) -> None:
        checked = []
        for (target, _), value in zip(assignment.targets, values, strict=True):
            is_count = target < len(self.counts)
            new = nearest_amount(value, target in self.network.fractional) if is_count else value
            if new < 0 if is_count else math.isnan(new):
                self.fail(Fault.ASSIGNMENT, name, value, target)
            checked.append((target, new))
        for target, value in checked:
            self.assign(target, value)
        self.assigned = checked

    def _check_progress(self, name: str) -> None:
        """Check that one more event may happen."""
        if self.events >= self._max_events:
            self.fail(Fault.MAX_EVENTS, name, self._max_events)
        self._spent = 0 if has_advanced(self._checked_time, self.now) else self._spent + CHECK_INTERVAL
        if self._spent == 0:
            self._checked_time, self._allowance = self.now, 0
        if self._spent <= CHECK_INTERVAL:
            reactants = sum([self.values[x] for x in self.network.derive(immediate_reactants)])
            self._allowance = max(self._allowance, allowance(self.pending(), reactants))
        if self._spent > self._allowance:
            self.fail(Fault.STALL, name)
        self._checkpoint = min(self.events + CHECK_INTERVAL, self._max_events)

    def _report(self, name: str, kind: str, outcome: str | None = None) -> Event | None:
        if not self.observers:
            return None
        event = Event(self.now, name, kind)
        if outcome is not None:
            event.outcome = outcome
        for observer in self.observers:
            observer(event)
        return event

    def discard(self) -> None:
        self.discards += 1

    def allows(self, change: Change) -> bool:
        return all(self.counts[species] + delta >= 0 for species, delta in change)

    def assign(self, index: int, value: float) -> None:
        """Set a count or a parameter to a value that has been checked."""
        if index < len(self.counts):
            self.counts[index] = int(value) if value % 1 == 0 else value
        self.values[index] = float(value)

    def evaluator(self, expression: Expr) -> Evaluator:
        if expression not in self._compiled:
            self._compiled[expression] = evaluator(expression)
        return self._compiled[expression]

    def evaluate(self, expression: Expr) -> float:
        return self.evaluator(expression)(self.values)

    def law(self, factor: Factor, name: str) -> Callable[[], float]:
        """A function that gives the present value of a propensity's factor, unchecked."""
        values = self.values
        if isinstance(factor, PythonLaw):
            view, function = View(self, factor.reads, name), factor.callback.function
            no_time = _UndeclaredTime(self, name)
            return lambda: self.as_number(function(view, no_time), name)
        if isinstance(factor, Expr):
            evaluate = self.evaluator(factor)
            return lambda: evaluate(values)
        constant, first, second, offset = factor
        if constant.op == "number":
            rate = constant.value
            return lambda: rate * values[first] * (values[second] - offset)
        coefficient = self.evaluator(constant)
        return lambda: coefficient(values) * values[first] * (values[second] - offset)

    def as_number(self, value: Any, name: str) -> float:
        """What a Python propensity returned."""
        if type(value) is float:
            return value
        if isinstance(value, str) or not hasattr(value, "__float__") or np.ndim(value):
            raise failure(
                self.network, name, self.now, f"its propensity returned {value!r:.60}. Return a number."
            )
        return float(value)

    def samplers(self, sources: list[Source]) -> list[Callable[[], float]]:
        """For each stream, a function that gives its next value."""
        sources, draws = [self.start.bound(source) for source in sources], []
        for source, values in zip(
            sources, open_streams(sources, self.key, self.run, self._sheets), strict=True
        ):
            used = self.moment.used.get(source[:2], 0) if self.moment else 0
            self._samplers[source[:2]] = sampler = _Sampler(self, values, used)
            draws.append(sampler.draw)
        return draws

    @property
    def used(self) -> dict[tuple[int, int], int]:
        """How many values each stream has given, by its purpose and position."""
        before = self.moment.used if self.moment else {}
        return {**before, **{identity: sampler.used for identity, sampler in self._samplers.items()}}

    def stream(self, source: Source) -> Callable[[], float]:
        """The sampler of a stream of unit exponentials, which is opened at its first use."""
        return self._samplers[source[:2]].draw if source[:2] in self._samplers else self.samplers([source])[0]

    def waiter(self, wait: Wait, name: str) -> Callable[[], float]:
        """A function that gives the next delay or lifetime."""
        if isinstance(wait, Source):  # Its blocks are checked, and it may never end.
            return self.samplers([wait])[0]
        draw = partial(self.evaluator(wait), self.values)

        def checked() -> float:
            length = draw()
            if not 0 <= length < math.inf:
                self.fail(Fault.WAIT, name, length)
            return length

        return checked


def _evaluators(network: Network) -> dict[Expr, Evaluator]:
    return {}


class _Sampler:
    """A stream that counts its values, and begins after the first `used`."""

    def __init__(self, state: State, values: Iterator[float], used: int) -> None:
        self._state, self._values, self.used = state, islice(values, used, None) if used else values, used

    def draw(self) -> float:
        self._state.draws += 1
        self.used += 1
        return next(self._values)


class View(Mapping[str, float]):
    """What a reaction's Python code may read."""

    time: float | None = None  # For which variables are given, if not the present.

    def __init__(self, state: State, visible: Mapping[str, int], name: str) -> None:
        self._state = state
        self._visible = visible
        self._name = name

    def __getitem__(self, key: str) -> float:
        state = self._state
        if key not in self._visible:
            problem = f"its Python code reads {key!r}, which is not among {list(self._visible)!r:.200}."
            raise failure(
                state.network, self._name, state.now, problem + " A propensity must list it in reads=."
            )
        return state.read(self._visible[key], state.now if self.time is None else self.time)

    def __contains__(self, key: object) -> bool:
        return key in self._visible

    def __iter__(self) -> Iterator[str]:
        return iter(self._visible)

    def __len__(self) -> int:
        return len(self._visible)


class _UndeclaredTime:
    """Stands for `t` when a callable has not declared it, since its rate would be frozen between events."""

    def __init__(self, state: State, name: str) -> None:
        self._state = state
        self._name = name

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        problem = "its propensity uses the time without saying so. Add 't' to reads=."
        raise failure(self._state.network, self._name, self._state.now, problem)


_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "divmod", "pow")
for _operator in (
    *_ARITHMETIC,
    *(f"r{name}" for name in _ARITHMETIC),
    *("neg", "pos", "abs", "lt", "le", "gt", "ge", "eq", "ne", "hash", "bool", "int", "float", "index"),
    *("round", "trunc", "floor", "ceil", "array", "array_ufunc"),
):
    setattr(_UndeclaredTime, f"__{_operator}__", _UndeclaredTime._refuse)
