"""`run --method mean_field`."""

from argparse import Namespace

import numpy as np
from numpy.typing import ArrayLike

from des_chem.cli.messages import say
from des_chem.cli.opening import opened_model, overrides
from des_chem.cli.run_values import swept_values
from des_chem.ensembles.mean_field import mean_field
from des_chem.results.result import Result

_ABOUT_RUNS = (
    "runs",
    "per_run",
    "summary",
    "seed",
    "epsilon",
    "max_events",
    "workers",
    "scheduler",
    "engine",
)


def solved_field(options: Namespace, times: ArrayLike) -> Result:
    for option in _ABOUT_RUNS:
        if (given := getattr(options, option, None)) is not None and given is not False and given != "auto":
            raise ValueError(
                f"--{option.replace('_', '-')} is about runs, and the mean field has none. Drop it."
            )
    with opened_model(options) as model:
        result = mean_field(
            model,
            times,
            sweep=swept_values(options),
            record=options.record,
            tolerance=options.tolerance,
            **overrides(model, options.set),
        )
    if not np.isnan(result.stop_times).all():
        time = np.nanmin(result.stop_times)
        say(f"a trigger stopped the mean field at t = {time:.10g}; its last values repeat")
    return result
