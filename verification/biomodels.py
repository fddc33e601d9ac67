"""Load and run each SBML file of a folder, and count the outcomes for docs/sbml-suite.md.

python verification/biomodels.py FOLDER [--seconds 4]
"""

import argparse
import signal
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np

import des_chem as dc


def unit_for(file: Path) -> float:
    """The molecules_per_unit that gives the amounts that are not 0 a median of 1,000."""
    document = libsbml.readSBML(str(file))
    model = document.getModel()
    amounts = [
        species.getInitialAmount()
        if species.isSetInitialAmount()
        else species.getInitialConcentration() * model.getCompartment(species.getCompartment()).getSize()
        for species in model.getListOfSpecies()
    ]
    return float(1000 / np.median([amount for amount in amounts if amount > 0] or [1]))


def load(file: Path) -> dc.Model:
    try:
        return dc.load_model(file)
    except dc.ModelError as error:
        if "molecules_per_unit" not in str(error):
            raise
    return dc.load_model(file, molecules_per_unit=unit_for(file))


def outcome(file: Path, seconds: float) -> tuple[str, str]:
    """What became of it, and why. The time includes any compiling, so run it twice on a fresh cache."""
    try:
        model = load(file)
        signal.setitimer(signal.ITIMER_PROF, seconds)
        dc.simulate(model, [10_000], seed=1, max_events=100_000)
    except dc.ModelError as error:
        return "refused", str(error)
    except dc.SimulationError as error:
        return ("runs", "") if "max_events" in str(error) else ("stops", str(error))
    except KeyboardInterrupt:
        if signal.getitimer(signal.ITIMER_PROF)[0]:
            raise
        return "still running", ""
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "runs", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=4, help="the CPU time for each run")
    arguments = parser.parse_args()
    files = sorted(arguments.folder.glob("*.xml*"))
    if not files:
        parser.error(f"{arguments.folder} holds no .xml file.")
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    counts: Counter[str] = Counter()
    for file in files:
        verdict, cause = outcome(file, arguments.seconds)
        counts[verdict] += 1
        print(f"{file.name}: {verdict}. {cause}".rstrip(), flush=True)
    print(f"Of {len(files):,} models: {', '.join(f'{verdict} {n}' for verdict, n in counts.most_common())}.")


if __name__ == "__main__":
    main()
