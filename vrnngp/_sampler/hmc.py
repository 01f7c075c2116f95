"""Hamiltonian Monte Carlo on the entries of theta that the active set uses."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.data import Members
from vrnngp._model.linalg import whitening_matrix
from vrnngp._sampler import chance
from vrnngp._sampler.point import Point
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.pytrees import select
from vrnngp._sampler.tuning.adaptation import Tuning, mass_matrix, step_size_of

_DIVERGENCE = 1000.0  # the energy error at which NumPyro and Stan call a path divergent


class HMCInfo(NamedTuple):
    accept_probability: Array
    diverging: Array
    gradient: Array  # at the new point


def update_theta(
    key: Array,
    spec: Spec,
    problem: Problem,
    tuning: Tuning,
    members: Members,
    theta: Array,
    wanted: Array,
) -> tuple[Point, HMCInfo]:
    """One HMC transition. If it is not ``wanted``, the point stays and its density is NaN."""
    model, data, controls, dtype = spec.model, problem.data, problem.controls, theta.dtype
    index, block = model.free_index(members), model.gather(data, members)
    neighbors = model.own_neighbors(data, block)
    # With velocity = inverse_root' momentum, the momentum is standard normal.
    inverse_root = whitening_matrix(mass_matrix(spec, controls, tuning, index))

    def evaluate(theta: Array) -> tuple[Point, Array]:
        density, gradient = jax.value_and_grad(model.log_conditional, argnums=4)(
            data, members, block, neighbors, theta
        )
        return Point(members, theta, neighbors, density), gradient

    u, draws = chance.uniforms(key, dtype, (2,), (2, len(index)))
    momentum = chance.normal(draws) * (index < len(theta))
    # Jitter breaks up periodic paths, and some short steps free a chain from a set that is
    # stiffer than those of warm-up. A given step size is used as given.
    jitter = jnp.where(u[0] < 0.2, 0.2 + 2.5 * u[0], 0.55 + 0.75 * u[0])
    step_size = step_size_of(tuning) * jnp.where(controls.step_size > 0, 1, jitter)

    def force(gradient: Array) -> Array:
        return inverse_root @ gradient.at[index].get(mode="fill", fill_value=0)

    def leapfrog(i: Array, carry: tuple) -> tuple:
        """Step 0 has length zero and only evaluates the origin, so the density is compiled once."""
        (here, gradient), p, origin = carry
        step = jnp.where(i == 0, 0, step_size)
        p += step / 2 * force(gradient)
        there = evaluate(here.theta.at[index].add(step * inverse_root.T @ p, mode="drop"))
        return there, p + step / 2 * force(there[1]), select(i == 0, there, origin)

    blank = Point(members, theta, neighbors, jnp.full((), jnp.nan, dtype)), jnp.zeros_like(theta)
    count = wanted * (controls.num_leapfrog_steps + 1)
    end, p, origin = lax.fori_loop(0, count, leapfrog, (blank, momentum, blank))
    error = origin[0].log_density - end[0].log_density + (p @ p - momentum @ momentum) / 2
    error = jnp.where(jnp.isfinite(error), error, jnp.inf)
    probability = jnp.minimum(1, jnp.exp(-error))
    point, gradient = select(u[1] < probability, end, origin)
    return point, HMCInfo(probability, wanted & (error > _DIVERGENCE), gradient)
