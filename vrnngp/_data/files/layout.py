"""Find the table in a text file: its delimiter, its header and its rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from vrnngp._data.files.numerals import MISSING, looks_numeric
from vrnngp._messages import DataWarning, warn

_DELIMITERS = "\t;|,"  # commas last: they are also the decimal mark of semicolon files
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|average|mean", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, without the empty ones at the end
    width: int  # with them


class Layout(NamedTuple):
    delimiter: str
    header: Row
    body: list[Row]


def find_layout(text: str, delimiter: str | None) -> Layout:
    """Skip titles, comments and empty rows, and refuse rows that do not fit the header."""
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=\r|\n)', text):  # Excel's hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"The delimiter must be one character, not {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(text)
    rows = list(_rows(text, delimiter, strict=True))
    if not rows:
        raise ValueError("The file is empty.")
    first = _find_header(rows)
    header, body = rows[first], rows[first + 1 :]
    if not body:
        raise ValueError(f"There are no rows below the header on line {header.line}.")
    if len(header.cells) > 1:
        body = _without_remarks(header, body)
    width = len(header.cells)
    for row in body:
        if len(row.cells) > width or row.width < width:
            raise ValueError(
                f"Line {row.line} has {max(len(row.cells), min(row.width, width))} fields, but the "
                f"header on line {header.line} has {width}. Look for a missing or stray "
                f"{delimiter!r}, or give --delimiter."
            )
    return Layout(delimiter, header, body)


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """The rows that are not empty."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if strict and _swallows_rows(raw, delimiter, text):
                raise csv.Error("a quotation mark is not closed")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells, len(raw))
            line = reader.line_num + 1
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
        widths = [row.width for row in islice(_rows(text, delimiter), 200)]
        counts = Counter(width for width in widths if width > 1)
        return max(counts.values(), default=0) / max(len(widths), 1)

    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    if max(scores.values()) == 0:
        return ";"  # one column, perhaps with decimal commas
    return next(d for d in _DELIMITERS if scores[d] >= 0.8 * max(scores.values()))


def _find_header(rows: list[Row]) -> int:
    """The first row that names (nearly) every column. What stands above it is a title."""
    filled = [sum(map(bool, row.cells)) for row in rows[:200]]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    for i, row in enumerate(rows[:200]):
        remark = row.cells[0].startswith("#") or row.cells[0].endswith(":")
        short = filled[i] < usual - (not row.cells[0])  # row labels need no name
        alone = filled[i] == 1 and usual > 2
        if alone or ((remark or short) and _header_follows(rows, i)):
            continue
        if all(looks_numeric(cell) or cell.lower() in MISSING for cell in row.cells):
            raise ValueError(f"Line {row.line} holds numbers, but should name the columns.")
        return i
    raise ValueError("No line names the columns.")


def _header_follows(rows: list[Row], i: int) -> bool:
    """Whether a row of words, at least as long, comes soon after row i."""
    return any(
        _is_text(row) and len(row.cells) >= len(rows[i].cells) for row in rows[i + 1 : i + 30]
    )


def _is_text(row: Row) -> bool:
    return not any(map(looks_numeric, row.cells))


def _without_remarks(header: Row, body: list[Row]) -> list[Row]:
    """Drop comments, repeats of the header and notes under the table, and say so."""

    def is_note(row: Row) -> bool:
        return len(row.cells) == 1 and not looks_numeric(row.cells[0])

    end = len(body)
    while end > 1 and is_note(body[end - 1]) and body[end - 1].width < len(header.cells):
        end -= 1
    kept = [
        row
        for row in body[:end]
        if row.cells != header.cells
        and not (row.cells[0].startswith("#") and row.width < len(header.cells))
    ]
    if skipped := sorted({row.line for row in body} - {row.line for row in kept}):
        warn(f"Skipped lines that are not rows of the table: {skipped[:10]}.", DataWarning)
    label = next(filter(None, kept[-1].cells)) if kept else ""
    if _TOTAL.fullmatch(label) and sum(label in row.cells for row in kept) == 1:
        raise ValueError(f"Line {kept[-1].line} looks like a row of totals ({label!r}). Remove it.")
    return kept
