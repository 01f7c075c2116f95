"""The steps of a sweep that leave K as it is, and so share one factorisation."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Members
from vrnngp._model.marginal import Conjugate
from vrnngp._model.observation.base import Latent
from vrnngp._sampler import chance
from vrnngp._sampler.linear import gibbs
from vrnngp._sampler.linear.latent import (
    WARP_UNIFORMS,
    Regression,
    own_uniforms,
    update_own,
    update_warp,
)
from vrnngp._sampler.linear.rows import row_uniforms, update_rows
from vrnngp._sampler.linear.trend import update_trend
from vrnngp._sampler.point import Point
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.tuning.guidance import Guide


class Linear(NamedTuple):
    """What they draw."""

    sigma2: Array
    coefficients: Array  # of [1, block, fixed columns]
    latent: Latent
    outlier_chances: Array
    warp_surplus: Array


def under_fixed_kernel(
    key: Array,
    spec: Spec,
    problem: Problem,
    guide: Guide,
    warp_step: Array,
    point: Point,
    first: Latent,
) -> tuple[Members, Array, Linear]:
    """The trend's variables, with each one's probability; then the warp, sigma2, beta and z."""
    model, observation, gauge = spec.model, spec.observation, problem.start.gauge
    members, blank = point.members, blank_draws(spec, problem, first)
    dtype, shapes = point.theta.dtype, [(chance.GAMMA_UNIFORMS,), (2, len(blank.coefficients))]
    inclusion, solver = members.active.astype(dtype), model.solver.described()
    block, values = model.gather(problem.data, members), model.layout.values(point.theta)
    points = model.points(problem.data, block, point.neighbors)
    factor = model.solver.factor(points, model.covariance(block, values))
    data = (given_z := with_z(spec, problem, first)).data
    if spec.trend_moves:
        trend_key = chance.stream(key, -1)
        members, inclusion = update_trend(trend_key, spec, given_z, guide, factor, members, values)
        block = model.gather(data, members)
    X, prior = model.points(data, block, point.neighbors).X, model.trend_prior(data, block, values)
    regression = Regression.of(data, factor, X, prior)

    def one_pass(i: Array, linear: Linear) -> Linear:
        more = WARP_UNIFORMS, *row_uniforms(first, solver, factor), own_uniforms(observation)
        *u, own = chance.uniforms(chance.stream(key, i), dtype, *shapes, *more)
        latent = update_own(own, observation, problem.data, gauge, regression, linear.latent)
        linear = linear._replace(latent=latent)
        if observation.warped:
            wanted = (i == 0) | (not observation.exact)  # or a pass has changed its values
            latent, conjugate, surplus = update_warp(
                u[2], observation, data, gauge, regression, linear.latent, warp_step, wanted
            )
            surplus = jnp.where(wanted, surplus, linear.warp_surplus)
            linear = linear._replace(latent=latent, warp_surplus=surplus)
        else:
            conjugate = regression.given(with_z(spec, problem, linear.latent).data.y)
        linear = _with_gibbs_draws(u[:2], spec, conjugate, linear)
        if observation.redraws_rows:
            trend = regression.trend @ (linear.coefficients * prior.used)
            latent, chances = update_rows(
                u[3:],
                observation,
                problem.data,
                gauge,
                factor,
                linear.latent,
                trend,
                linear.sigma2,
            )
            linear = linear._replace(latent=latent, outlier_chances=chances)
        return linear

    linear = lax.fori_loop(0, observation.num_passes(problem.start.latent), one_pass, blank)
    # A failed factorisation must not cost the chain its z.
    sound = jnp.isfinite(linear.latent.z).all()
    return members, inclusion, linear._replace(latent=select(sound, linear.latent, first))


def _with_gibbs_draws(u: list[Array], spec: Spec, conjugate: Conjugate, linear: Linear) -> Linear:
    """sigma2 and beta. Where z has no scale, dividing by sigma is a step that rescales it."""
    sigma2 = gibbs.draw_sigma2(u[0], conjugate)
    coefficients = gibbs.draw_beta(u[1], conjugate, sigma2)
    if spec.observation.has_scale:
        return linear._replace(sigma2=sigma2, coefficients=coefficients)
    latent = linear.latent._replace(z=linear.latent.z / jnp.sqrt(sigma2))
    return linear._replace(coefficients=coefficients / jnp.sqrt(sigma2), latent=latent)


def with_z(spec: Spec, problem: Problem, latent: Latent) -> Problem:
    """The problem with z in the place of y."""
    if not spec.observation.has_latent:
        return problem
    return problem._replace(data=problem.data._replace(y=latent.z))


def blank_draws(spec: Spec, problem: Problem, latent: Latent) -> Linear:
    zero = jnp.zeros_like(latent.warp)
    coefficients = jnp.zeros(1 + spec.model.width + len(problem.data.fixed), zero.dtype)
    return Linear(zero + 1, coefficients, latent, jnp.zeros_like(latent.z), zero)
