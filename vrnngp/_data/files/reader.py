"""Read a CSV or TSV file as people save it, or say what is ambiguous about it."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns import mostly_numbers
from vrnngp._data.files import numerals
from vrnngp._data.files.decoding import read_text
from vrnngp._data.files.layout import find_layout
from vrnngp._data.frames import closest_spelling
from vrnngp._messages import DataWarning, listing, warn

# In a column of labels, "None", "-" and "?" may well be levels.
_MISSING_LABELS = frozenset(["", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"])
_BOOLEANS = {"true": "True", "false": "False"}


class Cells(NamedTuple):
    """A file's table as text."""

    columns: dict[str, list[str]]
    lines: pd.Index
    delimiter: str


def read_cells(path: Path, encoding: str | None = None, delimiter: str | None = None) -> Cells:
    text = read_text(path, encoding)
    try:
        delimiter, header, body = find_layout(text, delimiter)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    columns: dict[str, list[str]] = {}
    for j, name in enumerate(header.cells):
        cells = [row.cells[j] if j < len(row.cells) else "" for row in body]
        if name in columns:
            raise ValueError(f"{path}: more than one column is named {name!r}.")
        if name:
            columns[name] = cells
        elif any(cells) and j > 0:
            raise ValueError(f"{path}: column {j + 1} has no name on line {header.line}.")
        elif any(cells):
            warn("The first column has no name, and is left out as row labels.", DataWarning)
    return Cells(columns, pd.Index([row.line for row in body], name="line"), delimiter)


def interpret(
    table: Cells,
    decimal: str | None = None,
    text_columns: Collection[Any] = (),
    numeric_columns: Collection[Any] | None = None,
) -> pd.DataFrame:
    """Numbers, labels and missing values, indexed by line number.

    Cells of ``text_columns``, and of columns outside ``numeric_columns`` if that is given, stay
    text. A stray word among numbers also stays text, for the table checks to report.
    """
    columns, lines, delimiter = table
    if numeric_columns is None:
        numeric_columns = [name for name, cells in columns.items() if _mostly_numbers(cells)]
    wanted = {closest_spelling(name, columns) for name in numeric_columns}
    wanted -= {closest_spelling(name, columns) for name in text_columns}
    numeric = [name for name in columns if name in wanted]
    marks = dict.fromkeys(numeric, decimal) if decimal else _marks(columns, numeric, delimiter)
    values = {
        name: _numbers(cells, marks[name]) if name in marks else _labels(cells)
        for name, cells in columns.items()
    }
    return pd.DataFrame(values, index=lines)


def _mostly_numbers(cells: list[str]) -> bool:
    given = [cell for cell in cells if cell.lower() not in numerals.MISSING]
    return mostly_numbers(given, numerals.looks_numeric)


def _marks(columns: dict[str, list[str]], numeric: list[str], delimiter: str) -> dict[str, str]:
    """Each column's decimal mark: its own where it shows one, else that of the other columns."""
    evidence = {name: numerals.decimal_mark(columns[name]) for name in numeric}
    seen = {mark for mark, _ in evidence.values() if mark}
    marks = {}
    for name, (mark, ambiguous) in evidence.items():
        if mark is None and len(seen) == 1:
            mark = min(seen)
        if mark is None and ambiguous and ("," in ambiguous or delimiter == ";" or "," in seen):
            raise ValueError(
                f"Column {name!r} has numbers such as {ambiguous!r}, where the mark could be a "
                f"decimal point or separate thousands. Give --decimal with {listing('.,')}."
            )
        marks[name] = mark or "."
    return marks


def _numbers(cells: list[str], decimal: str) -> np.ndarray:
    values: list[float | str] = []
    for cell in cells:
        number = np.nan if cell.lower() in numerals.MISSING else numerals.parse(cell, decimal)
        # Quoted, so that "1.5" among decimal commas is reported and not read by another rule.
        stray = f'"{cell}"' if number is None and numerals.looks_numeric(cell) else cell
        values.append(stray if number is None else number)
    return np.array(values, dtype=object if any(isinstance(v, str) for v in values) else float)


def _labels(cells: list[str]) -> np.ndarray:
    given = set(cells) - _MISSING_LABELS
    spelling = {cell: cell for cell in given}
    if all(cell.lower() in _BOOLEANS for cell in given):
        spelling = {cell: _BOOLEANS[cell.lower()] for cell in given}
    return np.array([spelling.get(cell) for cell in cells], dtype=object)
