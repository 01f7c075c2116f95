"""How the errors of several targets go together: as normal variables do, whatever their scales.

A cell is two probabilities: that a target is below some values, and that it is not above them.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

_FEWEST_ROWS, _MOST_ROWS, _NODES = 5, 2000, 12
_STRAY = 0.01  # the share of rows whose errors are unrelated, such as an outlier of one target
_NARROWEST, _TAIL = 1e-3, 1e-9
_LEAST_EIGENVALUE = 1e-4
_POINTS, _BLOCK = 128, 1024


def correlation(cells: Sequence[pd.DataFrame]) -> np.ndarray:
    """From each target's cells, by row. Each pair is judged on the rows that have both."""
    matrix = np.eye(len(cells))
    for a, b in combinations(range(len(cells)), 2):
        both = cells[a].index.intersection(cells[b].index)
        if len(rows := both[:: 1 + len(both) // _MOST_ROWS]) >= _FEWEST_ROWS:
            pair = (cells[k].loc[rows].to_numpy().T.clip(_TAIL, 1 - _TAIL) for k in (a, b))
            matrix[a, b] = matrix[b, a] = _likeliest(
                *sorted(pair, key=lambda c: np.diff(c.T).sum())
            )
    root = _root(matrix)
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


def all_within(cells: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """That every target lies in its cell, for cells of shape (targets, 2, rows) (Genz 1992)."""
    if len(cells) == 1:
        return (cells[0, 1] - cells[0, 0]).clip(0, 1)
    root, edges = np.linalg.cholesky(matrix), ndtri(cells.clip(0, 1))
    blocks = np.array_split(edges, 1 + edges.shape[-1] // _BLOCK, axis=-1)
    return np.concatenate([_one_after_another(block, root) for block in blocks])


def coupled(draws: np.ndarray, matrix: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Independent draws of shape (draws, rows, targets), reordered to have this correlation.

    Each row keeps its values, and rows that went together still do (Iman and Conover 1982).
    """
    order = np.lexsort((rng.random(draws.shape), draws), axis=0)
    scores = ndtri((order.argsort(0) + 0.5) / len(draws)) @ _root(matrix)
    return np.take_along_axis(np.take_along_axis(draws, order, 0), scores.argsort(0).argsort(0), 0)


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(_LEAST_EIGENVALUE) ** 0.5) @ vectors.T


def _likeliest(first: np.ndarray, second: np.ndarray) -> float:
    """By the likelihood of the second's cells given the first's, which are the narrower."""
    from scipy.optimize import minimize_scalar

    count = _NODES if np.ptp(first, axis=0).any() else 1
    nodes = ndtri(first[0] + (first[1] - first[0]) * (np.arange(count)[:, None] + 0.5) / count)
    edges = ndtri(second)[:, None] + np.array([-_NARROWEST, _NARROWEST])[:, None, None]

    def chance(rho: float) -> np.ndarray:
        below, up_to = ndtr((edges - rho * nodes) / (1 - rho**2) ** 0.5)
        return (up_to - below).mean(0)

    stray = _STRAY * chance(0.0)
    best = minimize_scalar(lambda r: -np.log(chance(r) + stray).sum(), bounds=(-0.999, 0.999))
    return float(best.x)


def _one_after_another(edges: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Each target's chance given the ones before it, whose errors run over a lattice."""
    steps = np.arange(1, len(root) + 1)[:, None]
    lattice = (np.arange(_POINTS) + 0.5) * (2 ** ((steps - 1) / len(root)) - 1 + 1 / _POINTS) % 1
    errors, chance = np.zeros((len(root), edges.shape[-1], _POINTS)), np.ones(1)
    for k, own in enumerate(edges):
        below, up_to = ndtr(
            (own[..., None] - np.tensordot(root[k, :k], errors[:k], 1)) / root[k, k]
        )
        chance = chance * (up_to - below).clip(0)
        if k + 1 < len(root):
            errors[k] = ndtri((below + lattice[k] * (up_to - below)).clip(1e-300, 1 - 1e-16))
    return chance.mean(-1)
