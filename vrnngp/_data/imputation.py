"""Fill gaps with their mean given the row's other columns, under a Gaussian model of X alone.

A column's own mean would not do: in the rows of a driver's gaps, any column that is correlated
with it would then help to explain y, and be selected.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vrnngp._data.columns.variables import on_grid

MOST_ROWS = 20_000  # that the correlations are estimated from
_MOST_COLUMNS = 1_500  # in one block
_FEWEST_PAIRS = 8
_CELLS_AT_ONCE = 2**22
_COMMON_PATTERN = 16  # rows with the same gaps, from which on they share one solve


class Linked(NamedTuple):
    """Encoded columns that are modelled together."""

    columns: np.ndarray
    moments: np.ndarray  # (4, columns): mean, standard deviation, least and greatest value
    precision: np.ndarray  # the inverse of their correlation matrix


@dataclass(frozen=True, eq=False)
class Imputer:
    """Columns that are correlated with no other are in no block, and get their mean, 0."""

    blocks: tuple[Linked, ...]

    def fill(self, X: np.ndarray) -> None:
        """Replace each NaN, in place, by a value within its column's fitted range."""
        for columns, (mean, sd, low, high), precision in self.blocks:
            rows = np.flatnonzero(np.isnan(X)[:, columns].any(1))
            for part in _parts(rows, len(columns)):
                values = X[np.ix_(part, columns)]
                missing = np.isnan(values)
                known = np.where(missing, 0, (np.clip(values, low, high) - mean) / sd)
                guess = mean + sd * _conditional_means(known, missing, precision)
                values[missing] = on_grid(np.clip(guess, low, high)[missing])
                X[np.ix_(part, columns)] = values
        X[np.isnan(X)] = 0

    def deviations(self, missing: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Draws of the gaps about their filled values, for columns of unit variance.

        ``normal`` and the result have shape (gaps, draws), in the order of ``missing.nonzero()``.
        """
        result, numbers = normal.copy(), missing.cumsum().reshape(missing.shape) - 1
        for columns, _, precision in self.blocks:
            for rows, own in _alike(missing[:, columns]):
                root = np.linalg.cholesky(precision[own[:, :, None], own[:, None]])
                gaps = numbers[rows[:, None], columns[own]]
                result[gaps] = np.linalg.inv(root).mT @ normal[gaps]
        return result


def fit_imputer(X: np.ndarray, columns: np.ndarray, least_score: float = 0) -> Imputer:
    """A model of these columns of X, which has NaN in its gaps.

    A correlation counts only beyond ``least_score`` standard errors, or more in a wide table.
    """
    if len(X) > MOST_ROWS:
        X = X[np.random.RandomState(0).choice(len(X), MOST_ROWS, replace=False)]
    varies = np.fmax.reduce(X)[columns] > np.fmin.reduce(X)[columns]
    blocks = []
    for part in np.array_split(columns[varies], varies.sum() // _MOST_COLUMNS + 1):
        if len(part) < 2:
            continue
        values = X[:, part]
        moments = np.array([f(values, 0) for f in (np.nanmean, np.nanstd, np.nanmin, np.nanmax)])
        correlation = _shrunk_correlation((values - moments[0]) / moments[1], least_score)
        linked = np.count_nonzero(correlation, axis=0) > 1
        if linked.any():
            precision = _inverse(correlation[np.ix_(linked, linked)])
            blocks.append(Linked(part[linked], moments[:, linked], precision))
    return Imputer(tuple(blocks))


def _shrunk_correlation(Z: np.ndarray, least_score: float) -> np.ndarray:
    """Each pair's correlation in the rows that have both.

    Shrinking all pairs alike would erase the few strong ones of a wide table. So those that
    chance could give become 0, and the others are shrunk the less, the stronger they are.
    """
    seen, Z = (~np.isnan(Z)).astype(float), np.nan_to_num(Z)
    pairs = np.maximum(seen.T @ seen, 1)
    means = Z.T @ seen / pairs
    variances = (Z * Z).T @ seen / pairs - means**2
    usable = (pairs >= _FEWEST_PAIRS) & (variances > 1e-9) & (variances.T > 1e-9)
    covariance = Z.T @ Z / pairs - means * means.T
    r = np.where(usable, covariance / np.sqrt(np.where(usable, variances * variances.T, 1)), 0)
    chance = np.tanh(np.sqrt(max(2 * np.log(len(r)), least_score**2) / np.maximum(pairs - 3, 1)))
    r *= 1 - (chance / np.maximum(np.abs(r), chance)) ** 4
    np.fill_diagonal(r, 1)
    return r


def _inverse(correlation: np.ndarray) -> np.ndarray:
    """Pairs from different rows can disagree. A negative eigenvalue shows by how much."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors / np.maximum(values, max(0.01, -2 * values[0]))) @ vectors.T


def _conditional_means(known: np.ndarray, missing: np.ndarray, P: np.ndarray) -> np.ndarray:
    """Solve P[m, m] x[m] = -P[m, o] x[o] for each row's missing m and observed o."""
    result, pull = np.zeros_like(known), -known @ P
    for rows, own in _alike(missing):
        system, sides = P[own[:, :, None], own[:, None]], pull[rows[:, None], own]
        sides = sides.reshape(len(own), -1, own.shape[1]).mT
        result[rows[:, None], own] = np.linalg.solve(system, sides).mT.reshape(len(rows), -1)
    return result


def _alike(missing: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows with equally many gaps, and the gaps' columns: in one row for all if they agree."""
    packed = np.ascontiguousarray(np.packbits(missing, axis=1))
    _, pattern, counts = np.unique(
        packed.view(f"V{packed.shape[1]}")[:, 0], return_inverse=True, return_counts=True
    )
    for common in np.flatnonzero(counts >= _COMMON_PATTERN):
        rows = np.flatnonzero(pattern == common)
        if missing[rows[0]].any():
            yield rows, np.flatnonzero(missing[rows[0]])[None]
    sizes = np.where(counts[pattern] < _COMMON_PATTERN, missing.sum(1), 0)
    for size in np.unique(sizes[sizes > 0]):
        for rows in _parts(np.flatnonzero(sizes == size), size * size):
            yield rows, np.nonzero(missing[rows])[1].reshape(-1, size)


def _parts(rows: np.ndarray, cells_each: int) -> Iterator[np.ndarray]:
    step = max(1, _CELLS_AT_ONCE // cells_each)
    return (rows[low : low + step] for low in range(0, len(rows), step))
