"""Solve the semantic cases of the SBML Test Suite by the mean field, and print a table of docs/sbml-suite.md.

python verification/semantic_suite.py [--suite FOLDER]
"""

import argparse
import re
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import libsbml
import numpy as np
import pandas as pd

import des_chem as dc

SUITE = Path(__file__).resolve().parents[2] / "shared" / "sbml" / "semantic"
# This case expects an amount to fall below 0. By default, a reaction stops when its reactants run out.
AS_WRITTEN = {1123: "as_written"}
# What the message of each kind of refusal says.
CAUSES = {
    "An algebraic rule": "algebraic",
    "A fast reaction": "fast",
    "The `delay` symbol": "delay symbol|symbol delay|'delay'",
    "Stoichiometry that is fractional or changes": "stoichiometr",
    "A required package other than `comp`": "package",
    "A reaction with no kinetic law": "no kinetic law",
    "A parameter that is NaN": "is nan",
    "A linked file that is not among the cases": "which is missing",
    "Triggers whose random order matters": "chance decides",
}


def error_of(folder: Path) -> float:
    """The largest error of one case, as a multiple of what its settings allow. A refusal is raised."""
    [path] = folder.glob("*-sbml-*.xml")
    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    names, concentrations = (re.findall(r"[^,\s]+", settings[key]) for key in ("variables", "concentration"))
    expected = pd.read_csv(folder / f"{folder.name}-results.csv").rename(columns=str.strip)
    model, outputs = _with_outputs(path, names, concentrations, AS_WRITTEN.get(int(folder.name)))
    start, steps = float(settings["start"]), int(settings["steps"])
    times = start + np.arange(steps + 1) * float(settings["duration"]) / steps
    result = dc.mean_field(model, times, record=outputs)
    found, wanted = np.array([result[name] for name in outputs]), expected[names].to_numpy(float).T
    allowed = float(settings["absolute"]) + float(settings["relative"]) * abs(wanted)
    is_same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
    with np.errstate(invalid="ignore"):
        return float(np.where(is_same, 0, np.nan_to_num(abs(found - wanted) / allowed, nan=np.inf)).max())


def _with_outputs(
    path: Path, names: list[str], concentrations: list[str], laws: str | None
) -> tuple[dc.Model, list[str]]:
    """The model, with a rule for each output that gives it in the file's units."""
    with warnings.catch_warnings(action="ignore"):
        dc.load_model(path, molecules_per_unit=1e12)  # A refusal is about the file as it is.
        document = libsbml.readSBMLFromFile(str(path))
        if document.getPlugin("comp"):
            options = libsbml.ConversionProperties()
            options.addOption("flatten comp")
            options.addOption("performValidation", False)
            document.convert(options)
        sbml, outputs = document.getModel(), [f"output_{n}" for n in range(len(names))]
        for name, output in zip(names, outputs, strict=True):
            formula = libsbml.ASTNode(libsbml.AST_NAME)
            formula.setName(name)
            if species := sbml.getSpecies(name):
                compartment = sbml.getCompartment(species.getCompartment())
                is_amount = (
                    species.getHasOnlySubstanceUnits() or compartment.getSpatialDimensionsAsDouble() == 0
                )
                if is_amount == (name in concentrations) and compartment.getSpatialDimensionsAsDouble() != 0:
                    formula = libsbml.parseL3Formula(
                        f"{name} {'/' if is_amount else '*'} {compartment.getId()}"
                    )
            parameter, rule = sbml.createParameter(), sbml.createAssignmentRule()
            parameter.setId(output)
            parameter.setConstant(False)
            rule.setVariable(output)
            rule.setMath(formula)
        return dc.load_model(libsbml.writeSBMLToString(document), molecules_per_unit=1e12, laws=laws), outputs


def outcome_of(folder: Path) -> str:
    """ "Pass", "FAIL", or why the case is refused."""
    try:
        return "Pass" if error_of(folder) <= 1 else "FAIL"
    except dc.DesChemError as error:
        message = str(error).replace(str(folder), "")
        return next(
            (cause for cause, words in CAUSES.items() if re.search(words, message)), f"FAIL: {message}"
        )


def table(suite: Path) -> str:
    cases = defaultdict(list)
    for folder in sorted(path for path in suite.iterdir() if path.is_dir()):
        cases[outcome_of(folder)].append(str(int(folder.name)))
    rows = [f"| Pass | {len(cases.pop('Pass', []))} | |"]
    rows += [f"| {cause} | {len(found)} | {', '.join(found)} |" for cause, found in sorted(cases.items())]
    return "\n".join(["| Outcome, or why it is refused | Cases | Which |", "|---|---|---|", *rows])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--suite", type=Path, default=SUITE, help="the folder of the cases")
    suite = parser.parse_args().suite
    if not suite.is_dir():
        parser.error(f"the suite is not in {suite}. Give its folder with --suite.")
    print(text := table(suite))
    return int("FAIL" in text)


if __name__ == "__main__":
    sys.exit(main())
