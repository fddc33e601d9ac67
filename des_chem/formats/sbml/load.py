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
from des_chem.formats.sbml.writer import choose_ids, plain_sbml
from des_chem.model import Model
from des_chem.network.build import network_of


def load_sbml(
    text: str, place: Path, files: LinkedFiles, reading: Reading, *, antimony: bool = False
) -> Model:
    """The model in `text`, which is the file at `place`."""
    outline = outline_of(text)
    main = outline.models[outline.main or ""]
    if main.annotation is None:
        document = flat_document(text, outline, place, files)
        return read_model(document, reading, antimony=antimony)
    if reading.molecules_per_unit not in (None, 1):
        raise ModelError("des_chem saved it, so it holds counts already. Leave out molecules_per_unit.")
    saved = saved_model(main)
    if any(reading.choice(reaction) == "split" for reaction in (*saved.reactions, *saved.variables)):
        raise ModelError("des_chem saved it, so each law is one channel already. Leave out laws.")
    if is_untouched(text, main):
        reading.check_choices([*saved.reactions, *saved.variables])
        return saved
    network_of(saved)
    document = flat_document(text, outline, place, files)
    # The laws that we wrote are propensities. Another tool's reactions are read like those of any file.
    ids = choose_ids(saved)
    ours, variables = set(ids.events.values()), {ids.symbols[own] for own in saved.variables}
    laws = {}
    for rule in document.getModel().getListOfRules():
        choice = "as_written" if rule.getVariable() in variables else reading.choice(rule.getVariable())
        if choice and rule.isRate() and rule.isSetMath():
            laws[rule.getVariable()] = choice
    for reaction in document.getModel().getListOfReactions():
        is_ours = (identifier := reaction.getId()) in ours and not reaction.getReversible()
        if choice := "as_written" if is_ours else reading.choice(identifier):
            laws[identifier] = choice
    edited = Reading(laws=laws, judgements=reading.judgements)
    now = read_model(document, edited)
    reading.check_choices({*saved.reactions, *saved.variables, *now.reactions, *laws})
    reading.notes += [note for note in edited.notes if "molecules_per_unit" not in note]
    plain = plain_sbml(saved)
    written = read_model(flat_document(plain, outline_of(plain), place, files), Reading(laws="as_written"))
    return with_edits(saved, written, now, reading.notes)
