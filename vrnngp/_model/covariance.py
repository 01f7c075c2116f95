"""Correlation functions of the squared scaled distance r^2 = sum_j ((x_j - x'_j) / rho_j)^2."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model.noise import Noise

Correlation = Callable[[Array], Array]


@jax.custom_jvp
def matern52(squared_distance: Array) -> Array:
    """(1 + sqrt(5) r + 5 r^2 / 3) exp(-sqrt(5) r)."""
    return _matern52_and_slope(squared_distance)[0]


@matern52.defjvp
def _matern52_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, slope = _matern52_and_slope(*primals)
    return value, slope * tangents[0]


def _matern52_and_slope(squared_distance: Array) -> tuple[Array, Array]:
    # The floor keeps the gradient of the square root finite at repeated rows.
    floor = jnp.finfo(squared_distance.dtype).eps ** 2
    s = jnp.sqrt(5 * jnp.maximum(squared_distance, floor))
    decay = jnp.exp(-s)
    return (1 + s + s * s * (1 / 3)) * decay, (-5 / 6) * (1 + s) * decay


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
    """K = gamma correlation(r^2) + noise, where the noise is (1 - gamma) I unless given."""

    rho: Array  # one range for all columns, or one for each of the first so many
    gamma: Array
    correlation: Correlation = matern52
    noise: Noise | None = None

    @property
    def columns(self) -> slice:
        """Those that distances are taken in."""
        return slice(len(self.rho) if self.rho.ndim else None)

    def diagonal(self, context: Array) -> Array | float:
        return 1.0 if self.noise is None else self.gamma + self.noise.variance(context)
