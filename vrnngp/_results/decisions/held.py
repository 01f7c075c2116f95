"""The row that a question starts from: typical values, but for those that the user sets."""

from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.encoding import NewTable, Rows
from vrnngp._data.table import Table
from vrnngp._results.explain import grids
from vrnngp._results.explain.scenarios import Scenarios


def typical_row(table: Table) -> Rows:
    """Medians and commonest levels, in a new group and at an unstated time."""
    values: dict[Any, Any] = {
        variable.name: [grids.typical(variable, table.block(j)) if variable.width else 0.0]
        for j, variable in enumerate(table.encoding.inputs)
    }
    return table.encoding.read(pd.DataFrame(values)).rows


def matrix_of(rows: Rows) -> np.ndarray:
    """[X adjust]."""
    return np.hstack([rows.X, rows.adjust])


def with_setting(row: Rows, setting: Scenarios) -> np.ndarray:
    """The row's [X adjust], with the setting's columns replaced."""
    return np.where(setting.fixed, matrix_of(setting.rows), matrix_of(row))[0]


def rows_at(table: Table, matrix: np.ndarray) -> Rows:
    """Rows with this [X adjust], and otherwise as the typical one."""
    X, adjust = table.encoding.split(matrix)
    return typical_row(table).take(np.zeros(len(X), int))._replace(X=X, adjust=adjust)


def as_new(table: Table, rows: Rows, cells: np.ndarray | None = None) -> NewTable:
    """For a forecast. Without ``cells``, every value is known."""
    known = np.zeros((len(rows.X), len(table.encoding.inputs)), np.int32)
    return NewTable(rows, np.ones(len(known), bool), known if cells is None else cells)
