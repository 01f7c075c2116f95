"""Metropolis steps on theta and A that carry the latent response of a binary outcome along.

z tells much more about the kernel than the labels do, so given z the kernel hardly moves, and an
inert variable that z has adapted to stays in. Here z_i is replaced by its quantile u_i given the
earlier rows and its own label. Given u, the likelihood is the product of the labels' predictive
probabilities (the Geweke-Hajivassiliou-Keane weight), which is nearly that of the labels alone.
"""

from dataclasses import dataclass, replace
from typing import cast

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from vrnngp._model.data import Block, Data, Members
from vrnngp._model.default import DefaultModel
from vrnngp._model.linalg import cholesky, solve_lower
from vrnngp._model.marginal import Conjugate
from vrnngp._model.observation.discrete import normal_cdf
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.exact import correlation_matrix
from vrnngp._sampler.problem import Problem, Spec


@dataclass(frozen=True)
class CarriedModel(DefaultModel):
    """For the exact GP with sigma2 = 1. Its ``data.y`` is u, with the sign of z."""

    def log_likelihood(
        self, data: Data, block: Block, points: Points, theta: Array
    ) -> tuple[Array, Conjugate]:
        total, _ = _walk(self.root(data, block, theta), data)
        shift = jnp.zeros(1 + points.X.shape[1], theta.dtype)
        return total, Conjugate(shift[0], shift[0], shift, jnp.diag(shift))

    def quantiles(self, data: Data, members: Members, theta: Array, z: Array) -> Array:
        root, sign = self.root(data, self.gather(data, members), theta), 2 * data.y - 1
        white = solve_lower(root, z)
        u = normal_cdf(-sign * white) / normal_cdf(sign * (z / jnp.diagonal(root) - white))
        return sign * u.clip(jnp.finfo(u.dtype).tiny, 1 - jnp.finfo(u.dtype).eps)

    def root(self, data: Data, block: Block, theta: Array) -> Array:
        """The Cholesky factor of z's covariance, with the trend integrated out."""
        values, points = self.layout.values(theta), self.points(data, block, data.neighbors)
        Z = jnp.column_stack([jnp.ones_like(data.y), points.X]) * data.present[:, None]
        trend = (Z / self.trend_prior(data, block, values).precision) @ Z.T
        return cholesky(correlation_matrix(points, self.covariance(block, values)) + trend)


def given_quantiles(
    spec: Spec, problem: Problem, members: Members, theta: Array, z: Array
) -> tuple[Spec, Problem]:
    model = CarriedModel(**vars(spec.model))
    data = problem.data._replace(y=model.quantiles(problem.data, members, theta, z))
    return replace(spec, model=model), problem._replace(data=data)


def latent_response(spec: Spec, problem: Problem, members: Members, theta: Array) -> Array:
    """z again, from what `given_quantiles` returned."""
    model, data = cast(CarriedModel, spec.model), problem.data
    root = model.root(data, model.gather(data, members), theta)
    return root @ _walk(root, data)[1]


def _walk(root: Array, data: Data) -> tuple[Array, Array]:
    """The log weight, and the whitened z."""

    def one_row(white: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        i, scaled, u = row
        chance = normal_cdf(jnp.sign(u) * (scaled * white).sum())
        return white.at[i].set(-jnp.sign(u) * ndtri(jnp.abs(u) * chance)), chance

    u = jnp.where(data.present, data.y, 0.5)
    rows = jnp.arange(len(u)), root / jnp.diagonal(root)[:, None], u
    white, chances = lax.scan(one_row, jnp.zeros_like(u), rows)
    return (jnp.log(chances) * data.present).sum(), white * data.present
