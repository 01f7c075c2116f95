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
from pathlib import Path
from typing import IO, Literal, NamedTuple

from vrnngp._support.messages import listing

Origin = str | os.PathLike | IO

_COMPRESSED = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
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
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError)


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
        name, content = "standard input", getattr(sys.stdin, "buffer", sys.stdin).read()
    elif isinstance(origin, str | os.PathLike):
        name, content = str(origin), Path(origin).expanduser().read_bytes()
    elif hasattr(origin, "read"):
        name, content = str(getattr(origin, "name", "the file")), origin.read()
    else:
        raise ValueError(f"path must be a path or an open file, not a {type(origin).__name__}.")
    if isinstance(content, str):
        return File(name, content.encode(), "text", decoded=True)
    return _identify(name, _unzipped(name, _decompressed(name, content)))


def _decompressed(name: str, content: bytes) -> bytes:
    for mark, decompress in _COMPRESSED.items():
        if re.match(mark, content):
            try:
                return decompress(content)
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
            if _WORKBOOK_PARTS.intersection(members):
                return content
            files = [m for m in members if not re.search(r"^__MACOSX/|/$|\.DS_Store$", m)]
            if len(files) == 1:
                return archive.read(files[0])
    except (zipfile.BadZipFile, RuntimeError, *_DAMAGE) as error:
        raise ValueError(
            f"{name} is an Excel workbook or a zip archive that cannot be opened: {error}."
        ) from None
    raise ValueError(f"{name} holds {len(files)} files: {listing(files)}. Unpack the one you want.")


def _identify(name: str, content: bytes) -> File:
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return File(name, content, "workbook")
    if content.startswith(b"PAR1\x15"):  # the last byte tells it from a column named PAR1
        return File(name, content, "parquet")
    for mark, kind in _OTHER_FORMATS.items():
        if re.match(mark, content):
            raise ValueError(
                f"{name} is {kind}, not a text table, a workbook or Parquet. Save it as CSV."
            )
    return File(name, content, "text")
