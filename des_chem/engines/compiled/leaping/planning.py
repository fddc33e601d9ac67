"""Which channels leap, and how far. Nothing here draws the number of firings."""

import math

from des_chem.engines.compiled.basics import fail
from des_chem.engines.compiled.layout import NONE, RUNNING, Run
from des_chem.engines.compiled.leaping.forecast import (
    HOPELESS,
    amount_by,
    go_to,
    integrate,
    part_until,
    rate_of,
    share_out,
    take_in_state,
)
from des_chem.engines.compiled.leaping.known_marks import change_sides
from des_chem.engines.compiled.leaping.leap_layout import DONE, GIVE_UP, RETRY, Leap
from des_chem.engines.compiled.leaping.relaxation import find_relaxation, longest_span
from des_chem.engines.compiled.queue import earliest
from des_chem.native.intrinsics import call, out_of_line, plain_loops
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.network.faults import Fault

_OVERFLOW = int(Fault.OVERFLOW)


@Routine
def probe(run: Run, leap: Leap, span: float) -> float:
    """The rate of the events that would leap, if leaps of up to `span` are likely to pay; otherwise 0."""
    plain_loops()
    if not take_in_state(run, leap):
        return 0.0
    partition(run, leap, span)
    leaping = exact = 0.0
    for number in range(leap.channel_count):
        flux = leap.fluxes[number]
        leaping, exact = leaping + flux.start * flux.gate, exact + flux.start * (1 - flux.gate)
    if leap.stage_count:
        leaping += call(leap.expect_completions, (run, leap, run.now + span)) / span
    wanted = 1.25 * (leap.cost + leap.cohort_cost)
    if not leaping > wanted * (exact + 1 / span):
        return 0.0
    find_relaxation(run, leap, span)
    return leaping if leaping > wanted * (exact + max(1 / span, leap.relaxation / leap.share)) else 0.0


@kernel
def partition(run: Run, leap: Leap, span: float) -> None:
    """Whatever changes a scarce species is exact. So such a species stands still during a leap."""
    plain_loops()
    fluxes = leap.fluxes
    for number in range(leap.event_count):
        fluxes[number].is_exact = fluxes[number].is_barred | fluxes[number].is_forced
    for place in range(leap.move_count):
        move = leap.moves[place]
        if run.values[move.species] < move.least * leap.few:
            fluxes[move.owner].is_exact = 1
    for number in range(leap.fork_count):
        if not share_out(leap, number):
            fluxes[leap.forks[number].parent].is_exact = 1
    if leap.stage_count:
        call(leap.sort_stages, (run, leap, span))
    for number in range(leap.channel_count):
        fluxes[number].gate = 1 - fluxes[number].is_exact


@kernel
def plan(run: Run, leap: Leap, until: float, longest: float) -> int:
    """Plan a leap that ends by the output time `until`, and leave `point` at the forecast of its end."""
    plain_loops()
    # The noise of a leap is felt only by the next, so several must lie between an upset and an output.
    span = min(leap.width, longest, max(1.5 * leap.share * (until - leap.upset), 1e-9 * until))
    if leap.is_stale and not _begin_anew(run, leap):
        return GIVE_UP
    leap.is_stale, leap.steady_leaps = 1, leap.steady_leaps - 1
    if leap.steady_leaps < 0:
        find_relaxation(run, leap, span)
    span = min(span, longest_span(leap, until - run.now))
    for number in range(leap.channel_count):
        flux = leap.fluxes[number]
        if flux.is_exact and 1.25 * flux.remainder < span * flux.start:
            span = 1.25 * flux.remainder / flux.start
    if not run.now + span > run.now:
        return GIVE_UP

    end = min(until, run.now + 1.02 * span)
    reach = end
    if leap.timeline_count:
        end = call(leap.limit_in_time, (run, leap, end))
        if not end > run.now:
            return GIVE_UP
    if leap.stage_count:
        end = call(leap.limit_stages, (run, leap, end))
    end = min(end, earliest(run.calendar))
    if end <= run.now or run.status != RUNNING:
        return RETRY
    leap.is_cut = end < reach
    _set_span(run, leap, end - run.now, end)

    leap.tried, leap.error = leap.span, integrate(run, leap)
    if leap.error <= 1:
        if not _stop_at_exact_firing(run, leap):
            return GIVE_UP
        leap.error = max(leap.error, _look_at_end(run, leap))
    if leap.error <= 1:
        return DONE
    leap.width = leap.span * 0.8 / math.sqrt(min(leap.error, HOPELESS))
    return RETRY if leap.end > math.nextafter(run.now, math.inf) else GIVE_UP


@inlined
def _begin_anew(run: Run, leap: Leap) -> bool:
    """Take in the present state, unless some rate is not valid."""
    plain_loops()
    if not take_in_state(run, leap):
        return False
    partition(run, leap, min(leap.width, leap.share / leap.relaxation))
    for number in range(leap.channel_count):
        if leap.fluxes[number].is_exact != leap.fluxes[number].has_remainder:
            change_sides(run, leap.fluxes[number])
    leap.steady_leaps = 0
    return True


@inlined
def _set_span(run: Run, leap: Leap, span: float, end: float) -> None:
    leap.span, leap.end = span, end
    if leap.stage_count:
        call(leap.expect_completions, (run, leap, end))


@inlined
def _stop_at_exact_firing(run: Run, leap: Leap) -> bool:
    """End the leap when the first exact channel reaches its mark. False if that is too soon for floats."""
    plain_loops()
    part, leap.winner = 1.0, NONE
    for number in range(leap.channel_count):
        flux = leap.fluxes[number]
        flux.boost = 1 + min(max(flux.debt / flux.amount, -1.0), 1.0) if flux.amount > 0 else 1.0
        if flux.is_exact and flux.remainder < flux.amount * flux.boost:
            reached = part_until(flux, leap.span, flux.remainder / flux.boost)
            if reached <= part:
                part, leap.winner = reached, number
    if leap.winner == NONE:
        return True
    for number in range(leap.rate_count):
        flux = leap.fluxes[number]
        amount = amount_by(flux, leap.span, part)
        flux.amount = max(amount, 0.0) if number < leap.channel_count else amount
    _set_span(run, leap, part * leap.span, min(run.now + part * leap.span, leap.end))
    return leap.end > run.now


@inlined
def _look_at_end(run: Run, leap: Leap) -> float:
    """Returns the worst of the other errors, each over what is allowed."""
    plain_loops()
    go_to(run, leap, 1)
    for number in range(leap.rate_count):
        leap.fluxes[number].forecast = rate_of(leap, leap.fluxes[number])
    worst = call(leap.pass_on, (leap, 1)) if leap.stage_count else 0.0
    for place in range(leap.moved_count):
        species = leap.moved[place]
        count, forecast = run.values[species], leap.point[species]
        if forecast < 0.8 * count:  # No species may lose more than half.
            worst = max(worst, (2 * (count - forecast) / count) ** 2)
        if forecast > 2.0**63 - 2.0**40:
            _overflow(run, leap, species)
    for place in range(leap.partial_count):  # A law may have a peak between the counts that were tried.
        count, forecast = run.values[leap.partials[place].species], leap.point[leap.partials[place].species]
        worst = max(worst, ((forecast - count) / (leap.share * max(count, 1.0))) ** 2)
    if leap.has_held or leap.crosses_switch:
        worst = max(worst, _take_stock(run, leap))
    if leap.crosses_switch and worst <= 1 and call(leap.crosses_switch, (run, leap, 1)):
        return 4.0
    return worst


@kernel
def _overflow(run: Run, leap: Leap, species: int) -> None:
    out_of_line()
    for place in range(leap.move_count):
        move = leap.moves[place]
        if move.species == species and move.delta * leap.fluxes[move.flux].amount > 0:
            fail(run, _OVERFLOW, leap.fluxes[move.root].number, run.values[species], species)


@kernel
def _take_stock(run: Run, leap: Leap) -> float:
    """Add up what the leap does to each species. Returns the error of those that `holding.py` holds."""
    out_of_line()
    for place in range(leap.moved_count):
        stock = leap.stocks[leap.moved[place]]
        stock.gain = stock.loss = stock.variance = stock.bulge = 0.0
    for place in range(leap.move_count):
        move = leap.moves[place]
        flux, stock = leap.fluxes[move.flux], leap.stocks[move.species]
        change = move.delta * flux.gate * flux.amount
        stock.gain, stock.loss = stock.gain + max(change, 0.0), stock.loss + max(-change, 0.0)
        stock.variance += change * move.delta
        stock.bulge += move.delta * flux.gate * flux.start * leap.span - change
    turnover = 0.0
    for place in range(leap.moved_count):
        stock = leap.stocks[leap.moved[place]]
        if stock.is_held and stock.gain + stock.loss > 0:
            turnover = max(turnover, (stock.gain + stock.loss) / run.values[leap.moved[place]])
    return (turnover / (2 * leap.epsilon)) ** 2
