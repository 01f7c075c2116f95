"""A table's rows, fitted or new, in the form that the model reads."""

from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._model.data import Data, pad_data
from vrnngp._model.noise import NEVER, NoiseTerms
from vrnngp._model.solvers.base import Solver

# A few neighbours cannot tell the NNGP a large group's effect, and what is left of it would pass
# for the effect of columns that are set once a group. So large groups get a column in the trend.
_LARGE_GROUP = 24
_MOST_LARGE_GROUPS = 128


class RowTerms(NamedTuple):
    """How groups, times and weights enter the model of one table."""

    large_groups: np.ndarray
    time_unit: float

    @classmethod
    def of(cls, table: Table, solver: Solver) -> Self:
        large, unit = np.zeros(0, int), 1.0
        if table.group is not None and solver.num_neighbors is not None:
            sizes = np.bincount(table.group)
            large = np.argsort(-sizes, kind="stable")[:_MOST_LARGE_GROUPS]
            large = large[sizes[large] > _LARGE_GROUP]
        if table.time is not None:
            group = np.zeros(len(table.y)) if table.group is None else table.group
            order = np.lexsort((table.time, group))
            steps = np.diff(table.time[order])[np.diff(group[order]) == 0]
            if (steps > 0).any():
                span = steps.sum() / len(np.unique(group))
                unit = float(np.sqrt(np.median(steps[steps > 0]) * span))
        return cls(large, unit)

    def fixed(self, rows: Rows) -> np.ndarray:
        """The columns that are always in the trend."""
        if rows.group is None:
            return rows.adjust
        return np.column_stack([rows.adjust, rows.group[:, None] == self.large_groups])

    def context(self, rows: Rows) -> np.ndarray:
        """Shape (rows, 4), as `_model.noise` has it, or (rows, 0)."""
        if rows.group is None and rows.time is None and rows.weight is None:
            return np.empty((len(rows.X), 0))
        context = np.tile([0.0, 0.0, 0.0, 1.0], (len(rows.X), 1))
        apart = -1 - np.arange(len(context))  # rows that share nothing with any other
        if rows.group is not None:
            context[:, 0] = np.where(rows.group < 0, apart, rows.group)
            context[:, 1] = ~np.isin(rows.group, self.large_groups)
        if rows.time is not None:
            context[:, 2] = np.where(np.isnan(rows.time), NEVER * apart, rows.time / self.time_unit)
        if rows.weight is not None:
            context[:, 3] = 1 / rows.weight
        return context


def noise_terms(table: Table) -> NoiseTerms | None:
    """None where all rows have the same noise, and share none of it."""
    terms = NoiseTerms(groups=table.group is not None, time=table.time is not None)
    return terms if terms.parameters or table.weight is not None else None


def make_data(table: Table, solver: Solver) -> Data:
    terms, rows = RowTerms.of(table, solver), table.as_rows()
    X, y, fixed, context = (
        a[table.order] for a in (table.X, table.y, terms.fixed(rows), terms.context(rows))
    )
    return pad_data(X, y, table.encoding.column_variable, fixed, context)
