"""A measured number: g(y) = z + outlier error."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from vrnngp._model.observation.base import Observation
from vrnngp._model.observation.response import Response
from vrnngp._model.observation.warp import Warp


@dataclass(frozen=True)
class Continuous(Observation):
    exact = True

    @property
    def redraws_rows(self) -> bool:
        return self.robust

    def bounds(
        self, response: Response, warp: Warp, parameters: Array | None
    ) -> tuple[Array, Array]:
        return (warp.forward(response.lower),) * 2

    def log_evidence(self, lower: Array, upper: Array, mean: Array, sd: Array) -> Array:
        return -0.5 * ((lower - mean) / sd) ** 2 - jnp.log(sd)

    def draw_seen(self, lower: Array, upper: Array, mean: Array, sd: Array, u: Array) -> Array:
        return lower

    def value(self, response: Response, seen: Array, warp: Warp) -> Array:
        return response.lower
