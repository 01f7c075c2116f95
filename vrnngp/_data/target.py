"""The target: what kind of outcome it is, and its encoding."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.columns import gaps
from vrnngp._data.columns.frames import name_rows
from vrnngp._data.columns.kinds import as_labels, as_numbers, read_column
from vrnngp._data.columns.transforms import Log, robust_moments, skewness
from vrnngp._data.columns.variables import Variable, describe
from vrnngp._support.messages import listing


class Target(NamedTuple):
    """Fitted rows of the target, in the user's units, or as 0 and 1 if it is binary."""

    values: np.ndarray
    outcome: str
    classes: tuple[Any, Any] | None = None


def read_values(column: pd.Series) -> np.ndarray:
    """Floats or labels, as `read_column` gives them. Booleans are floats."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if _type_of(column) is bool:
        return as_numbers(column)
    try:
        values, calendar = read_column(column, categorical=False)
    except ValueError as error:
        labels = as_labels(column, expect_gaps=True)
        if len(set(labels) - {None}) == 2 and types.is_string_dtype(column.dtype):
            return labels  # such as "0" and "fail"
        advice = str(error).replace(", or list the column under `categorical`", "")
        raise ValueError(f"The target must be numeric, or have two labels. {advice}") from None
    if calendar:
        raise ValueError(
            f"The target {column.name!r} holds {calendar.kind}s. Convert it to a number, such as "
            "days since the start."
        )
    return values


def classify(column: pd.Series, values: np.ndarray, outcome: str, transform: str) -> Target:
    """Settle the kind of outcome, and check the complete ``values`` of ``column`` against it."""
    name, labelled = column.name, values.dtype == object
    distinct = sorted(set(values)) if labelled else np.unique(values)
    if len(distinct) == 1 and len(values) > 1:
        only = distinct[0] if labelled else _type_of(column)(distinct[0])
        kind = "has a single class" if labelled or outcome == "binary" else "is constant"
        raise ValueError(
            f"The target {name!r} {kind}, {only!r} in all {len(values)} usable rows, so nothing "
            "can explain it."
        )
    if len(distinct) > 2 and (labelled or outcome == "binary"):
        raise ValueError(_too_many_classes(column, values))
    if outcome == "auto":
        outcome = "binary" if len(distinct) == 2 else "continuous"
    if labelled and outcome != "binary":
        raise ValueError(
            f"The target must be numeric for outcome={outcome!r}, but {name!r} has the labels "
            f"{listing(distinct)}. Set outcome to 'binary', or replace the labels by numbers."
        )
    if transform == "log" and outcome != "continuous":
        raise ValueError(
            f"target_transform='log' needs a continuous outcome, but {name!r} is fitted as "
            f"{outcome}. Leave target_transform out."
        )
    if outcome == "binary":
        first, last = map(str if labelled else _type_of(column), (distinct[0], distinct[-1]))
        return Target((values == distinct[-1]).astype(float), outcome, (first, last))
    if outcome == "count":
        _check_counts(column, values)
    if transform == "log" and (values <= 0).any():
        raise ValueError(
            f"The target {name!r} is zero or negative in {name_rows(column.index, values <= 0)}, "
            "which has no logarithm. Set target_transform to 'auto', or correct those rows."
        )
    return Target(values, outcome)


def describe_target(name: str, target: Target, noise: str, transform: str) -> Variable:
    """Classes and counts stay as they are."""
    if target.outcome != "continuous":
        return Variable(name, None, (0.0,), 1.0)
    log = Log(float(np.median(target.values))) if transform == "log" else None
    values = log.apply(target.values) if log else target.values
    variable = replace(describe(name, values), transform=log)
    if variable.width == 0:
        raise ValueError(f"The target {name!r} is constant up to rounding.")
    if noise == "robust":
        center, spread = robust_moments(values)
        return replace(variable, center=(center,), scale=spread or variable.scale)
    return variable


def is_positive(values: np.ndarray) -> bool:
    """A few wild values do not count against it."""
    return bool((values <= 0).mean() <= 0.02)


def remarks(name: str, target: Target) -> list[str]:
    if target.outcome != "continuous":
        return []
    if len(np.unique(target.values)) == 2:
        return [
            f"The target {name!r} has only two values. It is fitted as a number, so probabilities "
            "and intervals are rough. Set outcome to 'binary' to fit two classes."
        ]
    if _looks_like_counts(target.values):
        return [
            f"The target {name!r} looks like counts, but is fitted as a measurement, so intervals "
            "may go below zero. If it counts something, set outcome to 'count'."
        ]
    return []


def as_classes(column: pd.Series, classes: tuple[Any, Any]) -> np.ndarray:
    """New values of a binary target as 0 and 1, with NaN for gaps."""
    values = as_labels(column, True) if isinstance(classes[0], str) else read_values(column)
    if isinstance(classes[0], bool) and values.dtype == object:
        classes = ("False", "True")
    missing = gaps.gaps_in(values)
    if (other := (values != classes[0]) & (values != classes[1]) & ~missing).any():
        raise ValueError(
            f"The target has {values[other].tolist()[0]!r} in {name_rows(column.index, other)}, "
            f"but the fit's classes are {listing(classes)}."
        )
    return np.where(missing, np.nan, values == classes[1])


def _type_of(column: pd.Series) -> type:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    return {"boolean": bool, "integer": int}.get(types.infer_dtype(column), float)


def _looks_like_counts(values: np.ndarray) -> bool:
    """Whole numbers that pile up near zero and spread as counts do, unlike ages or ratings."""
    if values.min() < 0 or values.min() > 2 or np.median(values) > 15 or (values % 1).any():
        return False
    if (values == 0).mean() >= 0.4:
        return True
    thin_tail = (values == values.max()).sum() <= max(2, 0.04 * len(values))
    dispersed = (values / values.mean()).var() > 0.7 / values.mean()
    return bool(thin_tail and dispersed and skewness(values) > 0.3)


def _check_counts(column: pd.Series, values: np.ndarray) -> None:
    faults = [
        f"{fault} in {name_rows(column.index, rows)}"
        for fault, rows in [("negative", values < 0), ("fractional", values % 1 != 0)]
        if rows.any()
    ]
    if faults:
        raise ValueError(
            f"Counts are whole numbers from 0 up, but the target {column.name!r} is "
            f"{', and '.join(faults)}. Correct those rows, or set outcome to 'continuous'."
        )


def _too_many_classes(column: pd.Series, values: np.ndarray) -> str:
    counts = pd.Series(values, dtype=values.dtype).value_counts()
    rarest = counts.index.tolist()[-1]
    found = (
        f"{column.name!r} has {len(counts)}: {listing(counts.index.tolist())}. The rarest, "
        f"{rarest!r}, is in {name_rows(column.index, values == rarest)}."
    )
    if values.dtype != object:
        return (
            f"A binary target has two values, but {found} Merge them into two, or set outcome to "
            "'continuous' or 'count'."
        )
    return (
        f"The target must be numeric, or have two labels, but {found} Merge them into two, fit "
        "each label against the rest, or replace ordered labels by numbers."
    )
