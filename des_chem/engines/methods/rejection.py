"""The Rejection Method of Bratsun et al. and Barrio et al.: Algorithm 4."""

import math
from collections.abc import Iterator

from des_chem.engines.methods.system import System, Time


def rejection(system: System) -> Iterator[Time]:
    """The direct method, but a Δ that a stored completion interrupts is thrown away.

    That is exact since a Poisson process has no memory. While a_0 = 0 no Δ is drawn.
    """
    state, propensities, completions = system.state, system.propensities, system.completions
    when, which = system.two_streams()
    while True:
        total = sum(propensities)
        time = system.after(when(), total) if total else math.inf
        if completions[0][0] <= time:
            yield completions[0][0]
            state.discards += total > 0
            system.complete()
        else:
            yield time
            system.fire(system.choose(propensities, which))
