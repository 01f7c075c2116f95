"""Outcomes that say only in which interval z lies: yes or no, and counts."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._model.observation.warp import Warp, place_knots
from vrnngp._model.priors import Normal


class Interval(Observation):
    """What is seen is drawn between its bounds."""

    def log_evidence(self, lower: Array, upper: Array, mean: Array, sd: Array) -> Array:
        _, a, b = _in_left_tail(lower, upper, mean, sd)
        return jnp.log(jnp.maximum(normal_cdf(b) - normal_cdf(a), jnp.finfo(b.dtype).tiny))

    def draw_seen(self, lower: Array, upper: Array, mean: Array, sd: Array, u: Array) -> Array:
        sign, a, b = _in_left_tail(lower, upper, mean, sd)
        x = ndtri(normal_cdf(a) + u * (normal_cdf(b) - normal_cdf(a)))
        # Where the distribution function underflows, the tail is as good as exponential.
        x = jnp.where(jnp.isfinite(x), x, b + jnp.log(u) / (1 + jnp.abs(b)))
        return mean + sign * sd * jnp.clip(x, a, b)

    def value(self, response: Response, seen: Array, warp: Warp) -> Array:
        return warp.inverse(seen)


@dataclass(frozen=True)
class Binary(Interval):
    """y = [z > 0], with sigma2 = 1.

    Where the noise share is small, z hardly moves and inert variables freeze in with it. Labels
    can tell little about that share, so its prior keeps it away from there.
    """

    gamma_prior = Normal(0.5, 1.0)
    intercept_precision = 0.25  # proper, so that the scale of z can be integrated out
    information, largest_size = 0.125, 8.0
    has_scale = False

    def first_values(self, y: np.ndarray) -> np.ndarray:
        return 1.6 * (y - 0.5)

    def bounds(
        self, response: Response, warp: Warp, parameters: Array | None
    ) -> tuple[Array, Array]:
        y = response.lower
        return jnp.where(y > 0, 0.0, -jnp.inf), jnp.where(y > 0, jnp.inf, 0.0)


@dataclass(frozen=True)
class Count(Interval):
    """g(y) <= z + outlier error < g(y + 1), with no lower bound at 0 (Kowal and Canale 2020)."""

    gamma_prior = Normal(1.0, 1.5)

    def first_values(self, y: np.ndarray) -> np.ndarray:
        return y + 0.5

    def outlier_unit(self, error_scale: float, sd: float, tied: bool) -> float:
        """Ties are natural here, but rounding hides how large the errors are."""
        return max(2 * error_scale, sd)

    def knots(self, values: np.ndarray) -> np.ndarray:
        """No bound lies below 1, so the data cannot speak of the warp there."""
        low, high, *rest = place_knots(values)
        return np.array([max(low, 1.0), max(high, 2.0), *rest])

    def bounds(
        self, response: Response, warp: Warp, parameters: Array | None
    ) -> tuple[Array, Array]:
        y = response.lower
        return jnp.where(y > 0, warp.forward(y), -jnp.inf), warp.forward(y + 1)


def _in_left_tail(lower: Array, upper: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
    """The standardised bounds, mirrored to where the distribution function is precise."""
    a, b = (lower - mean) / sd, (upper - mean) / sd
    mirror = a + b > 0
    return jnp.where(mirror, -1, 1), jnp.where(mirror, -b, a), jnp.where(mirror, -a, b)


def normal_cdf(x: Array) -> Array:
    return lax.erfc(-x * 0.5**0.5) / 2
