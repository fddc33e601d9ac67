"""Antimony, translated to and from SBML by the antimony package."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path

from des_chem.errors import ModelError, about
from des_chem.formats.antimony_size import check_formulas, check_modules
from des_chem.formats.linked import LinkedFiles
from des_chem.text import check_size, is_xml

_GAP = r"(?:/\*.*?\*/|\\\n|[^\S\n])*+"
_TOKEN = re.compile(
    r'(?P<comment>/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*)|(?P<text>```.*?(?:```|\Z)|"[^"]*")'
    rf'|(?<![A-Za-z_])(?P<keyword>import)\b(?:{_GAP}"(?P<source>[^"\n]*)")?',
    re.DOTALL,
)
_LINE_END = re.compile(r"[^\S\n]*\n")

# The library keeps its models in global state that the user may be using, cannot be interrupted,
# and crashes on some input. So it runs in a process of its own.
_TRANSLATE = """
import sys
import antimony

source, target = sys.argv[1:]
to_sbml = source.endswith(".ant")
if (antimony.loadAntimonyFile if to_sbml else antimony.loadSBMLFile)(source) < 0:
    try:
        text = antimony.getLastError()
    except UnicodeDecodeError as error:
        text = error.object.decode(errors="replace")
    status = 3
else:
    # Its hierarchical SBML loses values that a model sets in its submodels, so take the flat form.
    write = antimony.getSBMLString if to_sbml else antimony.getAntimonyString
    text = write(antimony.getMainModuleName())
    status = 0
with open(target, "w", encoding="utf-8") as file:
    file.write(text)
sys.exit(status)
"""


def antimony_to_sbml(text: str, place: Path, files: LinkedFiles) -> str:
    """The SBML for `text`, which is the file at `place`."""
    imports = _Imports(files)
    source = imports.prepare(text, place)
    check_modules("\n".join(imports.code))
    try:
        return _translate(source)
    except ModelError as error:
        message = str(error)
        for original, copy in imports.copies.items():
            message = message.replace(str(copy), str(original))
        raise ModelError(message) from None


def sbml_to_antimony(text: str, scratch: Path) -> str:
    source = scratch / "model.xml"
    # Antimony 2.14 would write the default name as it is, though that is a keyword.
    source.write_text(text.replace('<model id="model"', '<model id="model_"', 1), "utf-8")
    return _translate(source)


def _translate(source: Path) -> str:
    if importlib.util.find_spec("antimony") is None:
        raise ModelError("Antimony needs the antimony package. Run: pip install 'des_chem[antimony]'")
    target = source.with_name("translated")
    child = subprocess.run(
        [sys.executable, "-P", "-c", _TRANSLATE, source.name, target.name],
        cwd=source.parent,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(os.path.isabs, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )
    if child.returncode == 0:
        check_size(target.stat().st_size)
        return target.read_text("utf-8")
    if child.returncode == 3:
        raise ModelError(f"it is not valid Antimony: {' '.join(target.read_text('utf-8').split())[:600]}")
    cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"status {child.returncode}"
    raise ModelError(f"the antimony package failed on it ({cause}). Simplify the model, or use SBML.")


class _Imports:
    """Copies of a model and of the files that it imports, in which each import names a copy."""

    def __init__(self, files: LinkedFiles) -> None:
        self.files = files
        self.copies: dict[Path, Path] = {}
        # The text of each file without its comments and strings.
        self.code: list[str] = []
        self._open: list[Path] = []

    def prepare(self, text: str, place: Path) -> Path:
        code = _TOKEN.sub(" ", text)
        check_formulas(code)
        self.code.append(code)
        self.copies[place] = Path(f"antimony-{len(self.copies)}.ant")
        copy = self.files.scratch / self.copies[place]
        self._open.append(place)
        copy.write_text(_TOKEN.sub(self._token, text) + "\n", "utf-8")
        self._open.pop()
        return copy

    def _token(self, token: re.Match[str]) -> str:
        # The library is shown no comment, string or note with this word, so it finds no import but ours.
        if token["text"]:
            return token[0].replace("import", "Import")
        breaks = "\n" * token[0].count("\n")
        if token["comment"]:
            # It counts no lines inside a comment, so keep them as blank ones where a statement ends.
            return breaks if _LINE_END.match(token.string, token.end()) else " "
        line = token.string.count("\n", 0, token.start()) + 1
        if token["source"] is None:
            raise ModelError(
                f'line {line}: import needs a file name in double quotes, as in import "cell.ant".'
            )
        place = self.files.locate(token["source"], self._open[-1], f"the import on line {line}")
        if place in self._open:
            raise ModelError(f"the import on line {line} leads back to {place}, in a circle. Remove it.")
        if place not in self.copies:
            with about(f"the imported file {place}"):
                self._copy(place)
        return f'import "{self.copies[place].as_posix()}"'

    def _copy(self, place: Path) -> None:
        text = self.files.read(place)
        if is_xml(text):
            raise ModelError(
                "it is SBML, and Antimony drops parts of SBML without a word (fast reactions, annotations). "
                "Load it by itself and compose with Model.include."
            )
        self.prepare(text, place)
