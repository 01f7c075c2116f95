"""Read a table from a file as people save it, or say what is ambiguous about it."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from vrnngp._data.columns.frames import locate
from vrnngp._data.files.layout import find_layout
from vrnngp._data.files.parquet import read_parquet
from vrnngp._data.files.raw import RawTable
from vrnngp._data.files.source import File, Origin, open_source
from vrnngp._data.files.summaries import without_summaries
from vrnngp._data.files.text.decoding import decode
from vrnngp._data.files.text.delimited import split_text
from vrnngp._data.files.text.size import check_text_size
from vrnngp._data.files.values import interpret
from vrnngp._support.messages import DataWarning, warn


def read_table(
    path: Origin,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    na_values: Collection[Any] = (),
    text_columns: Collection[str] = (),
) -> pd.DataFrame:
    """Read a text table, a workbook or a Parquet file into a data frame that `fit` takes.

    The format is detected from the content. Whatever is skipped or guessed is announced with a
    `DataWarning`. Rows are labelled by their line in the file, or their row in the sheet.

    Args:
        path: A path, an open file, or "-" for standard input. The file may be compressed.
        sheet: A workbook's sheet, by name or by position from 0; else the first with data.
        encoding: Of a text file, such as "cp1252".
        delimiter: One character. " " stands for any run of spaces.
        decimal: "." or ",", for numbers that are stored as text.
        na_values: More spellings of "missing", such as ``[-200, "ND"]``.
        text_columns: Columns that stay text, also for `fit`, such as codes with leading zeros.

    Raises:
        ValueError: For a broken or ambiguous file, naming the line and the remedy.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    cells = read_raw(path, encoding, delimiter, sheet)
    names = list(cells.columns)
    wanted = [text_columns] if isinstance(text_columns, str) else text_columns
    texts = [names[j] for j in locate(wanted, names, "text_columns")]
    return interpret(cells, decimal, texts, na_values=na_values)


def read_raw(
    path: Origin,
    encoding: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
) -> RawTable:
    try:
        return _read_file(open_source(path), encoding, delimiter, sheet)
    except MemoryError:
        raise ValueError("The file does not fit in memory. Use fewer rows or columns.") from None


def _read_file(
    file: File, encoding: str | None, delimiter: str | None, sheet: str | int | None
) -> RawTable:
    name, content, kind, decoded = file
    if sheet is not None and kind != "workbook":
        raise ValueError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")
    text = ""
    if kind == "text":
        check_text_size(name, content)
        text = decode(name, content, "utf-8" if decoded else encoding)
    try:
        if kind == "parquet":
            return read_parquet(content)
        if kind == "workbook":
            from vrnngp._data.files.workbook.sheets import read_workbook

            cells, notes = read_workbook(content, sheet)
        else:
            cells, notes = _read_text(text, delimiter)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    for note in notes:
        warn(note, DataWarning)
    return cells


def _read_text(text: str, delimiter: str | None) -> tuple[RawTable, list[str]]:
    rows, delimiter = split_text(text, delimiter)
    advice = f"Look for a missing or stray {delimiter!r}, or give `delimiter` (--delimiter)."
    layout = without_summaries(find_layout(rows, "line", advice), "line")
    columns: dict[str, Any] = {name: layout.cells[:, j] for name, j in layout.positions.items()}
    lines = pd.Index(layout.lines, name="line")
    return RawTable(columns, lines, delimiter, layout.units), layout.notes
