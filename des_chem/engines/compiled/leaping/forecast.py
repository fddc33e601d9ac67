"""The internal time that each channel will gain in a leap, if the counts follow their mean path.

That path is one step of the classical Runge–Kutta method, from the present counts.
"""

import math

from des_chem.engines.compiled.layout import Run
from des_chem.engines.compiled.leaping.leap_layout import Flux, Leap
from des_chem.native.intrinsics import call, plain_loops
from des_chem.native.jit import inlined, kernel

HOPELESS = 64.0  # The error of a forecast that is no number.
_MOST_FIRINGS = 2.0**59


@inlined
def rate_of(leap: Leap, flux: Flux) -> float:
    point = leap.point
    return point[flux.coefficient] * point[flux.first] * (point[flux.second] - flux.offset)


@inlined
def run_program(run: Run, leap: Leap, number: int) -> None:
    if leap.programs[number].length:
        call(run.evaluate, (leap.programs[number], leap.point, run.memo))


@kernel
def take_in_state(run: Run, leap: Leap) -> bool:
    """Compute the present rates, and say whether all are valid."""
    plain_loops()
    for index in range(run.time_register + 1):
        leap.point[index] = run.values[index]
    run_program(run, leap, 0)
    run_program(run, leap, 1)
    is_valid = True
    for number in range(leap.rate_count):
        flux = leap.fluxes[number]
        rate = rate_of(leap, flux)
        if rate < flux.start:  # A channel that is turned down must not go on firing to pay its debt.
            flux.debt *= rate / flux.start
        flux.start = rate
        is_valid &= 0 <= rate < math.inf or number >= leap.channel_count
    return is_valid


@kernel
def share_out(leap: Leap, number: int) -> bool:
    """Find the shares of a fork's outcomes at `point`, unless their weights are not valid."""
    plain_loops()
    fork, total = leap.forks[number], 0.0
    for outcome in range(fork.first, fork.end):
        weight = leap.point[leap.fluxes[outcome].coefficient]
        total += weight if weight >= 0 else math.nan
    if not 0 < total < math.inf:
        return False
    for outcome in range(fork.first, fork.end):
        leap.fluxes[outcome].share = leap.point[leap.fluxes[outcome].coefficient] / total
    return True


@inlined
def go_to(run: Run, leap: Leap, is_end: int) -> None:
    """Move `point` to where the amounts lead, in the middle of the leap or at its end."""
    plain_loops()
    point, fluxes = leap.point, leap.fluxes
    if leap.stage_count:
        call(leap.pass_on, (leap, is_end))
    for number in range(leap.fork_count):
        fork = leap.forks[number]
        parent = fluxes[fork.parent]
        for outcome in range(fork.first, fork.end):
            flux = fluxes[outcome]
            flux.gate, flux.amount, flux.start = (
                parent.gate,
                flux.share * parent.amount,
                flux.share * parent.start,
            )
    for place in range(leap.moved_count):
        point[leap.moved[place]] = run.values[leap.moved[place]]
    for place in range(leap.move_count):
        move = leap.moves[place]
        point[move.species] += move.delta * fluxes[move.flux].gate * fluxes[move.flux].amount
    if leap.programs[1].length:
        # A rate may jump at the end, so its value there belongs to the next leap.
        last = math.nextafter(leap.end, -math.inf)
        point[run.time_register] = last if is_end else min(run.now + leap.span / 2, last)
        run_program(run, leap, 1)


@kernel
def integrate(run: Run, leap: Leap) -> float:
    """Set the amounts for `leap.span`. Returns how far the rates bend, over how far they may."""
    plain_loops()
    span, fluxes = leap.span, leap.fluxes
    for number in range(leap.rate_count):
        fluxes[number].amount = fluxes[number].start * (span / 2)
    go_to(run, leap, 0)
    for number in range(leap.rate_count):
        flux = fluxes[number]
        flux.middle = rate_of(leap, flux)
        flux.amount = flux.middle * (span / 2)
    go_to(run, leap, 0)
    for number in range(leap.fork_count):
        share_out(leap, number)
    for number in range(leap.rate_count):
        flux = fluxes[number]
        rate = rate_of(leap, flux)
        flux.middle, flux.amount = flux.middle + rate, rate * span
    go_to(run, leap, 1)
    worst = 0.0
    for number in range(leap.rate_count):
        flux = fluxes[number]
        flux.last = rate_of(leap, flux)
        flux.amount = (flux.start + 2 * flux.middle + flux.last) * (span / 6)
        # A bend may be a share of the rate, or else of one firing.
        bend = abs(flux.start + flux.last - flux.middle) * span
        error = bend / (leap.epsilon * (max(abs(flux.start), abs(flux.last)) * span + 4))
        if number < leap.channel_count and not (
            flux.last >= 0 and flux.middle >= 0 and flux.amount < _MOST_FIRINGS
        ):
            error = HOPELESS
        worst = error if error > worst else worst
    return worst


@inlined
def amount_by(flux: Flux, span: float, part: float) -> float:
    """The amount in the first `part` of `span`, from the cubic that has the right slope at each end."""
    early, late = flux.start * span - flux.amount, flux.amount - flux.last * span
    return part * (flux.amount + (1 - part) * (early + part * (late - early)))


@kernel
def part_until(flux: Flux, span: float, amount: float) -> float:
    """The inverse of `amount_by`, by false position."""
    low, high, below, above = 0.0, 1.0, amount, flux.amount - amount
    part = 1.0
    for attempt in range(64 if above > 0 else 0):
        part = (low + high) / 2 if attempt & 3 == 3 else low + (high - low) * below / (below + above)
        excess = amount_by(flux, span, part) - amount
        if abs(excess) <= 1e-7 * amount:
            break
        if excess > 0:
            high, above = part, excess
        else:
            low, below = part, -excess
    return part
