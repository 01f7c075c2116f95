"""Codes and identifiers that look like numbers, but are not told apart as numbers."""

import re
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.cells import EXACT, label
from vrnngp._support.messages import Message, Note, Setting

_MOST_CODES = 1000  # a column of more values holds measurements
_LONGEST = 1e21  # larger numbers are quantities


def merged(cells: Any, numbers: np.ndarray, decimal: str = ".") -> tuple[str, str] | None:
    """Two cells that became one number: 7.1 and 7.10, 7 and 007, or two long identifiers."""
    if len(pd.unique(numbers[: 10 * _MOST_CODES])) > _MOST_CODES and not is_long(numbers).any():
        return None
    code = re.compile(rf"(-?\d+)(?:[{decimal}]0*)?|-?\d+[{decimal}]\d+")  # 7 and 7.0 are alike
    seen: dict[float, str] = {}
    known = np.isfinite(numbers)
    given = np.asarray(cells, object)[known].tolist()
    for cell, value in dict(zip(given, numbers[known].tolist(), strict=True)).items():
        if match := code.fullmatch(label(cell)):
            text = match[1] or match[0]
            if value and seen.setdefault(value, text) != text:
                return seen[value], text
    return None


def is_long(numbers: np.ndarray) -> np.ndarray:
    """Where a float is too large to hold every whole number."""
    return np.abs(numbers) >= EXACT


def on_merged(name: Any, pair: tuple[str, str] | None, keyword: str) -> list[Note]:
    if pair is None:
        return []
    fault = f"In column {name!r}, {pair[0]!r} and {pair[1]!r} are read as the same number. "
    remedy = "If they are different codes, list the column under `", Setting(keyword), "`."
    return [Message(fault, *remedy)]


def on_rounded(name: Any, labels: Any) -> list[Note]:
    """A note if labels came as floats that may have lost digits."""
    floats = (cell for cell in labels if isinstance(cell, float))
    first = next((cell for cell in floats if EXACT <= abs(cell) < _LONGEST), None)
    if first is None:
        return []
    return [
        f"Column {name!r} has labels such as {label(first)} stored as floating-point numbers, "
        "which keep about 15 digits, so different ones may have merged. Store them as text."
    ]
