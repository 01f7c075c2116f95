"""Whether the paths agree on how two columns act together.

A share is a mean of squares, so what is unknown about the function adds to it: where the data are
thin, columns that only add get a share whose interval is far from 0. But each path then has
another interaction, and their mean is small beside their spread.
"""

from collections.abc import Sequence

import numpy as np

from vrnngp._data.table import Table
from vrnngp._results.explain.paths import Paths, fitted_points
from vrnngp._support.threads import one_blas_thread

AGREED = 0.7  # the part of an interaction that the paths must have in common
SMALL_PAIR = 0.002  # a share of the variance
_POINTS, _PATHS = 96, 30


def agreement(table: Table, sample: Sequence[Paths], first: int, second: int) -> float:
    """The part of two inputs' squared interaction that all paths have in common, from 0 to 1."""
    ends, values = np.random.default_rng(0).integers(len(table.y), size=(2, _POINTS)), []
    with one_blas_thread():
        for paths in sample[:: max(len(sample) // _PATHS, 1)]:
            start, end = (fitted_points(table, rows, paths.columns) for rows in ends)
            a, b = np.equal.outer([first, second], table.encoding.column_input[paths.columns])
            corners = np.vstack([np.where(moved, end, start) for moved in (a & b, a, b, a | b)])
            values.append(paths(corners)[0].reshape(4, -1))
    twists = np.array([1, -1, -1, 1]) @ np.array(values)
    whole = np.mean(np.square(twists))
    if len(twists) < 2 or not whole > 4 * SMALL_PAIR * np.var(values):
        return 0.0
    return float(max(1 - np.var(twists, axis=0, ddof=1).mean() / whole, 0))
