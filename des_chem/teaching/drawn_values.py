"""Tests of the draws of assignments.

A trace shows what was assigned. Where that rises or falls with one draw, as `P + geometric(p) - 1` and
`min(floor(gamma(2)), 9)` do, it confines the draw to an interval. A random point of the probability of
that interval is uniform if the model is right.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

from des_chem.clocks.draws import DrawLaw, impossible_argument
from des_chem.expressions.arrays import evaluate_arrays
from des_chem.expressions.tree import Expr, rewrite, values_read
from des_chem.network.network import Assignment, Draw
from des_chem.teaching.evidence import Gaps, Pieces, log_evidence, log_mean, p_value
from des_chem.teaching.history import History
from des_chem.teaching.report import FAILED, OK, UNCHECKED, Finding
from des_chem.teaching.unrecorded import assignments
from des_chem.wording import counted

_LAWS: dict[DrawLaw, Callable[[np.ndarray, np.ndarray], Any]] = {
    DrawLaw.UNIFORM: lambda a, b: stats.uniform(a, b - a),
    DrawLaw.NORMAL: stats.norm,
    DrawLaw.LOGNORMAL: lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    DrawLaw.EXPONENTIAL: lambda a, b: stats.expon(scale=a),
    DrawLaw.GAMMA: lambda a, b: stats.gamma(a, scale=b),
    DrawLaw.POISSON: lambda a, b: stats.poisson(a),
    DrawLaw.BINOMIAL: stats.binom,
    DrawLaw.GEOMETRIC: lambda a, b: stats.geom(a),
    DrawLaw.NEGATIVE_BINOMIAL: stats.nbinom,
}
_MONOTONE = {"add", "neg", "mul", "div", "min", "max", "floor", "exp", "log", "sqrt", "lt", "le", "piecewise"}
_VIEWS = (  # Those of `log_evidence`.
    "their size is off",
    "they have the wrong shape",
    "they drift with time",
    "they are off at some arguments",
    "each depends on the one before",
)
_FAR = 1e150  # Stands for infinity, which arithmetic would turn to nan.
_ROUNDING = 1e-12


class _Impossible(Exception):
    """Its arguments are the time and what the model cannot have done then."""


def check_draws(history: History) -> Iterator[Finding]:
    rng = np.random.default_rng(1)
    for name, assignment in assignments(history.network).items():
        if any(draw.law for draw in assignment.draws):
            try:
                with np.errstate(all="ignore"):
                    yield from list(_Recovery(history, name, assignment, rng).findings())
            except _Impossible as error:
                yield Finding(f"draws of {name}", FAILED, "at t = {:.10g}, {}".format(*error.args))


class _Recovery:
    """The draws of one assignment, at all of its events at once."""

    def __init__(self, history: History, name: str, assignment: Assignment, rng: np.random.Generator) -> None:
        self._history, self._subject, self._rng = history, f"draws of {name}", rng
        events = [(moment, read) for moment, read in history.inputs[name] if read is not None]
        self._left_out = len(history.inputs[name]) - len(events)
        moments = np.array([moment for moment, _ in events], int)
        self._times = history.times[moments]
        self._values = {
            x: np.array([read[x] for _, read in events]) for x in (events[0][1] if events else ())
        }
        named: dict[Expr, Expr] = {}

        def spelt(formula: Expr) -> Expr:
            return rewrite(formula, lambda node: named.get(node, node))

        self._draws = []
        for slot, law, (a, b), needed in assignment.draws:
            if law:
                self._draws.append(Draw(slot, law, (spelt(a), spelt(b)), spelt(needed)))
            else:
                named[Expr("value", value=slot)] = spelt(a)
        slots, targets = {draw.slot for draw in self._draws}, {x: spelt(e) for x, e in assignment.targets}
        self._targets = {x: formula for x, formula in targets.items() if slots & values_read(formula)}
        self._seen = {x: history.values(x, moments) for x in self._targets if x not in history.unknown}

    def findings(self) -> Iterator[Finding]:
        history, subject, count = self._history, self._subject, len(self._times)
        early = f"{counted(self._left_out, 'event')} used values from before the trigger acted"
        if not count:
            yield Finding(subject, UNCHECKED, early if self._left_out else "none was drawn")
            return
        evidence, waiting = [], list(self._draws)
        while found := next(filter(None, map(self._recovered, waiting)), None):
            waiting.remove(found[0])
            evidence.append(found[1])
        for target in [x for x in self._seen if self._unknown_in(self._targets[x]) == set()]:
            expected, seen = self._evaluate(self._targets.pop(target)), self._seen[target]
            self._require(np.abs(expected - seen) <= self._slack(target), target)
        unshown = history.lacks(self._targets, *map(values_read, self._targets.values()))
        gap = (
            unshown
            or "what it assigns does not tell each draw. Assign the draw itself to a parameter, and record it"
        )
        if evidence:
            detail = f"{counted(len(evidence), 'draw')} at each of {counted(count, 'event')}"
            view = _VIEWS[np.max(evidence, axis=0).argmax()]
            p = p_value(log_mean(np.concatenate(evidence)))
            yield Finding(subject, OK, detail, p, f"it looks as if {view}")
        if self._targets or self._left_out or not evidence:
            reason = early if evidence and not self._targets else gap
            yield Finding(f"other {subject}" if evidence else subject, UNCHECKED, reason)

    def _recovered(self, draw: Draw) -> tuple[Draw, np.ndarray] | None:
        """The evidence against a draw, if a target that is not yet used tells it."""
        if self._unknown_in(*draw.arguments, draw.needed):
            return None
        slot = Expr("value", value=draw.slot)
        usable = [x for x in self._seen if self._unknown_in(self._targets[x]) == {draw.slot}]
        for target in sorted(usable, key=lambda x: self._targets[x].size):
            if _is_monotone(self._targets[target], slot) and (gaps := self._transformed(draw, target)):
                del self._targets[target], self._seen[target]
                return draw, log_evidence(gaps)
        return None

    def _transformed(self, draw: Draw, target: int) -> Gaps | None:
        """The draws as unit exponentials. If the target tells them exactly, they join the known values."""
        assert draw.law is not None
        formula, seen, slack = self._targets[target], self._seen[target], self._slack(target)
        (a, b), needed = map(self._evaluate, draw.arguments), self._evaluate(draw.needed) != 0
        if (bad := needed & (np.vectorize(impossible_argument)(int(draw.law), a, b) > 0)).any():
            raise _Impossible(self._times[bad][0], f"{draw.law.name.lower()} has an impossible argument")
        law = _LAWS[draw.law](a, b)
        is_discrete, (least, most) = hasattr(law, "pmf"), np.clip(law.support(), -_FAR, _FAR)
        # With no spread, scipy has no distribution.
        is_random = needed & ~np.isnan(least + most)
        point = np.exp(a) if draw.law == DrawLaw.LOGNORMAL else 0 * a if draw.law == DrawLaw.GAMMA else a
        least, most = np.where(is_random, least, point), np.where(is_random, most, point)

        def result(x: np.ndarray) -> np.ndarray:
            values = self._values | {draw.slot: np.floor(x) if is_discrete else x}
            return np.broadcast_to(evaluate_arrays(formula, values, self._times), x.shape)

        if np.isnan(ends := np.array([result(least), result(most)])).any():
            return None
        sign = np.where(ends[1] < ends[0], -1, 1)
        low = _first(lambda x: sign * (result(x) - seen) >= -slack, least, most)
        high = _first(lambda x: sign * (result(x) - seen) > slack, least, most)
        self._require(low < high, target)
        if is_discrete:
            reached, passed = law.sf(np.ceil(low) - 1), law.sf(np.ceil(high) - 1)
            if (np.ceil(high) - low == 1)[is_random].all():
                self._values[draw.slot] = low
        else:
            reached, passed = law.sf(low), law.sf(high)
            if formula.op == "value":
                self._values[draw.slot] = seen
        lengths = -np.log(np.maximum(reached - self._rng.random(len(low)) * (reached - passed), 1e-300))
        lengths, times, sizes = (x[is_random] for x in (lengths, self._times, np.abs(law.mean())))
        ended = np.ones(len(lengths), bool)
        return Gaps.of(lengths, ended, Pieces(lengths, ended, times - self._history.times[0], sizes, ~ended))

    def _unknown_in(self, *formulas: Expr) -> set[int]:
        return set().union(*map(values_read, formulas)) - self._values.keys()

    def _evaluate(self, formula: Expr) -> np.ndarray:
        return np.broadcast_to(evaluate_arrays(formula, self._values, self._times), self._times.shape)

    def _slack(self, target: int) -> np.ndarray:
        network = self._history.network
        is_rounded = target < len(network.species) and target not in network.fractional
        return 2e-9 * is_rounded + _ROUNDING * np.abs(self._seen[target])

    def _require(self, is_possible: np.ndarray, target: int) -> None:
        if not is_possible.all():
            n, name = is_possible.argmin(), self._history.network.names[target]
            raise _Impossible(self._times[n], f"no draw can have set {name} to {self._seen[target][n]:.12g}")


def _is_monotone(formula: Expr, draw: Expr) -> bool:
    if formula == draw:
        return True
    place, *others = [n for n, arg in enumerate(formula.args) if draw.value in values_read(arg)]
    if others or formula.op not in _MONOTONE or (formula.op, place) == ("div", 1):
        return False
    inner = formula.args[place]
    is_condition = formula.op == "piecewise" and place % 2
    return (not is_condition or inner.op in ("lt", "le")) and _is_monotone(inner, draw)


def _first(holds: Callable[[np.ndarray], np.ndarray], least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """The first float from `least` at which a rising test holds, or else the one after `most`."""

    def flipped(bits: np.ndarray) -> np.ndarray:
        """From the bits of floats to integers in the same order, and back."""
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    low, high = flipped(least.view(np.int64)), flipped(np.nextafter(most, math.inf).view(np.int64))
    while (is_open := low < high).any():
        middle = (low & high) + ((low ^ high) >> 1)
        is_past = holds(flipped(middle).view(float))
        low, high = np.where(is_open & ~is_past, middle + 1, low), np.where(is_past, middle, high)
    return flipped(low).view(float)
