"""Making the millions of small objects of a large model, a column at a time."""

import gc
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, repeat
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T", bound=tuple)

_MANY_OBJECTS = 100_000
_FROZEN_BY_PYTHON = 1000  # Some versions freeze a few hundred objects. More are the program's, and stay so.


@contextmanager
def collector_paused() -> Iterator[None]:
    """Looking for cycles among so many objects would double the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            if gc.get_count()[0] > _MANY_OBJECTS and gc.get_freeze_count() < _FROZEN_BY_PYTHON:
                gc.freeze()  # These two make them old, which spares a search in each younger generation.
                gc.unfreeze()
            gc.enable()


def like(example: T, **columns: Iterable[Any]) -> Iterator[T]:
    """Copies of a named tuple, with some of its fields taken in turn from `columns`."""
    names = example._fields  # type: ignore[attr-defined]
    fields = [columns.get(name, repeat(value)) for name, value in zip(names, example, strict=True)]
    return map(tuple.__new__, repeat(type(example)), zip(*fields, strict=False))


def lengths_of(rows: Sequence[Collection[Any]]) -> np.ndarray:
    return np.fromiter(map(len, rows), int, len(rows))


def flattened(rows: Sequence[Collection[Any]]) -> tuple[np.ndarray, Iterator[Any]]:
    """The row of each item, and the items."""
    return np.arange(len(rows)).repeat(lengths_of(rows)), chain.from_iterable(rows)


def regrouped(items: Iterable[Any], lengths: np.ndarray) -> list[tuple[Any, ...]]:
    return list(map(tuple, map(islice, repeat(iter(items)), lengths.tolist())))


def starts_of(lengths: np.ndarray) -> np.ndarray:
    return np.cumsum(lengths) - lengths


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Each range(start, start + length), end to end."""
    places = (starts - starts_of(lengths)).repeat(lengths)
    return np.add(places, np.arange(len(places)), out=places)


def distinct(numbers: np.ndarray) -> np.ndarray:
    """Each once, in order. It sorts them in place, and is several times faster than `np.unique`."""
    numbers.sort()
    return numbers[np.append(True, numbers[1:] != numbers[:-1])[: len(numbers)]]
