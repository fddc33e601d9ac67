"""The Python side of structs: numpy arrays whose addresses kernels can hold."""

import array as stdlib_array
import ctypes
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np

from des_chem.native.structs import fields, layout

_pointer_at, _OBJECT_HEADER = ctypes.c_size_t.from_address, object.__basicsize__
_CACHE_LINE = 64
_HUGE_PAGE = 1 << 21


def address(array: np.ndarray) -> int:
    """`array.ctypes.data`, many times quicker: it is the first field of numpy's PyArrayObject."""
    assert isinstance(array, np.ndarray)
    return _pointer_at(id(array) + _OBJECT_HEADER).value


def record(hint: Any, /, **values: int) -> np.ndarray:
    """One struct of integers and addresses, as its words. It is quick to make, but may share a cache line."""
    return np.frombuffer(stdlib_array.array("q", _in_order(hint)(values)), np.int64)


@cache
def _in_order(hint: Any) -> Any:
    return itemgetter(*fields(hint))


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
        self._constant: list[np.ndarray] = []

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
        """The address of a copy of `values`, which `save` leaves out."""
        self._constant.append(array := aligned(hint, len(values)))
        array[:] = values
        return address(array)

    @property
    def last(self) -> np.ndarray:
        """The array that `new` made last."""
        return self._held[-1]

    def save(self) -> np.ndarray:
        """The bits of every number in what `new` has made, but for addresses."""
        return np.concatenate([words[kept] for words, kept in self._words()] or [np.empty(0, np.int64)])

    def load(self, saved: np.ndarray) -> None:
        """Take on what a Memory of the same making has saved."""
        for words, kept in self._words():
            words[kept], saved = saved[: len(kept)], saved[len(kept) :]

    def places(self) -> list[int]:
        """The address of each word that `save` takes."""
        return [address(words) + 8 * place for words, kept in self._words() for place in kept.tolist()]

    def _words(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for array in self._held:
            is_number = np.ones(array.itemsize // 8, bool)
            for kind, offset, *_ in (array.dtype.fields or {}).values():
                is_number[offset // 8] = kind != np.uintp
            yield array.view(np.int64), np.flatnonzero(np.tile(is_number, len(array)))

    def carve(self, lengths: dict[str, int]) -> dict[str, int]:
        """The addresses of several new arrays of 8-byte numbers, from one allocation."""
        sizes = [8 * length + -8 * length % _CACHE_LINE for length in lengths.values()]
        starts = accumulate(sizes, initial=self.struct(float, sum(sizes) // 8))
        return dict(zip(lengths, starts, strict=False))
