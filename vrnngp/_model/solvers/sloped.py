"""K for one factor whose groups each have several effects: a shift, and some slopes."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.covariance import Covariance
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.independent import DiagonalFactor, IndependentSolver, by_label


class SlopedFactor(NamedTuple):
    """diag(variances) + W W' [same label], for loadings W on effects that are N(0, 1)."""

    variances: Array
    labels: Array  # one out of range is in no group
    loadings: Array  # (rows, effects)
    precision: Array  # (groups, effects, effects): of each group's effects, given its rows

    @classmethod
    def of(cls, variances: Array, labels: Array, loadings: Array, count: int) -> Self:
        told = loadings[:, :, None] * loadings[:, None] / variances[:, None, None]
        prior = jnp.eye(loadings.shape[1], dtype=loadings.dtype)
        return cls(variances, labels, loadings, prior + jax.ops.segment_sum(told, labels, count))

    @property
    def num_pooled(self) -> int:
        return len(self.precision) * self.loadings.shape[1]

    def log_det(self) -> Array:
        return jnp.log(self.variances).sum() + jnp.linalg.slogdet(self.precision)[1].sum()

    def whiten(self, values: Array) -> Array:
        """As in the square-root filter of Andrews (1968)."""
        effects = self.effects(values, self.precision + jnp.linalg.cholesky(self.precision))
        return (values - self.at_rows(effects)) * lax.rsqrt(self.variances)[:, None]

    def solve(self, values: Array) -> Array:
        shared = self.at_rows(self.effects(values, self.precision))
        return (values - shared) / self.variances[:, None]

    def split(self, residual: Array, noise: Array) -> tuple[Array, DiagonalFactor]:
        root = jnp.linalg.inv(jnp.linalg.cholesky(self.precision)).mT
        drawn = self.effects(residual[:, None], self.precision)
        drawn += root @ noise.reshape(drawn.shape)
        return self.at_rows(drawn)[:, 0], DiagonalFactor(self.variances)

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        variances = self.variances / (1 - self.doubt(self.precision) / self.variances)
        return self.solve(residual[:, None])[:, 0] * variances, variances

    def effects(self, values: Array, precision: Array) -> Array:
        """Their means for each column of residuals, shape (groups, effects, columns)."""
        weighted = (self.loadings / self.variances[:, None]).T
        sums = [
            jax.ops.segment_sum(w[:, None] * values, self.labels, len(precision)) for w in weighted
        ]
        return jnp.linalg.inv(precision) @ jnp.stack(sums, 1)

    def at_rows(self, effects: Array) -> Array:
        each = enumerate(self.loadings.T)
        return jnp.asarray(sum(w[:, None] * by_label(effects[:, k], self.labels) for k, w in each))

    def doubt(self, precision: Array) -> Array:
        """The variance that effects of this precision give each row."""
        return (self.at_rows(jnp.linalg.inv(precision)) * self.loadings).sum(1)


@dataclass(frozen=True)
class SlopedSolver(IndependentSolver):
    def factor(self, points: Points, covariance: Covariance) -> SlopedFactor:  # type: ignore[override]
        assert self.groups and covariance.noise
        (name, count), whole = self.groups, covariance.diagonal(points.context)
        labels, loadings = covariance.noise.loadings(name, points.context)
        inside = points.present & (labels >= 0)
        labels, loadings = jnp.where(inside, labels, count), loadings * inside[:, None]
        own = jnp.where(points.present, whole - (loadings**2).sum(1), 1.0)
        return SlopedFactor.of(own, labels.astype(jnp.int32), loadings, count)

    def krige(
        self,
        points: Points,
        covariance: Covariance,
        residual: Array,
        new: Points,
        variances: bool = True,
    ) -> tuple[Array, Array]:
        fitted, asked = self.factor(points, covariance), self.factor(new, covariance)
        mean = asked.at_rows(fitted.effects(residual[:, None], fitted.precision))[:, 0]
        return mean, asked.variances + asked.doubt(fitted.precision)
