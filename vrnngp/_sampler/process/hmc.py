"""Hamiltonian Monte Carlo on the entries of theta that the active set uses."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.linalg import whitening_matrix
from vrnngp._sampler import chance
from vrnngp._sampler.problem import Problem, Spec
from vrnngp._sampler.process.proposal import Point, Target
from vrnngp._sampler.pytrees import select

_PSEUDO_GRADIENTS = 3  # weight of twice the prior's curvature, for variables seldom active
_DIVERGENCE = 1000.0  # the energy error at which NumPyro and Stan call a path divergent


class HMCInfo(NamedTuple):
    accept_probability: Array
    diverging: Array
    gradient: Array  # at the new point


def mass_matrix(spec: Spec, problem: Problem, index: Array) -> Array:
    """Of theta[index]. An index out of range is independent of the others.

    It is the covariance of the pilot run's gradients, which estimates the posterior's mean
    curvature. Kept as the gradients themselves, it is dense for any set in O(d) memory.
    """
    if not spec.tuned_masses:
        return jnp.diag(problem.controls.masses)
    every = problem.tuning.guide.gradients
    gradients = every.at[:, index].get(mode="fill", fill_value=0)
    prior_sd = jnp.asarray(spec.model.layout.priors(every.shape[1]).sd).at[index].get(mode="clip")
    total = gradients.T @ gradients + jnp.diag(_PSEUDO_GRADIENTS * 2 / prior_sd**2)
    scale = ((gradients != 0).sum(0) + _PSEUDO_GRADIENTS) ** -0.5
    return total * scale[:, None] * scale


def update_theta(
    key: Array, spec: Spec, problem: Problem, target: Target, members: Array, theta: Array
) -> tuple[Point, HMCInfo]:
    """One HMC transition."""
    model, data, controls, dtype = spec.model, problem.data, problem.controls, theta.dtype
    index, block = model.free_index(members), model.gather(data, members)
    neighbors = model.own_neighbors(data, block)
    # With velocity = inverse_root' momentum, the momentum is standard normal.
    inverse_root = whitening_matrix(mass_matrix(spec, problem, index))

    def evaluate(theta: Array) -> tuple[Point, Array]:
        density, gradient = jax.value_and_grad(target.log_conditional, argnums=3)(
            members, block, neighbors, theta
        )
        return Point(members, theta, density), gradient

    u, draws = chance.uniforms(key, dtype, (2,), (2, len(index)))
    momentum = chance.normal(draws) * (index < len(theta))
    # Jitter breaks up periodic paths, and some short steps free a chain from a set that is
    # stiffer than those of the pilot run. A given step size is used as given.
    jitter = jnp.where(u[0] < 0.2, 0.2 + 2.5 * u[0], 0.55 + 0.75 * u[0])
    step_size = problem.tuning.guide.step_size * jnp.where(controls.step_size > 0, 1, jitter)

    def force(gradient: Array) -> Array:
        return inverse_root @ gradient.at[index].get(mode="fill", fill_value=0)

    def leapfrog(i: Array, carry: tuple) -> tuple:
        """Step 0 has length zero and only evaluates the origin, so the density is compiled once."""
        (here, gradient), p, origin = carry
        step = jnp.where(i == 0, 0, step_size)
        p += step / 2 * force(gradient)
        there = evaluate(here.theta.at[index].add(step * inverse_root.T @ p, mode="drop"))
        return there, p + step / 2 * force(there[1]), select(i == 0, there, origin)

    blank = Point(members, theta, jnp.full((), jnp.nan, dtype)), jnp.zeros_like(theta)
    count = controls.num_leapfrog_steps + 1
    end, p, origin = lax.fori_loop(0, count, leapfrog, (blank, momentum, blank))
    error = origin[0].log_density - end[0].log_density + (p @ p - momentum @ momentum) / 2
    error = jnp.where(jnp.isfinite(error), error, jnp.inf)
    probability = jnp.minimum(1, jnp.exp(-error))
    point, gradient = select(u[1] < probability, end, origin)
    return point, HMCInfo(probability, error > _DIVERGENCE, gradient)
