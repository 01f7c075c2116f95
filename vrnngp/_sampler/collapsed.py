"""The Metropolis steps with z integrated out, where y mostly says in which interval z lies.

z is drawn under the present set, so given z that set looks far surer than it is given y. Under a
low rank alone, rows are independent given the coefficients c of the rank and the trend, and y's
own likelihood is cheap. A proposal carries c along: it keeps c's place in the Laplace
approximation of c's posterior, and keeps the variance of a row's own noise.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrnngp._model import marginal
from vrnngp._model.data import Members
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

_MOST_NEWTON_STEPS, _NEAR = 4, 25.0  # a squared step, in standard deviations
_STEP = 0.5  # of the differences that give a row's slope and curvature, likewise
_SIDES = np.array([[-1], [0], [1]])


class _Design(NamedTuple):
    """z ~ N(columns c, sigma2 diag(variances)) at one position."""

    columns: Array
    variances: Array
    prior: TrendPrior  # of c
    log_prior: Array  # of theta
    noise: Array  # the square root of 1 - gamma


def applies(spec: Spec) -> bool:
    solver = spec.model.solver
    return isinstance(solver, LowRankSolver) and solver.diagonal and spec.observation.hides_z


def update_set(
    key: Array,
    spec: Spec,
    problem: Problem,
    guide: Guide,
    point: Point,
    latent: Latent,
    recall: Array,
) -> tuple[Point, Latent, SetInfo]:
    """Draw c given z, make the steps of `metropolis`, and draw z given c."""
    observation, data, start = spec.observation, problem.data, problem.start
    warp = Warp(latent.warp, start.gauge.knots, jnp)
    bounds = observation.bounds(data.recorded, warp, latent.parameters)
    if observation.robust:  # an outlier's z stays
        bounds = select(latent.outlying, (latent.z, latent.z), bounds)

    def log_evidence(mean: Array, sd: Array) -> Array:
        return jnp.where(data.present, observation.log_evidence(*bounds, mean, sd), 0)

    def regress(design: _Design, response: Array, weights: Array, sigma2: Array) -> Conjugate:
        rows = jnp.column_stack([design.columns, response]) * jnp.sqrt(weights)[:, None]
        gram = over_present(gram_matrix, data.present, rows * data.present[:, None])
        prior = design.prior._replace(precision=design.prior.precision / sigma2)
        return marginal.integrate(jnp.zeros(()), gram, data.num_rows, *prior)[1]

    def laplace(design: _Design, sigma: Array) -> Conjugate:
        """By Newton's method from the warm start's z, so it depends on the position alone."""
        sd = sigma * jnp.sqrt(design.variances)

        def step(carry: tuple) -> tuple:
            count, old, _ = carry
            mean = design.columns @ solve_lower(old.factor, old.shift, transpose=True)
            below, middle, above = log_evidence(mean + _STEP * sd * _SIDES, sd)
            bend = jnp.maximum(2 * middle - above - below, 1e-6)
            wanted = mean + _STEP * sd * (above - below) / (2 * bend)
            weights = jnp.where(count == 0, 1, bend / _STEP**2) / sd**2
            new = regress(design, jnp.where(count == 0, start.latent.z, wanted), weights, sigma**2)
            moved = design.columns @ solve_lower(new.factor, new.shift, transpose=True) - mean
            return count + 1, new, jnp.where(count == 0, jnp.inf, weights @ moved**2)

        def far(carry: tuple) -> Array:
            return (carry[0] <= _MOST_NEWTON_STEPS) & (carry[2] > _NEAR)

        zeros = jnp.zeros_like(design.prior.precision)
        blank = Conjugate(sigma, sigma, zeros, jnp.diag(zeros + 1))
        return lax.while_loop(far, step, (0, blank, sigma + jnp.inf))[1]

    here = _design(spec, problem, point.members, point.theta)
    shapes = (chance.GAMMA_UNIFORMS,), (2, len(here.prior.used)), latent.z.shape
    for_sigma, for_c, for_z = chance.uniforms(chance.stream(key, -8), latent.z.dtype, *shapes)
    given_z = regress(here, latent.z, 1 / here.variances, jnp.ones(()))
    sigma2 = gibbs.draw_sigma2(for_sigma, given_z)
    c, noise = gibbs.draw_beta(for_c, given_z, sigma2), jnp.sqrt(sigma2) * here.noise
    if not observation.has_scale:  # then take that of the warm start's z
        usual = jnp.sqrt(1 - spec.model.layout.values(start.theta)["gamma"])
        c, noise = c * usual / noise, usual
    first = laplace(here, noise / here.noise)
    place = c @ first.factor - first.shift

    def evaluate(_: Latent, members: Members, theta: Array) -> Point:
        design = _design(spec, problem, members, theta)
        sigma = noise / design.noise
        near, precision = laplace(design, sigma), design.prior.precision / sigma**2
        c = solve_lower(near.factor, near.shift + place, transpose=True)
        mean, sd = design.columns @ c, sigma * jnp.sqrt(design.variances)
        total = log_evidence(mean, sd).sum() + design.log_prior + (place @ place) / 2
        total += (jnp.log(jnp.where(precision > 0, precision, 1)) - precision * c * c).sum() / 2
        total -= jnp.log(near.factor.diagonal()).sum()
        if observation.has_scale:
            total -= design.prior.dof * jnp.log(sigma) + design.prior.scatter / (2 * sigma**2)
        return Point(members, theta, point.neighbors, total, (mean, sd, sigma))

    unknown = point._replace(log_density=noise + jnp.nan, conjugate=(latent.z, latent.z, noise))
    given = spec, problem, guide, unknown, latent, recall
    new, _, info = metropolis.update_set(key, *given, evaluate)
    mean, sd, sigma = new.conjugate
    seen = observation.draw_seen(*bounds, mean, sd, for_z) / (1 if observation.has_scale else sigma)
    value = jnp.where(latent.outlying, latent.value, observation.value(data.recorded, seen, warp))
    z, value = jnp.where(data.present, jnp.stack([seen, value]), 0)
    sound = jnp.isfinite(new.log_density + z.sum())
    latent = select(sound, latent._replace(z=z, value=value), latent)
    return new._replace(conjugate=point.conjugate), latent, info


def _design(spec: Spec, problem: Problem, members: Members, theta: Array) -> _Design:
    """An unused column is 0, so its coefficient follows its prior and changes nothing."""
    model, data = spec.model, problem.data
    block, values = model.gather(data, members), model.layout.values(theta)
    points, prior = (
        model.points(data, block, data.neighbors),
        model.trend_prior(data, block, values),
    )
    assert isinstance(model.solver, LowRankSolver)
    F, variances, charge = model.solver.parts(points, model.covariance(block, values))
    precision = jnp.pad(prior.precision, (F.shape[1], 0), constant_values=1)
    return _Design(
        jnp.column_stack([F, jnp.ones_like(data.y), points.X]) * data.present[:, None],
        variances,
        prior._replace(used=jnp.ones(len(precision), bool), precision=precision),
        model.log_prior(block, points, members, theta) - charge / 2,
        jnp.sqrt(1 - values["gamma"]),
    )
