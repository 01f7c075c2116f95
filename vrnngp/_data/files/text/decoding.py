"""From a file's bytes to its text."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, pairwise

from vrnngp._data.files.text.east_asian import east_asian_pages
from vrnngp._support.messages import DataWarning, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PAGES = [f"cp{n}" for n in (*range(1250, 1258), 932, 936, 949, 950)]
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}")  # "größe" has two such bytes in a row
_OPTION = "`encoding` (--encoding)"
_PADDING = re.compile(r'\0{1,255}(?=[,;|\t"\r\n])')  # of fixed-width exports


def decode(path: str, raw: bytes, encoding: str | None) -> str:
    """Unicode is recognised. A code page is guessed, with a note, as it changes labels only."""
    name = encoding or _unicode_form(raw)
    try:
        text = raw.decode(name)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}.") from None
    except UnicodeError as error:
        if encoding or name != "utf-8" or b"\0" in raw:
            raise ValueError(f"{path} is not {name} text: {error}. Try {_OPTION}.") from None
        text = _from_code_page(path, raw)
    if "\0" in text and "\0" in (text := _PADDING.sub("", text)):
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


def _from_code_page(path: str, raw: bytes) -> str:
    lines = [line for line in raw.splitlines() if not line.isascii()]
    # Only the cells that tell: thousands of digits would drown a header.
    cells = dict.fromkeys(re.split(rb"[,;\t\n]", b"\n".join(lines[:2000])))
    sample = b"\n".join([cell for cell in cells if not cell.isascii()][:500])
    pages = east_asian_pages(sample)
    if not pages:
        _refuse_damaged_utf8(path, raw)
    for name in chain(pages, _other_pages(sample)):
        try:
            text = raw.decode(name)
        except UnicodeError:
            continue
        example = lines[0].decode(name)[:60]
        rivals = "".join(f" It could also be {page}." for page in pages[1:2])
        warn(
            f"{path} is not UTF-8, and was read as {name}: {example!r}. If that looks wrong, "
            f"give {_OPTION}.{rivals}",
            DataWarning,
        )
        return text
    raise ValueError(f"The encoding of {path} is unknown. Give {_OPTION}, or save it as UTF-8.")


def _refuse_damaged_utf8(path: str, raw: bytes) -> None:
    partial = raw.decode("utf-8", "replace")
    if len(partial) - len(partial.encode("ascii", "ignore")) >= 3 * partial.count("\ufffd"):
        line = partial.count("\n", 0, partial.index("\ufffd")) + 1
        raise ValueError(
            f"{path} is UTF-8, except for bytes on line {line}. Retype them, or give {_OPTION}."
        )


def _other_pages(sample: bytes) -> Iterator[str]:
    """Western European first, unless the bytes run together as the letters of other scripts do."""
    from charset_normalizer import from_bytes

    high = [byte > 127 for byte in sample]
    if 2 * sum(a and b for a, b in pairwise(high)) < sum(high) or not _FOREIGN_WORD.search(sample):
        yield "cp1252"
    guesses = [match.encoding for match in from_bytes(sample, cp_isolation=_WINDOWS_PAGES)]
    # Alphabets before the East Asian pages, in which the text has been found not to be ordinary.
    yield from sorted(guesses, key=lambda name: not name.startswith("cp125"))
    yield "cp1252"
