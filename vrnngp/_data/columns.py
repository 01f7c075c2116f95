"""Decide what one column holds: numbers or categories. Anything else gets an error."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.frames import name_rows

MAX_LEVELS = 100
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
_DATE = re.compile(
    r"\d{4}([-/.])\d{1,2}\1\d{1,2}(?:[T ,].*)?"
    r"|\d{1,2}([-/.])\d{1,2}\2\d{2,4}(?:[ ,].*)?"
    r"|\d{4}[-/]\d{2}|\d{1,2}:\d{2}(?::\d{2}.*)?(?: ?[ap]m)?"
    rf"|(?:\d{{1,2}}\.?[- ])?{_MONTH}[- ](?:\d{{1,2}},? )?\d{{2,4}}(?:[ ,].*)?",
    re.IGNORECASE,
)
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def read_column(column: pd.Series, categorical: bool) -> np.ndarray:
    """Floats with NaN for missing values, or an object array of labels with None for them."""
    if categorical or isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column):
        return as_labels(column)
    if types.is_numeric_dtype(column):
        return as_numbers(column)
    given = column[~_is_missing(column)]
    _refuse_dates(given)
    if types.infer_dtype(given) == "boolean":
        return as_labels(column)
    if mostly_numbers(given.tolist(), lambda value: not np.isnan(_number(value))):
        return as_numbers(column, offer_categories=True)
    return as_labels(column)


def mostly_numbers(values: list, is_number: Callable[[Any], bool]) -> bool:
    """Whether half of the values, or most distinct ones, are numbers. The rest are then stray."""
    counts = Counter(values[:: max(1, len(values) // 2000)])
    numeric = [count for value, count in counts.items() if is_number(value)]
    return 2 * sum(numeric) >= counts.total() or 2 * len(numeric) > len(counts)


def as_numbers(column: pd.Series, offer_categories: bool = False) -> np.ndarray:
    """The column as floats, or an error that names the first value that is not a number."""
    if types.is_complex_dtype(column):
        raise ValueError(f"Column {column.name!r} holds complex numbers.")
    if types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    missing = _is_missing(column)
    _refuse_dates(column[~missing])
    numbers = np.array([_number(value) for value in column], float)
    if (stray := np.isnan(numbers) & ~missing).any():
        option = ", or list the column under `categorical`" * offer_categories
        raise ValueError(
            f"Column {column.name!r} should hold numbers, but has text such as "
            f"{column[stray].iloc[0]!r} in {name_rows(column.index, stray)}. "
            f"Correct or empty those cells{option}."
        )
    return numbers


def as_labels(column: pd.Series) -> np.ndarray:
    """The column as text, so that 1, 1.0 and '1' are one level whatever the container."""
    missing = _is_missing(column)
    labels = [None if gap else _label(value) for value, gap in zip(column, missing, strict=True)]
    return np.array(labels, dtype=object)


def check_levels(name: Any, labels: np.ndarray, declared: bool) -> None:
    """Refuse text that names rows and does not group them."""
    count, usual = len(set(labels)), max(4, len(labels) // 2)
    if count > MAX_LEVELS or (count > usual and not declared):
        raise ValueError(
            f"Column {name!r} has {count} different labels in {len(labels)} rows, such as "
            f"{labels[0]!r}, so it looks like an identifier or free text. Drop it, turn it into "
            f"plain numbers, or merge its labels into at most {min(MAX_LEVELS, usual)} groups."
        )


def _label(value: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return unicodedata.normalize("NFC", str(value).strip())


def _is_missing(column: pd.Series) -> np.ndarray:
    missing = column.isna().to_numpy()
    if types.is_numeric_dtype(column):
        return missing
    return missing | np.array([isinstance(v, str) and not v.strip() for v in column], bool)


def _number(value: Any) -> float:
    """Python's float is used because it rounds correctly, as pandas.to_numeric does not."""
    if isinstance(value, complex) or (isinstance(value, str) and "_" in value):  # "1_2" would be 12
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _refuse_dates(given: pd.Series) -> None:
    sample = given.iloc[:200]
    for value in sample:
        if isinstance(value, list | tuple | dict | set | np.ndarray):
            raise ValueError(f"Column {given.name!r} holds a {type(value).__name__} in each cell.")
    dates = [
        value
        for value in sample
        if isinstance(value, (*_TIME_TYPES, pd.Period))
        or (isinstance(value, str) and _DATE.fullmatch(value.strip()))
    ]
    if 2 * len(dates) > len(sample):
        raise ValueError(
            f"Column {given.name!r} holds dates or times, such as {str(dates[0])!r}. Convert it "
            "to a number, such as days since the start, or drop it."
        )
