"""Groups, time and weights: columns that describe the noise, and are never candidates."""

from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns import gaps
from vrnngp._data.columns.frames import Name, as_vector, locate, name_rows
from vrnngp._data.columns.kinds import Column, as_labels, as_numbers, read_column
from vrnngp._data.columns.variables import describe

ROLES = ("groups", "time", "sample_weight")


def of_factor(number: int) -> str:
    """Each grouping factor is a role of its own."""
    return f"groups {number}"


def is_factor(role: str) -> bool:
    return role.startswith("groups")


def column_name(given: Any, names: Sequence[Name], role: str) -> Name | None:
    """The column that a role names, or None if it is a vector or was left out."""
    return names[locate([given], names, role)[0]] if isinstance(given, str | Integral) else None


def source(
    given: Any, role: str, frame: pd.DataFrame, indexed: bool, na_values: Collection[str]
) -> pd.Series:
    """A role's cells, from the frame or from a vector."""
    name = column_name(given, frame.columns.tolist(), role)
    column = as_vector(given, frame, indexed, role).rename(role) if name is None else frame[name]
    return gaps.without(column, na_values)


def read(role: str, column: pd.Series, expect_gaps: bool) -> Column:
    if is_factor(role):
        return Column(as_labels(column, expect_gaps))
    if role == "sample_weight":
        return Column(read_weights(column))
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    time = read_column(column, categorical=False)
    if time.values.dtype == object:
        raise ValueError(
            f"time must be numbers or dates, but {column.name!r} has labels such as "
            f"{time.values[~gaps.gaps_in(time.values)][0]!r}. Number them in their order."
        )
    return time


def read_weights(column: pd.Series) -> np.ndarray:
    weights = as_numbers(column)
    if (bad := (weights < 0) | np.isinf(weights)).any():
        raise ValueError(
            f"Weights must be finite and not negative, but {column.name!r} is "
            f"{weights[bad][0]:g} in {name_rows(column.index, bad)}. Correct them; a weight of 0 "
            "leaves its row out."
        )
    return weights


def check(role: str, name: Name, values: np.ndarray) -> None:
    """Refuse what cannot tell one part of the noise from another."""
    if role == "time" and describe(name, values).width == 0:
        raise ValueError(f"The time {name!r} is the same in every row. Leave time out.")
    count = len(set(values)) if is_factor(role) else None
    if count == 1:
        raise ValueError(
            f"{name!r} puts all {len(values)} rows in a single group, {values[0]!r}, whose effect "
            "cannot be told from the mean. Leave groups out."
        )
    if count == len(values):
        raise ValueError(
            f"{name!r} has one row in every group, such as {values[0]!r}, so a group's effect "
            "cannot be told from the noise. Pass a column that rows share, or leave groups out."
        )


def group_codes(labels: np.ndarray, levels: tuple[str, ...]) -> np.ndarray:
    """-1 for a label that is not among the levels."""
    return pd.Index(levels, dtype=object).get_indexer(pd.Index(labels, dtype=object))
