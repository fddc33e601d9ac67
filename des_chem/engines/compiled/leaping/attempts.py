"""One leap: plan it, draw its firings, check it, and keep it or not.

The forecast leaves out the leap's own noise. What that would have added to each T_k is found afterwards, by
the trapezoidal rule, and is a *debt* that the next leap pays. So each leap draws one number for a channel,
from a mean that is fixed beforehand, and yet the error in a variance is of second order in the span.
"""

import math

from des_chem.engines.compiled.basics import fail
from des_chem.engines.compiled.layout import NONE, RUNNING, Run
from des_chem.engines.compiled.leaping.forecast import HOPELESS, rate_of, run_program
from des_chem.engines.compiled.leaping.known_marks import marks_within, pass_covered
from des_chem.engines.compiled.leaping.leap_layout import DONE, RETRY, Leap
from des_chem.engines.compiled.leaping.planning import plan
from des_chem.engines.compiled.leaping.variates import binomial
from des_chem.native.intrinsics import call, out_of_line, plain_loops, wrapping_add
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.faults import Fault

_MAX_EVENTS = int(Fault.MAX_EVENTS)
_MOST_COUNTED = 2**61  # Events.
_FEW_FIRINGS = 3


@Routine
def attempt(run: Run, leap: Leap, until: float) -> float:
    verdict = plan(run, leap, until, math.inf)
    if verdict == DONE and leap.holder_count:
        call(leap.show_middle, (run, leap))
        verdict = plan(run, leap, until, 1.08 * leap.span)
    if verdict != DONE or run.status != RUNNING:
        return float(verdict)
    _draw(run, leap)
    surprise = _check(run, leap) if run.status == RUNNING else HOPELESS
    if surprise > 1:
        _reject(leap)
        return float(RETRY)
    _keep(run, leap)
    width = min(max(2 * leap.width, 4 * leap.span), 0.8 * leap.tried / math.sqrt(leap.error), 1e300)
    leap.width = min(width, leap.span * 0.6 / surprise) if surprise > 0.25 else width
    return float(DONE)


@inlined
def _draw(run: Run, leap: Leap) -> None:
    plain_loops()
    fluxes = leap.fluxes
    for number in range(leap.channel_count):
        flux = fluxes[number]
        flux.fired = flux.covered = 0
        if flux.gate * flux.amount > 0:
            flux.fired = marks_within(leap.generator, flux, flux.amount * flux.boost)
    if leap.stage_count:
        call(leap.draw_completions, (run, leap))
    for number in range(leap.fork_count):
        _draw_outcomes(leap, number)


@kernel
def _draw_outcomes(leap: Leap, number: int) -> None:
    out_of_line()
    fork, share = leap.forks[number], 0.0
    for outcome in range(fork.first, fork.end):
        share += leap.fluxes[outcome].share
        leap.fluxes[outcome].middle = share
    left = leap.fluxes[fork.parent].fired
    for outcome in range(fork.end - 1, fork.first - 1, -1):
        flux = leap.fluxes[outcome]
        flux.fired = binomial(leap.generator, left, flux.share / flux.middle)
        left -= flux.fired


@inlined
def _check(run: Run, leap: Leap) -> float:
    """Move `point` to the new counts. Returns the rates' distance from the forecast, over its limit."""
    plain_loops()
    stocks, fluxes, worst = leap.stocks, leap.fluxes, 0.0
    for place in range(leap.moved_count):
        stocks[leap.moved[place]].count = run.counts[leap.moved[place]]
    for place in range(leap.move_count):
        move = leap.moves[place]
        stock, flux = stocks[move.species], fluxes[move.flux]
        stock.count = wrapping_add(stock.count, int(move.delta * flux.gate) * flux.fired)
    for place in range(leap.moved_count):
        species = leap.moved[place]
        if stocks[species].count < 0:
            return HOPELESS
        leap.point[species] = stocks[species].count
    run_program(run, leap, 1)
    for number in range(leap.channel_count):
        flux = fluxes[number]
        flux.actual = rate_of(leap, flux)
        # A channel that has shut itself off may have fired past its end.
        if not 0 <= flux.actual < math.inf or (flux.actual == 0 and flux.fired and flux.forecast > 0):
            return HOPELESS
        allowed = 2 * leap.share * (max(flux.start, flux.forecast) * leap.span + 3)
        worst = max(worst, abs(flux.actual - flux.forecast) * leap.span / allowed)
    return HOPELESS if leap.crosses_switch and call(leap.crosses_switch, (run, leap, 0)) else worst


@kernel
def _reject(leap: Leap) -> None:
    """If one firing is to blame, no shorter leap would get past it."""
    out_of_line()
    leap.width = leap.span / 2
    for number in range(leap.event_count):
        flux = leap.fluxes[number]
        flux.is_forced |= 0 < flux.fired <= _FEW_FIRINGS


@inlined
def _keep(run: Run, leap: Leap) -> None:
    plain_loops()
    fluxes, half = leap.fluxes, leap.span / 2
    if leap.stage_count:
        call(leap.keep_cohorts, (run, leap))
    for number in range(leap.channel_count):
        flux = fluxes[number]
        flux.debt += half * (flux.actual - flux.forecast) - flux.amount * (flux.boost - 1)
        flux.start = flux.actual
        if flux.is_exact:
            flux.remainder = max(0.0, flux.remainder - flux.amount * flux.boost)
        else:
            pass_covered(flux)
    for number in range(leap.channel_count, leap.rate_count):
        # The general kernel adds what the integrand would give if it stood still.
        flux = fluxes[number]
        rate = rate_of(leap, flux)
        run.integrals[flux.number].area += flux.amount + half * (rate - flux.forecast - 2 * flux.start)
        flux.start = rate
    leap.is_stale = leap.timeline_count + leap.holder_count + leap.stage_count + leap.fork_count
    for place in range(leap.moved_count):
        species = leap.moved[place]
        stock, count = leap.stocks[species], leap.point[species]
        # One that has become scarce changes the partition, and one that has grown much the relaxation.
        leap.is_stale |= count < min(stock.least * leap.few, run.values[species])
        leap.steady_leaps *= not (stock.least and count > 1.25 * run.values[species])
        run.counts[species], run.values[species] = stock.count, count
    run.now = run.values[run.time_register] = leap.end
    if leap.winner != NONE:
        fluxes[leap.winner].remainder = 0.0
    _count_events(run, leap)


@inlined
def _count_events(run: Run, leap: Leap) -> None:
    plain_loops()
    total = busiest = 0
    for number in range(leap.event_count):
        flux = leap.fluxes[number]
        leap.is_stale |= flux.is_forced
        total, flux.is_forced = min(total + flux.fired, _MOST_COUNTED), 0
    leap.credit, leap.profit = leap.credit + total, leap.profit + total
    total = max(0, min(total, _MOST_COUNTED - run.events))
    run.events += total
    run.checkpoint = min(run.checkpoint + total, run.output.max_events)
    if run.events > run.output.max_events:
        for number in range(leap.channel_count):
            busiest = number if leap.fluxes[number].fired > leap.fluxes[busiest].fired else busiest
        fail(run, _MAX_EVENTS, leap.fluxes[busiest].number, float(run.output.max_events), 0)
