"""A trace, replayed against its model: every value at every moment, and each reaction's starts and ends."""

import math
from collections import defaultdict
from collections.abc import Mapping
from heapq import heappop, heappush
from typing import TYPE_CHECKING

import numpy as np

from des_chem.coercion import as_mapping
from des_chem.engines.state import State
from des_chem.errors import ModelError, suggest
from des_chem.expressions.tree import Expr, reads_time, values_read
from des_chem.model import Model
from des_chem.model.arguments import as_number, nearest_amount
from des_chem.network.build import network_of
from des_chem.network.network import Change, ResolvedTrigger
from des_chem.network.start import start_of

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-11  # The relative difference at which two times count as one.


class History:
    """Moment 0 is the start, moment i follows event i, and the last moment is the end.

    Attributes:
        times: The time of each moment.
        firings: For each channel, the moments at which it fired or initiated.
        stage_starts: For each stage, when it was begun.
        stage_ends: For each stage, when it completed, but for what was in flight at the start.
        pairs: For each stage, the (start, end) of each completion where the trace settles that.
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
        attrs = trace.attrs
        overridden = {**attrs.get("parameters", {}), **(parameters or {})}
        self.network = network = network_of(model, overridden, attrs.get("initial"))
        given = {name: v for name, v in attrs.get("parameters", {}).items() if name in network.parameters}
        self.start = start_of(
            network, {**given, **as_mapping(parameters, "parameters")}, attrs.get("initial")
        )
        own = start_of(network, parameters, None).values
        self.replaced = {
            name: x for name, x, y in zip(network.names, self.start.values, own, strict=False) if x != y
        }
        labels = attrs.get("columns") or {n: n for n in network.names if n not in ("time", "name", "kind")}
        self._columns = {
            network.index[name]: trace[label].to_numpy()
            for name, label in labels.items()
            if name in network.index and label in trace
        }
        self.times = _moments(trace["time"].to_numpy(float), attrs.get("until") if until is None else until)
        self.firings: list[list[int]] = [[] for _ in network.channels]
        self.stage_starts: list[list[float]] = [[] for _ in network.delays]
        self.stage_ends: list[list[float]] = [[] for _ in network.delays]
        self.pairs: list[list[tuple[float, float]]] = [[] for _ in network.delays]
        self.mismatch = ""
        self.stopped = False
        self._state = State(network, self.start, 0, 0)
        self._changes: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        self._steps: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        # For each stage, a heap of the (end, start) of the completions whose time is known.
        self._due = [[(left, math.nan) for left in stage.in_flight] for stage in network.delays]
        self._moment = 0
        self._replay(trace["name"].tolist(), trace["kind"].tolist())

    def steps(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """Moment 0 and those at which a value changed, and what it was from each."""
        if index not in self._steps:
            moments, values = zip((0, self.start.values[index]), *self._changes[index], strict=True)
            self._steps[index] = np.array(moments), np.array(values)
        return self._steps[index]

    def values(self, index: int, moments: np.ndarray) -> np.ndarray:
        changed, values = self.steps(index)
        return values[np.searchsorted(changed, moments, side="right") - 1]

    def _replay(self, names: list[str], kinds: list[str]) -> None:
        network, state = self.network, self._state
        channels = {channel.name: k for k, channel in enumerate(network.channels)}
        triggers = {trigger.name: trigger for trigger in network.triggers}
        follows_trigger = False
        for time, name, kind in zip(self.times[1:-1].tolist(), names, kinds, strict=True):
            self._moment += 1
            follows_trigger = follows_trigger and time == state.now
            state.move_to(time)
            if name in triggers:
                self._act(triggers[name], follows_trigger)
            elif name not in channels:
                hint = suggest(name, network.event_names)
                raise ModelError(f"the trace has an event {name!r}, which the model does not. {hint}")
            elif kind in ("completion", "skipped"):
                self._complete(channels[name], kind == "skipped")
            else:
                self._fire(channels[name], kind)
            follows_trigger = name in triggers
        if self.stopped:
            self.times[-1] = self.times[-2]
        for stage, due in zip(network.delays, self._due, strict=True):
            if due and due[0][0] < self.times[-1] * (1 - _ROUNDING):
                self._object(f"{network.channels[stage.channel].name!r} failed to complete", due[0][0])
        everywhere = np.arange(1, len(self.times) - 1)
        for index, column in self._columns.items():
            if len(wrong := np.flatnonzero(~np.isclose(column, self.values(index, everywhere), 1e-14, 0))):
                found, moment = column[wrong[0]], wrong[0] + 1
                expected = self.values(index, moment)
                self._object(f"{network.names[index]} is {found} and not {expected:.15g}", self.times[moment])

    def _fire(self, k: int, kind: str) -> None:
        channel = self.network.channels[k]
        if kind != channel.transition.kind:
            self._object(f"{channel.name!r} cannot have an event of kind {kind!r}")
        self.firings[k].append(self._moment)
        self._begin(channel.transition.begins)
        self._apply(channel.transition.change)

    def _begin(self, number: int | None) -> None:
        if number is not None:
            state, wait = self._state, self.network.delays[number].wait
            self.stage_starts[number].append(state.now)
            if isinstance(wait, Expr):
                heappush(self._due[number], (state.now + state.evaluator(wait)(state.values), state.now))

    def _complete(self, k: int, skipped: bool) -> None:
        name, now = self.network.channels[k].name, self._state.now
        if (number := self._stage_due(k)) is None:
            return self._object(f"{name!r} completed with none due")
        stage, due = self.network.delays[number], self._due[number]
        # The start is nan for one that was in flight at t = 0, and inf where a random delay hides it.
        start = heappop(due)[1] if due and math.isclose(due[0][0], now, rel_tol=_ROUNDING) else math.inf
        if not math.isnan(start):
            self.stage_ends[number].append(now)
        if start < math.inf:
            self.pairs[number].append((start, now))
        self._begin(stage.transition.begins)
        if skipped != (stage.transition.skips and not self._state.allows(stage.transition.change)):
            self._object(f"a completion of {name!r} should {'not ' * skipped}have been skipped")
        if not skipped:
            self._apply(stage.transition.change)

    def _stage_due(self, k: int) -> int | None:
        """A trace does not say which stage completes. Its time tells, or else what it changes."""
        stages, number, possible = self.network.delays, self.network.channels[k].transition.begins, []
        while number is not None:
            if self._due[number] and math.isclose(
                self._due[number][0][0], self._state.now, rel_tol=_ROUNDING
            ):
                return number
            under_way = len(self.stage_starts[number]) > len(self.stage_ends[number])
            possible += [number] * (under_way and not isinstance(stages[number].wait, Expr))
            number = stages[number].transition.begins
        if len(possible) > 1:
            released = {
                x for number in possible for x, _ in stages[number].transition.change if x in self._columns
            }
            seen = {x: self._columns[x][self._moment - 1] - self._state.counts[x] for x in released}
            possible = [
                n
                for n in possible
                if all(dict(stages[n].transition.change).get(x, 0) == seen[x] for x in seen)
            ]
        if len(possible) > 1:
            raise ModelError(
                f"the trace cannot tell which stage of {self.network.channels[k].name!r} completed at "
                f"t = {self._state.now:.6g}. Let each stage release something different, and record it."
            )
        return possible[0] if possible else None

    def _act(self, trigger: ResolvedTrigger, follows_trigger: bool) -> None:
        state, network, new = self._state, self.network, []
        computed_earlier = trigger.early_values and (trigger.delay is not None or follows_trigger)
        for target, expression in trigger.assignment.targets:
            changing = reads_time(expression) or any(
                x < len(network.species) or x in network.assigned for x in values_read(expression)
            )
            if not (computed_earlier and changing):
                value = state.evaluator(expression)(state.values)
                if target < len(network.species):
                    value = nearest_amount(value, target in network.fractional)
                new.append((target, value))
            elif target in self._columns:
                new.append((target, self._columns[target][self._moment - 1]))
            else:
                name = network.names[target]
                raise ModelError(
                    f"trigger {trigger.name!r} sets {name} to a value from before it acts, which the trace "
                    f"does not show. Add {name!r} to record=."
                )
        for target, value in new:
            state.assign(target, value)
            self._changes[target].append((self._moment, float(value)))
        self.stopped |= trigger.stop

    def _apply(self, change: Change) -> None:
        state = self._state
        for species, delta in change:
            state.assign(species, state.counts[species] + delta)
            self._changes[species].append((self._moment, state.values[species]))
            if state.counts[species] < 0:
                self._object(f"{self.network.species[species]} went negative")

    def _object(self, problem: str, time: float | None = None) -> None:
        self.mismatch = self.mismatch or f"at t = {self._state.now if time is None else time:.10g}, {problem}"


def _moments(events: np.ndarray, until: float | None) -> np.ndarray:
    times = np.append(0.0, events)
    if not (np.isfinite(times).all() and (np.diff(times) >= 0).all()):
        raise ModelError("the times of the trace must be finite, from 0 up and in order. Sort it by time.")
    if until is not None and not times[-1] <= as_number(until, "until") < math.inf:
        raise ModelError(
            f"until is {until}, but the last event is at {times[-1]}. Give a finite, later time."
        )
    return np.append(times, times[-1] if until is None else until)
