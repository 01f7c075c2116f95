"""A low rank through the first rows, the anchors, and the NNGP on what it leaves.

K~ = F F' + E, where row i of F is what the anchors' function values tell of row i's. That pools
all rows, which a weak signal needs. E is the NNGP form of K - F F', which follows a rough signal
and shared noise (Gyger, Furrer and Sigrist 2025), or without neighbours its diagonal (Snelson and
Ghahramani 2006).

The diagonal treats the signal beyond the rank as noise, so ranges too short for the rank would
cost nothing, and columns would enter merely to model the size of the noise. The exact GP pays for
that signal in its determinant. `_charge` makes the diagonal form pay likewise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import (
    cholesky,
    cross_product,
    gram_matrix,
    product,
    solve_lower,
    transposed,
    whitening_matrix,
)
from vrnngp._model.rows import map_present, over_present
from vrnngp._model.solvers import nngp
from vrnngp._model.solvers.base import Described, Points, Redraw
from vrnngp._model.solvers.colouring import Batches
from vrnngp._model.solvers.exact import between


class DiagonalFactor(NamedTuple):
    variances: Array

    def whiten(self, values: Array) -> Array:
        return values * lax.rsqrt(self.variances)[:, None]

    def solve(self, values: Array) -> Array:
        return values / self.variances[:, None]

    def gibbs(
        self, residual: Array, redraw: Redraw, num_rows: Array, batches: Batches | None
    ) -> Array:
        return jnp.zeros_like(residual)

    def decoupled(self, residual: Array, noise: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(residual), self.variances

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        return residual, self.variances


class LowRankFactor(NamedTuple):
    """K~^-1 = S' (I - W R' R W') S, with S' S = E^-1."""

    rest: DiagonalFactor | nngp.SparseFactor  # S
    W: Array  # S F
    R: Array  # R' R = (I + W' W)^-1
    F: Array | None = None  # a diagonal S is undone instead, which halves the memory

    def whiten(self, values: Array) -> Array:
        """With as many more rows as the rank."""
        scaled = self.rest.whiten(values)
        pooled = self.R.T @ (self.R @ cross_product(scaled, self.W).T)
        return jnp.concatenate([scaled - product(self.W, pooled), pooled])

    def expanded(self, coefficients: Array) -> Array:
        """F times these columns."""
        if self.F is None:
            return self.W @ coefficients * jnp.sqrt(self.rest.variances)[:, None]
        return self.F @ coefficients

    def matrix(self) -> Array:
        return self.whiten(jnp.eye(len(self.W), dtype=self.W.dtype))

    def gram(self, values: Array, present: Array) -> Array:
        def products(W: Array, scaled: Array) -> tuple[Array, Array]:
            return cross_product(scaled, W).T, gram_matrix(scaled)

        cross, plain = over_present(products, present, self.W, self.rest.whiten(values))
        return plain - gram_matrix(self.R @ cross)

    def split(self, residual: Array, noise: Array) -> tuple[Array, nngp.SparseFactor]:
        coefficients = (self.pooled(residual) + noise) @ self.R
        return self.expanded(coefficients[:, None])[:, 0], self.rest  # type: ignore[return-value]

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        U = self.expanded(self.R.T)
        errors, variances = self.rest.leave_one_out(residual - U @ self.pooled(residual))
        left = 1 - variances * (self.rest.solve(U) ** 2).sum(1)
        return errors / left, variances / left

    def pooled(self, residual: Array) -> Array:
        """The mean of the coefficients of U = F R', whose covariance is the identity."""
        return self.R @ (self.rest.whiten(residual[:, None])[:, 0] @ self.W)


@dataclass(frozen=True)
class LowRankSolver:
    rank: int
    num_neighbors: int | None = None
    exact_search: bool = True
    charged: bool = False  # fits of format 2 are not

    def described(self) -> Described:
        name = "low rank and NNGP" if self.num_neighbors else "low rank"
        return Described(name, self.rank, self.num_neighbors or 0)

    def neighbors(self, X: Array, count: Array, present: Array) -> Array:
        if not self.num_neighbors:
            return jnp.zeros((0, 0), jnp.int32)
        return nngp.NNGPSolver(self.num_neighbors, self.exact_search).neighbors(X, count, present)

    def log_det_and_gram(
        self, points: Points, covariance: Covariance, y: Array
    ) -> tuple[Array, Array]:
        features, r = self._features(points, covariance), self.rank

        def of_rows(X: Array, context: Array, y: Array, present: Array) -> tuple[Array, ...]:
            rows = Points(X, present.sum(), points.neighbors, context.T)
            F = features(rows)
            rest = self._rest(rows, covariance, F)
            Z = jnp.column_stack([F, jnp.ones_like(y), X, y]) * present[:, None]
            gram = rest.gram(Z, present) if self.num_neighbors else gram_matrix(rest.whiten(Z))  # type: ignore[union-attr]
            return jnp.log(rest.variances).sum(), gram, _beyond(rows, covariance, F, rest.variances)

        tables = points.X, points.context.T, y, points.present
        log_det, gram, beyond = (
            of_rows(*tables) if self.num_neighbors else over_present(of_rows, tables[-1], *tables)
        )
        root = cholesky(gram[:r, :r] + jnp.eye(r, dtype=y.dtype))
        log_det += 2 * jnp.log(jnp.diagonal(root)).sum()
        log_det += self._charge(beyond)
        return log_det, gram[r:, r:] - gram_matrix(solve_lower(root, gram[:r, r:]))

    def parts(self, points: Points, covariance: Covariance) -> tuple[Array, Array, Array]:
        """F, the diagonal E and the charge, of a low rank without neighbours."""
        F = self._features(points, covariance)(points)
        variances = self._rest(points, covariance, F).variances
        return F, variances, self._charge(_beyond(points, covariance, F, variances))

    def factor(self, points: Points, covariance: Covariance) -> LowRankFactor:
        features = self._features(points, covariance)

        def of_rows(X: Array, context: Array, present: Array) -> tuple:
            rows = Points(X, present.sum(), points.neighbors, context.T)
            F = features(rows) * present[:, None]
            rest = self._rest(rows, covariance, F)
            return rest, rest.whiten(F), F if self.num_neighbors else None

        tables = points.X, points.context.T, points.present
        if self.num_neighbors:
            rest, W, F = of_rows(*tables)
        else:
            rest, W, F = map_present(of_rows, points.present, *tables)
            rest = DiagonalFactor(jnp.where(points.present, rest.variances, 1))
        gram = over_present(gram_matrix, points.present, W)
        return LowRankFactor(rest, W, whitening_matrix(gram + jnp.eye(self.rank, dtype=W.dtype)), F)

    def krige(
        self,
        points: Points,
        covariance: Covariance,
        residual: Array,
        new: Points,
        variances: bool = True,
    ) -> tuple[Array, Array]:
        factor, features = self.factor(points, covariance), self._features(points, covariance)
        F, pooled = features(new), factor.pooled(residual)
        U = F @ factor.R.T
        if not self.num_neighbors:
            return U @ pooled, covariance.diagonal(new.context) - (F * F - U * U).sum(1)
        rest = nngp.given_old(points, new, covariance, jnp.concatenate([factor.F, F]))
        U -= jax.vmap(rest.neighbor_mean, 1, 1)(factor.F) @ factor.R.T
        return rest.neighbor_mean(residual) + U @ pooled, rest.variances + (U * U).sum(1)

    def _charge(self, beyond: Array) -> Array:
        """-2 log likelihood lost on a signal that the target does not have.

        Its variance is ``beyond`` times the noise's, spread over twice the rank's directions.
        """
        each = beyond / (2 * self.rank)
        return self.charged * 2 * self.rank * (jnp.log1p(each) - each / (1 + each))

    def _features(self, fitted: Points, covariance: Covariance) -> Callable[[Points], Array]:
        """From any rows to their F. The jitter lets anchors coincide, as for an empty set."""
        anchors, signal = fitted._replace(X=fitted.X[: self.rank]), covariance._replace(noise=None)
        jitter = jnp.finfo(fitted.X.dtype).eps ** 0.5 * jnp.eye(self.rank, dtype=fitted.X.dtype)
        inverse_root = transposed(whitening_matrix(between(anchors, anchors, signal) + jitter))
        return lambda rows: product(between(rows, anchors, signal), inverse_root)

    def _rest(
        self, rows: Points, covariance: Covariance, F: Array
    ) -> DiagonalFactor | nngp.SparseFactor:
        if self.num_neighbors:
            return nngp.given_earlier(rows, covariance, F)
        left = covariance.diagonal(rows.context) - (F * F).sum(1)
        return DiagonalFactor(jnp.where(rows.present, left, 1))


def _beyond(rows: Points, covariance: Covariance, F: Array, variances: Array) -> Array:
    return ((covariance.gamma - (F * F).sum(1)) * rows.present / variances).sum()
