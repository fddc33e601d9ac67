"""The C functions of numpy that draw a clock's samples, by the recipe that its class states."""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np

from des_chem.clocks.base import Clock, stated
from des_chem.clocks.streams import Source, generator, working_copy
from des_chem.engines.compiled import layout
from des_chem.engines.compiled.layout import NONE
from des_chem.engines.compiled.native_sampling import STATE_WORDS, sample_natively
from des_chem.native.memory import Memory, address

Call = tuple[int, float, float, float]  # The start of a RecipeRecord.

_IN_PYTHON: Call = (0, 0.0, 0.0, 0.0)
# The methods of a Generator whose C functions take these many floats, and give one.
_ARGUMENTS = {
    "standard_exponential": 0,
    **dict.fromkeys(("chisquare", "exponential", "pareto", "power", "rayleigh"), 1),
    **dict.fromkeys(("standard_gamma", "weibull"), 1),
    **dict.fromkeys(("beta", "f", "gamma", "lognormal", "uniform", "wald"), 2),
}
_TRIAL = Source(5, 0xABC, None, ""), 2**63 - 9, 0x10F, 64  # A stream, a key, a run and how many values.
_trusted: dict[tuple[Any, str], bool] = {}


def call_for(clock: Clock) -> Call:
    """How the kernel draws `clock`. It does so only if a first trial gave just what `sample` gives."""
    recipe = stated(clock, "recipe")
    if recipe is None:
        return _IN_PYTHON
    law, arguments, scale = recipe()
    first, second = map(float, (*arguments, 1, 1)[:2])
    # The C functions check nothing.
    if law == "uniform":
        is_valid, second = first <= second, second - first
    else:
        is_valid = second > 0 and (first > 0 or law == "lognormal")
    if not (is_valid and len(arguments) == _ARGUMENTS.get(law) and math.isfinite(first + second + scale)):
        return _IN_PYTHON
    found = _function(law), first, second, float(scale)
    if (kind := (type(clock), law)) not in _trusted:
        _trusted[kind] = bool(found[0]) and _agrees(clock, found)
    return found if _trusted[kind] else _IN_PYTHON


def new_supply(memory: Memory, **fields: int) -> np.ndarray:
    """A Supply that `sample_natively` can work on."""
    return memory.new(
        layout.Supply,
        **fields,
        routine=sample_natively.load(),
        bit_generator=memory.struct(layout.BitGenerator, **_sfc64_functions()),
        spare=memory.struct(layout.Sfc64),
        sponge=memory.struct(int, STATE_WORDS + 5),
    )


@cache
def _function(law: str) -> int:
    """Numpy's manual shows this way to them, under "Extending". 0 if it fails."""
    try:
        library = ctypes.CDLL(np.random._generator.__file__)
        return ctypes.cast(library[f"random_{law}"], ctypes.c_void_p).value or 0
    except (AttributeError, OSError):
        return 0


@cache
def _sfc64_functions() -> dict[str, Any]:
    interface = np.random.SFC64(0).ctypes
    names = "next_uint64", "next_uint32", "next_double"
    found = {name: ctypes.cast(getattr(interface, name), ctypes.c_void_p).value for name in names}
    return found | {"next_raw": found["next_uint64"]}


def _agrees(clock: Clock, found: Call) -> bool:
    (source, key, run, count), memory = _TRIAL, Memory()
    streams = memory.new(layout.Stream, position=source.position, counter=source.first_counter)
    buffer, drawn = memory.new(float, count), list[float]()
    supply = new_supply(
        memory,
        streams=address(streams),
        feeds=memory.struct(layout.Feed, chunk=NONE),
        recipes=memory.copy(layout.RecipeRecord, [(*found, 0)]),
        generators=memory.struct(layout.Sfc64, 2),
        buffers=address(buffer),
        key=key,
        run=run,
    )
    while len(drawn) < count and sample_natively.call(address(supply), 0):
        drawn += buffer[: streams["size"][0]].tolist()
    return np.array_equal(drawn, working_copy(clock).sample(generator(source, key, run), count))
