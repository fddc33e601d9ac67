"""Writing down a run: its values on the output grid, or its every event."""

from des_chem.engines.compiled.basics import ask, fail
from des_chem.engines.compiled.layout import FLUSH_LOG, RUNNING, Run
from des_chem.expressions.variables import value_on_flow
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import inlined, kernel, share
from des_chem.network.faults import CHECK_INTERVAL, Fault, allowance, has_advanced

share(allowance)

_MAX_EVENTS, _STALL = int(Fault.MAX_EVENTS), int(Fault.STALL)


@kernel
def record(run: Run, point: int, time: float) -> int:
    """Fill in the output times from `point` that lie before `time`. Returns the first that does not."""
    out_of_line()
    out = run.output
    stride = out.run_count * out.time_count
    while out.times[point] < time:
        reached = out.times[point] if run.status == RUNNING else run.now  # Nothing moves after a stop.
        if run.integral_count:
            call(run.write_integrals, (run, reached))
        at = run.row * out.time_count + point
        for column in range(out.species_count):
            out.counts[column * stride + at] = run.counts[out.species[column]]
        for column in range(out.parameter_count):
            out.values[column * stride + at] = _read(run, out.parameters[column], reached)
        point += 1
    return point


@inlined
def _read(run: Run, index: int, time: float) -> float:
    is_variable = run.variables_start <= index < run.variables_end
    return value_on_flow(run.values, index, time) if is_variable else run.values[index]


@inlined
def admit(run: Run, owner: int) -> None:
    """Check that one more event may happen. It mirrors `State._admit`."""
    if run.events == run.checkpoint:
        _check_progress(run, owner)
    run.events += 1


@kernel
def _check_progress(run: Run, owner: int) -> None:
    out_of_line()
    if run.events >= run.output.max_events:
        fail(run, _MAX_EVENTS, owner, float(run.output.max_events), 0)
    run.spent = 0 if has_advanced(run.checked_time, run.now) else run.spent + CHECK_INTERVAL
    if run.spent == 0:
        run.checked_time, run.allowance = run.now, 0
    if run.spent <= CHECK_INTERVAL:
        reactants = 0.0
        for entry in range(run.reactant_count):
            reactants += run.values[run.reactants[entry]]
        run.allowance = max(run.allowance, allowance(run.pending_count, reactants))
    if run.spent > run.allowance:
        fail(run, _STALL, owner, 0.0, 0)
    run.checkpoint = min(run.events + CHECK_INTERVAL, run.output.max_events)


@kernel
def log(run: Run, owner: int, kind: int) -> None:
    out_of_line()
    if run.status != RUNNING or (run.log_count == run.log_capacity and not ask(run, FLUSH_LOG, 0)):
        return
    if run.integral_count:
        call(run.write_integrals, (run, run.now))
    out = run.output
    at = run.log_count * (2 + out.species_count)
    run.log_integers[at], run.log_integers[at + 1] = owner, kind
    for column in range(out.species_count):
        run.log_integers[at + 2 + column] = run.counts[out.species[column]]
    at = run.log_count * (1 + out.parameter_count)
    run.log_floats[at] = run.now
    for column in range(out.parameter_count):
        run.log_floats[at + 1 + column] = _read(run, out.parameters[column], run.now)
    run.log_count += 1
