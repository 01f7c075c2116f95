"""A table's rows, fitted or new, in the form that the model reads."""

from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._model.data import Data, pad_data
from vrnngp._model.noise import NEVER, OWN, Drift, Group, Term, context_names
from vrnngp._model.solvers.base import Solver

# A few neighbours cannot tell the NNGP a large group's effect, and what is left of it would pass
# for the effect of columns that are set once a group. So large groups get a column in the trend.
_LARGE_GROUP = 24
_MOST_LARGE_GROUPS = 128


class RowTerms(NamedTuple):
    """How groups, times and weights enter the model of one table."""

    noise: tuple[Term, ...]
    large_groups: np.ndarray
    time_unit: float  # midway, on a log scale, between the usual step and the whole span

    @classmethod
    def of(cls, table: Table, groups_in_trend: bool = False) -> Self:
        large, unit = np.zeros(0, int), 1.0
        if table.group is not None and groups_in_trend:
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
        return cls(noise_terms(table), large, unit)

    def fixed(self, rows: Rows) -> np.ndarray:
        """The columns that are always in the trend."""
        if rows.group is None:
            return rows.adjust
        return np.column_stack([rows.adjust, rows.group[:, None] == self.large_groups])

    def context(self, rows: Rows) -> np.ndarray:
        """What the noise terms read, shape (names, rows)."""
        count = len(rows.X)
        group = np.zeros(count) if rows.group is None else rows.group
        apart = group.min(initial=0) - 1 - np.arange(count)  # for rows that share with no other
        known = {
            "group": np.where(group == -1, apart, group),
            "group_in_kernel": ~np.isin(group, self.large_groups),
            "own": np.ones(count) if rows.weight is None else 1 / rows.weight,
        }
        if rows.time is not None:
            known["time"] = np.where(np.isnan(rows.time), NEVER * apart, rows.time / self.time_unit)
        names = context_names(self.noise)
        return np.array([known[name] for name in names], float).reshape(len(names), count)


def noise_terms(table: Table) -> tuple[Term, ...]:
    """Empty where all rows have the same noise, and share none of it."""
    given = {Group("group"): table.group, Drift("time", within="group"): table.time}
    terms = [term for term, column in given.items() if column is not None]
    return (*terms, OWN) if terms or table.weight is not None else ()


def make_data(table: Table, solver: Solver) -> Data:
    terms, rows = RowTerms.of(table, solver.num_neighbors is not None), table.as_rows()
    X, y, fixed, context = (
        a[table.order] for a in (table.X, table.y, terms.fixed(rows), terms.context(rows).T)
    )
    return pad_data(X, y, table.encoding.column_variable, fixed, context)
