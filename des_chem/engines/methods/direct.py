"""Gillespie's direct method: Algorithm 1, with time-dependent rates as in Appendix A."""

import math
from collections.abc import Iterator

from des_chem.engines.methods.system import System, Time
from des_chem.engines.methods.varying import Varying


def direct(system: System) -> Iterator[Time]:
    """One random number says when the next reaction comes, and a second says which it is.

    Δ solves Σ ∫a_k ds = ln(1/r_1), which for constant rates is Δ = ln(1/r_1)/a_0. The reaction is k
    with probability a_k/a_0, both taken at t + Δ and not at t.
    """
    when, which = system.two_streams()
    rates, channels = Varying(system), range(len(system.propensities))
    while True:
        gap = when()
        rates.cover()
        while (time := rates.solve(channels, gap)) == math.inf:
            gap -= rates.integral(channels, rates.end)
            yield rates.end
            rates.cover()
        yield time
        propensities = rates.propensities()
        if any(propensities):
            system.fire(system.choose(propensities, which))
        else:  # Rounding has put the time just where the last rate switches off.
            system.state.discards += 1
