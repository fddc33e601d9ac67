"""Derivatives of mean outputs, by coupled finite differences."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from des_chem.analysis.derivatives import Sensitivity
from des_chem.analysis.differences import Differencer, Experiment
from des_chem.analysis.ladder import Ladder
from des_chem.analysis.questions import Subject, as_seed, as_whole
from des_chem.coercion import as_mapping
from des_chem.ensembles.plan import as_times
from des_chem.errors import ModelError
from des_chem.model import Model
from des_chem.model.arguments import as_choice, as_names, as_number


def sensitivity(
    model: Model,
    times: float | ArrayLike,
    names: str | Iterable[str] | None = None,
    *,
    runs: int = 1000,
    seed: int | None = None,
    parameters: Mapping[str, float] | None = None,
    initial: Mapping[str, int] | None = None,
    record: Iterable[str] | None = None,
    step: Mapping[str, float] | None = None,
    coupling: str = "auto",
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Sensitivity:
    """Estimate how the mean of each output changes with each of `names`, with standard errors.

    Args:
        model: The model.
        times: An end time, for 101 points from 0, or any increasing sequence.
        names: Parameters, and species or variables for their first values; by default, all the parameters.
            What is defined from one, such as another parameter, a count or a clock, changes with it.
        runs: How many pairs of runs to do for each name, at each step that it needs.
        seed: A whole number; if None, one is drawn and kept in `Sensitivity.seed`.
        parameters: Values that replace the model's, for this call.
        initial: Counts that replace the model's, for this call.
        record: The outputs; by default, the species, variables and observables.
        step: For some names, the h of a plain central difference at ± h, whose bias is not checked.
            Otherwise steps are chosen so that the bias is well below the standard error.
        coupling: "auto" for split coupling wherever it applies, or "shared" for shared streams throughout.
        workers: How many cores to use; by default, all.
        executor: A `concurrent.futures` executor or a Dask client to run on instead.
        progress: Show a progress bar on stderr, once the work has taken a second.
    """
    from tqdm import tqdm

    chosen = list(dict.fromkeys(as_names(() if names is None else names, "names")))
    subject, points = Subject(model, parameters, initial, chosen), as_times(times, 0.0)
    chosen = subject.network.own_parameters if names is None else chosen
    runs, seed, outputs = as_whole(runs, "runs", 2), as_seed(seed), subject.outputs(record)
    may_split = as_choice(coupling, "coupling", "auto", "shared") == "auto"
    if not chosen or not outputs:
        raise ModelError(
            "sensitivity has no output to differentiate. Name one in record=."
            if chosen
            else "sensitivity has nothing to vary. Declare rates with add_parameters, or name a species."
        )
    for name in chosen:
        subject.check_name(name, "sensitivity")
        if not math.isfinite(subject.value_of(name)):
            raise ModelError(f"{name!r} is {subject.value_of(name)}, so it cannot be varied. Leave it out.")
    steps = _as_steps(step, chosen)
    options = {"workers": workers, "executor": executor}
    experiment = Experiment(subject, points, outputs, seed, options)
    with np.errstate(invalid="ignore"):
        baseline, events = experiment.baseline(runs)
        # A step that sets off an explosion fails, and a smaller one is tried.
        bounded = experiment._replace(options=options | {"max_events": 50 * events + 100_000})
        derivatives, couplings = {}, {}
        for name in tqdm(chosen, unit="parameter", delay=1, leave=False, disable=not progress):
            differencer = Differencer(experiment if name in steps else bounded, name, may_split)
            ladder = Ladder(differencer, runs, baseline)
            derivatives[name] = ladder.at_step(steps[name]) if name in steps else ladder.descend()
            couplings[name] = differencer.coupling, differencer.reason
    return Sensitivity(experiment, runs, baseline.value, derivatives, couplings)


def _as_steps(step: Any, names: list[str]) -> dict[str, float]:
    steps = dict(as_mapping(step, "step", "Map names to steps, as in {'k': 0.01}."))
    for name, size in steps.items():
        if name not in names:
            raise ModelError(f"step names {name!r}, which is not varied. Add it to the names, or drop it.")
        if not 0 < as_number(size, f"the step of {name!r}") < math.inf:
            raise ModelError(f"the step of {name!r} is {size!r}. Give a finite number above 0.")
    return steps
