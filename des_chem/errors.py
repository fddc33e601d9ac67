"""What the library raises on purpose."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class DesChemError(Exception):
    """Base of the errors in models and runs.

    Other bad arguments raise ValueError, and looking up an unknown name raises KeyError.
    """


class ModelError(DesChemError, ValueError):
    """A model, or a file that holds one, cannot be simulated as it stands."""


class SimulationError(DesChemError):
    """A run cannot go on.

    Attributes:
        reaction: The reaction or trigger at fault.
        time: The simulated time of the fault.
        run: The index of the run; `trace(model, until, seed=error.seed, run=error.run)` replays it.
        seed: The seed of the run.
        partial: From `simulate`, a result with the runs that finished; from `trace`, the events
            before the fault.
    """

    # These are plain attributes because SimPy and pickle rebuild an exception from `args` alone.
    reaction: str | None = None
    time: float | None = None
    run: int | None = None
    seed: int | None = None
    partial: Any = None


class KineticLawWarning(UserWarning):
    """The kinetic laws of a file were interpreted, to make a jump process of them.

    `des-chem info` lists each judgement, and `load_model(..., laws=)` overrules them.
    """


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put `subject` before the message of a ModelError that the block raises."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{subject}: {error}") from None


def warn_caller(message: str) -> None:
    """Warn at the line that called into the package, however deep the call has gone."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "des_chem":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`."""
    known = list(known)
    folded = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not known:
        return "None is declared yet."
    return f"Known: {', '.join(known[:8])}{', ...' if len(known) > 8 else ''}."
