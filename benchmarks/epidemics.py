"""Epidemics with non-exponential waits: on a graph beside EoN, and well mixed beside an exponential one."""

import math
from functools import cache, partial
from statistics import mean, median, stdev

import networkx as nx
import numpy as np

import des_chem as dc
from benchmarks import footprint
from benchmarks.tables import duration, number, ratio, table
from benchmarks.worker import Worker, timed

Timed = tuple[float, list[int]]  # The seconds for each run, and how many people each has infected.

SCHOOL = {"S": 760, "I": 3, "R": 0, "beta": 1.7 / 763, "gamma": 1 / 2.2}
_LIMIT = 600.0
_DEGREE, _INFECTED_SHARE, _UNTIL = 6, 0.01, 60.0  # By then the epidemic is over.
_WEIBULL_SHAPE, _GAMMA_SHAPE, _MEAN_WAIT = 2.0, 3.0, 2.0
_WEIBULL_SCALE, _GAMMA_SCALE = _MEAN_WAIT / math.gamma(1 + 1 / _WEIBULL_SHAPE), _MEAN_WAIT / _GAMMA_SHAPE


class OwnWeibull(dc.Clock):
    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.weibull(_WEIBULL_SHAPE, size) * _WEIBULL_SCALE


class OwnGamma(dc.Clock):
    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.gamma(_GAMMA_SHAPE, _GAMMA_SCALE, size)


def on_graphs(quick: bool) -> dict[str, str]:
    rows = []
    with Worker() as ours, Worker() as theirs:
        for nodes in (300,) if quick else (1000, 10_000):
            runs = 3 if quick else 60_000 // nodes
            sides = {
                "built-in clocks": partial(ours.call, _des_chem, nodes, False, runs, 1),
                "a user's `sample` clocks": partial(ours.call, _des_chem, nodes, True, runs, 1),
                "built-in clocks, one run to a call": partial(ours.call, _des_chem, nodes, False, 1, runs),
                "EoN": partial(theirs.call, _eon, nodes, max(runs // 3, 2)),
            }
            rounds = [
                [side(seed, limit=_LIMIT) for side in sides.values()] for seed in range(2 if quick else 4)
            ]
            seconds = [median(each[side][0] for each in rounds[1:]) for side in range(len(sides))]
            sizes = [_mean_of([n for each in rounds for n in each[side][1]]) for side in range(len(sides))]
            rows += [
                [
                    f"{nodes:,} nodes, {label}",
                    duration(own),
                    duration(seconds[-1]),
                    ratio(seconds[-1] / own),
                    size,
                    sizes[-1],
                ]
                for label, own, size in zip(sides, seconds[:-1], sizes, strict=False)
            ]
    header = ["Work", "des_chem, per run", "EoN", "Times as fast", "Final size", "EoN's"]
    return {"epidemics": table(header, rows), "lifetimes": _well_mixed(quick)}


def on_a_large_graph(quick: bool) -> dict[str, str]:
    nodes = 2000 if quick else 100_000
    with Worker() as theirs:
        theirs.call(_des_chem, 300, False, 2, 1, 0, limit=_LIMIT)  # Any compiling takes its memory here.
        theirs.call(_eon, 300, 1, 0, limit=_LIMIT)
        peer = median(theirs.call(_eon, nodes, 1, seed, limit=_LIMIT)[0] for seed in (1, 2, 3))
    with Worker() as ours:
        ours.call(_des_chem, 300, False, 2, 1, 0, limit=_LIMIT)  # Loads the kernels.
        first, later, peak = ours.call(_from_the_graph, nodes, limit=_LIMIT)
    rows = [
        [
            f"{nodes:,} nodes, from the graph to the end of the first run",
            duration(first),
            number(first / peer),
        ],
        ["A further call, for one run", duration(later), number(later / peer)],
        ["One run of EoN", duration(peer), "1"],
        ["The peak memory of des_chem's process", f"{number(peak / 1e9)} GB", ""],
    ]
    return {"large-graph": table(["Work", "Cost", "In runs of EoN"], rows)}


def _well_mixed(quick: bool) -> str:
    runs = 100 if quick else 5000
    with Worker() as worker:
        _, *rounds = [
            [worker.call(_school, has_lifetime, runs, seed, limit=_LIMIT) for has_lifetime in (True, False)]
            for seed in range(2 if quick else 4)
        ]
    gamma, exponential = (median(each[side][0] for each in rounds) for side in (0, 1))
    events = " and ".join(number(count) for _, count in rounds[0])
    row = [f"763 people for 14 days, {runs:,} runs", events, duration(gamma), duration(exponential)]
    header = ["Work", "Events in a run", "Gamma lifetime, per run", "Exponential", "Ratio"]
    return table(header, [[*row, ratio(gamma / exponential)]])


def _mean_of(sizes: list[int]) -> str:
    return f"{number(mean(sizes))} ± {number(stdev(sizes) / math.sqrt(len(sizes)))}"


# The rest runs in a worker.
@cache
def _graph(nodes: int) -> nx.Graph:
    graph = nx.random_regular_graph(_DEGREE, nodes, seed=1)
    nx.set_node_attributes(graph, dict.fromkeys(range(round(_INFECTED_SHARE * nodes)), 1), "I")
    return graph


@cache
def _model(nodes: int, has_own_clocks: bool) -> dc.Model:
    person, contact, model = dc.Model(), dc.Model(), dc.Model()
    person.add_species(S="1 - I", I=0, R=0)
    person.add_reaction(
        "I -> R", lifetime=OwnGamma() if has_own_clocks else dc.Gamma(_GAMMA_SHAPE, mean=_MEAN_WAIT)
    )
    clock = OwnWeibull() if has_own_clocks else dc.Weibull(_WEIBULL_SHAPE, mean=_MEAN_WAIT)
    contact.add_reaction("source.I + target.S -> source.I + target.I", rate=1, clock=clock)
    model.include_graph(_graph(nodes), node=person, edge=contact)
    return model


def _des_chem(nodes: int, has_own_clocks: bool, runs: int, calls: int, seed: int) -> Timed:
    simulate = partial(dc.simulate, _model(nodes, has_own_clocks), _UNTIL, runs=runs, workers=1)
    seconds, results = timed(lambda: [simulate(seed=seed * calls + call) for call in range(calls)])
    assert not any(result["I"][:, -1].any() for result in results)
    return seconds / (runs * calls), [size for result in results for size in result["R"][:, -1].tolist()]


def _from_the_graph(nodes: int) -> tuple[float, float, int]:
    _graph(nodes)
    first, later = (timed(partial(_des_chem, nodes, False, 1, 1, seed))[0] for seed in (1, 2))
    return first, later, footprint.peak()


def _eon(nodes: int, runs: int, seed: int) -> Timed:
    import EoN

    graph, rng = _graph(nodes), np.random.default_rng(seed)
    simulate = partial(
        EoN.fast_nonMarkov_SIR,
        graph,
        trans_time_fxn=lambda source, target: rng.weibull(_WEIBULL_SHAPE) * _WEIBULL_SCALE,
        rec_time_fxn=lambda node: rng.gamma(_GAMMA_SHAPE, _GAMMA_SCALE),
        initial_infecteds=list(nx.get_node_attributes(graph, "I")),
    )
    seconds, sizes = timed(lambda: [int(simulate()[3][-1]) for _ in range(runs)])
    return seconds / runs, sizes


@cache
def school_model(has_lifetime: bool) -> dc.Model:
    model = dc.Model()
    model.add_species({name: SCHOOL[name] for name in "SIR"})
    model.add_parameters(beta=SCHOOL["beta"])
    model.add_reaction("S + I -> 2 I", rate="beta")
    model.add_reaction(
        "I -> R",
        **(
            {"lifetime": dc.Gamma(3, mean=1 / SCHOOL["gamma"])} if has_lifetime else {"rate": SCHOOL["gamma"]}
        ),
    )
    return model


def _school(has_lifetime: bool, runs: int, seed: int) -> tuple[float, float]:
    """The seconds and the events of one run."""
    model = school_model(has_lifetime)
    seconds, result = timed(lambda: dc.simulate(model, np.arange(15), runs=runs, seed=seed, workers=1))
    return seconds / runs, float(result.events.mean())
