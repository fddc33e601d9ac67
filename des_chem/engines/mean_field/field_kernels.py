"""The machine code of the mean field: its rows, their derivatives, and where a curve stops being smooth."""

import math

from des_chem.engines.mean_field.chebyshev_panels import TERMS
from des_chem.native.ball_arithmetic import spread
from des_chem.native.bytecode import STEPWISE, Instruction, Op, Program
from des_chem.native.formula import Formula, refresh, value_at
from des_chem.native.interpreter import execute
from des_chem.native.intervals import enclose
from des_chem.native.jit import Routine, inlined, kernel
from des_chem.native.structs import Array, Struct
from des_chem.native.switches import after, before, next_switch

# The places in `FieldRecord.setting`. The solver's time is ELAPSED since ORIGIN, and expressions see none
# past LAST. PACE turns it into a share of the forcing's panel. If STALE, a fixed value has changed.
ELAPSED, ORIGIN, LAST, PACE, STALE = range(5)
OUT_OF_BOUNDS, UNDEFINED = 1, 2


class FieldRecord(Struct):
    programs: Array[Program]
    registers: Array[float]
    tangents: Array[float]
    setting: Array[float]
    time: int  # Its register.
    state: Array[float]
    places: Array[int]  # The register of each part of the state.
    state_count: int
    forcing: Array[float]  # The terms of a polynomial in time, for each of the registers `forced`.
    forced: Array[int]
    forced_count: int
    # The matrix, by rows. Its columns are registers.
    starts: Array[int]
    columns: Array[int]
    weights: Array[float]
    row_count: int
    rows: Array[float]
    drifts: Array[float]
    low: Array[float]  # The bounds of each probe.
    high: Array[float]


class GapWatch(Struct):
    first: int  # The row of the first gap. Their sizes follow them.
    count: int
    low: Array[float]
    high: Array[float]
    gaps: Array[float]  # At the time before.
    rooms: Array[float]


@Routine
def evaluate_rows(field: FieldRecord) -> float:
    """Returns 0, OUT_OF_BOUNDS or UNDEFINED."""
    return _evaluate(field)


@Routine
def is_clear(field: FieldRecord, watch: GapWatch, samples: Array[float], count: int, slack: float) -> float:
    """Whether each gap stays further from its bounds than it moves between samples: a time and a state."""
    for sample in range(count):
        place = sample * (1 + field.state_count)
        field.setting[ELAPSED] = samples[place]
        for i in range(field.state_count):
            field.state[i] = samples[place + 1 + i]
        _evaluate(field)
        for n in range(watch.count):
            gap, size = field.rows[watch.first + n], field.rows[watch.first + watch.count + n]
            room = min(gap - watch.low[n], watch.high[n] - gap) + slack * size
            if sample and min(room, watch.rooms[n]) < abs(gap - watch.gaps[n]):
                return 0.0
            watch.gaps[n], watch.rooms[n] = gap, room
    return 1.0


@kernel
def _evaluate(field: FieldRecord) -> float:
    registers, setting, elapsed = field.registers, field.setting, field.setting[ELAPSED]
    registers[field.time] = min(setting[ORIGIN] + elapsed, setting[LAST])
    for i in range(field.state_count):
        registers[field.places[i]] = field.state[i]
    twice = 4 * min(elapsed * setting[PACE], 1.0) - 2
    for i in range(field.forced_count):
        later = latest = 0.0
        for term in range(TERMS - 1, 0, -1):
            later, latest = twice * later - latest + field.forcing[i * TERMS + term], later
        registers[field.forced[i]] = twice / 2 * later - latest + field.forcing[i * TERMS]
    for number in range(0 if setting[STALE] else 1, 2):
        execute(field.programs[number], registers)
    setting[STALE] = 0.0
    _multiply(field, registers, field.rows)
    for row in range(field.state_count):
        if not abs(field.rows[row]) < math.inf:
            return UNDEFINED
    for row in range(field.state_count, field.row_count):
        if field.rows[row] < field.low[row] or field.rows[row] > field.high[row]:
            return OUT_OF_BOUNDS
    return 0.0


@inlined
def _multiply(field: FieldRecord, vector: Array[float], product: Array[float]) -> None:
    for row in range(field.row_count):
        total = 0.0
        for entry in range(field.starts[row], field.starts[row + 1]):
            total += field.weights[entry] * vector[field.columns[entry]]
        product[row] = total


@Routine
def push_tangents(field: FieldRecord, with_rows: int) -> float:
    """From the tangents of the values, those of all registers and `drifts`, at the state last evaluated."""
    program, registers, tangents = field.programs[1], field.registers, field.tangents
    for place in range(program.length):
        step = program.code[place]
        by_a, by_b, tangent = tangents[step.a], tangents[step.b], 0.0
        if by_a != 0 or by_b != 0:
            tangent = _tangent(step, registers, by_a, by_b)
        tangents[step.target] = tangent if abs(tangent) < math.inf else 0.0
    if with_rows:
        _multiply(field, tangents, field.drifts)
    return 0.0


@inlined
def _tangent(step: Instruction, registers: Array[float], by_a: float, by_b: float) -> float:
    op, a, b, result = step.op, registers[step.a], registers[step.b], registers[step.target]
    if op == Op.MUL:
        return by_a * b + a * by_b
    if op == Op.ADD or op == Op.SUB:
        return by_a + by_b if op == Op.ADD else by_a - by_b
    if op == Op.DIV:
        return (by_a - result * by_b) / b
    if op == Op.POW:
        by_base = by_a * b * math.pow(a, b - 1) if by_a != 0 else 0.0
        return by_base + by_b * result * math.log(a) if by_b != 0 and a > 0 else by_base
    if op == Op.SELECT:
        return by_a if registers[step.c] != 0 else by_b
    if op == Op.MIN or op == Op.MAX:
        return by_a if result == a else by_b
    return 0.0 if op in STEPWISE else by_a * _slope(op, a, result)


@kernel
def _slope(op: int, x: float, result: float) -> float:
    if op in (Op.NEG, Op.ABS, Op.FMOD):
        return -1.0 if op == Op.NEG or x < 0 else 1.0
    if op == Op.EXP or op == Op.SQRT:
        return result if op == Op.EXP else 0.5 / result
    if op in (Op.LOG, Op.LOG10, Op.LOG2):
        return 1 / (x * (1.0 if op == Op.LOG else math.log(10.0 if op == Op.LOG10 else 2.0)))
    if op == Op.SIN or op == Op.COS:
        return math.cos(x) if op == Op.SIN else -math.sin(x)
    if op == Op.SINH or op == Op.TANH:
        return math.cosh(x) if op == Op.SINH else 1 - result * result
    if op == Op.ATAN:
        return 1 / (1 + x * x)
    return (1.0 if op == Op.ASIN else -1.0) / math.sqrt(1 - x * x)


@Routine
def next_edge(curve: Formula, now: float, width: float, limit: float) -> float:
    """The end of a stretch that hides no switch or peak, as in `native/panels.py`; negated at a switch."""
    refresh(curve)
    whole = enclose(curve, now, limit)
    peak = max(abs(whole.low), abs(whole.high))
    negligible = 1e-12 * peak if peak < math.inf else 0.0
    end, switch = max(min(now + width, limit), after(now)), math.nan
    while end > after(now):
        bounds = enclose(curve, now, before(end))
        low, high = bounds.low, bounds.high
        if bounds.rough and switch != switch:
            end = switch = next_switch(curve, now, (end - now) / 2, end)
            continue
        if not high - low > negligible or end - now < 1e-13 * limit:
            break
        value_at(curve, now + (end - now) / 2)
        if spread(curve, 0.6 * (end - now)) <= 16 * max(abs(low), abs(high)) < math.inf:
            break
        end = now + 0.6 * (end - now)
    return -end if end == switch else end
