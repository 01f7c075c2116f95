"""Hamiltonian Monte Carlo on the entries of theta that the active set uses."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Block
from vrnngp._model.solvers.exact import whitening_matrix
from vrnngp._sampler import target
from vrnngp._sampler.adaptation import Tuning, mass_matrix
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.target import Point

_DIVERGENCE = 1000.0  # the energy error at which NumPyro and Stan call a path divergent


class HMCInfo(NamedTuple):
    accept_probability: Array
    diverging: Array


def update_theta(
    key: Array,
    spec: Spec,
    problem: Problem,
    tuning: Tuning,
    point: Point,
    gradient: Array,
    stale: Array,
) -> tuple[Point, Array, HMCInfo]:
    """One HMC transition. ``gradient`` is the one at ``point``, unless it is ``stale``."""
    data, controls, dtype = problem.data, problem.controls, point.theta.dtype
    size, index = len(point.theta), spec.model.free_index(point.active)
    # With velocity = inverse_root' momentum, the momentum is standard normal.
    inverse_root = whitening_matrix(mass_matrix(spec, controls, tuning, index))

    def evaluate(theta: Array) -> tuple[Point, Array]:
        def on(block: Block) -> tuple:
            (value, conjugate), gradient = jax.value_and_grad(
                spec.model.log_conditional, argnums=4, has_aux=True
            )(data, point.active, block, point.neighbors, theta)
            return (value, gradient), conjugate

        (value, gradient), conjugate = target.in_block(spec.model, data, point.active, on)
        return point._replace(theta=theta, log_density=value, conjugate=conjugate), gradient

    momentum_key, uniform_key = jax.random.split(key)
    u = jax.random.uniform(uniform_key, (2,), dtype)
    momentum = jax.random.normal(momentum_key, index.shape, dtype) * (index < size)
    # Jitter breaks up periodic paths. Where sets have their own ranges, some short steps free a
    # chain from a set that is stiffer than those of warm-up. A given step size is used as given.
    short = jnp.interp(u[0], jnp.array([0, 0.2, 1]), jnp.array([0.2, 0.7, 1.3]))
    jitter = short if spec.model.layout.each else 0.7 + 0.6 * u[0]
    step_size = tuning.step_size * jnp.where(controls.step_size > 0, 1, jitter)

    def force(gradient: Array) -> Array:
        return inverse_root @ gradient.at[index].get(mode="fill", fill_value=0)

    def leapfrog(i: Array, carry: tuple) -> tuple:
        """Step 0 has length zero and only renews the gradient, which is so compiled once."""
        (here, gradient), p, origin = carry
        step = jnp.where(i == 0, 0, step_size)
        p += step / 2 * force(gradient)
        there = evaluate(here.theta.at[index].add(step * inverse_root.T @ p, mode="drop"))
        return there, p + step / 2 * force(there[1]), select(i == 0, there, origin)

    origin = point, jnp.where(stale, 0, gradient)
    end, p, origin = lax.fori_loop(
        jnp.where(stale, 0, 1).astype(jnp.int32),
        controls.num_leapfrog_steps + 1,
        leapfrog,
        (origin, momentum, origin),
    )
    error = origin[0].log_density - end[0].log_density + (p @ p - momentum @ momentum) / 2
    error = jnp.where(jnp.isfinite(error), error, jnp.inf)
    probability = jnp.minimum(1, jnp.exp(-error))
    point, gradient = select(u[1] < probability, end, origin)
    return point, gradient, HMCInfo(probability, error > _DIVERGENCE)
