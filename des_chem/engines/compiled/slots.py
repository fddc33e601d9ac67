"""The places of the calendar, whose order is that of simultaneous events."""

from itertools import accumulate
from typing import NamedTuple

from des_chem.network.network import Network


class Slots(NamedTuple):
    """Where each kind of entry starts. At equal times the lowest slot goes first.

    The slots from 0 hold the times at which each trigger's condition needs another look. Those of
    the flows follow.
    """

    immediates: int  # One slot for all immediate reactions, then one for a stop that waits for them.
    actions: int  # One slot for all triggers that are set off.
    stages: int
    populations: int
    hazards: int
    channels: int
    panels: int  # The end of each group's panel.
    size: int

    @classmethod
    def of(cls, network: Network) -> "Slots":
        triggers = len(network.triggers)
        watched = triggers + len(network.flows)
        hazards = [hazard for population in network.populations for hazard in population.hazards]
        rest = (network.delays, network.populations, hazards, network.channels, network.groups)
        return cls(*accumulate((watched, 2 * bool(network.immediates), min(triggers, 1), *map(len, rest))))
