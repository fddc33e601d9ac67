"""The integral over a run of a function of time and state that is never negative, for observables.

It is brought up to date panel by panel only when asked, so it keeps the values that it last took in.
"""

import math

from des_chem.expressions.tree import Expr, rewrite, values_read
from des_chem.native import panels
from des_chem.native.intrinsics import call
from des_chem.native.jit import Routine, kernel
from des_chem.native.memory import Memory, address
from des_chem.native.panels import Panel
from des_chem.native.structs import Address, Array, Int32, Struct


class Accumulator(Struct):
    panel: Panel
    area: float  # Up to the panel's start; nan once the integrand has been undefined.
    has_begun: int
    values: Array[float]  # The run's.
    sources: Array[Int32]
    held: Array[float]
    source_count: int
    integral: Address
    renew: Address


def write_accumulator(memory: Memory, integrand: Expr, values: int, tolerance: float) -> int:
    sources = sorted(values_read(integrand))
    local = rewrite(
        integrand, lambda node: Expr("value", value=sources.index(node.value)) if node.op == "value" else node
    )
    held = memory.struct(float, len(sources))
    return memory.struct(
        Accumulator,
        panel=address(panels.write_curve(memory, local, held, False, tolerance)),
        values=values,
        sources=memory.copy(Int32, sources),
        held=held,
        source_count=len(sources),
        integral=panels.integral.load(),
        renew=panels.renew.load(),
    )


@Routine
def area_until(accumulator: Accumulator, time: float) -> float:
    return _area_until(accumulator, time)


@Routine
def take_in(accumulator: Accumulator, now: float) -> float:
    """From `now` on, integrate with the run's present values."""
    is_same = accumulator.has_begun
    for place in range(accumulator.source_count):
        is_same &= accumulator.held[place] == accumulator.values[accumulator.sources[place]]
    if not is_same:
        accumulator.area = _area_until(accumulator, now) if accumulator.has_begun else 0.0
        accumulator.has_begun = 1
        for place in range(accumulator.source_count):
            accumulator.held[place] = accumulator.values[accumulator.sources[place]]
        accumulator.panel.start = accumulator.panel.end = now
    return 0.0


@kernel
def _area_until(accumulator: Accumulator, time: float) -> float:
    panel = accumulator.panel
    while panel.end < time and accumulator.area == accumulator.area:
        accumulator.area += call(accumulator.integral, (panel, panel.end)) if panel.start < panel.end else 0.0
        if call(accumulator.renew, (panel, panel.end, 1.0, math.inf)) != 0:
            accumulator.area = math.nan
    return accumulator.area + (call(accumulator.integral, (panel, time)) if panel.start < time else 0.0)
