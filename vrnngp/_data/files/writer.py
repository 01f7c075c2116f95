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
    text = safe.to_csv(index=False, lineterminator="\n")
    if path is None:
        sys.stdout.write(text)
    else:  # Excel reads UTF-8 only after a byte-order mark
        path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")


def _as_text(value: Any) -> Any:
    """An apostrophe in front of anything that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if risky and not _NUMBER.fullmatch(value) else value
