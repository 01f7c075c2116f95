"""Write a CSV file whose text stays text in a spreadsheet."""

import re
import sys
from pathlib import Path
from typing import Any

import pandas as pd

_NUMBER = re.compile(r"-\d+(\.\d+)?")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(table: pd.DataFrame, path: Path | None) -> None:
    """Write to ``path`` or to standard output."""
    safe = table.map(_as_text).rename(columns=_as_text)
    # Only the characters of the line ending are quoted, so it has both until they are.
    parts = safe.to_csv(index=False, lineterminator="\r\n").split('"')
    parts[::2] = [unquoted.replace("\r\n", "\n") for unquoted in parts[::2]]
    text = '"'.join(parts)
    if path is None:
        sys.stdout.write(text)
    else:  # Excel reads UTF-8 only after a byte-order mark
        path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def _as_text(value: Any) -> Any:
    """An apostrophe in front of anything that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip(" \n").startswith(_FORMULA_STARTS)
    return f"'{value}" if risky and not _NUMBER.fullmatch(value) else value
