"""Gillespie's First Reaction Method."""

import math
from collections.abc import Iterator

from des_chem.engines.methods.system import System, Time
from des_chem.engines.methods.varying import Varying


def first_reaction(system: System) -> Iterator[Time]:
    """Every channel that can fire draws a time, the earliest wins, and the rest are thrown away.

    τ_k solves ∫a_k ds = ln(1/r_k). Throwing times away is exact since a Poisson process has no memory.
    """
    draws, rates = system.channel_streams(), Varying(system)
    while True:
        gaps = {k: draws[k]() for k, propensity in enumerate(system.propensities) if propensity}
        while True:
            rates.cover()
            time, winner = min([(rates.solve([k], gaps[k]), k) for k in gaps], default=(math.inf, 0))
            if time < math.inf:
                break
            gaps = {k: gap - rates.integral([k], rates.end) for k, gap in gaps.items()}
            yield rates.end
        yield time
        system.state.discards += len(gaps) - 1
        system.fire(winner)
