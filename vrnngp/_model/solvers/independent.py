"""K without a process or a drift: independent rows, perhaps with an effect for each group."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import gram_matrix
from vrnngp._model.solvers.base import Described, Points, Redraw
from vrnngp._model.solvers.colouring import Batches


class DiagonalFactor(NamedTuple):
    variances: Array

    @property
    def num_pooled(self) -> int:
        return 0

    def log_det(self) -> Array:
        return jnp.log(self.variances).sum()

    def whiten(self, values: Array) -> Array:
        return values * lax.rsqrt(self.variances)[:, None]

    def solve(self, values: Array) -> Array:
        return values / self.variances[:, None]

    def split(self, residual: Array, noise: Array) -> tuple[Array, Self]:
        return jnp.zeros_like(residual), self

    def gibbs(
        self, residual: Array, redraw: Redraw, num_rows: Array, batches: Batches | None
    ) -> Array:
        return jnp.zeros_like(residual)

    def decoupled(self, residual: Array, noise: Array) -> tuple[Array, Array]:
        return jnp.zeros_like(residual), self.variances

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        return residual, self.variances


class GroupedFactor(NamedTuple):
    """E = diag(variances) + shared [same label]. A label out of range is in no group."""

    variances: Array
    labels: Array
    shared: Array
    unsure: Array  # the variance of each group's effect, given its rows

    @classmethod
    def of(cls, variances: Array, labels: Array, shared: Array, count: int) -> Self:
        precisions = jax.ops.segment_sum(1 / variances, labels, count)
        return cls(variances, labels, shared, shared / (1 + shared * precisions))

    @property
    def num_pooled(self) -> int:
        return len(self.unsure)

    def effects(self, values: Array) -> Array:
        """The mean of each group's effect, for each column of residuals."""
        return self._sums(values) * self.unsure[:, None]

    def log_det(self) -> Array:
        return jnp.log(self.variances).sum() + jnp.log(self.shared / self.unsure).sum()

    def whiten(self, values: Array) -> Array:
        centers = self.effects(values) / (1 + jnp.sqrt(self.unsure / self.shared))[:, None]
        return (values - by_label(centers, self.labels)) * lax.rsqrt(self.variances)[:, None]

    def solve(self, values: Array) -> Array:
        return (values - by_label(self.effects(values), self.labels)) / self.variances[:, None]

    def split(self, residual: Array, noise: Array) -> tuple[Array, DiagonalFactor]:
        drawn = self.effects(residual[:, None])[:, 0] + jnp.sqrt(self.unsure) * noise
        return by_label(drawn, self.labels), DiagonalFactor(self.variances)

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        variances = self.variances / (1 - by_label(self.unsure, self.labels) / self.variances)
        return self.solve(residual[:, None])[:, 0] * variances, variances

    def _sums(self, values: Array) -> Array:
        return jax.ops.segment_sum(values / self.variances[:, None], self.labels, self.num_pooled)


@dataclass(frozen=True)
class IndependentSolver:
    groups: tuple[str, int] | None = None  # the one noise term that rows share, and its labels
    num_neighbors = None

    def described(self) -> Described:
        return Described("", 0, 0)

    def neighbors(self, X: Array, count: Array, present: Array) -> Array:
        return jnp.zeros((0, 0), jnp.int32)

    def log_det_and_gram(
        self, points: Points, covariance: Covariance, values: Array
    ) -> tuple[Array, Array]:
        factor = self.factor(points, covariance)
        return factor.log_det(), gram_matrix(factor.whiten(values))

    def factor(self, points: Points, covariance: Covariance) -> DiagonalFactor | GroupedFactor:
        whole = jnp.where(points.present, covariance.diagonal(points.context), 1.0)
        if not (self.groups and covariance.noise):
            return DiagonalFactor(whole)
        (name, count), noise = self.groups, covariance.noise
        labels, shared = noise.labels(name, points.context), noise.variances[name]
        inside = points.present & (labels >= 0)
        labels = jnp.where(inside, labels, count).astype(jnp.int32)
        return GroupedFactor.of(whole - shared * inside, labels, shared, count)

    def krige(
        self,
        points: Points,
        covariance: Covariance,
        residual: Array,
        new: Points,
        variances: bool = True,
    ) -> tuple[Array, Array]:
        fitted, asked = self.factor(points, covariance), self.factor(new, covariance)
        if not (isinstance(fitted, GroupedFactor) and isinstance(asked, GroupedFactor)):
            return jnp.zeros_like(asked.variances), asked.variances
        mean = by_label(fitted.effects(residual[:, None])[:, 0], asked.labels)
        return mean, asked.variances + by_label(fitted.unsure, asked.labels)


def by_label(values: Array, labels: Array) -> Array:
    return values.at[labels].get(mode="fill", fill_value=0)
