"""The target as it is recorded: its cells, and the events and exposures that go with them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.columns import codes, gaps, limits, written
from vrnngp._data.columns.cells import each_cell, label, number
from vrnngp._data.columns.frames import name_rows
from vrnngp._data.columns.kinds import MAX_LEVELS, as_labels, as_numbers, read_column
from vrnngp._data.columns.transforms import Log, robust_moments
from vrnngp._data.columns.variables import Variable, describe
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import listing

MARKS = ("event", "exposure")  # keywords that say more of each row's target
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


class Asked(NamedTuple):
    """The settings that bear on the target."""

    outcome: str
    noise: str
    transform: str
    bounds: Any  # "auto", None or (low, high)


class Recorded(NamedTuple):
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

    @property
    def distinct(self) -> list[Any]:
        return sorted(set(self.values)) if self.labelled else np.unique(self.values).tolist()

    def rows(self, chosen: np.ndarray) -> str:
        return name_rows(self.column.index, chosen)

    def take(self, keep: np.ndarray) -> "Recorded":
        every: Any = self
        return Recorded._make(None if part is None else part[keep] for part in every)


class Target(NamedTuple):
    """What a kind of outcome makes of the recorded target."""

    variable: Variable
    y: np.ndarray  # encoded by it
    response: Response | None = None  # None if each y is exact, and has no offset
    classes: tuple[Any, ...] | None = None
    positive: bool = False
    facts: tuple[tuple[str, float], ...] = ()  # what else the kind must know of a saved fit
    notes: tuple[str, ...] = ()


def read_values(column: pd.Series) -> np.ndarray:
    """Floats or labels, as `read_column` gives them. Booleans are floats, and so are limits."""
    if len(order := stated_order(column)) > 2 and np.isnan(list(map(number, order))).any():
        return as_labels(column, expect_gaps=True)
    coded = written.is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)
    column = column.astype(object) if coded else column
    if type_of(column) is bool:
        return as_numbers(column)
    try:
        values, calendar = read_column(limits.as_plain(column, read_sides(column)), False)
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
    if values.dtype == object:
        return values
    if coded and codes.merged(column, values):
        return as_labels(column, expect_gaps=True)
    return without_rounding(values, column)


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


def read_sides(column: pd.Series) -> np.ndarray:
    """`Recorded.side`."""
    return np.zeros(len(column), np.int8) if stated_order(column) else limits.among_numbers(column)


def stated_order(column: pd.Series) -> list[Any]:
    """The levels of an ordered categorical."""
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    return column.cat.categories.tolist() if ordered else []


def read_mark(mark: str, column: pd.Series) -> np.ndarray:
    """Events or exposures as floats, with NaN for gaps."""
    if mark == "event":
        values = each_cell(column, lambda v: _TRUTHS.get(label(v).lower(), number(v)), float)
        bad = ~np.isin(values, (0, 1)) & ~gaps.missing_numbers(column)
        rule = "event must be true or 1 where a lifetime ended, and false or 0 where it went on"
    else:
        values = as_numbers(column)
        bad, rule = (values < 0) | np.isinf(values), "An exposure must be finite and not negative"
    if bad.any():
        raise ValueError(
            f"{rule}, but {column.name!r} is {column[bad].tolist()[0]!r} in "
            f"{name_rows(column.index, bad)}."
        )
    return values


def silent_rows(values: np.ndarray, marks: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The rows that were never watched, and so tell nothing, by a clause that says why."""
    causes = {"event": "that were followed for no time", "exposure": "whose exposure is zero"}
    return {causes[mark]: (values == 0) & (given == 0) for mark, given in marks.items()}


def as_it_is(name: str) -> Variable:
    """For classes and counts."""
    return Variable(name, None, (0.0,), 1.0)


def standardised(name: str, values: np.ndarray, noise: str, log: bool) -> Variable:
    """For measurements."""
    transform = Log(float(np.median(values))) if log else None
    values = transform.apply(values) if transform else values
    variable = replace(describe(name, values), transform=transform)
    if variable.width == 0:
        raise ValueError(f"The target {name!r} is constant up to rounding.")
    if noise == "robust":
        center, spread = robust_moments(values)
        return replace(variable, center=(center,), scale=spread or variable.scale)
    return variable


def is_positive(values: np.ndarray) -> bool:
    """A few wild values do not count against it."""
    return bool((values <= 0).mean() <= 0.02)


def as_classes(column: pd.Series, classes: tuple[Any, ...]) -> np.ndarray:
    """New values of the target as positions among its classes, with NaN for gaps."""
    values = as_labels(column, True) if isinstance(classes[0], str) else read_values(column)
    if isinstance(classes[0], bool) and values.dtype == object:
        classes = ("False", "True")
    positions = np.full(len(values), np.nan)
    for position, name in enumerate(classes):
        positions[values == name] = position
    if (other := np.isnan(positions) & ~gaps.gaps_in(values)).any():
        raise ValueError(
            f"The target has {values[other].tolist()[0]!r} in {name_rows(column.index, other)}, "
            f"but the fit's classes are {listing(classes)}."
        )
    return positions


def type_of(column: pd.Series) -> type:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    return {"boolean": bool, "integer": int}.get(types.infer_dtype(column), float)
