"""Read a table from a file as people save it, or say what is ambiguous about it."""

import re
from collections.abc import Collection

import pandas as pd

from vrnngp._data.columns.frames import locate
from vrnngp._data.files.parquet import read_parquet
from vrnngp._data.files.raw import RawTable
from vrnngp._data.files.source import ZIP, Origin, content_of, name_of
from vrnngp._data.files.text.decoding import decode
from vrnngp._data.files.text.delimited import read_text
from vrnngp._data.files.values import interpret
from vrnngp._data.files.workbook import read_workbook

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1\x15"  # the last byte tells it from a column named PAR1
_NO_TABLES = {
    rb"\x89HDF": "a netCDF file",
    rb"%PDF": "a PDF file",
    rb"ARROW1\x00": "an Arrow file",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "HTML or XML",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': "JSON",
}


def read_table(
    path: Origin,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    na_values: Collection[str | float] = (),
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
    """The cells of a file's table. The content decides the format, and errors name the file."""
    name = name_of(path)
    try:
        content = content_of(path)
        if isinstance(content, bytes) and content.startswith((ZIP, _OLD_EXCEL)):
            return read_workbook(content, sheet)
        if sheet is not None:
            raise ValueError(f"It is not a workbook, so it has no sheet {sheet!r}.")
        if isinstance(content, str):
            return read_text(content, delimiter)
        if content.startswith(_PARQUET):
            return read_parquet(content)
        for mark, kind in _NO_TABLES.items():
            if re.match(mark, content):
                raise ValueError(
                    f"It is {kind}, not a text table, a workbook or Parquet. Save it as CSV."
                )
        return read_text(decode(name, content, encoding), delimiter)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    except MemoryError:
        raise ValueError(f"{name} does not fit in memory. Use fewer rows or columns.") from None
