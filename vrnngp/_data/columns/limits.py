"""Cells such as <0.72 and >500, which give only a limit of their value."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.columns import gaps
from vrnngp._data.columns.cells import each_cell, number
from vrnngp._data.columns.kinds import mostly_numbers
from vrnngp._data.columns.transforms import robust_moments

_BELOW, _ABOVE = "<\u2264\u2266\uff1c", ">\u2265\u2267\uff1e"
_LIMIT = re.compile(rf"\s*([{_BELOW}{_ABOVE}])=?\s*(.+)")


def without_sign(cell: Any) -> tuple[Any, int]:
    """The rest of a cell, and its side: -1 if the value is below that, 1 if above, and else 0."""
    match = _LIMIT.fullmatch(cell) if isinstance(cell, str) else None
    return (match[2], -1 if match[1] in _BELOW else 1) if match else (cell, 0)


def sides(column: pd.Series) -> np.ndarray:
    """Of the cells that hold a sign and a number."""
    if types.is_numeric_dtype(column) or column.dtype.kind in "mM":
        return np.zeros(len(column), np.int8)
    return each_cell(column, _side, np.int8)


def as_plain(column: pd.Series, side: np.ndarray) -> pd.Series:
    """With the limits themselves in those cells."""
    if not side.any():
        return column
    cells = column.to_numpy(object, copy=True)
    cells[side != 0] = [number(without_sign(cell)[0]) for cell in cells[side != 0]]
    return pd.Series(cells, column.index, name=column.name)


def among_numbers(column: pd.Series) -> np.ndarray:
    """The `sides`, or zeros in a column of labels such as '<30', '30-50' and '>50'."""
    if (side := sides(column)).any():
        others = column[(side == 0) & ~gaps.missing_numbers(column)].tolist()
        side *= are_measurements(others, int((side != 0).sum()), _is_number)
    return side


def are_measurements(others: list, count: int, is_number: Callable[[Any], bool]) -> bool:
    """Whether ``count`` limits stand among numbers, if these are the column's other cells."""
    numbers = {cell for cell in others[:2000] if is_number(cell)}
    enough = len(numbers) > 2 or (len(numbers) == 2 and len(others) >= count)
    return enough and mostly_numbers(others, is_number)


def usual_excess(values: np.ndarray, side: np.ndarray) -> float:
    """How far a value is taken to lie beyond its limit: about the mean excess of a normal tail."""
    measured = values[(side == 0) & np.isfinite(values)]
    return robust_moments(measured)[1] / 2 if len(measured) else 0.0


def filled(values: np.ndarray, side: np.ndarray, excess: float) -> np.ndarray:
    """An input's values, moved beyond their limits, but not below half of a positive one."""
    least = np.where((side < 0) & (values > 0), values / 2, -np.inf)
    return np.where(side == 0, values, np.maximum(values + side * excess, least))


def _side(cell: Any) -> int:
    rest, side = without_sign(cell)
    return side if side and np.isfinite(number(rest)) else 0


def _is_number(cell: Any) -> bool:
    return not np.isnan(number(cell))
