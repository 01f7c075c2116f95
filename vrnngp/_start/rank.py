"""Whether a low rank or the NNGP is closer to the exact GP, judged on the first rows."""

from functools import partial

import numpy as np
from jax import Array
from scipy.linalg import solve_triangular
from scipy.special import expit

from vrnngp._model.base import Model
from vrnngp._model.data import Data, Members
from vrnngp._model.solvers.exact import correlation_matrix
from vrnngp._support.compiled import kept

_ROWS = 400
_LEAST_RANK = 64
_NEGLIGIBLE = 0.02  # nats a row


def choose_rank(
    model: Model, data: Data, members: Members, theta: np.ndarray, most: int, slack: float = 1.0
) -> int:
    """The smallest rank up to ``most`` that beats this NNGP model at a position, or 0.

    The NNGP gains on longer tables, as neighbours get closer. A low rank does not.
    """
    n = min(int(data.num_rows), _ROWS)
    K = np.asarray(_matrix(model, data.head(n), members, theta))[:n, :n]
    noise = K.diagonal() - expit(model.layout.unflatten(theta)["gamma"])
    try:
        bar = _nngp_loss(K, model.solver.num_neighbors or 0) * np.sqrt(n / int(data.num_rows))
        for rank in sorted({min(_LEAST_RANK, most), most}):
            if _low_rank_loss(K, noise, min(rank, n)) < slack * max(bar, _NEGLIGIBLE):
                return rank
    except np.linalg.LinAlgError:  # next to no noise, where the NNGP is at its best
        return 0
    return 0


def _nngp_loss(K: np.ndarray, m: int) -> float:
    """Its Kullback-Leibler divergence from the exact GP, in nats a row."""
    rows = np.arange(m, len(K))[:, None]
    nearest = np.argsort(-np.tril(K + 1, -1)[m:], axis=1)[:, :m]
    groups = np.hstack([nearest, rows])
    roots = np.linalg.cholesky(K[groups[:, :, None], groups[:, None]])
    return float(np.log(roots[:, -1, -1] / np.linalg.cholesky(K).diagonal()[m:]).mean())


def _low_rank_loss(K: np.ndarray, noise: np.ndarray, rank: int) -> float:
    """What it costs to take for noise all that the anchors leave of the function."""
    signal = (K - np.diag(noise))[:rank]
    root = np.linalg.cholesky(signal[:, :rank] + 1e-8 * np.eye(rank))
    left = K.diagonal() - (solve_triangular(root, signal, lower=True) ** 2).sum(0)
    return float(np.log(left / noise).mean() / 2)


@partial(kept, static_argnums=0)
def _matrix(model: Model, data: Data, members: Members, theta: Array) -> Array:
    block = model.gather(data, members)
    points = model.points(data, block, data.neighbors)
    return correlation_matrix(points, model.covariance(block, model.layout.values(theta)))
