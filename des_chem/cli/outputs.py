"""The files that `run` writes."""

from argparse import Namespace
from pathlib import Path

from des_chem.atomic import atomic_write, check_writable
from des_chem.results.result import Result
from des_chem.results.saving import writer_for
from des_chem.wording import counted

_PICTURES = (".png", ".svg", ".pdf")


def check_outputs(options: Namespace) -> None:
    """Find out before the run whatever would keep its outcome from being written."""
    if options.out is not None:
        check_writable(options.out)
        writer_for(options.out)
    if options.plot is not None:
        check_writable(options.plot)
        if (suffix := Path(options.plot).suffix).lower() not in _PICTURES:
            raise ValueError(
                f"cannot save {options.plot}: the extension {suffix!r} names no picture format. Use "
                f"{' or '.join(_PICTURES)}."
            )


def save_plot(result: Result, options: Namespace) -> None:
    from matplotlib.figure import Figure  # Without pyplot, no display is needed.

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    ax = result.plot(options.record and result.names, ax=figure.subplots())
    ax.set_title(f"{result.model_name}: {counted(options.runs or 1, 'run')}", parse_math=False)
    with atomic_write(options.plot) as temporary:
        figure.savefig(temporary, dpi=150)


def save_finished_runs(error: BaseException, options: Namespace) -> None:
    """Keep what a failed or interrupted ensemble had finished, and say so in a note on `error`."""
    partial = getattr(error, "partial", None)
    if options.out is None or not isinstance(partial, Result) or not partial.events.size:
        return
    try:
        partial.save(options.out)
    except OSError as failure:
        error.add_note(f"The finished runs could not be saved: {failure}")
    else:
        total = counted(options.runs or 1, "run")
        error.add_note(f"Saved the {partial.events.size:,} finished of {total} to {options.out}.")
