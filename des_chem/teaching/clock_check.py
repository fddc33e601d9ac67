"""Checks for the author of a clock."""

import copy
import math
import pickle
import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from des_chem.clocks import Clock, conditioning
from des_chem.clocks.base import check_memory, is_inverted, law_of, reads_state, stated, table_of
from des_chem.clocks.distributions import (
    is_continuous,
    is_distribution,
    is_frozen,
    keep_normals_whole,
    survival,
)
from des_chem.clocks.parameters import bound, closed_by, expressions_in
from des_chem.clocks.streams import BadSample, Source, checked_waits, generator, seed_key
from des_chem.coercion import as_mapping, scalar
from des_chem.engines.job import as_whole
from des_chem.errors import ModelError
from des_chem.model.arguments import as_number
from des_chem.teaching.report import FAILED, OK, UNCHECKED, Finding, Report, as_significance
from des_chem.teaching.survival import first_samples

_RUNS, _GAPS = 200, 1000
_GAPS_ONE_BY_ONE = 100
_KNOTS = 4001  # Interpolating between them errs by far less than the test of fit can see.
_SIZES = (1, 2, 64, 4096)
# The t test holds its level while the skewness of the mean is below this.
_MOST_SKEW = 0.05


def check_clock(
    clock: Clock,
    distribution: Any = None,
    *,
    parameters: Mapping[str, float] | None = None,
    state: Mapping[str, float] | None = None,
    seed: int = 0,
    significance: float = 0.001,
) -> Report:
    """Try `clock` as the engines use it: shape, sign, reproducibility, independence, mean and fit.

    Args:
        clock: The clock, which is left untouched.
        distribution: A `scipy.stats` distribution that its gaps should follow. Without one,
            the mean should be the clock's `mean` attribute, or else 1; and the gaps should follow its
            own `survival` or `hazard`, if it has one.
        parameters: The value of each `Parameter` in the clock.
        state: For a clock that overrides `next_gap`: the counts and parameters to show it.
        seed: Which samples to draw.
        significance: The chance that a correct clock fails.

    Returns:
        A report to print, or to assert: it is true if nothing failed.
    """
    if not isinstance(clock, Clock):
        hint = f"Call it, as in {clock.__name__}()." if isinstance(clock, type) else "Subclass Clock."
        raise ModelError(f"check_clock was given {clock!r:.80}, which is not a Clock object. {hint}")
    if distribution is not None and not is_distribution(distribution):
        raise ModelError(
            f"distribution is {distribution!r:.80}. Give a frozen one, as in scipy.stats.gamma(2, scale=0.5)."
        )
    check_memory(clock)
    keep_normals_whole()
    title = f"Check of {clock!r}"
    values = {
        name: as_number(v, f"parameter {name!r}") for name, v in as_mapping(parameters, "parameters").items()
    }
    with suppress(TypeError, pickle.PicklingError, copy.Error):  # The trial reports what cannot be copied.
        if expressions_in(clock) or law_of(clock):
            clock = bound(clock, closed_by(values, "Give it in parameters=."))
    trial = _Trial(clock, as_mapping(state, "state"), seed_key(as_whole(seed, "seed", 0)))
    return Report(title, trial.findings(distribution), as_significance(significance))


class _Trial:
    def __init__(self, clock: Clock, state: Mapping[str, float], key: int) -> None:
        self.clock, self.state, self.key = clock, state, key
        self.source = Source(0, 0, clock, "")

    def findings(self, distribution: Any) -> Iterator[Finding]:
        subject = "copying"
        try:
            copy.deepcopy(self.clock)
            subject = "shape"
            before = _global_state()
            if is_inverted(self.clock):
                subject = "hazard or survival"
                table_of(self.clock)
            self.try_sizes()
            gaps = np.array([self.draw(run) for run in range(_RUNS)])
        except Exception as error:
            yield self.explain(subject, error)
            yield Finding("the rest", UNCHECKED, "it needs gaps to look at")
            return
        yield Finding("shape", OK, "as many real numbers as were asked for")
        yield Finding("sign", OK, f"{gaps.size:,} gaps, from {gaps.min():.3g} to {gaps.max():.3g}")
        yield (reproducibility := self.reproducibility(gaps, before))
        if reproducibility.verdict == FAILED:
            yield Finding("the rest", UNCHECKED, "it needs runs that are independent and repeatable")
        elif stated(self.clock, "scripted") or (reads_state(self.clock) and distribution is None):
            yield Finding("the rest", UNCHECKED, "its gaps need not be independent draws of one distribution")
        else:
            yield _independence(gaps)
            yield from self.distribution(gaps.ravel(), distribution)

    def distribution(self, gaps: np.ndarray, distribution: Any) -> Iterator[Finding]:
        clock, rng = self.clock, generator(self.source, self.key, _RUNS)
        mean = scalar(getattr(clock, "mean", None)) if distribution is None else float(distribution.mean())
        if isinstance(mean, int | float):
            yield _mean(gaps, mean)
        elif law_of(clock):
            yield Finding("mean", UNCHECKED, f"{gaps.mean():.5g}; a hazard or survival sets its own scale")
        else:
            yield _mean(gaps, 1.0)
        if distribution is not None or not law_of(clock):
            yield _fit(gaps, distribution, rng)
        if (law := law_of(clock)) and (distribution is None or not is_inverted(clock)):
            subject = "fit" if distribution is None else f"its {law.name}"
            try:
                yield _fit_to(subject, gaps, partial(conditioning.survival, clock), rng, smooth=False)
            except ModelError as error:
                yield Finding(subject, FAILED, str(error))

    def try_sizes(self) -> None:
        clock, rng = copy.deepcopy(self.clock), generator(self.source, self.key, 0)
        for size in () if reads_state(clock) else _SIZES:
            checked_waits(clock.sample(rng, size), (size,), clock, "")

    def draw(self, run: int) -> np.ndarray:
        """The gaps of one run, at a propensity of 1."""
        if not reads_state(self.clock):
            return first_samples(self.source, self.key, run, _GAPS)
        clock, rng = copy.deepcopy(self.clock), generator(self.source, self.key, run)
        time, gaps = 0.0, []
        history: list[float] = []
        for _ in range(_GAPS_ONE_BY_ONE):
            gaps.append(float(checked_waits(clock.next_gap(rng, self.state, time, history), (), clock, "")))
            history.append(time := time + gaps[-1])
        return np.array(gaps)

    def explain(self, subject: str, error: Exception) -> Finding:
        if isinstance(error, BadSample):
            return Finding("sign" if "not negative" in error.problem else "shape", FAILED, error.problem)
        if isinstance(error, ModelError) and subject == "hazard or survival":
            return Finding(subject, FAILED, str(error))
        if subject == "copying":
            return Finding(subject, FAILED, f"every run takes a deep copy, which raised {error!r}")
        if isinstance(error, KeyError) and reads_state(self.clock):
            return Finding(subject, UNCHECKED, f"next_gap reads {error}. Give it in state=.")
        return Finding(subject, FAILED, f"it raised {error!r}")

    def reproducibility(self, gaps: np.ndarray, before: dict[str, Any]) -> Finding:
        subject = "reproducibility"
        if used := [name for name, value in _global_state().items() if value != before[name]]:
            return Finding(
                subject,
                FAILED,
                f"it draws on the global state of {' and '.join(used)}, so a seed cannot repeat a run. "
                "Use rng; with scipy, pass random_state=rng.",
            )
        if any(not np.array_equal(self.draw(run), gaps[run]) for run in range(3)):
            problem = "one seed gave different gaps twice. Draw only on rng, and keep any state on self."
            return Finding(subject, FAILED, problem)
        if (gaps == gaps[0]).all() and gaps.min() < gaps.max() and not stated(self.clock, "scripted"):
            if reads_state(self.clock):
                return Finding(subject, UNCHECKED, "every seed gives the same gaps; is that meant?")
            problem = "every run gets the same gaps. Draw on rng, or for a fixed sequence use Replay."
            return Finding(subject, FAILED, problem)
        return Finding(subject, OK, "the gaps depend on the seed alone")


def _global_state() -> dict[str, Any]:
    return {"numpy.random": pickle.dumps(np.random.get_state(legacy=False)), "random": random.getstate()}


def _independence(gaps: np.ndarray) -> Finding:
    """The rank correlation of neighbouring gaps, which is 0 for a renewal process."""
    if gaps.min() == gaps.max():
        return Finding("independence", OK, "every gap is the same")
    ranks = stats.rankdata(gaps).reshape(gaps.shape)
    scores = (ranks - ranks.mean()) / ranks.std()
    products = scores[:, 1:] * scores[:, :-1]
    # Normalising by the products themselves keeps the level when some values are rare.
    z = products.sum() / math.sqrt(max(products.size, np.square(products).sum()))
    detail = f"neighbouring gaps have rank correlation {products.mean():.3f}"
    return Finding("independence", OK, detail, 2 * stats.norm.sf(abs(z)), "draw each gap afresh")


def _mean(gaps: np.ndarray, expected: float) -> Finding:
    detail = f"{gaps.mean():.5g}, against {expected:.5g}"
    if gaps.max() == math.inf:
        return Finding("mean", OK if expected == math.inf else FAILED, detail)
    if np.ptp(gaps) <= 1e-9 * gaps.max():
        return Finding("mean", OK if math.isclose(gaps.mean(), expected, rel_tol=1e-9) else FAILED, detail)
    if not math.isfinite(expected) or abs(stats.skew(gaps)) > _MOST_SKEW * math.sqrt(len(gaps)):
        return Finding("mean", UNCHECKED, f"{detail}; the tail is too heavy to tell")
    detail = f"{gaps.mean():.5g} ± {stats.sem(gaps):.2g}, against {expected:.5g}"
    return Finding(
        "mean", OK, detail, stats.ttest_1samp(gaps, expected).pvalue, "rescale the gaps, or set its `mean`"
    )


def _fit(gaps: np.ndarray, distribution: Any, rng: np.random.Generator) -> Finding:
    if distribution is None:
        return Finding("fit", UNCHECKED, "give distribution= to test it")
    smooth = is_continuous(distribution) and not is_frozen(distribution)
    return _fit_to("fit", gaps, partial(survival, distribution), rng, smooth and gaps.max() < math.inf)


def _fit_to(
    subject: str,
    gaps: np.ndarray,
    beyond: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
    smooth: bool,
) -> Finding:
    if smooth:  # Each value may cost an integral.
        knots = np.quantile(gaps, np.linspace(0, 1, _KNOTS), method="nearest")
        uniform = 1 - np.interp(gaps, knots, beyond(knots))
    else:  # A random point of each jump makes the transform uniform for discrete distributions too.
        ending = np.where(gaps < math.inf, gaps, gaps[gaps < math.inf].max(initial=0))
        below, above = (1 - beyond(x) for x in (ending * (1 - 1e-12) - 1e-300, ending * (1 + 1e-12)))
        uniform = below + rng.random(len(gaps)) * (np.where(gaps < math.inf, above, 1) - below)
    test = stats.kstest(uniform, "uniform", method="asymp")
    return Finding(subject, OK, f"Kolmogorov–Smirnov distance {test.statistic:.2g}", test.pvalue)
