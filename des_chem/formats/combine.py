"""Which model a COMBINE archive stands for, by its manifest and its SED-ML."""

import posixpath
import re
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote
from xml.parsers import expat

from des_chem.errors import ModelError, suggest
from des_chem.formats.archive import ArchivedFiles, entry_name
from des_chem.formats.limits import MAX_FILES
from des_chem.formats.sbml.outline import outline_of
from des_chem.wording import quoted

_ROOT = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->|<![^>]*>)*+<(?:\w+:)?(\w+)", re.DOTALL)
_XML_KINDS = {"sbml": "model", "sedml": "experiment"}
_MAY_MATTER = re.compile(r".*\.(?:xml|sbml|sedml|ant|antimony|net)(?:\.gz)?", re.IGNORECASE)
_TEXT_MODEL = re.compile(r".*\.(?:ant|antimony|net)(?:\.gz)?", re.IGNORECASE)
_CHANGES = ("changeAttribute", "computeChange", "addXML", "changeXML", "removeXML")


def model_in(files: ArchivedFiles, wanted: str, notes: list[str]) -> Path:
    """The place of the entry `wanted`, or else of the archive's main model."""
    if not wanted:
        return Path(_Contents(files, notes).main_model())
    if wanted not in files.entries:
        raise ModelError(f"the archive has no entry {wanted!r}. {suggest(wanted, files.entries)}")
    return Path(wanted)


class _Contents:
    """Manifests often give wrong formats, so an entry is judged by what it holds."""

    def __init__(self, files: ArchivedFiles, notes: list[str]) -> None:
        self.files = files
        self.notes = notes
        self.formats: dict[str, str] = {}
        self.masters: list[str] = []
        self.changed: set[str] = set()
        self._kinds: dict[str, str | None] = {}
        try:
            self.read_manifest()
        except ModelError as error:
            notes.append(f"{error} The model was found by the contents of the entries.")

    def read_manifest(self) -> None:
        manifests = [
            name for name in self.files.entries if posixpath.basename(name).lower() == "manifest.xml"
        ]
        if not manifests:
            raise ModelError("it has no manifest.xml.")
        manifest = min(manifests, key=len)  # Zipping a folder puts everything one level down.
        for tag, attributes in self.elements(manifest):
            if tag == "content" and entry_name(location := attributes.get("location", ".")) not in (".", ""):
                name = self.entry(location, manifest)
                self.formats[name] = attributes.get("format", "").lower()
                if attributes.get("master", "").strip().lower() in ("true", "1"):
                    self.masters.append(name)

    def main_model(self) -> str:
        for master in self.masters:
            if master not in self.files.entries:
                raise self.undecided(f"its manifest names the master {master!r}, which is not in the archive")
        found = self.of_kind("model", self.masters) or self.simulated_by(self.masters)
        if not found:
            found = self.models()
            simulated = self.simulated_by(self.candidates())
            found = simulated if len(found) > 1 and simulated else found
            if self.masters and len(found) == 1:
                self.notes.append(
                    f"its master {quoted(self.masters)} leads to no model that can be read, so {found[0]!r} "
                    "was loaded."
                )
        if len(found) > 1:
            parts = {part for name in found for part in self.parts_of(name)}
            found = [name for name in found if name not in parts]
        if len(found) != 1:
            raise self.undecided("it does not say which of its models is the main one")
        if found[0] in self.changed:
            self.notes.append(
                f"its SED-ML changes {found[0]!r} for an experiment, and the model is loaded without those "
                "changes. Give them to a run as parameters= and initial=."
            )
        return found[0]

    def undecided(self, problem: str) -> ModelError:
        if models := self.models():
            example = f"{self.files.folder and self.files.folder.name}/{models[0]}"
            return ModelError(
                f"{problem}. It holds {quoted(models)}: add one to the path, as in {example!r}."
            )
        return ModelError(
            "the archive holds no model in SBML, Antimony or BioNetGen's .net format, only "
            f"{quoted(self.files.entries) or 'its index'}. Convert the model to SBML."
        )

    def candidates(self) -> list[str]:
        return [
            name
            for name in self.files.entries
            if _MAY_MATTER.fullmatch(name) or re.search("sbml|sed-?ml|antimony", self.formats.get(name, ""))
        ]

    def models(self) -> list[str]:
        """Those in the manifest, if it has any."""
        models = self.of_kind("model", self.candidates())
        return [name for name in models if name in self.formats] or models

    def of_kind(self, kind: str, names: Iterable[str]) -> list[str]:
        return [
            name for name in dict.fromkeys(names) if name in self.files.entries and self.kind(name) == kind
        ]

    def kind(self, name: str) -> str | None:
        if name not in self._kinds:
            if len(self._kinds) == MAX_FILES:
                raise ModelError(
                    f"more than the limit of {MAX_FILES} files in it might be the model. Add that one's name "
                    "to the path, as in 'study.omex/model.xml'."
                )
            if root := _ROOT.match(self.files.start_of(name)):
                self._kinds[name] = _XML_KINDS.get(root[1].lower())
            else:
                is_model = _TEXT_MODEL.fullmatch(name) or "antimony" in self.formats.get(name, "")
                self._kinds[name] = "model" if is_model else None
        return self._kinds[name]

    def simulated_by(self, names: Iterable[str]) -> list[str]:
        """The models that the SED-ML files among `names` start from."""
        found = []
        for experiment in self.of_kind("experiment", names):
            try:
                elements = self.elements(experiment)
            except ModelError as error:
                self.notes.append(f"{error} It is ignored.")
                continue
            origins: dict[str, str] = {}  # A model may be another one of the experiment, changed.
            origin = ""
            for tag, attributes in elements:
                if tag == "model":
                    source = attributes.get("source", "")
                    origin = origins.get(source.removeprefix("#")) or self.entry(source, experiment)
                    origins[attributes.get("id", "")] = origin
                    found.append(origin)
                elif tag in _CHANGES:
                    self.changed.add(origin)
        return self.of_kind("model", found)

    def parts_of(self, model: str) -> list[str]:
        """The other entries that an SBML model takes submodels from."""
        try:
            externals = outline_of(self.files.read(Path(model))).externals
        except ModelError:
            return []
        return [part for source, _ in externals.values() if (part := self.entry(source, model)) != model]

    def entry(self, location: str, referrer: str) -> str:
        """The name of the entry that `referrer` means. Tools differ on escapes and on the starting point."""
        spellings = [
            entry_name(f"{folder}/{spelling}" if folder else spelling)
            for folder in (posixpath.dirname(referrer), "")
            for spelling in (location, unquote(location))
        ]
        return next((name for name in spellings if name in self.files.entries), location)

    def elements(self, name: str) -> list[tuple[str, dict[str, str]]]:
        """The tag and attributes of each element of an XML entry that bears on the choice."""
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if (tag := tag.rpartition(":")[2]) in ("content", "model", *_CHANGES):
                found.append((tag, {key.rpartition(":")[2]: value for key, value in attributes.items()}))

        def refuse(entity: str, *_: object) -> None:
            raise ModelError(f"it declares the XML entity {entity!r}.")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EntityDeclHandler = start, refuse
        try:
            parser.Parse(self.files.read(Path(name)), True)
        except (ModelError, expat.ExpatError) as error:
            raise ModelError(f"{name} cannot be read: {str(error).rstrip('.')}.") from None
        return found
