"""The exact distribution of a small Markov model, by finite state projection."""

import math
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from des_chem.analysis.exact_distribution import ExactDistribution
from des_chem.analysis.jumps import FIRST_FAULT, Jumps, Moves
from des_chem.analysis.markov import check_markov, state_values
from des_chem.analysis.projection import Projection
from des_chem.analysis.propagation import Propagator
from des_chem.analysis.questions import Subject, as_whole
from des_chem.analysis.timetable import PanelFinder, turns
from des_chem.ensembles.plan import as_times, check_fits
from des_chem.ensembles.simulate import simulate
from des_chem.errors import ModelError, SimulationError
from des_chem.expressions.tree import values_read
from des_chem.model import Model
from des_chem.model.arguments import as_number

_USUAL_WIDTH = 20  # A state of more values than this counts in proportion.
_WORTH_A_PILOT = 20_000  # States times channels.


def master_equation(
    model: Model,
    times: float | ArrayLike,
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
    record: Iterable[str] | None = None,
    tolerance: float = 1e-6,
    max_states: int = 500_000,
) -> ExactDistribution:
    """Solve the chemical master equation of a Markov model. No random number enters the answer.

    Args:
        model: A model with no delay, and no clock or lifetime but exponential ones.
        times: An end time, for 101 points from 0, or any increasing sequence.
        parameters: Values that replace the model's, for this call.
        initial: Counts that replace the model's, for this call.
        record: The outputs to keep. A count that only rises is left out of the state if nothing reads it.
        tolerance: The `ExactDistribution.error` to aim for.
        max_states: Refuse a model that needs more. A state of over 20 values counts in proportion.

    Raises:
        ModelError: The model is not Markov, needs too many states, or can reach a fault.
    """
    subject, points = Subject(model, parameters, initial), as_times(times, 0.0)
    network, max_states = subject.network, as_whole(max_states, "max_states", 1)
    if not 1e-12 <= as_number(tolerance, "tolerance") <= 0.1:
        raise ValueError(f"tolerance is {tolerance!r}. Give one from 1e-12 to 0.1.")
    check_markov(network, subject.start)
    outputs = subject.outputs(record)
    for name in [name for name, output in outputs.items() if values_read(output) & network.integrands.keys()]:
        if record is not None:
            raise ModelError(f"{name!r} has an integral, whose values cannot be listed. Leave it out.")
        del outputs[name]
    jumps = Jumps(network, subject.start, state_values(network, outputs.values()))
    solution = _Solution(subject, jumps, float(points[-1]), float(tolerance), max_states)
    frames, stops = [], set(points.tolist())
    for time in sorted(stops | solution.turns.keys()):
        solution.advance(time)
        if time in stops:
            frames.append(solution.frame())
            check_fits(2 * len(frames[-1][1]), "the distribution at one more time", "Ask for fewer times.")
    if solution.error > tolerance:
        warnings.warn(
            f"the error of the master equation may be {solution.error:.2g}, above tolerance={tolerance:g}, "
            "for its rounding errors add up over so many steps. Shorten the time, or accept that error.",
            stacklevel=2,
        )
    return ExactDistribution(subject, points, outputs, jumps.kept, frames, solution.error)


class _Solution:
    _p: np.ndarray
    _is_fresh: bool
    _propagator: Propagator
    _panel: tuple[float, bool]  # Its end, and whether the rates are constant on it.

    def __init__(self, subject: Subject, jumps: Jumps, until: float, tolerance: float, most: int) -> None:
        self._subject, self._jumps, self._until, self._tolerance = subject, jumps, until or 1.0, tolerance
        self._max_states, self._most = most, most * _USUAL_WIDTH // max(jumps.status, _USUAL_WIDTH)
        self._find_panel, self._has_piloted = PanelFinder(jumps), False
        self.turns = turns(jumps, until)
        self._now = self._lost = self._rounding = 0.0
        self._projection = Projection(jumps, 1 / self._until)
        self._take(jumps.first(self.turns.pop(0.0, [])), np.ones(1))

    @property
    def error(self) -> float:
        return self._lost + self._leak(self._p) + self._rounding

    def frame(self) -> tuple[np.ndarray, np.ndarray]:
        """The states, and their probabilities."""
        is_fault = self._projection.states[:, -1] >= FIRST_FAULT
        unsure = is_fault if self._is_fresh else self._projection.is_open
        return self._projection.states, np.where(unsure, 0, np.maximum(self._p, 0))

    def advance(self, time: float) -> None:
        while self._now < time:
            if self._is_fresh:
                self._grow(self._p, 0.0, 0)
            if self._now >= self._panel[0]:
                turn = min((turn for turn in self.turns if turn > self._now), default=self._until)
                self._panel = self._find_panel(self._propagator.timed, self._now, turn)
            stop = min(time, self._panel[0])
            for now, p, error in self._propagator.steps(self._p, self._now, stop, *self._panel):
                allowed = self._tolerance * (0.01 + 0.09 * now / self._until) - self._lost
                if self._leak(p) > max(allowed, self._leak(self._p) + 1e-16):
                    self._drop_open()
                    self._grow(p, allowed, max(self._projection.size // 4, 8))
                    break
                self._now, self._p, self._rounding = now, p, self._rounding + error
        if turned := self.turns.pop(time, None):
            self._drop_open()
            held = np.flatnonzero(self._p > 1e-20)
            self._rounding += abs(np.delete(self._p, held)).sum()
            moves, chances = self._jumps.at_turn(self._projection.states[held], turned, time), self._p[held]
            targets = [x for n in turned for x, _ in self._jumps.network.triggers[n].assignment.targets]
            if max(targets, default=0) >= len(self._jumps.network.species):  # The old states are left behind.
                self._projection = Projection(self._jumps, 1 / self._until)
            self._take(moves, chances)

    def _take(self, moves: Moves, chances: np.ndarray) -> None:
        numbers = self._projection.numbers_of(moves.targets)
        self._p = np.bincount(numbers, chances[moves.origins] * moves.weights, self._projection.size)
        self._rounding += abs(self._p.sum() - chances.sum())
        self._is_fresh = True  # What is in open states has only just come, so it is not lost.
        self._check_faults(self._p, self._tolerance / 100)

    def _leak(self, p: np.ndarray) -> float:
        states = self._projection.states
        return float(p @ (states[:, -1] >= FIRST_FAULT if self._is_fresh else self._projection.is_open))

    def _drop_open(self) -> None:
        self._lost += max(self._leak(self._p), 0)
        self._p = self.frame()[1] if self._is_fresh else np.where(self._projection.is_open, 0, self._p)

    def _grow(self, p: np.ndarray, allowed: float, wanted: int) -> None:
        """Beyond the open states that hold much of `p`."""
        projection, leaks = self._projection, p * self._projection.is_open
        if wanted:
            self._check_faults(p, leaks.sum() / 2)
            if projection.size >= self._most:
                self._refuse(f"by t = {self._now:.6g}")
        if (
            projection.size * max(len(self._jumps.network.channels), 4) > _WORTH_A_PILOT
            and not self._has_piloted
        ):
            self._pilot()
        least = min(max(allowed, 0) / (10 * projection.is_open.sum() + 1), leaks.max() / 2)
        seeds = np.flatnonzero(leaks > least)
        projection.grow(seeds[np.argsort(-leaks[seeds])], wanted, self._most)
        self._p = np.pad(self._p, (0, projection.size - len(self._p)))
        if self._is_fresh and (self._p @ projection.is_open) > self._tolerance / 100:
            self._refuse(f"at t = {self._now:.6g}")
        self._propagator = Propagator(projection, self._until, self._tolerance / 2)
        self._is_fresh, self._panel = False, (self._now, True)

    def _check_faults(self, p: np.ndarray, most: float) -> None:
        statuses = self._projection.states[:, -1]
        if (chances := np.where(statuses >= FIRST_FAULT, p, 0)).sum() > most:
            raise ModelError(
                f"{self._jumps.faults[int(statuses[chances.argmax()])]}, or in a state like it. A run can "
                "get there, and would fail. Correct the model."
            )

    def _refuse(self, when: str) -> NoReturn:
        width = f" (of {self._jumps.status:,} values each)" * (self._most < self._max_states)
        raise ModelError(
            f"the master equation of {self._jumps.network.name!r} needs more than {self._most:,} "
            f"states{width} {when}, past max_states={self._max_states}. Raise that, ask for an earlier time "
            "or fewer outputs, or use simulate or summarize."
        )

    def _pilot(self) -> None:
        """A few runs show at once a space that would take long to outgrow its limit."""
        self._has_piloted, network, until = True, self._jumps.network, self._until
        names = [network.names[x] for x in self._jumps.kept if network.has(network.names[x])]
        names = [name for name in names if name in network.species][:200]
        for _ in range(2 * (bool(names) and not network.needs_python)):
            with suppress(ModelError):
                try:
                    runs = simulate(
                        self._subject.model, np.linspace(0, until, 9), runs=32, seed=0, record=names,
                        workers=1, max_events=min(2 * self._most, 10**6), **self._subject.overrides,
                    )  # fmt: skip
                except SimulationError as error:
                    until = 0.7 * (error.time or 0)
                    continue
                counts = np.stack([runs[name] for name in names], axis=2).astype(np.int64)
                break
        else:
            return
        spacing = np.maximum(np.gcd.reduce((counts - counts[0, 0]).reshape(-1, len(names))), 1)
        if (estimate := max(map(_states_among, np.swapaxes(counts / spacing, 0, 1)))) > 2 * self._most:
            self._refuse(f"(a few runs suggest {estimate:.0e} at least)")
        if not network.assigned and np.ptp(counts / spacing, axis=(0, 1)).max() > self._most:
            self._refuse("along the path of a single run")


def _states_among(counts: np.ndarray) -> float:
    """The whole points within 3.5 standard deviations of some runs, in up to 12 dimensions."""
    rest, lengths = counts - counts.mean(axis=0), list[float]()
    while len(lengths) < 12 and (spreads := rest.std(axis=0)).max() > 0.7:
        axis = rest[:, spreads.argmax()]
        rest = rest - np.outer(axis, axis @ rest / (axis @ axis))
        lengths.append(3.5 * math.sqrt(math.pi) * spreads.max())
    return math.prod(lengths) / math.gamma(len(lengths) / 2 + 1)
