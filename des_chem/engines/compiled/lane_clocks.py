"""The clocks of lanes, with the arithmetic of `rescaling.py`."""

from typing import Any

from des_chem.engines.compiled.basics import refill
from des_chem.engines.compiled.lane_layout import Lanes, Law
from des_chem.native.intrinsics import call
from des_chem.native.jit import Routine, inlined, share
from des_chem.native.simd import LANES, load, magnitude, store, where


def factors_of(state: Lanes, law: Law, lane: int) -> Any:
    """For the pack of lanes from `lane` on."""
    factor = load(state.values, law.coefficient + lane) * load(state.values, law.first + lane)
    return magnitude(factor * (load(state.values, law.second + lane) - law.offset))  # 0 · -1 is -0.


def rescale_pack(state: Lanes, at: int, factor: Any, now: Any) -> Any:
    """Rescale those of eight clocks whose factor has changed. Returns when each is due; nan for 0/0."""
    old, last = load(state.factors, at), load(state.since, at)
    since = where(factor == old, last, now)
    left = load(state.remainders, at) - old * (since - last)
    left = where(left > state.zero, left, state.zero)
    store(state.factors, at, factor)
    store(state.since, at, since)
    store(state.remainders, at, left)
    return since + left / factor


share(factors_of, rescale_pack)


@inlined
def draw_next_firing(state: Lanes, k: int, lane: int, time: float) -> None:
    at = k * LANES + lane
    state.remainders[at], state.since[at] = draw(state, at, lane), time


@inlined
def draw(state: Lanes, at: int, lane: int) -> float:
    stream = state.streams[at]
    if stream.cursor == stream.size and not call(state.refill_stream, (state, at, lane)):
        return 1.0
    stream.cursor += 1
    return stream.gaps[stream.cursor - 1]


@Routine
def refill_stream(state: Lanes, at: int, lane: int) -> float:
    """Returns 0 if it has failed."""
    run = state.lanes[lane]
    if state.abandoned or not refill(state.supply, at, run.number, run.key, state.service):
        state.abandoned = 1
    return 0.0 if state.abandoned else 1.0
