"""Read one sheet of an Excel or OpenDocument workbook."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    MergedCellsNotSupported,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from vrnngp._data.columns.cells import label
from vrnngp._data.columns.frames import closest_spelling
from vrnngp._data.files.layout import HEAD, find_layout, is_text, make_row
from vrnngp._data.files.numerals import is_missing
from vrnngp._data.files.raw import RawTable
from vrnngp._data.files.summaries import without_summaries
from vrnngp._data.files.workbook import package
from vrnngp._support.messages import listing, suggestion

_FEWEST_ROWS = 6  # of a sheet that is taken for data without a look at the others
_ISO_DURATION = re.compile(r"(-?)PT(\d+)H(\d+)M(\d+(?:\.\d+)?)S")  # OpenDocument's
_EPOCH = datetime.datetime(1899, 12, 30)

Grid = dict[int, list[Any]]  # the rows that are not empty, by their position from 0


class _Book(NamedTuple):
    content: bytes
    sheets: CalamineWorkbook
    outlines: dict[str, package.Outline]  # of an OpenDocument file


class _Sheet(NamedTuple):
    name: str
    rows: Grid
    notes: list[str]


def read_workbook(content: bytes, sheet: str | int | None) -> tuple[RawTable, list[str]]:
    """The table and notes on it. Without ``sheet``, it is that of the first sheet with data."""
    with _explained():
        outlines = package.ods_outlines(content)
        for name, outline in outlines.items():  # calamine loads them all at once
            outline.check(name)
        book = _Book(content, CalamineWorkbook.from_filelike(io.BytesIO(content)), outlines)
    shown = [
        about.name
        for about in book.sheets.sheets_metadata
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
    except (CalamineError, ExpatError, ParseError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"It cannot be read as an Excel or OpenDocument workbook ({error}). If it has a "
            "password, save it without."
        ) from None


def _name(book: _Book, sheet: str | int) -> str:
    names = book.sheets.sheet_names
    if isinstance(sheet, Integral) and 0 <= int(sheet) < len(names):
        return names[int(sheet)]
    name = str(closest_spelling(str(sheet), names))
    if name not in names:
        raise ValueError(f"There is no sheet {sheet!r}. {suggestion(sheet, names)}")
    return name


def _first_with_data(book: _Book, names: list[str]) -> _Sheet:
    """Pass over covers and notes. If no sheet is plainly data, take the one with most numbers."""
    best, most = None, -1
    for name in names:
        sheet = _load(book, name)
        rows = [list(map(label, row)) for row in islice(sheet.rows.values(), HEAD)]
        count = sum(not is_text(row) for row in rows if sum(map(bool, row)) > 1)
        if count >= _FEWEST_ROWS:
            return sheet
        if count > most or (best and not best.rows):
            best, most = sheet, count
    if best is None:
        raise ValueError("It has no visible sheet.")
    return best


def _load(book: _Book, name: str) -> _Sheet:
    with _explained():
        package.check_xlsx_sheet(book.content, name)
        sheet, merged = _with_merged_cells(book, name)
    if sheet.start is None:
        return _Sheet(name, {}, [])
    rows, left = _grid(sheet), sheet.start[1]
    del sheet  # before the same rectangle is loaded again
    notes = _mend_opendocument_times(rows) if book.outlines else _mend_excel_times(rows, book, name)
    for (first, column), (last, last_column) in merged:
        if column == last_column and first in rows and 0 <= (j := column - left) < len(rows[first]):
            for i in filter(rows.__contains__, range(first + 1, last + 1)):
                rows[i][j] = rows[first][j]
    return _Sheet(name, rows, notes)


def _with_merged_cells(book: _Book, name: str) -> tuple[CalamineSheet, list[package.Range]]:
    try:
        sheet = book.sheets.get_sheet_by_name(name, load_merged_cells=True)
        return sheet, sheet.merged_cell_ranges
    except MergedCellsNotSupported:  # OpenDocument
        outline = book.outlines.get(name, package.Outline())
        return book.sheets.get_sheet_by_name(name, load_merged_cells=False), outline.merged


def _grid(sheet: CalamineSheet) -> Grid:
    rows, i = {}, -1
    try:
        for i, row in enumerate(sheet.iter_rows()):
            if row.count("") < len(row):
                rows[i] = row
    except BaseException as error:  # a panic in calamine is no Exception
        if type(error).__name__ not in ("OverflowError", "PanicException"):
            raise
        raise ValueError(
            f"Row {i + 2} of sheet {sheet.name!r} has a cell that is formatted as a date or a "
            "time, but is far too large for one. Correct it, or format it as a number."
        ) from None
    return rows


def _mend_excel_times(rows: Grid, book: _Book, name: str) -> list[str]:
    """Calamine gives any time or date below zero as a time of day, so -2:24 as 21:36."""
    timed = [i for i, row in rows.items() if datetime.time in map(type, row)]
    if not timed:
        return []
    with _explained():
        plain = CalamineWorkbook.from_filelike(io.BytesIO(package.without_formats(book.content)))
        stored = _grid(plain.get_sheet_by_name(name, load_merged_cells=False))
    for i in timed:
        for j, (value, days) in enumerate(zip(rows[i], stored[i], strict=True)):
            if isinstance(days, datetime.time):
                return ["Any negative time is read as a time of day. Format those as [h]:mm."]
            if isinstance(value, datetime.time) and days < 0:
                is_date = -(_EPOCH.toordinal() - 1) < days < -366
                rows[i][j] = _EPOCH + datetime.timedelta(days) if is_date else _clock(86400 * days)
    return []


def _mend_opendocument_times(rows: Grid) -> list[str]:
    """Calamine leaves those below zero or beyond a day as they are stored."""
    for row in rows.values():
        for j, value in enumerate(row):
            if isinstance(value, str) and (match := _ISO_DURATION.fullmatch(value)):
                seconds = 3600 * int(match[2]) + 60 * int(match[3]) + float(match[4])
                row[j] = _clock(-seconds if match[1] else seconds)
    return []


def _clock(seconds: float) -> str:
    """Such as -02:24:00."""
    minutes, rest = divmod(round(abs(seconds), 3), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{'-' * (seconds < 0)}{hours:02}:{minutes:02}:{rest:06.3f}".removesuffix(".000")


def _table(sheet: _Sheet) -> tuple[RawTable, list[str]]:
    rows = (make_row(i + 1, list(map(label, row))) for i, row in sheet.rows.items())
    advice = "Name that column, or clear the cells beside the table."
    layout = find_layout((row for row in rows if row.cells), "row", advice)
    layout = without_summaries(layout, "row")
    body = [sheet.rows[number - 1] for number in layout.lines]
    columns = {
        " ".join(name.split()): _column([row[j] for row in body], layout.cells[:, j].tolist())
        for name, j in layout.positions.items()
    }
    if len(columns) < len(layout.positions):
        raise ValueError("Two columns have names that differ only in their spacing.")
    lines = pd.Index(layout.lines, name="row")
    return RawTable(columns, lines, units=layout.units), layout.notes + sheet.notes


def _column(values: list[Any], texts: list[str]) -> np.ndarray | pd.Series:
    """Dates and durations keep their type. Times of day, and dates among text, become text."""
    given = [v for v, text in zip(values, texts, strict=True) if not is_missing(text)]
    for kind, convert in ((datetime.date, pd.to_datetime), (datetime.timedelta, pd.to_timedelta)):
        if given and all(isinstance(value, kind) for value in given):
            with suppress(ValueError, OverflowError):  # beyond what pandas holds
                return pd.Series(convert([v if isinstance(v, kind) else None for v in values]))
    cells = [
        float(value) if type(value) in (int, float) else text
        for value, text in zip(values, texts, strict=True)
    ]
    return np.array(cells, dtype=object)
