"""The time-rescaling test: in internal time, a channel's firings must be its clock's gaps apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from des_chem.clocks.base import reads_state, stated
from des_chem.expressions.tree import values_read
from des_chem.network.network import Channel
from des_chem.teaching.evidence import VIEWS, Gaps, Pieces, log_evidence, log_mean, p_value
from des_chem.teaching.history import History
from des_chem.teaching.internal_times import Climb, InternalTimes
from des_chem.teaching.molecule_ages import hazard_climb
from des_chem.teaching.report import FAILED, OK, UNCHECKED, Finding
from des_chem.teaching.survival import first_samples, survival_of


class _Spans(NamedTuple):
    """The stretches of a climb over which the clock held one gap."""

    first: np.ndarray  # Points of the climb.
    last: np.ndarray
    ended: np.ndarray
    lengths: np.ndarray
    slack: np.ndarray  # How far rounding and integration may have moved each length.


def check_firings(history: History) -> Iterator[Finding]:
    """A finding for each channel that has a propensity or a hazard, and one for all of them together."""
    pooled, product = [], np.zeros(len(VIEWS))
    for subject, outcome in _rescaled(history):
        if not isinstance(outcome, Gaps):
            yield Finding(subject, *outcome)
            continue
        pooled.append(outcome)
        product += (evidence := log_evidence(outcome))
        yield _finding(subject, outcome, evidence)
    if len(pooled) > 1:
        # One fault that all share shows in the joined gaps, and many small ones in the product.
        joined = Gaps(*map(np.concatenate, zip(*pooled, strict=True)))
        yield _finding(
            "all firings together", joined, np.logaddexp(log_evidence(joined), product) - np.log(2)
        )


def _rescaled(history: History) -> Iterator[tuple[str, Gaps | tuple[str, str]]]:
    network, internal, rng = history.network, InternalTimes(history), np.random.default_rng(0)
    for k, channel in enumerate(network.channels):
        if channel.propensity is None:
            continue
        subject = f"firings of {channel.name}"
        if reason := internal.lacks(k) or history.lacks_clock(channel.gaps):
            yield subject, (UNCHECKED, reason)
        else:
            bound = channel._replace(gaps=history.start.bound(channel.gaps))
            yield subject, _rescale(bound, internal.climb(k), network.tolerance, rng, history.from_snapshot)
    for population, hazard in [(each, hazard) for each in network.populations for hazard in each.hazards]:
        channel = network.channels[hazard.channel]
        subject = f"firings of {channel.name}"
        if reason := history.lacks([population.species], values_read(hazard.rate)):
            yield subject, (UNCHECKED, reason)
            continue
        climb, gap, is_resolved = hazard_climb(history, population, hazard)
        if not is_resolved:
            yield subject, (UNCHECKED, "its hazard is too large for the times of the trace to resolve")
        elif gap and climb.off.all() and not len(climb.firings):
            yield subject, (UNCHECKED, gap)
        else:
            yield subject, _rescale(channel, climb, network.tolerance, rng, False)
            if gap:
                yield f"other {subject}", (UNCHECKED, gap)


def _finding(subject: str, gaps: Gaps, evidence: np.ndarray) -> Finding:
    p = p_value(log_mean(evidence))
    detail = f"{gaps.ended.sum():,} seen, {gaps.lengths.sum():,.1f} expected"
    return Finding(subject, OK, detail, p, f"it looks as if {VIEWS[evidence.argmax()]}")


def _rescale(
    channel: Channel, climb: Climb, tolerance: float, rng: np.random.Generator, is_under_way: bool
) -> Gaps | tuple[str, str]:
    """The gaps as unit exponentials, or else a verdict and its reason. The first may be under way."""
    clock = channel.gaps.clock
    if len(idle := climb.firings[climb.off[climb.firings - 1]]):
        return FAILED, f"it fired at t = {climb.times[idle[0]]:.10g}, when its propensity was 0"
    if clock is not None and reads_state(clock):
        return UNCHECKED, "next_gap chooses its gaps, so their distribution is unknown"
    if climb.off.all():
        return OK, "it was never enabled, and never fired"
    spans = _spans(climb, channel.restarts, tolerance)
    if clock is None or stated(clock, "memoryless"):
        # With no memory, the gaps can be cut wherever the propensity changes.
        mean, points = getattr(clock, "mean", 1.0), np.arange(len(climb.off))
        pieces = _pieces(
            climb, points, np.diff(climb.internal_times) / mean, np.isin(points + 1, climb.firings)
        )
        return Gaps.of(spans.lengths / mean, spans.ended, pieces)
    if is_under_way:
        spans = _Spans(*(column[spans.first > 0] for column in spans))
        if stated(clock, "scripted") or not len(spans.first):
            return UNCHECKED, "the trace does not hold how far its clock had got at the snapshot"
    shortest, longest = spans.lengths - spans.slack, spans.lengths + spans.slack
    if stated(clock, "scripted"):
        given = first_samples(channel.gaps, 0, 0, len(spans.lengths))
        wrong = (given < shortest) | (spans.ended & (given > longest))
        return _impossible(climb, spans, wrong) if wrong.any() else (OK, "every gap is the one to replay")

    law = survival_of(clock, channel.name, len(spans.lengths))
    if len(spans.lengths) > law.capacity:
        return UNCHECKED, f"a sample of its clock can judge {law.capacity:,.0f} gaps. Shorten the trace."
    reached, passed = law.beyond(shortest), law.beyond(longest)
    if law.samples:  # A gap's rank among the samples, which gives none a probability of 0.
        reached = (reached * law.samples + 1) / (law.samples + 1)
        passed = passed * law.samples / (law.samples + 1)
    wrong = reached == 0
    if stated(clock, "discrete"):
        wrong |= spans.ended & (reached == passed)
    if wrong.any():
        return _impossible(climb, spans, wrong)
    # A gap of a discrete clock gets a random point of its jump, which makes the result continuous.
    survival = np.where(spans.ended, reached - rng.random(len(reached)) * (reached - passed), reached)
    on_jump = (passed > 0) & (passed < 0.999 * reached - 2 / (law.samples or np.inf))
    if (on_jump & ~spans.ended)[:-1].any():
        return UNCHECKED, "it was switched off just as a gap could have ended, which rounding decides"
    # Likewise at the very end, a gap on a jump says only that it got that far.
    ended = spans.ended & ~(on_jump & (climb.times[spans.last] == climb.times[-1]))
    lengths = -np.log(np.where(ended, survival, reached))
    return Gaps.of(lengths, ended, _pieces(climb, spans.first, lengths, ended))


def _pieces(climb: Climb, starts: np.ndarray, lengths: np.ndarray, ended: np.ndarray) -> Pieces:
    return Pieces(
        lengths, ended, climb.times[starts] - climb.times[0], climb.propensities[starts], climb.rising[starts]
    )


def _impossible(climb: Climb, spans: _Spans, wrong: np.ndarray) -> tuple[str, str]:
    n = wrong.argmax()
    length = f"{'' if spans.ended[n] else 'more than '}{spans.lengths[n]:.6g}"
    return FAILED, f"its clock cannot give the gap of {length} up to t = {climb.times[spans.last[n]]:.10g}"


def _spans(climb: Climb, restarts: bool, tolerance: float) -> _Spans:
    """A gap runs from one firing to the next. The end cuts it off, and with "restart" so does a_k = 0."""
    end = len(climb.times) - 1
    switches = np.flatnonzero(np.diff(climb.off)) + 1 if restarts else np.empty(0, int)
    bounds = np.unique(np.concatenate([[0, end], climb.firings, switches]))
    held = ~climb.off[bounds[:-1]] if restarts else slice(None)
    first, last = bounds[:-1][held], bounds[1:][held]
    lengths = climb.internal_times[last] - climb.internal_times[first]
    fastest = np.maximum.reduceat(climb.propensities, bounds[:-1])[held]
    slack = 100 * tolerance * lengths + 1e-11 * (climb.internal_times[last] + fastest * climb.times[last])
    return _Spans(first, last, np.isin(last, climb.firings), lengths, slack + 1e-300)
