"""What the terms miss of the sure drivers' effects, such as the corner of a step.

On a long table, an inert column that resembles a driver could mend a little of that, and would be
selected for it. So it is hidden from such columns. Others see z as it is.
"""

from itertools import chain, combinations
from typing import NamedTuple

import numpy as np

_ROWS_A_CELL = 40  # over all the cells of all the grids
_MOST_BINS, _MOST_PAIR_BINS, _MOST_PAIRED = 128, 16, 12
_FIRST_ROWS = 20_000  # which place the bins, and show what resembles a driver
_ALIKE = 0.02  # the share of a column's variance that a driver explains, if it does


class Misfit(NamedTuple):
    values: np.ndarray  # of each row
    terms: np.ndarray  # the drivers' own. What they can hold of it is none
    variables: np.ndarray  # from whose terms it is hidden


def cell_means(values: list[np.ndarray], errors: np.ndarray) -> np.ndarray:
    """The errors' means in the cells of a grid for each driver, and for each pair of the first.

    ``values`` has one number a row for each driver.
    """
    cells = len(errors) / _ROWS_A_CELL
    pairs = list(combinations(range(min(len(values), _MOST_PAIRED)), 2))
    fine = min(cells / max(len(values), 1), _MOST_BINS)
    coarse = min((cells / max(len(pairs), 1)) ** 0.5, _MOST_PAIR_BINS)
    sides, left = [_bins(x, coarse) for x in values[:_MOST_PAIRED]], errors.copy()
    own = [_bins(x, fine) for x in values]
    for _ in range(2):
        for cell in chain(own, (sides[a] * 256 + sides[b] for a, b in pairs)):
            left -= (np.bincount(cell, left) / np.bincount(cell).clip(1))[cell]
    return errors - left


def resembling(values: list[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """Which of the ``columns``, shape (count, rows), follow some driver in any way."""
    columns = columns[:, :_FIRST_ROWS] - columns[:, :_FIRST_ROWS].mean(1)[:, None]
    found, limits = np.zeros(len(columns), bool), _ALIKE * (columns**2).sum(1)
    for x in values:
        cells = np.eye(2 * _MOST_PAIR_BINS)[_bins(x[:_FIRST_ROWS], _MOST_PAIR_BINS)]
        found |= ((columns @ cells) ** 2 / cells.sum(0).clip(1)).sum(1) > limits
    return found


def _bins(x: np.ndarray, count: float) -> np.ndarray:
    """Up to 1.5 times so many: by rank, and narrower in the tails."""
    some = x[:_FIRST_ROWS]
    by_rank = np.quantile(some, np.linspace(0, 1, int(count) + 1)[1:-1])
    by_value = np.linspace(some.min(), some.max(), int(count / 2) + 1)[1:-1]
    return np.union1d(by_rank, by_value).searchsorted(x).astype(np.uint16)
