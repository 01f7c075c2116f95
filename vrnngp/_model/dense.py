"""The exact GP, which the NNGP equals at m = n - 1: one dense Cholesky."""

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model.covariance import Correlation
from vrnngp._model.linalg import cholesky, solve_lower, transposed


def cross_correlation(A: Array, B: Array, rho: Array, correlation: Correlation) -> Array:
    """Correlation between each row of A and each row of B."""
    A, B = A / rho, B / rho
    return correlation((A * A).sum(1)[:, None] + (B * B).sum(1) - 2 * A @ B.T)


def correlation_matrix(
    X: Array, present: Array, rho: Array, gamma: Array, correlation: Correlation
) -> Array:
    """(1 - gamma) I + gamma * correlation. Rows that are not present are independent."""
    weight = present.astype(X.dtype)
    signal = gamma * cross_correlation(X, X, rho, correlation) * weight[:, None] * weight
    return jnp.where(jnp.eye(len(X), dtype=bool), 1, signal)


def whitening_matrix(K: Array) -> Array:
    """The lower triangular L with L' L = K^-1."""
    return solve_lower(cholesky(K), jnp.eye(len(K), dtype=K.dtype))


@jax.custom_jvp
def log_det_and_gram(K: Array, values: Array) -> tuple[Array, Array]:
    """log |K| and values' K^-1 values."""
    factor = cholesky(K)
    white = transposed(solve_lower(factor, values))
    return 2 * jnp.log(jnp.diagonal(factor)).sum(), white @ white.T


@log_det_and_gram.defjvp
def _log_det_and_gram_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Differentiate the solve implicitly, which costs one inverse."""
    (K, values), (dK, dvalues) = primals, tangents
    U = transposed(whitening_matrix(K))
    inverse = U @ U.T
    white = values.T @ U
    solved = U @ white.T
    mixed = solved.T @ dvalues
    return (
        (-2 * jnp.log(jnp.diagonal(U)).sum(), white @ white.T),
        ((inverse * dK).sum(), mixed + mixed.T - solved.T @ dK @ solved),
    )
