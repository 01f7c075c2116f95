"""The pass over z and the outlier classes, given the trend and sigma2."""

from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Data
from vrnngp._model.observation import outliers
from vrnngp._model.observation.base import Gauge, Latent
from vrnngp._model.observation.warp import Warp
from vrnngp._model.solvers.base import Factor
from vrnngp._model.solvers.independent import DiagonalFactor
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Spec
from vrnngp._sampler.pytrees import select
from vrnngp._support import device

_WEIGHT_STEPS = 3.0, 1.5, 1.5, 0.5, 0.1  # in log odds


def update_rows(
    key: Array,
    spec: Spec,
    data: Data,
    gauge: Gauge,
    factor: Factor,
    latent: Latent,
    trend: Array,
    sigma2: Array,
) -> tuple[Latent, Array]:
    """A Gibbs pass over z, then the classes' weights. Also each row's chance to be an outlier."""
    observation, n = spec.observation, len(trend)
    ties = 0 if device.on_cpu() else 1 + (spec.model.solver.num_neighbors or 0)
    shapes = (4, n), (len(_WEIGHT_STEPS), 3), (chance.GAMMA_UNIFORMS, len(latent.weights))
    u, for_steps, for_weights, for_groups, for_ties = chance.uniforms(
        key, trend.dtype, *shapes, (2, factor.num_pooled), (2, n, ties)
    )
    warp, residual = Warp(latent.warp, gauge.knots, jnp), (latent.z - trend) * data.present
    pooled, rows_given = factor.split(residual, jnp.sqrt(sigma2) * chance.normal(for_groups))
    if not device.on_cpu():  # where each step of a loop over rows would wait for the host
        noise = jnp.sqrt(sigma2) * chance.normal(for_ties)
        tied, variances = rows_given.decoupled(residual - pooled, noise)
        pooled, rows_given = pooled + tied, DiagonalFactor(variances)
    trend, residual = trend + pooled, residual - pooled
    sd = jnp.sqrt(sigma2 * rows_given.leave_one_out(residual)[1])
    normal = chance.normal(u[2:])
    bounds = observation.bounds(data.recorded, warp, latent.parameters)
    inputs = jnp.stack([*bounds, sd, u[0], u[1], normal])

    weights = latent.weights
    if observation.robust and isinstance(rows_given, DiagonalFactor):
        odds = observation.class_odds(inputs, trend, gauge.ladder, weights)
        weights = _reweighed(for_steps, odds, data.present, weights)

    def redraw(rows: Array, mean: Array) -> Array:
        drawn = observation.draw(inputs[:, rows], trend[rows] + mean, gauge.ladder, weights)
        return drawn.z - trend[rows]

    # The pass keeps only the means. With the same random numbers they give all the rest.
    means = rows_given.gibbs(residual, redraw, data.num_rows, data.batches)
    drawn = observation.draw(inputs, trend + means, gauge.ladder, weights)
    if observation.robust:
        counts = ((drawn.rung == jnp.arange(len(weights))[:, None]) & data.present).sum(1)
        prior = jnp.array(outliers.CONCENTRATIONS, sd.dtype)
        weights = chance.gamma(for_weights, prior + counts)
    new = latent._replace(
        z=jnp.where(data.present, drawn.z, 0),
        value=jnp.where(data.present, observation.value(data.recorded, drawn.seen, warp), 0),
        outlying=(drawn.rung > 0) & data.present,
        weights=weights / weights.sum(),
    )
    return new, jnp.where(data.present, drawn.outlier_probability, 0)


def _reweighed(u: Array, odds: Array, present: Array, weights: Array) -> Array:
    """Metropolis steps on the mildest class's weight, with independent rows' classes summed out.

    That class is hard to tell from the noise, so its weight and its count hold each other still.
    """
    chances = jnp.where(present, odds[1] / reduce(jnp.add, odds), 0)
    count = present.sum() + sum(outliers.CONCENTRATIONS)

    def step(carry: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[tuple, None]:
        (old, density), (size, u) = carry, inputs
        new = old + size * chance.normal(u[:2])
        total = jnp.log1p(chances * jnp.expm1(new)).sum() + outliers.CONCENTRATIONS[1] * new
        total -= count * jnp.log1p(weights[1] * jnp.expm1(new))
        return select(jnp.log(u[2]) < total - density, (new, total), carry), None

    zero = jnp.zeros((), u.dtype)
    (change, _), _ = lax.scan(step, (zero, zero), (jnp.array(_WEIGHT_STEPS, u.dtype), u))
    weights = weights.at[1].multiply(jnp.exp(change))
    return weights / weights.sum()
