"""Grids over one or two variables, with the other columns held still."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.frames import Name, locate
from vrnngp._data.table import Table


def grid(
    table: Table, variables: Sequence[Name], at: Mapping[Name, Any]
) -> tuple[pd.Index, np.ndarray]:
    """The grid's points in the user's units, and the encoded rows that stand for them."""
    encoding = table.encoding
    positions = locate(variables, encoding.names, "The effect")
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise ValueError("An effect needs one variable, or two different ones.")
    names = [encoding.names[j] for j in positions]
    axes = [_span(table, j, 100 if len(positions) == 1 else 32) for j in positions]
    points = pd.MultiIndex.from_product(axes, names=names)

    values = {j: _typical(table, j) for j in encoding.candidates}
    values |= dict(zip(locate(at, encoding.names, "at"), at.values(), strict=True))
    values |= {j: points.get_level_values(i).to_numpy() for i, j in enumerate(positions)}
    frame = pd.DataFrame({name: values.get(j, 0.0) for j, name in enumerate(encoding.names)})
    X, _ = encoding.encode(frame, allow_missing=False)
    return points if len(positions) == 2 else points.get_level_values(0), X


def _observed(table: Table, position: int) -> np.ndarray:
    variable = table.encoding.variables[position]
    if variable.width == 0:
        raise ValueError(f"Column {variable.name!r} is constant, so it has no effect to show.")
    return variable.decode(table.X[:, table.encoding.columns_of(position)])


def _span(table: Table, position: int, count: int) -> np.ndarray:
    values = _observed(table, position)
    if values.dtype == object:
        return np.unique(values)
    return np.linspace(values.min(), values.max(), count)


def _typical(table: Table, position: int) -> Any:
    values = _observed(table, position)
    return pd.Series(values).mode()[0] if values.dtype == object else np.median(values)
