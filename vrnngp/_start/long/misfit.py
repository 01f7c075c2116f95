"""What the terms miss of the sure drivers' effects, such as the corner of a step.

On a long table, an inert column that resembles a driver could mend a little of that, and would be
selected for it. So it is hidden from the terms of all other columns.
"""

from itertools import chain, combinations

import numpy as np

_ROWS_A_CELL = 40  # over all the cells of all the grids
_MOST_BINS, _MOST_PAIR_BINS, _MOST_PAIRED = 128, 16, 12
_QUANTILE_ROWS = 20_000


def misfit(values: list[np.ndarray], errors: np.ndarray) -> np.ndarray:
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


def _bins(x: np.ndarray, count: float) -> np.ndarray:
    """Up to 1.5 times so many: by rank, and narrower in the tails."""
    some = x[:_QUANTILE_ROWS]
    by_rank = np.quantile(some, np.linspace(0, 1, int(count) + 1)[1:-1])
    by_value = np.linspace(some.min(), some.max(), int(count / 2) + 1)[1:-1]
    return np.union1d(by_rank, by_value).searchsorted(x).astype(np.uint16)
