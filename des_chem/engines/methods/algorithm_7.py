"""The Next Reaction Method for systems with delays, as printed: Algorithm 7."""

import math
from collections.abc import Iterator

from des_chem.engines.methods.system import System, Time


def algorithm_7(system: System) -> Iterator[Time]:
    """Every step advances every T_k. The engines get the same path from only the clocks that change."""
    a, s, draw = system.propensities, system.completions, system.channel_streams()  # Steps 1 and 2.
    channels = range(len(a))
    T = [0.0 for _ in channels]
    P = [draw[k]() for k in channels]  # Step 3.
    while True:  # Step 14.
        waits = [max(P[k] - T[k], 0.0) / a[k] if a[k] else math.inf for k in channels]  # Step 4.
        delta, until_completion = min(waits, default=math.inf), system.until(s[0][0])  # Step 5.
        old = a.copy()
        if completes := until_completion <= delta:
            delta = until_completion
            yield s[0][0]  # Step 6.
            system.complete()  # Step 7, and with it 13.
        else:
            mu = waits.index(delta)
            yield system.after(max(P[mu] - T[mu], 0.0), a[mu])  # Step 6.
            system.fire(mu)  # Steps 8 to 10, and with them 13.
        for k in channels:
            T[k] += old[k] * delta  # Step 11.
        if not completes:
            P[mu] += draw[mu]()  # Step 12.
