"""Gibbs draws of sigma2 and beta, given the active set and theta."""

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model.linalg import solve_lower
from vrnngp._model.marginal import Conjugate


def draw_sigma2(key: Array, conjugate: Conjugate) -> Array:
    """sigma2 | y, A, theta: inverse gamma."""
    shape = conjugate.dof / 2
    return conjugate.scatter / 2 / jax.random.gamma(key, shape, dtype=shape.dtype)


def draw_beta(key: Array, conjugate: Conjugate, sigma2: Array) -> Array:
    """The intercept and beta | y, A, theta, sigma2: normal. Unused entries mean nothing."""
    noise = jnp.sqrt(sigma2) * jax.random.normal(key, conjugate.shift.shape, sigma2.dtype)
    return solve_lower(conjugate.factor, conjugate.shift + noise, transpose=True)
