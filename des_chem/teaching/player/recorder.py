"""A run as frames: each clock table, and what its clocks read until the next."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from heapq import nsmallest
from itertools import islice
from typing import NamedTuple

import numpy as np

from des_chem.engines.simpy.simulation import Simulation
from des_chem.teaching.player.narration import Phase, narrate_event, narrate_start, narrate_wait
from des_chem.teaching.steps import look, situation
from des_chem.teaching.tables import ClockTable

_MOST_CLOCKS, _SOONEST_CLOCKS, _MOST_COUNTS, _MOST_WAITING = 16, 4, 16, 60  # In one frame.
_SAMPLES_PER_PANEL, _MOST_SAMPLES = 16, 128
_MOST_ALARMS, _MOST_CHANGES = 10_000, 200  # Between two events. A periodic condition can turn for ever.


class ClockReading(NamedTuple):
    """One clock at one time. `gap_start` is what T_k was when P_k was drawn."""

    propensity: float
    internal_time: float
    next_firing: float
    scheduled_time: float
    gap_start: float


Sample = tuple[float, list[ClockReading]]


@dataclass
class ClockTrack:
    """One row of a frame.

    Attributes:
        before: As the frame's event found it.
        readings: At each of the frame's `times`; or, where a_k is constant, at the first and the last.
    """

    number: int
    name: str
    rescaled: bool
    note: str
    before: ClockReading
    readings: list[ClockReading]


@dataclass
class Frame:
    """The part of a clock table that fits on a page.

    Attributes:
        times: From this table's time to the next one's.
        counts: (species, count, change), as text, since JavaScript would round large counts.
        waiting: For each list of the table, its length and its first (time, name, since when).
        nodes: The (number, name) of the reactions and triggers in the graph.
        edges: Pairs of their numbers.
    """

    step: int
    event: str | None
    heading: str
    times: list[float]
    clocks: list[ClockTrack]
    counts: list[tuple[str, str, str]]
    waiting: dict[str, tuple[int, list[tuple[float, str, float | None]]]]
    nodes: list[tuple[int, str]]
    edges: list[tuple[int, int]]
    phases: list[Phase] = field(default_factory=list)


class Recorder:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._links = {link.name: (k, link) for k, link in enumerate(simulation._state.network.links, 1)}
        self._table = look(simulation)
        self._latest = {
            name: ClockReading(*row[:4], row.internal_time) for name, row in self._table.rows.items()
        }
        self._since: dict[tuple[str, float, str], float | None] = {}
        self.frames: list[Frame] = []
        self._add_frame(self._table)
        self.frames[0].phases = narrate_start(self._table)

    def record_event(self) -> bool:
        """Go on to the next event, if there is one. Each change that is no event gets a frame too."""
        simulation, alarms = self._simulation, islice(self._alarms(), _MOST_ALARMS)
        for _ in range(_MOST_CHANGES):
            frame, old = self.frames[-1], self._table
            if not (samples := self._sample_wait([clock.name for clock in frame.clocks], alarms)):
                return False
            self._table = new = look(simulation)
            self._add_frame(new, old)
            self._end_frame(frame, samples, new)
            frame.phases += narrate_wait(old, new, is_curved=len(frame.times) > 2)
            self.frames[-1].phases = narrate_event(old, new)
            if new.step > old.step:
                return True
        return False

    def _sample_wait(self, names: Sequence[str], alarms: Iterator[float]) -> list[Sample]:
        """Read the clocks on the way to the next change. Empty if none comes."""
        simulation = self._simulation
        start, found, samples = simulation.now, situation(simulation), [self._sample(names)]
        for alarm in alarms:
            if (last := math.nextafter(alarm, 0)) > (now := simulation.now):
                count = min(_SAMPLES_PER_PANEL, math.ceil(_MOST_SAMPLES * ((alarm - now) / (alarm - start))))
                for part in range(1, count):
                    simulation.step(min(now + (last - now) * (part / count), last))
                    samples.append(self._sample(names))
                simulation.step(last)
                self._read(simulation.clocks)
            samples.append((alarm, [self._latest[name] for name in names]))
            if simulation.step(alarm) or situation(simulation) != found:
                return _thinned(samples)
            samples.append(self._sample(names))  # A rate may have jumped.
            if len(samples) > 16 * _MOST_SAMPLES:
                samples = _thinned(samples)
        return []

    def _alarms(self) -> Iterator[float]:
        """The times at which SimPy has work: events, ends of panels, and the user's own processes."""
        simulation = self._simulation
        simulation._horizon(math.inf)  # A run that has failed says so.
        while not simulation.stopped and (time := float(simulation.env.peek())) < math.inf:
            yield max(time, simulation.now)

    def _sample(self, names: Sequence[str]) -> Sample:
        self._read(names)
        return self._simulation.now, [self._latest[name] for name in names]

    def _read(self, names: Iterable[str]) -> None:
        for name in names:
            if clock := self._simulation.clocks.get(name):
                old, numbers = self._latest[name], (clock.propensity, clock.internal_time, clock.next_firing)
                is_same_gap = clock.next_firing == old.next_firing
                rest = old[3:] if is_same_gap else (clock.scheduled_time, clock.internal_time)
                self._latest[name] = ClockReading(*numbers, *rest)

    def _end_frame(self, frame: Frame, samples: list[Sample], new: ClockTable) -> None:
        times, columns = [time for time, _ in samples], zip(*[each for _, each in samples], strict=True)
        for clock, (*readings, last) in zip(frame.clocks, columns, strict=True):
            readings.append(last._replace(internal_time=new.rows[clock.name].internal_time))
            is_straight = math.isnan(last.propensity) or all(
                (each.propensity, each.next_firing) == (last.propensity, last.next_firing)
                for each in readings
            )
            clock.readings = [clock.readings[0], *readings[-1 if is_straight else 1 :]]
        is_curved = any(len(clock.readings) > 2 for clock in frame.clocks)
        frame.times = [frame.times[0], *(times[1:-1] if is_curved else ()), new.time]

    def _add_frame(self, table: ClockTable, old: ClockTable | None = None) -> None:
        before, event = self._latest, table.event.name if table.event else None
        self._latest = {
            name: ClockReading(
                *row[:4],
                before[name].gap_start if row.next_firing == before[name].next_firing else row.internal_time,
            )
            for name, row in table.rows.items()
        }
        clocks = []
        for name in _chosen_rows(table):
            row, number = table.rows[name], self._links[name][0]
            found = before[name]._replace(internal_time=row.internal_time)
            clocks.append(ClockTrack(number, name, row.rescaled, row.note, found, [self._latest[name]]))
        fits = len(self._links) <= _MOST_CLOCKS
        names = self._links if fits else {clock.name for clock in clocks} | ({event} if event else set())
        links = sorted(self._links[name] for name in names)
        self.frames.append(
            Frame(
                table.step,
                event,
                table._what_happened(),
                [table.time],
                clocks,
                _chosen_counts(table, old or table),
                self._waiting(table, table.time if old else None),
                [(k, link.name) for k, link in links],
                [(j, k) for j, one in links for k, other in links if set(one.changes) & set(other.reads)],
            )
        )

    def _waiting(
        self, table: ClockTable, now: float | None
    ) -> dict[str, tuple[int, list[tuple[float, str, float | None]]]]:
        lists = {heading: entries for heading, entries in table._lists().items() if entries}
        keys = [(heading, *entry) for heading, entries in lists.items() for entry in entries]
        self._since = since = {key: self._since.get(key, now) for key in keys}
        return {
            heading: (len(entries), [(*entry, since[heading, *entry]) for entry in entries[:_MOST_WAITING]])
            for heading, entries in lists.items()
        }


def _thinned(samples: list[Sample]) -> list[Sample]:
    """Half are spread evenly in time, and half crowd where the engine's panels do. Both ends stay."""
    if len(samples) <= _MOST_SAMPLES:
        return samples
    times, shares = [time for time, _ in samples], np.linspace(0, 1, _MOST_SAMPLES // 2)
    evenly = np.searchsorted(times, times[0] + shares[:-1] * (times[-1] - times[0]))
    return [samples[place] for place in np.union1d(evenly, (shares * (len(samples) - 1)).astype(int))]


def _chosen_rows(table: ClockTable) -> list[str]:
    """The event's own, those due soonest and those that changed, in the model's order."""
    rows, event = table.rows, table.event and table.event.name
    soonest = nsmallest(_SOONEST_CLOCKS, rows, key=lambda name: rows[name].scheduled_time)

    def urgency(name: str) -> tuple[bool, bool, bool, float]:
        return name != event, name not in soonest, not rows[name].rescaled, rows[name].scheduled_time

    chosen = set(nsmallest(_MOST_CLOCKS, rows, key=urgency))
    return [name for name in rows if name in chosen]


def _chosen_counts(table: ClockTable, old: ClockTable) -> list[tuple[str, str, str]]:
    changes = {name: count - old.counts[name] for name, count in table.counts.items()}
    chosen = set(
        nsmallest(_MOST_COUNTS, changes, key=lambda name: (not changes[name], not table.counts[name]))
    )
    return [
        (name, str(table.counts[name]), f"{change:+.12g}" if change else "")
        for name, change in changes.items()
        if name in chosen
    ]
