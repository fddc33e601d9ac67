"""A trace, replayed against its model: every value at every moment, and each reaction's starts and ends."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from heapq import heappop, heappush
from typing import TYPE_CHECKING

import numpy as np

from des_chem.clocks.streams import Source
from des_chem.coercion import as_mapping
from des_chem.engines.integrator import Flows
from des_chem.engines.state import State
from des_chem.errors import ModelError, SimulationError, suggest
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import Expr, reads_time, values_read
from des_chem.expressions.variables import flowing, variables_read
from des_chem.model import Model
from des_chem.model.arguments import as_number, nearest_amount
from des_chem.network.build import network_of
from des_chem.network.network import (
    Assignment,
    Change,
    Delay,
    Network,
    ResolvedTrigger,
    Transition,
    Wait,
    alternatives,
)
from des_chem.network.start import start_of
from des_chem.teaching.unrecorded import (
    assignments,
    can_change,
    formulas,
    made_again,
    sources,
    unknown_values,
)

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-11  # The relative difference at which two times count as one.


class History:
    """Moment 0 is the start, a moment follows each event and each step of a flow, and the last is the end.

    Attributes:
        times: The time of each moment.
        events: The moment that follows each event.
        firings: For each channel, the moments at which it fired or initiated.
        stage_starts: For each stage, when it was begun.
        stage_ends: For each stage, when it completed, but for what was in flight at the start.
        pairs: For each stage, the (start, end) of each completion where the trace settles that.
        outcomes: For each reaction that has them, the (moment, which) of each choice.
        inputs: For each assignment that draws, the moment of each event and the known values that it read;
            or None in their place, if it read them at some earlier time.
        unknown: For each value that the trace does not determine, the reason.
        observed: The columns that hold observables.
        mismatch: The first thing in the trace that the model cannot have done, if any.
        replaced: The starting values that differ from the model's own.
    """

    def __init__(
        self,
        model: Model,
        trace: "pd.DataFrame",
        until: float | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        if not {"time", "name", "kind"} <= set(getattr(trace, "columns", ())):
            raise ModelError(f"a {type(trace).__name__} is no trace. Give a table with time, name and kind.")
        attrs, parameters = trace.attrs, as_mapping(parameters, "parameters")
        overridden = {**attrs.get("parameters", {}), **parameters}
        self.network = network = network_of(model, overridden, attrs.get("initial"))
        self.from_snapshot, begun = bool(attrs.get("from_snapshot")), attrs.get("start", 0.0)
        self.times = _moments(
            begun, trace["time"].to_numpy(float), attrs.get("until") if until is None else until
        )
        given = {name: v for name, v in attrs.get("parameters", {}).items() if name in network.parameters}
        given |= parameters
        fresh = _without_ages(network) if self.from_snapshot else network
        self.start = start_of(fresh, given, attrs.get("initial"), begun)
        own = start_of(fresh, parameters, None, begun).values
        self.replaced = {
            name: x for name, x, y in zip(network.names, self.start.values, own, strict=False) if x != y
        }
        self._read_columns(model, trace, given)
        self.outcomes: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
        self.inputs: defaultdict[str, list[tuple[int, dict[int, float] | None]]] = defaultdict(list)
        self.firings: list[list[int]] = [[] for _ in network.channels]
        self.stage_starts: list[list[float]] = [[] for _ in network.delays]
        self.stage_ends: list[list[float]] = [[] for _ in network.delays]
        self.pairs: list[list[tuple[float, float]]] = [[] for _ in network.delays]
        self.mismatch = ""
        self.stopped = False
        self._state = State(network, self.start, 0, 0)
        self._changes: defaultdict[int, dict[int, float]] = defaultdict(dict)
        self._steps: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        # For each stage, a heap of the (end, start) of the completions whose time is known.
        self._due = [
            [(begun + left, math.nan) for left in stage.in_flight if not self.from_snapshot]
            for stage in network.delays
        ]
        self._is_timed = [
            isinstance(stage.wait, Expr) and not self.lacks_timing(stage) for stage in network.delays
        ]
        self._reads = {
            name: set().union(*map(values_read, formulas(each))) - self.unknown.keys()
            for name, each in assignments(network).items()
        }
        self._flows = Flows(self._state, [f for f in network.flows if not self.lacks(f.variables)])
        self._reached = [begun]  # The time of each moment so far.
        self._events: list[int] = []
        self._replay(trace["name"].tolist(), trace["kind"].tolist())

    def steps(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Moment 0 and those at which a value changed, and what it was from each."""
        if index not in self._steps:
            moments, values = zip((0, self.start.values[index]), *self._changes[index].items(), strict=True)
            self._steps[index] = np.array(moments), np.array(values)
        return self._steps[index]

    def values(self, index: int, moments: np.ndarray) -> np.ndarray:
        changed, values = self.steps(index)
        return values[np.searchsorted(changed, moments, side="right") - 1]

    def read(self, index: int, moments: np.ndarray, times: np.ndarray) -> np.ndarray:
        """`values`, but for a variable at these `times`."""
        is_variable = index in self.network.variables
        return self.evaluate(flowing(index), moments, times) if is_variable else self.values(index, moments)

    def evaluate(self, expression: Expr, moments: np.ndarray, times: np.ndarray | float) -> np.ndarray:
        values = {index: self.values(index, moments) for index in values_read(expression)}
        return np.broadcast_to(evaluate_arrays(expression, values, times), moments.shape)

    def slack(self, values: np.ndarray) -> float:
        """How far a column that should hold `values` may be from them."""
        share = 1000 * self.network.tolerance if self.network.flows else 1e-9
        return share * float(np.abs(values[np.isfinite(values)]).max(initial=0))

    def lacks(self, *groups: Iterable[int]) -> str:
        """Why one of these values is unknown, if one is."""
        return next(filter(None, (self.unknown.get(index) for group in groups for index in group)), "")

    def lacks_bits(self, expressions: list[Expr]) -> str:
        """Why these cannot be evaluated just as the run did, if they cannot."""
        if self.from_snapshot and any(map(variables_read, expressions)):
            return "it reads a variable, whose step at the snapshot the trace does not hold"
        return self.lacks(*map(values_read, expressions))

    def is_constant(self, expression: Expr) -> bool:
        read = values_read(expression)
        return not (reads_time(expression) or self.lacks(read) or any(self._changes[x] for x in read))

    def lacks_timing(self, stage: Delay) -> str:
        """Why the completions of a stage cannot be matched with its starts, if they cannot."""
        is_fixed_and_alone = (
            isinstance(stage.wait, Expr) and not stage.stage and stage.transition.begins is None
        )
        if self.from_snapshot and not is_fixed_and_alone:
            return "the trace does not hold what was in flight at its snapshot"
        return self.lacks_bits([stage.wait]) if isinstance(stage.wait, Expr) else ""

    def lacks_clock(self, wait: Wait) -> str:
        """Why the numbers of a clock are unknown, if they are."""
        if self.from_snapshot and isinstance(wait, Source) and wait.binding is not None:
            read = set().union(*map(values_read, self.network.bindings[wait.binding].resolved.values()))
            if read & self.network.assigned:
                return "its clock read its parameters before the snapshot, and they may have changed since"
        return ""

    @property
    def _moment(self) -> int:
        return len(self._reached) - 1

    @property
    def _row(self) -> int:
        return len(self._events) - 1

    def _read_columns(self, model: Model, trace: "pd.DataFrame", parameters: Mapping[str, float]) -> None:
        network, events = self.network, ("time", "name", "kind")
        labels = trace.attrs.get("columns") or {n: n for n in network.names if n not in events}
        columns = {name: trace[label].to_numpy() for name, label in labels.items() if label in trace}
        self.observed = {name: each for name, each in columns.items() if name in network.observables}
        self._columns = {network.index[name]: each for name, each in columns.items() if network.has(name)}
        has_outcomes = "outcome" in trace and "outcome" not in labels.values()
        self._chosen = trace["outcome"].tolist() if has_outcomes else None
        unknown = unknown_values(network, self._columns, self.from_snapshot)
        missing = [network.names[index] for index in unknown if network.has(network.names[index])]
        for name, column in made_again(model, trace, parameters, missing).items():
            self._columns[network.index[name]] = column
        self.unknown = unknown_values(network, self._columns, self.from_snapshot)

    def _replay(self, names: list[str], kinds: list[str]) -> None:
        network, state = self.network, self._state
        channels = {channel.name: k for k, channel in enumerate(network.channels)}
        triggers = {trigger.name: trigger for trigger in network.triggers}
        # These can come between the turn of a condition and the action that it sets off.
        urgent = {*triggers, *(network.channels[each.channel].name for each in network.immediates)}
        may_be_late = self.from_snapshot
        for time, name, kind in zip(self.times[1:-1].tolist(), names, kinds, strict=True):
            may_be_late = may_be_late and time == state.now
            self._flow_until(time)
            self._reached.append(time)
            self._events.append(self._moment)
            state.move_to(time)
            if name in triggers:
                self._act(triggers[name], may_be_late)
            elif name not in channels:
                hint = suggest(name, network.event_names)
                raise ModelError(f"the trace has an event {name!r}, which the model does not. {hint}")
            elif kind in ("completion", "skipped"):
                self._complete(channels[name], kind == "skipped")
            else:
                self._fire(channels[name], kind)
            may_be_late = name in urgent
        self._flow_until(end := self._reached[-1] if self.stopped else float(self.times[-1]))
        self.times, self.events = np.array([*self._reached, end]), np.array(self._events, int)
        for stage, due in zip(network.delays, self._due, strict=True):
            if due and due[0][0] < self.times[-1] * (1 - _ROUNDING):
                self._object(f"{network.channels[stage.channel].name!r} failed to complete", due[0][0])
        self._compare_columns()

    def _compare_columns(self) -> None:
        """What follows from a variable may differ by the errors of another integration."""
        network, times = self.network, self.times[self.events]
        for index, column in self._columns.items():
            if index not in self.unknown:
                expected = self.read(index, self.events, times)
                is_rough = bool(network.flows) and index >= len(network.species)
                slack = self.slack(expected) if is_rough else 0.0
                for n in np.flatnonzero(~np.isclose(column, expected, 1e-14, slack))[:1]:
                    self._object(
                        f"{network.names[index]} is {column[n]} and not {expected[n]:.15g}", times[n]
                    )

    def _flow_until(self, time: float) -> None:
        while self._flows.next_time < time and not self.mismatch:
            try:
                changed = self._flows.step(self._flows.next_time)
            except SimulationError as error:
                return self._object(f"the run would have failed: {error}")
            self._reached.append(self._state.now)
            for index in changed:
                self._changes[index][self._moment] = self._state.values[index]

    def _fire(self, k: int, kind: str) -> None:
        channel = self.network.channels[k]
        if kind != channel.transition.kind:
            self._object(f"{channel.name!r} cannot have an event of kind {kind!r}")
        self.firings[k].append(self._moment)
        self._begin(channel.transition.begins)
        self._carry_out(self._outcome(channel.transition))

    def _begin(self, number: int | None) -> None:
        if number is not None:
            state, wait = self._state, self.network.delays[number].wait
            self.stage_starts[number].append(state.now)
            if isinstance(wait, Expr) and self._is_timed[number]:
                heappush(self._due[number], (state.now + state.evaluate(wait), state.now))

    def _complete(self, k: int, skipped: bool) -> None:
        name, now = self.network.channels[k].name, self._state.now
        if (number := self._stage_due(k, skipped)) is None:
            return self._object(f"{name!r} completed with none due")
        stage, due = self.network.delays[number], self._due[number]
        # The start is nan for one that was in flight at the start, and inf where a random delay hides it.
        start = heappop(due)[1] if due and math.isclose(due[0][0], now, rel_tol=_ROUNDING) else math.inf
        if not math.isnan(start):
            self.stage_ends[number].append(now)
        if start < math.inf:
            self.pairs[number].append((start, now))
        self._begin(stage.transition.begins)
        transition = self._outcome(stage.transition, skipped)
        is_known = not self.lacks(species for species, _ in transition.change)
        if is_known and skipped != (transition.skips and not self._state.allows(transition.change)):
            self._object(f"a completion of {name!r} should {'not ' * skipped}have been skipped")
        if not skipped:
            self._carry_out(transition)

    def _stage_due(self, k: int, skipped: bool) -> int | None:
        """A trace does not say which stage completes. Its time tells, or else what it changes."""
        stages, number, possible = self.network.delays, self.network.channels[k].transition.begins, []
        while number is not None:
            if self._due[number] and math.isclose(
                self._due[number][0][0], self._state.now, rel_tol=_ROUNDING
            ):
                return number
            under_way = len(self.stage_starts[number]) > len(self.stage_ends[number])
            possible += [number] * (self.from_snapshot or (under_way and not self._is_timed[number]))
            number = stages[number].transition.begins
        if len(possible) > 1:
            options = [(n, each) for n in possible for each in self._options(stages[n].transition)]
            fitting = self._fitting([each for _, each in options], skipped)
            possible = list({n for n, each in options if each in fitting})
            if self.from_snapshot and len({(x.change, x.assignment, x.outcome) for x in fitting}) == 1:
                return possible[0]  # Their times go unchecked, so any will do.
        if len(possible) > 1:
            raise ModelError(
                f"the trace cannot tell which stage of {self.network.channels[k].name!r} completed at "
                f"t = {self._state.now:.6g}. Let each stage release something different, and record it."
            )
        return possible[0] if possible else None

    def _options(self, transition: Transition) -> list[Transition]:
        """What it can stand for, given the outcome that the trace names."""
        options = alternatives(transition)
        if self._chosen is None:
            return list(options)
        label = self._chosen[self._row]
        return [each for each in options if each.outcome == (label if isinstance(label, str) else None)]

    def _fitting(self, options: list[Transition], skipped: bool) -> list[Transition]:
        """Those that agree with the recorded counts."""
        watched = {x for each in options for x, _ in each.change if x in self._columns}
        seen = {x: self._columns[x][self._row] - self._state.counts[x] for x in watched}

        def fits(option: Transition) -> bool:
            assigned = dict(option.assignment.targets if option.assignment else ())
            change = dict(option.change)
            return all(x in assigned or change.get(x, 0) == seen[x] for x in seen)

        return [each for each in options if (each.skips if skipped else fits(each))]

    def _outcome(self, transition: Transition, skipped: bool = False) -> Transition:
        if not transition.outcomes and self._chosen is None:
            return transition
        name, options = transition.name, self._options(transition)
        if len(options) > 1 and len(options := self._fitting(options, skipped)) > 1:
            raise ModelError(
                f"the trace cannot tell which outcome {name!r} had at t = {self._state.now:.6g}. "
                "Give it a column 'outcome'."
            )
        if not options:
            self._object(f"{name!r} had an outcome that the model does not give it")
            return transition
        if transition.outcomes:
            self.outcomes[name].append((self._moment, transition.outcomes.transitions.index(options[0])))
        return options[0]

    def _carry_out(self, transition: Transition) -> None:
        self._apply(transition.change)
        if transition.assignment:
            self._assign(transition.name, transition.assignment, False)

    def _act(self, trigger: ResolvedTrigger, may_be_late: bool) -> None:
        if trigger.assignment.targets:
            is_stale = trigger.early_values and (trigger.delay is not None or may_be_late)
            self._assign(trigger.name, trigger.assignment, is_stale)
        self.stopped |= trigger.stop

    def _assign(self, name: str, assignment: Assignment, is_stale: bool) -> None:
        """Work out each new value, or else take it from the trace. Stale ones were computed earlier."""
        state, network, new = self._state, self.network, []
        is_stale = is_stale and can_change(network, formulas(assignment))
        if assignment.draws:
            read = {index: state.values[index] for index in self._reads[name]}
            self.inputs[name].append((self._moment, None if is_stale else read))
        for slot, law, (definition, _), _ in assignment.draws:
            state.values[slot] = math.nan if law else state.evaluate(definition)
        for target, expression in assignment.targets:
            if target in self.unknown:
                continue
            is_old = is_stale and (bool(assignment.draws) or can_change(network, [expression]))
            is_old = is_old and expression.op != "number"
            if not is_old and not (self.unknown and self.unknown.keys() & sources(assignment, expression)):
                value = state.evaluate(expression)
                if target < len(network.species):
                    value = nearest_amount(value, target in network.fractional)
                new.append((target, value))
            elif target in self._columns:
                new.append((target, self._columns[target][self._row]))
            else:
                label = network.names[target]
                raise ModelError(
                    f"trigger {name!r} sets {label} to a value from before it acts, which the trace "
                    f"does not show. Add {label!r} to record=."
                )
        for target, value in new:
            state.assign(target, value)
            self._changes[target][self._moment] = float(value)
        self._flows.note_changes(dict(new))

    def _apply(self, change: Change) -> None:
        state = self._state
        self._flows.note_changes(dict(change))
        for species, delta in change:
            if species not in self.unknown:
                state.assign(species, state.counts[species] + delta)
                self._changes[species][self._moment] = state.values[species]
                if state.counts[species] < 0:
                    self._object(f"{self.network.species[species]} went negative")

    def _object(self, problem: str, time: float | None = None) -> None:
        self.mismatch = self.mismatch or f"at t = {self._state.now if time is None else time:.10g}, {problem}"


def _without_ages(network: Network) -> Network:
    return replace(network, populations=tuple(each._replace(ages=None) for each in network.populations))


def _moments(start: float, events: np.ndarray, until: float | None) -> np.ndarray:
    times = np.append(start, events)
    if not (np.isfinite(times).all() and (np.diff(times) >= 0).all()):
        raise ModelError(
            f"the times of the trace must be finite, from {start:.10g} up and in order. Sort it by time."
        )
    if until is not None and not times[-1] <= as_number(until, "until") < math.inf:
        raise ModelError(
            f"until is {until}, but the last event is at {times[-1]}. Give a finite, later time."
        )
    return np.append(times, times[-1] if until is None else until)
