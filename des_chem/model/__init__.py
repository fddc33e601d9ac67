"""What the user describes."""

from des_chem.model.model import Model

__all__ = ["Model"]
