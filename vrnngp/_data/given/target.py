"""The target as it is recorded, and as a kind of outcome encodes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.columns import codes, gaps, limits, written
from vrnngp._data.columns.cells import label, number
from vrnngp._data.columns.frames import name_rows
from vrnngp._data.columns.kinds import MAX_LEVELS, Column, as_labels, as_numbers, read_column
from vrnngp._data.columns.variables import Variable
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import Note, Setting, listing

Class = str | float  # which covers whole numbers and booleans


@dataclass(frozen=True, eq=False)
class Recorded:
    """The usable rows of the target, in the user's units."""

    column: pd.Series
    values: np.ndarray  # floats or labels
    side: np.ndarray  # -1 or 1 where a cell says that the value is below or above that
    event: np.ndarray | None = None  # 0 or 1
    exposure: np.ndarray | None = None

    @property
    def name(self) -> str:
        return str(self.column.name)

    @property
    def labelled(self) -> bool:
        return self.values.dtype == object

    @cached_property
    def distinct(self) -> list:
        """The values in their order, with numbers in the column's own type."""
        if self.labelled:
            return sorted(set(self.values))
        return list(map(_type_of(self.column), np.unique(self.values)))

    def rows(self, chosen: np.ndarray) -> str:
        return name_rows(self.column.index, chosen)


@dataclass(frozen=True, eq=False)
class Target:
    """What a kind of outcome makes of the recorded target."""

    variable: Variable
    y: np.ndarray  # encoded by it
    response: Response | None = None  # None if each y is exact, and has no offset
    classes: tuple[Class, ...] | None = None
    measurements: np.ndarray | None = None  # in the user's units. None for classes and counts
    positive: bool = False
    facts: Mapping[str, float] = field(default_factory=dict)  # what else a saved fit must hold
    notes: tuple[Note, ...] = ()

    @classmethod
    def as_it_is(
        cls, name: str, y: np.ndarray, classes: tuple[Class, ...] | None = None
    ) -> "Target":
        """For counts, and for positions among classes."""
        return cls(Variable(name, None, (0.0,), 1.0), np.asarray(y, float), classes=classes)


def read_values(column: pd.Series) -> Column:
    """Floats or labels, as `read_column` gives them. Booleans are floats, and so are limits."""
    if len(order := stated_order(column)) > 2 and np.isnan(list(map(number, order))).any():
        return Column(as_labels(column, expect_gaps=True))
    coded = written.is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)
    column = column.astype(object) if coded else column
    if _type_of(column) is bool:
        return Column(as_numbers(column))
    side = limits.among_numbers(column)
    try:
        found = read_column(limits.as_plain(column, side), False)
    except ValueError as error:
        labels = as_labels(column, expect_gaps=True)
        if len(set(labels) - {None}) == 2 and types.is_string_dtype(column.dtype):
            return Column(labels)  # such as "0" and "fail"
        advice = str(error).replace(f", or list the column under `{Setting('categorical')}`", "")
        raise ValueError(f"The target must be numeric, or have two labels. {advice}") from None
    if found.calendar:
        raise ValueError(
            f"The target {column.name!r} holds {found.calendar.kind}s. Convert it to a number, "
            "such as days since the start."
        )
    if found.is_labels or (coded and codes.merged(column, found.values)):
        return found if found.is_labels else Column(as_labels(column, expect_gaps=True))
    return Column(without_rounding(found.values, column), side=side)


def without_rounding(values: np.ndarray, column: pd.Series) -> np.ndarray:
    """Among a few values, 0.1 + 0.2 is 0.3, and no class of its own."""
    distinct = np.unique(values[np.isfinite(values)])
    if not 1 < len(distinct) <= MAX_LEVELS:
        return values
    eps = np.finfo(np.float32 if str(column.dtype).lower() == "float32" else float).eps
    apart = np.diff(distinct) > np.minimum(8 * eps * abs(distinct[1:]), 1e-3)
    for alike in np.split(distinct, np.flatnonzero(apart) + 1):
        values = np.where(np.isin(values, alike), min(alike, key=lambda v: len(repr(v))), values)
    return values


def stated_order(column: pd.Series) -> list[Class]:
    """The levels of an ordered categorical."""
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    return column.cat.categories.tolist() if ordered else []


def positions(column: pd.Series, values: np.ndarray, classes: tuple[Class, ...]) -> np.ndarray:
    """Of a new column's values among the fitted classes, with NaN for gaps."""
    found = np.full(len(values), np.nan)
    for position, name in enumerate(classes):
        found[values == (label(name) if values.dtype == object else name)] = position
    if (other := np.isnan(found) & ~gaps.gaps_in(values)).any():
        raise ValueError(
            f"The target has {values[other].tolist()[0]!r} in {name_rows(column.index, other)}, "
            f"but the fit's classes are {listing(classes, 8)}."
        )
    return found


def _type_of(column: pd.Series) -> type:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    return {"boolean": bool, "integer": int}.get(types.infer_dtype(column), float)
