"""The places of the calendar, whose order is that of simultaneous events."""

from itertools import accumulate
from typing import NamedTuple

from des_chem.network.network import Network


class Slots(NamedTuple):
    """Where each kind of entry starts. At equal times the lowest slot goes first.

    The slots from 0 hold the times at which each trigger's condition needs another look.
    """

    actions: int  # One slot for all triggers that are set off.
    stages: int
    populations: int
    channels: int
    panels: int  # The end of each group's panel.
    size: int

    @classmethod
    def of(cls, network: Network) -> "Slots":
        triggers = len(network.triggers)
        rest = (network.delays, network.populations, network.channels, network.groups)
        return cls(*accumulate((triggers, min(triggers, 1), *map(len, rest))))
