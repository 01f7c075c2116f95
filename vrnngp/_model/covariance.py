"""Correlation functions of the squared scaled distance r^2 = sum_j ((x_j - x'_j) / rho_j)^2."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

Correlation = Callable[[Array], Array]


def matern52(squared_distance: Array) -> Array:
    """(1 + sqrt(5) r + 5 r^2 / 3) exp(-sqrt(5) r)."""
    # The floor keeps the gradient of the square root finite at repeated rows.
    floor = jnp.finfo(squared_distance.dtype).eps ** 2
    s = jnp.sqrt(5 * jnp.maximum(squared_distance, floor))
    return (1 + s + s * s * (1 / 3)) * jnp.exp(-s)


def squared_exponential(squared_distance: Array) -> Array:
    """exp(-r^2 / 2)."""
    return jnp.exp(-0.5 * squared_distance)


def blend(squared_distance: Array, roughness: Array) -> Array:
    """roughness * Matern-5/2 + (1 - roughness) * squared exponential."""
    smooth = squared_exponential(squared_distance)
    return smooth + roughness * (matern52(squared_distance) - smooth)


# Those without a parameter of their own.
CORRELATIONS: dict[str, Correlation] = {
    "matern52": matern52,
    "squared_exponential": squared_exponential,
}


class Covariance(NamedTuple):
    """K = (1 - gamma) I + gamma correlation(r^2)."""

    rho: Array  # one range, or one for each column
    gamma: Array
    correlation: Correlation = matern52
