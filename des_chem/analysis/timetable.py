"""When the rates of a Markov chain stop being smooth, and when its triggers in time act.

Both come from the interval arithmetic that simulations use, so a narrow pulse is not stepped over.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from des_chem.analysis.jumps import Jumps
from des_chem.analysis.projection import TimedPart
from des_chem.errors import ModelError
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import Expr
from des_chem.network.faults import Fault
from des_chem.network.network import ResolvedTrigger

_PANELS_PER_ELAPSED_TIME = 64  # For a Python callable, as in a simulation.


def turns(jumps: Jumps, until: float) -> dict[float, list[int]]:
    """The triggers whose conditions the time turns true, by that time."""
    found: dict[float, list[int]] = {}
    for n, trigger in enumerate(jumps.network.triggers):
        for time in _turns_of(trigger, list(jumps.start.values), until) if trigger.timed else ():
            found.setdefault(time, []).append(n)
    return found


def _turns_of(trigger: ResolvedTrigger, values: list[float], until: float) -> Iterator[float]:
    from des_chem.native.formula import write_formula
    from des_chem.native.memory import Memory, address
    from des_chem.native.switches import next_turn

    memory, array, test = Memory(), np.array(values), evaluator(trigger.condition)
    formula, held = write_formula(memory, trigger.condition, address(array)), not trigger.fire_at_start
    while (now := values[-1]) <= until:
        if (holds := bool(test(values))) and not held:
            yield now
        if math.isnan(turn := next_turn.call(formula, now)):
            raise ModelError(f"the turns of trigger {trigger.name!r} cannot be told apart at t = {now:.10g}.")
        values[-1], held = max(turn, now + trigger.settling * now * (holds != held)), holds


class PanelFinder:
    def __init__(self, jumps: Jumps) -> None:
        self._jumps, self._values = jumps, np.array(jumps.start.values)
        self._curves: dict[Expr, np.ndarray] = {}
        self._memories: list[object] = []

    def __call__(self, parts: Sequence[TimedPart], now: float, end: float) -> tuple[float, bool]:
        """A time up to `end` before which every rate is smooth, and whether they are all constant."""
        is_flat = True
        for part in parts:
            if isinstance(part.speed, Expr):
                end, flat = self._panel(part, part.speed, now, end)
            else:
                later = [time for time in part.speed.callback.breakpoints if time > now]
                end, flat = min(end, now + max(now, 1) / _PANELS_PER_ELAPSED_TIME, *later), False
            is_flat &= flat
        return end, is_flat

    def _panel(self, part: TimedPart, speed: Expr, now: float, end: float) -> tuple[float, bool]:
        from des_chem.native import panels
        from des_chem.native.memory import Memory, address

        if speed not in self._curves:
            self._memories.append(memory := Memory())
            self._curves[speed] = panels.write_curve(memory, speed, address(self._values), False, 1e-11)
        curve, strongest, is_flat = self._curves[speed], float(part.outflow.max()), True
        for state in part.cases:
            self._values[list(self._jumps.kept)] = state[:-1]
            curve["width"] = end - now
            code = panels.renew.call(address(curve), now, strongest, math.inf)
            if code == Fault.UNRESOLVED:
                raise ModelError(f"the rate of {part.name!r} varies too fast to integrate at t = {now:.10g}.")
            is_flat = is_flat and not code and bool(curve["flat"][0])
            # A negative rate is left for the solver to judge, by the probability of meeting it.
            if not code and (reached := float(curve["end"][0])) < now + (end - now):
                end = min(reached, end)
        return end, is_flat
