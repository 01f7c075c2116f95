"""A low rank through the first rows, the anchors, and the NNGP on what it leaves.

K~ = F F' + E, where row i of F is what the anchors' function values tell of row i's. That pools
all rows, which a weak signal needs. E is the NNGP form of K - F F', which follows a rough signal
and shared noise (Gyger, Furrer and Sigrist 2025), or without neighbours its diagonal (Snelson and
Ghahramani 2006) with the effects of one factor's groups. Any bends are further columns of F.

The diagonal treats the signal beyond the rank as noise, so ranges too short for the rank would
cost nothing, and columns would enter merely to model the size of the noise. The exact GP pays for
that signal in its determinant. `_charge` makes the diagonal form pay likewise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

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
from vrnngp._model.row_blocks import map_present, over_present
from vrnngp._model.solvers import nngp
from vrnngp._model.solvers.base import Conditionals, Described, Points
from vrnngp._model.solvers.exact import between
from vrnngp._model.solvers.independent import DiagonalFactor, GroupedFactor, by_label

Rest = DiagonalFactor | GroupedFactor | nngp.SparseFactor


class LowRankFactor(NamedTuple):
    """K~^-1 = S' (I - W R' R W') S, with S' S = E^-1."""

    rest: Rest  # S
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

    @property
    def num_pooled(self) -> int:
        return len(self.R) + self.rest.num_pooled

    def split(self, residual: Array, noise: Array) -> tuple[Array, Conditionals]:
        coefficients = (self.pooled(residual) + noise[: len(self.R)]) @ self.R
        signal = self.expanded(coefficients[:, None])[:, 0]
        effects, rows_given = self.rest.split(residual - signal, noise[len(self.R) :])
        return signal + effects, rows_given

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
    groups: tuple[str, int] | None = None  # the noise term that E holds, and room for its labels

    @property
    def diagonal(self) -> bool:
        return not (self.num_neighbors or self.groups)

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
        features, bends = self._features(points, covariance), covariance.bends

        def of_rows(X: Array, context: Array, y: Array, present: Array) -> tuple[Array, ...]:
            rows = Points(X, present.sum(), points.neighbors, context.T)
            F = features(rows)
            rest = self._rest(rows, covariance, F)
            known = [bends.unscaled(X, jnp)] if bends else []
            Z = jnp.column_stack([*known, jnp.ones_like(y), X, y]) * present[:, None]
            beyond = ((covariance.gamma - (F * F).sum(1)) * present / rest.variances).sum()
            F *= present[:, None]
            if isinstance(rest, nngp.SparseFactor):
                return rest.log_det(), rest.gram_beside(F, Z), beyond
            return rest.log_det(), rest.gram(jnp.hstack([F, Z]), present), beyond

        tables = points.X, points.context.T, y, points.present
        log_det, gram, beyond = (
            over_present(of_rows, tables[-1], *tables) if self.diagonal else of_rows(*tables)
        )
        r = self.rank + (bends.width if bends else 0)
        if bends:  # scaled only now, so that no gradient passes through their rows
            scale = jnp.pad(bends.scales, (self.rank, len(gram) - r), constant_values=1)
            gram *= scale[:, None] * scale
        root = cholesky(gram[:r, :r] + jnp.eye(r, dtype=y.dtype))
        log_det += 2 * jnp.log(jnp.diagonal(root)).sum()
        log_det += self._charge(beyond)
        return log_det, gram[r:, r:] - gram_matrix(solve_lower(root, gram[:r, r:]))

    def parts(self, points: Points, covariance: Covariance) -> tuple[Array, Array, Array]:
        """W = E^-1/2 F, the diagonal of E and the charge, where E is diagonal."""
        rest, W, *_ = self.factor(points, covariance)
        noise = covariance.diagonal(points.context) - covariance.gamma
        beyond = ((1 - noise / rest.variances) * points.present).sum()
        return W, rest.variances, self._charge(beyond)

    def factor(self, points: Points, covariance: Covariance) -> LowRankFactor:
        features = self._features(points, covariance)

        def of_rows(X: Array, context: Array, present: Array) -> tuple:
            rows = Points(X, present.sum(), points.neighbors, context.T)
            rest = self._rest(rows, covariance, F := features(rows))
            F = jnp.hstack([F, covariance.bent(X)]) * present[:, None]
            return rest, rest.whiten(F), None if self.diagonal else F

        tables = points.X, points.context.T, points.present
        if self.diagonal:
            rest, W, F = map_present(of_rows, points.present, *tables)
            rest = DiagonalFactor(jnp.where(points.present, rest.variances, 1))
        else:
            rest, W, F = of_rows(*tables)
        gram = over_present(gram_matrix, points.present, W)
        return LowRankFactor(rest, W, whitening_matrix(gram + jnp.eye(len(gram), dtype=W.dtype)), F)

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
        U = jnp.hstack([F, covariance.bent(new.X)]) @ factor.R.T
        if isinstance(factor.rest, nngp.SparseFactor):
            assert factor.F is not None
            both = jnp.concatenate([factor.F[:, : self.rank], F])
            rest = nngp.given_old(points, new, covariance, both)
            U -= jax.vmap(rest.neighbor_mean, 1, 1)(factor.F) @ factor.R.T
            return rest.neighbor_mean(residual) + U @ pooled, rest.variances + (U * U).sum(1)
        mean, left = jnp.zeros(len(F), F.dtype), self._rest(new, covariance, F)
        variance = left.variances
        if isinstance(groups := factor.rest, GroupedFactor) and isinstance(left, GroupedFactor):
            U -= by_label(groups.effects(factor.expanded(factor.R.T)), left.labels)
            mean = by_label(groups.effects(residual[:, None])[:, 0], left.labels)
            variance += by_label(groups.unsure, left.labels)
        return mean + U @ pooled, variance + (U * U).sum(1)

    def _charge(self, beyond: Array) -> Array:
        """-2 log likelihood lost on a signal that the target does not have.

        Its variance is ``beyond`` times the noise's, spread over twice the rank's directions.
        """
        each = beyond / (2 * self.rank)
        return self.charged * 2 * self.rank * (jnp.log1p(each) - each / (1 + each))

    def _features(self, fitted: Points, covariance: Covariance) -> Callable[[Points], Array]:
        """From any rows to their F. The jitter lets anchors coincide, as for an empty set."""
        anchors = fitted._replace(X=fitted.X[: self.rank])
        signal = covariance._replace(noise=None, bends=None)
        jitter = jnp.finfo(fitted.X.dtype).eps ** 0.5 * jnp.eye(self.rank, dtype=fitted.X.dtype)
        inverse_root = transposed(whitening_matrix(between(anchors, anchors, signal) + jitter))
        return lambda rows: product(between(rows, anchors, signal), inverse_root)

    def _rest(self, rows: Points, covariance: Covariance, F: Array) -> Rest:
        if self.num_neighbors:
            return nngp.given_earlier(rows, covariance, F)
        left = covariance.diagonal(rows.context) - (F * F).sum(1)
        left = jnp.where(rows.present, left, 1)
        if not (self.groups and covariance.noise):
            return DiagonalFactor(left)
        (name, count), noise = self.groups, covariance.noise
        labels, shared = noise.labels(name, rows.context), noise.variances[name]
        inside = rows.present & (labels >= 0)
        labels = jnp.where(inside, labels, count).astype(jnp.int32)
        return GroupedFactor.of(left - shared * inside, labels, shared, count)
