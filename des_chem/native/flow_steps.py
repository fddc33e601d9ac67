"""The steps of a flow, each of which writes a polynomial into the block of every variable.

A step is the widest that meets the tolerance, cut short at the first switch in a derivative, and before any
peak too narrow for its nodes to see. Steps depend on the path alone, never on the output times. All that
they remember is among the run's values, so a snapshot needs nothing more.
"""

import math

import numpy as np

from des_chem.expressions.tree import reads_time
from des_chem.expressions.variables import (
    CRAWL,
    DUE,
    FIRST_WIDTH,
    FLOOR,
    NEXT_WIDTH,
    PACE,
    SINCE,
    TERMS,
    UNTIL,
    held,
    value_on_flow,
)
from des_chem.model.flows import Flow
from des_chem.native.collocation import (
    TINY,
    Collocation,
    attempt,
    begin_attempts,
    largest,
    write_collocation,
)
from des_chem.native.interpreter import bits_of
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.memory import Memory
from des_chem.native.simd import WIDTH, lane_numbers, load, smallest, splat, store, where
from des_chem.native.structs import Array, Int32, Struct
from des_chem.native.suspects import NARROWEST, SHORTEST, Suspects, write_suspects
from des_chem.native.switches import after
from des_chem.native.tableau import times
from des_chem.native.vector_field import begin_field, first_slope, start_of_variable, write_field
from des_chem.network.faults import Fault

_LATEST = 1e300
_GROWTH = 5.0
_STRAIGHT = 0.01  # A bend below this share of the tolerance is dropped, so a settled variable cannot wobble.
# The flow is too stiff after this many steps in a row that would never finish the run. One that is as short
# beside the present time counts as ten.
_MOST_CRAWLING, _CRAWLING = 100_000.0, 1e-9
_BAD_VALUE, _STIFF = float(Fault.DERIVATIVE), float(Fault.STIFF)
_EXPONENT = 0x7FF << 52


class Integrator(Struct):
    step: Collocation
    values: Array[float]  # The run's.
    variables: Array[Int32]
    suspects: Suspects
    reads_time: int
    # The details of a Fault.
    culprit: int
    value: float


def write_integrator(memory: Memory, flow: Flow, values: int, tolerance: float) -> np.ndarray:
    return memory.new(
        Integrator,
        step=write_collocation(memory, write_field(memory, flow), len(flow.variables), tolerance),
        values=values,
        variables=memory.copy(Int32, flow.variables),
        suspects=write_suspects(memory, flow, values),
        reads_time=any(reads_time(held(derivative)) for derivative in flow.derivatives),
    )


@Routine
def take_step(flow: Integrator, now: float, horizon: float) -> float:
    """Begin a step at `now`, in a run that is to last until `horizon`. Returns 0, or a Fault's number."""
    step, values, first = flow.step, flow.values, flow.variables[0]
    width, crawl = _first_width(values, first, now), values[first + CRAWL] * (now >= values[first + UNTIL])
    step.field.registers[0], values[first + FIRST_WIDTH] = now, width
    for i in range(step.field.count):
        step.field.registers[1 + i] = value_on_flow(values, flow.variables[i], now)
    if not _begin(flow):
        return _BAD_VALUE
    if _is_at_rest(flow) or now > _LATEST:
        _hold(flow, now)
        return 0.0

    shortest, growth, is_hard = max(after(now), now + SHORTEST), _GROWTH, False
    while True:
        end = max(now + width, shortest)
        error = attempt(step, end - now)
        is_hard |= step.is_stiff != 0 and step.system.count == 0
        # No float lies inside the shortest step, so only its end matters.
        if error <= 1 or (end == shortest and error < math.inf and not _explodes(step, end - now)):
            break
        if end > shortest:
            width, growth = min(width, end - now) * _stretch(error, 0.8), 1.5
        elif not (_empties(flow, end - now) and _begin(flow)):
            flow.culprit, flow.value = flow.variables[step.worst], end - now
            return _STIFF if _is_defined_ahead(flow, end - now) else _BAD_VALUE
    width = min((end - now) * max(_stretch(error, growth), 2.0 if end == shortest else 0.0), _LATEST)

    _write(flow, now, end)
    suspects = flow.suspects
    suspects.culprit = step.worst
    if suspects.count:
        whole, end = end, call(suspects.cut_short, (suspects, step.allowed, now, end))
        if end < suspects.switch:
            width, is_hard = min(width, 2.5 * (end - now)), is_hard or end - now <= NARROWEST * now
        elif end < whole:
            width = min(width, whole - now)
    for i in range(step.field.count):
        values[flow.variables[i] + UNTIL] = end
    if end - now < _CRAWLING * now + 1e6 * SHORTEST:
        crawl += 10
    else:
        crawl = crawl + 1 if is_hard or end - now < _CRAWLING * horizon else 0.0
    values[first + DUE], values[first + NEXT_WIDTH], values[first + CRAWL] = end, width, crawl
    flow.culprit, flow.value = flow.variables[suspects.culprit], end - now
    return _STIFF if crawl > _MOST_CRAWLING else 0.0


@inlined
def _first_width(values: Array[float], first: int, now: float) -> float:
    """Where events keep ending steps early, shorter ones cost less. Several at one time count as one."""
    since, until, width = values[first + SINCE], values[first + UNTIL], values[first + NEXT_WIDTH]
    if now == since:
        width = values[first + FIRST_WIDTH]
    elif now < until:
        width = min(width, max(4 * (now - since), (until - since) / 2))
    return width or 1.0


@inlined
def _stretch(error: float, most: float) -> float:
    """The error goes as the ninth power of the width. An eighth root is near enough, and quicker."""
    return min(max(0.85 / math.sqrt(math.sqrt(math.sqrt(error))), 0.1), most) if error < math.inf else 0.25


@kernel
def _begin(flow: Integrator) -> bool:
    out_of_line()
    field = flow.step.field
    begin_field(field, flow.values)
    begin_attempts(flow.step)
    for i in range(2 * field.count):
        is_slope = i >= field.count
        value = first_slope(field, i - field.count) if is_slope else start_of_variable(field, i)
        if not abs(value) < math.inf:
            flow.culprit, flow.value = flow.variables[i - field.count * is_slope], value
            return False
    return True


@inlined
def _is_at_rest(flow: Integrator) -> bool:
    is_moving = flow.reads_time != 0
    for i in range(flow.step.field.count):
        is_moving |= first_slope(flow.step.field, i) != 0
    return not is_moving


@inlined
def _hold(flow: Integrator, now: float) -> None:
    for i in range(flow.step.field.count):
        index = flow.variables[i]
        flow.values[index], flow.values[index + PACE] = start_of_variable(flow.step.field, i), 0.0
        flow.values[index + SINCE], flow.values[index + UNTIL] = now, math.inf
    flow.values[flow.variables[0] + DUE], flow.values[flow.variables[0] + NEXT_WIDTH] = math.inf, 0.0


@inlined
def _explodes(step: Collocation, width: float) -> bool:
    """Newton's iteration can find a false way past a pole."""
    grows = False
    for i in range(step.field.count * step.is_stiff):
        grows |= step.system.jacobian[i * step.system.stride + i] * width > 0.5
    return grows


@inlined
def _empties(flow: Integrator, width: float) -> bool:
    """Set to 0 each variable that is about to reach it in a finite time, as V′ = −√V does."""
    field, found = flow.step.field, False
    for i in range(field.count):
        if 0 < start_of_variable(field, i) < -4 * width * first_slope(field, i):
            field.registers[1 + i], found = 0.0, True
    return found


@inlined
def _is_defined_ahead(flow: Integrator, width: float) -> bool:
    field = flow.step.field
    field.registers[0] += 2 * width
    for i in range(field.count):
        field.registers[1 + i] += 2 * width * first_slope(field, i)
    return _begin(flow)


@kernel
def _write(flow: Integrator, now: float, end: float) -> None:
    """The pace is a power of 2, so that a constant derivative loses no digits."""
    out_of_line()
    step, tableau, values, lane = flow.step, flow.step.tableau, flow.values, lane_numbers()
    pace = 1 / np.int64(bits_of(end - now) & _EXPONENT).view(np.float64)
    last = (end - now) * pace
    square = last * last
    powers = where(lane & 1 == 0, last, square) * where(lane & 2 == 0, 1.0, square)
    powers = powers * where(lane & 4 == 0, 1.0, square * square)
    for i in range(step.field.count):
        index, at, start = flow.variables[i], WIDTH * i, start_of_variable(step.field, i)
        rise = step.rises[at + WIDTH - 1]
        if largest(step.bends, at, 0.0) < _STRAIGHT * step.allowed[i]:
            store(step.bends, at, splat(0.0))
        store(step.changes, at, times(tableau.to_chebyshev, step.bends, at))
        terms = times(tableau.to_powers, step.changes, at) + where(lane == 0, rise, 0.0)
        store(values, index + TERMS, terms / powers)
        # One that dips below 0 by no more than its error is kept from it, since rates read it.
        lowest = start + smallest(
            times(tableau.to_bernstein, step.bends, at) + load(tableau.evenly, 0) * rise
        )
        values[index + FLOOR] = 0.0 if start >= 0 and lowest >= -256 * step.allowed[i] else -math.inf
        is_gone = max(abs(start), largest(step.rises, at, start)) < TINY
        values[index], values[index + PACE] = start, 0.0 if is_gone else pace
        values[index + SINCE], values[index + UNTIL] = now, end
