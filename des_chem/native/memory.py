"""The Python side of structs: numpy arrays whose addresses kernels can hold."""

from itertools import accumulate
from typing import Any

import numpy as np

from des_chem.native.structs import layout

_CACHE_LINE = 64
_HUGE_PAGE = 1 << 21


def address(array: np.ndarray) -> int:
    return array.ctypes.data


def aligned(hint: Any, length: int) -> np.ndarray:
    """Zeroed structs or numbers on cache lines of their own, so that threads share none."""
    kind = layout(hint)
    size = length * kind.itemsize
    # Large tables are read at random, so they go on huge pages, which numpy asks for from 4 MiB up.
    boundary = _HUGE_PAGE if size > _HUGE_PAGE // 4 else _CACHE_LINE
    raw = np.empty(size + 2 * boundary, np.uint8)
    start = -address(raw) % boundary
    raw[start : start + size] = 0
    return np.ndarray(length, kind, raw, start)


class Memory:
    """Keeps alive everything that a kernel has been given the address of."""

    def __init__(self) -> None:
        self._held: list[np.ndarray] = []

    def new(self, hint: Any, length: int = 1, /, **fields: Any) -> np.ndarray:
        """An array of `length`, with `fields` set in every struct, each to one value or one apiece."""
        array = aligned(hint, length)
        for name, value in fields.items():
            array[name] = value
        self._held.append(array)
        return array

    def struct(self, hint: Any, length: int = 1, /, **fields: Any) -> int:
        """The address of a `new` array."""
        return address(self.new(hint, length, **fields))

    def copy(self, hint: Any, values: Any) -> int:
        """The address of a copy of `values`."""
        array = self.new(hint, len(values))
        array[:] = values
        return address(array)

    def carve(self, lengths: dict[str, int]) -> dict[str, int]:
        """The addresses of several new arrays of 8-byte numbers, from one allocation."""
        sizes = [8 * length + -8 * length % _CACHE_LINE for length in lengths.values()]
        starts = accumulate(sizes, initial=self.struct(float, sum(sizes) // 8))
        return dict(zip(lengths, starts, strict=False))
