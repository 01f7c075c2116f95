"""Which cells are missing, for Python and for files alike, and how gaps are reported."""

from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.columns.cells import each_cell, has_long_integers, label, number
from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._support.messages import Setting

# Among numbers and dates, in any case.
_DASHES = ("-", "--", "\u2013", "\u2014")
MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "?", ".", *_DASHES])
# Among labels, where "None", "-" and "?" may well be levels.
MISSING_LABELS = frozenset(["", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"])
GAP_LEVEL = "(missing)"
_COLUMNS_SHOWN = 5


def spellings(na_values: object) -> tuple[str, ...]:
    """The user's own spellings of "missing", as text."""
    if na_values is None:
        return ()
    listed = isinstance(na_values, Iterable) and not isinstance(na_values, str | bytes | Mapping)
    values = list(na_values) if listed else [na_values]  # type: ignore[call-overload]
    if not all(isinstance(value, str | Real) for value in values):
        raise ValueError(
            f"{Setting('na_values')} must be a list of numbers or text, not {na_values!r}."
        )
    return tuple(sorted({label(value) for value in values}))


def without(column: pd.Series, na_values: Collection[str]) -> pd.Series:
    """The column with those `spellings` emptied. -200, -200.0 and '-200' are one spelling."""
    if not na_values or types.is_bool_dtype(column):
        return column
    numbers = {value for value in map(number, na_values) if not np.isnan(value)}
    if types.is_numeric_dtype(column):
        if column.dtype.kind == "f" and getattr(column.dtype, "itemsize", 8) == 4:
            numbers |= {float(np.float32(value)) for value in numbers if abs(value) < 1e38}
        found = column.isin(numbers).to_numpy(bool)
    else:
        found = each_cell(column, lambda v: label(v) in na_values or number(v) in numbers, bool)
    if not found.any():
        return column
    return (column.astype(object) if has_long_integers(column) else column).mask(found)


def blank(column: pd.Series) -> np.ndarray:
    """Cells that are missing by their type, or hold only spaces."""
    return _matching(column, [""], str.strip)


def missing_numbers(column: pd.Series) -> np.ndarray:
    return _matching(column, MISSING, lambda text: text.strip().lower())


def missing_labels(column: pd.Series) -> np.ndarray:
    """A category's levels were chosen by the user, so none of them is a gap."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return blank(column)
    return _matching(column, MISSING_LABELS, str.strip)


def gaps_in(values: np.ndarray) -> np.ndarray:
    """Where a column that has been read is missing or infinite."""
    return pd.isna(values) if values.dtype == object else ~np.isfinite(values)


def any_gap(columns: Iterable[np.ndarray], rows: int) -> np.ndarray:
    found = np.zeros(rows, bool)
    for values in columns:
        found |= gaps_in(values)
    return found


def worst_first(columns: Mapping[Name, np.ndarray]) -> dict[Name, int]:
    """The number of gaps in each column that has some."""
    counts = {name: int(gaps_in(values).sum()) for name, values in columns.items()}
    return {name: k for name, k in sorted(counts.items(), key=lambda item: -item[1]) if k}


def tally(columns: Mapping[Name, np.ndarray]) -> str:
    """'a' (12), 'b' (3) and 2 more columns."""
    counts = [f"{name!r} ({count:,})" for name, count in worst_first(columns).items()]
    return ", ".join(counts[:_COLUMNS_SHOWN]) + _more(len(counts), " and")


def report(index: pd.Index, columns: Mapping[Name, np.ndarray]) -> str:
    """A sentence on the worst columns and their rows, or nothing if there is no gap."""
    names, faults = list(worst_first(columns)), []
    for name in names[:_COLUMNS_SHOWN]:
        values = columns[name]
        infinite = values.dtype != object and np.isinf(values).any()
        kind = "infinite or missing" if infinite else "missing (NaN or empty)"
        faults.append(f"{name!r} is {kind} in {name_rows(index, gaps_in(values))}")
    return f"Column {'; '.join(faults)}{_more(len(names), '; and')}." if names else ""


def _more(count: int, joint: str) -> str:
    rest = count - _COLUMNS_SHOWN
    return f"{joint} {rest} more column{'s' * (rest > 1)}" if rest > 0 else ""


def _matching(column: pd.Series, known: Collection[str], plain: Callable[[str], str]) -> np.ndarray:
    missing = column.isna().to_numpy()
    if column.dtype.kind in "biufcmM":
        return missing
    return missing | each_cell(column, lambda v: isinstance(v, str) and plain(v) in known, bool)
