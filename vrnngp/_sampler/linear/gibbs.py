"""Gibbs draws of sigma2 and beta, given the active set and theta."""

import jax.numpy as jnp
from jax import Array

from vrnngp._model.linalg import solve_lower
from vrnngp._model.marginal import Conjugate
from vrnngp._sampler import chance


def draw_sigma2(u: Array, conjugate: Conjugate) -> Array:
    """sigma2 | y, A, theta: inverse gamma, from `chance.GAMMA_UNIFORMS` numbers."""
    return conjugate.scatter / 2 / chance.gamma(u, conjugate.dof / 2)


def draw_beta(u: Array, conjugate: Conjugate, sigma2: Array) -> Array:
    """The intercept and beta | y, A, theta, sigma2: normal. Unused entries mean nothing."""
    noise = jnp.sqrt(sigma2) * chance.normal(u)
    return solve_lower(conjugate.factor, conjugate.shift + noise, transpose=True)
