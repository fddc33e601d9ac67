"""Advances the state over a stretch on which the equations are smooth, with scipy's solvers.

LSODA changes between Adams and BDF formulas by itself, and `odeint` runs it with the least overhead. That is
tried first. It is done again a step at a time, if a threshold must be watched or anything goes wrong. A large
system that turns stiff goes on by BDF with a sparse Jacobian.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, sparse

from des_chem.engines.mean_field.crossings import SAMPLES, first_crossing
from des_chem.engines.mean_field.field_kernels import OUT_OF_BOUNDS, UNDEFINED
from des_chem.engines.mean_field.native_callback import slopes_function
from des_chem.engines.mean_field.regime import Regime
from des_chem.engines.mean_field.requirements import Requirements
from des_chem.engines.mean_field.sparse_newton import PreconditionedBdf
from des_chem.errors import SimulationError

_MOST_DENSE = 700
_MANY_STEPS = 5000
_REJECTED = 1e100  # A slope that makes any solver try a shorter step.


class Progress(NamedTuple):
    elapsed: float
    state: np.ndarray
    outputs: np.ndarray  # A row for each of the given times before `elapsed`.
    crossing: tuple[int, float] | None = None


class _Unusual(Exception):
    """The quick way cannot go on."""


class Solver:
    def __init__(self, regime: Regime, span: float) -> None:
        self.regime, self.field, self.span = regime, (field := regime.field), span
        self.requirements = Requirements(regime)
        self.relative, self.absolute = field.tolerance, field.absolute
        self.longest_step = math.inf
        self._is_stiff = False
        self._undefined: SimulationError | None = None

    def advance(self, width: float, times: np.ndarray) -> Progress:
        """Go on for `width`, or up to a threshold. `times` count from now, and lie within that."""
        field = self.field
        if not field.size:
            return Progress(width, field.state, np.empty((len(times), 0)))
        self.requirements.set_bounds()
        if self.regime.has_only_guards and field.size <= _MOST_DENSE:
            self.regime.set_bounds()
            states = self._at_once(np.concatenate([[0], times, [width]]), True)
            if states is not None and self.requirements.hold_for(states):
                return Progress(width, states[-1], states[1:-1])
        return self._step_by_step(width, times, True)

    def attempt(self, times: np.ndarray) -> np.ndarray | None:
        """The states at `times`, which begin with 0, whatever thresholds they pass; or None."""
        if self.field.size <= _MOST_DENSE:
            return self._at_once(times, False)
        try:
            progress = self._step_by_step(times[-1], times[:-1], False)
        except SimulationError:
            return None
        return np.vstack([progress.outputs, progress.state])

    def _at_once(self, times: np.ndarray, is_strict: bool) -> np.ndarray | None:
        field, evaluate, slopes = self.field, self.regime.evaluate, self.field.rows[: self.field.size]
        limit = 0 if is_strict else OUT_OF_BOUNDS

        def general(time: float, state: np.ndarray) -> np.ndarray:
            if evaluate(time, state) > limit:
                raise _Unusual
            return slopes

        is_plain = self.regime.is_plain
        with warnings.catch_warnings(action="error", category=integrate.ODEintWarning):
            try:
                states = integrate.odeint(
                    slopes_function(field, limit, general) if is_plain else general,
                    field.state,
                    times,
                    Dfun=self._dense_jacobian if is_plain else None,
                    rtol=self.relative,
                    atol=self.absolute,
                    tcrit=times[-1:],
                    hmax=self.longest_step if self.longest_step < math.inf else 0.0,
                    mxstep=4 * _MANY_STEPS if is_strict else _MANY_STEPS // 4,
                    tfirst=True,
                )
            except (_Unusual, integrate.ODEintWarning):
                return None
        return None if self.requirements.have_overshoot(times, states) else states

    def _slopes(self, time: float, state: np.ndarray) -> np.ndarray:
        field = self.field
        if self.regime.evaluate(time, state) != UNDEFINED:
            return field.rows[: field.size].copy()
        if abs(state).max() < 1e50:
            self._undefined = self.requirements.undefined(time)
        return np.full(field.size, _REJECTED)

    def _cells(self, time: float, state: np.ndarray) -> np.ndarray:
        self.field.evaluate(time, state)
        return self.field.jacobian_cells()

    def _dense_jacobian(self, time: float, state: np.ndarray) -> np.ndarray:
        size = self.field.size
        columns = np.zeros(size * size)
        columns[self.field.assembly.sparsity.cells] = self._cells(time, state)
        return columns.reshape(size, size).T

    def _sparse_jacobian(self, time: float, state: np.ndarray) -> Any:
        columns, rows = np.divmod(self.field.assembly.sparsity.cells, size := self.field.size)
        starts = columns.searchsorted(np.arange(size + 1))
        return sparse.csc_matrix((self._cells(time, state), rows, starts), (size, size))

    def _note_stiffness(self, time: float, state: np.ndarray) -> np.ndarray:
        self._is_stiff = True
        return np.zeros((1, len(state)))

    def _stepper(self, time: float, state: np.ndarray, end: float) -> Any:
        options: dict[str, Any] = {
            "rtol": self.relative,
            "atol": self.absolute,
            "max_step": self.longest_step,
        }
        if self.field.size <= _MOST_DENSE:
            options["jac"] = self._dense_jacobian if self.regime.is_plain else None
        elif self._is_stiff:
            return PreconditionedBdf(self._slopes, time, state, end, jac=self._sparse_jacobian, **options)
        else:
            options |= {"jac": self._note_stiffness, "lband": 0, "uband": 0}
        return integrate.LSODA(self._slopes, time, state.copy(), end, **options)

    def _step_by_step(self, width: float, times: np.ndarray, is_strict: bool) -> Progress:
        field, regime = self.field, self.regime
        outputs, done, steps, mark = np.empty((len(times), field.size)), 0, 0, 0.0
        if regime.evaluate(0.0, field.state) == UNDEFINED:
            raise self.requirements.undefined(0.0)
        stepper, crossing, self._undefined = self._stepper(0.0, field.state, width), None, None
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda: ")
            while stepper.status == "running" or (stepper.t < width and not crossing):
                if stepper.status != "running":
                    stepper = self._stepper(stepper.t, stepper.y, width)
                if self._is_stiff and isinstance(stepper, integrate.LSODA):
                    stepper = self._stepper(stepper.t, stepper.y, stepper.t_bound)
                time, state = stepper.t, stepper.y.copy()
                stepper.step()
                if stepper.status == "failed" or not (stepper.t > time and abs(stepper.y).max() < 1e300):
                    raise self._stuck(time, state)
                if (steps := steps + 1) % _MANY_STEPS == 0:
                    if time - mark < min(2e-5 * self.span, time / 1.5):
                        raise self._stuck(time, state)
                    mark = time
                if share := self.requirements.overshoot(stepper.t, state, stepper.y):
                    if (short := time + 0.999 * share * (stepper.t - time)) - time < 64 * math.ulp(time):
                        raise self._stuck(time, state)
                    stepper, crossing = self._stepper(time, state, short), None
                    continue
                reached, curve = stepper.t, None
                if is_strict and regime.is_watched and not crossing:
                    curve = stepper.dense_output()
                    if found := self._crossing(curve, time, reached):
                        reached, crossing = found
                        if reached > time and regime.is_peak(crossing[0]):
                            stepper = self._stepper(time, state, reached)  # So that it sees the peak.
                            continue
                if (count := int(times.searchsorted(reached))) > done:
                    outputs[done:count], done = (curve or stepper.dense_output())(times[done:count]).T, count
                if reached > time:
                    state = stepper.y if curve is None or reached == stepper.t else curve(reached)
                if is_strict:
                    self._check(stepper, time, reached, state)
                if crossing and curve is not None:
                    break
        return Progress(reached, state.copy(), outputs[:done], crossing)

    def _check(self, stepper: Any, early: float, late: float, state: np.ndarray) -> None:
        """Raise if a requirement is broken in this step, for the time at which it first is."""
        if error := self.requirements.broken(late, state):
            curve = stepper.dense_output()
            for _ in range(12):
                middle = (early + late) / 2
                earlier = self.requirements.broken(middle, curve(middle))
                early, late, error = (early, middle, earlier) if earlier else (middle, late, error)
            raise error

    def _crossing(self, curve: Callable[[Any], np.ndarray], start: float, end: float) -> Any:
        if self.regime.is_clear(times := start + SAMPLES * (end - start), curve(times).T):
            return None
        found = first_crossing(lambda times: self.regime.margins(times, curve(times).T), start, end)
        if found is None:
            return None
        half = len(self.regime.levels) + len(self.regime.stairs) + len(self.regime.sliding)
        return found[0], (found[1] % half, 1.0 if found[1] >= half else -1.0)

    def _stuck(self, time: float, state: np.ndarray) -> SimulationError:
        field = self.field
        if (
            self._undefined is not None
            and abs((self._undefined.time or 0) - field.now - time) < 1e-3 * self.span
        ):
            return self._undefined
        self.regime.evaluate(time, state)
        row = int(
            np.nan_to_num(abs(field.rows[: field.size]) / (abs(state) + self.absolute), nan=np.inf).argmax()
        )
        index, names = int(field.assembly.places[row]), field.equations.network.names
        fastest = f"{names[index]!r}, at {state[row]:.6g}" if index < len(names) else "a delay's queue"
        return field.failure(
            "the solver",
            "it cannot go on, as its steps have shrunk to next to nothing. What changes fastest is "
            f"{fastest}. Look for an amount that explodes, a rate that jumps back and forth, or a swing far "
            "faster than the run is long.",
            field.now + time,
        )
