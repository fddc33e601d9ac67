"""des_chem against itself: what features, size, the SimPy engine and a second core do to an event's cost."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from statistics import median
from typing import Any

import des_chem as dc
from benchmarks import bare_simpy, models, networks
from benchmarks.simulators.des_chem import as_model
from benchmarks.tables import duration, ratio, table

Cost = Callable[[int], float]  # From a seed to the seconds per event.
Pair = tuple[str, Cost, Cost]  # A label, the work and its baseline.

_SETTLED = 3.0  # Mean waits after which a population that starts empty is within 0.1% of its steady size.


def features(quick: bool) -> dict[str, str]:
    scale = 0.01 if quick else 1

    def birth_death(events: float, births: str, deaths: str = "X", start: int = 100, **options: Any) -> Cost:
        model = models.birth_death(births, deaths, start, **options)
        return _cost(model, scale * events / (2 * start), engine="compiled")

    busy, sparse = birth_death(4e6, "100"), birth_death(4e6, "10", start=10)
    pairs = [
        ("Births at `100*(1 + 0.5*sin(t))`", birth_death(2e6, "100*(1 + 0.5*sin(t))"), busy),
        ("Births at `10*(1 + sin(t))`", birth_death(2e6, "10*(1 + sin(t))", start=10), sparse),
        ("Deaths at `X*(1 + 0.5*sin(t))`", birth_death(2e6, "100", "X*(1 + 0.5*sin(t))"), busy),
        (
            "Births at `100*(1 + 0.5*sin(t + X/100))`, not separable",
            birth_death(3e5, "100*(1 + 0.5*sin(t + X/100))"),
            busy,
        ),
        (
            "Births at `10*(1 + sin(t + X/10))`, not separable",
            birth_death(3e5, "10*(1 + sin(t + X/10))", start=10),
            sparse,
        ),
        ("A user's `sample` clock on both", birth_death(4e6, "100", clock=models.Erlang3()), busy),
    ]
    return {"features": _table(pairs, ("Per event", "Baseline"), quick)}


def sizes(quick: bool) -> dict[str, str]:
    many, events = (10_000, 1e5) if quick else (1_000_000, 6e6)
    kinds = {
        "molecules with gamma lifetimes": models.with_lifetimes,
        "molecules whose hazard reads their age and their number": models.with_ages,
        "completions in flight, fixed delay": partial(models.in_flight, delay=1),
        "completions in flight, gamma delay": partial(models.in_flight, delay=dc.Gamma(4)),
    }
    pairs = [
        (
            f"{many:,} {kind}",
            _steady_cost(build(many), events / (2 * many)),
            _steady_cost(build(1000), events / 2000),
        )
        for kind, build in kinds.items()
    ]
    ring = 10_000 if quick else 100_000
    large, small = (
        _cost(models.ring(size), 2 * events / (10 * size), record=["X"], engine="compiled")
        for size in (ring, 1000)
    )
    pairs.insert(0, (f"A ring of {ring:,} first-order reactions", large, small))
    return {"sizes": _table(pairs, ("Per event", "With 1,000"), quick)}


def simpy(quick: bool) -> dict[str, str]:
    network, until = networks.load("vilar"), 2 if quick else 50

    def bare(seed: int) -> float:
        began = time.perf_counter()
        _, events = bare_simpy.simulate(network, until, seed)
        return (time.perf_counter() - began) / events

    large, small = (
        _cost(models.ring(size), (3e3 if quick else 3e5) / (10 * size), record=["X"], engine="simpy")
        for size in (3000, 10)
    )
    pairs: list[Pair] = [
        (
            f"vilar until {until}, against the bare loop",
            _cost(as_model(network), until, engine="simpy"),
            bare,
        ),
        ("A ring of 3,000 reactions, against a ring of 10", large, small),
    ]
    return {"simpy": _table(pairs, ("Per event", "Baseline"), quick)}


def cores(quick: bool) -> dict[str, str]:
    pairs: list[Pair] = []
    for name, until, runs in (("vilar", 200, 128), ("multisite2", 5, 16), ("example_2", 30, 20_000)):
        model, horizon = as_model(networks.load(name)), until / 100 if quick else until
        one, two = (_cost(model, horizon, runs=runs, workers=workers) for workers in (1, 2))
        pairs.append((f"{name}, {runs:,} runs until {horizon:g}", one, two))
    model = as_model(networks.load("vilar"))
    half = _cost(model, 2 if quick else 200, runs=64)

    def side_by_side(seed: int) -> float:
        with ThreadPoolExecutor(2) as threads:
            return max(threads.map(half, (seed, seed))) / 2

    pairs.append(("Control: two separate calls at once, on vilar", half, side_by_side))
    return {"cores": _table(pairs, ("One core, per event", "Two cores"), quick)}


def _timed(model: dc.Model, until: float, seed: int, **options: Any) -> tuple[float, int]:
    began = time.perf_counter()
    result = dc.simulate(model, until, seed=seed, **{"workers": 1, **options})
    return time.perf_counter() - began, int(result.events.sum())


def _cost(model: dc.Model, until: float, **options: Any) -> Cost:
    """The whole time of a call, over its events."""
    _timed(model, until * 1e-6, 0, **options)  # Builds the network and loads the kernels.

    def cost(seed: int) -> float:
        seconds, events = _timed(model, until, seed, **options)
        return seconds / events

    return cost


def _steady_cost(model: dc.Model, span: float) -> Cost:
    """The cost over `span` in steady state: a run less the part of the same path that fills the system."""
    _timed(model, 1e-3, 0, engine="compiled")

    def cost(seed: int) -> float:
        filling, whole = (_timed(model, _SETTLED + more, seed, engine="compiled") for more in (0, span))
        return (whole[0] - filling[0]) / (whole[1] - filling[1])

    return cost


def _table(pairs: list[Pair], columns: tuple[str, str], quick: bool) -> str:
    rows = []
    for label, work, baseline in pairs:
        rounds = [(work(seed), baseline(seed)) for seed in range(1, 2 if quick else 4)]
        first, second = map(median, zip(*rounds, strict=True))
        rows.append([label, duration(first), duration(second), ratio(first / second)])
    return table(["Work", *columns, "Ratio"], rows)
