"""The `des-chem` command. Nothing heavy is imported until the arguments have been read."""

from des_chem.cli.entry import main

__all__ = ["main"]
