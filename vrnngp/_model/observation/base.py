"""What every kind of outcome answers.

A row's latent response z, plus its outlier error, is "seen" on the latent scale. The row's
`Response` says that this lies between two bounds, which are equal for an exact measurement.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.observation.response import Response
from vrnngp._model.observation.warp import Warp, place_knots, symmetric_strength
from vrnngp._model.priors import LOGIT_GAMMA, Normal


class Gauge(NamedTuple):
    """What is fixed from the table before sampling."""

    knots: Array  # of the warp
    ladder: Array  # the outlier classes' standard deviations; (1,) if there are none


class Latent(NamedTuple):
    """The layer's state."""

    z: Array
    value: Array  # what is seen, before the warp: y, or a count plus a fraction
    outlying: Array
    warp: Array
    weights: Array  # of the outlier classes
    parameters: Array | None = None  # the observation's own, which `Observation.propose` moves


class First(NamedTuple):
    """A state that agrees with the table, before anything is fitted."""

    values: np.ndarray
    warp: Warp
    parameters: np.ndarray | None = None


class Row(NamedTuple):
    """Draws for some rows."""

    z: Array
    seen: Array
    rung: Array
    outlier_probability: Array


@dataclass(frozen=True)
class Observation(ABC):
    robust: bool = False
    warped: bool = False

    gamma_prior: ClassVar[Normal] = LOGIT_GAMMA
    intercept_precision: ClassVar[float] = 0.0
    information: ClassVar[float] = 1.0  # of a row, against one whose z is known
    largest_size: ClassVar[float] = 300.0  # of a term: rows cannot tell larger ones apart
    has_scale: ClassVar[bool] = True  # or else sigma2 is 1
    exact: ClassVar[bool] = False  # whether z is y, but for the warp and the outliers
    num_steps: ClassVar[int] = 0  # calls of `propose` in each pass

    @property
    def redraws_rows(self) -> bool:
        """Whether z is still uncertain given y and the warp."""
        return True

    def reported(self, latent: Latent) -> dict[str, Array]:
        """The layer's parameters as a draw holds them."""
        warp = {"warp": latent.warp} if self.warped else {}
        return warp | ({"outlier_weights": latent.weights} if self.robust else {})

    def first(self, response: Response) -> First:
        values = self.first_values(response.lower)
        knots = self.knots(values)
        return First(values, Warp(symmetric_strength(values, knots) if self.warped else 0.0, knots))

    def first_values(self, y: np.ndarray) -> np.ndarray:
        """A value for each row that agrees with y."""
        return y

    @abstractmethod
    def bounds(
        self, response: Response, warp: Warp, parameters: Array | None
    ) -> tuple[Array, Array]:
        """Of what is seen."""

    @abstractmethod
    def log_evidence(self, lower: Array, upper: Array, mean: Array, sd: Array) -> Array:
        """log p(y), up to a constant, if what is seen is N(mean, sd^2)."""

    @abstractmethod
    def draw_seen(self, lower: Array, upper: Array, mean: Array, sd: Array, u: Array) -> Array:
        """From that normal given y, by the uniform number u."""

    @abstractmethod
    def value(self, response: Response, seen: Array, warp: Warp) -> Array:
        """What is seen, taken back through the warp. It is held still while the warp moves."""

    def seen(self, response: Response, value: Any, warp: Warp) -> tuple[Any, Any]:
        """The inverse of `value`, and the log of its slope. In NumPy or JAX, as the warp is."""
        return warp.forward(value), warp.log_slope(value)

    def propose(
        self, u: Array, normal: Array, response: Response, present: Array, latent: Latent
    ) -> tuple[Latent, Array]:
        """Other parameters or values, from a uniform and a normal number.

        Also the log of the Metropolis ratio, but for z's density: their prior's and the Jacobian.
        """
        return latent, jnp.zeros_like(normal)

    def outlier_unit(self, error_scale: float, sd: float, tied: bool) -> float:
        """What the ladder is built on. If many rows are tied, only gross errors may be outliers."""
        return 10 * sd if tied else error_scale

    def knots(self, values: np.ndarray) -> np.ndarray:
        return place_knots(values)

    def class_odds(self, rows: Array, mean: Array, ladder: Array, weights: Array) -> Array:
        """Of each outlier class in each row, with z integrated out. Arguments are as for `draw`."""
        spreads = jnp.sqrt(rows[2] ** 2 + ladder[:, None] ** 2)
        log_odds = jnp.log(weights)[:, None] + self.log_evidence(rows[0], rows[1], mean, spreads)
        return jnp.exp(log_odds - reduce(jnp.maximum, log_odds))

    def draw(self, rows: Array, mean: Array, ladder: Array, weights: Array) -> Row:
        """The class with z integrated out, then what is seen, then z.

        Args:
            rows: Shape (6, rows): the bounds, z's standard deviation given the other rows, two
                uniform numbers and a normal one.
            mean: z's mean given the other rows.
            ladder, weights: Of the outlier classes.
        """
        lower, upper, sd, u_class, u_seen, normal = rows
        if not self.robust:
            seen = self.draw_seen(lower, upper, mean, sd, u_seen)
            return Row(seen, seen, jnp.zeros(sd.shape, jnp.int32), jnp.zeros_like(sd))
        odds = self.class_odds(rows, mean, ladder, weights)
        *below, total = accumulate(odds)
        rung = jnp.asarray(sum(part < u_class * total for part in below), jnp.int32)
        spread = jnp.sqrt(sd**2 + ladder[rung] ** 2)
        seen = self.draw_seen(lower, upper, mean, spread, u_seen)
        z = mean + (sd / spread) ** 2 * (seen - mean) + sd * ladder[rung] / spread * normal
        return Row(jnp.where(rung == 0, seen, z), seen, rung, 1 - odds[0] / total)
