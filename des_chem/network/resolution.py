"""Waits that come near the spacing of floats at t.

Added to t, such waits round to the same time, and the reaction that was added first would always win.
So when the clock that is due first is *fast*, the clocks that are due soon *race*: their waits are compared
as they are, and each T_k advances by the winner's wait, not by the change in t. What rounding takes from t
is carried over to the next race. These numbers decide which paths are touched, so seeds depend on them.
"""

import math

from des_chem.clocks.base import is_inverted, table_of
from des_chem.clocks.streams import Source
from des_chem.expressions.tree import Expr

# A clock is fast, and a wait is brief, if t is this many times its usual wait: about 4,000 floats.
FAST = 2.0**40
# The clocks that are due within this share of t take part in a race.
SOON = 2.0**-28
# Times that lie within this share of t, 4 floats or so, may be in the wrong order.
AMBIGUOUS = 2.0**-50


def usual_wait(wait: Expr | Source, otherwise: float) -> float:
    """The mean of a clock that states one, or the median of a hazard's waits that end.

    A wait that is short by chance does no harm.
    """
    if not isinstance(wait, Source) or wait.clock is None or wait.binding is not None:
        return otherwise
    mean = table_of(wait.clock).median if is_inverted(wait.clock) else getattr(wait.clock, "mean", None)
    return float(mean) if isinstance(mean, int | float) and 0 < mean < math.inf else otherwise


def last_instant(start: float, end: float) -> float:
    """The float before `end`, at which a rate may jump; but at least one after `start`."""
    return max(math.nextafter(start, math.inf), math.nextafter(end, -math.inf))


def is_steady(first: float, last: float) -> bool:
    """Whether a rate in time that goes from `first` to `last` can count as constant in a race."""
    return abs(last - first) <= 1e-4 * first


def is_resolved(start: float, end: float) -> bool:
    """Whether enough floats lie in between for their order to be trusted."""
    return end - start > 2.0**-44 * end
