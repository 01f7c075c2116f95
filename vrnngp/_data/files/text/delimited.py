"""Cut text into rows of cells, and find the table among them."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from vrnngp._data.files.layout import HEAD, Row, find_layout, is_text, make_row
from vrnngp._data.files.quantities import looks_numeric
from vrnngp._data.files.raw import RawTable
from vrnngp._data.files.source import COPIES
from vrnngp._data.files.text.aligned import aligned_rows
from vrnngp._data.sizes import MAX_READ_COLUMNS, check_readable
from vrnngp._support.messages import Setting

_DELIMITERS = "\t;|,"  # commas last: they are also the decimal mark of semicolon files
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_PADDING = re.compile(r'\0{1,255}(?=[,;|\t"\r\n])')  # of fixed-width exports
_LONGEST_LINE = 100 * MAX_READ_COLUMNS
_BYTES_A_CELL, _BYTES_A_LINE = 40, 50


def read_text(text: str, delimiter: str | None) -> RawTable:
    _check_size(text)
    if "\0" in text and "\0" in (text := _PADDING.sub("", text)):
        raise ValueError("It is not a text file.")
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a")
    rows, delimiter = _split(text, delimiter)
    advice = f"Look for a missing or stray {delimiter!r}, or give `{Setting('delimiter')}`."
    positions, cells, lines, units = find_layout(rows, "line", advice)
    return RawTable({name: cells[:, j] for name, j in positions.items()}, lines, delimiter, units)


def _check_size(text: str) -> None:
    lines, sample = (
        text.count("\n") or text.count("\r"),
        text[len(text) // 2 : len(text) // 2 + 10**6],
    )
    cells = _count_fields(sample) * len(text) / max(len(sample), 1)
    check_readable(lines, 1, COPIES * len(text) + _BYTES_A_CELL * cells + _BYTES_A_LINE * lines)


def _count_fields(text: str) -> int:
    return 1 + most if (most := max(map(text.count, _DELIMITERS))) else len(text.split())


def _lines(text: str) -> Iterator[str]:
    for number, line in enumerate(map(re.Match.group, _LINE.finditer(text)), 1):
        if len(line) > MAX_READ_COLUMNS and (
            len(line) > _LONGEST_LINE or _count_fields(line) > MAX_READ_COLUMNS
        ):
            raise ValueError(
                f"Line {number} is too long: at most {MAX_READ_COLUMNS:,} fields and "
                f"{_LONGEST_LINE // 10**6} MB can be read in a line. Each row of the table must "
                "be a line of its own."
            )
        yield line


def _split(text: str, delimiter: str | None) -> tuple[Iterator[Row], str]:
    """The rows that are not empty, and the delimiter. A space stands for any run of them."""
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=\r|\n)', text):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"The delimiter must be one character, not {delimiter!r}.")
    found = delimiter or _find_delimiter(text)
    spaced = delimiter == " " or (delimiter is None and not _cuts_a_header(text, found))
    if spaced and (rows := aligned_rows(_lines(text))):
        return iter(rows), " "
    return _rows(text, found, strict=True), found


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    line, raw = 1, []
    try:
        for raw in reader:
            if strict and reader.line_num > line and _swallows_rows(raw, delimiter, text):
                raise csv.Error("a quotation mark is not closed")
            if (row := make_row(line, raw)).cells:
                yield row
            line = reader.line_num + 1
        if _swallows_rows(raw, delimiter, text):
            line -= 1
            raise csv.Error("a quotation mark is not closed")
    except csv.Error as error:
        if strict:
            raise ValueError(f"Line {line} cannot be read: {error}.") from None


def _swallows_rows(raw: list[str], delimiter: str, text: str) -> bool:
    """Whether a quoted cell runs to the end of the file, or holds what look like whole rows."""
    for cell in raw:
        inner = cell.splitlines()[1:-1]
        if len(raw) > 1 and inner and all(s.count(delimiter) == len(raw) - 1 for s in inner):
            return True
    return bool(raw) and "\n" in raw[-1] and text.endswith(f'"{raw[-1]}')


def _find_delimiter(text: str) -> str:
    """The first one that cuts nearly all rows into the same number of fields."""

    def agreement(delimiter: str) -> float:
        widths = [row.width for row in islice(_rows(text, delimiter), HEAD)]
        counts = Counter(width for width in widths if width > 1)
        return max(counts.values(), default=0) / max(len(widths), 1)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    name, *cells = [row.cells[0] for row in islice(_rows(text, "\0"), HEAD)] or [""]
    lone_name = cells and not set(name) & set(_DELIMITERS) and all(map(looks_numeric, cells))
    if max(scores.values()) == 0 or lone_name:
        return ";"  # one column, perhaps with decimal commas
    return next(d for d in _DELIMITERS if scores[d] >= 0.8 * max(scores.values()))


def _cuts_a_header(text: str, delimiter: str) -> bool:
    """False where the delimiter is absent, or is only a decimal comma or part of a title."""
    rows = list(islice(_rows(text, delimiter), HEAD))
    cut = [row for row in rows if row.width > 1]
    if 2 * len(cut) < len(rows) or not cut:
        return False
    return cut[0] is rows[0] or any(is_text(" ".join(row.cells).split()) for row in cut)
