"""What a leap must not step over: the features of a function of time, and the turn of a test on counts."""

import math

import numpy as np

from des_chem.engines.compiled.layout import Run
from des_chem.engines.compiled.leaping.forecast import run_program
from des_chem.engines.compiled.leaping.leap_layout import Leap
from des_chem.native.formula import Formula, refresh
from des_chem.native.intervals import enclose
from des_chem.native.intrinsics import call
from des_chem.native.jit import Routine, inlined
from des_chem.native.panels import forget

_DEVIATIONS = 3.0  # A path that ends short of a threshold may have crossed it, so leaps keep this far away.


@Routine
def limit_in_time(run: Run, leap: Leap, end: float) -> float:
    """`end`, or earlier; the present if a function is not valid. A panel has no switch and no hidden peak."""
    span = end - run.now
    for number in range(leap.timeline_count):
        timeline = leap.timelines[number]
        panel, fineness = timeline.panel, leap.share / 2 if timeline.is_rate else leap.epsilon
        run_program(run, leap, timeline.weight)
        weight = leap.point[leap.programs[timeline.weight].result]
        if weight == 0:
            continue
        if panel.end <= run.now or weight > timeline.strongest or _has_changed(panel.formula):
            timeline.strongest, panel.width = 16 * weight, min(panel.width, 16 * span / fineness)
            if call(run.curve_renew, (panel, run.now, timeline.strongest, math.inf)) != 0:
                forget(panel)
                return run.now
        end = min(end, panel.end)
        if not panel.flat:  # One that reads a variable ends with that variable's step, however smooth.
            width = (
                panel.width if panel.formula.end_count else min(panel.width, 2 * (panel.end - panel.start))
            )
            end = min(end, max(run.now + 1.01 * fineness * width, math.nextafter(run.now, math.inf)))
    return end


@inlined
def _has_changed(formula: Formula) -> bool:
    has_changed = False
    for place in range(formula.source_count):
        has_changed |= formula.registers[1 + place] != formula.values[formula.sources[place]]
    return has_changed


@Routine
def crosses_switch(run: Run, leap: Leap, is_forecast: int) -> float:
    """Whether a test may turn on the way to `point`. Leaps shrink near one, until an exact event does."""
    formula, is_moving = leap.switches, False
    refresh(formula)
    for place in range(formula.source_count):
        species = formula.sources[place]
        if species < run.species_count and leap.stocks[species].variance > 0:
            stock, bounds = leap.stocks[species], formula.bounds[1 + place]
            start, end = run.values[species], leap.point[species]
            margin = (_DEVIATIONS * math.sqrt(stock.variance) + 0.4 * abs(stock.bulge)) * is_forecast
            bounds.low = min(start, np.ceil(min(start, end) - margin * (stock.loss > 0)))
            bounds.high = max(start, np.floor(max(start, end) + margin * (stock.gain > 0)))
            is_moving = True
    if not is_moving:
        return 0.0
    bounds = enclose(formula, run.now, math.nextafter(leap.end, -math.inf))
    return 1.0 if bounds.low < bounds.high else 0.0
