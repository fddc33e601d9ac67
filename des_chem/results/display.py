"""A result or a summary as text."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

_MOST = 12  # Entries of one list to show.


def as_text(result: Any, runs: int) -> str:
    times = result.times
    when = (
        f"{len(times):,} times from {times[0]:g} to {times[-1]:g}" if len(times) > 1 else f"time {times[0]:g}"
    )
    lines = [f"{type(result).__name__} of {result.model_name!r}: {counted(runs, 'run')} at {when}"]
    lines += [f"  swept {name}: {_listing(values.tolist())}" for name, values in result.sweep.items()]
    lines += [f"  selected {name} = {value}" for name, value in result.selected.items()]
    lines.append(f"  outputs: {_listing(result.names) or 'none'}")
    lines.append(f"  seed {digits(result.seed)}, {result.engine} engine, method {result.method}")
    return "\n".join(lines)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def digits(whole: int) -> str:
    """`str(whole)`, which Python refuses for the longest numbers."""
    return str(Decimal(whole))


def _listing(entries: Sequence[Any]) -> str:
    shown = ", ".join(f"{entry:g}" if isinstance(entry, float) else str(entry) for entry in entries[:_MOST])
    return shown if len(entries) <= _MOST else f"{shown} and {len(entries) - _MOST:,} more"
