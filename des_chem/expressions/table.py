"""Measured inputs: tables of times and values."""

from dataclasses import dataclass
from itertools import pairwise

from des_chem.expressions.functions import to_primitive
from des_chem.expressions.tree import Expr, apply, number, subtract


@dataclass(frozen=True)
class Table:
    """Values at increasing times. Outside them a table repeats, or else holds its end values."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    interpolation: str
    period: float | None

    def at(self, x: Expr) -> Expr:
        """The table's value at `x`, in primitives.

        The primitive "lookup" holds (knots, entries) and gives the entry whose index is the number
        of knots at or below its argument.
        """
        times, values = self.times, self.values
        if self.period is not None:
            start = number(times[0])
            x = apply("add", to_primitive(apply("mod", subtract(x, start), number(self.period))), start)
            if times[-1] < times[0] + self.period:
                times, values = (*times, times[0] + self.period), (*values, values[0])

        def lookup(*entries: float) -> Expr:
            return Expr("lookup", (x,), (times, entries))

        level = lookup(values[0], *values)
        if self.interpolation == "step":
            return level
        slopes = [(v1 - v0) / (t1 - t0) for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True))]
        rise = apply("mul", lookup(0.0, *slopes, 0.0), subtract(x, lookup(times[0], *times)))
        return apply("add", level, rise)
