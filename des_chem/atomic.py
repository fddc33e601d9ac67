"""Writes that either replace a file whole or leave it as it was."""

import errno
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise an OSError that names `path`, the cause and the remedy if `atomic_write` could not write it."""
    _reserve(path).unlink()


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield an empty temporary file with the suffix of `path`, which it replaces if the block succeeds.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing at it. A device
    or a pipe cannot be replaced, so it is given the finished content instead.
    """
    target = _target(path)
    temporary = _reserve(path)
    try:
        yield temporary
        if _is_stream(path):
            with temporary.open("rb") as source, open(path, "wb") as sink:
                shutil.copyfileobj(source, sink)
            return
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _target(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _is_stream(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _reserve(path: str | os.PathLike[str]) -> Path:
    """A new, empty file beside `path`."""
    target, shown = _target(path), os.fspath(path)
    folder = Path(tempfile.gettempdir()) if _is_stream(path) else target.parent
    try:
        if target.is_dir() or shown.endswith(("/", os.sep)):
            raise OSError(errno.EISDIR, "it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "the file is read-only")
        temporary = folder / f".des_chem-{secrets.token_hex(8)}{Path(shown).suffix}"
        temporary.touch(exist_ok=False)
    except FileNotFoundError:
        raise FileNotFoundError(
            f"cannot write {shown}: the folder {folder} does not exist. Create it, or choose another path."
        ) from None
    except OSError as error:
        raise type(error)(f"cannot write {shown}: {error.strerror}. Choose another path.") from None
    return temporary
