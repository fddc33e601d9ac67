"""The triggers of a mean field. They are watched and ordered just as in an exact run."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from des_chem.engines.mean_field.field import Field
from des_chem.engines.mean_field.limit_laws import no_limit
from des_chem.engines.mean_field.rate_equations import SmoothTrigger
from des_chem.engines.mean_field.wait_laws import only_value
from des_chem.events.calendar import EventCalendar
from des_chem.events.triggers import TriggerActions, TriggerWatch
from des_chem.expressions.scalar import evaluator
from des_chem.expressions.tree import ZERO, Expr, values_read
from des_chem.native.formula import write_formula
from des_chem.native.memory import Memory, address
from des_chem.native.switches import next_turn
from des_chem.network.faults import Fault, fault
from des_chem.network.start import Start


class TriggerCalendar:
    def __init__(self, field: Field, start: Start, assign: Callable[[dict[int, float]], None]) -> None:
        self._field, self._start, self._assign = field, start, assign
        self._calendar, self._memory = EventCalendar(), Memory()
        self._actions, self._triggers = TriggerActions(self._calendar), field.equations.triggers
        self._means = [list(map(evaluator, each.means.values())) for each in self._triggers]
        self._watches = list(map(self._watch, range(len(self._triggers))))
        self._actions.rank = len(self._watches)
        self._reads = [sorted(values_read(each.trigger.condition)) for each in self._triggers]
        self._seen: list[list[float] | None] = [None] * len(self._watches)
        self._tied: list[int] = []
        self.events, self.is_stopped, self.latest = 0, False, ""

    @property
    def next_time(self) -> float:
        return self._calendar.first()[0]

    def update(self) -> None:
        """Look at the conditions that may have turned."""
        self._calendar.now = now = self._field.now
        for n, watch in enumerate(self._watches):
            seen = self._field.values[self._reads[n]].tolist()
            if seen != self._seen[n] or watch.next_time() <= now:
                self._seen[n] = seen
                watch.update()

    def act(self) -> bool:
        """Carry out one action that is due, if there is any."""
        if self._actions.next_time() > self._field.now:
            return False
        self._tied.clear()
        self._actions.happen()
        return True

    def _watch(self, n: int) -> TriggerWatch:
        trigger, values = self._triggers[n].trigger, self._field.values
        formula = write_formula(self._memory, trigger.condition, address(values)) if trigger.timed else 0
        wait = trigger.delay or ZERO
        if not isinstance(wait, Expr):
            clock = self._start.bound(wait).clock
            if clock is None or (wait := only_value(clock)) is None:  # type: ignore[assignment]
                cause = "its delay is random, and one event does not average out"
                raise no_limit(f"trigger {trigger.name!r}", cause, "Give it a fixed delay")
        assert isinstance(wait, Expr)
        condition, priority = evaluator(trigger.condition), trigger.priority and evaluator(trigger.priority)

        def checked(code: Fault, number: float, is_sound: bool) -> float:
            if not is_sound:
                raise fault(self._field.equations.network, code, trigger.name, self._field.now, number)
            return float(number)

        delay = evaluator(wait)
        watch = TriggerWatch(
            trigger.name,
            self._calendar,
            self._actions,
            condition=lambda: bool(condition(values)),
            next_turn=lambda: (
                checked(Fault.UNRESOLVED, turn := next_turn.call(formula, self._field.now), turn == turn)
                if formula
                else math.inf
            ),
            delay=lambda: checked(Fault.WAIT, length := delay(values), 0 <= length < math.inf),
            priority=lambda: (
                checked(Fault.PRIORITY, p := priority(values), p == p) if priority else -math.inf
            ),
            draw_lot=partial(self._check_tie, n),
            new_values=partial(self._new_values, n, values),
            act=partial(self._carry_out, n),
            holds=not trigger.fire_at_start,
            persistent=trigger.persistent,
            early_values=trigger.early_values,
            settling=trigger.settling,
        )
        watch.rank = n
        return watch

    def _new_values(self, n: int, values: Any) -> list[float]:
        self._triggers[n].assignment.prepare(values)
        return [float(mean(values)) for mean in self._means[n]]

    def _carry_out(self, n: int, new: list[float] | None) -> None:
        field, (trigger, _, means, _) = self._field, self._triggers[n]
        network, self.latest = field.equations.network, f"trigger {trigger.name!r}"
        amounts = dict(zip(means, new or self._new_values(n, field.values), strict=True))
        for index, amount in amounts.items():
            if index < len(network.species) and -1e3 * field.absolute.max(initial=0) <= amount < 0:
                amounts[index] = amount = 0.0
            if not (0 <= amount < math.inf if index < len(network.species) else amount == amount):
                problem = (
                    f"it sets {network.names[index]} to {amount:.6g}. Give a number; for a count, 0 or more."
                )
                raise field.failure(self.latest, problem)
        self._assign(amounts)
        self.events += 1
        self.is_stopped |= trigger.stop

    def _check_tie(self, n: int) -> float:
        """Triggers of equal priority go in random order, which must not matter."""
        for other in self._tied:
            first, second = self._outcome((n, other)), self._outcome((other, n))
            if not np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True):
                names = [f"{self._triggers[each].trigger.name!r}" for each in sorted((n, other))]
                raise self._field.failure(
                    f"trigger {names[0]}",
                    f"it acts together with {names[1]} at the same priority, so chance decides their order, "
                    "and the order matters. Give them different priorities.",
                )
        self._tied.append(n)
        return n

    def _outcome(self, order: Sequence[int]) -> np.ndarray:
        values = self._field.values.copy()
        for n in order:
            trigger: SmoothTrigger = self._triggers[n]
            early = next(
                action.values for action in self._actions.waiting if action.trigger is self._watches[n]
            )
            if trigger.trigger.persistent or n == order[0] or evaluator(trigger.written)(values):
                values[list(trigger.means)] = early or self._new_values(n, values)
        return values[: self._field.equations.network.one]
