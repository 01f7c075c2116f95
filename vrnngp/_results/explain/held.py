"""Rows that are typical but for what a question sets: of a new group, at no time or place."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import NewTable, Rows
from vrnngp._data.table import Table

_FEW_VALUES = 5


class Grid(NamedTuple):
    index: pd.Index  # in the user's units
    points: NewTable
    names: list[Name]  # the columns that the user set


def typical_row(table: Table) -> Rows:
    """Medians and commonest levels."""
    return _typical_but(table, {}, 1).rows


def rows_at(table: Table, matrix: np.ndarray, typical: Rows | None = None) -> NewTable:
    """Complete rows with this [X adjust]. Giving the `typical_row` saves finding it."""
    X, adjust = table.encoding.split(matrix)
    rows = (typical or typical_row(table)).take(np.zeros(len(X), int))._replace(X=X, adjust=adjust)
    cells = np.zeros((len(X), len(table.encoding.inputs)), np.int32)
    return NewTable(rows, np.ones(len(X), bool), cells)


def grid(table: Table, variables: Sequence[Name], at: Mapping[Name, Any]) -> Grid:
    """Over one or two variables. Adjusters count as columns."""
    every, names = table.encoding.inputs, table.encoding.input_names
    positions, held = locate(variables, names, "The effect"), locate(at, names, "at")
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise ValueError("An effect needs one variable, or two different ones.")
    axes = [_span(every[j], table.block(j), 100 if len(positions) == 1 else 32) for j in positions]
    points, values = pd.MultiIndex.from_product(axes), dict(zip(held, at.values(), strict=True))
    values |= {j: points.get_level_values(i).to_numpy() for i, j in enumerate(positions)}
    shown = [_shown(every[j], axis) for j, axis in zip(positions, axes, strict=True)]
    index = pd.MultiIndex.from_product(shown, names=[names[j] for j in positions])
    return Grid(
        index if len(positions) == 2 else index.get_level_values(0),
        _typical_but(table, values, len(points)),
        [names[j] for j in values],
    )


def strata(table: Table, by: Name) -> pd.Index:
    """A column's levels or its few values, or else its three quartiles. It has its name."""
    (position,) = locate([by], table.encoding.input_names, "by")
    variable, block = table.encoding.inputs[position], table.block(position)
    values = _span(variable, block, 2)
    if variable.levels is None:
        given = variable.decode(block)[~variable.gaps(block)]
        few = len(values := np.unique(given)) <= _FEW_VALUES
        values = values if few else np.unique(np.quantile(given, [0.25, 0.5, 0.75]))
        if variable.calendar is None:  # without the rounding errors of encoding
            values = values.round(6 - int(np.log10(np.ptp(given))))
    return pd.Index(variable.shown(values), name=variable.name)


def _typical_but(table: Table, given: Mapping[int, Any], count: int) -> NewTable:
    """``given`` has values in the user's units, by the inputs' positions."""
    values = {
        variable.name: given[j] if j in given else _typical(variable, table.block(j))
        for j, variable in enumerate(table.encoding.inputs)
    }
    new = table.encoding.read(pd.DataFrame(values, range(count)))
    nowhere = None if new.rows.place is None else new.rows.place * np.nan
    return new._replace(rows=new.rows._replace(place=nowhere))


def _typical(variable: Variable, block: np.ndarray) -> Any:
    if variable.width == 0:
        return 0.0
    if variable.levels is not None:
        return pd.Series(variable.decode(block)).mode()[0]
    return np.median(variable.decode(block)[~variable.gaps(block)])


def _span(variable: Variable, block: np.ndarray, count: int) -> np.ndarray:
    """Even steps as the model sees them, so that one extreme value does not take the whole grid."""
    if variable.width == 0:
        raise ValueError(f"Column {variable.name!r} is constant, so it has no effect to show.")
    if variable.levels is not None:
        return np.unique(variable.decode(block))
    given = block[~variable.gaps(block), :1]
    return variable.decode(np.linspace(given.min(0), given.max(0), count))


def _shown(variable: Variable, values: np.ndarray) -> np.ndarray:
    """Dates as dates. Durations stay in days, which an axis can show."""
    shown = variable.shown(values)
    return values if shown.dtype.kind == "m" else shown
