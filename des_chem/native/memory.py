"""The Python side of structs: numpy arrays whose addresses kernels can hold."""

from typing import Any

import numpy as np

from des_chem.native.structs import layout

_CACHE_LINE = 64


def address(array: np.ndarray) -> int:
    return array.ctypes.data


def aligned(hint: Any, length: int) -> np.ndarray:
    """Zeroed structs or numbers on cache lines of their own, so that threads share none."""
    kind = layout(hint)
    size = length * kind.itemsize
    raw = np.zeros(size + 2 * _CACHE_LINE, np.uint8)
    return np.ndarray(length, kind, raw, -address(raw) % _CACHE_LINE)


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
