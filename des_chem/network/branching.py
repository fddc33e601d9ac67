"""New futures for runs: what has elapsed is kept, and what remains is drawn anew, given that."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from des_chem.clocks.base import Clock, is_stateless, reads_state
from des_chem.clocks.conditioning import Habits, can_invert, given_survival, habits, inverted
from des_chem.clocks.philox import gap_pairs
from des_chem.clocks.streams import BadSample, Purpose, Source, seed_key
from des_chem.errors import ModelError
from des_chem.network.moment import ELAPSED, ENDS, FACTOR, GAP, HAS_GAP, POSITION, REMAINDER, SINCE
from des_chem.network.moment_table import (
    ARE_WATCHED,
    BEGAN,
    CHANNEL,
    DISCARDS,
    DRAWS,
    END,
    IS_CHANGED,
    KEY,
    QUEUE,
    RUN,
    STOP_TIME,
    USED,
    columns_of_streams,
)
from des_chem.network.network import Network, Wait
from des_chem.network.start import Start
from des_chem.network.start_table import StartTable

# A wait that ends within rounding of the present is kept, and the others are drawn given that they
# do not. So a clock with an atom at the present age neither loses that atom nor meets it twice.
_ROUNDING = 2.0**-48


def branched(network: Network, table: StartTable, seed: int, runs: np.ndarray) -> StartTable:
    """For each row, the future with that run's index. Futures of other pasts, seeds or runs are independent.

    The waits of `table` must be in the order of their runs, as `take` leaves them.
    """
    past = table.moments
    assert past is not None
    moments = past._replace(integers=past.integers.copy(), clocks=past.clocks.copy(), waits=past.waits.copy())
    table = replace(table, moments=moments)
    going = np.flatnonzero(np.isnan(moments.floats[:, STOP_TIME]))
    if len(going):
        futures = _Futures(network, table, going, seed, runs)
        futures.redraw_gaps()
        futures.redraw_waits()
    return table


def warn_of_lost_memory(network: Network, start: Start) -> None:
    for source in {id(source.clock): source for source in network.sampled_sources}.values():
        clock = start.bound(source).clock
        if clock and not reads_state(clock) and not is_stateless(clock) and all(habits(clock)):
            warnings.warn(
                f"the clock of {source.owner!r} keeps a state between calls of `sample`, which is drawn "
                "in blocks. So each new future begins with that clock as it was at first. To branch with its "
                "state, give it `next_gap` in place of `sample`.",
                stacklevel=2,
            )


def _known_habits(network: Network) -> dict[int, Habits]:
    return {}


def _channels_by_clock(network: Network) -> list[np.ndarray]:
    """A clock that reads the state is left out, as only its engine can ask it."""
    sharing = defaultdict(list)
    for k, channel in enumerate(network.channels):
        if channel.propensity and not (channel.gaps.clock and reads_state(channel.gaps.clock)):
            sharing[id(channel.gaps.clock)].append(k)
    return list(map(np.array, sharing.values()))


def _mixed(words: np.ndarray) -> np.ndarray:
    """The output function of SplitMix64, which is one to one, and lets each bit reach all others."""
    words = (words ^ (words >> 30)) * 0xBF58476D1CE4E5B9
    words = (words ^ (words >> 27)) * 0x94D049BB133111EB
    return words ^ (words >> 31)


def _stretches(labels: np.ndarray) -> list[np.ndarray]:
    """The places of each stretch of equal labels."""
    return np.split(np.arange(len(labels)), np.flatnonzero(np.diff(labels)) + 1) if len(labels) else []


class _Futures:
    def __init__(
        self, network: Network, table: StartTable, going: np.ndarray, seed: int, runs: np.ndarray
    ) -> None:
        assert table.moments is not None
        self._network, self._table, self._moments = network, table, table.moments
        self._now = now = float(table.values[going[0], -1])
        self._is_going = np.zeros(len(table), bool)
        self._is_going[going] = True
        rows = slice(None) if len(going) == len(table) else going
        integers = self._moments.integers
        past_key, past_run = (integers[rows, column].astype(np.uint64) for column in (KEY, RUN))
        key = seed_key(int.from_bytes(repr((hex(seed), now)).encode()))
        integers[rows, KEY], integers[rows, RUN] = _mixed(_mixed(past_key ^ key) + past_run) >> 1, runs[rows]
        integers[rows, IS_CHANGED], integers[rows, ARE_WATCHED] = True, False
        columns = network.derive(columns_of_streams)
        timetables = [USED + columns[s[:2]] for s in network.sampled_sources if not self._is_random(s)]
        kept = integers[:, timetables]
        integers[rows, USED:] = 0
        integers[:, timetables] = kept

    def redraw_gaps(self) -> None:
        for channels in self._network.derive(_channels_by_clock):
            source, everything = self._network.channels[channels[0]].gaps, self._moments.clocks
            columns = slice(None) if len(channels) == everything.shape[1] else channels
            clocks = everything[:, columns]
            factor, position, gap = clocks[..., FACTOR], clocks[..., POSITION], clocks[..., GAP]
            spent = factor * (position - clocks[..., SINCE])
            left, elapsed = clocks[..., REMAINDER] - spent, clocks[..., ELAPSED] + spent
            np.subtract(gap, left, out=elapsed, where=left < np.inf)
            slack = _ROUNDING * (16 * elapsed + factor * position) if source.clock else 0.0
            is_open = (left > slack) & (clocks[..., HAS_GAP] != 0) & self._is_going[:, None]
            if source.clock is None:  # It has no memory, so its engine just draws a gap.
                np.copyto(clocks[..., REMAINDER], np.nan, where=is_open)
                self._moments.integers[:, DISCARDS] += is_open @ np.ones(len(channels), np.int64)
            elif self._is_random(source):
                gap[is_open] = self._redrawn(source, np.nonzero(is_open)[0], (elapsed + slack)[is_open])
                np.copyto(clocks[..., REMAINDER], gap - elapsed, where=is_open)
            else:
                continue
            np.copyto(clocks[..., SINCE], position, where=is_open)
            np.copyto(clocks[..., ELAPSED], elapsed, where=is_open)
            everything[:, columns] = clocks

    def redraw_waits(self) -> None:
        network, waits = self._network, self._moments.waits
        owners = np.repeat(np.arange(len(self._table)), self._moments.spans[:, 1])
        order = np.argsort(waits[:, QUEUE], kind="stable")
        stages, first_trigger = len(network.delays), len(network.delays) + len(network.populations)
        for places in map(order.take, _stretches(waits[order, QUEUE])):
            queue, rows = int(waits[places[0], QUEUE]), owners[places]
            if queue >= first_trigger:
                self._redraw_ends(network.triggers[queue - first_trigger].delay, rows, places, END)
            elif queue < stages and isinstance(wait := network.delays[queue].wait, Source):
                # Each engine has its own order.
                self._redraw_ends(wait, rows, places[np.lexsort((*waits[places].T[[END, BEGAN]], rows))], END)
            elif queue >= stages and (lifetimes := network.populations[queue - stages].lifetimes):
                for column, (_, wait) in enumerate(lifetimes, BEGAN + ENDS):
                    self._redraw_ends(wait, rows, places, column)
                places = places[self._is_going[rows]]
                ends = waits[places, BEGAN + ENDS : BEGAN + ENDS + len(lifetimes)]
                waits[places, END] = ends.min(axis=1)
                waits[places, CHANNEL] = np.array([channel for channel, _ in lifetimes])[ends.argmin(axis=1)]

    def _redraw_ends(self, wait: Wait | None, rows: np.ndarray, places: np.ndarray, column: int) -> None:
        """One whose beginning is unknown was given by the model, and stays."""
        if isinstance(wait, Source) and self._is_random(wait):
            waits, now = self._moments.waits, self._now
            begun = waits[places, BEGAN]
            slack = _ROUNDING * np.maximum(now - begun, now)
            is_open = (waits[places, column] - now > slack) & self._is_going[rows]
            lengths = self._redrawn(wait, rows[is_open], (now - begun + slack)[is_open])
            waits[places[is_open], column] = np.maximum(begun[is_open] + lengths, now)

    def _clock(self, source: Source, row: int) -> Clock | None:
        return (
            source.clock if source.binding is None else self._table.clocks(self._network, row)[source.binding]
        )

    def _is_random(self, source: Source) -> bool:
        """False for a timetable, which goes on where it was."""
        clock, known = self._clock(source, 0), self._network.derive(_known_habits)
        if clock is None or is_stateless(clock) or reads_state(clock):
            return True
        if id(source.clock) not in known:
            known[id(source.clock)] = habits(clock)
        return known[id(source.clock)].is_random

    def _redrawn(self, source: Source, rows: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Whole waits that are longer than `ages`. `rows` says whose each is, and is in order."""
        integers, ages, waits = self._moments.integers, np.nextafter(ages, np.inf), np.empty(len(ages))
        integers[:, [DRAWS, DISCARDS]] += np.bincount(rows, minlength=len(integers))[:, None]
        try:
            for fresh, places in self._by_clock(source, rows):
                own = rows[places]
                if can_invert(fresh.clock):
                    ranks = np.arange(len(own)) - np.searchsorted(own, own)
                    counters, positions = fresh.first_counter + ranks, np.full(len(own), fresh.position)
                    words: Any = np.array(
                        [counters, positions, integers[own, RUN], integers[own, KEY]], np.uint64
                    )
                    gaps, _ = gap_pairs(*words)
                    waits[places] = inverted(fresh, ages[places], np.exp(-gaps))
                    continue
                for each in map(places.take, _stretches(own)):
                    key, run = integers[rows[each[0]], [KEY, RUN]].tolist()
                    waits[each] = given_survival(fresh, ages[each], key, run)
        except BadSample as error:
            raise ModelError(
                f"a wait of {source.owner!r} that is under way at t = {self._now:.10g} cannot be drawn anew: "
                f"{error.problem.removesuffix(' Lower the age.')} Go on without a seed, or branch earlier."
            ) from None
        return waits

    def _by_clock(self, source: Source, rows: np.ndarray) -> Iterator[tuple[Source, np.ndarray]]:
        """The stream of the new waits with each distinct clock, and the places in `rows` that have it."""
        differs = source.binding is not None and self._table.clocks_differ(self._network)
        for places in _stretches(rows * differs):
            clock = self._clock(source, rows[places[0]])
            yield source._replace(purpose=Purpose.REDRAWN + source.purpose, clock=clock, binding=None), places
