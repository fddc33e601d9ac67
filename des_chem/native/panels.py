"""The integral of a time-dependent factor g, and its inverse.

Time is covered by *panels*, made one at a time as the run reaches them. On a panel g has no switch,
and is a constant or a polynomial that is provably close to it. So solving ∫g ds = P_k − T_k takes a
step or two of Halley's method on a polynomial. Panels depend on the path alone, never on the output times.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from des_chem.expressions.tree import Expr
from des_chem.native.ball_arithmetic import spread
from des_chem.native.formula import Formula, is_crawling, known_until, refresh, value_at, write_formula
from des_chem.native.intervals import enclose
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.memory import Memory
from des_chem.native.simd import WIDTH, lane_numbers, load, splat, store, total, where
from des_chem.native.structs import Array, Struct
from des_chem.native.switches import after, before, next_switch
from des_chem.network.faults import Fault

MOST_NODES = 16
MOST_ATTEMPTS = 128
# A panel is accepted when g strays by at most this many times its scale on the disc around it.
_SPREAD = 16.0
# An error in internal time below this share of the tolerance is at the level of rounding.
_NEGLIGIBLE = 1e-6
_FEW_FIRINGS = 16.0
# A g that reads counts is fitted again after most events, so it gets short, cheap panels.
_VOLATILE_NODES = 8
_BAD_VALUE, _UNRESOLVED = float(Fault.PROPENSITY), float(Fault.UNRESOLVED)


class Panel(Struct):
    formula: Formula
    tolerance: float
    stretch: float  # The disc's radius over the panel's half-width.
    node_count: int
    nodes: Array[float]
    to_chebyshev: Array[float]
    to_powers: Array[float]
    scratch: Array[float]
    # What it remembers between panels.
    width: float
    peak: float
    # The present panel, [start, end).
    start: float
    end: float
    value: float  # g at the start, or throughout if flat.
    mean: float  # Of g.
    flat: int
    off: int  # Whether g is exactly zero.
    # With x from -1 to 1 across the panel, ds/dx = Σ slopes[j] x^j and s = offset + x Σ areas[j] x^j.
    slopes: Array[float]
    areas: Array[float]
    bends: Array[float]  # Those of d²s/dx².
    scale: float  # dx/dt.
    offset: float
    total: float
    slowness: float  # dx/ds where it was last seen, for a first guess.
    twist: float  # A bound on |d³s/dx³|/6.


@cache
def _interpolation(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Chebyshev nodes, and the matrices from samples to Chebyshev coefficients and on to powers.

    Two steps keep the rounding at 1e-16, since the coefficients in between decay fast.
    """
    nodes = np.array([math.cos(math.pi * (j + 0.5) / count) for j in range(count)])
    to_chebyshev = chebyshev.chebvander(nodes, count - 1) * (2 / count)
    to_chebyshev[:, 0] /= 2
    to_powers = np.array(
        [np.pad(chebyshev.cheb2poly([0] * j + [1]), (0, count - 1 - j)) for j in range(count)]
    )
    return nodes, to_chebyshev.ravel(), to_powers.ravel()


def _stretch(count: int, tolerance: float) -> float:
    """The disc on which a spread of _SPREAD keeps the error below a quarter of the tolerance.

    Interpolating at n Chebyshev nodes errs by at most 4 M ρ^(1 − n)/(ρ − 1) for a function bounded
    by M on the ellipse with parameter ρ, whose longer semi-axis is (ρ + 1/ρ)/2.
    """
    rho = 1.5
    while 4 * _SPREAD * rho ** (1 - count) / (rho - 1) > tolerance / 4:
        rho *= 1.02
    return (rho + 1 / rho) / 2


def write_curve(memory: Memory, speed: Expr, values: int, volatile: bool, tolerance: float) -> np.ndarray:
    count = _VOLATILE_NODES if volatile else MOST_NODES
    nodes, to_chebyshev, to_powers = _interpolation(count)
    return memory.new(
        Panel,
        formula=write_formula(memory, speed, values),
        tolerance=tolerance,
        stretch=_stretch(count, tolerance),
        node_count=count,
        nodes=memory.copy(float, nodes),
        to_chebyshev=memory.copy(float, to_chebyshev),
        to_powers=memory.copy(float, to_powers),
        scratch=memory.struct(float, MOST_NODES),
        slopes=memory.struct(float, MOST_NODES),
        areas=memory.struct(float, MOST_NODES),
        bends=memory.struct(float, MOST_NODES),
        width=1.0,
        flat=1,
    )


@inlined
def forget(curve: Panel) -> None:
    """Return to the state that `write_curve` leaves, for a new run."""
    curve.width, curve.peak, curve.formula.crawl = 1.0, 0.0, 0
    _flatten(curve, 0.0, 0.0)


@Routine
def renew(curve: Panel, now: float, strongest: float, reach: float) -> float:
    """Start a panel at `now`. Returns 0, or the number of a Fault.

    `strongest` bounds the factors h of the clocks that run on the curve, and so says what error in
    ∫g matters. `reach` is how much ∫g is left until the first of them fires.
    """
    formula = curve.formula
    curve.start = now
    if strongest == 0:
        _flatten(curve, math.inf, 0.0)
        return 0.0
    refresh(formula)
    value = curve.value = value_at(formula, now)
    if not -1e-12 * curve.peak <= value < math.inf:  # Rounding may take a zero slightly below 0.
        return _BAD_VALUE
    curve.peak = max(curve.peak, value)
    # A polynomial places times to a share of its panel's width, so keep that in proportion.
    wanted = reach / value if value > 0 else math.inf
    useful = 2 * wanted if curve.node_count == _VOLATILE_NODES and reach > 0 else 1024 * max(abs(now), wanted)
    last = min(now + useful, known_until(formula, now))
    end = _cover(curve, max(min(now + curve.width, last), after(now)), strongest)
    return _UNRESOLVED if end < last and is_crawling(formula, now, end) else 0.0


@kernel
def _cover(curve: Panel, end: float, strongest: float) -> float:
    """Make the widest acceptable panel that ends by `end`."""
    formula, start = curve.formula, curve.start
    smooth = False
    while end > after(start):
        width, last = end - start, before(end)
        bounds = enclose(formula, start, last)
        low, high = bounds.low, bounds.high
        unit = 1 / (strongest * width)  # The g that gives one unit of internal time.
        if low == high or high - low <= curve.tolerance * max(low / 4, _NEGLIGIBLE * unit):
            _flatten(curve, end, max(0.0, low + (high - low) / 2))
            curve.width = max(curve.width, 4 * width)
            return end
        if end == math.inf:
            end = start + (before(end) - start) / 2
        elif bounds.rough and not smooth:
            end, smooth = next_switch(formula, start, width / 2, end), True
        else:
            centre = value_at(formula, start + width / 2)
            strays = spread(formula, curve.stretch * width / 2)
            # The error may be a share of g's least value, or else of the panel's integral, if that
            # spans only a few firings.
            typical = min(max(centre, (centre + curve.value) / 2), _FEW_FIRINGS * unit)
            allowed = _SPREAD * max(max(low, typical), _NEGLIGIBLE * unit)
            if strays == 0 and centre == curve.value:
                _flatten(curve, end, max(0.0, centre))
                curve.width = max(curve.width, 2 * width)
                return end
            if strays <= allowed and _fit(curve, end, centre, low < 0):
                curve.width = max(curve.width, width * (2.0 if 8 * strays < allowed else 1.2))
                return end
            curve.width = width * 0.6
            end = min(start + curve.width, last)
    _flatten(curve, after(start), max(0.0, curve.value))
    curve.width = max(curve.width, 2 * (curve.end - start))
    return curve.end


@inlined
def _flatten(curve: Panel, end: float, value: float) -> None:
    curve.end, curve.value, curve.flat, curve.off = end, value, 1, value == 0
    curve.mean = value


@kernel
def _fit(curve: Panel, end: float, centre: float, may_be_negative: bool) -> bool:
    """Make the panel a polynomial through g at the nodes, unless g turns negative on it."""
    count, half = curve.node_count, (end - curve.start) / 2
    least = value_at(curve.formula, before(end)) if may_be_negative else 0.0
    vanishes = centre == 0
    for node in range(count):
        value = value_at(curve.formula, curve.start + half * (1 + curve.nodes[node]))
        least, vanishes = min(least, value), vanishes and value == 0
        curve.slopes[node] = (value - centre) * half
    if least < -1e-12 * max(curve.peak, centre):
        return False
    if vanishes:
        _flatten(curve, end, 0.0)
        return True
    _transform(curve.to_chebyshev, curve.slopes, curve.scratch, count)
    _transform(curve.to_powers, curve.scratch, curve.slopes, count)
    curve.slopes[0] += centre * half
    curve.offset, curve.twist, curve.scale = 0.0, 0.0, 1 / half
    for power in range(count):
        coefficient = curve.slopes[power]
        curve.areas[power] = coefficient / (power + 1)
        curve.bends[max(power - 1, 0)] = coefficient * power
        curve.twist += abs(coefficient) * power * (power - 1) / 6
    start, slope, _ = _evaluate(curve, -1.0)
    curve.offset, curve.slowness = -start, 1 / slope
    curve.total = _evaluate(curve, 1.0)[0]
    curve.end, curve.flat, curve.off, curve.peak = end, 0, 0, max(curve.peak, centre)
    curve.mean = curve.total / (end - curve.start)
    return curve.total < math.inf and curve.scale < math.inf


@inlined
def _transform(matrix: Array[float], vector: Array[float], out: Array[float], count: int) -> None:
    for column in range(0, count, WIDTH):
        sums = splat(0.0)
        for row in range(count):
            sums = sums + load(matrix, row * count + column) * vector[row]
        store(out, column, sums)


@inlined
def _evaluate(curve: Panel, x: float) -> tuple[float, float, float]:
    """s, ds/dx and d²s/dx² at x."""
    x2 = x * x
    x4, lane = x2 * x2, lane_numbers()
    low = where(lane & 1 == 0, 1.0, x) * where(lane & 2 == 0, 1.0, x2) * where(lane & 4 == 0, 1.0, x4)
    high = low * (x4 * x4)
    area = total(load(curve.areas, 0) * low + load(curve.areas, WIDTH) * high)
    slope = total(load(curve.slopes, 0) * low + load(curve.slopes, WIDTH) * high)
    bend = total(load(curve.bends, 0) * low + load(curve.bends, WIDTH) * high)
    return curve.offset + x * area, slope, bend


@Routine
def integral(curve: Panel, time: float) -> float:
    """∫g from the panel's start to `time`."""
    if curve.flat:
        return curve.value * (time - curve.start)
    return _evaluate(curve, (time - curve.start) * curve.scale - 1)[0]


@Routine
def invert(curve: Panel, target: float, now: float, position: float) -> float:
    """When the integral, which is `position` at `now`, reaches `target`; inf if not on this panel."""
    if curve.flat:
        time = curve.start + target / curve.value if curve.value > 0 else math.inf
        return max(time, now) if time <= curve.end else math.inf
    if target <= position:
        return now
    if target > curve.total:
        return math.inf
    low, high = (now - curve.start) * curve.scale - 1, 1.0
    x = low + (target - position) * curve.slowness
    enough = curve.tolerance * (target - position) / 16
    for attempt in range(MOST_ATTEMPTS):
        # Bisection takes over where a step leaves the bracket, or steps are slow.
        if not low < x < high or (attempt > 4 and attempt & 1):
            x = (low + high) / 2
        reached, slope, bend = _evaluate(curve, x)
        excess = reached - target
        low, high = (low, x) if excess > 0 else (x, high)
        step = -excess * slope / (slope * slope - excess * bend / 2) if excess != 0 else 0.0
        x += step
        # Taylor's theorem bounds what is left.
        if abs(excess + step * (slope + step * bend / 2)) + curve.twist * abs(step) ** 3 <= enough:
            break
    curve.slowness = 1 / slope
    x = min(x, high) if x >= low else low
    return min(max(curve.start + (curve.end - curve.start) / 2 * (x + 1), now), curve.end)
