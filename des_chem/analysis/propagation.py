"""Steps of dp/dt = A(t) p, on a stretch of time over which A is smooth.

A Markov chain never enlarges a difference in the sum of |p|. So the errors of the steps, in that norm,
add up to a bound on the whole error.
"""

import math
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy import sparse, special

from des_chem.analysis.projection import Projection, TimedPart
from des_chem.errors import ModelError

Step = tuple[float, np.ndarray, float]  # The time reached, p, and the error added.

# A stretch is stiff if the fastest state would be left this many times: at constant rates, and at others.
_STIFF_IF_FLAT, _STIFF = 3e5, 1500.0
_MOST_TO_FACTORISE, _MOST_OPERATIONS = 50_000, 2e11
_MOST_STIFF_STEPS, _LONGEST_STEP = 2000, 2048.0
_STABLE = 2.5  # The longest explicit step, in mean waits of the fastest state.


class Propagator:
    """For the projection as it now is. All steps together may err by about `tolerance`."""

    def __init__(self, projection: Projection, horizon: float, tolerance: float) -> None:
        self._jumps, self._size = projection.jumps, projection.size
        self._constant, self.timed = projection.generator()
        self._horizon, self._tolerance = horizon, tolerance
        self._jumps_per_step = 32.0
        self._last_step: float | None = None

    def steps(self, p: np.ndarray, now: float, stop: float, end: float, is_flat: bool) -> Iterator[Step]:
        """Up to `stop`, on a stretch that lasts until `end`."""
        last = max(math.nextafter(end, -math.inf), now)
        times = [now + (last - now) / 2] if is_flat else np.linspace(now, last, 5).tolist()
        matrices = [self._matrix(time, p) for time in times]
        outflow = np.max([-matrix.diagonal() for matrix in matrices], axis=0)
        fastest = float(outflow.max())
        is_stiff = fastest * (end - now) > (min(30 * self._size + 1e4, _STIFF_IF_FLAT) if is_flat else _STIFF)
        if self._size > _MOST_TO_FACTORISE:
            is_stiff = False
            if fastest * (end - now) * matrices[0].nnz > _MOST_OPERATIONS:
                raise ModelError(
                    f"the master equation of {self._jumps.network.name!r} is too stiff for its "
                    f"{self._size:,} states: one is left at the rate {fastest:.3g}. Shorten the time, or use "
                    "simulate or summarize."
                )
        # Implicit steps pay only once the distribution has stopped outgrowing its states.
        if is_flat and (not is_stiff or self._jumps_per_step < _LONGEST_STEP):
            for now, p, error in self._uniformised(matrices[0], fastest, p, now, stop):  # noqa: B020
                yield now, p, error
                if is_stiff and self._jumps_per_step == _LONGEST_STEP:
                    break
        if now < stop:
            yield from self._integrated(p, now, stop, last, outflow, is_stiff)

    def _uniformised(
        self, matrix: sparse.csr_array, fastest: float, p: np.ndarray, now: float, stop: float
    ) -> Iterator[Step]:
        """A Poisson number of jumps of a chain in discrete time. No term is negative."""
        if fastest == 0:
            yield stop, p, 0.0
            return
        jump = sparse.eye_array(self._size, format="csr") + matrix / fastest
        while now < stop:
            reached = min(stop, max(now + self._jumps_per_step / fastest, math.nextafter(now, math.inf)))
            mean = fastest * (reached - now)
            counts = np.arange(int(mean + 8.5 * math.sqrt(mean) + 16))
            weights = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
            total = np.zeros_like(p)
            for weight in (weights / weights.sum()).tolist():
                if weight > 1e-19:
                    total += weight * p
                p = jump @ p
            total[total < 1e-100] = 0  # Subnormal numbers are slow.
            now, p = reached, total
            self._jumps_per_step = min(2 * self._jumps_per_step, _LONGEST_STEP)
            yield now, p, 1e-15 * len(counts)

    def _integrated(
        self, p: np.ndarray, now: float, stop: float, last: float, outflow: np.ndarray, is_stiff: bool
    ) -> Iterator[Step]:
        from scipy import integrate

        def slope(elapsed: float, p: np.ndarray) -> np.ndarray:
            change = self._constant @ p
            for part in self.timed:
                change += part.matrix @ (self._speeds(part, min(now + elapsed, last), p) * p)
            return change - p * change.sum() if is_stiff else change  # Rounding would shorten the steps.

        fastest = float(outflow.max())
        expected = 0 if is_stiff else fastest * self._horizon / _STABLE
        allowed = max(self._tolerance / max(5000, expected), 1e-14)
        # The solvers bound the root mean square of the errors, and with it their sum.
        options = {"atol": allowed / self._size, "rtol": 3e-14}
        options["first_step"] = min(self._last_step or 0.1 / (fastest or 1), stop - now)
        if is_stiff:
            solver = integrate.Radau(
                slope, 0.0, p, stop - now, jac=lambda s, p: self._matrix(min(now + s, last), p), **options
            )
        else:
            longest = _STABLE / fastest if fastest else math.inf
            solver = integrate.DOP853(slope, 0.0, p, stop - now, max_step=longest, **options)
        for number in count(1):
            if is_stiff and number % _MOST_STIFF_STEPS == 0:  # Rounding is in the way.
                solver.atol, allowed = 10 * solver.atol, 10 * allowed
            if (problem := solver.step()) is not None:
                raise ModelError(
                    f"the master equation cannot be integrated past t = {now + solver.t:.10g}: {problem} "
                    "Raise tolerance=, or use simulate or summarize."
                )
            error = allowed + 3e-14 * math.sqrt(self._size) * float(np.linalg.norm(solver.y))
            error += 2.0**-53 * solver.step_size * float(abs(outflow @ solver.y))
            if solver.status != "running":
                yield stop, solver.y, error
                return
            self._last_step = solver.step_size
            yield min(now + solver.t, stop), solver.y, error

    def _matrix(self, time: float, p: np.ndarray) -> sparse.csr_array:
        parts = (part.matrix @ sparse.diags_array(self._speeds(part, time, p)) for part in self.timed)
        return sum(parts, self._constant)

    def _speeds(self, part: TimedPart, time: float, p: np.ndarray) -> np.ndarray:
        speeds = np.append(self._jumps.value_of(part.speed, part.cases, part.name, time), 0)
        if not (speeds.min() >= 0 and speeds.max() < math.inf):
            is_invalid = ~((speeds >= -1e-12) & (speeds < math.inf))
            if (met := np.where(is_invalid[part.case_of], p, 0)).sum() > self._tolerance:
                case = part.case_of[met.argmax()]
                raise ModelError(
                    f"{part.name!r} has the rate {speeds[case]:.6g} at t = {time:.6g} and "
                    f"{self._jumps.describe(part.cases[case])}. It must be finite and not negative."
                )
            speeds = np.where(is_invalid, 0, np.maximum(speeds, 0))
        return speeds[part.case_of]
