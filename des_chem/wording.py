"""Counts and lists, as messages and displays put them."""

from collections.abc import Callable, Collection
from itertools import islice
from typing import Any


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def and_more(hidden: int) -> str:
    return f"and {hidden:,} more"


def listing(entries: Collection[Any], most: int = 12, show: Callable[[Any], str] = str) -> str:
    """The first few entries, and how many more there are."""
    shown = ", ".join(map(show, islice(entries, most)))
    return shown if len(entries) <= most else f"{shown} {and_more(len(entries) - most)}"


def quoted(names: Collection[str]) -> str:
    return listing(names, 6, repr)
