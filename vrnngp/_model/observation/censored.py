"""Measurements of which some are only known to lie in an interval, and counts over an exposure."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from vrnngp._model.observation.base import First, Latent
from vrnngp._model.observation.discrete import Interval
from vrnngp._model.observation.response import Response
from vrnngp._model.observation.warp import Warp, place_knots, straightest_strength
from vrnngp._model.priors import Normal

# A Poisson count reaches k about when a normal with the sd 1/2, about the root of its mean,
# passes the root of k less this (Freeman and Tukey 1950).
COUNT_SHIFT = 0.25
_DECILES = 0.1, 0.5, 0.9


@dataclass(frozen=True)
class Censored(Interval):
    """g(lower) <= z + outlier error <= g(upper), which is an equation in an exact row.

    A row with an open end says nothing of g beyond its bound. So its value is the bound plus how
    far it lies beyond on the latent scale, and follows the bound when the warp changes.
    """

    gamma_prior = Normal(1.5, 2.5)
    num_steps = 2

    def limits(self, response: Response, xp: Any) -> tuple[Any, Any]:
        """The bounds before the warp."""
        return response.lower, response.upper

    def bounds(
        self, response: Response, warp: Warp, parameters: Array | None
    ) -> tuple[Array, Array]:
        lower, upper = self.limits(response, jnp)
        both = warp.forward(lower), warp.forward(upper)
        return both[0], jnp.where(lower == upper, *both)

    def log_evidence(self, lower: Array, upper: Array, mean: Array, sd: Array) -> Array:
        density = -0.5 * ((lower - mean) / sd) ** 2 - jnp.log(sd)
        return jnp.where(lower == upper, density, super().log_evidence(lower, upper, mean, sd))

    def draw_seen(self, lower: Array, upper: Array, mean: Array, sd: Array, u: Array) -> Array:
        return jnp.where(lower == upper, lower, super().draw_seen(lower, upper, mean, sd, u))

    def value(self, response: Response, seen: Array, warp: Warp) -> Array:
        lower, upper = self.limits(response, jnp)
        is_open, edge = self._open_ends(response, jnp)
        inside = jnp.where(lower == upper, lower, warp.inverse(seen))
        return jnp.where(is_open, edge + seen - warp.forward(edge), inside)

    def seen(self, response: Response, value: Any, warp: Warp) -> tuple[Any, Any]:
        is_open, edge = self._open_ends(response, warp.xp)
        warped = warp.xp.where(is_open, edge, value)
        return warp.forward(warped) + (value - warped), warp.log_slope(warped) * ~is_open

    def propose(
        self, u: Array, normal: Array, response: Response, present: Array, latent: Latent
    ) -> tuple[Latent, Array]:
        """Stretch how far the rows lie beyond their bounds, which single rows change slowly."""
        is_open, edge = self._open_ends(response, jnp)
        count = (is_open & present).sum(dtype=normal.dtype)
        change = 1.5 * normal / jnp.sqrt(count + 1)
        stretched = edge + jnp.exp(change) * (latent.value - edge)
        value = jnp.where(is_open & present, stretched, latent.value)
        return latent._replace(value=value), count * change

    def first(self, response: Response) -> First:
        """An open row starts between its mean and a draw, under the normal that fits the ranks.

        With the means alone, a pile would look like a sharp corner without noise.
        """
        lower, upper = self.limits(response, np)
        is_open, edge = self._open_ends(response, np)
        side = np.isinf(upper) * 1 - np.isinf(lower)
        values = np.where(is_open, edge, (edge + np.where(is_open, edge, upper)) / 2)
        scores = special.ndtri((np.lexsort((side, values)).argsort() + 0.5) / len(values))
        ends = np.concatenate([lower[~is_open], upper[~is_open]])
        points, ranks = np.quantile(ends, _DECILES), np.quantile(scores[~is_open], _DECILES)
        warp = Warp(0.0, place_knots(ends))
        if self.warped and (lower == upper).sum() >= 20:
            warp = warp._replace(strength=straightest_strength(points, ranks, warp.knots))
        low, middle, high = warp.forward(points)
        sd = (high - low) / (ranks[2] - ranks[0]) or ends.std()
        start = side * ((warp.forward(edge) - middle) / sd + ranks[1])
        log_u = -np.random.default_rng(0).exponential(size=len(start))
        drawn = -special.ndtri_exp(log_u + special.log_ndtr(-start))
        excess = (np.sqrt(2 / np.pi) / special.erfcx(start / np.sqrt(2)) + drawn) / 2 - start
        return First(values + side * sd * excess.clip(1e-3, 3), warp)

    def outlier_unit(self, error_scale: float, sd: float, tied: bool) -> float:
        """Ties are natural here, but they hide how large the errors are."""
        return max(2 * error_scale, sd)

    def _open_ends(self, response: Response, xp: Any) -> tuple[Any, Any]:
        """Which rows have one, and a finite bound of each row."""
        lower, upper = self.limits(response, xp)
        return xp.isinf(lower) | xp.isinf(upper), xp.where(xp.isinf(lower), upper, lower)


@dataclass(frozen=True)
class MostlyCensored(Censored):
    """Where most rows have an open end, they tell about as little as labels."""

    information, largest_size = 0.125, 8.0


@dataclass(frozen=True)
class Rate(Censored):
    """A count y over an exposure e, where g^-1(z + outlier error) is the root of a rate.

    e times that rate lies between y - 1/4 and y + 3/4. With a noise variance of 1 / (4 e), and
    no warp, y is close to Poisson.
    """

    gamma_prior = Normal(1.0, 1.5)

    def limits(self, response: Response, xp: Any) -> tuple[Any, Any]:
        y, offset = response.lower, response.offset
        lower = xp.where(y > 0, root_rate(y, offset, xp), -xp.inf)
        return lower, root_rate(y + 1, offset, xp)

    def first(self, response: Response) -> First:
        """Rates that are shrunk toward the table's, as far as each count allows."""
        y, (lower, upper) = response.lower, self.limits(response, np)
        shrunk = np.sqrt((y + 1) / (np.exp(response.offset) + 1 / y.mean()))
        knots = place_knots(np.concatenate([lower[y > 0], upper[y > 0]]))
        return First(shrunk.clip(lower, upper * (1 - 1e-3)), Warp(0.0, knots))


def root_rate(count: Any, offset: Any, xp: Any = np) -> Any:
    """The least that gives this count."""
    return xp.sqrt(xp.maximum(count - COUNT_SHIFT, 0)) * xp.exp(-offset / 2)
