"""Loading and saving models."""

import gzip
import os
import re
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

from des_chem.atomic import atomic_write
from des_chem.errors import KineticLawWarning, ModelError, about
from des_chem.formats.antimony_text import antimony_to_sbml, sbml_to_antimony
from des_chem.formats.archive import archive_in, opened_archive
from des_chem.formats.bionetgen.blocks import is_bionetgen
from des_chem.formats.bionetgen.translation import load_bionetgen
from des_chem.formats.combine import model_in
from des_chem.formats.linked import LinkedFiles
from des_chem.formats.reading import Reading
from des_chem.formats.records import to_record
from des_chem.formats.sbml.annotation import annotated_sbml
from des_chem.formats.sbml.load import load_sbml
from des_chem.formats.sbml.writer import beyond_sbml, plain_sbml
from des_chem.model import Model
from des_chem.model.bulk import collector_paused
from des_chem.network.build import network_of
from des_chem.text import check_size, clean, is_xml, read_text
from des_chem.wording import listing

_SBML = (".xml", ".sbml")
_ADDRESS = re.compile(r"[A-Za-z][\w+]+:[/\\]")
_ANTIMONY = (".ant", ".antimony")


def load_model(
    path: str | os.PathLike[str],
    *,
    molecules_per_unit: float | None = None,
    laws: str | Mapping[str, str] | None = None,
) -> Model:
    """Read SBML (Level 2 or 3), Antimony, a BioNetGen network or a COMBINE archive. No code is ever run.

    Args:
        path: The file, which may be gzipped; or a string that holds the model's text. To choose
            among the models of an archive, go on into it: `study.omex/model.xml`.
        molecules_per_unit: For a model in concentrations or moles, the number of molecules in one
            unit of amount (concentration × compartment size). Without it, amounts are counts.
        laws: By default, kinetic laws that were written for differential equations are interpreted,
            with a `KineticLawWarning`. "as_written" makes each law one channel, untouched. A mapping
            from the ids of reactions to "as_written" or "split" decides for those alone.

    Raises:
        ModelError: The file is malformed, or holds something that cannot be simulated exactly.
        OSError: The file cannot be read.
    """
    return load_with(path, Reading(molecules_per_unit, laws))


def load_with(path: str | os.PathLike[str], reading: Reading) -> Model:
    """`load_model`, for a caller that wants the judgements, which are left in `reading`."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"load_model was given {path!r:.80}. Give a path, or a model's text.")
    file = None if _is_text(path) else Path(os.path.expanduser(path))
    label = "the model text" if file is None else str(file)
    try:
        with about(f"cannot load {label}"), collector_paused():
            model = _load(str(path) if file is None else file, reading)
            network_of(model)
    except RecursionError:
        raise ModelError(f"cannot load {label}: its definitions form too long a chain. Shorten it.") from None
    for note in reading.notes:
        warnings.warn(f"{label}: {note}", stacklevel=3)
    if reading.judgements:
        warnings.warn(f"{label}: {reading.summary()}", KineticLawWarning, stacklevel=3)
    return model


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model` as SBML (`.xml`, `.sbml`) or Antimony (`.ant`); a further `.gz` compresses it.

    SBML loads back to the same path for the same seed. What SBML cannot state, such as delays, clocks,
    immediate reactions and draws, goes in an annotation that other tools ignore, and a warning says so.
    The write is atomic.

    Raises:
        ModelError: The model holds Python code, or something else that the format cannot.
        OSError: The file cannot be written.
    """
    if not isinstance(model, Model):
        raise ModelError(f"save_model was given {model!r:.80}. Call it as save_model(model, path).")
    with about(f"cannot save {os.fspath(path)}"):
        data = _text_of(model, _suffix(Path(path))).encode()
        check_size(len(data))
    with atomic_write(path) as temporary:
        temporary.write_bytes(gzip.compress(data, 6, mtime=0) if Path(path).suffix.lower() == ".gz" else data)
    if features := _features(model):
        warnings.warn(
            f"{os.fspath(path)}: only des_chem reads the annotation that holds {features}. Other tools will "
            "ignore it, and so simulate a different process.",
            stacklevel=2,
        )


def _is_text(path: str | os.PathLike[str]) -> bool:
    if not isinstance(path, str) or os.path.exists(path) or _ADDRESS.match(path):
        return False
    return "\n" in path or (
        re.search(r"[<>;=]", path) is not None
        and _suffix(Path(path)) not in (*_SBML, *_ANTIMONY, ".net", ".omex")
    )


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _read(file: Path) -> str:
    if _suffix(file) == ".py":
        raise ModelError("it is Python, and load_model never runs code. Import it, or use `des-chem run`.")
    if _ADDRESS.match(str(file)) and not file.exists():
        raise ModelError("it is a web address, and load_model reads only local files. Download it first.")
    text = read_text(file)
    if not (is_xml(text) or is_bionetgen(text) or _suffix(file) in (*_ANTIMONY, ".txt", ".net")):
        raise ModelError(
            f"it is not SBML, since it starts with {text.lstrip()[:40]!r} and not with XML. If it is "
            "Antimony, give it the extension .ant."
        )
    return text


def _load(source: str | Path, reading: Reading) -> Model:
    with tempfile.TemporaryDirectory(prefix="des_chem-") as folder:
        scratch = Path(folder)
        if isinstance(source, str):
            return _model_of(clean(source), Path("model"), LinkedFiles(None, scratch), reading)
        if not (found := archive_in(source)):
            return _model_of(_read(source), Path(source.name), LinkedFiles(source.parent, scratch), reading)
        with opened_archive(found[0], scratch) as files:
            place = model_in(files, found[1], reading.notes)
            with about(f"its entry {place.as_posix()}"):
                return _model_of(files.read(place), place, files, reading)


def _model_of(text: str, place: Path, files: LinkedFiles, reading: Reading) -> Model:
    """The model in `text`, which is the file at `place`."""
    stem = place.name.partition(".")[0]
    if is_xml(text):
        return load_sbml(text, place, files, reading)
    if _suffix(place) == ".net" or (_suffix(place) not in _ANTIMONY and is_bionetgen(text)):
        return load_bionetgen(text, stem, reading)
    sbml = clean(antimony_to_sbml(text, place, files))
    model = load_sbml(sbml, place, files, reading, antimony=True)
    if not model._parts.symbols() and not model.reactions:
        raise ModelError("it is empty apart from comments. Add a reaction, as in 'A -> B; k * A'.")
    if model.name == "__main":
        model.name = stem
    return model


def _text_of(model: Model, suffix: str) -> str:
    if suffix not in _SBML + _ANTIMONY:
        raise ModelError(f"the extension {suffix!r} names no model format. Use .xml, .sbml or .ant.")
    network_of(model)
    if suffix in _SBML:
        return annotated_sbml(model)
    to_record(model)  # Refuses Python code.
    if features := _features(model):
        raise ModelError(f"Antimony cannot hold {features}. Save the model as SBML (.xml).")
    with tempfile.TemporaryDirectory(prefix="des_chem-") as scratch:
        return sbml_to_antimony(plain_sbml(model), Path(scratch))


def _features(model: Model) -> str:
    return listing([f"the {feature} of {name!r}" for name, feature in beyond_sbml(model).items()], 4)
