"""Which side of each threshold the state is on, and the slopes that follow.

Where the flows on both sides of a level lead back to it, as at a capacity or an exhausted reactant, the
state *slides* along it. The fluxes are then the mixture of both sides that keeps it there (Filippov's rule).
Levels that are one surface in different words, such as X = 50 and X / N = 0.5, are met and left together.
"""

import math
from bisect import bisect_right
from itertools import combinations

import numpy as np

from des_chem.engines.mean_field.draining import Drains
from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.field_kernels import UNDEFINED, GapWatch, is_clear
from des_chem.native.memory import address, record

_ROUNDING = 1e-14
_TOGETHER = 1e-11  # Crossings are one if their times differ by less than this share.


class Regime:
    """
    Attributes:
        sides: For each level: 1 above it, −1 below it and 0 on it.
        shares: For each sliding level, the share of the time that is spent above it.
    """

    def __init__(self, field: Field) -> None:
        self.field, equations = field, field.equations
        self.levels, self.stairs = equations.levels, equations.stairs
        self.sliding: list[int] = []
        self._twins: dict[int, dict[int, float]] = {}  # The levels that follow each, and with what sign.
        self.drains = Drains(field) if equations.drains else None
        self.is_watched = bool(self.levels or self.stairs)
        if not (self.is_watched or self.drains):
            return
        self.sides, self.shares = np.zeros(len(self.levels)), np.empty(0)
        self._above, self._below = np.array([(x.above, x.below) for x in self.levels], int).reshape(-1, 2).T
        self._low, self._high, _, _ = arrays = np.zeros((4, count := len(self.levels) + len(self.stairs)))
        addresses = dict(zip(("low", "high", "gaps", "rooms"), map(address, arrays), strict=True))
        self._watch = record(GapWatch, first=equations.gaps.start or 0, count=count, **addresses)
        self._seen = np.full(len(self._low), math.nan)  # The gaps when the sides were last settled.
        self._gaps, self._sizes = equations.gaps, equations.sizes
        self._moving = np.append(field.assembly.places, field.assembly.time)
        numbers = {id(level): n for n, level in enumerate(self.levels)}
        self._exhaustible = [numbers[id(equations.exhaustible[x])] for x in sorted(equations.exhaustible)]
        # For a level that is the 0 of one count, that count's row.
        self._emptied = {
            n: equations.position[level.gap.value]
            for n, level in enumerate(self.levels)
            if level.gap.op == "value" and equations.thresholds.is_count(level.gap)
        }
        is_bound = self.drains or any(level.is_bound for level in self.levels)
        self._are_guards = len(self._emptied) == len(self._low) and not is_bound

    @property
    def is_plain(self) -> bool:
        """Whether the machine code gives the slopes by itself."""
        return not (self.sliding or self.drains or self.field.equations.callables)

    @property
    def has_only_guards(self) -> bool:
        """Whether every threshold only asks if a count is 0, as to keep 0/0 away. Such are seldom passed."""
        return not self.is_watched or (self._are_guards and not self.sliding)

    def evaluate(self, elapsed: float, state: np.ndarray) -> float:
        """Fill in the field's rows, and return its verdict."""
        if not self.sliding:
            return self._on_one_side(elapsed, state)
        rows, sliding = self.field.rows, self.sliding
        mixed = []
        for raised in (*sliding, None):
            self._hold(sliding, [1.0 if n == raised else -1.0 for n in sliding])
            verdict = self._on_one_side(elapsed, state)
            mixed.append(rows.copy())
        below, extra = mixed[-1], np.array(mixed[:-1]) - mixed[-1]
        pushes = np.array([self._gap_speeds(each, 0.0)[sliding] for each in extra]).T
        try:
            self.shares = np.linalg.solve(pushes, -self._gap_speeds(below, 1.0)[sliding])
        except np.linalg.LinAlgError:
            self.shares = np.sign(self._gap_speeds(below, 1.0)[sliding]) * 2
        self._hold(sliding, 0.0)
        rows[:] = below + self.shares @ extra
        rows[[self._emptied[n] for n in sliding if n in self._emptied]] = 0
        return verdict

    def _on_one_side(self, elapsed: float, state: np.ndarray) -> float:
        verdict = self.field.evaluate(elapsed, state)
        if verdict == UNDEFINED and self.levels:  # A branch may have no value past its level.
            kept = self.field.values[self._above] - self.field.values[self._below]
            self._hold(slice(None), np.sign(self.field.rows[self._gaps][: len(kept)]))
            verdict = self.field.evaluate(elapsed, state)
            self._hold(slice(None), kept)
        if self.drains and verdict != UNDEFINED:
            self.drains.add_flows(self.sides[self._exhaustible].tolist())
        return verdict

    def _hold(self, which: list[int] | slice, sides: float | list[float] | np.ndarray) -> None:
        values = self.field.values
        values[self._above[which]], values[self._below[which]] = np.greater(sides, 0), np.less(sides, 0)
        for n in self._twins.keys() & which if isinstance(which, list) else ():
            side = values[self._above[n]] - values[self._below[n]]
            self._hold(list(self._twins[n]), [sign * side for sign in self._twins[n].values()])

    def _put(self, n: int, side: float) -> None:
        self.sides[n] = side
        self._hold([n], side)
        self._low[n], self._high[n] = -math.inf if side < 0 else 0, math.inf if side > 0 else 0
        if n in self.sliding:
            self.sliding.remove(n)
        for twin, sign in self._twins.get(n, {}).items():
            self._put(twin, sign * side)

    def _step_to(self, n: int, gap: float) -> None:
        stair = self.stairs[n - len(self.levels)]
        if stair.knots is None:
            low, high = np.floor(gap), np.floor(gap) + 1
        else:
            place = bisect_right(stair.knots, gap)
            low, high = (-math.inf, *stair.knots, math.inf)[place : place + 2]
        self.field.values[stair.step], self._low[n], self._high[n] = low, low, high

    def _gap_speeds(self, rows: np.ndarray, time_speed: float) -> np.ndarray:
        return self.field.drift(self._moving, np.append(rows[: self.field.size], time_speed))[self._gaps]

    def look(self) -> None:
        """Evaluate the present state. Where a gap has jumped, take the side anew."""
        field = self.field
        field.evaluate(0.0, field.state)
        for _ in range(len(self._low) if self.is_watched else 0):
            gaps, blur = field.rows[self._gaps].copy(), _ROUNDING * field.rows[self._sizes]
            same = (abs(gaps - self._seen) <= blur) | (gaps == self._seen)
            self._seen = np.where(same, self._seen, gaps)
            if not len(jumped := np.flatnonzero(~same & ~np.isnan(gaps))):
                break
            self._twins = {}
            for n in jumped.tolist():
                if n >= len(self.levels):
                    self._step_to(n, gaps[n])
                else:
                    is_on = abs(gaps[n]) <= blur[n] < math.inf and n not in self._emptied
                    self._put(n, 0.0 if is_on else np.sign(gaps[n]))
            field.evaluate(0.0, field.state)

    def arrive(self, elapsed: float, crossing: tuple[int, float] | None) -> None:
        """The solver has stopped. A `crossing` is the number of a margin that has run out, and which way."""
        if not self.is_watched:
            return
        field = self.field
        crossings = self._just_met(elapsed) | dict([crossing] if crossing else [])
        for n in crossings:
            if n in self._emptied and self.sides[n] > 0:
                field.state[self._emptied[n]] = 0.0
        field.evaluate(elapsed, field.state)
        self._seen = field.rows[self._gaps].copy()
        for n, way in crossings.items():
            if n >= len(self._low):
                self._put(self.sliding[n - len(self._low)], way)
            elif n >= len(self.levels):
                self._step_to(n, self._high[n] if way > 0 else math.nextafter(self._low[n], -math.inf))
            else:
                self._put(n, 0.0 if self.sides[n] else way)

    def _just_met(self, elapsed: float) -> dict[int, float]:
        """The thresholds that the state runs into at this time, but for rounding, and which way."""
        field = self.field
        self.evaluate(elapsed, field.state)
        gaps, sizes = field.rows[self._gaps].copy(), field.rows[self._sizes].copy()
        speeds = self._gap_speeds(field.rows, 1.0)
        left, travel = np.where(speeds > 0, self._high - gaps, gaps - self._low), abs(speeds) * elapsed
        # A gap that only nears 0 has no speed to speak of.
        is_met = (abs(left) <= _TOGETHER * travel + _ROUNDING * sizes) & (travel > 1e-6 * sizes)
        is_met &= np.isfinite(travel) & (self._low < self._high)
        return {n: np.sign(speeds[n]) for n in np.flatnonzero(is_met).tolist()}

    def _pair_up(self, touched: list[int]) -> list[int]:
        """Find the twins among these levels, and return the rest. Any change moves twins in proportion."""
        self._twins = {}
        if len(touched) < 2:
            return touched
        self.field.evaluate(0.0, self.field.state)
        moves = np.array([self._gap_speeds(way, way[-1]) for way in self.field.assembly.directions]).T
        moves /= np.linalg.norm(moves, axis=1, keepdims=True) * (signs := np.sign(moves[:, 0]))[:, None]
        leaders: list[int] = []
        for n in sorted(touched, key=lambda n: (n not in self._exhaustible, n not in self._emptied)):
            alike = np.flatnonzero(abs(moves[leaders] - moves[n]).max(axis=1) < 1e-10)
            if len(alike) and n not in self._exhaustible:
                self._put(n, 0.0)
                leader = leaders[alike[0]]
                self._twins.setdefault(leader, {})[n] = signs[n] * signs[leader]
            else:
                leaders.append(n)
        return sorted(leaders)

    def _readers(self, n: int) -> set[int]:
        """The terms of the slopes that read this level or its twins."""
        readers, alike = self.field.assembly.readers, [n, *self._twins.get(n, ())]
        return {t for i in (*self._above[alike], *self._below[alike]) for t in readers.get(i, ())}

    def choose(self) -> bool:
        """Leave each level that the state is on, or slide along it. Says whether any side has changed."""
        touched = self._pair_up(np.flatnonzero(self.sides == 0).tolist()) if self.is_watched else []
        for _ in range(2 * len(touched)):
            before = self.sides[touched].tolist(), sorted(self.sliding)
            for n in touched:
                self._choose(n)
            if before == (self.sides[touched].tolist(), sorted(self.sliding)):
                break
        terms = list(map(self._readers, self.sliding))
        for term in (term for pair in combinations(terms, 2) for term in pair[0] & pair[1]):
            raise self.field.failure(
                self.field.equations.terms[term].owner,
                "it reads two thresholds that the state stays on at once, so its mean rate depends on single "
                "molecules. Write one of them as a smooth function.",
            )
        return bool(touched and self.sides[touched].any())

    def _choose(self, n: int) -> None:
        def speed(side: float) -> float:
            self._put(n, side)
            self.evaluate(0.0, self.field.state)
            if self.sliding and not np.all(abs(self.shares - 0.5) <= 0.5):  # Those cannot stay as they are.
                held, self.sliding = self.sliding, []
                self._hold(held, np.where(abs(self.shares - 0.5) <= 0.5, 0.0, self.shares - 0.5))
                self.evaluate(0.0, self.field.state)
                self._hold(held, 0.0)
                self.sliding = held
            return float(self._gap_speeds(self.field.rows, 1.0)[n])

        if n not in self._exhaustible and self._readers(n):
            up, down = speed(1.0), speed(-1.0)
            if up < 0 < down:
                self._put(n, 0.0)
                return self.sliding.append(n)
            if (up > 0 and down >= 0) or (down < 0 and up <= 0):
                return self._put(n, 1.0 if up > 0 else -1.0)
        resting = speed(0.0)
        self._put(n, 1.0 if resting > 0 else -1.0 if resting < 0 and n not in self._exhaustible else 0.0)

    def set_bounds(self) -> None:
        """Have the machine code say when a guard is passed."""
        if self.is_watched:
            slack = 10 * self.field.tolerance * self.field.values[self.field.equations.thresholds.least_count]
            self.field.low[self._gaps], self.field.high[self._gaps] = self._low - slack, self._high + slack

    def is_clear(self, elapsed: np.ndarray, states: np.ndarray) -> bool:
        """A quick test that no threshold is near, at or between these times."""
        if self.sliding or self.field.equations.callables:
            return False
        samples = np.empty((len(elapsed), 1 + self.field.size))
        samples[:, 0], samples[:, 1:] = elapsed, states
        slack = 10 * self.field.tolerance
        return bool(
            is_clear.call(self.field.address, address(self._watch), address(samples), len(samples), slack)
        )

    def margins(self, elapsed: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each gap and share is above its lower bound, then below its upper one; and the slack.

        Both have a column for each time. A threshold counts as passed once a margin is below minus its slack.
        """
        rows, found = self.field.rows, []
        evaluate = self.evaluate if self.sliding else self.field.evaluate
        for time, state in zip(elapsed.tolist(), states, strict=True):
            evaluate(time, state)
            found.append(
                np.append(rows[self._gaps.start : self._sizes.stop], self.shares[: len(self.sliding)])
            )
        table, count, tolerance = np.array(found).T, len(self._low), self.field.tolerance
        gaps, slack, shares = table[:count], 10 * tolerance * table[count : 2 * count], table[2 * count :]
        slack[[m for n in self.sliding for m in (n, *self._twins.get(n, ()))]] = math.inf
        margins = np.vstack([gaps - self._low[:, None], shares, self._high[:, None] - gaps, 1 - shares])
        slack = np.vstack([slack, np.full(shares.shape, 100 * tolerance)] * 2)
        # A level that the state rests on is left once the slack is used up.
        resting = np.flatnonzero(self.sides == 0)
        resting = np.append(resting, resting + len(margins) // 2)
        margins[resting] += slack[resting]
        slack[resting] = 0
        return margins, slack

    def is_peak(self, n: int) -> bool:
        return n < len(self.levels) and self.levels[n].is_peak

    def owner_of(self, n: int) -> str:
        owners = [level.owner for level in self.levels] + [stair.owner for stair in self.stairs]
        return owners[n if n < len(owners) else self.sliding[n - len(owners)]]
