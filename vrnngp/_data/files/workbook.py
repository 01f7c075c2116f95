"""Read one sheet of an Excel or OpenDocument workbook, through calamine."""

import datetime
import io
import re
import zipfile
import zlib
from contextlib import suppress
from itertools import islice
from numbers import Integral
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from vrnngp._data.columns.cells import label
from vrnngp._data.columns.frames import closest_spelling
from vrnngp._data.files.layout import HEAD, find_layout, is_text, make_row
from vrnngp._data.files.outline import check_xlsx_sheet, ods_outlines
from vrnngp._data.files.quantities import is_missing
from vrnngp._data.files.raw import RawTable
from vrnngp._data.files.source import ZIP
from vrnngp._support.messages import DataWarning, Setting, listing, suggestion, warn

Stored = str | float | datetime.date | datetime.time | datetime.timedelta
Grid = dict[int, list[Stored]]  # the rows that are not empty, by their position from 0

_FEWEST_ROWS = 6  # of a sheet that is taken for data without a look at the others
_ISO_DURATION = re.compile(r"-?PT\d+H\d\dM\d\d(\.\d+)?S")
_XLS_FORMATS = re.compile(rb"(?:\xe0\x00\x14\x00.{20}){15,}", re.DOTALL)  # the run of XF records
_EPOCH = datetime.datetime(1899, 12, 30)


def read_workbook(content: bytes, sheet: str | int | None) -> RawTable:
    """Without ``sheet``, the table is that of the first sheet with data."""
    try:
        book = _Book(content)
        name, rows = book.first_with_data() if sheet is None else book.chosen(sheet)
    except (CalamineError, ExpatError, ParseError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"It cannot be read as an Excel or OpenDocument workbook ({error}). If it has a "
            "password, save it without."
        ) from None
    try:
        table = _table(rows)
    except ValueError as error:
        choice = f" The sheets are {listing(book.shown, 8)}; choose with `{Setting('sheet')}`."
        raise ValueError(f"Sheet {name!r}: {error}{choice * (len(book.shown) > 1)}") from None
    if sheet is None and (others := listing(other for other in book.shown if other != name)):
        warn(
            f"Read the sheet {name!r}, and not {others}. For another, give `{Setting('sheet')}`.",
            DataWarning,
        )
    return table


class _Book:
    def __init__(self, content: bytes) -> None:
        self.content, self.ods = content, ods_outlines(content)
        for name, outline in self.ods.items():  # calamine loads them all at once
            outline.check(name)
        self.sheets = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.shown = [
            about.name
            for about in self.sheets.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]

    def chosen(self, sheet: str | int) -> tuple[str, Grid]:
        names = self.sheets.sheet_names
        by_position = isinstance(sheet, Integral) and 0 <= int(sheet) < len(names)
        name = names[int(sheet)] if by_position else str(closest_spelling(str(sheet), names))
        if name not in names:
            raise ValueError(f"There is no sheet {sheet!r}. {suggestion(sheet, names)}")
        return name, self._load(name)

    def first_with_data(self) -> tuple[str, Grid]:
        """Pass over covers and notes. If no sheet is plainly data, take that with most numbers."""
        seen = []
        for name in self.shown:
            rows = self._load(name)
            head = [list(map(label, row)) for row in islice(rows.values(), HEAD)]
            count = sum(not is_text(row) for row in head if sum(map(bool, row)) > 1)
            if count >= _FEWEST_ROWS:
                return name, rows
            seen.append(((count, bool(rows)), (name, rows)))
        if not seen:
            raise ValueError("It has no visible sheet.")
        return max(seen, key=lambda entry: entry[0])[1]

    def _load(self, name: str) -> Grid:
        """A cell that is merged down a column fills its rows."""
        check_xlsx_sheet(self.content, name)
        sheet = self.sheets.get_sheet_by_name(name, load_merged_cells=not self.ods)
        if sheet.start is None:
            return {}
        merged = self.ods[name].merged if self.ods else sheet.merged_cell_ranges
        rows, left = _grid(sheet), sheet.start[1]
        del sheet  # before the same rectangle is loaded again
        if self.ods:
            _mend_ods_times(rows)
        elif any(datetime.time in map(type, row) for row in rows.values()):
            _mend_excel_times(rows, self.content, name)
        for (first, column), (last, last_column) in merged:
            if column == last_column and 0 <= (j := column - left) < len(rows.get(first, ())):
                for i in filter(rows.__contains__, range(first + 1, last + 1)):
                    rows[i][j] = rows[first][j]
        return rows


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


def _mend_excel_times(rows: Grid, content: bytes, name: str) -> None:
    """Calamine gives any time or date below zero as a time of day, so -2:24 as 21:36.

    The stored numbers come from a copy of the workbook without its formats.
    """
    if content.startswith(ZIP):
        content = content.replace(b"xl/styles.", b"xl/unused.")
    else:
        content = _XLS_FORMATS.sub(
            lambda run: re.sub(rb"(?s)(.{6})..(.{16})", rb"\1\0\0\2", run[0]), content
        )
    plain = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for i, stored in _grid(plain.get_sheet_by_name(name, load_merged_cells=False)).items():
        for j, days in enumerate(stored):
            if isinstance(days, datetime.time):
                return warn(
                    "Any negative time is read as a time of day. Format those as [h]:mm.",
                    DataWarning,
                )
            if isinstance(rows[i][j], datetime.time) and isinstance(days, float | int) and days < 0:
                is_date = -(_EPOCH.toordinal() - 1) < days < -366
                rows[i][j] = _EPOCH + datetime.timedelta(days) if is_date else _clock(86400 * days)


def _mend_ods_times(rows: Grid) -> None:
    """Calamine leaves those below zero or beyond a day as they are stored: -PT02H24M00S."""
    for row in rows.values():
        for j, value in enumerate(row):
            if isinstance(value, str) and _ISO_DURATION.fullmatch(value):
                row[j] = re.sub("[HM]", ":", value.replace("PT", "").removesuffix("S"))


def _clock(seconds: float) -> str:
    """Of a time below zero, such as -02:24:00."""
    minutes, rest = divmod(round(-seconds, 3), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"-{hours:02}:{minutes:02}:{rest:06.3f}".removesuffix(".000")


def _table(grid: Grid) -> RawTable:
    rows = (make_row(i + 1, list(map(label, row))) for i, row in grid.items())
    advice = "Name that column, or clear the cells beside the table."
    positions, cells, lines, units = find_layout((row for row in rows if row.cells), "row", advice)
    body = [grid[number - 1] for number in lines]
    columns = {
        " ".join(name.split()): _column([row[j] for row in body], cells[:, j].tolist())
        for name, j in positions.items()
    }
    if len(columns) < len(positions):
        raise ValueError("Two columns have names that differ only in their spacing.")
    return RawTable(columns, lines, units={" ".join(n.split()): unit for n, unit in units.items()})


def _column(values: list[Stored], texts: list[str]) -> np.ndarray | pd.Series:
    """Dates and durations keep their type. Times of day, and dates among text, become text."""
    given = [v for v, text in zip(values, texts, strict=True) if not is_missing(text)]
    for kind, convert in ((datetime.date, pd.to_datetime), (datetime.timedelta, pd.to_timedelta)):
        if given and all(isinstance(value, kind) for value in given):
            with suppress(ValueError, OverflowError):  # beyond what pandas holds
                return pd.Series(convert([v if isinstance(v, kind) else None for v in values]))
    cells = [
        float(value) if isinstance(value, int | float) and not isinstance(value, bool) else text
        for value, text in zip(values, texts, strict=True)
    ]
    return np.array(cells, dtype=object)
