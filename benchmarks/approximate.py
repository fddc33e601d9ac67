"""Tau-leaping beside the exact method, and beside the approximate methods of other simulators."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from benchmarks import networks
from benchmarks.networks import Network, Reaction
from benchmarks.simulators import POINTS
from benchmarks.tables import duration, ratio, table
from benchmarks.worker import Worker, WorkerError, timed

# From runs, a seed and the number of output times, to the last count of D in each run.
Ensemble = Callable[[int, int, int], np.ndarray]

GENE = Network(
    {"M": 0, "P": 0, "D": 0},
    [
        Reaction(25.0, [], ["M"]),
        Reaction(1000.0, ["M"], ["M", "P"]),
        Reaction(0.002, ["P", "P"], ["D"]),
        Reaction(0.1, ["M"], []),
        Reaction(1.0, ["P"], []),
    ],
)
_LEAPS, _EXACT = "tau_leaping", "modified_next_reaction"
_LIMIT = 300.0


def measure(quick: bool) -> dict[str, str]:
    with Worker() as worker:
        call = partial(worker.call, limit=_LIMIT)
        return {
            "leaping-sizes": call(_sizes, quick),
            "leaping-vilar": call(_vilar, quick),
            "leaping-peers": _peers(call, 0.05 if quick else 1.0),
        }


def _peers(call: Callable[..., Any], scale: float) -> str:
    """Each has a turn in every round. Its errors are from an ensemble of its own, as large as time allows."""
    seconds: dict[str, list[float]] = {}
    absent = []
    for name in _CONTENDERS:
        try:
            call(_set_up, name)
            seconds[name] = [np.inf, np.inf]
        except WorkerError as error:
            absent.append(f"{name} failed with `{' '.join(str(error).split())[:160]}`.")
    for _, name, (place, points) in product(range(7), seconds, enumerate((2, POINTS))):
        seconds[name][place] = min(seconds[name][place], call(_timed, name, 0.08 * scale, points)[0])
    rows, ours = [], seconds["des_chem, leaping"]
    exact = call(_timed, "des_chem, exact", 10 * scale, 2)[1]
    for name, (alone, on_grid) in seconds.items():
        is_lagging = name.startswith("GillesPy2")  # With two output times it returns the initial counts.
        errors = ["", ""]
        if name != "des_chem, exact":
            counts = call(_timed, name, 3 * scale, POINTS if is_lagging else 2)[1]
            doubt = np.hypot(len(counts) ** -0.5, len(exact) ** -0.5)
            errors = [
                f"{counts.mean() / exact.mean() - 1:+.1%} ± {doubt * exact.std() / exact.mean():.1%}",
                f"{counts.std() / exact.std() - 1:+.1%} ± {doubt / np.sqrt(2):.1%}",
            ]
        first = ["", ""] if is_lagging else [duration(alone), ratio(alone / ours[0])]
        rows.append([name, *first, duration(on_grid), ratio(on_grid / ours[1]), *errors])
    header = ["Method", "A run", "Over leaping", f"With {POINTS} times", "Over leaping", "Mean", "Deviation"]
    return "\n\n".join([table(header, rows), *absent])


# The rest runs in the worker.
def _least(work: Callable[[], Any], rounds: int = 3) -> float:
    return min(timed(work)[0] for _ in range(rounds))


def _sizes(quick: bool) -> str:
    import des_chem as dc

    rows = []
    for size in (10**3, 10**5, 10**7, 10**9, 10**12):
        model = dc.Model(volume=size)
        model.add_species(R=size // 2, F=size // 2)
        for equation in ("R -> 2 R", "R + F -> 2 F", "F -> 0"):
            model.add_reaction(equation, rate=1)
        run = partial(dc.simulate, model, 1.0, seed=1, workers=1)
        result = run(runs=256, method=_LEAPS)
        one, many = (
            _least(partial(run, method=_LEAPS), 9),
            _least(partial(run, runs=256, method=_LEAPS)) / 256,
        )
        exact = ["", ""]
        if size <= (10**5 if quick else 10**7):
            whole = _least(run, 2)
            exact = [duration(whole), ratio(whole / one)]
        rows.append(
            [f"{size:.0e}", f"{result.mean('R')[-1] / size:.4f}", duration(many), duration(one), *exact]
        )
    header = ["Molecules", "Share of prey at the end", "A run of many", "A call for one", "Exact", "Speed-up"]
    return table(header, rows)


def _vilar(quick: bool) -> str:
    import des_chem as dc
    from benchmarks.simulators.des_chem import as_model

    model = as_model(networks.load("vilar"))
    model.add_observable("area", "integral(1)")  # It costs nothing, and only the general kernel takes it.
    run = partial(dc.simulate, model, 20 if quick else 200, runs=4, seed=1, workers=1)
    rounds = [[_least(partial(run, method=method), 1) for method in (_LEAPS, _EXACT)] for _ in range(4)]
    leaping, exact = np.min(rounds, axis=0) / 4
    return (
        f"A run of vilar, which has little to leap, takes {duration(leaping)}: {ratio(leaping / exact)} the "
        f"{duration(exact)} of the exact method's general kernel."
    )


_ensembles: dict[str, Ensemble] = {}
_paces: dict[tuple[str, int], float] = {}


def _set_up(name: str) -> None:
    run = _ensembles[name] = _CONTENDERS[name]()
    run(16, 1, 2)
    for points in (2, POINTS):
        _paces[name, points] = _least(partial(run, 16, 1, points), 1) / 16


def _timed(name: str, budget: float, points: int) -> tuple[float, np.ndarray]:
    """The seconds of a run in an ensemble that takes about `budget`, and its counts."""
    runs = max(16 if name.startswith("des_chem") else 4, int(budget / _paces[name, points]))
    seconds, counts = timed(partial(_ensembles[name], runs, 2, points))
    _paces[name, points] = seconds / runs
    return seconds / runs, counts


def _des_chem(epsilon: float | None) -> Ensemble:
    import des_chem as dc
    from benchmarks.simulators.des_chem import as_model

    model, method = as_model(GENE), dc.TauLeaping(epsilon) if epsilon else _EXACT

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        times = np.linspace(0, 1, points)
        return dc.simulate(model, times, runs=runs, seed=seed, method=method, workers=1)["D"][:, -1]

    return run


def _bngsim(level: float) -> Ensemble:
    import bngsim

    from benchmarks.simulators.bngsim import model_of

    simulator = bngsim.Simulator(model_of(GENE), method="psa", poplevel=level)

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        results = simulator.run_replicates(runs, (0, 1), points, seed=seed, num_processors=1)
        return np.array([result.species[-1, 2] for result in results])

    return run


def _gillespy2(settings: dict[str, float]) -> Ensemble:
    import gillespy2

    from benchmarks.simulators.gillespy2 import model_of

    solver = gillespy2.TauLeapingCSolver(model=model_of(GENE), variable=False)

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        solver.model.tspan = None
        options = {"increment": 1 / (points - 1), "seed": seed, **settings}
        return np.array([each["D"][-1] for each in solver.run(t=1, number_of_trajectories=runs, **options)])

    return run


def _copasi(method: str, settings: dict[str, float]) -> Ensemble:
    """Its task is set up once, and called directly."""
    import basico

    model = basico.new_model(name="gene", quantity_unit="#")
    for name, count in GENE.species.items():
        basico.add_species(name, initial_concentration=count)
    for place, reaction in enumerate(GENE.reactions):
        basico.add_reaction(
            f"r{place}", f"{' + '.join(reaction.reactants)} -> {' + '.join(reaction.products)}"
        )
        basico.set_reaction_parameters(
            f"(r{place}).{'k1' if reaction.reactants else 'v'}", value=reaction.pair_rate
        )

    dimer = model.getModel().getMetabolite("D")

    def run(runs: int, seed: int, points: int) -> np.ndarray:
        basico.run_time_course(1, points - 1, method=method, automatic=False, settings={"method": settings})
        task, counts = model.getTask("Time-Course"), np.empty(runs)
        task.initializeRaw(task.NO_OUTPUT)
        for row in range(runs):
            task.processRaw(True)
            task.getMathContainer().pushAllTransientValues()
            counts[row] = dimer.getValue()
        task.restore()
        return counts

    return run


# COPASI is the fastest peer. It and des_chem each have a looser setting too.
_CONTENDERS: dict[str, Callable[[], Ensemble]] = {
    "des_chem, leaping": partial(_des_chem, 0.03),
    "des_chem, leaping, ε = 0.3": partial(_des_chem, 0.3),
    "des_chem, exact": partial(_des_chem, None),
    "COPASI, τ-leap, ε = 0.02": partial(_copasi, "tauleap", {"Epsilon": 0.02}),
    "COPASI, τ-leap, ε = 0.05": partial(_copasi, "tauleap", {"Epsilon": 0.05}),
    "COPASI, adaptive SSA/τ-leap, ε = 0.05": partial(_copasi, "adaptivesa", {"Epsilon": 0.05}),
    "bngsim, partial scaling, level 100": partial(_bngsim, 100),
    "GillesPy2, C++ τ-leaping, tolerance 0.03": partial(_gillespy2, {"tau_tol": 0.03}),
}
