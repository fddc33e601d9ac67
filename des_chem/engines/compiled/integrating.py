"""The `integral(...)` of observables. It mirrors `engines/integrals.py`."""

from des_chem.engines.compiled.basics import compute
from des_chem.engines.compiled.layout import NONE, IntegralRecord, Run
from des_chem.native.intrinsics import call
from des_chem.native.jit import Routine, inlined


@inlined
def _until(integral: IntegralRecord, time: float) -> float:
    return (
        integral.area + integral.level * (time - integral.since) if time > integral.since else integral.area
    )


@Routine
def update_integral(run: Run, number: int) -> float:
    integral = run.integrals[number]
    if integral.program == NONE:
        return call(run.take_in, (integral.accumulator, run.now))
    level = compute(run, integral.program)
    if level != integral.level:
        integral.area, integral.since, integral.level = _until(integral, run.now), run.now, level
    return 0.0


@Routine
def write_integrals(run: Run, time: float) -> float:
    for number in range(run.integral_count):
        integral = run.integrals[number]
        is_flowing = integral.program == NONE
        run.values[integral.slot] = (
            call(run.area_until, (integral.accumulator, time)) if is_flowing else _until(integral, time)
        )
    return 0.0
