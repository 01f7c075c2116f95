"""A table as the bytes of a file, in the format that the file's name promises.

Text stays text in a spreadsheet.
"""

import io
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from vrnngp._data.files.parquet import NEEDS_PYARROW

_NUMBER = re.compile(r"-\d+(\.\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NOT_WRITTEN = re.compile(r"\.(xls[mb]?|ods|json|html?|feather|arrow|nc|gz|bz2|xz|zip|zst)")


def writer_for(path: Path) -> Callable[[pd.DataFrame], bytes]:
    """Any name that promises nothing else gets CSV."""
    if _NOT_WRITTEN.fullmatch(suffix := path.suffix.lower()):
        raise ValueError(f"Cannot write a table as {suffix}. Use .csv, .tsv, .xlsx or .parquet.")
    writers = {".xlsx": _workbook, ".parquet": _parquet, ".tsv": partial(_encoded, delimiter="\t")}
    return writers.get(suffix, _encoded)  # type: ignore[return-value]


def as_csv(table: pd.DataFrame, delimiter: str = ",") -> str:
    safe = table.map(_as_text).rename(columns=_as_text)
    # Only the characters of the line ending are quoted, so it has both until they are.
    parts = safe.to_csv(index=False, sep=delimiter, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    return '"'.join(parts)


def _encoded(table: pd.DataFrame, delimiter: str = ",") -> bytes:
    """Excel reads UTF-8 only after a byte-order mark."""
    text = as_csv(table, delimiter)
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _workbook(table: pd.DataFrame) -> bytes:
    def legal(value: object) -> object:
        return _NOT_IN_XML.sub(" ", value) if isinstance(value, str) else value

    book = pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl")
    table.map(legal).rename(columns=legal).to_excel(book, index=False)
    for row in book.book.active.iter_rows():
        for cell in row:
            if cell.data_type in ("f", "e"):  # text that openpyxl took for a formula or an error
                cell.data_type = "s"
    book.close()
    return content.getvalue()


def _parquet(table: pd.DataFrame) -> bytes:
    mixed = dict.fromkeys(table.columns[table.dtypes == "object"], "string")
    try:
        return table.astype(mixed).rename(columns=str).to_parquet(index=False)
    except ImportError:
        raise ValueError(NEEDS_PYARROW) from None


def _as_text(value: object) -> object:
    """An apostrophe in front of anything that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip(" \n").startswith(_FORMULA_STARTS)
    return f"'{value}" if risky and not _NUMBER.fullmatch(str(value)) else value
