"""Metropolis steps on theta and A that carry the latent response of a binary outcome along.

z tells much more about the kernel than the labels do, so given z the kernel hardly moves, and an
inert variable that z has adapted to stays in. Here z_i is replaced by its quantile u_i given the
earlier rows, its own label, and normal stand-ins for the later labels: the sites. Given u, the
likelihood is an importance weight (Geweke, Hajivassiliou and Keane's, if all sites are 0), which is
nearly that of the labels alone. Any fixed sites give the same posterior.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from vrnngp._model.data import Block, Data, Members
from vrnngp._model.default import DefaultModel
from vrnngp._model.linalg import cholesky, gram_of_lower, solve_lower
from vrnngp._model.marginal import Conjugate
from vrnngp._model.observation.discrete import normal_cdf
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.exact import correlation_matrix
from vrnngp._sampler.problem import Problem, Spec


class _Forecast(NamedTuple):
    """With z = root w: w_i given the earlier rows and the later sites, before its own label."""

    root: Array
    slopes: Array  # its mean is offset + slopes w
    offset: Array
    sd: Array


@dataclass(frozen=True)
class CarriedModel(DefaultModel):
    """For the exact GP with sigma2 = 1. Its ``data.y`` is u, with the sign of z."""

    sites: Array = field(kw_only=True)

    def log_likelihood(
        self, data: Data, block: Block, points: Points, theta: Array
    ) -> tuple[Array, Conjugate]:
        total, _ = _walk(self.forecast(data, block, theta), data)
        shift = jnp.zeros(1 + points.X.shape[1], theta.dtype)
        return total, Conjugate(shift[0], shift[0], shift, jnp.diag(shift))

    def quantiles(self, data: Data, members: Members, theta: Array, z: Array) -> Array:
        root, slopes, offset, sd = self.forecast(data, self.gather(data, members), theta)
        white, sign = solve_lower(root, z), 2 * data.y - 1
        error = (white - offset - slopes @ white) / sd
        u = normal_cdf(-sign * error) / normal_cdf(sign * (z / jnp.diagonal(root) / sd - error))
        return sign * u.clip(jnp.finfo(u.dtype).tiny, 1 - jnp.finfo(u.dtype).eps)

    def forecast(self, data: Data, block: Block, theta: Array) -> _Forecast:
        root, (precision, shift) = cholesky(latent_covariance(self, data, block, theta)), self.sites
        # Given all sites, w has the precision W'W with W lower triangular.
        total = jnp.eye(len(root)) + gram_of_lower(root * jnp.sqrt(precision)[:, None])
        W = cholesky(total[::-1, ::-1])[::-1, ::-1].T
        pivot, own = jnp.diagonal(W), jnp.diagonal(root)
        variance = 1 / (pivot**2 - precision * own**2)
        slopes = jnp.tril((precision * own)[:, None] * root - pivot[:, None] * W, -1)
        offset = pivot * solve_lower(W, shift @ root, transpose=True) - shift * own
        return _Forecast(root, slopes * variance[:, None], offset * variance, jnp.sqrt(variance))


def latent_covariance(model: DefaultModel, data: Data, block: Block, theta: Array) -> Array:
    """Of z, with the trend integrated out."""
    values, points = model.layout.values(theta), model.points(data, block, data.neighbors)
    Z = jnp.column_stack([jnp.ones_like(data.y), points.X]) * data.present[:, None]
    trend = (Z / model.trend_prior(data, block, values).precision) @ Z.T
    return correlation_matrix(points, model.covariance(block, values)) + trend


def given_quantiles(
    spec: Spec, problem: Problem, members: Members, theta: Array, z: Array
) -> tuple[Spec, Problem]:
    model = CarriedModel(**vars(spec.model), sites=problem.controls.sites)
    data = problem.data._replace(y=model.quantiles(problem.data, members, theta, z))
    return replace(spec, model=model), problem._replace(data=data)


def latent_response(spec: Spec, problem: Problem, members: Members, theta: Array) -> Array:
    """z again, from what `given_quantiles` returned."""
    model, data = cast(CarriedModel, spec.model), problem.data
    forecast = model.forecast(data, model.gather(data, members), theta)
    return forecast.root @ _walk(forecast, data)[1]


def _walk(forecast: _Forecast, data: Data) -> tuple[Array, Array]:
    """The log weight, and the whitened z."""

    def one_row(white: Array, row: tuple[Array, _Forecast, Array]) -> tuple[Array, Array]:
        i, (root, slopes, offset, sd), u = row
        mean, sign = offset + (slopes * white).sum(), jnp.sign(u)
        chance = normal_cdf(sign * ((root * white).sum() / root[i] + mean) / sd)
        error = -sign * ndtri(jnp.abs(u) * chance)
        return white.at[i].set(mean + sd * error), jnp.log(chance * sd) + error**2 / 2

    u = jnp.where(data.present, data.y, 0.5)
    white, terms = lax.scan(one_row, jnp.zeros_like(u), (jnp.arange(len(u)), forecast, u))
    return ((terms - white**2 / 2) * data.present).sum(), white * data.present
