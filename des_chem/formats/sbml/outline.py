"""A first pass over the XML, which refuses what libsbml must not be given."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from des_chem.errors import ModelError
from des_chem.formats.limits import MAX_NESTING

ANNOTATION = "urn:des-chem:model"
_NAMESPACES = {
    ("2", "1"): "http://www.sbml.org/sbml/level2",
    **{("2", version): f"http://www.sbml.org/sbml/level2/version{version}" for version in "2345"},
    **{("3", version): f"http://www.sbml.org/sbml/level3/version{version}/core" for version in "12"},
}
_COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"
# The draws of distrib are refused one by one, where an expression makes them.
_UNDERSTOOD = re.compile(
    r"http://www\.sbml\.org/sbml/level3/version\d/(comp|distrib|l3v2extendedmath)/version1"
)
_OURS = f"{ANNOTATION} model"
_MATHML = "http://www.w3.org/1998/Math/MathML"
_MATH, _APPLY, _NAME = (f"{_MATHML} {tag}" for tag in ("math", "apply", "ci"))
_CHECKED_MATH = {_MATH, _APPLY, _NAME, f"{_MATHML} piecewise"}
_HOLD_MATH = tuple(
    f"/core {tag}"
    for tag in (
        *("functionDefinition", "initialAssignment", "assignmentRule", "rateRule", "algebraicRule"),
        *("constraint", "kineticLaw", "trigger", "delay", "priority", "eventAssignment"),
    )
)
_CUT_SHORT = ("no element found", "unclosed token", "partial character", "unclosed CDATA section")


@dataclass
class ModelOutline:
    elements: int = 0
    submodels: list[str] = field(default_factory=list)
    # The attributes and the text of our annotation.
    annotation: dict[str, str] | None = None
    payload: list[str] = field(default_factory=list)


@dataclass
class Outline:
    """A document's models by id, and what they link to."""

    main: str | None = None
    models: dict[str, ModelOutline] = field(default_factory=dict)
    # The file of each external model definition, and the id of the model there.
    externals: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    # The most operands that one operator has, and the element that holds it.
    widest: tuple[int, str] = (0, "")
    # The first element that has no math where it could.
    without_math: str = ""


def outline_of(text: str) -> Outline:
    """The outline of well-formed SBML that has no entities and is not nested too deep."""
    if re.search(
        r"\A(?:<\?xml[^>]*>)?\s*(?:<!--.{0,2000}?-->\s*)?<(?:!doctype\s+)?html\b", text, re.I | re.S
    ):
        raise _not_sbml("html")
    scanner = _Scanner()
    try:
        scanner.parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        if cause in _CUT_SHORT:
            raise ModelError(
                f"it is truncated: the XML stops unfinished at line {error.lineno}. Download it again."
            ) from None
        raise ModelError(
            f"its XML is malformed: {cause} at line {error.lineno}, column {error.offset + 1}. Correct it."
        ) from None
    if scanner.outline.main is None:
        raise ModelError("the SBML document holds no <model>. Export the model again.")
    return scanner.outline


def _not_sbml(root: str) -> ModelError:
    if root.lower() in ("html", "head", "body"):
        return ModelError(
            "it is an HTML page, not SBML. Download the model's raw file, not the page about it."
        )
    return ModelError(f"it is XML whose root is <{root}>, not <sbml>. Export the model as SBML.")


class _Scanner:
    def __init__(self) -> None:
        self.outline = Outline()
        self.model = ModelOutline()
        # For each open element: its tag, its attributes and its children so far.
        self.tags: list[str] = []
        self.attributes: list[dict[str, str]] = []
        self.children: list[int] = [0]
        self.with_math: dict[str, str] = {}
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.EntityDeclHandler = self.entity
        self.parser.StartDoctypeDeclHandler = self.document_type

    def entity(self, name: str, *_: object) -> None:
        raise ModelError(
            f"it declares the XML entity {name!r}, and entity declarations are refused. Write its text out "
            "and remove the DOCTYPE."
        )

    def document_type(self, name: str, system: str | None, *_: object) -> None:
        if name != "sbml" and not name.endswith(":sbml") and system:
            raise _not_sbml(name)
        if system:
            raise ModelError(
                f"its DOCTYPE names {system!r}, which could declare entities. Remove the DOCTYPE."
            )

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        depth = len(self.tags)
        self.model.elements += 1
        self.children[-1] += 1
        if depth <= 4:
            self.landmark(depth, *tag.rpartition(" ")[::2], attributes)
        elif depth >= MAX_NESTING:
            raise ModelError(
                f"{self.place()} is nested past the depth limit of {MAX_NESTING:,} elements. Simplify it."
            )
        self.tags.append(tag)
        self.attributes.append(attributes)
        self.children.append(0)

    def end(self, tag: str) -> None:
        children = self.children.pop()
        if tag in _CHECKED_MATH:
            self.math(tag, children)
        elif tag.endswith(_HOLD_MATH) and self.attributes[-1] is not self.with_math:
            self.outline.without_math = self.outline.without_math or self.place()
        elif tag == _OURS:
            self.parser.CharacterDataHandler = None
        self.tags.pop()
        self.attributes.pop()

    def math(self, tag: str, children: int) -> None:
        if tag == _MATH and children:
            self.with_math = self.attributes[-2]
        elif children > self.outline.widest[0]:
            self.outline.widest = (children, self.place())
        # libsbml reads these as no math at all, and reports nothing.
        misplaced = tag == _MATH and self.tags[-2].startswith(_MATHML)
        if misplaced or (tag == _APPLY and not children) or (tag == _NAME and children):
            raise ModelError(f"{self.place()} has a malformed <{tag.rpartition(' ')[2]}>. Correct it.")

    def landmark(self, depth: int, namespace: str, tag: str, attributes: dict[str, str]) -> None:
        if depth == 0:
            self.root(namespace, tag, attributes)
            return
        if namespace not in (_COMP, ANNOTATION) and (depth, tag) != (1, "model"):
            return
        values = {key.removeprefix(f"{_COMP} "): value for key, value in attributes.items()}
        identifier = values.get("id", "")
        if namespace == ANNOTATION:
            self.model.annotation = values
            self.parser.CharacterDataHandler = self.model.payload.append
        elif tag == "submodel":
            self.model.submodels.append(values.get("modelRef", ""))
        elif tag in ("model", "modelDefinition", "externalModelDefinition"):
            if identifier in self.outline.models or identifier in self.outline.externals:
                raise ModelError(f"two models have the id {identifier!r}. Rename one.")
            if tag == "externalModelDefinition":
                if len(values) != len(attributes):
                    raise ModelError(f"external model {identifier!r} has an attribute twice. Remove one.")
                self.outline.externals[identifier] = (values.get("source", ""), values.get("modelRef"))
                return
            self.model = self.outline.models[identifier] = ModelOutline()
            if tag == "model":
                self.outline.main = identifier

    def root(self, namespace: str, tag: str, attributes: dict[str, str]) -> None:
        if tag != "sbml":
            raise _not_sbml(tag)
        if attributes.get("level", "").strip() not in ("2", "3"):
            raise ModelError(
                f"it is SBML Level {attributes.get('level', '(not given)')}. Convert it to Level 2 or 3."
            )
        level, version = attributes["level"].strip(), attributes.get("version", "").strip()
        expected = _NAMESPACES.get((level, version))
        if expected is None:
            raise ModelError(
                f"Level {level} has no known version {version!r}. Export it as Level 3 Version 2."
            )
        if namespace != expected:  # libsbml can abort the process on this.
            raise ModelError(
                f"its namespace is {namespace!r}, but that of Level {level} Version {version} is "
                f"{expected!r}. Correct the <sbml> element."
            )
        for key, value in attributes.items():
            package, _, attribute = key.rpartition(" ")
            if (
                attribute == "required"
                and value.strip() in ("true", "1")
                and not _UNDERSTOOD.fullmatch(package)
            ):
                raise ModelError(
                    f"it requires the SBML package {package}, which changes the model's meaning and is not "
                    "supported. Export the model as core SBML."
                )

    def place(self) -> str:
        """The innermost open element that has a name."""
        line = f"line {self.parser.CurrentLineNumber}"
        for tag, attributes in zip(reversed(self.tags), reversed(self.attributes), strict=True):
            for key in ("id", "variable", "symbol"):
                if key in attributes:
                    return f"{tag.rpartition(' ')[2]} {attributes[key]!r} ({line})"
        return line
