"""Clocks that share a factor g of their propensities, and with it the time s = ∫g dt.

Each member runs in s at the rest of its propensity, so a change of g rescales them all at once. g is a
function of time, or the count of a *hub*. This affects rounding, so seeds depend on these numbers.
"""

from collections import Counter

from des_chem.expressions.tree import Expr
from des_chem.network.laws import Laws
from des_chem.network.network import Channel, ClockGroup, Factor, MassAction, Network, Propensity, PythonLaw

# A species that is a factor of this many propensities is a hub.
HUB_SIZE = 32
# A hub's time restarts from zero when it places events this much more coarsely than t itself does.
COARSEST = 1024.0


def groups_in_time(channels: list[Channel], laws: Laws) -> list[ClockGroup]:
    alone = []
    shared: dict[Expr, dict[int, Factor]] = {}
    for k, channel in enumerate(channels):
        if not channel.propensity or channel.propensity.of_time is None:
            continue
        factor, speed = channel.propensity.of_state, channel.propensity.of_time
        if isinstance(speed, PythonLaw):
            alone.append(ClockGroup(speed, {k: factor}, True, bool(speed.reads)))
        else:
            shared.setdefault(speed, {})[k] = factor
    return alone + [
        ClockGroup(speed, factors, True, laws.reads_counts(speed)) for speed, factors in shared.items()
    ]


def groups_of_hubs(channels: list[Channel], one: int) -> list[ClockGroup]:
    """It also puts each member's hub last in its propensity, so that the whole rounds as the parts do."""
    candidates = {
        k: law
        for k, channel in enumerate(channels)
        if channel.gaps.clock is None
        and channel.propensity
        and isinstance(law := channel.propensity.of_state, MassAction)
        and channel.propensity.of_time is None
        and not channel.restarts
        and law.first != law.second
        and law.offset == 0
    }
    uses = Counter([x for law in candidates.values() for x in (law.first, law.second) if x != one])
    shared: dict[int, dict[int, Factor]] = {}
    for k, (coefficient, first, second, _) in candidates.items():
        hub, other = (first, second) if uses[first] >= uses[second] else (second, first)
        if uses[hub] >= HUB_SIZE:
            shared.setdefault(hub, {})[k] = MassAction(coefficient, other, one, 0.0)
            if hub != second:
                channels[k] = channels[k]._replace(
                    propensity=Propensity(MassAction(coefficient, other, hub, 0.0))
                )
    return [ClockGroup(Expr("value", value=hub), factors, False) for hub, factors in shared.items()]


def placements(network: Network) -> dict[int, tuple[int | None, Factor]]:
    """For each channel with a clock: its group if it has one, and the factor at which the clock runs."""
    placed: dict[int, tuple[int | None, Factor]] = {
        k: (None, channel.propensity.of_state)
        for k, channel in enumerate(network.channels)
        if channel.propensity
    }
    for number, group in enumerate(network.groups):
        placed.update({k: (number, factor) for k, factor in group.factors.items()})
    return placed
