"""Whether the paths agree on how two columns act together.

A share is a mean of squares, so what is unknown about the function adds to it: where the data are
thin, columns that only add get a share whose interval is far from 0. But each path then has
another interaction, and their mean is small beside their spread.
"""

import numpy as np

from vrnngp._results.explain.functions import Functions
from vrnngp._results.explain.paths import fitted_points
from vrnngp._support.threads import one_blas_thread

_POINTS, _PATHS = 96, 30


def agreement(functions: Functions, first: int, second: int) -> float:
    """The part of two inputs' squared interaction that all paths have in common, from 0 to 1."""
    table, rng = functions.posterior.table, np.random.default_rng(0)
    ends, sample, twists = rng.integers(len(table.y), size=(2, _POINTS)), functions.sample, []
    with one_blas_thread():
        for paths in sample[:: max(len(sample) // _PATHS, 1)]:
            start, end = (fitted_points(table, rows, paths.columns) for rows in ends)
            a, b = np.equal.outer([first, second], table.encoding.column_input[paths.columns])
            corners = np.vstack([np.where(moved, end, start) for moved in (a & b, a, b, a | b)])
            twists.append([1, -1, -1, 1] @ paths(corners)[0].reshape(4, -1))
    whole = np.mean(np.square(twists))
    if len(twists) < 2 or not whole > 0:
        return 0.0
    return float(max(1 - np.var(twists, axis=0, ddof=1).mean() / whole, 0))
