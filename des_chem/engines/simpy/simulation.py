"""A run that users step through, watch and steer."""

import copy
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import simpy

from des_chem.clocks.live import LiveClock
from des_chem.coercion import as_mapping
from des_chem.engines.job import as_limit, as_run, as_seed
from des_chem.engines.simpy.engine import NextReactionEngine
from des_chem.engines.state import State
from des_chem.errors import ModelError, SimulationError, suggest
from des_chem.events.alarm import announce
from des_chem.events.event import Event
from des_chem.events.scheduled import Completion
from des_chem.model import Model
from des_chem.model.arguments import as_count, as_finite, as_fractional_count, as_number
from des_chem.network.origin import Beginning, Origin
from des_chem.network.snapshot import Snapshot
from des_chem.network.start import as_overrides
from des_chem.network.start_table import StartTable
from des_chem.wording import quoted

_MOST_LOOKS = 2_000


class Simulation:
    """One run on the SimPy engine, event by event. It follows the same path as `simulate`.

    Args:
        model: The model. Later changes to it do not affect this run.
        seed: A whole number; if None, one is drawn and kept in `seed`.
        env: A SimPy environment to share with your own processes. The run starts at its time.
        run: Which run of the ensemble with this seed to follow.
        parameters: Values that replace the model's.
        initial: Counts and values of variables that replace the model's.
        max_events: Stop with a `SimulationError` rather than pass this many events.
        start: The time to start from, or a `Snapshot` of one run: it goes on as if unbroken, or with a
            new future if `seed` is given.

    Attributes:
        env: The SimPy environment.
        state: The counts and variables by name. Assigning to one rescales the clocks at once. Parameters
            and observables can be looked up here too.
        parameters: The parameters by name, which can be assigned likewise.
        clocks: The `LiveClock` of each reaction, but for those with lifetimes.
    """

    def __init__(
        self,
        model: Model,
        seed: int | None = None,
        *,
        env: simpy.Environment | None = None,
        run: int = 0,
        parameters: Mapping[str, float] | None = None,
        initial: Mapping[str, int] | None = None,
        max_events: int | None = None,
        start: float | Snapshot = 0.0,
    ) -> None:
        if not isinstance(env, simpy.Environment | None):
            raise ValueError(f"env is {env!r}. Give a simpy.Environment.")
        self._begin(Origin(model, start, parameters, initial), seed, env, as_run(run), as_limit(max_events))

    def _begin(self, origin: Origin, seed: Any, env: simpy.Environment | None, run: int, limit: int) -> None:
        network, snapshot, branches = origin.network, origin.snapshot, origin.branches(seed)
        if snapshot and len(snapshot._states) != 1:
            raise ModelError(
                f"start is {snapshot!r}, but a Simulation is one run. Pick one, as in snapshot[0]."
            )
        if env is not None and (snapshot or origin.time) and env.now != origin.time:
            raise ValueError(
                f"env is at t = {env.now}, and start at t = {origin.time}. "
                f"Give simpy.Environment({origin.time})."
            )
        self._origin, self._run, self._limit = origin, run, limit
        self.seed = snapshot.seed if snapshot and not branches else as_seed(seed)
        past = snapshot._states.take(np.arange(1)) if snapshot else origin.time
        overrides = as_overrides(network, origin.parameters, origin.initial)
        beginning = Beginning(range(run, run + 1), past, overrides, self.seed if branches else None)
        start = beginning.starts(network).start(network, 0)
        self._state = State(network, start, self.seed, run, limit)
        self._state.observers.append(self._happened)
        self._last: Event | None = None
        self._awaited: dict[tuple[str, bool], simpy.Event] = {}
        self._engine = NextReactionEngine(self._state, env)
        self.env = self._engine.env
        self.state = _Values(self._engine, [*network.own_species, *network.variables.values()])
        self.parameters = _Values(self._engine, network.own_parameters)
        clocks = {channel.clock.name: channel.clock for channel in self._engine.sources.channels.values()}
        self.clocks: Mapping[str, LiveClock] = MappingProxyType(_Clocks(clocks))

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._engine.present()

    @property
    def pending(self) -> list[Completion]:
        """The delayed completions that are under way, in the order in which they will happen."""
        lists = self._engine.sources.completions
        entries = [
            (time, each.rank, serial, completion)
            for each in lists
            for time, serial, completion in each.under_way
        ]
        return [entry[-1] for entry in sorted(entries)]

    @property
    def stopped(self) -> bool:
        """Whether a trigger has stopped the run."""
        return not math.isnan(self._state.stop_time)

    def step(self, until: float = math.inf) -> Event | None:
        """Carry out the next event and return it, or None if there is none up to `until`.

        Other processes on the environment run as their times come. A periodic condition or rate can keep
        it looking for ever. So with no `until` it raises a `SimulationError` once it has looked ahead
        2,000 times with nothing else due; the run can still go on.
        """
        until = self._horizon(until)
        self._last = None
        if not self._wait(lambda: self._last is not None, until) and until < math.inf:
            self._engine.run_until(until)
        self._finish()
        return self._last

    def run(self, until: float | simpy.Event = math.inf) -> None:
        """Carry out every event up to and including the time `until`. Call it again to go on.

        `until` can also be a SimPy event, such as one of `pending`, or from `fired` or `completed`.
        It returns early if a trigger stops the run. With no `until`, it also returns when nothing is
        left to happen; `now` is then as far as it had to look, which can be long after the last event.
        """
        if isinstance(until, simpy.Event):
            if not self._wait(lambda: until.processed, self._horizon(math.inf)):
                raise ValueError(f"nothing is left to happen, so {until!r} never will. Give a time.")
        elif self._horizon(until) < math.inf:
            self._engine.run_until(float(until))
        else:
            while self.step():
                pass
        self._finish()

    def fired(self, name: str) -> simpy.Event:
        """A SimPy event for the next firing or initiation of a reaction, or action of a trigger.

        A process that yields it receives the `Event`, with the counts already changed.
        """
        return self._await(name, False, self._state.network.event_names)

    def completed(self, name: str) -> simpy.Event:
        """A SimPy event for the next completion of a delayed reaction, or of one of its stages."""
        return self._await(
            name, True, [c.name for c in self._state.network.channels if c.transition.begins is not None]
        )

    def snapshot(self) -> Snapshot:
        """The whole state now, for `start=`. Your own processes on `env` are no part of it."""
        self._horizon(math.inf)
        states = StartTable.of(self._state.network, [self._engine.save()])
        return self._origin.snapshot_of(states, self.now, self.seed, None, {})

    def copy(self, seed: int | None = None) -> "Simulation":
        """A run with the same past, on an environment of its own. With a seed, it has a new future."""
        twin, origin = object.__new__(type(self)), copy.copy(self._origin)
        origin.snapshot, origin.time, origin.parameters, origin.initial = self.snapshot(), self.now, {}, {}
        twin._begin(origin, seed, None, self._run, self._limit)
        return twin

    def __copy__(self) -> "Simulation":
        return self.copy()

    def __deepcopy__(self, memo: Any) -> "Simulation":
        return self.copy()

    def __repr__(self) -> str:
        return (
            f"<Simulation of {self._state.network.name!r} at t = {self.now:.6g}, {self._state.events} events>"
        )

    def _wait(self, is_over: Callable[[], bool], until: float) -> bool:
        """Let SimPy work until the wait is over or the run stops. False if it has no work up to `until`."""
        engine, events, looks = self._engine, self._state.events, 0
        while not (is_over() or engine.stopped):
            if (time := float(self.env.peek())) > until or time == math.inf:
                return False
            looks, events = looks + 1 if events == self._state.events else 0, self._state.events
            is_endless = looks > _MOST_LOOKS and until == math.inf and engine.alarm.is_alone()
            if is_endless and (names := engine.sources.only_watched()):
                raise SimulationError(
                    f"no event has come by t = {self.now:.6g}, and none is in sight: only {quoted(names)} "
                    "may still act as time passes. Give a time as `until` to look further."
                )
            self.env.step()
        return True

    def _finish(self) -> None:
        """Once a trigger has stopped the run, let the processes see it."""
        while self.stopped and float(self.env.peek()) <= self.now:
            self.env.step()

    def _await(self, name: str, completion: bool, known: list[str]) -> simpy.Event:
        if name not in known:
            kind = "delayed reaction" if completion else "reaction or trigger"
            raise ModelError(f"the model has no {kind} {name!r}. {suggest(name, known)}")
        return self._awaited.setdefault((name, completion), self.env.event())

    def _happened(self, event: Event) -> None:
        self._last = event
        if self._awaited and event.kind != "skipped":
            awaited = self._awaited.pop((event.name, event.kind == "completion"), None)
            if awaited is not None:
                announce(awaited, event)

    def _horizon(self, until: Any) -> float:
        if self._engine.error is not None:
            error = self._engine.error
            raise SimulationError(
                f"this run ended with {error!r} and cannot go on. Start a new one."
            ) from error
        if as_number(until, "until") < self.now:
            raise ValueError(f"until is {until}, but the time is already {self.now}. Give a later time.")
        self._state.horizon = float(until) if until < math.inf else self.now
        return float(until)


class _Clocks(dict[str, LiveClock]):
    def __missing__(self, name: str) -> LiveClock:
        raise KeyError(
            f"no reaction {name!r} has a clock; one with a lifetime has none. {suggest(name, self)}"
        )


class _Values(Mapping[str, float]):
    """The live counts or parameters of a run."""

    def __init__(self, engine: NextReactionEngine, names: list[str]) -> None:
        self._engine = engine
        self._names = names

    def __getitem__(self, name: str) -> float:
        state = self._engine.state
        if name in state.network.observables:
            state.integrals.write(self._engine.present())
            values = state.values.copy() if state.network.variables else state.values
            for index in state.network.variables:
                values[index] = state.read(index, state.now)
            return state.evaluator(state.network.observables[name])(values)
        return state.read(self._index(name), self._engine.present())

    def __setitem__(self, name: str, value: float) -> None:
        self.update({name: value})

    def update(self, values: Mapping[str, float] | None = None, /, **named: float) -> None:
        """Assign several values in one step, so that no trigger or clock sees only some of them."""
        engine, state = self._engine, self._engine.state
        changes = {}
        for name, value in {**as_mapping(values, "the update"), **named}.items():
            index = self._index(name)
            check: Callable[[Any, str], float] = as_count if index < len(state.counts) else as_number
            check = as_fractional_count if index in state.network.fractional else check
            check = as_finite if index in state.network.variables else check
            changes[index] = check(value, f"the new value of {name}")
        if engine.stopped:
            raise SimulationError(f"the run ended at t = {state.now:.10g}, so its values are final.")
        for binding in state.network.bindings:
            for index in binding.reads.intersection(changes):
                name = state.network.names[index]
                warnings.warn(
                    f"{binding.what} read {name!r} at the start, so its new value does not reach it. To "
                    "change the clock, go on from a snapshot with parameters=.",
                    stacklevel=2,
                )
        engine.assign(state.network.set_from_outside(state.counts, changes))

    def _index(self, name: str) -> int:
        network = self._engine.state.network
        if not network.has(name):
            hint = suggest(name, network.settable)
            raise KeyError(f"the model has no species or parameter {name!r}. {hint}")
        return network.index[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))
