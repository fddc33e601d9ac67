"""The mean field beside libRoadRunner's CVODE, at equal tolerances, warm and with loading."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import networks
from benchmarks.tables import duration, ratio, table
from benchmarks.worker import Worker

_UNTIL = {"BioModel 12": 200.0, "egfr_net": 10.0}
_TOLERANCES = (1e-6, 1e-9)
_ABSOLUTE = 1e-3  # In molecules, as a multiple of the tolerance: what `mean_field` takes for these models.
_LIMIT = 600.0


def measure(quick: bool) -> dict[str, str]:
    rows = []
    with Worker() as worker:
        for name in list(_UNTIL)[: 1 if quick else None]:  # libRoadRunner is slow to compile egfr_net.
            rows += worker.call(_rows, name, quick, limit=_LIMIT)
    header = ["Work", "des_chem", "libRoadRunner", "Times as fast", "Error of each"]
    return {"mean-field": table(header, rows)}


# The rest runs in a worker.
def _rows(name: str, quick: bool) -> list[list[str]]:
    from benchmarks.simulators.roadrunner import as_sbml

    small = (networks.SHARED.parent / "sbml" / "biomodels" / "BIOMD0000000012.xml").read_text("utf-8")
    text, until = small if name == "BioModel 12" else as_sbml(networks.load(name)), _UNTIL[name]
    for load in (_des_chem, _roadrunner):
        load(small, [])(1.0, 1e-6)  # Imports, and fills the caches of compiled code.
    species = _species(text)
    solvers, first = [], []
    for load in (_des_chem, _roadrunner) * (10 if name == "BioModel 12" else 1):
        began = time.process_time()
        solvers = [*solvers[-1:], load(text, species)]
        solvers[-1](until, _TOLERANCES[0])
        first.append(time.process_time() - began)
    truth, rows = solvers[1](until, 1e-12), []
    for tolerance in _TOLERANCES:
        errors = [(abs(solve(until, tolerance) - truth) / (1 + truth.max(axis=0))).max() for solve in solvers]
        if not max(errors) < 1000 * tolerance:
            raise RuntimeError(f"the solutions of {name} differ by {max(errors):.2g}.")
        repeats = (30 if name == "BioModel 12" else 3) // (3 if quick else 1)
        rounds = [[_seconds(solve, until, tolerance) for solve in solvers] for _ in range(repeats)]
        shown = ", ".join(f"{error:.0e}" for error in errors)
        rows.append(_row(f"{name}, tolerance {tolerance:.0e}", *np.min(rounds, axis=0), shown))
    return [*rows, _row(f"{name}, from SBML to a first solution", min(first[::2]), min(first[1::2]), "")]


def _row(work: str, own: float, peer: float, errors: str) -> list[str]:
    return [work, duration(own), duration(peer), ratio(peer / own), errors]


def _seconds(solve: Callable[[float, float], Any], until: float, tolerance: float) -> float:
    began = time.process_time()
    solve(until, tolerance)
    return time.process_time() - began


def _species(text: str) -> list[str]:
    import libsbml

    document = libsbml.readSBMLFromString(text)
    return [species.getId() for species in document.getModel().getListOfSpecies()]


def _des_chem(text: str, species: list[str]) -> Callable[[float, float], np.ndarray]:
    import des_chem as dc

    with warnings.catch_warnings(action="ignore"):
        model = dc.load_model(text)

    def solve(until: float, tolerance: float) -> np.ndarray:
        result = dc.mean_field(model, until, tolerance=tolerance, record=species)
        return np.array([result[name] for name in species]).T

    return solve


def _roadrunner(text: str, species: list[str]) -> Callable[[float, float], np.ndarray]:
    import roadrunner

    roadrunner.Config.setValue(
        roadrunner.Config.LOADSBMLOPTIONS_RECOMPILE, True
    )  # It caches models by their text.
    runner = roadrunner.RoadRunner(text)
    runner.timeCourseSelections = species or ["time"]

    def solve(until: float, tolerance: float) -> np.ndarray:
        runner.reset()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = (
            tolerance,
            _ABSOLUTE * tolerance,
        )
        return np.array(runner.simulate(0, until, 101))

    return solve
