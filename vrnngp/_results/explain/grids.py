"""Grids over one or two variables, with the other columns held still."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.columns.variables import Variable
from vrnngp._data.encoding import NewTable
from vrnngp._data.table import Table


class Grid(NamedTuple):
    index: pd.Index  # in the user's units
    points: NewTable
    names: list[Name]  # the columns that the user set


def grid(table: Table, variables: Sequence[Name], at: Mapping[Name, Any]) -> Grid:
    """Adjusters count as columns. The rows are of a new group, at an unstated time."""
    every, names = table.encoding.inputs, table.encoding.input_names
    positions, held = locate(variables, names, "The effect"), locate(at, names, "at")
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise ValueError("An effect needs one variable, or two different ones.")
    axes = [_span(every[j], table.block(j), 100 if len(positions) == 1 else 32) for j in positions]
    points = pd.MultiIndex.from_product(axes)

    values = {j: typical(v, table.block(j)) for j, v in enumerate(every) if v.width}
    values |= dict(zip(held, at.values(), strict=True))
    values |= {j: points.get_level_values(i).to_numpy() for i, j in enumerate(positions)}
    frame = pd.DataFrame({name: values.get(j, 0.0) for j, name in enumerate(names)})
    index = pd.MultiIndex.from_product(
        [_shown(every[j], axis) for j, axis in zip(positions, axes, strict=True)],
        names=[names[j] for j in positions],
    )
    return Grid(
        index if len(positions) == 2 else index.get_level_values(0),
        table.encoding.read(frame),
        [names[j] for j in {*positions, *held}],
    )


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


def typical(variable: Variable, block: np.ndarray) -> Any:
    """The median, or the commonest level."""
    values = variable.decode(block)
    if variable.levels is not None:
        return pd.Series(values).mode()[0]
    return np.median(values[~variable.gaps(block)])
