"""SBML text to a model, by way of the annotation if we saved it."""

from pathlib import Path

from des_chem.errors import ModelError
from des_chem.formats.linked import LinkedFiles
from des_chem.formats.reading import Reading
from des_chem.formats.sbml.annotation import is_untouched, saved_model
from des_chem.formats.sbml.document import flat_document
from des_chem.formats.sbml.edits import with_edits
from des_chem.formats.sbml.outline import outline_of
from des_chem.formats.sbml.reader import read_model
from des_chem.formats.sbml.writer import plain_sbml
from des_chem.model import Model
from des_chem.network.build import network_of


def load_sbml(
    text: str, place: Path, files: LinkedFiles, reading: Reading, *, unset_is_zero: bool = False
) -> Model:
    """The model in `text`, which is the file at `place`."""
    notes, molecules_per_unit = reading.notes, reading.molecules_per_unit
    outline = outline_of(text)
    main = outline.models[outline.main or ""]
    if main.annotation is None:
        document = flat_document(text, outline, place, files)
        return read_model(document, notes, molecules_per_unit, unset_is_zero=unset_is_zero)
    if molecules_per_unit not in (None, 1):
        raise ModelError("des_chem saved it, so it holds counts already. Leave out molecules_per_unit.")
    saved = saved_model(main)
    if is_untouched(text, main):
        return saved
    network_of(saved)
    now = read_model(flat_document(text, outline, place, files), notes, exported=True)
    plain = plain_sbml(saved)
    written = read_model(flat_document(plain, outline_of(plain), place, files), [], exported=True)
    return with_edits(saved, written, now, notes)
