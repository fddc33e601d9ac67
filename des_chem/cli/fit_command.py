"""`des-chem fit`."""

import os
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any, TextIO

from des_chem.analysis.fitting import fit
from des_chem.analysis.posterior import Posterior
from des_chem.atomic import atomic_write
from des_chem.cli.cluster import connected
from des_chem.cli.opening import opened_model, overrides
from des_chem.cli.outputs import check_outputs, check_picture
from des_chem.cli.priors_text import prior_from
from des_chem.errors import ModelError
from des_chem.wording import counted


def fit_and_report(options: Namespace, seed: int, data: TextIO) -> None:
    check_outputs(options)
    check_picture(options.plot_paths)
    for path in filter(None, (options.out, options.plot, options.plot_paths)):
        paths = [os.path.expanduser(each) for each in (path, options.data)]
        if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
            raise ValueError(f"{path} is the data itself, which would be lost. Choose another path.")
    observe = _once("--observe", options.observe)
    priors = {name: prior_from(name, text) for name, text in _once("--prior", options.prior).items()}
    with opened_model(options) as model, connected(options.scheduler) as client:
        # What only the noise reads is no name of the model's.
        noise = {name: x for name, x in options.set if name not in model._parts.symbols()}
        given = overrides(model, [(name, x) for name, x in options.set if name not in noise])
        given["parameters"] |= noise
        try:
            posterior = fit(
                model, options.data, observe, priors, draws=options.draws, chains=options.chains,
                warmup=options.warmup, particles=options.particles, seed=seed, workers=options.workers,
                executor=client, progress=sys.stderr.isatty(), max_events=options.max_events, **given,
            )  # fmt: skip
        except BaseException as error:
            if isinstance(partial := getattr(error, "partial", None), Posterior):
                _keep(partial, options.out, error, data)
            if isinstance(error, KeyboardInterrupt) and options.seed is None:
                error.add_note(f"The seed was {seed}.")
            raise
        try:
            if options.out is not None:
                posterior.save(options.out)
        finally:
            posterior.summary().to_csv(data, lineterminator="\n", float_format="%.6g")
        side = 1.6 + 2 * min(len(priors), 5)
        _draw(posterior.plot, options.plot, (1.2 * side, side))
        _draw(posterior.plot_paths, options.plot_paths, (7, 1.2 + 2.4 * len(observe)))


def _once(option: str, pairs: list[tuple[str, str]]) -> dict[str, str]:
    names = [name for name, _ in pairs]
    for name in (name for name in names if names.count(name) > 1):
        raise ModelError(f"{option} names {name!r} twice. Give it once.")
    return dict(pairs)


def _keep(partial: Posterior, out: str | None, error: BaseException, data: TextIO) -> None:
    draws = f"{counted(partial.log_likelihood.shape[1], 'draw')} of each chain"
    try:
        if out is not None:
            partial.save(out)
            return error.add_note(f"Saved the first {draws} to {out}.")
    except OSError as failure:
        error.add_note(f"The draws could not be saved: {failure}")
    partial.summary().to_csv(data, lineterminator="\n", float_format="%.6g")
    error.add_note(f"The summary is of the first {draws}.")


def _draw(plot: Callable[..., Any], path: str | None, size: tuple[float, float]) -> None:
    from matplotlib.figure import Figure  # Without pyplot, no display is needed.

    if path is not None:
        with atomic_write(path) as temporary:
            plot(figure=Figure(figsize=size, layout="constrained")).savefig(temporary, dpi=150)
