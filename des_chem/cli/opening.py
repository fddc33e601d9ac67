"""The model that a command names, and the values that it starts with."""

import os
import runpy
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from des_chem.errors import KineticLawWarning, ModelError, suggest
from des_chem.formats.reading import Judgement, Reading
from des_chem.model import Model


@contextmanager
def opened_model(options: Namespace, judgements: list[Judgement] | None = None) -> Iterator[Model]:
    """The model. Within the block, its Python code can import the modules that lie beside its file.

    How its kinetic laws were read is added to `judgements`.
    """
    path = Path(os.path.expanduser(options.model))
    if path.suffix.lower() != ".py":
        from des_chem.formats.models import load_with

        laws = dict(options.laws or ())
        if "" in laws and len(laws) > 1:
            raise ModelError("--laws as_written decides for every reaction. Give it alone, or name each one.")
        reading = Reading(options.molecules_per_unit, laws.get("", laws))
        with warnings.catch_warnings():
            if judgements is not None:
                reading.judgements = judgements
                warnings.simplefilter("ignore", KineticLawWarning)
            model = load_with(path, reading)
        yield model
        return
    if options.laws:
        raise ModelError(f"{path} is Python, so its propensities are used as written. Leave out --laws.")
    if options.molecules_per_unit is not None:
        raise ModelError(f"{path} is Python, so it holds counts already. Leave out --molecules-per-unit.")
    if not path.is_file():
        raise FileNotFoundError(f"cannot read {path}: there is no such file. Check the path.")
    before = sys.path, sys.argv
    sys.path, sys.argv = [str(path.resolve().parent), *sys.path], [str(path)]
    try:
        yield _defined_in(path)
    finally:
        sys.path, sys.argv = before


def overrides(model: Model, assignments: list[tuple[str, float]]) -> dict[str, Any]:
    """What `--set` gave, as the arguments `parameters` and `initial`."""
    chosen: dict[str, dict[str, float]] = {"parameters": {}, "initial": {}}
    sizes = sorted(model._reopening.sizes) if model._reopening else []
    for name, value in assignments:
        is_state = name in model.species or name in model.variables
        if not is_state and name not in model.parameters and name not in sizes:
            hint = suggest(name, [*model.parameters, *model.species, *model.variables, *sizes])
            if name in model.observables:
                hint = "It is an observable: set what it is computed from."
            raise ModelError(f"--set names {name!r}, which is no parameter or species. {hint}")
        chosen["initial" if is_state else "parameters"][name] = value
    return chosen


def _defined_in(path: Path) -> Model:
    try:
        names = runpy.run_path(str(path), run_name="__des_chem_model__")
    except (SyntaxError, ValueError) as error:
        if "null bytes" not in str(error):
            raise
        raise ModelError(f"{path} is not text that Python reads. Save it as UTF-8.") from None
    if isinstance(model := names.get("model"), Model):
        return model
    if "model" in names:
        raise ModelError(f"`model` in {path} is of type {type(model).__name__}. Make it a des_chem.Model.")
    others = [name for name, value in names.items() if isinstance(value, Model)]
    remedy = f"Add the line `model = {others[-1]}`." if others else "Assign a des_chem.Model to that name."
    raise ModelError(f"{path} does not define `model` at its top level. {remedy}")
