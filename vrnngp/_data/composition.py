"""Targets whose likelihood factorises, so that separate fits make up the whole.

Unordered classes are a chain of yes/no questions: the commonest against the rest, then the next
among those that are left. A two-part target is whether it is above zero, and how much where it is.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data import target
from vrnngp._data.columns import gaps, sentinels
from vrnngp._data.columns.cells import label
from vrnngp._data.columns.frames import as_frame, as_target, locate, name_rows
from vrnngp._data.columns.kinds import as_labels, as_numbers, find_numbers
from vrnngp._data.reading import MIN_ROWS
from vrnngp._support.messages import listing

OUTCOMES = ("multiclass", "two_part")
MOST_CLASSES = 30


@dataclass(frozen=True)
class Composition:
    outcome: str
    classes: tuple[Any, ...] = ()  # sorted
    chain: tuple[int, ...] = ()  # their positions, from the commonest

    @property
    def names(self) -> list[str]:
        """Of the parts. The rarest class needs none."""
        return [label(self.classes[k]) for k in self.chain[:-1]] or ["whether", "amount"]

    def positions(self, column: pd.Series) -> np.ndarray:
        """Of new labels among the classes, with -1 for a gap."""
        labels = as_labels(column, expect_gaps=True)
        found = pd.Index(map(label, self.classes), object).get_indexer(pd.Index(labels, object))
        if (other := (found < 0) & ~pd.isna(labels)).any():
            raise ValueError(
                f"The target has {labels[other][0]!r} in {name_rows(column.index, other)}, but "
                f"the fit's classes are {listing(self.classes, 8)}."
            )
        return found


def target_column(X: Any, y: Any, na_values: Any) -> pd.Series:
    frame = as_frame(X)[0]
    if isinstance(y, str):
        y = frame.iloc[:, locate([y], frame.columns.tolist(), "The target")[0]]
    column = as_target(y, frame, isinstance(X, pd.DataFrame))
    return gaps.without(column, gaps.spellings(na_values))


def outcome_of(X: Any, y: Any, outcome: str, na_values: Any) -> str | None:
    """One of `OUTCOMES`, or None where one fit serves."""
    if outcome != "auto":
        return outcome if outcome in OUTCOMES else None
    try:
        column = target_column(X, y, na_values)
        if column.dtype.kind in "biuf" or getattr(column.dtype, "ordered", False):
            return None
        values = target.read_values(column)
    except ValueError:  # which reading the table reports, with all else that is wrong
        return None
    return "multiclass" if values.dtype == object and len(set(values) - {None}) > 2 else None


def without_codes(column: pd.Series) -> tuple[pd.Series, list[float]]:
    """The target with gaps for its codes for "missing", and those codes."""
    numbers, text = find_numbers(column)
    codes = [] if text.any() else sentinels.search({None: numbers})[2]
    return gaps.without(column, gaps.spellings(codes)), codes


def numbered(column: pd.Series, outcome: str) -> tuple[pd.Series, list[Any]]:
    """Each row's position among the target's sorted values, NaN in a gap, and those values."""
    values = _amounts(column) if outcome == "two_part" else _classes(column)
    codes, distinct = pd.factorize(values, sort=True)
    numbers = pd.Series(np.where(codes < 0, np.nan, codes), column.index, name=column.name)
    if len(distinct) == 1:
        raise ValueError(
            f"The target {column.name!r} is {label(distinct[0])} in every row, so nothing can "
            "explain it."
        )
    if values.dtype != object and (distinct % 1 == 0).all() and outcome == "multiclass":
        return numbers, [int(value) for value in distinct]
    return numbers, distinct.tolist()


def of_classes(name: Any, values: list[Any], codes: np.ndarray, rows: pd.Index) -> Composition:
    """From the fitted rows' positions among ``values``."""
    present, counts = np.unique(codes, return_counts=True)
    classes = tuple(values[code] for code in present)
    if len(classes) > MOST_CLASSES:
        raise ValueError(
            f"The target {name!r} has {len(classes)} classes, such as {listing(classes, 3)}, and "
            f"each needs a fit. Merge them into at most {MOST_CLASSES}, or if they stand for "
            "numbers, replace them by those."
        )
    if (alone := counts == 1).any():
        raise ValueError(
            f"The target {name!r} has only one row of the class{'es' * int(alone.sum() > 1)} "
            f"{listing(values[code] for code in present[alone])}: "
            f"{name_rows(rows, np.isin(codes, present[alone]))}. Correct the label if it is a "
            "slip, merge it with another class, or leave the row out."
        )
    return Composition("multiclass", classes, tuple(np.argsort(-counts, kind="stable").tolist()))


def of_amounts(name: Any, amounts: np.ndarray, rows: pd.Index) -> Composition:
    positive = amounts > 0
    if (zeros := int((~positive).sum())) < 2:
        where = f"only in {name_rows(rows, ~positive)}" if zeros else "nowhere"
        raise ValueError(
            f"outcome='two_part' needs several zeros, but {name!r} is zero {where}. Leave "
            "outcome out."
        )
    if positive.sum() < MIN_ROWS or np.ptp(amounts[positive]) == 0:
        raise ValueError(
            f"outcome='two_part' needs at least {MIN_ROWS} amounts that are not all the same, but "
            f"{name!r} has {listing(amounts[positive].tolist())} in {name_rows(rows, positive)}. "
            "Fit whether it is above zero as a binary outcome."
        )
    return Composition("two_part")


def _amounts(column: pd.Series) -> np.ndarray:
    try:
        values = as_numbers(column)
    except ValueError as error:
        raise ValueError(f"outcome='two_part' needs a target of numbers. {error}") from None
    values = np.where(gaps.gaps_in(values), np.nan, values)
    if (negative := values < 0).any():
        raise ValueError(
            f"A two-part target is zero or a positive amount, but {column.name!r} is negative in "
            f"{name_rows(column.index, negative)}. Correct those rows, name a code for 'missing' "
            "in `na_values`, or leave outcome out."
        )
    return values


def _classes(column: pd.Series) -> np.ndarray:
    """Numbers stay numbers, which sort as such."""
    if column.dtype.kind == "f" or (column.dtype.kind in "iu" and column.abs().max() < 2**53):
        values = target.without_rounding(as_numbers(column), column)
        return np.where(gaps.gaps_in(values), np.nan, values)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "iuf":
        return _classes(column.astype(float))
    return as_labels(column, expect_gaps=True)
