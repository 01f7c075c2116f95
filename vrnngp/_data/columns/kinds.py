"""Decide what one column holds: numbers, dates or categories. Anything else gets an error."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.columns import codes, dates, gaps
from vrnngp._data.columns.cells import each_cell, label, number
from vrnngp._data.columns.dates import Calendar
from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._data.columns.sentinels import Sentinels
from vrnngp._support.messages import Setting

MAX_LEVELS = 100
_WRITTEN_NUMBER = re.compile(r"\W{0,2}\d+(?:[, ']\d.*|(?:\.\d+)? ?[^\d.]+)|[$\u00a3\u20ac] ?[\d.]+")


class Column(NamedTuple):
    """A column that has been read, and what is needed to read its new cells alike."""

    values: np.ndarray  # floats with NaN for gaps, or an object array of labels with None for them
    calendar: Calendar | None = None
    sentinels: Sentinels | None = None
    excess: float | None = None  # how far beyond its limit an input's cell such as <0.5 was put
    side: np.ndarray | None = None  # of a target's cells: -1 or 1 for such limits, and else 0

    def take(self, keep: np.ndarray) -> "Column":
        side = None if self.side is None else self.side[keep]
        return self._replace(values=self.values[keep], side=side)

    @property
    def is_labels(self) -> bool:
        return self.values.dtype == object

    @property
    def is_plain(self) -> bool:
        """Whether it holds numbers that are no dates or times."""
        return not self.is_labels and self.calendar is None

    @property
    def is_date(self) -> bool:
        return self.calendar is not None and self.calendar.kind == "date"


def read_column(column: pd.Series, categorical: bool, expect_gaps: bool = True) -> Column:
    """Unless gaps are expected, text such as 'NA' is one only among numbers and dates."""
    if categorical or isinstance(column.dtype, pd.CategoricalDtype) or types.is_bool_dtype(column):
        return Column(as_labels(column, expect_gaps))
    if types.is_numeric_dtype(column):
        return _numbers_or_identifiers(column, as_numbers(column))
    given = column[~gaps.missing_numbers(column)]
    _refuse_containers(given)
    if kind := dates.kind_of(given):
        return as_dates(column, Calendar(kind))
    if not expect_gaps or given.empty:
        given = column[~(gaps.missing_labels if expect_gaps else gaps.blank)(column)]
    numeric = mostly_numbers(given.tolist(), lambda value: not np.isnan(number(value)))
    if numeric and types.infer_dtype(given) != "boolean":
        return _numbers_or_identifiers(column, as_numbers(column, offer_categories=True))
    return Column(as_labels(column, expect_gaps))


def _numbers_or_identifiers(column: pd.Series, numbers: np.ndarray) -> Column:
    """A few long identifiers that floats cannot tell apart are categories."""
    if column.dtype.kind != "f" and (long := codes.is_long(numbers)).any():
        labels = np.where(np.isfinite(numbers), as_labels(column), np.array(None))
        few = len(set(labels)) <= min(MAX_LEVELS, max(4, len(labels) // 2))
        if few and codes.merged(column[long], numbers[long]):
            return Column(labels)
    return Column(numbers)


def mostly_numbers(values: list, is_number: Callable[[Any], bool]) -> bool:
    """Whether half of the values, or most distinct ones, are numbers. The rest are then stray."""
    counts = Counter(values[:: max(1, len(values) // 2000)])
    numeric = [count for value, count in counts.items() if is_number(value)]
    return 2 * sum(numeric) >= counts.total() or 2 * len(numeric) > len(counts)


def as_numbers(column: pd.Series, offer_categories: bool = False) -> np.ndarray:
    """The column as floats, or an error that names the first value that is not a number."""
    numbers, stray = find_numbers(column)
    if stray.any():
        option = f", or list the column under `{Setting('categorical')}`" * offer_categories
        remedy = (
            f"Correct or empty those cells, name that text in `{Setting('na_values')}`{option}."
        )
        raise ValueError(f"{stray_text(column, stray, None)} {remedy}")
    return numbers


def as_dates(column: pd.Series, calendar: Calendar) -> Column:
    found, stray = find_dates(column, calendar)
    if stray.any():
        remedy = (
            f"Correct or empty those cells, or list the column under `{Setting('categorical')}`."
        )
        raise ValueError(f"{stray_text(column, stray, found.calendar)} {remedy}")
    return found


def find_numbers(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The column as floats, and which cells are neither numbers nor missing."""
    if types.is_complex_dtype(column):
        raise ValueError(f"Column {column.name!r} holds complex numbers. Split it in two.")
    if types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool)
    numbers = each_cell(column, number, float)
    return numbers, np.isnan(numbers) & ~gaps.missing_numbers(column)


def find_dates(column: pd.Series, calendar: Calendar) -> tuple[Column, np.ndarray]:
    """The column as floats, and which cells are neither dates nor missing."""
    given, numbers = ~gaps.missing_numbers(column), np.full(len(column), np.nan)
    numbers[given], calendar = dates.read(column[given], calendar)
    return Column(numbers, calendar), np.isnan(numbers) & given


def stray_text(column: pd.Series, stray: np.ndarray, calendar: Calendar | None) -> str:
    wanted = calendar.content if calendar else "numbers"
    first = column[stray][:1]
    cell = (dates.in_utc(first) if first.dtype.kind in "mM" else first.tolist())[0]
    return (
        f"Column {column.name!r} should hold {wanted}, but has "
        f"{'text' if isinstance(cell, str) else 'values'} such as {cell!r} in "
        f"{name_rows(column.index, stray)}."
    )


def as_labels(column: pd.Series, expect_gaps: bool = False) -> np.ndarray:
    """The column as text, so that 1, 1.0 and '1' are one level whatever the container."""
    labels = each_cell(column, label, object)
    labels[gaps.missing_labels(column) if expect_gaps else gaps.blank(column)] = None
    return labels


def names_rows(labels: np.ndarray) -> bool:
    """Whether nearly every row has a label of its own, and those are no numbers with units."""
    levels = set(labels) - {None}
    return len(levels) >= max(5, 0.9 * len(labels)) and not _are_written_numbers(sorted(levels))


def _are_written_numbers(levels: list[str]) -> bool:
    return mostly_numbers(levels, lambda text: bool(_WRITTEN_NUMBER.fullmatch(text)))


def check_levels(name: Name, labels: np.ndarray, declared: bool) -> None:
    """Refuse text with too many labels to learn the effect of each."""
    levels = dict.fromkeys(labels)
    levels.pop(None, None)
    count, usual = len(levels), max(4, len(labels) // 2)
    if count > MAX_LEVELS or (count > usual and not declared):
        option = f" If it names lots or subjects, pass it as `{Setting('groups')}`." * (
            count < 0.9 * len(labels)
        )
        if _are_written_numbers(list(levels)):
            option += " vrnngp.read_table reads numbers with commas, percent signs or units."
        raise ValueError(
            f"Column {name!r} has {count} different labels in {len(labels)} rows, such as "
            f"{next(iter(levels))!r}, so it looks like an identifier or free text. Drop it, turn "
            f"it into plain numbers, or merge its labels into at most {min(MAX_LEVELS, usual)} "
            f"groups.{option}"
        )


def _refuse_containers(given: pd.Series) -> None:
    for value in given.iloc[:200]:
        if isinstance(value, list | tuple | dict | set | np.ndarray):
            raise ValueError(
                f"Column {given.name!r} holds a {type(value).__name__} in each cell. Spread it "
                "over several columns, or drop it."
            )
