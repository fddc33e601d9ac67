"""The memory of a kernel is kept between calls, since making it takes longer than a short run."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from des_chem.network.network import Network

T = TypeVar("T")

MOST_KEPT = 1 << 17  # Memory that has grown past this many waits is let go.


def _shelves(network: Network) -> dict[Hashable, list[Any]]:
    return {}


def borrow(network: Network, make: Callable[..., T], *options: Hashable) -> tuple[T, Callable[[], None]]:
    """`make(network, *options)`, or one that no thread is using; and a function that hands it back."""
    shelf = network.derive(_shelves).setdefault((make, options), [])
    try:
        space = shelf.pop()
    except IndexError:
        space = make(network, *options)
    return space, lambda: shelf.append(space)
