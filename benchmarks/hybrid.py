"""A gene that switches at random and drives a continuous variable, beside other hybrid solvers.

The gene turns on at rate 2 and off at rate 3, and X′ = G − X, so X tends to Beta(2, 3).
"""

import os
import sysconfig
from collections.abc import Callable
from statistics import median

import numpy as np
from scipy import stats

from benchmarks.simulators import POINTS, run_seeds
from benchmarks.tables import duration, ratio, table
from benchmarks.worker import Worker, timed

_UNTIL, _APART = 1000.0, 10  # Outputs lie so far apart that X at one says next to nothing of the next.
assert _UNTIL / (POINTS - 1) == _APART

Ensemble = Callable[[int, int], np.ndarray]  # From runs and a seed to X, with shape (runs, times).


def measure(quick: bool) -> dict[str, str]:
    runs, seconds, samples = 3 if quick else 20, {}, {}
    workers = {label: Worker() for label in _SOLVERS}
    try:
        for seed in range(1, 3 if quick else 7):  # The first round sets each up.
            for label, worker in workers.items():
                taken, values = worker.call(_round, label, runs, seed, limit=300)
                seconds.setdefault(label, []).append(taken / runs)
                samples.setdefault(label, []).append(values[:, 1:])
    finally:
        for worker in workers.values():
            worker.close()
    costs = {label: median(each[1:]) for label, each in seconds.items()}
    rows = [
        [label, duration(cost), ratio(cost / costs["des_chem"]), _fit(np.ravel(samples[label]))]
        for label, cost in costs.items()
    ]
    return {"hybrid": table(["Solver", "Per run", "Ratio", "Distance from Beta(2, 3)"], rows)}


def _fit(sample: np.ndarray) -> str:
    test = stats.kstest(sample, stats.beta(2, 3).cdf)
    return f"{test.statistic:.3f} (p = {test.pvalue:.2g})"


# The rest runs in a worker.
_ready: dict[str, Ensemble] = {}


def _round(label: str, runs: int, seed: int) -> tuple[float, np.ndarray]:
    if label not in _ready:
        _ready[label] = _SOLVERS[label]()
    return timed(lambda: _ready[label](runs, seed))


def _des_chem() -> Ensemble:
    import des_chem as dc

    model = dc.Model()
    model.add_species(Off=1, G=0)
    model.add_reaction("Off <-> G", rate=(2, 3))
    model.add_variable("X", 0, derivative="G - X")
    return lambda runs, seed: dc.simulate(model, _UNTIL, runs=runs, seed=seed, workers=1)["X"]


def _gillespy2() -> Ensemble:
    import gillespy2

    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    model = gillespy2.Model(name="model")
    for name, count, mode in (("Off", 1, "discrete"), ("G", 0, "discrete"), ("X", 0, "continuous")):
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode=mode))
    for source, target, rate in (("Off", "G", 2), ("G", "Off", 3)):
        sides = {"reactants": {source: 1}, "products": {target: 1}}
        model.add_reaction(gillespy2.Reaction(f"to{target}", propensity_function=f"{rate}*{source}", **sides))
    model.add_rate_rule(gillespy2.RateRule(name="flow", variable="X", formula="G - X"))
    model.timespan(np.linspace(0, _UNTIL, POINTS))
    solver = gillespy2.TauHybridCSolver(model=model, variable=False)
    return lambda runs, seed: np.array(
        [run["X"] for run in solver.run(number_of_trajectories=runs, seed=seed)]
    )


def _copasi() -> Ensemble:
    """Its other hybrid methods refuse a rate rule. Driving the task leaves out basico's tables."""
    import basico
    import COPASI

    model = basico.new_model(name="model", quantity_unit="#")
    basico.add_species("Off", initial_concentration=1)
    basico.add_species("G", initial_concentration=0)
    for source, target, rate in (("Off", "G", 2), ("G", "Off", 3)):
        basico.add_reaction(f"to{target}", f"{source} -> {target}", mapping={"k1": rate})
    basico.add_parameter("X", initial_value=0)
    basico.set_parameters("X", exact=True, type="ode", expression="[G] - Values[X]")
    basico.run_time_course(duration=_UNTIL, intervals=POINTS - 1, method="hybridode45", use_seed=True, seed=1)
    task = model.getTask("Time-Course")
    task.getMethod().getParameter("Partitioning Strategy").setStringValue("All Reactions Stochastic")

    def run(seed: int) -> list[float]:
        task.getMethod().getParameter("Random Seed").setUIntValue(seed)
        if not (task.initializeRaw(COPASI.CCopasiTask.OUTPUT_UI) and task.processRaw(True)):
            raise RuntimeError(COPASI.CCopasiMessage.getAllMessageText())
        series = task.getTimeSeries()
        column = list(series.getTitles()).index("Values[X]")
        return [series.getData(step, column) for step in range(POINTS)]

    return lambda runs, seed: np.array([run(each) for each in run_seeds(seed, runs)])


_SOLVERS: dict[str, Callable[[], Ensemble]] = {
    "des_chem": _des_chem,
    "COPASI, hybrid RK-45": _copasi,
    "GillesPy2, TauHybridCSolver": _gillespy2,
}
