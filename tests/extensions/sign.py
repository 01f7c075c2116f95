"""All that a new kind of outcome needs: how the sampler observes it, and how it is predicted."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from vrnngp._data.given.target import Target
from vrnngp._data.outcomes.base import Outcome
from vrnngp._model.observation.discrete import Interval


@dataclass(frozen=True)
class DeadZone(Interval):
    """y is -1 below a latent -1, 1 above a latent 1, and 0 between."""

    def first_values(self, y):
        return 1.5 * y

    def bounds(self, response, warp, parameters):
        return edges(response.lower, jnp)


def edges(y, xp):
    return xp.where(y < 0, -xp.inf, 2 * y - 1), xp.where(y > 0, xp.inf, 2 * y + 1)


class Sign(Outcome):
    """Down, unchanged or up."""

    setting = "sign"
    method = "The target was modelled as the sign of a latent change."

    @classmethod
    def read(cls, recorded, settings):
        if (other := ~np.isin(recorded.values, (-1, 0, 1))).any():
            raise ValueError(f"No sign in {recorded.rows(other)}.")
        return Target.as_it_is(recorded.name, recorded.values)

    @classmethod
    def observation(cls, response, robust, warped):
        return DeadZone()

    def moments(self, mean, variance):
        down, up = (ndtr((side * mean - 1) / variance**0.5) for side in (-1, 1))
        return up - down, up + down - (up - down) ** 2

    def quantile(self, mean, variance, probability):
        below = [ndtr((edge - mean) / variance**0.5).mean(0) for edge in (-1, 1)]
        return (np.array(below) < probability).sum(0) - 1.0

    def simulate(self, latent, rng):
        return np.sign(latent) * (np.abs(latent) > 1)

    def log_density(self, mean, variance, y):
        low, high = (ndtr((edge - mean) / variance**0.5) for edge in self.cell(y))
        return np.log((high - low).clip(1e-300))

    def cell(self, y):
        return edges(y.lower[None], np)
