"""What every kernel needs: faults, random draws and waits."""

import math

from des_chem.clocks import philox
from des_chem.engines.compiled.layout import ABANDONED, NONE, RUNNING, SAMPLE, Run, Stream, Supply, WaitRecord
from des_chem.native.intrinsics import call, out_of_line
from des_chem.native.jit import inlined, kernel, share
from des_chem.native.simd import WIDTH, lane_numbers, splat, store
from des_chem.network.faults import Fault, has_advanced
from des_chem.network.resolution import FAST

assert WIDTH == philox.COUNTERS_PER_BLOCK
share(philox.philox, philox.exponential, philox.gap_pairs, has_advanced)

_BAD_WAIT = int(Fault.WAIT)


@inlined
def fail(run: Run, code: int, culprit: int, value: float, target: int) -> None:
    """Record the first fault. The event under way goes on harmlessly, and then the run ends."""
    if run.status == RUNNING:
        run.status, run.culprit, run.bad_value, run.target = code, culprit, value, target


@inlined
def ask(run: Run, request: int, index: int) -> bool:
    """Have Python do something, and say whether it did."""
    if run.status == RUNNING and call(run.service, (request, index)) == 0:
        run.status = ABANDONED
    return run.status == RUNNING


@kernel
def fill(stream: Stream, run: int, key: int) -> None:
    """Give a stream its next block of unit exponential gaps."""
    out_of_line()
    first, second = philox.gap_pairs(lane_numbers() + stream.counter, splat(stream.position), splat(run), key)
    store(stream.gaps, 0, first)
    store(stream.gaps, WIDTH, second)
    stream.cursor, stream.size = 0, 2 * WIDTH
    stream.counter += WIDTH


@inlined
def refill(supply: Supply, index: int, run: int, key: int, service: int) -> bool:
    """Give any stream that is used up its next values. False if `service`, asked to SAMPLE, has failed."""
    stream = supply.streams[index]
    if not stream.sampled:
        fill(stream, run, key)
        return True
    supply.run, supply.key = run, key
    while not (supply.routine and call(supply.routine, (supply, index))):
        if call(service, (int(SAMPLE), index)) == 0:
            return False
        if stream.cursor < stream.size:  # Otherwise Python has drawn a sheet.
            break
    return True


@kernel
def _refill(run: Run, stream: Stream, index: int) -> bool:
    out_of_line()
    if stream.sampled and run.status != RUNNING:
        return False
    if not refill(run.supply, index, run.number, run.output.key, run.service):
        run.status = ABANDONED
        return False
    return True


@inlined
def draw(run: Run, index: int) -> float:
    stream = run.streams[index]
    if stream.cursor == stream.size and not _refill(run, stream, index):
        return 1.0
    run.draws += 1
    stream.cursor += 1
    return stream.gaps[stream.cursor - 1]


@inlined
def compute(run: Run, number: int) -> float:
    """The present value of a program."""
    program = run.programs[number]
    return (
        call(run.evaluate, (program, run.values, run.memo)) if program.length else run.values[program.result]
    )


@inlined
def wait_for(run: Run, wait: WaitRecord) -> float:
    length = draw(run, wait.stream) if wait.program == NONE else compute(run, wait.program)
    if wait.program != NONE and not 0 <= length < math.inf:
        fail(run, _BAD_WAIT, wait.owner, length, 0)
        return 1.0
    is_short = length * FAST < run.now and length > 0
    if is_short and (wait.program != NONE or run.usual_waits[wait.stream] * FAST < run.now):
        note_brief(run, wait.slot, run.now + length, wait.owner)
    return length


@inlined
def note_brief(run: Run, slot: int, end: float, owner: int) -> None:
    brief = run.briefs[slot]
    brief.end, brief.owner = max(brief.end, end), owner
    run.brief_end = max(run.brief_end, end)
