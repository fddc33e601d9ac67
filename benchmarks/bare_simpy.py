"""The modified Next Reaction Method as a bare SimPy loop: the yardstick for the SimPy engine."""

import math
import random
from collections import Counter
from collections.abc import Iterator

import simpy

from benchmarks.networks import Network


def simulate(network: Network, until: float, seed: int) -> tuple[list[list[int]], int]:
    """The counts at 101 times, and the number of events. It takes orders up to 2, and checks nothing."""
    index = {name: place for place, name in enumerate(network.species)}
    one = len(index)  # A count of 1 stands in for a missing reactant.
    counts = [*network.species.values(), 1]
    laws, changes = [], []
    for reaction in network.reactions:
        first, second, *_ = *(index[name] for name in reaction.reactants), one, one
        laws.append((reaction.pair_rate, first, second, int(first == second != one)))
        net = Counter(reaction.products)
        net.subtract(reaction.reactants)
        changes.append([(index[name], step) for name, step in net.items() if step])
    graph = [
        [(k, *law) for k, law in enumerate(laws) if k == fired or set(law[1:3]) & dict(change).keys()]
        for fired, change in enumerate(changes)
    ]
    grid, recorded, events = [*(until * point / 100 for point in range(101)), math.inf], [], 0

    def process(timeout: type[simpy.Timeout]) -> Iterator[simpy.Event]:
        nonlocal events
        uniform, log, inf = random.Random(seed).random, math.log, math.inf
        propensities = [rate * counts[i] * (counts[j] - same) for rate, i, j, same in laws]
        left = [-log(1 - uniform()) for _ in laws]  # P_k − T_k, kept up to date only while a_k is 0.
        due = [gap / a if a else inf for gap, a in zip(left, propensities, strict=True)]
        now = mark = 0.0
        while True:
            soonest = min(due)
            if soonest > mark:
                while soonest > grid[len(recorded)]:
                    recorded.append(counts[:one])
                if soonest > until:
                    return
                mark = grid[len(recorded)]
            yield timeout(soonest - now)
            now, fired = soonest, due.index(soonest)
            events += 1
            for species, step in changes[fired]:
                counts[species] += step
            left[fired], propensities[fired], due[fired] = -log(1 - uniform()), 0.0, inf
            for k, rate, i, j, same in graph[fired]:
                old, new = propensities[k], rate * counts[i] * (counts[j] - same)
                gap = (due[k] - now) * old if old else left[k]
                propensities[k] = new
                if new:
                    due[k] = now + gap / new
                else:
                    left[k], due[k] = gap, inf

    environment = simpy.Environment()
    environment.run(environment.process(process(environment.timeout)))
    return recorded, events
