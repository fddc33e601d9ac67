"""The files in a zip archive. Nothing is unpacked but the files that a model needs, and those in memory."""

import posixpath
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import cast

from des_chem.errors import ModelError
from des_chem.formats.limits import MAX_ENTRIES
from des_chem.formats.linked import LinkedFiles
from des_chem.text import check_size, text_in, unzipped

_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_ENTRY = b"PK\x01\x02"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, NotImplementedError, UnicodeDecodeError)


def archive_in(path: Path) -> tuple[Path, str] | None:
    """The archive that `path` is or leads into, and the rest of the path, as in `study.omex/model.xml`."""
    for file in (path, *path.parents):
        try:
            if file.is_file():
                with file.open("rb") as stream:
                    rest = "/".join(path.parts[len(file.parts) :])
                    return (file, rest) if stream.read(4) in _STARTS else None
        except OSError:
            break  # Reading it as a plain file reports this.
    return None


def entry_name(name: str) -> str:
    """`name` with no `./` and with the slashes that zip archives are meant to have."""
    return posixpath.normpath(name.replace("\\", "/")).lstrip("/")


@contextmanager
def opened_archive(path: Path, scratch: Path) -> Iterator["ArchivedFiles"]:
    check_size(path.stat().st_size)
    with path.open("rb") as stream:
        # zipfile builds its whole index before it can be asked for the size of it.
        if sum(block.count(_ENTRY) for block in iter(lambda: stream.read(1 << 20), b"")) > MAX_ENTRIES:
            raise ModelError(f"it has more than the limit of {MAX_ENTRIES:,} entries. Unpack the model.")
        with _damage_reported():
            archive = zipfile.ZipFile(stream)
        yield ArchivedFiles(archive, path, scratch)


class ArchivedFiles(LinkedFiles):
    """An archive, as the folder of its models. An entry whose name leads out of it is not there."""

    boundary = "inside the archive"

    def __init__(self, archive: zipfile.ZipFile, path: Path, scratch: Path) -> None:
        super().__init__(path, scratch)
        self._archive = archive
        self.entries: dict[str, list[zipfile.ZipInfo]] = {}
        for entry in archive.infolist():
            name = entry_name(entry.filename)
            is_file = entry.filename[-1:] not in "/\\"
            if is_file and name.split("/")[0] not in ("..", "__MACOSX") and ":" not in name:
                self.entries.setdefault(name, []).append(entry)

    def start_of(self, name: str) -> str:
        """Enough of the entry to tell what it is, in any encoding that extends ASCII."""
        with self._opened(name) as stream:
            return unzipped(stream).read(1 << 16).replace(b"\0", b"").decode("ascii", "ignore")

    def _is_inside(self, place: Path) -> bool:
        return True  # No link is followed, so the name decides.

    def _exists(self, place: Path) -> bool:
        return place.as_posix() in self.entries

    def _text(self, place: Path) -> str:
        check_size(self.entries[place.as_posix()][0].file_size)
        with self._opened(place.as_posix()) as stream:
            return text_in(stream)

    @contextmanager
    def _opened(self, name: str) -> Iterator[BufferedReader]:
        entry, *others = self.entries[name]
        if any(other.CRC != entry.CRC for other in others):
            raise ModelError(f"the archive has different entries named {name!r}. Keep one.")
        if entry.flag_bits & 1:
            raise ModelError(f"{name!r} is encrypted. Unpack it with its password.")
        # zipfile cannot bound what the other methods unpack at once.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ModelError(
                f"{name!r} is compressed by another method than deflate. Unpack it, or zip it again."
            )
        with _damage_reported(), self._archive.open(entry) as stream:
            yield cast(BufferedReader, stream)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ModelError(
            f"the zip or COMBINE archive is truncated or damaged ({error}). Download it again."
        ) from None
