"""K through its first rows, the anchors, with an exact diagonal (Snelson and Ghahramani 2006).

K~ = F F' + D, where row i of F is what the anchors' function values tell of row i's. Where the
function is smooth and the noise large, this pools all rows, and a few neighbours cannot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import (
    cholesky,
    gram_matrix,
    product,
    solve_lower,
    sum_over_rows,
    transposed,
    whitening_matrix,
)
from vrnngp._model.solvers.base import Points, Redraw
from vrnngp._model.solvers.colouring import Batches
from vrnngp._model.solvers.exact import between


class LowRankFactor(NamedTuple):
    """K~^-1 = S (I - V V') S, with S = D^(-1/2). L has as many more rows as V has columns."""

    scale: Array  # the diagonal of S
    V: Array  # S F R'
    R: Array  # R' R = (I + F' S S F)^-1

    @property
    def left(self) -> Array:
        """The diagonal of I - V V'."""
        return 1 - (self.V * self.V).sum(1)

    def whiten(self, values: Array) -> Array:
        scaled = values * self.scale[:, None]
        pooled = product(self.V.T, scaled)
        return jnp.concatenate([scaled - product(self.V, pooled), self.R.T @ pooled])

    def matrix(self) -> Array:
        return self.whiten(jnp.eye(len(self.V), dtype=self.V.dtype))

    def gibbs(
        self, residual: Array, redraw: Redraw, num_rows: Array, batches: Batches | None
    ) -> Array:
        V, scale, left = self.V, self.scale, self.left

        def one_row(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            pooled, means = carry
            mean = residual[i] - (residual[i] - (V[i] * pooled).sum() / scale[i]) / left[i]
            change = redraw(i[None], mean[None])[0] - residual[i]
            return pooled + change * scale[i] * V[i], means.at[i].set(mean)

        return lax.fori_loop(0, num_rows, one_row, (residual * scale @ V, residual))[1]

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        V, scale, left = self.V, self.scale, self.left
        return (residual - V @ (residual * scale @ V) / scale) / left, 1 / (scale**2 * left)


@dataclass(frozen=True)
class LowRankSolver:
    """For noise that is independent between rows."""

    rank: int
    num_neighbors = None

    def neighbors(self, X: Array, count: Array, present: Array) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def log_det_and_gram(
        self, points: Points, covariance: Covariance, y: Array
    ) -> tuple[Array, Array]:
        split, r = self._splitter(points, covariance), self.rank

        def of_rows(X: Array, context: Array, y: Array, present: Array) -> tuple[Array, Array]:
            F, D = split(Points(X, present.sum(), points.neighbors, context.T))
            Z = jnp.column_stack([F, jnp.ones_like(y), X, y])
            return jnp.log(D).sum(), gram_matrix(Z * (present * lax.rsqrt(D))[:, None])

        log_det, gram = sum_over_rows(of_rows, points.X, points.context.T, y, points.present)
        root = cholesky(gram[:r, :r] + jnp.eye(r, dtype=y.dtype))
        log_det += 2 * jnp.log(jnp.diagonal(root)).sum()
        return log_det, gram[r:, r:] - gram_matrix(solve_lower(root, gram[:r, r:]))

    def factor(self, points: Points, covariance: Covariance) -> LowRankFactor:
        F, D = self._splitter(points, covariance)(points)
        scale = lax.rsqrt(D)
        F *= (points.present * scale)[:, None]
        R = whitening_matrix(gram_matrix(F) + jnp.eye(self.rank, dtype=F.dtype))
        return LowRankFactor(scale, product(F, R.T), R)

    def krige(
        self,
        points: Points,
        covariance: Covariance,
        residual: Array,
        new: Points,
        variances: bool = True,
    ) -> tuple[Array, Array]:
        scale, V, R = self.factor(points, covariance)
        F, D = self._splitter(points, covariance)(new)
        known = F @ R.T
        return known @ (residual * scale @ V), D + (known * known).sum(1)

    def _splitter(
        self, fitted: Points, covariance: Covariance
    ) -> Callable[[Points], tuple[Array, Array]]:
        """From any rows to their F and D. The jitter lets anchors coincide, as for an empty set."""
        anchors, signal = fitted._replace(X=fitted.X[: self.rank]), covariance._replace(noise=None)
        jitter = jnp.finfo(fitted.X.dtype).eps ** 0.5 * jnp.eye(self.rank, dtype=fitted.X.dtype)
        inverse_root = transposed(whitening_matrix(between(anchors, anchors, signal) + jitter))

        def split(rows: Points) -> tuple[Array, Array]:
            F = product(between(rows, anchors, signal), inverse_root)
            left = covariance.diagonal(rows.context) - (F * F).sum(1)
            return F, jnp.where(rows.present, left, 1)

        return split
