"""Groups of channels that share a factor, and with it a time base."""

from collections import Counter

from des_chem.expressions.tree import Expr
from des_chem.network.laws import Laws
from des_chem.network.network import Base, Channel, Product, PythonLaw

# A species that is a factor of this many propensities is a hub. Grouping changes the rounding of
# times, so this number is part of the seed contract.
HUB_SIZE = 32
# A hub's time restarts from zero when it places events this much more coarsely than t itself does.
COARSEST = 1024.0


def group(
    channels: list[Channel], curves: dict[int, Expr | PythonLaw], laws: Laws, one: int
) -> tuple[tuple[Channel, ...], tuple[Base, ...]]:
    """The bases, and the channels with their base set and its factor taken out."""
    bases = []
    shared: dict[Expr | int, list[int]] = {}
    for position, curve in curves.items():
        if isinstance(curve, PythonLaw):
            bases.append(Base(curve, (position,), bool(curve.reads)))
        else:
            shared.setdefault(curve, []).append(position)

    candidates = {
        position: law
        for position, channel in enumerate(channels)
        if isinstance(law := channel.factor, Product)
        and position not in curves
        and channel.gaps.clock is None
        and not channel.restarts
        and law.first != law.second
        and law.offset == 0
    }
    uses = Counter([x for law in candidates.values() for x in (law.first, law.second) if x != one])
    factors = {}
    for position, law in candidates.items():
        hub, other = (
            (law.first, law.second) if uses[law.first] >= uses[law.second] else (law.second, law.first)
        )
        if uses[hub] >= HUB_SIZE:
            shared.setdefault(hub, []).append(position)
            factors[position] = Product(law.coefficient, other, one, 0.0)

    for speed, members in shared.items():
        bases.append(Base(speed, tuple(members), isinstance(speed, Expr) and laws.reads_counts(speed)))
    grouped = list(channels)
    for number, base in enumerate(bases):
        for position in base.members:
            channel = channels[position]
            grouped[position] = channel._replace(base=number, factor=factors.get(position, channel.factor))
    return tuple(grouped), tuple(bases)
