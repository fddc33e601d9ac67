"""Watching conditions, and carrying out what they set off."""

import math
from typing import NamedTuple

from des_chem.engines.curves import NativeValues
from des_chem.engines.state import State
from des_chem.model.arguments import nearest_amount
from des_chem.network.faults import Fault
from des_chem.network.network import Rule


class _Action(NamedTuple):
    time: float
    rule: int
    values: list[float] | None


class _Watch:
    """Finds when time alone may next change a condition."""

    def __init__(self, state: State, rule: Rule) -> None:
        from des_chem.native.formula import write_formula
        from des_chem.native.memory import Memory, address
        from des_chem.native.switches import next_turn

        self._values, self._memory = NativeValues(state, rule.condition), Memory()
        self._formula = write_formula(self._memory, rule.condition, address(self._values.array))
        self._next_turn = next_turn.call

    def next_turn(self, now: float) -> float:
        self._values.update()
        return self._next_turn(self._formula, now)


class Triggers:
    def __init__(self, state: State) -> None:
        self._state = state
        self._rules = rules = state.network.rules
        self._holds = [not rule.fire_at_start for rule in rules]
        self._settled = [-math.inf] * len(rules)
        self._conditions = [state.evaluator(rule.condition) for rule in rules]
        self._watches = [_Watch(state, rule) if rule.timed else None for rule in rules]
        self._delays = [
            None if rule.delay is None else state.waiter(rule.delay, rule.name, len(rules)) for rule in rules
        ]
        self._ties = state.drawers([rule.ties for rule in rules])
        self._actions: list[_Action] = []

    def next_action(self) -> float:
        return min([action.time for action in self._actions], default=math.inf)

    def check(self, number: int) -> float:
        """Look at a condition now. Returns when to look again if the state stays as it is."""
        state, rule = self._state, self._rules[number]
        held, holds = self._holds[number], self._conditions[number](state.values) != 0
        self._holds[number] = holds
        if holds and not held:
            delay = self._delays[number]
            time = state.now + delay() if delay else state.now
            self._actions.append(_Action(time, number, self._new_values(rule) if rule.early_values else None))
        elif held and not holds and not rule.persistent:
            self._actions = [action for action in self._actions if action.rule != number]
        watch = self._watches[number]
        turn = watch.next_turn(state.now) if watch else math.inf
        if math.isnan(turn):
            state.fail(Fault.UNRESOLVED, rule.name)
        if holds != held:
            self._settled[number] = state.now + rule.settling * abs(state.now)
        return max(turn, self._settled[number])

    def act(self) -> int:
        """Carry out the foremost action that is due, and return the number of its rule."""
        state = self._state
        action = self._actions.pop(self._foremost())
        rule = self._rules[action.rule]
        state.admit(rule.name)
        values = self._new_values(rule) if action.values is None else action.values
        checked = []
        for (target, _), value in zip(rule.assign, values, strict=True):
            is_count = target < len(state.counts)
            new = nearest_amount(value, target in state.network.fractional) if is_count else value
            if new < 0 if is_count else math.isnan(new):
                state.fail(Fault.ASSIGNMENT, rule.name, value, target)
            checked.append((target, new))
        for target, value in checked:
            state.assign(target, value)
        return action.rule

    def _new_values(self, rule: Rule) -> list[float]:
        return [self._state.evaluator(value)(self._state.values) for _, value in rule.assign]

    def _foremost(self) -> int:
        due = [(place, a.rule) for place, a in enumerate(self._actions) if a.time <= self._state.now]
        ranks = [(-self._priority(rule), rule, place) for place, rule in due]
        best = min(ranks)
        tied = [(rule, place) for rank, rule, place in ranks if rank == best[0]]
        if best[0] == math.inf or len(tied) == 1:
            return best[2]
        # The least of independent exponential draws is a uniform choice. Each rule puts up its oldest action.
        oldest = dict(reversed(tied))
        return min([(self._ties[rule](), place) for rule, place in oldest.items()])[1]

    def _priority(self, number: int) -> float:
        rule = self._rules[number]
        if rule.priority is None:
            return -math.inf
        priority = self._state.evaluator(rule.priority)(self._state.values)
        if math.isnan(priority):
            self._state.fail(Fault.PRIORITY, rule.name, priority)
        return priority
