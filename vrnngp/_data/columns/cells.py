"""What a single cell says, as a number or as a label, whatever its container."""

import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

EXACT = 2**53  # floats hold every whole number below this


def each_cell(column: pd.Series, read: Callable[[Any], Any], dtype: type) -> np.ndarray:
    """``read`` of each cell, called once for each distinct value."""
    cells = column.tolist()
    try:
        known = {cell: read(cell) for cell in set(cells)}
    except TypeError:  # cells that cannot be hashed
        return np.fromiter(map(read, cells), dtype, len(cells))
    return np.fromiter(map(known.__getitem__, cells), dtype, len(cells))


def whole_numbers(cells: list[Any]) -> np.ndarray:
    """Integers and None as floats, or as Python's integers if floats would lose digits."""
    exact = np.array([np.nan if cell is None else int(cell) for cell in cells], object)
    floats = exact.astype(float)
    return exact if (np.abs(floats) >= EXACT).any() else floats


def has_long_integers(values: Any) -> bool:
    """Whether an array of integers has some that floats would round."""
    return values.dtype.kind in "iu" and bool(((values >= EXACT) | (values <= -EXACT)).any())


def label(value: Any) -> str:
    """Text in which 1, 1.0 and '1' are alike."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", str(value).strip())


def number(value: Any) -> float:
    """NaN for what is no number. Python's float rounds correctly, as pandas.to_numeric does not."""
    if isinstance(value, complex) or (isinstance(value, str) and "_" in value):  # "1_2" would be 12
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
