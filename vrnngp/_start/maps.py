"""Columns that are maps: smooth functions of two others, which serve as their coordinates.

A few maps can together stand in for one that was never measured, and then leave no residual that
would lead a process to the coordinates. So these are found from the columns alone.
"""

from itertools import combinations

import numpy as np

from vrnngp._model.data import Data

_ROWS, _VARIABLES = 256, 16
_SMOOTH = 0.4  # what nearest neighbours leave of a map's variance, against what a plane leaves


def find_maps(data: Data, ranking: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two variables that best tell those with a high probability ``p``, and their maps."""
    numbers = ranking[data.sizes[ranking] == 1][:_VARIABLES]
    X = np.asarray(data.columns)[np.searchsorted(data.variable, numbers)]
    X = X[:, : min(int(data.num_rows), _ROWS)].astype(np.float32)
    X -= X.mean(1)[:, None]
    squares = (X[:, :, None] - X[:, None]) ** 2 + 1e6 * np.eye(X.shape[1], dtype=X.dtype)
    best = 0.0, numbers[:0], numbers[:0]
    for pair in map(list, combinations(range(len(X)), 2)):
        rough = (X - X[:, (squares[pair[0]] + squares[pair[1]]).argmin(1)]).var(1) / 2
        flat = (X.T - X[pair].T @ np.linalg.lstsq(X[pair].T, X.T)[0]).var(0)
        told = (flat - rough) * (rough < _SMOOTH * flat - 0.01)
        if told @ p[numbers] > best[0]:
            best = told @ p[numbers], numbers[pair], numbers[told > 0]
    return best[1:]
