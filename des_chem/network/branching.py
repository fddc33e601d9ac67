"""A new future for a run: what has elapsed is kept, and what remains is drawn anew, given that."""

import math
import warnings
from collections import defaultdict

import numpy as np

from des_chem.clocks.base import Clock, is_stateless, reads_state
from des_chem.clocks.conditioning import Habits, given_survival, habits
from des_chem.clocks.streams import BadSample, Purpose, Source, seed_key
from des_chem.errors import ModelError
from des_chem.network.ages import molecule_table
from des_chem.network.moment import (
    BIRTH,
    ELAPSED,
    ENDS,
    FACTOR,
    GAP,
    HAS_GAP,
    POSITION,
    REMAINDER,
    SINCE,
    MoleculeTable,
)
from des_chem.network.network import Delay, Network, Population, Wait
from des_chem.network.start import Start

# A wait that ends within rounding of the present is kept, and the others are drawn given that they
# do not. So a clock with an atom at the present age neither loses that atom nor meets it twice.
_ROUNDING = 2.0**-48


def branched(network: Network, start: Start, seed: int, run: int) -> Start:
    """Future `run` of `start`, which is independent of those of other pasts, seeds and runs."""
    past = start.moment
    assert past is not None
    if not math.isnan(past.stop_time):
        return start
    now = start.values[-1]
    key = seed_key(int.from_bytes(repr((hex(seed), past.key, past.run, now)).encode()))
    future = _Future(start, key, run, network.derive(_known_habits))
    fixed = {source[:2] for source in network.sampled_sources if not future.is_random(source)}
    actions = list(past.actions)
    for number in {action[1] for action in actions}:
        trigger = network.triggers[number]
        places = [place for place, action in enumerate(actions) if action[1] == number]
        ends, begun = np.array([actions[place][:3:2] for place in places]).T
        for place, end in zip(places, future.ends(trigger.delay, begun, ends).tolist(), strict=True):
            actions[place] = (end, *actions[place][1:])
    moment = past._replace(
        key=key,
        run=run,
        used={identity: count for identity, count in past.used.items() if identity in fixed},
        clocks=future.clocks(network, past.clocks),
        completions=list(map(future.completions, network.delays, past.completions)),
        molecules=list(map(future.molecules, network.populations, past.molecules)),
        actions=actions,
        is_changed=True,
    )
    counted = {"draws": past.draws + future.draws, "discards": past.discards + future.draws}
    return start._replace(moment=moment._replace(**counted))  # type: ignore[arg-type]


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


class _Future:
    def __init__(self, start: Start, key: int, run: int, known: dict[int, Habits]) -> None:
        self._start, self._now, self._key, self._run, self._known = start, start.values[-1], key, run, known
        self.draws = 0

    def is_random(self, source: Source) -> bool:
        """False for a timetable, which goes on where it was."""
        clock: Clock | None = self._start.bound(source).clock
        if clock is None or is_stateless(clock) or reads_state(clock):
            return True
        if id(source.clock) not in self._known:
            self._known[id(source.clock)] = habits(clock)
        return self._known[id(source.clock)].is_random

    def ends(self, wait: Wait | None, begun: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """New ends of waits. One whose beginning is unknown was given by the model, and stays."""
        if not (len(ends) and isinstance(wait, Source)):
            return ends
        ages, ends = self._now - begun, ends.copy()
        rows, waits = self._redrawn(wait, ages, ends - self._now, _ROUNDING * np.maximum(ages, self._now))
        ends[rows] = np.maximum(begun[rows] + waits, self._now)
        return ends

    def completions(self, delay: Delay, rows: np.ndarray) -> np.ndarray:
        ends, begun = rows[np.lexsort(rows.T)].T  # Each engine has its own order.
        return np.column_stack([self.ends(delay.wait, begun, ends), begun])

    def molecules(self, population: Population, table: MoleculeTable) -> MoleculeTable:
        rows = table.rows.copy()
        for column, (_, wait) in enumerate(population.lifetimes, ENDS):
            rows[:, column] = self.ends(wait, rows[:, BIRTH], rows[:, column])
        return molecule_table(population, rows, rows[:, ENDS : ENDS + len(population.lifetimes)].T)

    def clocks(self, network: Network, clocks: np.ndarray) -> np.ndarray:
        clocks, sharing = clocks.copy(), defaultdict(list)
        for k, channel in enumerate(network.channels):
            if channel.propensity and clocks[k, HAS_GAP]:
                sharing[id(channel.gaps.clock)].append(k)
        spent = clocks[:, FACTOR] * (clocks[:, POSITION] - clocks[:, SINCE])
        left, elapsed = clocks[:, REMAINDER] - spent, clocks[:, ELAPSED] + spent
        np.subtract(clocks[:, GAP], left, out=elapsed, where=left < np.inf)
        slack = _ROUNDING * (16 * elapsed + clocks[:, FACTOR] * clocks[:, POSITION])
        for channels in map(np.array, sharing.values()):
            source = network.channels[channels[0]].gaps
            if source.clock and reads_state(source.clock):
                continue  # Only its engine can ask it.
            ages = elapsed[channels] * (source.clock is not None)
            rows, gaps = self._redrawn(source, ages, left[channels], slack[channels])
            k = channels[rows]
            clocks[k, REMAINDER], clocks[k, SINCE] = gaps - ages[rows], clocks[k, POSITION]
            clocks[k, GAP], clocks[k, ELAPSED] = gaps + (elapsed[k] - ages[rows]), elapsed[k]
        return clocks

    def _redrawn(
        self, source: Source, ages: np.ndarray, left: np.ndarray, slack: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which waits are drawn anew, and their whole lengths."""
        slack = slack * (source.clock is not None)
        rows = np.flatnonzero((left > slack) & ~np.isnan(ages) & self.is_random(source))
        fresh = self._start.bound(source)._replace(purpose=Purpose.REDRAWN + source.purpose)
        self.draws += len(rows)
        try:
            return rows, given_survival(
                fresh, np.nextafter((ages + slack)[rows], np.inf), self._key, self._run
            )
        except BadSample as error:
            raise ModelError(
                f"a wait of {source.owner!r} that is under way at t = {self._now:.10g} cannot be drawn anew: "
                f"{error.problem.removesuffix(' Lower the age.')} Go on without a seed, or branch earlier."
            ) from None
