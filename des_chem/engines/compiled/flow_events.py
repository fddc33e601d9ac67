"""The steps of continuous variables, as events. It mirrors `events/variable_steps.py`."""

from des_chem.engines.compiled.basics import fail
from des_chem.engines.compiled.layout import NONE, Run
from des_chem.engines.compiled.queue import place
from des_chem.expressions.variables import DUE
from des_chem.native.intrinsics import call
from des_chem.native.jit import inlined


@inlined
def step_flow(run: Run, number: int) -> int:
    """Returns the transition that lists what reads its variables."""
    flow, out = run.flows[number].integrator, run.output
    code = call(run.take_step, (flow, run.now, out.times[out.time_count - 1]))
    if code != 0:
        fail(run, int(code), NONE, flow.value, flow.culprit)
        return NONE
    schedule_flow(run, number)
    return run.channel_count + run.stage_count + run.trigger_count + 1 + number


@inlined
def schedule_flow(run: Run, number: int) -> None:
    place(
        run.calendar, run.trigger_count + number, run.values[run.flows[number].integrator.variables[0] + DUE]
    )
