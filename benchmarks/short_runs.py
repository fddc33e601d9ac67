"""Many short runs: with values of their own, in a sweep, one to a call, and a step at a time."""

from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

import des_chem as dc
from benchmarks.epidemics import SCHOOL, school_model
from benchmarks.tables import duration, ratio, table
from benchmarks.worker import Worker, timed

_DAYS, _STEP = np.arange(15.0), (4.0, 5.0)


def measure(quick: bool) -> dict[str, str]:
    with Worker() as worker:
        _, *rounds = [
            worker.call(_round, 200 if quick else 10_000, seed, limit=600)
            for seed in range(2 if quick else 8)
        ]
    rows = []
    for label in rounds[0]:
        work, baseline = (median(each[label][side] for each in rounds) for side in (0, 1))
        rows.append([label, duration(work), duration(baseline), ratio(work / baseline)])
    return {"short-runs": table(["Work", "Per run", "Baseline", "Ratio"], rows)}


# The rest runs in a worker.
def _round(runs: int, seed: int) -> dict[str, tuple[float, float]]:
    simulate = partial(dc.simulate, school_model(False), workers=1)
    rates = SCHOOL["beta"] * np.random.default_rng(seed).uniform(0.95, 1.05, runs)

    def cost(times: np.ndarray, **options: object) -> tuple[float, float]:
        """The seconds and the events of a run."""
        seconds, result = timed(partial(simulate, times, **options))
        return seconds / runs, float(result.events.mean())

    plain, events = cost(_DAYS, runs=runs, seed=seed)
    own, _ = cost(_DAYS, per_run={"beta": rates}, seed=seed)
    # The points of a sweep share their randomness, so they need a seed whose epidemic takes off.
    large = next(each for each in range(100 * seed, 10**6) if simulate(_DAYS, seed=each).events > events)
    swept, swept_events = cost(_DAYS, sweep={"beta": rates}, seed=large)
    calls = rates[: runs // 20].tolist()
    ours, theirs = (
        timed(lambda run=run: [run(rate, each) for each, rate in enumerate(calls, seed * runs)])[0]
        / len(calls)
        for run in (lambda rate, each: simulate(_DAYS, parameters={"beta": rate}, seed=each), _rebop())
    )
    before, after = (cost(np.array([time]), runs=runs, seed=seed)[0] for time in _STEP)
    step = partial(
        cost, np.array(_STEP[1:]), start=simulate(_STEP[:1], runs=runs, seed=seed, snapshot=True).snapshot
    )
    return {
        "`per_run=` gives each its own rate, against a plain ensemble": (own, plain),
        "Each is a point of a sweep, against a plain ensemble": (swept * events / swept_events, plain),
        "Each is a call with new `parameters=`, against rebop's core": (ours, theirs),
        "A day from a snapshot, against that day unbroken": (step()[0], after - before),
        "The same, with new futures and a new snapshot": (step(seed=seed, snapshot=True)[0], after - before),
    }


def _rebop() -> Callable[[float, int], object]:
    import rebop

    system = rebop.Gillespie()
    system.add_reaction("beta * S * I", ["S", "I"], ["I", "I"])
    system.add_reaction(SCHOOL["gamma"], ["I"], ["R"])
    core = system.gillespie
    core.set_init({name: SCHOOL[name] for name in "SIR"})
    return lambda rate, seed: core.run(
        _DAYS[-1], len(_DAYS) - 1, params={"beta": rate}, seed=seed, sparse=False, var_names=None
    )
