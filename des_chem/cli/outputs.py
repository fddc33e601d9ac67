"""The files that `run` writes."""

import os
from argparse import Namespace
from pathlib import Path
from typing import TextIO

from des_chem.atomic import atomic_write, check_writable
from des_chem.results.csv_table import print_csv
from des_chem.results.result import Result
from des_chem.results.saving import writer_for
from des_chem.results.statistics import MEAN_FIELD
from des_chem.results.summary import Summary
from des_chem.results.summary_files import print_summary, save_summary
from des_chem.wording import counted

_PICTURES = (".png", ".svg", ".pdf")


def check_outputs(options: Namespace) -> None:
    """Find out before the run whatever would keep its outcome from being written."""
    if options.out is not None:
        check_writable(options.out)
        writer_for(options.out)
    check_picture(options.plot)


def check_picture(path: str | None) -> None:
    if path is not None:
        check_writable(path)
        if (suffix := Path(path).suffix).lower() not in _PICTURES:
            raise ValueError(
                f"cannot save {path}: the extension {suffix!r} names no picture format. Use "
                f"{' or '.join(_PICTURES)}."
            )


def print_outcome(outcome: Result | Summary, file: TextIO) -> None:
    if isinstance(outcome, Result):
        print_csv(outcome._labelled(), file)
    else:
        print_summary(outcome, file)


def save_outcome(outcome: Result | Summary, path: str) -> None:
    if isinstance(outcome, Result):
        outcome.save(path)
    else:
        save_summary(outcome, path)


def save_plot(result: Result | Summary, options: Namespace) -> None:
    from matplotlib.figure import Figure  # Without pyplot, no display is needed.

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    ax = result.plot(options.record and result.names, ax=figure.subplots())
    held = "mean field" if result.method == MEAN_FIELD else counted(options.runs or 1, "run")
    ax.set_title(f"{result.model_name}: {held}", parse_math=False)
    with atomic_write(options.plot) as temporary:
        figure.savefig(temporary, dpi=150)


def save_finished_runs(error: BaseException, options: Namespace) -> None:
    """Keep what a failed or interrupted ensemble had finished, and say so in a note on `error`.

    The points of a sweep have finished different runs, so each gets a file that is named for its values.
    """
    partial = getattr(error, "partial", None)
    points = partial if isinstance(partial, list) else [partial]
    parts = [part for part in points if isinstance(part, Result | Summary) and part._count]
    if options.out is None or not parts:
        return
    paths = [_path_for(part, options.out) for part in parts]
    try:
        for part, path in zip(parts, paths, strict=True):
            save_outcome(part, path)
    except OSError as failure:
        error.add_note(f"The finished runs could not be saved: {failure}")
    else:
        finished, total = (
            sum(part._count for part in parts),
            counted((options.runs or 1) * len(points), "run"),
        )
        others = f" and {counted(len(paths) - 1, 'file')} like it" * (len(paths) > 1)
        error.add_note(f"Saved the {finished:,} finished of {total} to {paths[0]}{others}.")


def _path_for(part: Result | Summary, out: str) -> str:
    stem, suffix = os.path.splitext(out)
    return "".join([stem, *(f".{name}={value}" for name, value in part.selected.items()), suffix])
