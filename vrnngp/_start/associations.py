"""Cheap measures of which columns go with what, in NumPy."""

import numpy as np
from scipy.special import chdtri

from vrnngp._model.data import Data

_BINS = 10


def suspects(data: Data, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Variables that track what the model leaves over: smoothly, and in any shape at all.

    The first kind is found through values, squares and pairwise products, the second through
    the likeness of errors that are adjacent along the variable.
    """
    n = int(data.num_rows)
    residual = residual - residual.mean()
    X = np.asarray(data.columns)[np.asarray(data.variable) < data.num_variables, :n]
    X = X - X.mean(1, keepdims=True)
    squares = X * X
    strongest = np.zeros(len(X))
    for low in range(0, len(X), 512):
        rows = slice(low, low + 512)
        spread = np.sqrt((squares[rows] * residual**2) @ squares.T) + 1e-12
        strongest[rows] = (np.abs((X[rows] * residual) @ X.T) / spread).max(1)
    linear = np.abs(X @ residual) / (np.sqrt(squares @ residual**2) + 1e-12)
    columns = np.concatenate([np.argsort(-strongest)[:6], np.argsort(-linear)[:3]])
    along = residual[np.argsort(X, axis=1, kind="stable")]
    likeness = sum((along[:, lag:] * along[:, :-lag]).sum(1) for lag in (1, 2, 3))
    variable = np.asarray(data.variable)
    return variable[columns], variable[np.argsort(-likeness)[:1]]


def faint_curves(data: Data, residual: np.ndarray) -> np.ndarray:
    """Variables along which the residual's mean plainly varies, the plainest first."""
    n, variable = int(data.num_rows), np.asarray(data.variable)
    residual, surprise = (residual - residual.mean()) / (residual.std() + 1e-300), []
    for column in np.asarray(data.columns)[variable < data.num_variables, :n]:
        edges = np.quantile(column[:4096], np.arange(1, _BINS) / _BINS)
        counts, sums = (np.bincount(np.searchsorted(edges, column), w) for w in (None, residual))
        surprise.append((sums**2 / np.maximum(counts, 1)).sum())
    order = np.argsort(-np.array(surprise))
    plain = order[np.array(surprise)[order] > chdtri(_BINS - 1, 1e-3 / len(order))]
    return np.array([*dict.fromkeys(variable[plain])], int)


def gain_from_neighbors(data: Data, ranges: np.ndarray, residual: np.ndarray) -> float:
    """Nats a row that the nearest rows' residuals tell, in the kernel or along a column of it."""
    from scipy.spatial import KDTree

    n, scale = min(len(residual), 20_000), 1 / ranges[np.asarray(data.variable)]
    X, residual = np.asarray(data.columns)[scale > 0, :n].T * scale[scale > 0], residual[:n]
    along = residual[np.argsort(X, axis=0, kind="stable").T]
    pairs = [(line, np.convolve(line, [1, 1, 0, 1, 1], "same")) for line in along]
    if X.shape[1] > 1:
        near = KDTree(X).query(X, 5, eps=0.5)[1]
        pairs.append((residual, (residual[near] * (near != np.arange(n)[:, None])).sum(1)))
    likeness = max([0.0, *(np.corrcoef(*pair)[0, 1] for pair in pairs)])
    return float(-np.log1p(-(likeness**2)) / 2)


def swap_partners(
    X: np.ndarray, variable: np.ndarray, count: int = 8
) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's most correlated others, and weights that favour the closest."""
    first_columns = np.flatnonzero(np.diff(variable, prepend=-1))
    Z = X[:2000, first_columns] - X[:2000, first_columns].mean(0)
    Z /= np.linalg.norm(Z, axis=0) + 1e-12
    d = Z.shape[1]
    partners, weights = [], []
    for low in range(0, d, 512):
        affinity = (Z[:, low : low + 512].T @ Z) ** 4 + 1e-12
        np.fill_diagonal(affinity[:, low:], 1e-24)
        closest = np.argsort(-affinity, axis=1, kind="stable")[:, : min(count, d)]
        partners.append(closest)
        weights.append(np.take_along_axis(affinity, closest, axis=1))
    stacked = np.concatenate(weights)
    return np.concatenate(partners).astype(np.int32), stacked / stacked.sum(1, keepdims=True)


def linear_drivers(data: Data, most: int) -> np.ndarray:
    """Variables by forward selection under BIC: roughly those that the trend will need room for."""
    n, variable = min(int(data.num_rows), 5000), np.asarray(data.variable)
    X, y = (
        a - a.mean(-1, keepdims=True)
        for a in (np.asarray(data.columns)[:, :n], np.asarray(data.y)[:n])
    )
    sizes = data.sizes
    chosen, penalty = np.zeros(len(sizes), bool), sizes * np.log(n) + 2 * np.log(data.num_variables)
    for _ in range(most):
        # A variable's columns count as if they were orthogonal.
        drops = np.bincount(variable, (X @ y) ** 2 / (np.einsum("cr,cr->c", X, X) + 1e-6 * n))
        gains = np.where(chosen | (sizes == 0), -1, n * drops / (y @ y + 1e-300) - penalty)
        if gains.max() <= 0:
            break
        chosen[j := gains.argmax()] = True
        basis = np.linalg.qr(X[variable == j].T)[0]
        X, y = X - X @ basis @ basis.T, y - y @ basis @ basis.T
    return chosen
