"""Targets, and the Markdown in which figures are shown."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Target(NamedTuple):
    relation: str  # "at least", "at most" or "under".
    bound: float
    unit: str = "×"

    def __str__(self) -> str:
        return f"{self.relation} {self.bound:g}{self.unit}"

    def is_met(self, value: float) -> bool:
        bound = self.bound
        return {"at least": value >= bound, "at most": value <= bound, "under": value < bound}[self.relation]


def judged(value: float, target: Target | None) -> list[str]:
    """The cells under Measured, Target and Verdict."""
    if target is None:
        return [f"{number(value)}×", "none", ""]
    return [number(value) + target.unit, str(target), "met" if target.is_met(value) else "**missed**"]


VERDICT = ("Measured", "Target", "Verdict")


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}".rstrip(".")


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= size:
            return f"{number(seconds / size)} {unit}"
    return f"{number(seconds * 1e9)} ns"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
