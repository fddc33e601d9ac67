"""The work on which des_chem is compared with its peers."""

from typing import NamedTuple


class Case(NamedTuple):
    label: str
    until: float
    runs: int = 1

    def scaled_down(self) -> "Case":
        if self.runs > 100:  # The delay examples need their whole horizon.
            return self._replace(runs=self.runs // 50)
        return self._replace(until=self.until / 100)


class Subject(NamedTuple):
    """A network, with the horizon of its pilot runs and of the check of agreement."""

    short_horizon: float
    cases: list[Case]
    harder_than: str | None = None  # A peer that was too slow for that network is not tried on this one.


SUBJECTS = {
    "vilar": Subject(
        10,
        [
            Case("vilar, 64 runs", 200, 64),
            Case("vilar, one run", 200),
            Case("vilar, one very short run", 0.1),
        ],
    ),
    "multistate": Subject(5, [Case("multistate, 64 runs", 1000, 64), Case("multistate, one run", 1000)]),
    "multisite2": Subject(0.1, [Case("multisite2, one run", 100)]),
    "egfr_net": Subject(0.02, [Case("egfr_net, one run", 10)]),
    "fceri_gamma2": Subject(1, [Case("fceri_gamma2, one run", 100)], harder_than="egfr_net"),
    "repressilator": Subject(
        10, [Case("Hill repressilator, 64 runs", 100, 64), Case("Hill repressilator, one run", 100)]
    ),
    "example_1": Subject(1, [Case("Example 1, 10,000 runs", 1, 10_000)]),
    "example_2": Subject(30, [Case("Example 2, 10,000 runs", 30, 10_000)]),
}
