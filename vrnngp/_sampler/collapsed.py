"""The Metropolis steps with z integrated out, where y mostly says in which interval z lies.

z is drawn under the present set, so given z that set looks far surer than it is given y. Under a
low rank alone, rows are independent given the coefficients c of the rank and the trend, and y's
own likelihood is cheap. A proposal carries c along: it keeps c's place in a normal approximation
of c's posterior, and keeps the variance of a row's own noise. The approximation expands each row's
likelihood about the mean that the chain has seen there, so it costs one regression.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model import marginal
from vrnngp._model.base import Model
from vrnngp._model.data import Data, Members
from vrnngp._model.linalg import gram_matrix, solve_lower
from vrnngp._model.marginal import Conjugate, TrendPrior
from vrnngp._model.observation.base import Latent
from vrnngp._model.observation.warp import Warp
from vrnngp._model.row_blocks import over_present
from vrnngp._model.solvers.low_rank import LowRankSolver
from vrnngp._sampler import chance, metropolis
from vrnngp._sampler.linear import gibbs
from vrnngp._sampler.metropolis import SetInfo
from vrnngp._sampler.point import Point
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.tuning.guidance import Guide

_STEP = 0.5  # of the differences that give a row's slope and curvature, in standard deviations
_SIDES = np.array([[-1], [0], [1]])


class _Design(NamedTuple):
    """z ~ N([spreads * pooled, 1, X] c, sigma2 diag(spreads^2)) at one position."""

    pooled: Array
    X: Array
    spreads: Array
    prior: TrendPrior  # of c
    log_prior: Array  # of theta
    noise: Array  # the square root of 1 - gamma

    def mean(self, c: Array) -> Array:
        r = self.pooled.shape[1]
        return self.spreads * (self.pooled @ c[:r]) + c[r] + self.X @ c[r + 1 :]


def update_set(
    key: Array,
    spec: Spec,
    problem: Problem,
    guide: Guide,
    point: Point,
    latent: Latent,
    recall: Array,
) -> tuple[Point, Latent, SetInfo, Array]:
    """Draw c given z, make the steps of `metropolis`, and draw z given c. Also z's means."""
    observation, data, start = spec.observation, problem.data, problem.start
    warp = Warp(latent.warp, start.gauge.knots, jnp)
    bounds = observation.bounds(data.recorded, warp, latent.parameters)
    if observation.robust:  # an outlier's z stays
        bounds = select(latent.outlying, (latent.z, latent.z), bounds)

    def log_evidence(mean: Array, sd: Array) -> Array:
        return jnp.where(data.present, observation.log_evidence(*bounds, mean, sd), 0)

    def regress(design: _Design, response: Array, weights: Array, sigma: Array) -> Conjugate:
        """The weights are 1 for rows that tell as much as z."""

        def products(pooled: Array, X: Array, response: Array, root: Array, sd: Array) -> Array:
            plain = jnp.column_stack([jnp.ones_like(sd), X, response]) / sd[:, None]
            return gram_matrix(jnp.hstack([pooled, plain]) * root[:, None])

        root = jnp.sqrt(weights) * data.present / sigma
        gram = over_present(products, data.present, *design[:2], response, root, design.spreads)
        prior = design.prior._replace(precision=design.prior.precision / sigma**2)
        return marginal.integrate(jnp.zeros(()), gram, data.num_rows, *prior)[1]

    def expanded(design: _Design, sigma: Array) -> Conjugate:
        """c's posterior, were each row's log likelihood a parabola."""
        mean, sd = guide.row_means, sigma * design.spreads
        below, middle, above = log_evidence(mean + _STEP * sd * _SIDES, sd)
        bend = jnp.maximum(2 * middle - above - below, 1e-6)
        peak = mean + _STEP * sd * (above - below) / (2 * bend)
        return regress(design, peak, bend / _STEP**2, sigma)

    here = _design(spec.model, data, point.members, point.theta)
    shapes = (chance.GAMMA_UNIFORMS,), (2, len(here.prior.used)), latent.z.shape
    for_sigma, for_c, for_z = chance.uniforms(chance.stream(key, -8), latent.z.dtype, *shapes)
    given_z = regress(here, latent.z, jnp.ones_like(latent.z), jnp.ones(()))
    sigma2 = gibbs.draw_sigma2(for_sigma, given_z)
    c, noise = gibbs.draw_beta(for_c, given_z, sigma2), jnp.sqrt(sigma2) * here.noise
    if not observation.has_scale:  # then take that of the warm start's z
        usual = jnp.sqrt(1 - spec.model.layout.values(start.theta)["gamma"])
        c, noise = c * usual / noise, usual
    first = expanded(here, noise / here.noise)
    place = c @ first.factor - first.shift

    def evaluate(members: Members, theta: Array, model: Model) -> Point:
        design, own = _design(model, data, members, theta), place[_columns(spec.model, model, data)]
        sigma = noise / design.noise
        near, precision = expanded(design, sigma), design.prior.precision / sigma**2
        c = solve_lower(near.factor, near.shift + own, transpose=True)
        mean, sd = design.mean(c), sigma * design.spreads
        total = log_evidence(mean, sd).sum() + design.log_prior + (own @ own) / 2
        total += (jnp.log(jnp.where(precision > 0, precision, 1)) - precision * c * c).sum() / 2
        total -= jnp.log(near.factor.diagonal()).sum()
        if observation.has_scale:
            total -= design.prior.dof * jnp.log(sigma) + design.prior.scatter / (2 * sigma**2)
        return Point(members, theta, point.neighbors, total, (mean, sd, sigma))

    unknown = point._replace(log_density=noise + jnp.nan, rows=(latent.z, latent.z, noise))
    given = spec, problem, guide, unknown, latent, recall
    new, _, info = metropolis.update_set(key, *given, evaluate)
    mean, sd, sigma = new.rows
    seen = observation.draw_seen(*bounds, mean, sd, for_z) / (1 if observation.has_scale else sigma)
    value = jnp.where(latent.outlying, latent.value, observation.value(data.recorded, seen, warp))
    z, value = jnp.where(data.present, jnp.stack([seen, value]), 0)
    sound = jnp.isfinite(new.log_density + z.sum())
    latent = select(sound, latent._replace(z=z, value=value), latent)
    mean = jnp.where(sound, mean, guide.row_means)
    return new, latent, info, mean


def _columns(wide: Model, narrow: Model, data: Data) -> np.ndarray:
    """Where the entries of c under the ``narrow`` blocks stand under the ``wide`` ones."""
    most, fewest = (min(model.kernel_width, model.bend_places) for model in (wide, narrow))
    kept = [
        np.ones(wide.solver.described().rank, bool),
        np.tile(np.arange(most) < fewest, wide.bend_degree - 1),
        np.arange(1 + wide.width) <= narrow.width,
        np.ones(len(data.fixed), bool),
    ]
    return np.flatnonzero(np.concatenate(kept))


def _design(model: Model, data: Data, members: Members, theta: Array) -> _Design:
    """An unused column is 0, so its coefficient follows its prior and changes nothing."""
    block, values = model.gather(data, members), model.layout.values(theta)
    points, prior = (
        model.points(data, block, data.neighbors),
        model.trend_prior(data, block, values),
    )
    assert isinstance(model.solver, LowRankSolver)
    W, variances, charge = model.solver.parts(points, model.covariance(block, values))
    precision = jnp.pad(prior.precision, (W.shape[1], 0), constant_values=1)
    return _Design(
        W,
        points.X,
        jnp.sqrt(variances),
        prior._replace(used=jnp.ones(len(precision), bool), precision=precision),
        model.log_prior(block, points, members, theta) - charge / 2,
        jnp.sqrt(1 - values["gamma"]),
    )
