"""The annotation that holds a saved model exactly, beside its plain SBML.

It carries a digest of the whole document, which tells an untouched file from one that another
tool has rewritten.
"""

import hashlib
import json
from xml.sax.saxutils import escape

from des_chem.errors import ModelError
from des_chem.formats.records import from_record, to_record
from des_chem.formats.sbml.outline import ANNOTATION, ModelOutline
from des_chem.formats.sbml.writer import beyond_sbml, plain_sbml
from des_chem.model import Model

# A file has the lowest version that holds its model, so that older releases open all that they can.
VERSION, _WITHOUT_VARIABLES = 3, 2


def annotated_sbml(model: Model) -> str:
    payload = escape(json.dumps(to_record(model), separators=(",", ":"), allow_nan=False))
    essential = "true" if beyond_sbml(model) else "false"
    version = VERSION if model.variables else _WITHOUT_VARIABLES
    text = plain_sbml(
        model,
        f'<desChem:model xmlns:desChem="{ANNOTATION}" version="{version}" essential="{essential}" '
        f'sha256="">{payload}</desChem:model>',
    )
    return text.replace('sha256="">', f'sha256="{_digest(text)}">', 1)


def saved_model(outline: ModelOutline) -> Model:
    """The model as it was when it was saved."""
    version = (outline.annotation or {}).get("version")
    if version not in [str(known) for known in range(1, VERSION + 1)]:
        raise ModelError(
            f"its des_chem annotation has format version {version}, but this release reads versions "
            f"up to {VERSION}. Upgrade des_chem."
        )
    try:
        return from_record(json.loads("".join(outline.payload)))
    except (ValueError, RecursionError) as error:
        raise ModelError(
            f"its des_chem annotation is damaged: {str(error).rstrip('.')}. Save the model again, or delete "
            "the annotation to load the plain SBML without delays or clocks."
        ) from None


def is_untouched(text: str, outline: ModelOutline) -> bool:
    digest = (outline.annotation or {}).get("sha256", "")
    return _digest(text.replace(f'sha256="{digest}">', 'sha256="">', 1)) == digest


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
