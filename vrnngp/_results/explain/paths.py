"""Posterior draws as whole functions. Every result about the mean response is computed on these.

A point is a row of the encoded matrix [X adjust]. Paths read only the columns that their draws
hold, so inert ones cost nothing.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.outcomes.draws import stacked
from vrnngp._data.table import Table
from vrnngp._run.posterior import Draw, Posterior
from vrnngp._run.trends import fixed_coefficients, of_fixed


class Paths(NamedTuple):
    """So many draws of a function, which maps points with these columns to (draws, points)."""

    size: int
    columns: np.ndarray  # in ascending order
    function: Callable[[np.ndarray], np.ndarray]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.function(points)


def combined(operation: Callable[..., np.ndarray], *parts: Paths) -> Paths:
    """The paths of ``operation(*values)``, for the values of each part."""
    columns = reduce(np.union1d, (part.columns for part in parts))
    pairs = [(part, columns.searchsorted(part.columns)) for part in parts]
    size = min(part.size for part in parts)
    return Paths(size, columns, lambda X: operation(*(f(X[:, own])[:size] for f, own in pairs)))


def of_trends(posterior: Posterior, chosen: Sequence[Draw]) -> Paths:
    """The latent mean of each draw, but for any process."""
    table, fixed = posterior.table, fixed_coefficients(chosen)
    active = np.flatnonzero(stacked(chosen, "active").max(0)[table.encoding.column_variable])
    trend, width = posterior.form.trend.function(chosen, active), len(active)
    columns = np.append(active, table.X.shape[1] + np.arange(table.adjust.shape[1]))
    return Paths(
        len(chosen), columns, lambda X: trend(X[:, :width]) + of_fixed(fixed, X[:, width:])
    )


def values_at(batches: Sequence[Paths], matrix: np.ndarray) -> np.ndarray:
    """Of all the batches' paths at rows of [X adjust], shape (paths, rows)."""
    return np.vstack([paths(matrix[:, paths.columns]) for paths in batches])


def matrix_of(rows: Rows) -> np.ndarray:
    """[X adjust]."""
    return np.hstack([rows.X, rows.adjust])


def fitted_points(table: Table, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A part of the table's [X adjust], without a copy of the whole."""
    own, adjusters = np.split(columns, [columns.searchsorted(width := table.X.shape[1])])
    return np.hstack([table.X[np.ix_(rows, own)], table.adjust[np.ix_(rows, adjusters - width)]])
