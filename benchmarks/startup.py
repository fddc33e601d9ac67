"""How long a new process takes, from its launch to its exit."""

import os
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.tables import duration, number, table

_SMALL_MODEL = """
import random
import des_chem as dc

model = dc.Model()
model.add_species(A=100, B=0)
model.add_reaction("2 A -> B", rate=random.uniform(0.01, 0.02))
model.add_reaction("B -> 2 A", {law})
assert dc.simulate(model, 10).events > 0
"""
_MASS_ACTION = _SMALL_MODEL.format(law="rate=1")
_HILL = _SMALL_MODEL.format(law="propensity=f'B / (1 + (A / {random.uniform(50, 60)})^2)'")
_LARGE_MODEL = """
import des_chem as dc
from benchmarks import footprint, networks
from benchmarks.simulators.des_chem import as_model

assert dc.simulate(as_model(networks.load("fceri_gamma2")), 0.01, seed=1).events > 0
print(footprint.peak())
"""


def measure(quick: bool) -> dict[str, str]:
    repeats = 1 if quick else 3
    rows = []

    def add(label: str, *command: str) -> str:
        _launch(command)  # Fills the caches of the disk, of Python and of numba.
        seconds, outputs = zip(*(_launch(command) for _ in range(repeats)), strict=True)
        rows.append([label, duration(median(seconds))])
        return outputs[0]

    python = (sys.executable, "-c")
    add("`import des_chem`", *python, "import des_chem")
    add("`des-chem --help`", str(Path(sysconfig.get_path("scripts"), "des-chem")), "--help")
    add("A new small model, to its first result", *python, _MASS_ACTION)
    add("The same with a Hill propensity", *python, _HILL)
    with tempfile.TemporaryDirectory() as empty:
        seconds, _ = _launch((*python, _MASS_ACTION), NUMBA_CACHE_DIR=empty)
    rows.append(["A new small model, with no kernel cached", duration(seconds)])
    peak = add("fceri_gamma2, from the JSON file to the first events", *python, _LARGE_MODEL)
    rows.append(["The peak memory of that process", f"{number(int(peak) / 1e9)} GB"])
    return {"startup": table(["Work", "Measured"], rows)}


def _launch(command: tuple[str, ...], **environment: str) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    )
    return time.perf_counter() - began, done.stdout
