"""How fast the leaping channels can damp a fluctuation, or amplify one.

At equilibrium the rates hardly move, so nothing else keeps a leap shorter than that time. The bound is the
spectral radius of the Jacobian with every term made positive, which counts feedback through catalysts too.
For any positive `mode`, the largest ratio of its image to itself is at least that radius. A step of the power
method every few leaps keeps the two close.
"""

import numpy as np

from des_chem.engines.compiled.layout import Run
from des_chem.engines.compiled.leaping.forecast import run_program
from des_chem.engines.compiled.leaping.leap_layout import Leap
from des_chem.native.intrinsics import out_of_line, plain_loops
from des_chem.native.jit import inlined, kernel

_LEAST = 1e-40  # Of a mode's components.
_MOST_STEPS = 24


@kernel
def find_relaxation(run: Run, leap: Leap, span: float) -> None:
    """Set `leap.relaxation`, more roughly if it is slow beside `span`. `point` must be the present state."""
    plain_loops()
    if leap.partial_count:
        _differentiate(run, leap)
    change = 0.0
    for _ in range(_MOST_STEPS):
        before, leap.relaxation = leap.relaxation, _power_step(leap)
        change = abs(leap.relaxation - before)
        if leap.relaxation * span <= leap.share / 2 or change < 0.15 * before:
            break
    leap.steady_leaps = 3 if change <= 0.1 * leap.relaxation else 0


@inlined
def longest_span(leap: Leap, ahead: float) -> float:
    """With the next output so far `ahead`.

    An output lacks the last leap's debt, which inflates a variance by the square of that leap's span over
    the relaxation time. So the last leaps are shorter, and equal.
    """
    unit = leap.share / leap.relaxation
    return ahead / np.ceil(ahead / (0.85 * unit)) if ahead < 3 * unit else 1.3 * unit


@kernel
def _differentiate(run: Run, leap: Leap) -> None:
    out_of_line()
    point = leap.point
    for place in range(leap.partial_count):
        partial = leap.partials[place]
        flux, count = leap.fluxes[partial.flux], point[partial.species]
        partial.slope = 0.0
        if flux.gate:
            step = max(1.0, 1e-7 * count)
            point[partial.species] = count + step
            run_program(run, leap, partial.program)
            change = abs(point[leap.programs[partial.program].result] - point[flux.coefficient])
            point[partial.species] = count
            slope = change / step * point[flux.first] * (point[flux.second] - flux.offset)
            partial.slope = slope if 0 < slope < 1e200 else 0.0


@inlined
def _power_step(leap: Leap) -> float:
    plain_loops()
    point, mode, image, fluxes = leap.point, leap.mode, leap.image, leap.fluxes
    for number in range(leap.channel_count):
        flux = fluxes[number]
        change = mode[flux.first] * point[flux.second] + point[flux.first] * mode[flux.second]
        flux.response = flux.gate * abs(point[flux.coefficient]) * change
    for place in range(leap.partial_count):
        partial = leap.partials[place]
        fluxes[partial.flux].response += partial.slope * mode[partial.species]
    for place in range(leap.sensed_count):
        image[leap.sensed[place]] = 0.0
    for place in range(leap.move_count):
        move = leap.moves[place]
        image[move.species] += move.least * fluxes[move.flux].share * fluxes[move.root].response
    bound = 0.0
    for place in range(leap.sensed_count):
        bound = max(bound, image[leap.sensed[place]] / mode[leap.sensed[place]])
    if bound > 0:
        # Some of the old mode is kept, or that of a pure cycle would swing for ever.
        scale, largest = 4 / bound, 0.0
        for place in range(leap.sensed_count):
            species = leap.sensed[place]
            mode[species] += scale * image[species]
            largest = max(largest, mode[species])
        for place in range(leap.sensed_count if largest > 1e10 else 0):
            mode[leap.sensed[place]] = max(mode[leap.sensed[place]] / largest, _LEAST)
    return bound
