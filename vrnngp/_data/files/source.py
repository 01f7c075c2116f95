"""Get a file's bytes, out of any archive, and tell its format from them and not from its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from vrnngp._data.sizes import check_memory
from vrnngp._support.messages import listing

Origin = str | os.PathLike | IO

MAX_UNPACKED = 2_000_000_000  # bytes from an archive or a stream, whose size shows only by reading
TEXT_COPIES = 4  # of a text file that reading holds at once
_CHUNK = 2**24
_COMPRESSED: dict[bytes, Callable[[IO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
_OTHER_FORMATS = {
    rb"\x89HDF": "a netCDF file",
    rb"%PDF": "a PDF file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"ARROW1\x00": "an Arrow file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': "JSON",
}
_DAMAGE = (OSError, EOFError, UnicodeError, zlib.error, lzma.LZMAError)


class File(NamedTuple):
    name: str  # for messages
    content: bytes
    kind: Literal["text", "workbook", "parquet"]
    decoded: bool = False  # it came as text, so the content is UTF-8


def open_source(origin: Origin) -> File:
    """Read a path, an open file, or standard input for "-"."""
    if isinstance(origin, str) and origin == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("'-' reads standard input, but nothing is piped into it.")
        return _from_stream("standard input", getattr(sys.stdin, "buffer", sys.stdin))
    if isinstance(origin, str | os.PathLike):
        with Path(origin).expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > MAX_UNPACKED:
                check_memory(size * (4 if _is_parquet(file.peek(5)) else TEXT_COPIES))
            return _from_stream(str(origin), file, max(size, MAX_UNPACKED))
    if hasattr(origin, "read"):
        return _from_stream(str(getattr(origin, "name", "the file")), origin)
    raise ValueError(f"path must be a path or an open file, not a {type(origin).__name__}.")


def _from_stream(name: str, stream: IO, most: int | None = None) -> File:
    content, decoded = _read(name, stream, most or MAX_UNPACKED)
    if decoded:
        return File(name, content, "text", decoded)
    return _identify(name, _unzipped(name, _decompressed(name, content)))


def _read(name: str, stream: IO, most: int) -> tuple[bytes, bool]:
    """The bytes, and whether they came as text."""
    content, decoded = io.BytesIO(), False
    while chunk := stream.read(_CHUNK):
        decoded = isinstance(chunk, str)
        content.write(chunk.encode() if decoded else chunk)
        _check_size(name, content.tell(), most)
        check_memory(content.tell())  # for the copy that it is about to be read into
    return content.getvalue(), decoded


def _check_size(name: str, size: int, most: int) -> None:
    if size > most:
        raise ValueError(
            f"{name} holds more than {most / 1e9:.2g} GB, the limit for an archive, a workbook "
            "or a stream. Use fewer rows or columns, or save it as a plain text or Parquet file."
        )


def _decompressed(name: str, content: bytes) -> bytes:
    for mark, unpack in _COMPRESSED.items():
        if re.match(mark, content):
            try:
                return _read(name, unpack(io.BytesIO(content)), MAX_UNPACKED)[0]
            except _DAMAGE as error:
                raise ValueError(f"{name} is a damaged or incomplete archive: {error}.") from None
    return content


def _unzipped(name: str, content: bytes) -> bytes:
    """The only file of a zip archive. A workbook is an archive too, and stays whole."""
    if not content.startswith(_ZIP):
        return content
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = archive.namelist()
            _check_size(name, sum(part.file_size for part in archive.infolist()), MAX_UNPACKED)
            if _WORKBOOK_PARTS.intersection(members):
                return content
            files = [m for m in members if not re.search(r"^__MACOSX/|/$|\.DS_Store$", m)]
            if len(files) == 1:
                return _unzipped(name, _read(name, archive.open(files[0]), MAX_UNPACKED)[0])
    except (zipfile.BadZipFile, RuntimeError, *_DAMAGE) as error:
        raise ValueError(
            f"{name} is an Excel workbook or a zip archive that cannot be opened: {error}."
        ) from None
    raise ValueError(f"{name} holds {len(files)} files: {listing(files)}. Unpack the one you want.")


def _is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15")  # the last byte tells it from a column named PAR1


def _identify(name: str, content: bytes) -> File:
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return File(name, content, "workbook")
    if _is_parquet(content):
        return File(name, content, "parquet")
    for mark, kind in _OTHER_FORMATS.items():
        if re.match(mark, content):
            raise ValueError(
                f"{name} is {kind}, not a text table, a workbook or Parquet. Save it as CSV."
            )
    return File(name, content, "text")
