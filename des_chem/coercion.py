"""Plain Python values from those of numpy, pandas and their like. Callers check the outcome."""

import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from des_chem.errors import ModelError


def scalar(value: Any) -> Any:
    """What an array of no dimensions holds. Anything else is left as it is."""
    if type(value) in (int, float):
        return value
    if isinstance(value, Decimal) and value.is_finite():
        return int(value) if value == int(value) else float(value)
    if getattr(value, "ndim", None) != 0 or not hasattr(value, "item"):
        return value
    # These would come out as 0, and as a number of nanoseconds.
    has_none = np.ma.is_masked(value) or getattr(value.dtype, "kind", "") in ("m", "M")
    return value if has_none else value.item()


def whole_number(value: Any) -> int | None:
    """The integer that `value` is, allowing for rounding as in 1.1 * 100; or None.

    Only 0 counts as 0, since 1e-12 is more likely an amount in moles than a rounding error.
    """
    value = scalar(value)
    if type(value) is int or isinstance(value, Integral):
        return int(value)
    if not isinstance(value, Real) or not math.isfinite(value):
        return None
    value = float(value)
    nearest = round(value)
    is_near = value == nearest or (nearest and abs(value - nearest) <= 1e-9 + 1e-14 * abs(nearest))
    return nearest if is_near else None


def as_mapping(
    values: Any, what: str, remedy: str = "Give a mapping from names to values."
) -> Mapping[Any, Any]:
    """None, a mapping, or one row of a table: a Series, a named tuple, a record or a DataFrame of one row."""
    if values is None or type(values) is dict or isinstance(values, Mapping):
        return values or {}
    if hasattr(values, "columns") and hasattr(values, "iloc"):
        if len(values) != 1:
            raise ModelError(f"{what} is a table of {len(values):,} rows. Give one row, as in table.iloc[0].")
        pairs = [(name, column.iloc[0]) for name, column in values.items()]
    elif hasattr(values, "iloc"):
        pairs = list(values.items())
    elif isinstance(values, tuple) and hasattr(values, "_fields"):
        pairs = list(zip(values._fields, values, strict=True))
        if type(values).__name__ == "Pandas" and values._fields[:1] == ("Index",):  # From itertuples.
            del pairs[0]
    elif isinstance(values, np.void) and values.dtype.names:
        pairs = [(name, values[name]) for name in values.dtype.names]
    else:
        raise ModelError(f"{what} is {values!r:.80}. {remedy}")
    mapping = {}
    for name, value in pairs:
        if name in mapping:
            raise ModelError(f"{what} has {name!r} twice. Give it once.")
        mapping[name] = value
    return mapping
