"""One solution of the mean field: stretches of smooth flow, and what happens in no time between them."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from des_chem.engines.mean_field.assembly import Assembly
from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.field_kernels import ORIGIN
from des_chem.engines.mean_field.regime import Regime
from des_chem.engines.mean_field.solvers import Solver
from des_chem.engines.mean_field.time_edges import TimeEdges
from des_chem.engines.mean_field.trigger_calendar import TriggerCalendar
from des_chem.engines.mean_field.wait_laws import mean_gap
from des_chem.engines.mean_field.windows import Windows
from des_chem.errors import warn_caller
from des_chem.network.start import Start

_MOST_AT_ONCE = 20_000
_FOR_THRESHOLDS = 1e-7  # A threshold that is passed by less than the tolerance can be missed.


class Stalling:
    """Raises if time hardly advances in `many` restarts."""

    def __init__(self, field: Field, span: float, many: int) -> None:
        self._field, self._least, self._many = field, 2e-8 * many * span, many
        self._count, self._mark = 0, field.now

    def note(self, culprit: str) -> None:
        self._count += 1
        if self._count % self._many == 0:
            if self._field.now - self._mark < self._least:
                raise self._field.failure(
                    culprit,
                    f"the solver has had to start afresh {self._many:,} times, and time has hardly advanced. "
                    "Look for a switch that chatters, triggers that undo each other or an amount that "
                    "explodes; or raise the tolerance.",
                )
            self._mark = self._field.now


class Course:
    """
    Attributes:
        outputs: After `run`, a row for each time and a column for each of the sorted `recorded`.
        mixed: For each observable that reads a level, its mean at the outputs where the state slides.
    """

    def __init__(
        self, assembly: Assembly, start: Start, times: np.ndarray, recorded: Sequence[int], tolerance: float
    ) -> None:
        if assembly.equations.stairs or any(x.is_bound or x.is_peak for x in assembly.equations.levels):
            tolerance = min(tolerance, _FOR_THRESHOLDS)
        self.field = field = Field(assembly, start, tolerance)
        self.equations, self.times, self.end = assembly.equations, times, float(times[-1])
        self.regime = Regime(field)
        gaps: dict[int, float] = {}
        for index, source in self.equations.clocks:
            clock = start.bound(source).clock
            assert clock is not None
            if id(clock) not in gaps:
                gaps[id(clock)] = mean_gap(clock, f"reaction {source.owner!r}")
            field.values[index] = gaps[id(clock)]
        self.solver = Solver(self.regime, self.end - field.now)
        self.windows = Windows(self.solver, start, self.end) if self.equations.stores else None
        self.triggers = TriggerCalendar(field, start, self._assign) if self.equations.triggers else None
        self._edges = TimeEdges(field, self.end)
        self._stops, self._crossings = (Stalling(field, self.solver.span, many) for many in (5000, 400))
        self._recorded = list(recorded)
        position = self.equations.position
        self._flowing = [place for place, index in enumerate(recorded) if index in position]
        self._rows = [position[recorded[place]] for place in self._flowing]
        self.outputs, self._done = np.empty((len(times), len(recorded))), 0
        self.mixed: dict[str, dict[int, float]] = {name: {} for name in self.equations.switching}
        self.stop_time, self._version, self._culprit = math.nan, -1, "the solver"

    def run(self) -> None:
        self._run()
        if self.windows and self.windows.warning:
            warn_caller(self.windows.warning)
        counts = self.outputs[:, : bisect_left(self._recorded, len(self.equations.network.species))]
        if counts.size and counts.min() < 0:  # The solver's errors can take a count just below 0.
            noise = 1e3 * (self.field.absolute.max() + self.field.tolerance * counts.max(axis=0))
            counts[(counts < 0) & (counts > -noise)] = 0

    def _run(self) -> None:
        field = self.field
        self._settle()
        while not (self.triggers and self.triggers.is_stopped):
            self._record_until(math.nextafter(field.now, math.inf))
            if field.now >= self.end:
                return
            if not self.regime.choose():
                self._advance()
            self._settle()
            self._stops.note(self._culprit)
        self.stop_time = field.now
        self.regime.sliding = []
        self._record_until(math.inf)

    def _advance(self) -> None:
        field, now = self.field, self.field.now
        stop, self.solver.longest_step = self._edges.next(now)
        stop = min([stop, *[each.next_time for each in (self.triggers, self.windows) if each]])
        if stop - now <= max(64 * math.ulp(now), 1e-100):  # Nothing flows in so short a time.
            # A rate that is infinite at 0 must not overflow.
            return self._move_to(min(max(stop, 1e-100), self.end), False)
        field.begin(math.nextafter(stop, -math.inf))
        if self.windows:
            stop, self._culprit = self.windows.plan(stop), self.windows.culprit
        else:
            self.solver.absolute = field.absolute_down_to(0, 1e-100)
        wanted = self.times[self._done : self.times.searchsorted(stop)] - now
        elapsed, field.state, outputs, crossing = self.solver.advance(stop - now, wanted)
        self._record(outputs)
        if crossing:
            self._culprit = self.regime.owner_of(crossing[0])
            self._crossings.note(self._culprit)
            stop = min(now + elapsed, stop)
        self._move_to(stop, True)
        self.regime.arrive(elapsed, crossing)

    def _move_to(self, time: float, has_flowed: bool) -> None:
        self._record_until(time)
        if self.windows and has_flowed:
            self.windows.commit(time)
        self.field.now = time
        if self.windows:
            self.windows.reconcile()

    def _settle(self) -> None:
        """Immediate reactions go first, then triggers, then the waits that end together."""
        field, triggers, windows = self.field, self.triggers, self.windows
        field.begin(field.now)
        for _ in range(_MOST_AT_ONCE):
            if self._version != field.version:
                self._version, field.values[-1] = field.version, field.now
                for assignment in self.equations.assignments:
                    assignment.prepare(field.values, self.equations.can_change)
            self.regime.look()
            if triggers:
                triggers.update()
            if self._drain():
                continue
            if triggers and triggers.is_stopped:
                return
            if triggers and triggers.act():
                self._culprit = triggers.latest
            elif not (windows and windows.release(self._fire)):
                return
        raise field.failure(
            self._culprit,
            "events set each other off for ever, in no time. Change a condition, or add a delay.",
        )

    def _drain(self) -> bool:
        if not (drains := self.regime.drains):
            return False
        firings, left = drains.of_amounts()
        if not firings.any():
            return False
        for drain, amount in zip(self.equations.drains, firings, strict=True):
            self._check_shape(drain.source, amount)
        self._jump(firings @ drains.effects())
        self.field.state[drains.rows] = left
        return True

    def _fire(self, source: int, amount: float, owner: str) -> None:
        """`amount` molecules leave a pool at once, by the exit whose forcing is `source`."""
        field, self._culprit = self.field, owner
        self._check_shape(source, amount)
        self.regime.look()
        effect = field.drift(source, 1.0)
        falls, places = effect[: field.size] < 0, field.assembly.places
        is_used = falls & (places < len(self.equations.network.species))
        room = np.where(is_used, field.state / -effect[: field.size], math.inf)
        if source in self.equations.skipping:
            skipped = max(amount - max(room.min(), 0.0), 0.0)
            field.state[falls & (places > self.equations.network.one)] -= skipped  # They wait no longer.
            amount -= skipped
        elif room.min() < amount * (1 - 1e-3) - 1e3 * field.tolerance * abs(field.state).max():
            name = self.equations.network.names[field.assembly.places[room.argmin()]]
            problem = f"its completions take {name} below 0. Use consume='initiation', or on_shortage='skip'."
            raise field.failure(owner, problem)
        self._jump(amount * effect)
        field.state[room <= amount * (1 + 1e-12)] = 0.0

    def _check_shape(self, source: int, amount: float) -> None:
        if amount > 1 and source in self.equations.reshaped:
            raise self.field.failure(
                self.equations.reshaped[source],
                f"it fires {amount:.6g} times at once, and its outcomes or assignments read what those "
                "firings change. Spread them out in time, or make them independent of that.",
            )

    def _jump(self, rows: np.ndarray) -> None:
        self.field.state = self.field.state + rows[: self.field.size]
        if self.windows:
            self.windows.jump(rows)

    def _assign(self, new: dict[int, float]) -> None:
        rows = np.zeros(len(self.field.rows))
        for index, amount in new.items():
            if store := self.equations.stores.get(index):
                step = amount - self.field.values[index]
                rows[store.births if step > 0 else store.removals] = abs(step)
            self.field.set(index, amount)
        if self.windows:
            self.windows.jump(rows)

    def _record_until(self, time: float) -> None:
        """The present state, for the outputs before `time`."""
        if self._done < len(self.times) and self.times[self._done] < time:
            count = int(self.times.searchsorted(time)) - self._done
            self._record(np.broadcast_to(self.field.state, (count, self.field.size)))

    def _record(self, states: np.ndarray) -> None:
        field, first = self.field, self._done
        self._done += len(states)
        block = self.outputs[first : self._done]
        if len(self._flowing) < len(self._recorded):
            block[:] = field.values[self._recorded]
        block[:, self._flowing] = states[:, self._rows]
        for place, state in enumerate(states if self.mixed and self.regime.sliding else (), first):
            self.regime.evaluate(self.times[place] - field.setting[ORIGIN], state)
            if np.all(abs(self.regime.shares - 0.5) <= 0.5 + 1e-6):
                for name, row in self.equations.switching.items():
                    self.mixed[name][place] = field.rows[row]
