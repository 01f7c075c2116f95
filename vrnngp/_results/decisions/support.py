"""Where the data are: near a fitted row, in the columns that count.

The distance is Mahalanobis's. A plain one would call a little more of every ingredient near, though
the rows' totals hardly vary.
"""

from collections.abc import Sequence

import numpy as np

from vrnngp._data.table import Table

_USUAL = 0.95  # the reach is a multiple of the distance within which so many rows have another
_MULTIPLE = 1.5
_LEAST_REACH = 0.2  # standard deviations
_RIDGE = 0.01  # added to each variance, so that an exact constraint leaves the search some room
_MOST_ROWS = 20_000


class Support:
    """Of some inputs together. Points are rows of [X adjust]."""

    def __init__(self, table: Table, inputs: Sequence[int]) -> None:
        from scipy.spatial import KDTree

        self._columns = np.flatnonzero(np.isin(table.encoding.column_input, inputs))
        self.rows = table.order[:_MOST_ROWS]
        blocks = [table.block(j)[self.rows] for j in sorted(inputs)]
        points = np.hstack(blocks or [np.zeros((len(self.rows), 1))])
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
        self._whitening = axes / np.sqrt(variances + _RIDGE)
        self._tree = KDTree(points @ self._whitening)
        # Replicates would shrink the reach to nothing. That is right for labels and switches,
        # where it leaves the combinations that were seen, but a design's levels have gaps to fill.
        if any(len(np.unique(block, axis=0)) > block.shape[1] + 1 for block in blocks):
            points = np.unique(points, axis=0)
        points = points @ self._whitening
        gaps = KDTree(points).query(points[:: -(-len(points) // 500)], [2])[0]
        self.reach = max(_MULTIPLE * float(np.quantile(gaps, _USUAL)), _LEAST_REACH)

    def distances(self, points: np.ndarray) -> np.ndarray:
        return self._tree.query(self._own(points))[0]

    def nearest(self, points: np.ndarray, count: int) -> np.ndarray:
        """Positions among the fitted rows, shape (points, count)."""
        ranks = list(range(1, min(count, len(self.rows)) + 1))
        return self.rows[self._tree.query(self._own(points), ranks)[1]]

    def _own(self, points: np.ndarray) -> np.ndarray:
        own = points[:, self._columns] if len(self._columns) else np.zeros((len(points), 1))
        return own @ self._whitening
