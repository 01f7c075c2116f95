"""What a low rank leaves, without neighbours: independent rows, perhaps with an effect a group."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.linalg import gram_matrix
from vrnngp._model.solvers.base import Redraw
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

    def gram(self, values: Array, present: Array) -> Array:
        return gram_matrix(self.whiten(values))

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

    def gram(self, values: Array, present: Array) -> Array:
        apart = DiagonalFactor(self.variances).gram(values, present)
        return apart - gram_matrix(self._sums(values) * jnp.sqrt(self.unsure)[:, None])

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


def by_label(values: Array, labels: Array) -> Array:
    return values.at[labels].get(mode="fill", fill_value=0)
