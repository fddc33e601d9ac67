"""Keeping the table of each clock that is given by its hazard or survival, so that runs share it."""

import threading
from collections import OrderedDict
from typing import Any
from weakref import finalize

import numpy as np

from des_chem.clocks.cumulative_hazard import AgeLaw, InverseTable, tabulate
from des_chem.clocks.identity import contents
from des_chem.errors import ModelError

_MOST_BYTES = 200_000_000
# A hazard may read more than its clock holds, such as a global, so its values here are part of the key.
_PROBES = 2.0 ** np.arange(-40, 40, 0.247)

_keys: dict[int, tuple[Any, ...]] = {}
_tables: OrderedDict[tuple[Any, ...], InverseTable] = OrderedDict()
_lock = threading.RLock()
_bytes = 0


def table_for(clock: object, law: AgeLaw, depth: float, is_frozen: bool) -> InverseTable:
    """A clock that `is_frozen` never changes again, so it is looked at only once."""
    global _bytes
    if not (is_frozen and (key := _keys.get(id(clock)))):
        key = (law(_PROBES).tobytes(), *contents(clock))
        if is_frozen:
            _keys[id(clock)] = key
            finalize(clock, _keys.pop, id(clock), None)
    key = (depth, key)
    with _lock:
        if key not in _tables:
            _tables[key] = table = tabulate(law._replace(breakpoints=_breakpoints(clock)), depth)
            _bytes += table.rows.nbytes
            while _bytes > _MOST_BYTES and len(_tables) > 1:
                _bytes -= _tables.popitem(last=False)[1].rows.nbytes
        _tables.move_to_end(key)
        return _tables[key]


def _breakpoints(clock: object) -> tuple[float, ...]:
    given = getattr(clock, "breakpoints", ())
    try:
        return tuple(np.asarray(given, float).ravel().tolist())
    except (TypeError, ValueError):
        raise ModelError(f"its breakpoints are {given!r:.60}. Give a list of ages.") from None
