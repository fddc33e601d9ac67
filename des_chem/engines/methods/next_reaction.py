"""Gibson and Bruck's Next Reaction Method: Algorithm 2, with its dependency graph and indexed queue."""

import math
from collections.abc import Iterator

from pqdict import pqdict

from des_chem.engines.methods.system import System, Time
from des_chem.network.resolution import usual_wait


def next_reaction(system: System) -> Iterator[Time]:
    """Keep each channel's absolute time τ_k, and when a_k becomes ā_k set τ_k = (a_k/ā_k)(τ_k − t) + t.

    Where ā_k = 0 that gives τ_k = ∞ and would lose the draw. So a_k(τ_k − t), which is the modified
    method's P_k − T_k, is put aside until the channel is enabled again.
    """
    state, channels, draws = system.state, system.network.channels, system.channel_streams()
    old = [0.0] * len(channels)
    usual = [usual_wait(state.start.bound(channel.gaps), 1.0) for channel in channels]
    aside: dict[int, float] = {}
    queue: pqdict = pqdict({k: (math.inf, k) for k in range(len(channels))})  # Ties go to the lowest k.

    def schedule(k: int, gap: float | None) -> None:
        """Give k the time at which it will have used up `gap`, or a fresh one."""
        old[k] = propensity = system.propensities[k]
        if propensity == 0 and channels[k].restarts:
            state.discards += gap is not None
            queue[k] = (math.inf, k)
            return
        gap = draws[k]() if gap is None else gap
        time = system.after(gap, propensity, usual[k])
        queue[k] = (time, k)
        if time == math.inf:
            aside[k] = gap

    for k in range(len(channels)):
        schedule(k, None)
    while True:
        time, fired = queue.topvalue((math.inf, 0))
        yield time
        for k in system.fire(fired):
            if k != fired and system.propensities[k] != old[k]:
                due = queue[k][0]
                schedule(k, old[k] * system.until(due) if due < math.inf else aside.pop(k, None))
        schedule(fired, None)
