"""An unmeasured map as a noise term: rows share their noise as far as their places are near."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from vrnngp._model.noise import NEVER, Known, Term
from vrnngp._model.parameters import Parameter, Values
from vrnngp._model.priors import Normal

LOG_RANGE = Normal(-0.5, 1.25)  # in standard deviations of a coordinate
_WAVES = 256
_OFF_THE_MAP = 10.0  # standard deviations. Further places would spoil the neighbour search


@dataclass(frozen=True)
class Place(Term):
    """A Matern-3/2 process with a range for each coordinate, so that their units may differ.

    The first coordinate of a place that is not known is a negative multiple of `NEVER`.
    """

    dimensions: int

    has_share = True

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(f"{self.name}{k + 1}" for k in range(self.dimensions))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *super().parameters, *(Parameter(f"{name}_range", LOG_RANGE) for name in self.reads)

    def variance(self, rows: Known) -> Any:
        return 1.0

    def unshared(self, rows: Known) -> Any:
        return rows[self.reads[0]] <= -NEVER

    def between(self, first: Known, second: Known, values: Values) -> Any:
        squares = sum(((first[n] - second[n]) / values[f"{n}_range"]) ** 2 for n in self.reads)
        xp = np if isinstance(squares, np.ndarray) else jnp
        distance = xp.sqrt(3 * squares + 1e-20)  # the root of 0 has no gradient
        return (1 + distance) * xp.exp(-distance)

    def simulate(self, rows: Known, values: Values, normal: np.ndarray) -> np.ndarray:
        """By random Fourier features, whose covariance is exact over repeated calls."""
        rng = np.random.default_rng(normal[:1].view(np.uint64))
        places = np.column_stack([rows[n] / values[f"{n}_range"] for n in self.reads])
        frequencies = rng.normal(size=(self.dimensions, _WAVES))
        frequencies /= np.sqrt(rng.chisquare(3, _WAVES) / 3)
        angles = (places @ frequencies + rng.uniform(0, 2 * np.pi, _WAVES)).astype(np.float32)
        waves = np.cos(angles) @ rng.rayleigh(_WAVES**-0.5, _WAVES)
        return np.where(self.unshared(rows), normal, waves)

    def line(self, rows: Known) -> np.ndarray | None:
        return np.column_stack([rows[n] for n in self.reads]).clip(-_OFF_THE_MAP, _OFF_THE_MAP)
