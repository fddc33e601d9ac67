"""What is known of a channel's Poisson process beyond T_k (Anderson 2008).

It is a list of stretches of internal time, each with its number of marks, which lie uniformly within it.
A leap that is rejected leaves its stretch on the list, so rejections do not change the process.
"""

import math

from des_chem.engines.compiled.basics import draw
from des_chem.engines.compiled.layout import Run, Sfc64
from des_chem.engines.compiled.leaping.leap_layout import MOST_STRETCHES, Flux
from des_chem.engines.compiled.leaping.variates import binomial, poisson
from des_chem.native.intrinsics import out_of_line, plain_loops
from des_chem.native.jit import inlined, kernel


@inlined
def marks_within(generator: Sfc64, flux: Flux, length: float) -> int:
    """Those in the next `length` of internal time, which is then the first `covered` stretches."""
    if flux.stretch_count:
        return _marks_of_known(generator, flux, length)
    first = flux.stretches[0]
    first.length, first.marks = length, poisson(generator, length)
    flux.stretch_count = flux.covered = 1
    return first.marks


@kernel
def _marks_of_known(generator: Sfc64, flux: Flux, length: float) -> int:
    out_of_line()
    _make_room(flux)
    marks = place = 0
    while place < flux.stretch_count and flux.stretches[place].length <= length:
        marks, length = marks + flux.stretches[place].marks, length - flux.stretches[place].length
        place += 1
    if place == flux.stretch_count:
        found = poisson(generator, length)
    else:
        stretch = flux.stretches[place]
        found = binomial(generator, stretch.marks, length / stretch.length)
        stretch.length, stretch.marks = stretch.length - length, stretch.marks - found
    _insert(flux, place, length, found)
    flux.covered = place + 1
    return marks + found


@inlined
def pass_covered(flux: Flux) -> None:
    plain_loops()
    flux.stretch_count -= flux.covered
    for place in range(flux.stretch_count):
        stretch, later = flux.stretches[place], flux.stretches[place + flux.covered]
        stretch.length, stretch.marks = later.length, later.marks


@kernel
def next_gap(run: Run, flux: Flux) -> float:
    """The internal time to the next mark, which it takes off the list."""
    gap, flux.covered = 0.0, 0
    while flux.covered < flux.stretch_count and not flux.stretches[flux.covered].marks:
        gap, flux.covered = gap + flux.stretches[flux.covered].length, flux.covered + 1
    pass_covered(flux)
    if not flux.stretch_count:
        return gap + draw(run, flux.number)
    stretch = flux.stretches[0]
    first = -stretch.length * math.expm1(-draw(run, flux.number) / stretch.marks)
    stretch.length, stretch.marks = stretch.length - first, stretch.marks - 1
    return gap + first


@kernel
def change_sides(run: Run, flux: Flux) -> None:
    """An exact channel holds its next mark as a remainder, and a leaping one has it on the list."""
    out_of_line()
    if flux.has_remainder:
        _make_room(flux)
        _insert(flux, 0, 0.0, 1)
        _insert(flux, 0, flux.remainder, 0)
    else:
        flux.remainder = next_gap(run, flux)
    flux.has_remainder = 1 - flux.has_remainder


@inlined
def _make_room(flux: Flux) -> None:
    """For two more, by joining the farthest."""
    while flux.stretch_count > MOST_STRETCHES - 2:
        flux.stretch_count -= 1
        stretch, last = flux.stretches[flux.stretch_count - 1], flux.stretches[flux.stretch_count]
        stretch.length, stretch.marks = stretch.length + last.length, stretch.marks + last.marks


@kernel
def _insert(flux: Flux, place: int, length: float, marks: int) -> None:
    out_of_line()
    for later in range(flux.stretch_count, place, -1):
        stretch, earlier = flux.stretches[later], flux.stretches[later - 1]
        stretch.length, stretch.marks = earlier.length, earlier.marks
    flux.stretches[place].length, flux.stretches[place].marks = length, marks
    flux.stretch_count += 1
