"""Find the table among the rows of a file or a sheet: its header and its body."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.files.quantities import is_missing, looks_like_unit, looks_numeric
from vrnngp._data.files.summaries import count_measurements
from vrnngp._support.messages import DataWarning, listing, warn

HEAD = 200  # rows from which the layout is judged
_CHUNK = 500  # rows held as Python objects at a time; more only keeps the garbage collector busy
_FAR = 1000  # empty rows above a lone cell that make it no part of the table
_RULE = re.compile(r":?-{3,}:?|")  # under a Markdown header
_FOOTNOTE = re.compile(r"[*†#]|.*: |(?:\S+ ){3}")
_FORMAT = re.compile(r"[dmyhsj]+(?:[-/.: ][dmyhsj]+)+|units?:?|text|date", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    cells: list[str]  # stripped, without the empty ones at the end
    width: int  # with them

    @property
    def is_remark(self) -> bool:
        return self.cells[0].startswith("#") or self.cells[0].endswith(":")


class Layout(NamedTuple):
    positions: dict[str, int]  # of the named columns
    cells: np.ndarray  # text, of shape (rows, fields)
    lines: pd.Index
    units: dict[str, str]  # from a row under the header


def make_row(line: int, raw: list[str]) -> Row:
    cells = list(map(str.strip, raw))
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, len(raw))


def is_text(cells: Iterable[str]) -> bool:
    return not any(map(looks_numeric, cells))


def find_layout(rows: Iterator[Row], word: str, advice: str) -> Layout:
    """Skip titles, units, comments, totals and footnotes. Refuse rows that do not fit the header.

    Messages call a row ``word``, and give ``advice`` for one of the wrong length.
    """
    head = list(islice(rows, HEAD + 30))
    if not head:
        raise ValueError("It is empty.")
    first = _find_header(head, word)
    header, below = head[first], head[first + 1 :]
    if below and all(map(_RULE.fullmatch, below[0].cells)):
        below = below[1:]
    names = _names(header, head[first - 1] if first else None, below)
    units: list[str] = []
    if len(below) > 1 and _holds_units(below[0], below[1:]):
        line, units, _ = below.pop(0)
        stated = listing(filter(None, units))
        warn(f"Skipped {word} {line}, which holds units: {stated}.", DataWarning)

    body, width = _without_remarks(header, chain(below, rows), word), len(names)
    blocks, lines = [], []
    while chunk := list(islice(body, _CHUNK)):
        for row in chunk:
            if len(row.cells) > width or row.width < width:
                raise ValueError(
                    f"{word.title()} {row.line} has {max(len(row.cells), min(row.width, width))} "
                    f"fields, but the header on {word} {header.line} has {width}. {advice}"
                )
            if len(row.cells) < width:
                row.cells.extend([""] * (width - len(row.cells)))
        blocks.append(np.array([row.cells for row in chunk], np.dtypes.StringDType()))
        lines += [row.line for row in chunk]
    if not lines:
        raise ValueError(f"There are no rows below the header on {word} {header.line}.")
    cells = np.concatenate(blocks)
    positions = _positions(names, cells, f"{word} {header.line}")
    end = count_measurements(cells, lines, word)
    index = pd.Index(np.array(lines[:end]), name=word)
    return Layout(positions, cells[:end], index, dict(zip(names, units, strict=False)))


def _find_header(rows: list[Row], word: str) -> int:
    """The first row that names (nearly) every column. What stands above it is a title."""
    filled = [sum(map(bool, row.cells)) for row in rows[:HEAD]]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    for i, row in enumerate(rows[:HEAD]):
        short = filled[i] < usual - (not row.cells[0])  # row labels need no name
        alone = filled[i] == 1 and usual > 2
        if (
            alone
            or ((row.is_remark or short) and _header_follows(rows, i))
            or _names_groups(rows, i)
        ):
            continue
        if all(looks_numeric(cell) or is_missing(cell) for cell in row.cells):
            raise ValueError(
                f"{word.title()} {row.line} holds numbers, but should name the columns."
            )
        return i
    raise ValueError(f"No {word} names the columns.")


def _header_follows(rows: list[Row], i: int) -> bool:
    """Whether a row of words, at least as long, comes soon after row i."""
    return any(
        is_text(row.cells)
        and len(row.cells) >= len(rows[i].cells)
        and not all(map(is_missing, row.cells[1:] or row.cells))
        for row in rows[i + 1 : i + 30]
    )


def _names_groups(rows: list[Row], i: int) -> bool:
    """Whether row i repeats names or leaves gaps, above a full row of words and then numbers."""
    if i + 2 >= len(rows):
        return False
    upper, lower, data = (row.cells for row in rows[i : i + 3])
    names = [cell for cell in lower if cell]
    return (
        (len(set(upper[1:])) < len(upper[1:]) or upper[0] in upper[1:] or len(upper) < len(lower))
        and len(names) >= max(sum(map(bool, upper)), len(lower) - 1)
        and is_text(lower)
        and not is_text(data)
        and not _holds_units(rows[i + 1], rows[i + 2 :])
    )


def _names(header: Row, above: Row | None, below: list[Row]) -> list[str]:
    """The header's cells. A row of group names above it completes those that do not suffice."""
    names = header.cells
    labels = [row.cells[0] for row in below if len(row.cells) == len(names) + 1]
    if len(labels) > 2 and labels == [str(i + 1) for i in range(len(below))]:
        return ["", *names]  # R's write.table has no field for the row labels
    if above is None or above.line != header.line - 1 or sum(map(bool, above.cells)) < 2:
        return names
    if above.is_remark or not is_text(above.cells):
        return names
    upper = (above.cells + [""] * len(names))[: len(names)]
    groups: Iterator[str] = accumulate(upper, lambda left, cell: cell or left)
    counts = Counter(names)
    return [
        f"{group} {name}".strip() if name and counts[name] > 1 else name or cell
        for name, cell, group in zip(names, upper, groups, strict=True)
    ]


def _holds_units(row: Row, below: list[Row]) -> bool:
    """Whether a row has units over the numbers, and no label that would make it a row of data."""
    if not is_text(cell for cell in row.cells if cell != "1"):
        return False
    if set(row.cells) <= {"", "-", "\u2013"}:  # no column has a unit
        return True
    over_numbers, over_labels = [], []
    for j, cell in enumerate(row.cells):
        if is_missing(cell) or cell == "1":
            continue
        column = [r.cells[j] for r in below[:30] if j < len(r.cells) and not is_missing(r.cells[j])]
        if cell in column:
            return False
        if 2 * sum(map(looks_numeric, column)) > len(column):
            over_numbers.append(cell)
        elif len(cell) == 1 or not (looks_like_unit(cell) or _FORMAT.fullmatch(cell)):
            over_labels.append(cell)
    known = sum(map(looks_like_unit, over_numbers))
    if over_labels:
        return known > max(1, len(over_numbers) / 2)
    return known > 0 or (len(set(over_numbers)) > 1 and all(c[0].isalpha() for c in over_numbers))


def _without_remarks(header: Row, rows: Iterator[Row], word: str) -> Iterator[Row]:
    """Leave out comments, repeats of the header and notes under the table."""
    width = len(header.cells)
    if width == 1:
        yield from rows
        return
    held: list[Row] = []  # lone words, which are notes if no row of the table follows
    last, skipped = None, []
    for row in rows:
        cells = row.cells
        if cells == header.cells or (row.width < width and cells[0].startswith("#")):
            skipped.append(row.line)
        elif last and (len(cells) == 1 or not cells[0]) and _is_note(row, last, width, bool(held)):
            held.append(row)
        else:
            if held:
                yield from held
                held = []
            yield (last := row)
    if skipped := sorted(skipped + [row.line for row in held]):
        warn(f"Skipped {word}s that are not rows of the table: {skipped[:10]}.", DataWarning)


def _is_note(row: Row, last: Row, width: int, follows_note: bool) -> bool:
    """Spreadsheets pad a note to the table's width, so it can look like a label without values."""
    text = row.cells[-1]
    if any(row.cells[:-1]):
        return False
    if row.line > last.line + _FAR:
        return True
    if looks_numeric(text):
        return False
    if len(row.cells) == 1 and row.width < width:
        return True
    leftmost = not any(last.cells[: len(row.cells) - 1])
    apart = follows_note or row.line > last.line + 1
    return leftmost and not is_missing(text) and (apart or bool(_FOOTNOTE.match(text)))


def _positions(names: list[str], cells: np.ndarray, where: str) -> dict[str, int]:
    positions: dict[str, int] = {}
    for j, name in enumerate(names):
        if name in positions:
            raise ValueError(f"More than one column is named {name!r} on {where}.")
        if name:
            positions[name] = j
        elif (cells[:, j] != "").any():
            if positions:
                raise ValueError(f"On {where}, column {j + 1} has no name.")
            warn("The first column has no name, and is left out as row labels.", DataWarning)
    return positions
