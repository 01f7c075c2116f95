"""Get a file's content, out of any archive, without ever holding too much of it."""

import io
import os
import re
import sys
import zipfile
from pathlib import Path
from typing import IO

from xopen import xopen

from vrnngp._data.sizes import check_memory
from vrnngp._support.messages import listing

Origin = str | os.PathLike | IO

ZIP = b"PK\x03\x04"
MAX_UNPACKED = 2_000_000_000  # bytes from an archive or a stream, whose size shows only by reading
COPIES = 4  # of a file that reading holds at once
_CHUNK = 2**24
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def name_of(origin: Origin) -> str:
    """What messages call the file."""
    if isinstance(origin, str | os.PathLike):
        return "standard input" if origin == "-" else str(origin)
    if not hasattr(origin, "read"):
        raise ValueError(f"path must be a path or an open file, not a {type(origin).__name__}.")
    return str(getattr(origin, "name", "the file"))


def content_of(origin: Origin) -> bytes | str:
    """The unpacked bytes, or the text of a file that was opened as text."""
    if origin == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped into it.")
        content = _read(getattr(sys.stdin, "buffer", sys.stdin))
    elif isinstance(origin, str | os.PathLike):
        with Path(origin).expanduser().open("rb") as file:
            check_memory(COPIES * (size := os.fstat(file.fileno()).st_size))
            content = _read(file, size)
    else:
        content = _read(origin)
    if isinstance(content, str):
        return content
    try:
        return _unzipped(_read(xopen(io.BytesIO(content), "rb", threads=0), len(content)))
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # each decompressor has errors of its own
        raise ValueError(
            f"It is an archive or an Excel workbook that cannot be opened: {error}."
        ) from None


def _read(stream: IO, known_size: int = 0) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(_CHUNK):
        chunks.append(chunk)
        if (size := size + len(chunk)) > known_size:
            _check_unpacked(size)
    return type(chunk)().join(chunks)


def _check_unpacked(size: int) -> None:
    if size > MAX_UNPACKED:
        raise ValueError(
            f"It holds more than {MAX_UNPACKED / 1e9:.2g} GB, the limit for an archive, a workbook "
            "or a stream. Use fewer rows or columns, or save it as a plain text or Parquet file."
        )
    check_memory(size)


def _unzipped(content: bytes) -> bytes:
    """The only file of a zip archive. A workbook is an archive too, and stays whole."""
    if not content.startswith(ZIP):
        return content
    archive = zipfile.ZipFile(io.BytesIO(content))
    _check_unpacked(sum(part.file_size for part in archive.infolist()))
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return content
    files = [m for m in archive.namelist() if not re.search(r"^__MACOSX/|/$|\.DS_Store$", m)]
    if len(files) != 1:
        raise ValueError(f"It holds {len(files)} files: {listing(files)}. Unpack the one you want.")
    return _unzipped(_read(archive.open(files[0])))
