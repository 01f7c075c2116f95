"""The exact GP, which the NNGP equals at m = n - 1: one dense Cholesky."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import (
    cholesky,
    gram_matrix,
    product,
    solve_lower,
    transposed,
    whitening_matrix,
)
from vrnngp._model.solvers.base import Described, Points, Redraw
from vrnngp._model.solvers.colouring import Batches

_SQUARINGS = 4  # the bound is then too high by at most the 32nd root of the rows


class DenseFactor(NamedTuple):
    L: Array

    def matrix(self) -> Array:
        return self.L

    def whiten(self, values: Array) -> Array:
        return self.L @ values

    def solve(self, values: Array) -> Array:
        return self.L.T @ self.whiten(values)

    def log_det(self) -> Array:
        return -2 * jnp.log(self.L.diagonal()).sum()

    @property
    def num_pooled(self) -> int:
        return 0

    def split(self, residual: Array, noise: Array) -> tuple[Array, Self]:
        return jnp.zeros_like(residual), self

    def gibbs(
        self, residual: Array, redraw: Redraw, num_rows: Array, batches: Batches | None
    ) -> Array:
        columns = transposed(self.L)
        diagonal = (columns * columns).sum(1)

        def one_row(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            white, means = carry
            mean = residual[i] - (columns[i] * white).sum() / diagonal[i]
            change = redraw(i[None], mean[None])[0] - residual[i]
            return white + change * columns[i], means.at[i].set(mean)

        return lax.fori_loop(0, num_rows, one_row, (self.L @ residual, residual))[1]

    def decoupled(self, residual: Array, noise: Array) -> tuple[Array, Array]:
        """D^-1 is Q's diagonal, times a bound on the eigenvalues of Q scaled to a diagonal of 1."""
        Q = gram_matrix(self.L)
        root = jnp.sqrt(Q.diagonal())
        power = scaled = Q / root / root[:, None]
        bound = jnp.asarray(1.01, Q.dtype)
        for k in range(_SQUARINGS + 1):
            norm = jnp.linalg.norm(power)
            bound, power = bound * norm**0.5**k, gram_matrix(power / norm)
        u = root * (cholesky(bound * jnp.eye(len(Q), dtype=Q.dtype) - scaled) @ noise[:, 0])
        variances = 1 / (bound * Q.diagonal())
        return residual + variances * (u - Q @ residual), variances

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        diagonal = (self.L * self.L).sum(0)
        return self.L.T @ (self.L @ residual) / diagonal, 1 / diagonal


@dataclass(frozen=True)
class ExactSolver:
    num_neighbors = None

    def described(self) -> Described:
        return Described("exact GP", 0, 0)

    def neighbors(self, X: Array, count: Array, present: Array) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def log_det_and_gram(
        self, points: Points, covariance: Covariance, values: Array
    ) -> tuple[Array, Array]:
        return log_det_and_gram(correlation_matrix(points, covariance), values)

    def factor(self, points: Points, covariance: Covariance) -> DenseFactor:
        return DenseFactor(whitening_matrix(correlation_matrix(points, covariance)))

    def krige(
        self,
        points: Points,
        covariance: Covariance,
        residual: Array,
        new: Points,
        variances: bool = True,
    ) -> tuple[Array, Array]:
        factor = cholesky(correlation_matrix(points, covariance))
        cross = between(points, new, covariance) * points.present[:, None]
        if not variances:
            mean = solve_lower(factor, solve_lower(factor, residual), transpose=True) @ cross
            return mean, jnp.zeros_like(mean)
        white = solve_lower(factor, jnp.column_stack([cross, residual]))
        prior = covariance.diagonal(new.context)
        return white[:, -1] @ white[:, :-1], prior - (white[:, :-1] ** 2).sum(0)


def between(first: Points, second: Points, covariance: Covariance) -> Array:
    """The covariance of each row of one table with each row of another."""
    A, B, scale = first.X, second.X, covariance.rho**-2
    # One product gives the squared distances, and one more their derivative in the ranges.
    left = jnp.column_stack([(scale * A * A).sum(1), -2 * scale * A])
    right = jnp.column_stack([jnp.ones(len(B), B.dtype), B])
    products = lax.optimization_barrier(left @ right.T)
    squared = products + (scale * B * B).sum(1)
    signal = covariance.gamma * covariance.correlation(squared)
    if covariance.noise is None:
        return signal
    return signal + covariance.noise.between(first.context[..., None], second.context[:, None])


def correlation_matrix(points: Points, covariance: Covariance) -> Array:
    """K."""
    weight = points.present.astype(points.X.dtype)
    signal = between(points, points, covariance) * weight[:, None] * weight
    diagonal = jnp.where(points.present, covariance.diagonal(points.context), 1)
    return jnp.where(jnp.eye(len(weight), dtype=bool), diagonal, signal)


@jax.custom_vjp
def log_det_and_gram(K: Array, values: Array) -> tuple[Array, Array]:
    """log |K| and values' K^-1 values."""
    factor = cholesky(K)
    return 2 * jnp.log(jnp.diagonal(factor)).sum(), gram_matrix(solve_lower(factor, values))


def _forward(K: Array, values: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    U = transposed(whitening_matrix(K))
    white = product(values.T, U)
    return (-2 * jnp.log(jnp.diagonal(U)).sum(), product(white, white.T)), (U, white)


def _backward(kept: tuple[Array, Array], cotangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The solve is differentiated implicitly, which costs one inverse."""
    (U, white), (of_log_det, of_gram) = kept, cotangents
    solved = product(U, white.T)
    mixed = product(solved, of_gram + of_gram.T)
    return of_log_det * product(U, U.T) - product(mixed, solved.T) / 2, mixed


log_det_and_gram.defvjp(_forward, _backward)
