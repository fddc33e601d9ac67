"""The order of simultaneous events."""

from itertools import accumulate
from typing import NamedTuple

from des_chem.network.network import Network


class Agenda(NamedTuple):
    """Where each kind of entry starts in the list of next times. At equal times the lowest slot goes first.

    The slots from 0 hold the times at which each trigger's condition needs another look.
    """

    actions: int  # One slot for all triggers that are set off.
    stages: int
    populations: int
    channels: int
    panels: int  # The end of each base's panel.
    size: int

    @classmethod
    def of(cls, network: Network) -> "Agenda":
        rules = len(network.rules)
        rest = (network.stages, network.populations, network.channels, network.bases)
        return cls(*accumulate((rules, min(rules, 1), *map(len, rest))))
