"""Cheap measures of which columns go with what, in NumPy."""

import numpy as np

from vrnngp._start.padding import NUM_PARTNERS

_BLOCK = 512  # variables whose products with all others are held at once


def swap_partners(X: np.ndarray, variable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's most correlated others, and weights that favour the closest."""
    first_columns = np.flatnonzero(np.diff(variable, prepend=-1))
    Z = X[:2000, first_columns] - X[:2000, first_columns].mean(0)
    Z /= np.linalg.norm(Z, axis=0) + 1e-12
    partners, weights, count = [], [], min(NUM_PARTNERS, Z.shape[1])
    for low in range(0, Z.shape[1], _BLOCK):
        affinity = np.square(np.square(Z[:, low : low + _BLOCK].T @ Z)) + 1e-12
        np.fill_diagonal(affinity[:, low:], 1e-24)
        closest = np.argpartition(-affinity, range(count), axis=1)[:, :count]
        partners.append(closest)
        weights.append(np.take_along_axis(affinity, closest, axis=1))
    stacked = np.concatenate(weights)
    return np.concatenate(partners).astype(np.int32), stacked / stacked.sum(1, keepdims=True)


def likeliest_products(
    factors: np.ndarray, residual: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of rows of ``factors`` whose product best tracks the residual, with chi-squares."""
    found, weighted, squares = [], factors * residual, factors**2
    for low in range(0, len(factors), _BLOCK):
        block = weighted[low : low + _BLOCK]
        scores = np.triu((block @ factors[low:].T) ** 2 / (block**2 @ squares[low:].T + 1e-20), 1)
        best = np.argpartition(-scores.ravel(), min(count, scores.size - 1))[:count]
        first, second = np.unravel_index(best, scores.shape)
        found.append((low + first, low + second, scores[first, second]))
    first, second, scores = map(np.concatenate, zip(*found, strict=True))
    best = np.argsort(-scores, kind="stable")[: min(count, np.count_nonzero(scores))]
    return first[best], second[best], scores[best]
