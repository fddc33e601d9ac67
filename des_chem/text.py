"""From the bytes of a model file or a table to clean text."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase, BufferedReader
from pathlib import Path

from des_chem.errors import ModelError

# Of a file and all the files that it links to, after decompression.
MAX_BYTES = 200_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FILES = {
    b"PK\x03\x04": "it is a zip or COMBINE archive inside another file. Unpack it, and load it by itself.",
    b"BZh9": "it is compressed with bzip2. Unpack it, or compress it with gzip.",
    b"\xfd7zXZ": "it is compressed with xz. Unpack it, or compress it with gzip.",
    b"\x89HDF": "it is a netCDF or HDF5 file, not a model. load_result reads results.",
    b"version https://git-lfs": "it is a Git LFS pointer, not the model. Run `git lfs pull`.",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([-\w.:]+)["']""")
_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")


def read_text(path: Path) -> str:
    """The file's text, whatever its compression, encoding and line ends."""
    with _opened(path) as file:
        check_size(path.stat().st_size)
        return text_in(file)


def table_text(path: Path) -> str:
    """Likewise, for a CSV file."""
    with _opened(path) as file:
        data = _unpacked(file)
    if data.startswith(_WORKBOOKS) or "\0" in (text := _decode(data)):
        raise ModelError("it is a workbook or other binary data, not text. Save it as CSV.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def _opened(path: Path) -> Iterator[BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}. Check the path.") from None


def text_in(file: BufferedReader) -> str:
    data = _unpacked(file)
    for start, problem in _OTHER_FILES.items():
        if data.startswith(start):
            raise ModelError(problem)
    return clean(_decode(data))


def clean(text: str) -> str:
    """`text` with plain line ends and, if it is XML, a declaration of UTF-8."""
    check_size(len(text))
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise ModelError("it is empty. Download or save it again.")
    if "\0" in text:
        raise ModelError("it holds binary data, not text. Give an SBML, Antimony or .net file.")
    if is_xml(text):
        text = '<?xml version="1.0" encoding="UTF-8"?>' + _DECLARATION.sub(r"\1", text, count=1)
    return text


def is_xml(text: str) -> bool:
    return re.match(r"\s*<", text) is not None


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ModelError(
            f"it is past the size limit of {MAX_BYTES // 10**6} MB for a model, counted without "
            "compression. Build a network of that size with Model.add_reaction."
        )


def unzipped(file: BufferedReader) -> BufferedIOBase:
    return gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file


def _unpacked(file: BufferedReader) -> bytearray:
    source, data = unzipped(file), bytearray()
    try:
        while block := source.read(1 << 20):
            check_size(len(data) + len(block))
            data += block
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ModelError(f"its gzip data is truncated or damaged ({error}). Download it again.") from None
    return data


def _decode(data: bytearray) -> str:
    encoding = _encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if error.end == len(data) and encoding.startswith("utf"):
            raise ModelError("it is truncated in the middle of a character. Download it again.") from None
        if encoding == "utf-8" and not data.lstrip(codecs.BOM_UTF8).lstrip().startswith(b"<"):
            # Outside XML, other characters lie only in comments and labels, so any code page will do.
            return data.decode("cp1252", "replace")
        line = data.count(b"\n", 0, error.start) + 1
        raise ModelError(
            f"line {line} has the byte {data[error.start]:#04x}, which is not valid in the encoding "
            f"{encoding}. Save the file as UTF-8, or name its encoding in the XML declaration."
        ) from None
    except (LookupError, UnicodeError):
        raise ModelError(f"it declares the unknown encoding {encoding!r}. Save it as UTF-8.") from None


def _encoding(data: bytearray) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    zeros = tuple(byte == 0 for byte in data[:4])
    if zeros in ((False, True, False, True), (True, False, True, False)):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    declared = _DECLARED.match(data)
    # A declaration that reads as ASCII is not in UTF-16, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return "utf-8"
