"""Read one sheet of an Excel or OpenDocument workbook."""

import datetime
import io
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from vrnngp._data.columns.cells import label
from vrnngp._data.columns.frames import closest_spelling
from vrnngp._data.files.layout import HEAD, find_layout, is_text, make_row
from vrnngp._data.files.numerals import is_missing
from vrnngp._data.files.raw import RawTable
from vrnngp._data.files.summaries import without_summaries
from vrnngp._support.messages import listing, suggestion

_FEWEST_ROWS = 6  # of a sheet that is taken for data without a look at the others


class _Sheet(NamedTuple):
    name: str
    first_row: int  # as the spreadsheet numbers them
    values: list[list[Any]]


def read_workbook(content: bytes, sheet: str | int | None) -> tuple[RawTable, list[str]]:
    """The table and notes on it. Without ``sheet``, it is that of the first sheet with data."""
    with _explained():
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    shown = [
        about.name
        for about in book.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
    ]
    found = _first_with_data(book, shown) if sheet is None else _load(book, _name(book, sheet))
    try:
        cells, notes = _table(found)
    except ValueError as error:
        choice = f" The sheets are {listing(shown, 8)}; choose with `sheet` (--sheet)."
        raise ValueError(f"Sheet {found.name!r}: {error}{choice * (len(shown) > 1)}") from None
    others = [name for name in shown if name != found.name]
    if sheet is None and others:
        notes.insert(
            0,
            f"Read the sheet {found.name!r}, and not {listing(others)}. For another, give "
            "`sheet` (--sheet).",
        )
    return cells, notes


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except CalamineError as error:
        raise ValueError(
            f"It cannot be read as an Excel or OpenDocument workbook ({error}). If it has a "
            "password, save it without."
        ) from None


def _name(book: CalamineWorkbook, sheet: str | int) -> str:
    names = book.sheet_names
    if isinstance(sheet, Integral) and 0 <= int(sheet) < len(names):
        return names[int(sheet)]
    name = str(closest_spelling(str(sheet), names))
    if name not in names:
        raise ValueError(f"There is no sheet {sheet!r}. {suggestion(sheet, names)}")
    return name


def _first_with_data(book: CalamineWorkbook, names: list[str]) -> _Sheet:
    """Pass over covers and notes. If no sheet is plainly data, take the one with most numbers."""
    best, most = None, -1
    for name in names:
        sheet = _load(book, name)
        rows = [list(map(label, row)) for row in sheet.values[:HEAD]]
        count = sum(not is_text(row) for row in rows if sum(map(bool, row)) > 1)
        if count >= _FEWEST_ROWS:
            return sheet
        if count > most or (best and not best.values):
            best, most = sheet, count
    if best is None:
        raise ValueError("It has no visible sheet.")
    return best


def _load(book: CalamineWorkbook, name: str) -> _Sheet:
    """A cell that is merged down a column gives its value to each of the rows."""
    with _explained():
        sheet = book.get_sheet_by_name(name)
        if sheet.start is None:
            return _Sheet(name, 1, [])
        values, (top, left) = sheet.to_python(), sheet.start
    for (first, column), (last, last_column) in sheet.merged_cell_ranges or ():
        if column == last_column and first >= top and 0 <= column - left < len(values[0]):
            rows = values[first - top : last - top + 1]
            for row in rows[1:]:
                row[column - left] = rows[0][column - left]
    return _Sheet(name, top + 1, values)


def _table(sheet: _Sheet) -> tuple[RawTable, list[str]]:
    rows = (
        make_row(number, list(map(label, row)))
        for number, row in enumerate(sheet.values, sheet.first_row)
    )
    advice = "Name that column, or clear the cells beside the table."
    layout = find_layout((row for row in rows if row.cells), "row", advice)
    layout = without_summaries(layout, "row")
    body = [sheet.values[number - sheet.first_row] for number in layout.lines]
    columns = {
        " ".join(name.split()): _column([row[j] for row in body], layout.cells[:, j].tolist())
        for name, j in layout.positions.items()
    }
    if len(columns) < len(layout.positions):
        raise ValueError("Two columns have names that differ only in their spacing.")
    return RawTable(columns, pd.Index(layout.lines, name="row")), layout.notes


def _column(values: list[Any], texts: list[str]) -> np.ndarray | pd.Series:
    """Dates and durations keep their type. Times of day, and dates among text, become text."""
    given = [v for v, text in zip(values, texts, strict=True) if not is_missing(text)]
    for kind, convert in ((datetime.date, pd.to_datetime), (datetime.timedelta, pd.to_timedelta)):
        if given and all(isinstance(value, kind) for value in given):
            return pd.Series(convert([v if isinstance(v, kind) else None for v in values]))
    cells = [
        float(value) if type(value) in (int, float) else text
        for value, text in zip(values, texts, strict=True)
    ]
    return np.array(cells, dtype=object)
