"""The other files that a model names.

libsbml and Antimony open such files themselves. They are only shown checked copies, in a scratch
folder that mirrors the model's own.
"""

import os
import re
from pathlib import Path

from des_chem.errors import ModelError
from des_chem.formats.limits import MAX_FILES
from des_chem.text import check_size, read_text


class LinkedFiles:
    """Reads the files in and below a model's `folder`, and keeps copies under `scratch`."""

    boundary = "in or below the model's folder"

    def __init__(self, folder: Path | None, scratch: Path) -> None:
        self.folder = folder and folder.resolve()
        self.scratch = scratch
        self._texts: dict[Path, str] = {}

    def locate(self, source: str, referrer: Path, what: str) -> Path:
        """The place of `source`, as named by the file at `referrer`. Places are relative to the folder."""
        if self.folder is None:
            raise ModelError(
                f"{what} names the file {source!r}, but a model given as text has no folder. Save it beside "
                "that file and load it by its path."
            )
        place = Path(os.path.normpath(referrer.parent / source))
        outside = place.is_absolute() or place.parts[:1] == ("..",) or re.search(r"[:\\?]", source)
        if outside or not self._is_inside(place):
            raise ModelError(
                f"{what} names {source!r}, but only relative paths {self.boundary} are read, "
                "and never the network. Copy the file beside the model and name it there."
            )
        if not self._exists(place):
            raise ModelError(f"{what} names the file {source!r}, which is missing. Put it beside the model.")
        return place

    def read(self, place: Path) -> str:
        if place not in self._texts:
            if len(self._texts) == MAX_FILES:
                raise ModelError(f"the model links to more than the limit of {MAX_FILES} files. Merge some.")
            self._texts[place] = self._text(place)
            check_size(sum(map(len, self._texts.values())))
        return self._texts[place]

    def keep(self, place: Path, text: str) -> Path:
        """Write the copy of the file at `place`, and return its path."""
        copy = self.scratch / "copies" / place
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(text, "utf-8")
        return copy

    def _is_inside(self, place: Path) -> bool:
        assert self.folder is not None
        return Path(os.path.realpath(self.folder / place)).is_relative_to(self.folder)

    def _exists(self, place: Path) -> bool:
        assert self.folder is not None
        return os.path.isfile(self.folder / place)

    def _text(self, place: Path) -> str:
        assert self.folder is not None
        return read_text(self.folder / place)
