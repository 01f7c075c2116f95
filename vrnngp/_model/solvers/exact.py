"""The exact GP, which the NNGP equals at m = n - 1: one dense Cholesky."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import cholesky, solve_lower, transposed
from vrnngp._model.solvers.base import Points


class DenseFactor(NamedTuple):
    L: Array

    def matrix(self) -> Array:
        return self.L

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        diagonal = (self.L * self.L).sum(0)
        return self.L.T @ (self.L @ residual) / diagonal, 1 / diagonal


@dataclass(frozen=True)
class ExactSolver:
    num_neighbors = None

    def neighbors(self, X: Array, count: Array, present: Array) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def log_det_and_gram(
        self, points: Points, covariance: Covariance, y: Array
    ) -> tuple[Array, Array]:
        values = jnp.column_stack([jnp.ones_like(y), points.X, y]) * points.present[:, None]
        return log_det_and_gram(correlation_matrix(points, covariance), values)

    def factor(self, points: Points, covariance: Covariance) -> DenseFactor:
        return DenseFactor(whitening_matrix(correlation_matrix(points, covariance)))

    def krige(
        self, points: Points, covariance: Covariance, residual: Array, new: Points
    ) -> tuple[Array, Array]:
        factor = cholesky(correlation_matrix(points, covariance))
        cross = _between(points, new, covariance) * points.present[:, None]
        white = solve_lower(factor, jnp.column_stack([cross, residual]))
        return white[:, -1] @ white[:, :-1], 1 - (white[:, :-1] ** 2).sum(0)


def _between(first: Points, second: Points, covariance: Covariance) -> Array:
    """The covariance of each row of one table with each row of another."""
    A, B = first.X / covariance.rho, second.X / covariance.rho
    squared = (A * A).sum(1)[:, None] + (B * B).sum(1) - 2 * A @ B.T
    return covariance.gamma * covariance.correlation(squared)


def correlation_matrix(points: Points, covariance: Covariance) -> Array:
    """K."""
    weight = points.present.astype(points.X.dtype)
    signal = _between(points, points, covariance) * weight[:, None] * weight
    return jnp.where(jnp.eye(len(weight), dtype=bool), 1, signal)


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
