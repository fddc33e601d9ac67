"""From text to a flat libsbml document."""

import re
from pathlib import Path
from typing import NamedTuple

import libsbml

from des_chem.errors import ModelError, about
from des_chem.formats.limits import MAX_OPERANDS, check_flattened, expanded_sizes
from des_chem.formats.linked import LinkedFiles
from des_chem.formats.sbml.outline import Outline, outline_of

# Rules of the specification about notes, annotations, labels, units and empty lists. Published files
# break them, and no dynamics depend on them.
_COSMETIC = {*range(10307, 10310), *range(10401, 10405), *range(10501, 10806), 20203, 20409, 21103, 21123}
_COSMETIC_PACKAGES = ("layout", "render", "groups")

# libsbml files some faults of those packages under the core.
_IN_COSMETIC_PACKAGE = re.compile(rf"\bPackage [\"']?({'|'.join(_COSMETIC_PACKAGES)})(_L2)?\b", re.I)
# The reader assumes a default for each of these.
_HAS_DEFAULT = re.compile(
    r"required attribute '(constant|boundaryCondition|hasOnlySubstanceUnits|reversible|fast|initialValue"
    r"|persistent|useValuesFromTriggerTime)' is missing",
    re.I,
)


class _Key(NamedTuple):
    place: Path
    identifier: str | None

    def __str__(self) -> str:
        return f"{self.identifier!r} of {self.place.name}"


def flat_document(text: str, outline: Outline, place: Path, files: LinkedFiles) -> libsbml.SBMLDocument:
    """The document of the file at `place`, with its submodels written into the main model."""
    _check_links(outline, place, files)
    document = _parse(text)
    assert outline.main is not None
    if outline.models[outline.main].submodels:
        document.setLocationURI(f"file:{files.keep(place, text)}")
        _flatten(document)
    return document


def _check_links(outline: Outline, place: Path, files: LinkedFiles) -> None:
    """Copy each file that a document links to, and refuse a hierarchy that cannot be flattened."""
    outlines = {place: outline}
    contains: dict[_Key, list[_Key]] = {}
    elements: dict[_Key, int] = {}
    queue = [place]
    for here in queue:
        operands, owner = outlines[here].widest
        if operands > MAX_OPERANDS + 1:
            raise ModelError(
                f"{owner} has an operator with {operands - 1:,} operands, past the limit of "
                f"{MAX_OPERANDS:,}. Group them with assignment rules."
            )
        if outlines[here].without_math and outline.models[outline.main or ""].submodels:
            # libsbml crashes when it flattens these.
            raise ModelError(f"{outlines[here].without_math} of {here} lacks its math. Add it.")
        for identifier, (source, target) in outlines[here].externals.items():
            there = files.locate(source, here, f"external model {identifier!r}")
            if there not in outlines:
                outlines[there] = _copy(there, files)
                queue.append(there)
            contains[_Key(here, identifier)] = [_Key(there, target or outlines[there].main)]
        for identifier, model in outlines[here].models.items():
            key = _Key(here, identifier)
            contains[key] = [_Key(here, inner) for inner in model.submodels]
            elements[key] = model.elements
            is_part = key != (place, outline.main)
            if is_part and model.annotation is not None and model.annotation.get("essential") != "false":
                raise ModelError(
                    f"model {key} has delays or clocks in its des_chem annotation, which flattening would "
                    "drop. Load it by itself and compose with Model.include."
                )
    main = _Key(place, outline.main)
    size = expanded_sizes(contains, elements)[main]
    if contains[main]:
        check_flattened(main, size)


def _copy(place: Path, files: LinkedFiles) -> Outline:
    with about(f"the linked file {place}"):
        text = files.read(place)
        outline = outline_of(text)
        if outline.widest[0] <= MAX_OPERANDS + 1:
            _parse(text)
    files.keep(place, _widened(text))
    return outline


def _widened(text: str) -> str:
    """`text` with its long integers marked as reals, since libsbml reads only 32 bits."""
    return re.sub(r"""type=["']integer["'](?=[^<>]*>\s*[-+]?\d{10})""", 'type="real"', text)


def _parse(text: str) -> libsbml.SBMLDocument:
    document = libsbml.readSBMLFromString(_widened(text))
    if problems := _problems(document):
        raise ModelError(f"it is not valid SBML: {problems} Correct it, or export it again.")
    if document.getModel() is None:
        raise ModelError("the SBML document holds no <model> that can be read. Export the model again.")
    return document


def _flatten(document: libsbml.SBMLDocument) -> None:
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    # Validation takes minutes on large models. The reader checks what the dynamics depend on.
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    document.getErrorLog().clearLog()
    status = document.convert(options)
    if (problems := _problems(document)) or status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise ModelError(f"its submodels cannot be flattened: {problems} Correct their references.")


def _problems(document: libsbml.SBMLDocument) -> str:
    """The first few errors that libsbml logged, on one line."""
    found: list[str] = []
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        cosmetic = error.getErrorId() in _COSMETIC or error.getPackage() in _COSMETIC_PACKAGES
        if (error.isError() or error.isFatal()) and not cosmetic:
            # A message quotes the rule and its reference, and then gives the particulars.
            particulars = re.split(r"Reference: [^\n]*\n", error.getMessage())[-1].strip()
            if _IN_COSMETIC_PACKAGE.search(particulars) or _HAS_DEFAULT.search(particulars):
                continue
            words = " ".join((particulars or error.getShortMessage()).split()).rstrip(".")
            found.append(f"line {error.getLine()}: {words[:400]}.")
            if len(found) == 2:
                break
    return " ".join(found)
