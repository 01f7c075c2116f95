"""From a file's bytes to its text."""

import codecs
import unicodedata
from itertools import pairwise
from pathlib import Path

from charset_normalizer import from_bytes

from vrnngp._messages import DataWarning, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "a netCDF file",
    b"%PDF": "a PDF file",
}
_WINDOWS_PAGES = [
    f"cp{n}" for n in (1250, 1251, 1252, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
]


def read_text(path: Path, encoding: str | None) -> str:
    """Unicode is recognised. A code page is guessed, with a note, as it changes labels only."""
    raw = path.read_bytes()
    for mark, kind in _OTHER_FORMATS.items():
        if raw.startswith(mark):
            raise ValueError(f"{path} is {kind}, not a text table. Save it as CSV.")
    name = encoding or _unicode_form(raw)
    try:
        text = raw.decode(name)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding or name != "utf-8" or b"\0" in raw:
            raise ValueError(f"{path} is not {name} text: {error}. Try --encoding.") from None
        text = _from_code_page(path, raw)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file.")
    return unicodedata.normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a")


def _unicode_form(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:4000]  # digits and commas leave every other byte of UTF-16 zero
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return "utf-16-be" if head[::2].count(0) > len(head) / 4 else "utf-8"


def _from_code_page(path: Path, raw: bytes) -> str:
    """Western European, unless the bytes run together as the letters of other scripts do."""
    partial = raw.decode("utf-8", "replace")
    broken = partial.count("\ufffd")
    if sum(not c.isascii() for c in partial) >= 3 * broken:
        line = partial.count("\n", 0, partial.index("\ufffd")) + 1
        raise ValueError(
            f"{path} is UTF-8, except for bytes on line {line}. Retype them, or give --encoding."
        )
    lines = [line for line in raw.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    high = [byte > 127 for byte in sample]
    in_runs = sum(a and b for a, b in pairwise(high))
    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_WINDOWS_PAGES)]
    for name in [*guesses, "cp1252"] if 2 * in_runs >= sum(high) else ["cp1252", *guesses]:
        try:
            text = raw.decode(name)
        except UnicodeError:
            continue
        example = lines[0].decode(name)[:60]
        warn(
            f"{path} is not UTF-8, and was read as {name}: {example!r}. If that looks wrong, "
            "give --encoding.",
            DataWarning,
        )
        return text
    raise ValueError(f"The encoding of {path} is unknown. Give --encoding, or save it as UTF-8.")
