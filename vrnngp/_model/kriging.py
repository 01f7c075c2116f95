"""Conditional means and variances, for new rows and for left-out training rows.

Means are those of the residual. Variances are those of an observation, divided by sigma2.
"""

import jax.numpy as jnp
from jax import Array

from vrnngp._model import dense, nngp
from vrnngp._model.covariance import Correlation
from vrnngp._model.linalg import cholesky, solve_lower


def krige_nearest(
    X: Array,
    residual: Array,
    X_new: Array,
    neighbors: Array,
    rho: Array,
    gamma: Array,
    correlation: Correlation,
) -> tuple[Array, Array]:
    """Condition each new row on its ``neighbors`` among the training rows."""
    rows = len(X) + jnp.arange(len(X_new))
    parts = nngp.factors(jnp.concatenate([X, X_new]), neighbors, rho, gamma, correlation, rows)
    return nngp.neighbor_mean(parts.weights, neighbors, residual), parts.variances


def krige_exact(
    X: Array,
    present: Array,
    residual: Array,
    X_new: Array,
    rho: Array,
    gamma: Array,
    correlation: Correlation,
) -> tuple[Array, Array]:
    """Condition each new row on all training rows that are present."""
    factor = cholesky(dense.correlation_matrix(X, present, rho, gamma, correlation))
    cross = gamma * dense.cross_correlation(X, X_new, rho, correlation) * present[:, None]
    white = solve_lower(factor, jnp.column_stack([cross, residual]))
    return white[:, -1] @ white[:, :-1], 1 - (white[:, :-1] ** 2).sum(0)


def leave_one_out_exact(K: Array, residual: Array) -> tuple[Array, Array]:
    """Each row's error and variance given all others: (Q r)_i / Q_ii and 1 / Q_ii, Q = K^-1."""
    L = dense.whitening_matrix(K)
    diagonal = (L * L).sum(0)
    return L.T @ (L @ residual) / diagonal, 1 / diagonal


def leave_one_out_nngp(
    parts: nngp.Factors, neighbors: Array, residual: Array
) -> tuple[Array, Array]:
    """The same for Q = B' F^-1 B. A row also learns from the later rows it is a neighbour of."""
    b, F = parts
    index = jnp.maximum(neighbors, 0)
    scaled = (residual - nngp.neighbor_mean(b, neighbors, residual)) / F
    diagonal = (1 / F).at[index].add(b * b / F[:, None])
    return scaled.at[index].add(-b * scaled[:, None]) / diagonal, 1 / diagonal
